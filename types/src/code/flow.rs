//! Forward data flow over one method, through its exception handlers too.

use std::collections::BTreeSet;

use super::{BlockIndex, Body, OpIndex};

pub trait Flow {
    type State: Clone;

    fn step(&self, state: &mut Self::State, op: OpIndex);

    /// Returns false if the edge is to be ignored.
    fn follow(&self, _state: &mut Self::State, _from: BlockIndex, _to: BlockIndex) -> bool {
        true
    }

    /// Applies to whatever enters the block, by an exception too.
    fn enter(&self, _state: &mut Self::State, _block: BlockIndex) {}

    /// Returns whether `state` changed.
    fn join(state: &mut Self::State, other: &Self::State) -> bool;
}

/// Finds the fixed point, and shows `visit` each reachable operation with the states before and after it.
pub fn solve<F: Flow>(
    flow: &F,
    body: &Body,
    entry: F::State,
    mut visit: impl FnMut(OpIndex, &F::State, &F::State),
) {
    let mut entries: Vec<Option<F::State>> = vec![None; body.blocks.len()];
    let mut waiting = BTreeSet::from_iter(entries.first_mut().map(|first| *first = Some(entry)).map(|()| 0));
    while let Some(index) = waiting.pop_first() {
        let (block, Some(mut state)) = (&body.blocks[index], entries[index].clone()) else { continue };
        let mut reach = |target: BlockIndex, mut state: F::State| {
            flow.enter(&mut state, target);
            let has_changed = match &mut entries[target] {
                Some(known) => F::join(known, &state),
                unknown => unknown.replace(state).is_none(),
            };
            waiting.extend(has_changed.then_some(target));
        };
        block.handlers.iter().for_each(|&handler| reach(handler, state.clone()));
        for op in block.ops.clone() {
            flow.step(&mut state, op);
            if !(block.ends_with_exit && op + 1 == block.ops.end) {
                block.handlers.iter().for_each(|&handler| reach(handler, state.clone()));
            }
        }
        for &successor in &block.successors {
            let mut state = state.clone();
            if flow.follow(&mut state, index, successor) {
                reach(successor, state);
            }
        }
    }
    for (block, entry) in body.blocks.iter().zip(entries) {
        let Some(mut state) = entry else { continue };
        for op in block.ops.clone() {
            let before = state.clone();
            flow.step(&mut state, op);
            visit(op, &before, &state);
        }
    }
}
