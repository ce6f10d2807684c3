//! Finds the deadlocks that a run ended in.

use std::collections::VecDeque;

use petgraph::algo::kosaraju_scc;
use petgraph::graphmap::DiGraphMap;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use unravel_trace_format::LockMode;

use super::Wait;
use crate::replay::{Claim, LockId, Replay, ThreadIndex};

/// From a blocked thread to another, with the claim by which the second keeps the first waiting.
type WaitsFor = DiGraphMap<ThreadIndex, Claim, FxBuildHasher>;

/// Readers of one lock that are followed. Any one of them that is in the cycle shows it.
const HOLDERS_PER_LOCK: usize = 64;

/// One cycle from each group of threads that wait for each other.
pub fn cycles(replay: &Replay) -> Vec<Vec<Wait>> {
    let blocked = || (0..).zip(&replay.threads).filter_map(|(index, thread)| Some((index, thread.blocked?)));
    let mut holders: FxHashMap<LockId, Vec<(ThreadIndex, Claim)>> = FxHashMap::default();
    for (index, _) in blocked() {
        for section in replay.thread(index).held() {
            holders.entry(section.claim.lock).or_default().push((index, section.claim));
        }
    }
    let mut graph = WaitsFor::default();
    for (waiter, wants) in blocked() {
        let holders = holders.get(&wants.lock).map_or(&[][..], |all| &all[..all.len().min(HOLDERS_PER_LOCK)]);
        // A thread can take again what it holds, but cannot go from reading to writing.
        if !holders.iter().any(|(holder, held)| *holder == waiter && held.mode != LockMode::Shared) {
            for &(holder, held) in holders.iter().filter(|(_, held)| held.excludes(&wants)) {
                graph.add_edge(waiter, holder, held);
            }
        }
    }
    let wait = |(before, thread): (ThreadIndex, ThreadIndex)| {
        Some(Wait {
            thread,
            holds: *graph.edge_weight(before, thread)?,
            wants: replay.thread(thread).blocked?,
        })
    };
    let cycles = kosaraju_scc(&graph).into_iter().filter_map(|group| shortest_cycle(&graph, &group));
    cycles.filter_map(|cycle| cycle.into_iter().map(wait).collect()).collect()
}

/// The edges of a shortest cycle through the group's first thread, beginning with the one that leads to it.
fn shortest_cycle(graph: &WaitsFor, group: &[ThreadIndex]) -> Option<Vec<(ThreadIndex, ThreadIndex)>> {
    let (first, members) = (*group.iter().min()?, group.iter().collect::<FxHashSet<_>>());
    let (mut reached_from, mut queue) = (FxHashMap::default(), VecDeque::from([first]));
    while !reached_from.contains_key(&first) {
        let waiter = queue.pop_front()?;
        for holder in graph.neighbors(waiter).filter(|holder| members.contains(holder)) {
            reached_from.entry(holder).or_insert_with(|| {
                queue.push_back(holder);
                waiter
            });
        }
    }
    let back = |&thread: &ThreadIndex| Some(reached_from[&thread]).filter(|&before| before != first);
    let mut threads: Vec<ThreadIndex> = std::iter::successors(Some(first), back).collect();
    threads[1..].reverse();
    Some(threads.into_iter().map(|thread| (reached_from[&thread], thread)).collect())
}
