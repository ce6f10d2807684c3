//! Vector clocks that share their storage.
//!
//! A clock is a persistent trie over thread indices. A copy costs nothing and a thread that is unknown takes
//! no room, so 100,000 threads that pass one lock around each own a few nodes, not 100,000 entries. A join
//! descends only where it cannot tell at once that one side has all of the other's branch.

mod node;

use std::rc::Rc;

use self::node::{Branch, Join, Node, has_all, larger, next_version};

const LEAF_BITS: u32 = 4;
const LEAF_WIDTH: usize = 1 << LEAF_BITS;
/// Copying a branch touches each of its children, so narrow ones are cheaper though there are more.
const BITS: u32 = 2;
const WIDTH: usize = 1 << BITS;

/// A thread, numbered in the order in which the replay met it.
pub type ThreadIndex = u32;

/// A thread's own count of its steps. It starts at 1, so 0 means that nothing is known of the thread.
pub type Tick = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Epoch {
    pub thread: ThreadIndex,
    pub tick: Tick,
}

/// Given with a change to a clock: an epoch such that any clock that includes it has all of the changed one.
pub type Witness = Option<Epoch>;

#[derive(Default)]
pub struct Clock {
    root: Node,
    /// Levels of branches above the leaves.
    height: u32,
    /// If not 0, it marks the branches that this clock makes. A clock only grows, so it has all of those.
    lineage: u64,
    /// The latest version of another lineage that this clock is known to have all of.
    floor: Floor,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Floor {
    version: u64,
    lineage: u64,
}

impl Clock {
    #[inline]
    pub fn get(&self, thread: ThreadIndex) -> Tick {
        if !self.has_room_for(thread) {
            return 0;
        }
        let (mut node, mut level) = (&self.root, self.height);
        loop {
            match node {
                Node::Empty => return 0,
                Node::Leaf(ticks) => return ticks[thread as usize % LEAF_WIDTH],
                Node::Branch(branch) => (node, level) = (&branch.children[digit(thread, level)], level - 1),
            }
        }
    }

    #[inline]
    pub fn includes(&self, epoch: Epoch) -> bool {
        self.get(epoch.thread) >= epoch.tick
    }

    /// Makes the clock include `epoch`.
    pub fn raise(&mut self, epoch: Epoch, witness: Witness) {
        if self.includes(epoch) {
            return;
        }
        while !self.has_room_for(epoch.thread) {
            self.grow();
        }
        let (mut node, mut level) = (&mut self.root, self.height);
        loop {
            match node {
                Node::Empty if level == 0 => *node = Node::Leaf(Rc::default()),
                Node::Empty => *node = Node::Branch(Rc::default()),
                Node::Leaf(ticks) => {
                    return Rc::make_mut(ticks)[epoch.thread as usize % LEAF_WIDTH] = epoch.tick;
                }
                Node::Branch(branch) => {
                    let children = Rc::make_mut(branch).change(witness, self.lineage);
                    (node, level) = (&mut children[digit(epoch.thread, level)], level - 1);
                }
            }
        }
    }

    /// Takes the larger of each entry. If it returns false, nothing changed.
    pub fn join(&mut self, other: &Clock, witness: Witness) -> bool {
        while self.height < other.height {
            self.grow();
        }
        if other.height < self.height && !other.is_empty() {
            let mut taller = other.clone();
            taller.grow();
            return self.join(&taller, witness);
        }
        // Most programs have one leaf's worth of threads, which can be joined with no allocation.
        if let (Node::Leaf(ours), Node::Leaf(theirs)) = (&mut self.root, &other.root)
            && let Some(ours) = Rc::get_mut(ours)
        {
            let is_new = !has_all(ours, theirs);
            *ours = larger(ours, theirs);
            return is_new;
        }
        let joined = Join { ours: self, theirs: other, witness }.of(&self.root, &other.root);
        self.floor = self.floor.max(other.floor_of_copy());
        joined.map(|joined| self.root = joined).is_some()
    }

    /// Takes the value of a clock that has all of this one.
    pub fn advance_to(&mut self, later: Clock) {
        (self.root, self.height, self.floor) = (later.root, later.height, later.floor.max(self.floor));
    }

    /// Speeds up joins with copies of this clock's own earlier values.
    pub fn begin_lineage(&mut self) {
        if self.lineage == 0 && !self.is_narrow() {
            self.lineage = next_version();
        }
    }

    /// Makes `epoch` the witness of the branches that have none.
    pub fn vouch(&self, epoch: Epoch) {
        self.root.vouch(epoch);
    }

    /// Whether the two share all their storage. Equal clocks need not.
    pub fn is_same(&self, other: &Clock) -> bool {
        self.root.is_same(&other.root)
    }

    pub fn is_empty(&self) -> bool {
        matches!(self.root, Node::Empty)
    }

    /// Whether a join is about as cheap as a copy.
    pub fn is_narrow(&self) -> bool {
        self.height == 0
    }

    #[inline]
    fn floor_of_copy(&self) -> Floor {
        if self.lineage == 0 { self.floor } else { Floor { version: next_version(), lineage: self.lineage } }
    }

    #[inline]
    fn has_room_for(&self, thread: ThreadIndex) -> bool {
        u64::from(thread) >> (LEAF_BITS + BITS * self.height) == 0
    }

    fn grow(&mut self) {
        self.height += 1;
        if !self.is_empty() {
            let mut branch = Branch::default();
            branch.change(None, 0)[0] = std::mem::take(&mut self.root);
            self.root = Node::Branch(Rc::new(branch));
        }
    }
}

impl Clone for Clock {
    fn clone(&self) -> Clock {
        Clock { root: self.root.clone(), height: self.height, lineage: 0, floor: self.floor_of_copy() }
    }
}

#[inline]
fn digit(thread: ThreadIndex, level: u32) -> usize {
    (thread >> (LEAF_BITS + BITS * (level - 1))) as usize % WIDTH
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
                    clock.raise(Epoch { thread: threads[which], tick }, None);
                    ticks[which] = ticks[which].max(tick);
                } else {
                    let before = *ticks;
                    *ticks = std::array::from_fn(|which| before[which].max(other_ticks[which]));
                    assert!(clock.join(&other, None) || before == *ticks, "seed {seed}");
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
        (0..10_000).for_each(|thread| early.raise(Epoch { thread, tick: 1 }, None));
        let mut late = early.clone();
        late.raise(Epoch { thread: 5_000, tick: 2 }, None);
        early.join(&late, None);
        assert!(early.is_same(&late));
    }
}
