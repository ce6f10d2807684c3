//! Says whether a method can still use a value after an operation.

use std::cell::RefCell;

use rustc_hash::{FxHashMap, FxHashSet};

use super::uses::{Use, Uses};
use crate::code::{BlockIndex, Body, OpIndex, Value};

pub struct Liveness<'a> {
    body: &'a Body,
    uses: &'a Uses,
    predecessors: Vec<Vec<BlockIndex>>,
    /// For each value, the blocks that merge it with others. That counts as a deep use.
    merges: Vec<Vec<BlockIndex>>,
    /// By value and weakest use, the blocks at whose start such a use is still to come.
    live_in: RefCell<FxHashMap<(Value, u8), FxHashSet<BlockIndex>>>,
}

impl<'a> Liveness<'a> {
    pub fn of(body: &'a Body, uses: &'a Uses) -> Liveness<'a> {
        let (mut predecessors, mut merges) =
            (vec![Vec::new(); body.blocks.len()], vec![Vec::new(); body.values.len()]);
        for (index, block) in body.blocks.iter().enumerate() {
            block.successors.iter().chain(&block.handlers).for_each(|&next| predecessors[next].push(index));
            block
                .phis
                .iter()
                .flat_map(|phi| &phi.inputs)
                .for_each(|&it| merges[uses.original(it)].push(index));
        }
        Liveness { body, uses, predecessors, merges, live_in: RefCell::default() }
    }

    /// For any use.
    pub fn is_used_after(&self, value: Value, op: OpIndex) -> bool {
        self.is_live(value, op, Use::Touch)
    }

    /// For a deep use or a handover.
    pub fn is_held_after(&self, value: Value, op: OpIndex) -> bool {
        self.is_live(value, op, Use::Start)
    }

    /// For a deep use.
    pub fn is_needed_after(&self, value: Value, op: OpIndex) -> bool {
        self.is_live(value, op, Use::Deep)
    }

    fn is_live(&self, value: Value, op: OpIndex, weakest: Use) -> bool {
        let (body, block) = (self.body, self.body.ops[op].block);
        let is_later = |other: OpIndex| other > op && body.ops[other].block == block;
        if body.defining_op(value).is_some_and(is_later) {
            return false;
        }
        let uses = || self.uses.ops(value, move |it| it >= weakest);
        let mut known = self.live_in.borrow_mut();
        let live_in = known.entry((value, weakest as u8)).or_insert_with(|| {
            let (home, mut live_in) = (body.defining_block(value), FxHashSet::default());
            let mut waiting: Vec<BlockIndex> = uses().map(|it| body.ops[it].block).collect();
            for &merge in &self.merges[value] {
                live_in.insert(merge);
                waiting.extend(&self.predecessors[merge]);
            }
            while let Some(block) = waiting.pop() {
                if Some(block) != home && live_in.insert(block) {
                    waiting.extend(&self.predecessors[block]);
                }
            }
            live_in
        });
        let mut next = body.blocks[block].successors.iter().chain(&body.blocks[block].handlers);
        uses().any(is_later) || next.any(|it| live_in.contains(it))
    }
}
