//! `deadlocks`: cycles of threads in which each holds a lock and waits for the next one's.
//!
//! The replay gathers the ways in which locks were nested. `search.rs` then looks for cycles among them, and
//! `stuck.rs` for one that the run ended in.

mod nesting;
mod search;
mod stuck;

use std::collections::BTreeSet;

use unravel_trace_format::SiteId;

use self::nesting::Nestings;
use super::Pass;
use super::escape::Escapes;
use crate::replay::{Claim, Observer, Order, References, Replay, Step, ThreadIndex};
use crate::{Certainty, CycleStep, Evidence, Finding, HeldLock, Rule, describe};

#[derive(Default)]
pub struct Deadlocks {
    nestings: Nestings,
    escapes: Escapes,
}

/// One thread's part in a cycle. It wants what the next one holds.
#[derive(Clone, Copy)]
pub struct Wait {
    pub thread: ThreadIndex,
    pub holds: Claim,
    pub wants: Claim,
}

/// Cycles made by the same code from the same classes of lock are one finding, whatever their length.
type Cause = BTreeSet<Code>;
type Code = [(Option<SiteId>, u32); 2];

fn code(holds: &Claim, wants: &Claim) -> Code {
    [holds, wants].map(|claim| (claim.stack.top(), claim.class.0))
}

impl Observer for Deadlocks {
    fn orders(&self) -> &'static [Order] {
        &[Order::Publication]
    }

    fn follows_references(&self) -> References {
        References::Stored
    }

    fn step(&mut self, replay: &mut Replay, step: Step) {
        match step {
            Step::Linked { holder, object } => self.escapes.link(holder, object, replay.running),
            Step::Escaped(object) => self.escapes.escape(object),
            Step::Acquired { claim, tried } => {
                // Nobody else can hold a lock that its maker has yet to publish.
                let can_block = !self.escapes.is_known_private(claim.lock.object, replay.running) && !tried;
                let outer = replay.running().held().len() - 1;
                if can_block && outer > 0 {
                    self.nestings.add(replay, replay.running, outer, claim);
                }
            }
            _ => {}
        }
    }

    fn sweep(&mut self, replay: &Replay) -> usize {
        self.nestings.sweep(replay) + self.escapes.sweep(|object| replay.is_live(object))
    }
}

impl Pass for Deadlocks {
    fn finish(self: Box<Self>, replay: &mut Replay) -> Vec<Finding> {
        let cycles = self.into_cycles(replay);
        cycles.iter().map(|(cycle, certainty, count)| finding(replay, cycle, *certainty, *count)).collect()
    }
}

impl Deadlocks {
    /// Each with how often it was met.
    pub fn into_cycles(mut self, replay: &mut Replay) -> Vec<(Vec<Wait>, Certainty, u64)> {
        for index in 0..replay.threads.len() as ThreadIndex {
            if let Some(wants) = replay.thread(index).blocked {
                self.nestings.add(replay, index, replay.thread(index).held().len(), wants);
            }
        }
        let stuck = stuck::cycles(replay);
        let cause = |cycle: &[Wait]| cycle.iter().map(|wait| code(&wait.holds, &wait.wants)).collect();
        let known: Vec<Cause> = stuck.iter().map(|cycle| cause(cycle)).collect();
        let possible = search::cycles(&self.nestings.into_vec(), known, &mut replay.cuts);

        let stuck = stuck.into_iter().map(|cycle| (cycle, Certainty::Observed, 1));
        stuck.chain(possible.into_iter().map(|(cycle, count)| (cycle, Certainty::Possible, count))).collect()
    }
}

fn finding(replay: &Replay, cycle: &[Wait], certainty: Certainty, count: u64) -> Finding {
    let step = |wait: &Wait| CycleStep {
        thread: describe::thread(replay, wait.thread),
        holds: describe::lock(replay, &wait.holds),
        wants: describe::lock(replay, &wait.wants),
    };
    let cycle: Vec<CycleStep> = cycle.iter().map(step).collect();
    let mut classes: Vec<&str> = cycle.iter().map(|step| step.holds.class.as_str()).collect();
    classes.sort_unstable();

    let place = |lock: &HeldLock| {
        format!(
            "{} in {}",
            lock.class,
            lock.stack.first().map(|frame| frame.stable_name()).unwrap_or_default()
        )
    };
    let places: BTreeSet<String> =
        cycle.iter().map(|step| format!("{}, then {}", place(&step.holds), place(&step.wants))).collect();
    Finding {
        rule: Rule::Deadlock,
        subject: classes.join(","),
        fingerprint: Rule::Deadlock.fingerprint(places.iter().map(String::as_str)),
        certainty,
        count,
        likely_benign: false,
        tests: BTreeSet::new(),
        evidence: Evidence::Cycle { cycle },
    }
}
