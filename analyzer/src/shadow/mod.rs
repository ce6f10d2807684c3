//! Shadow memory: a pass's history of each shared variable.

mod array;

use std::rc::Rc;

use rustc_hash::FxHashMap;
use unravel_trace_format::{Access, ClassId, FieldId, ObjectId};

use self::array::{ArrayShadow, Cell, Run};
use crate::limits::{ARRAY_NODES, Cut};
use crate::replay::{Epoch, Replay, Stack, Target, sweep_map};

const TRANSITIONS: usize = 256;

/// The contents of an object are filed as a field that no class has.
const CONTENTS: FieldId = FieldId(u32::MAX);

pub struct Shadow<H> {
    statics: Vec<H>,
    fields: FxHashMap<(ObjectId, FieldId), H>,
    arrays: FxHashMap<ObjectId, ArrayShadow<H>>,
    array_nodes: usize,
    /// Elements that had one history and met the same access share the resulting one.
    transitions: Vec<Option<Transition<H>>>,
}

struct Transition<H> {
    cause: Cause,
    /// Held, so that its address is not reused.
    from: Cell<H>,
    to: Rc<H>,
}

/// All that a pass can tell about an access to an element.
#[derive(Clone, Copy, PartialEq)]
struct Cause {
    epoch: Epoch,
    stack: Stack,
    class: ClassId,
    is_frozen: bool,
    is_run: bool,
}

impl<H: Clone + Default> Shadow<H> {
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
                let epoch = replay.running().now();
                let cause = Cause { epoch, stack, class, is_frozen, is_run: indices.count > 1 };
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
        let site = cause.stack.top().map_or(0, |site| site.0 as usize);
        let is_complete = shadow.update(run, ARRAY_NODES.saturating_sub(other_nodes), |cell, index| {
            let address = array::address(cell);
            let slot = &mut self.transitions[(address / 16 + site * 31) % TRANSITIONS];
            let known = slot.take_if(|it| it.cause == cause && array::address(&it.from) == address);
            let transition = known.unwrap_or_else(|| {
                let mut history = cell.as_deref().cloned().unwrap_or_default();
                change(replay, &mut history, Some(index));
                Transition { cause, from: cell.take(), to: Rc::new(history) }
            });
            *cell = Some(slot.insert(transition).to.clone());
        });
        self.array_nodes = other_nodes + shadow.nodes();
        if !is_complete {
            replay.cuts.insert(Cut::ArrayNodes);
        }
    }
}

impl<H> Default for Shadow<H> {
    fn default() -> Shadow<H> {
        let transitions = std::iter::repeat_with(|| None).take(TRANSITIONS).collect();
        let (statics, fields, arrays) = Default::default();
        Shadow { statics, fields, arrays, array_nodes: 0, transitions }
    }
}
