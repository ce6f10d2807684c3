//! Vector clocks that share their storage.
//!
//! A clock is a persistent trie over thread indices. A copy costs nothing, a thread that is unknown takes no
//! room, and a join skips the parts that both sides share. So 100,000 threads that pass one lock around
//! each own a few nodes, not 100,000 entries.

use std::rc::Rc;

const BITS: u32 = 4;
const WIDTH: usize = 1 << BITS;

/// A thread, numbered in the order in which the replay met it.
pub type ThreadIndex = u32;

/// A thread's own count of its steps. It starts at 1, so 0 means that nothing is known of the thread.
pub type Tick = u32;

#[derive(Clone, Default)]
pub struct Clock {
    root: Option<Rc<Node>>,
    /// Levels of branches above the leaves.
    height: u32,
}

#[derive(Clone)]
enum Node {
    Leaf([Tick; WIDTH]),
    Branch([Option<Rc<Node>>; WIDTH]),
}

impl Clock {
    #[inline]
    pub fn get(&self, thread: ThreadIndex) -> Tick {
        if !self.has_room_for(thread) {
            return 0;
        }
        let (mut node, mut level) = (&self.root, self.height);
        loop {
            match node.as_deref() {
                None => return 0,
                Some(Node::Leaf(ticks)) => return ticks[digit(thread, 0)],
                Some(Node::Branch(children)) => (node, level) = (&children[digit(thread, level)], level - 1),
            }
        }
    }

    /// Makes the thread's entry at least `tick`.
    pub fn raise(&mut self, thread: ThreadIndex, tick: Tick) {
        if self.get(thread) >= tick {
            return;
        }
        while !self.has_room_for(thread) {
            self.grow();
        }
        let (mut node, mut level) = (&mut self.root, self.height);
        loop {
            let empty = || if level == 0 { Node::Leaf([0; WIDTH]) } else { Node::Branch(Default::default()) };
            match Rc::make_mut(node.get_or_insert_with(|| Rc::new(empty()))) {
                Node::Leaf(ticks) => return ticks[digit(thread, 0)] = tick,
                Node::Branch(children) => (node, level) = (&mut children[digit(thread, level)], level - 1),
            }
        }
    }

    /// Takes the larger of each entry. If it returns false, nothing changed.
    pub fn join(&mut self, other: &Clock) -> bool {
        while self.height < other.height {
            self.grow();
        }
        if other.height < self.height && other.root.is_some() {
            let mut taller = other.clone();
            taller.grow();
            return self.join(&taller);
        }
        // Most programs have one leaf's worth of threads, which can be joined with no allocation.
        if let Some(Node::Leaf(ours)) = self.root.as_mut().and_then(Rc::get_mut)
            && let Some(Node::Leaf(theirs)) = other.root.as_deref()
        {
            let joined = larger(ours, theirs);
            return std::mem::replace(ours, joined) != joined;
        }
        let joined = join(&self.root, &other.root);
        let before = std::mem::replace(&mut self.root, joined);
        !is_same(&before, &self.root)
    }

    /// Whether the two share all their storage. Equal clocks need not.
    pub fn is_same(&self, other: &Clock) -> bool {
        is_same(&self.root, &other.root)
    }

    pub fn is_empty(&self) -> bool {
        self.root.is_none()
    }

    /// Whether a join is about as cheap as a copy.
    pub fn is_narrow(&self) -> bool {
        self.height == 0
    }

    #[inline]
    fn has_room_for(&self, thread: ThreadIndex) -> bool {
        u64::from(thread) >> (BITS * (self.height + 1)) == 0
    }

    fn grow(&mut self) {
        self.height += 1;
        self.root = self.root.take().map(|root| {
            let mut children: [Option<Rc<Node>>; WIDTH] = Default::default();
            children[0] = Some(root);
            Rc::new(Node::Branch(children))
        });
    }
}

/// Returns one of the operands wherever it can, which is what keeps clocks sharing.
fn join(ours: &Option<Rc<Node>>, theirs: &Option<Rc<Node>>) -> Option<Rc<Node>> {
    let (left, right) = match (ours, theirs) {
        (Some(left), Some(right)) if !Rc::ptr_eq(left, right) => (left, right),
        _ => return ours.as_ref().or(theirs.as_ref()).cloned(),
    };
    let joined = match (&**left, &**right) {
        (Node::Leaf(left), Node::Leaf(right)) => Node::Leaf(larger(left, right)),
        (Node::Branch(left), Node::Branch(right)) => {
            Node::Branch(std::array::from_fn(|digit| join(&left[digit], &right[digit])))
        }
        _ => unreachable!("clocks are made equally tall before they are joined"),
    };
    Some(
        [right, left]
            .into_iter()
            .find(|node| node.is_like(&joined))
            .map_or_else(|| Rc::new(joined), Rc::clone),
    )
}

impl Node {
    fn is_like(&self, other: &Node) -> bool {
        match (self, other) {
            (Node::Leaf(left), Node::Leaf(right)) => left == right,
            (Node::Branch(left), Node::Branch(right)) => left.iter().zip(right).all(|(a, b)| is_same(a, b)),
            _ => false,
        }
    }
}

fn is_same(left: &Option<Rc<Node>>, right: &Option<Rc<Node>>) -> bool {
    left.as_ref().map(Rc::as_ptr) == right.as_ref().map(Rc::as_ptr)
}

fn larger(left: &[Tick; WIDTH], right: &[Tick; WIDTH]) -> [Tick; WIDTH] {
    std::array::from_fn(|digit| left[digit].max(right[digit]))
}

#[inline]
fn digit(thread: ThreadIndex, level: u32) -> usize {
    (thread >> (BITS * level)) as usize % WIDTH
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn agrees_with_plain_vectors() {
        let threads = [0, 1, 15, 16, 17, 255, 256, 4_097, 100_000, ThreadIndex::MAX];
        for seed in 0..200 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut clocks = vec![(Clock::default(), [0; 10]); 5];
            let used = random.usize(1..=threads.len());
            for _ in 0..60 {
                let (other, other_ticks) = clocks[random.usize(..5)].clone();
                let (clock, ticks) = &mut clocks[random.usize(..5)];
                if random.bool() {
                    let (which, tick) = (random.usize(..used), random.u32(1..50));
                    clock.raise(threads[which], tick);
                    ticks[which] = ticks[which].max(tick);
                } else {
                    let before = *ticks;
                    *ticks = std::array::from_fn(|which| before[which].max(other_ticks[which]));
                    assert!(clock.join(&other) || before == *ticks, "seed {seed}");
                }
                for (clock, ticks) in &clocks {
                    assert_eq!(threads.map(|thread| clock.get(thread)), *ticks, "seed {seed}");
                }
            }
        }
    }

    #[test]
    fn a_join_adopts_the_storage_of_a_later_clock() {
        let mut early = Clock::default();
        (0..10_000).for_each(|thread| early.raise(thread, 1));
        let mut late = early.clone();
        late.raise(5_000, 2);
        early.join(&late);
        assert!(early.is_same(&late));
    }
}
