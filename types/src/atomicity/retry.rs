//! Finds loops that retry a compare-and-set, after Wang and Stoller as Stoller's slides tell it.
//!
//! If a failed attempt leaves no trace, the run is equivalent to one without it. And in the attempt that succeeds the
//! variable still has the value that was read, so the read and the swap are one step.

use rustc_hash::FxHashSet;

use crate::code::{BlockIndex, Body, Def, OpIndex, Value};
use crate::facts::Facts;
use crate::jdk::{Api, Safety, Use};
use crate::program::MethodId;

pub struct Retry {
    pub swap: OpIndex,
    /// The edge that a failure takes.
    pub failure: (BlockIndex, BlockIndex),
    /// Every other operation of an attempt. Failures are ignored only if each of them is pure.
    pub attempt: Vec<OpIndex>,
    /// The reads of the variable that the swap validates.
    pub reads: Vec<OpIndex>,
}

pub fn find(facts: &Facts, method: MethodId) -> Vec<Retry> {
    let is_swap = |&op: &OpIndex| {
        facts.heap.only_api(method, op) == Some(Api::Container(Safety::Atomic, Use::CompareAndSet))
    };
    (0..facts.body(method).ops.len()).filter(is_swap).filter_map(|swap| retry(facts, method, swap)).collect()
}

fn retry(facts: &Facts, method: MethodId, swap: OpIndex) -> Option<Retry> {
    let body = facts.body(method);
    let block = body.ops[swap].block;
    let failed =
        *body.blocks[block].successors.iter().find(|&&to| body.outcome(block, to) == Some((swap, false)))?;
    let onward = reachable(failed, block, |from| body.blocks[from].successors.clone());
    let predecessors = |to: BlockIndex| {
        (0..body.blocks.len()).filter(|&it| body.blocks[it].successors.contains(&to)).collect()
    };
    let backward = reachable(block, failed, predecessors);
    let cycle: FxHashSet<BlockIndex> = onward.intersection(&backward).copied().collect();
    let is_entered = |&&to: &&BlockIndex| predecessors(to).iter().any(|from| !cycle.contains(from));
    let [&head] = cycle.iter().filter(is_entered).collect::<Vec<_>>()[..] else { return None };
    // A failure must lead to another attempt, and to nothing else.
    let back = reachable(failed, head, |from| body.blocks[from].successors.clone());
    if !cycle.contains(&block) || !cycle.contains(&failed) || !back.is_subset(&cycle) {
        return None;
    }

    let call = body.call(swap)?;
    let variable = facts.paths.of(method, call.receiver()?);
    let read_of = |value: Value| {
        body.defining_op(value).filter(|&op| {
            facts.heap.only_api(method, op) == Some(Api::Container(Safety::Atomic, Use::Read))
                && body
                    .call(op)
                    .and_then(|it| it.receiver())
                    .is_some_and(|it| facts.paths.of(method, it) == variable)
        })
    };
    let expected = *call.arguments().first()?;
    let reads: Vec<OpIndex> =
        inputs(body, expected).into_iter().map(read_of).collect::<Option<_>>().unwrap_or_default();
    // Any other value that one attempt leaves to the next, such as a count, is a trace of the failure.
    if body.blocks[head].phis.iter().any(|phi| phi.value != expected || reads.is_empty()) {
        return None;
    }
    let attempt = cycle.iter().flat_map(|&it| body.blocks[it].ops.clone()).filter(|&op| op != swap).collect();
    Some(Retry { swap, failure: (block, failed), attempt, reads })
}

/// What the value merges, or itself.
fn inputs(body: &Body, value: Value) -> Vec<Value> {
    let Def::Phi(block) = body.values[value].def else { return vec![value] };
    body.blocks[block]
        .phis
        .iter()
        .filter(|phi| phi.value == value)
        .flat_map(|phi| phi.inputs.clone())
        .collect()
}

/// Goes no further than `stop`.
fn reachable(
    start: BlockIndex,
    stop: BlockIndex,
    next: impl Fn(BlockIndex) -> Vec<BlockIndex>,
) -> FxHashSet<BlockIndex> {
    let (mut found, mut waiting) = (FxHashSet::default(), vec![start]);
    while let Some(block) = waiting.pop() {
        if found.insert(block) && block != stop {
            waiting.extend(next(block));
        }
    }
    found
}
