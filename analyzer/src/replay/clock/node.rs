//! The nodes of a clock, and the join of two trees of them.
//!
//! Walking both trees would take as long as there are threads. So a branch carries three kinds of evidence by
//! which a clock can be seen to have all of it: a witness, its maker, and the outcome of earlier joins.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::{Clock, Epoch, LEAF_WIDTH, Tick, WIDTH, Witness};

#[derive(Clone, Default)]
pub enum Node {
    #[default]
    Empty,
    Leaf(Rc<[Tick; LEAF_WIDTH]>),
    Branch(Rc<Branch>),
}

#[derive(Clone, Default)]
pub struct Branch {
    pub children: [Node; WIDTH],
    witness: Cell<Witness>,
    /// The lineage of the clock that made it.
    maker: u64,
    /// New after every change.
    version: u64,
    /// The versions of the last two branches that were found to have nothing that this one lacks.
    covers: Cell<[u64; 2]>,
}

pub struct Join<'a> {
    pub ours: &'a Clock,
    pub theirs: &'a Clock,
    pub witness: Witness,
}

impl Join<'_> {
    /// `None` if `ours` has it all, and `theirs` itself if that has: this is what keeps clocks sharing.
    pub fn of(&self, ours: &Node, theirs: &Node) -> Option<Node> {
        match (ours, theirs) {
            _ if ours.is_same(theirs) => None,
            (_, Node::Empty) => None,
            (Node::Empty, _) => Some(theirs.clone()),
            (Node::Leaf(left), Node::Leaf(right)) if has_all(left, right) => None,
            (Node::Leaf(left), Node::Leaf(right)) if has_all(right, left) => Some(theirs.clone()),
            (Node::Leaf(left), Node::Leaf(right)) => Some(Node::Leaf(Rc::new(larger(left, right)))),
            (Node::Branch(left), Node::Branch(right)) => self.of_branches(left, right).map(Node::Branch),
            _ => unreachable!("clocks are made equally tall before they are joined"),
        }
    }

    fn of_branches(&self, ours: &Rc<Branch>, theirs: &Rc<Branch>) -> Option<Rc<Branch>> {
        if ours.is_known_to_have(theirs, self.ours) {
            return None;
        }
        if theirs.is_known_to_have(ours, self.theirs) {
            return Some(theirs.clone());
        }
        let mut changes: [_; WIDTH] =
            std::array::from_fn(|at| self.of(&ours.children[at], &theirs.children[at]));
        if changes.iter().all(Option::is_none) {
            ours.cover(theirs.version);
            return None;
        }
        if (0..WIDTH)
            .all(|at| changes[at].as_ref().unwrap_or(&ours.children[at]).is_same(&theirs.children[at]))
        {
            theirs.cover(ours.version);
            return Some(theirs.clone());
        }
        Some(Rc::new(Branch {
            children: std::array::from_fn(|at| {
                changes[at].take().unwrap_or_else(|| ours.children[at].clone())
            }),
            witness: Cell::new(self.witness),
            maker: self.ours.lineage,
            version: next_version(),
            covers: Cell::new([theirs.version, ours.version]),
        }))
    }
}

impl Branch {
    /// Gives out the children, which may only grow.
    pub fn change(&mut self, witness: Witness, maker: u64) -> &mut [Node; WIDTH] {
        self.cover(self.version);
        (self.witness, self.maker, self.version) = (Cell::new(witness), maker, next_version());
        &mut self.children
    }

    /// `whole` is the clock that this branch is in.
    fn is_known_to_have(&self, other: &Branch, whole: &Clock) -> bool {
        let is_below_floor = other.maker == whole.floor.lineage && other.version < whole.floor.version;
        other.maker != 0 && (other.maker == whole.lineage || is_below_floor)
            || self.covers.get().contains(&other.version)
            || other.witness.get().is_some_and(|epoch| whole.includes(epoch))
    }

    fn cover(&self, version: u64) {
        self.covers.set([version, self.covers.get()[0]]);
    }
}

impl Node {
    pub fn vouch(&self, epoch: Epoch) {
        if let Node::Branch(branch) = self
            && branch.witness.get().is_none()
        {
            branch.witness.set(Some(epoch));
            branch.children.iter().for_each(|child| child.vouch(epoch));
        }
    }

    pub fn is_same(&self, other: &Node) -> bool {
        match (self, other) {
            (Node::Empty, Node::Empty) => true,
            (Node::Leaf(left), Node::Leaf(right)) => Rc::ptr_eq(left, right),
            (Node::Branch(left), Node::Branch(right)) => Rc::ptr_eq(left, right),
            _ => false,
        }
    }
}

pub fn next_version() -> u64 {
    static VERSIONS: AtomicU64 = AtomicU64::new(1);
    VERSIONS.fetch_add(1, Ordering::Relaxed)
}

pub fn has_all(left: &[Tick; LEAF_WIDTH], right: &[Tick; LEAF_WIDTH]) -> bool {
    // With no early exit it compiles to vector instructions.
    left.iter().zip(right).fold(true, |so_far, (left, right)| so_far & (left >= right))
}

pub fn larger(left: &[Tick; LEAF_WIDTH], right: &[Tick; LEAF_WIDTH]) -> [Tick; LEAF_WIDTH] {
    std::array::from_fn(|digit| left[digit].max(right[digit]))
}
