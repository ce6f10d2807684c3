//! The histories of one array's elements, as a tree in which a range with one history is one entry.

use std::rc::Rc;

use unravel_trace_format::Indices;

const BITS: u32 = 4;
const WIDTH: usize = 1 << BITS;

/// `None` until the element is accessed.
pub type Cell<H> = Option<Rc<H>>;

pub struct ArrayShadow<H> {
    root: Node<H>,
    /// The root covers `WIDTH` to this power of elements.
    height: u32,
    nodes: usize,
}

enum Node<H> {
    Uniform(Cell<H>),
    Leaf(Box<[Cell<H>; WIDTH]>),
    Branch(Box<[Node<H>; WIDTH]>),
}

/// The indices `first`, `first + step`, … up to `last`.
#[derive(Clone, Copy)]
pub struct Run {
    first: u64,
    last: u64,
    step: u64,
}

struct Update<F> {
    run: Run,
    nodes: usize,
    node_limit: usize,
    is_complete: bool,
    change: F,
}

impl<H> ArrayShadow<H> {
    /// Calls `change` for the cells that cover the run, with the first index of each. Returns false if some
    /// were skipped to stay within `node_limit`.
    pub fn update(&mut self, run: Run, node_limit: usize, change: impl FnMut(&mut Cell<H>, u32)) -> bool {
        while run.last >> (BITS * self.height) != 0 {
            self.height += 1;
            if !matches!(self.root, Node::Uniform(None)) {
                let mut children = Box::new(std::array::from_fn(|_| Node::Uniform(None)));
                std::mem::swap(&mut children[0], &mut self.root);
                (self.root, self.nodes) = (Node::Branch(children), self.nodes + 1);
            }
        }
        let mut update = Update { run, nodes: self.nodes, node_limit, is_complete: true, change };
        update.visit(&mut self.root, self.height, run.first);
        self.nodes = update.nodes;
        update.is_complete
    }

    pub fn nodes(&self) -> usize {
        self.nodes
    }
}

impl<F> Update<F> {
    /// `index` is the run's first in the node.
    fn visit<H>(&mut self, node: &mut Node<H>, height: u32, mut index: u64)
    where
        F: FnMut(&mut Cell<H>, u32),
    {
        let (run, child_bits) = (self.run, BITS * (height - 1));
        let end = index | ((1 << (BITS * height)) - 1);
        if let Node::Uniform(cell) = node {
            if run.step == 1 && index.trailing_zeros() >= BITS * height && run.last >= end {
                return (self.change)(cell, index as u32);
            }
            if self.nodes >= self.node_limit {
                self.is_complete = false;
                return;
            }
            self.nodes += 1;
            *node = match height {
                1 => Node::Leaf(Box::new(std::array::from_fn(|_| cell.clone()))),
                _ => Node::Branch(Box::new(std::array::from_fn(|_| Node::Uniform(cell.clone())))),
            };
        }
        while index <= end.min(run.last) {
            let digit = (index >> child_bits) as usize % WIDTH;
            match node {
                Node::Leaf(cells) => (self.change)(&mut cells[digit], index as u32),
                Node::Branch(children) => self.visit(&mut children[digit], height - 1, index),
                Node::Uniform(_) => unreachable!("it was split above"),
            }
            index = run.next_after(index | ((1 << child_bits) - 1));
        }
        // A sweep in either direction finishes a node at one of its ends.
        let reaches_an_end = run.last >= end || run.first.trailing_zeros() >= BITS * height;
        if let Some(cell) = reaches_an_end.then(|| node.sole_history()).flatten() {
            (*node, self.nodes) = (Node::Uniform(cell), self.nodes - 1);
        }
    }
}

impl<H> Node<H> {
    fn sole_history(&self) -> Option<Cell<H>> {
        match self {
            Node::Leaf(cells) => {
                cells.iter().all(|cell| address(cell) == address(&cells[0])).then(|| cells[0].clone())
            }
            Node::Branch(children) => {
                let Node::Uniform(first) = &children[0] else { return None };
                let is_same =
                    |child: &Node<H>| matches!(child, Node::Uniform(it) if address(it) == address(first));
                children.iter().all(is_same).then(|| first.clone())
            }
            Node::Uniform(_) => None,
        }
    }
}

impl Run {
    pub fn new(Indices { start, stride, count }: Indices) -> Run {
        let (start, step) = (u64::from(start), if count == 1 { 1 } else { stride.unsigned_abs().into() });
        let length = step * u64::from(count - 1);
        let first = if stride < 0 { start - length } else { start };
        Run { first, last: first + length, step }
    }

    fn next_after(self, index: u64) -> u64 {
        if self.step == 1 { index + 1 } else { index + self.step - (index - self.first) % self.step }
    }
}

pub fn address<H>(cell: &Cell<H>) -> usize {
    cell.as_ref().map_or(0, |history| Rc::as_ptr(history).addr())
}

impl<H> Default for ArrayShadow<H> {
    fn default() -> ArrayShadow<H> {
        ArrayShadow { root: Node::Uniform(None), height: 1, nodes: 0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Histories here are counts of accesses, one shared value for each count.
    fn count(shadow: &mut ArrayShadow<usize>, indices: Indices, counts: &[Rc<usize>], limit: usize) -> bool {
        shadow.update(Run::new(indices), limit, |cell, _| {
            *cell = Some(counts[cell.as_deref().map_or(1, |count| count + 1)].clone());
        })
    }

    #[test]
    fn agrees_with_a_plain_vector() {
        let counts: Vec<Rc<usize>> = (0..=20).map(Rc::new).collect();
        for seed in 0..200 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (mut shadow, mut expected) = (ArrayShadow::default(), [0; 700]);
            for _ in 0..20 {
                let stride: i32 = [1, 1, -1, 2, -3, 40][random.usize(..6)];
                let start = random.u32(..700) & [!0, !15, !255][random.usize(..3)];
                let room = if stride > 0 { 699 - start } else { start } / stride.unsigned_abs();
                let indices = Indices { start, stride, count: random.u32(1..=room + 1) };
                indices.iter().for_each(|index| expected[index as usize] += 1);
                assert!(count(&mut shadow, indices, &counts, usize::MAX));
            }
            for (index, expected) in (0..).zip(expected) {
                let mut found = None;
                shadow.update(Run::new(Indices::one(index)), usize::MAX, |cell, _| {
                    found = Some(cell.as_deref().copied().unwrap_or(0));
                });
                assert_eq!(found, Some(expected), "seed {seed}, index {index}");
            }
        }
    }

    #[test]
    fn the_longest_runs_stay_small() {
        let (counts, mut shadow): (Vec<_>, _) = ((0..3).map(Rc::new).collect(), ArrayShadow::default());
        assert!(count(&mut shadow, Indices { start: 1, stride: 1, count: (1 << 31) - 2 }, &counts, 100));
        assert!(!count(&mut shadow, Indices { start: 0, stride: 2, count: 1 << 30 }, &counts, 100));
        assert_eq!(shadow.nodes(), 100);
    }

    #[test]
    fn a_sweep_of_single_elements_collapses() {
        let (counts, mut shadow): (Vec<_>, _) = ((0..2).map(Rc::new).collect(), ArrayShadow::default());
        (0..4096).for_each(|index| assert!(count(&mut shadow, Indices::one(index), &counts, 10)));
        assert_eq!(shadow.nodes(), 0);
    }
}
