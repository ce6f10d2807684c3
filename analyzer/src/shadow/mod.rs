//! Shadow memory: a pass's history of each shared variable.

mod array;
mod transitions;

use std::hash::Hash;

use rustc_hash::FxHashMap;
use unravel_trace_format::{Access, FieldId, ObjectId};

use self::array::{ArrayShadow, Run};
use self::transitions::{Cause, Transitions};
use crate::limits::{ARRAY_NODES, Cut};
use crate::replay::{Replay, Target, sweep_map};

/// The contents of an object are filed as a field that no class has.
const CONTENTS: FieldId = FieldId(u32::MAX);

#[derive(Default)]
pub struct Shadow<H> {
    statics: Vec<H>,
    fields: FxHashMap<(ObjectId, FieldId), H>,
    arrays: FxHashMap<ObjectId, ArrayShadow<H>>,
    array_nodes: usize,
    transitions: Transitions<H>,
}

impl<H: Clone + Default + Eq + Hash> Shadow<H> {
    /// Applies `change` to the history of each variable accessed, with the index if it is an element.
    ///
    /// Of elements with equal histories it may be applied to just one, so applying it again must do no more.
    #[inline]
    pub fn update(
        &mut self,
        replay: &mut Replay,
        access: Access,
        target: Target,
        mut change: impl FnMut(&mut Replay, &mut H, Option<u32>),
    ) {
        let history = match target {
            Target::Field { object: ObjectId::NONE, field } => {
                if self.statics.is_empty() {
                    self.statics.resize_with(replay.catalog.fields().len(), H::default);
                }
                &mut self.statics[field.0 as usize]
            }
            Target::Field { object, field } => self.fields.entry((object, field)).or_default(),
            Target::Contents { object, .. } => self.fields.entry((object, CONTENTS)).or_default(),
            Target::Elements { array, class, indices } => {
                let (stack, is_frozen) = (replay.stack(), replay.is_frozen(access, array));
                let cause = Cause { stack, class, is_frozen, is_run: indices.count > 1 };
                return self.update_elements(replay, array, Run::new(indices), cause, change);
            }
        };
        change(replay, history, None);
    }

    pub fn sweep(&mut self, replay: &Replay) -> usize {
        let kept = sweep_map(&mut self.fields, |&(object, _), _| replay.is_live(object))
            + sweep_map(&mut self.arrays, |&array, _| replay.is_live(array));
        self.array_nodes = self.arrays.values().map(ArrayShadow::nodes).sum();
        kept
    }

    fn update_elements(
        &mut self,
        replay: &mut Replay,
        array: ObjectId,
        run: Run,
        cause: Cause,
        mut change: impl FnMut(&mut Replay, &mut H, Option<u32>),
    ) {
        let shadow = self.arrays.entry(array).or_default();
        let other_nodes = self.array_nodes - shadow.nodes();
        let epoch = replay.running().now();
        let is_complete = shadow.update(run, ARRAY_NODES.saturating_sub(other_nodes), |cell, index| {
            self.transitions.apply(cell, epoch, cause, |history| change(replay, history, Some(index)));
        });
        self.array_nodes = other_nodes + shadow.nodes();
        if !is_complete {
            replay.cuts.insert(Cut::ArrayNodes);
        }
    }
}
