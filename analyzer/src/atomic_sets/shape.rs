//! Sums up a scope that has ended as a small graph: the objects that it named, without their identities, and what
//! it did to their fields. Most runs of a method have the shape of an earlier one.

use rustc_hash::FxHashMap;
use unravel_trace_format::ObjectId;

use super::memory::{Outcome, Touch};
use super::names::LabelId;

/// An object of the shape, in the order in which it was reached.
pub type Node = u32;
/// Where the parameters are, and where a field leads that names no object of the shape.
pub const OUTSIDE: Node = Node::MAX;

/// A shape's steps are in order of `from`, with the parameters last.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Step {
    pub from: Node,
    /// From outside, it is a [`Root`].
    pub label: LabelId,
    pub to: Node,
    pub is_interleaved: bool,
    /// Whether the scope itself, and not only a callee, accessed this field of its own object.
    pub is_direct: bool,
}

/// Where a path begins. The declared parameters count from 1.
pub type Root = u32;
/// The receiver, or a static method's class.
pub const THIS: Root = 0;
/// An object that is no parameter: a block's lock, a constructor's own, or a class whose statics are used.
pub const OTHER: Root = 256;

/// What a scope itself did, as it went. Sorted, a scope's notes go by holder.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Note {
    Named {
        holder: ObjectId,
        label: LabelId,
        value: ObjectId,
    },
    /// It accessed a field of its own object.
    Direct(LabelId),
    Locked(ObjectId),
    UsedStatics(ObjectId),
}

/// Holds the buffers that every shape is built in.
#[derive(Default)]
pub struct Shaper {
    pub steps: Vec<Step>,
    pub witnesses: Vec<(LabelId, [Touch; 2])>,
    objects: Vec<ObjectId>,
    nodes: FxHashMap<ObjectId, Node>,
    /// By node: whether it is shared and was accessed, and then whether it leads to such a one.
    is_shared: Vec<bool>,
    matters: Vec<bool>,
}

/// Up to this many objects are found faster by looking through them.
const FEW_OBJECTS: usize = 12;

impl Shaper {
    /// `notes` are sorted. The steps are left empty if the scope reached nothing that is shared.
    pub fn build<O: Iterator<Item = Outcome>>(
        &mut self,
        roots: &[(Root, ObjectId)],
        notes: &[Note],
        outcomes: impl Fn(ObjectId) -> O,
    ) {
        self.clear();
        let (names, others) =
            notes.split_at(notes.partition_point(|note| matches!(note, Note::Named { .. })));
        let statics = others.iter().filter_map(|note| match *note {
            Note::UsedStatics(class) => Some((OTHER, class)),
            _ => None,
        });
        let roots = || roots.iter().copied().chain(statics.clone());
        roots().for_each(|(_, object)| _ = self.node(object));
        let (root_count, this) = (self.objects.len(), roots().find(|root| root.0 == THIS).map(|root| root.1));
        let is_lock = |object| others.binary_search(&Note::Locked(object)).is_ok();

        while let Some(&object) = self.objects.get(self.is_shared.len()) {
            let (from, first) = (self.is_shared.len() as Node, self.steps.len());
            let step = |label, to| {
                let is_direct = this == Some(object) && others.binary_search(&Note::Direct(label)).is_ok();
                Step { from, label, to, is_interleaved: false, is_direct }
            };
            let start =
                names.partition_point(|note| matches!(*note, Note::Named { holder, .. } if holder < object));
            let own = names[start..].iter().map_while(|note| match *note {
                Note::Named { holder, label, value } if holder == object => Some((label, value)),
                _ => None,
            });
            for (label, value) in own.clone() {
                let to = self.node(value);
                self.steps.push(step(label, to));
            }
            let (named, mut is_shared) = (first..self.steps.len(), false);
            for Outcome { label, is_interleaved, witness } in outcomes(object) {
                is_shared = true;
                // Threads meet at a monitor by design, outside the block that it guards. So the field that holds
                // it stays atomic, and what is interleaved inside it says nothing either way.
                if is_interleaved && from as usize >= root_count && is_lock(object) {
                    continue;
                }
                let is_interleaved = is_interleaved && !own.clone().any(|it| it.0 == label && is_lock(it.1));
                self.witnesses.extend(witness.filter(|_| is_interleaved).map(|witness| (label, witness)));
                let mut is_named = false;
                for step in self.steps[named.clone()].iter_mut().filter(|step| step.label == label) {
                    (step.is_interleaved, is_named) = (is_interleaved, true);
                }
                if !is_named {
                    self.steps.push(Step { is_interleaved, ..step(label, OUTSIDE) });
                }
            }
            self.steps[first..].sort_unstable();
            self.is_shared.push(is_shared);
        }
        let count = self.steps.len();
        for (label, object) in roots() {
            let to = self.node(object);
            self.steps.push(Step { from: OUTSIDE, label, to, is_interleaved: false, is_direct: false });
        }
        self.steps[count..].sort_unstable();
        if self.is_shared.contains(&false) {
            self.drop_what_is_private();
        }
    }

    fn clear(&mut self) {
        self.steps.clear();
        self.witnesses.clear();
        self.objects.clear();
        self.is_shared.clear();
        if !self.nodes.is_empty() {
            // Clearing a table takes as long as it is large.
            self.nodes.clear();
            self.nodes.shrink_to(4 * FEW_OBJECTS);
        }
    }

    fn node(&mut self, object: ObjectId) -> Node {
        let next = self.objects.len();
        let node = if next < FEW_OBJECTS {
            self.objects.iter().position(|&known| known == object).unwrap_or(next) as Node
        } else {
            if self.nodes.is_empty() {
                self.nodes.extend(self.objects.iter().copied().zip(0..));
            }
            *self.nodes.entry(object).or_insert(next as Node)
        };
        if node as usize == next {
            self.objects.push(object);
        }
        node
    }

    /// A field of an object that is not shared counts only as the way to one that is.
    fn drop_what_is_private(&mut self) {
        self.matters.clone_from(&self.is_shared);
        mark_those_leading_to_marked(&self.steps, &mut self.matters);
        self.steps.retain_mut(|step| {
            if step.to != OUTSIDE && !self.matters[step.to as usize] {
                step.to = OUTSIDE;
            }
            step.to != OUTSIDE || step.from != OUTSIDE && self.is_shared[step.from as usize]
        });
        self.steps.dedup();
    }
}

/// Marks each node from which the steps lead to a marked one.
pub fn mark_those_leading_to_marked(steps: &[Step], is_marked: &mut [bool]) {
    let links = steps.iter().filter(|step| step.from != OUTSIDE && step.to != OUTSIDE);
    let backwards = links.filter(|step| !is_marked[step.from as usize]).map(|step| (step.to, step.from));
    let mut backwards: smallvec::SmallVec<[(Node, Node); 16]> = backwards.collect();
    backwards.sort_unstable();
    let mut reached: smallvec::SmallVec<[Node; 16]> =
        backwards.iter().filter(|link| is_marked[link.0 as usize]).map(|link| link.1).collect();
    while let Some(node) = reached.pop() {
        if !std::mem::replace(&mut is_marked[node as usize], true) {
            let inward = &backwards[backwards.partition_point(|link| link.0 < node)..];
            reached.extend(inward.iter().take_while(|link| link.0 == node).map(|link| link.1));
        }
    }
}

pub fn steps_from(shape: &[Step], node: Node) -> &[Step] {
    let start = shape.partition_point(|step| step.from < node);
    &shape[start..start + shape[start..].partition_point(|step| step.from == node)]
}
