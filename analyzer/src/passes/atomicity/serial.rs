//! `serial`: whether the transactions of the run, as it happened, could have run one at a time.
//!
//! They could not if they form a cycle in which each must come before the next, by program order or because it
//! made the earlier of two conflicting accesses (Flanagan, Freund and Yi, "Velodrome: A Sound and Complete
//! Dynamic Atomicity Checker for Multithreaded Programs"). Only an open transaction can close a cycle, so in
//! place of the graph this keeps, for each open one, the first transaction of each thread that it leads to.

use std::rc::Rc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use unravel_trace_format::Channel;

use super::contention::entry_within_limit;
use super::point::Point;
use super::variable::Variable;
use super::violations::Violations;
use crate::Breach;
use crate::limits::{ACCESSES_PER_VARIABLE, ATOMICITY_VARIABLES, Cut};
use crate::replay::{Replay, Step, ThreadIndex, sweep_map};

#[derive(Default)]
pub struct Serial {
    variables: FxHashMap<Variable, Latest>,
    senders: FxHashMap<Channel, FxHashMap<ThreadIndex, u64>>,
    /// For a thread, the open transactions that lead to it, by their threads.
    reached: FxHashMap<ThreadIndex, FxHashMap<ThreadIndex, Reach>>,
    /// The other way round.
    reaches: FxHashMap<ThreadIndex, Vec<ThreadIndex>>,
    pub violations: Violations,
}

/// A thread's transaction, or its step outside any, by the number of its first event.
type Node = (ThreadIndex, u64);

#[derive(Default)]
struct Latest {
    write: Option<(u64, Rc<Point>)>,
    reads: SmallVec<[(u64, Rc<Point>); 1]>,
}

/// The latest path gives the tightest blame, but the earliest closes the most cycles.
#[derive(Clone)]
struct Reach {
    earliest: Path,
    latest: Path,
}

#[derive(Clone)]
struct Path {
    to: u64,
    /// The conflict by which it leaves the open transaction.
    exit: [Rc<Point>; 2],
}

impl Serial {
    pub fn access(&mut self, replay: &mut Replay, access: Point) {
        let (access, transaction) =
            (Rc::new(access), replay.running().transaction().unwrap_or(replay.events));
        let Some(latest) =
            entry_within_limit(replay, &mut self.variables, access.variable, ATOMICITY_VARIABLES)
        else {
            return;
        };
        let mut earlier: SmallVec<[_; 2]> = latest.write.iter().cloned().collect();
        if access.is_write() {
            earlier.extend(latest.reads.drain(..));
            latest.write = Some((transaction, access.clone()));
        } else {
            latest.reads.retain(|(_, read)| read.thread() != access.thread());
            if latest.reads.len() == ACCESSES_PER_VARIABLE {
                latest.reads.remove(0);
                replay.cuts.insert(Cut::Readers);
            }
            latest.reads.push((transaction, access.clone()));
        }
        for (source, earlier) in earlier.iter().filter(|(_, it)| it.thread() != access.thread()) {
            self.conflict(replay, (*source, earlier), (transaction, &access));
        }
    }

    pub fn step(&mut self, replay: &Replay, step: Step) {
        let here = (replay.running, replay.events);
        match step {
            Step::Started(child) => self.lead(self.paths_to(here), (child, replay.events)),
            Step::Joined(ended) => self.lead(self.paths_to((ended, replay.events)), here),
            Step::Sent(channel) if channel.kind.is_structural() && self.reached.contains_key(&here.0) => {
                self.senders.entry(channel).or_default().insert(here.0, here.1);
            }
            Step::Received(channel) => {
                for sender in self.senders.get(&channel).cloned().unwrap_or_default() {
                    self.lead(self.paths_to(sender), here);
                }
            }
            Step::TransactionEnded(thread) => {
                for other in self.reaches.remove(&thread).unwrap_or_default() {
                    let sources = self.reached.entry(other).or_default();
                    sources.remove(&thread);
                    if sources.is_empty() {
                        self.reached.remove(&other);
                    }
                }
            }
            _ => {}
        }
    }

    pub fn sweep(&mut self, replay: &Replay) -> usize {
        sweep_map(&mut self.variables, |variable, _| replay.is_live(variable.object))
            + sweep_map(&mut self.senders, |channel, _| replay.is_live(channel.object))
    }

    fn conflict(
        &mut self,
        replay: &Replay,
        (source, earlier): (u64, &Rc<Point>),
        (to, later): (u64, &Rc<Point>),
    ) {
        let mut paths = self.paths_to((earlier.thread(), source));
        // An edge that closes a cycle is left out, so that one violation does not make others.
        if let Some((_, [exit, entry])) = paths.iter().find(|(thread, _)| *thread == later.thread()) {
            let mut steps = vec![exit, entry, earlier, later];
            steps.sort_by_key(|step| step.at);
            steps.dedup_by_key(|step| Rc::as_ptr(step));
            let breach = match () {
                () if entry.thread() != earlier.thread() => Breach::Cycle,
                () if exit.variable == later.variable => Breach::OneVariable,
                () => Breach::TwoVariables,
            };
            return self.violations.add(breach, [exit, later], &steps, true);
        }
        if replay.thread(earlier.thread()).transaction() == Some(source) {
            paths.push((earlier.thread(), [earlier.clone(), later.clone()]));
        }
        self.lead(paths, (later.thread(), to));
    }

    /// The open transactions that lead to a node, by their threads, each with the conflict that it leaves by.
    fn paths_to(&self, (thread, transaction): Node) -> Vec<(ThreadIndex, [Rc<Point>; 2])> {
        let reaches = self.reached.get(&thread).into_iter().flatten();
        let path = |reach: &Reach| {
            [&reach.latest, &reach.earliest]
                .into_iter()
                .find(|it| it.to <= transaction)
                .map(|it| it.exit.clone())
        };
        reaches.filter_map(|(&source, reach)| Some((source, path(reach)?))).collect()
    }

    /// The paths go on to a thread's current node, and to all that it leads to.
    fn lead(&mut self, paths: Vec<(ThreadIndex, [Rc<Point>; 2])>, node: Node) {
        if paths.is_empty() {
            return;
        }
        let onward = self.reaches.get(&node.0).into_iter().flatten();
        let onward =
            onward.filter_map(|&other| Some((other, self.reached.get(&other)?.get(&node.0)?.earliest.to)));
        let nodes: Vec<Node> = onward.chain([node]).collect();
        for (source, exit) in paths {
            for &(thread, to) in nodes.iter().filter(|node| node.0 != source) {
                let path = Path { to, exit: exit.clone() };
                let reach = self.reached.entry(thread).or_default().entry(source).or_insert_with(|| {
                    self.reaches.entry(source).or_default().push(thread);
                    Reach { earliest: path.clone(), latest: path.clone() }
                });
                if to < reach.earliest.to {
                    reach.earliest = path.clone();
                }
                reach.latest = path;
            }
        }
    }
}
