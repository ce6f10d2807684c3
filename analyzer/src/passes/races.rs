//! `races`: conflicting accesses that happens-before does not order, or orders only by luck.
//!
//! A variable's history is its last write and the reads since, compared by epoch, as in Flanagan and Freund,
//! "FastTrack: Efficient and Precise Dynamic Race Detection". Every variable with a race is found, though
//! not every racing pair. Unlike FastTrack it keeps each thread's last read even when the reads are ordered,
//! because the order may be lock order, which `predict.rs` looks through.

use smallvec::SmallVec;
use unravel_trace_format::Access;

use super::Pass;
use super::conflicts::{Conflicts, Pair};
use super::predict::{self, Unconfirmed};
use crate::limits::{ACCESSES_PER_VARIABLE, Cut};
use crate::replay::{Observer, Order, Record, Replay, Step, Target};
use crate::shadow::Shadow;
use crate::{Certainty, Finding, Rule, std_text};

#[derive(Default)]
pub struct Races {
    shadow: Shadow<History>,
    checker: Checker,
}

#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct History {
    write: Option<Record>,
    /// Oldest first, and one for each thread.
    reads: SmallVec<[Record; 1]>,
    /// The latest access to be replaced by one under more locks, which hide it from prediction.
    less_locked: Option<Record>,
    /// Whether the last writer read the variable before, with no other thread's write since.
    writer_has_read: bool,
    has_forgotten_reads: bool,
}

#[derive(Default)]
struct Checker {
    conflicts: Conflicts,
    unconfirmed: Unconfirmed,
}

impl Observer for Races {
    fn orders(&self) -> &'static [Order] {
        &[Order::Observed, Order::Required]
    }

    fn access(&mut self, replay: &mut Replay, access: Access, target: Target) {
        self.checker.conflicts.guards.note(replay, target);
        self.shadow.update(replay, access, target, |replay, history, index| match access {
            Access::Read => self.checker.read(replay, history, target, index),
            Access::Write => self.checker.write(replay, history, target, index),
        });
    }

    fn step(&mut self, _: &mut Replay, step: Step) {
        if !matches!(step, Step::Linked { .. } | Step::Escaped(_) | Step::Consulted(_)) {
            self.checker.unconfirmed.confirm(&mut self.checker.conflicts);
        }
    }

    fn sweep(&mut self, replay: &Replay) -> usize {
        self.shadow.sweep(replay)
    }
}

impl Pass for Races {
    fn finish(self: Box<Self>, replay: &mut Replay) -> Vec<Finding> {
        let Checker { mut conflicts, mut unconfirmed } = self.checker;
        unconfirmed.confirm(&mut conflicts);
        conflicts.into_findings(Rule::DataRace, replay)
    }
}

impl History {
    #[inline]
    fn keep_if_less_locked(&mut self, replaced: Record, replay: &Replay) {
        if replaced.thread == replay.running && replaced.moment.held.len() < replay.running().held().len() {
            self.less_locked = Some(replaced);
        }
    }
}

impl Checker {
    #[inline]
    fn read(&mut self, replay: &mut Replay, history: &mut History, target: Target, index: Option<u32>) {
        let own = history.reads.iter().position(|read| read.thread == replay.running);
        if own.is_some_and(|own| history.reads[own].moment.epoch == replay.running().now()) {
            return;
        }
        if let Some(hidden) = history.less_locked.as_ref().filter(|it| it.access == Access::Write) {
            self.check(replay, hidden, Access::Read, target, index);
        }
        if let Some(write) = history.write.as_ref().filter(|write| write.thread != replay.running) {
            if !self.check(replay, write, Access::Read, target, index) {
                self.unconfirmed.withdraw(replay.running, &write.moment);
            }
            replay.running_mut().require(&write.moment);
        }
        let read = replay.record(Access::Read, target.object());
        if let Some(own) = own {
            let replaced = std::mem::replace(&mut history.reads[own], read);
            return history.keep_if_less_locked(replaced, replay);
        }
        if history.reads.len() == ACCESSES_PER_VARIABLE {
            let oldest = history.reads.remove(0);
            history.has_forgotten_reads |= !replay.running().follows(Order::Observed, oldest.moment.epoch);
            predict::outdate(replay, &oldest);
        }
        history.reads.push(read);
    }

    #[inline]
    fn write(&mut self, replay: &mut Replay, history: &mut History, target: Target, index: Option<u32>) {
        for earlier in history.less_locked.iter().chain(&history.write).chain(&history.reads) {
            self.check(replay, earlier, Access::Write, target, index);
        }
        // A call that changes a collection, such as `poll`, also depends on what it finds there.
        let also_reads = matches!(target, Target::Contents { .. }) && !std_text::is_imported(replay.catalog);
        if let Some(write) = history.write.as_ref().filter(|write| write.thread != replay.running) {
            if std::mem::take(&mut history.writer_has_read) {
                predict::outdate(replay, write);
            }
            if also_reads {
                self.unconfirmed.withdraw(replay.running, &write.moment);
                replay.running_mut().require(&write.moment);
            }
        }
        history.writer_has_read |= also_reads;
        while let Some(read) = history.reads.pop() {
            if read.thread == replay.running {
                history.writer_has_read = true;
                history.keep_if_less_locked(read, replay);
            } else {
                predict::outdate(replay, &read);
            }
        }
        if std::mem::take(&mut history.has_forgotten_reads) {
            replay.cuts.insert(Cut::Readers);
        }
        if let Some(replaced) = history.write.replace(replay.record(Access::Write, target.object())) {
            history.keep_if_less_locked(replaced, replay);
        }
    }

    /// Returns whether the running thread's access races with `earlier`.
    #[inline]
    fn check(
        &mut self,
        replay: &mut Replay,
        earlier: &Record,
        access: Access,
        target: Target,
        index: Option<u32>,
    ) -> bool {
        let thread = replay.running();
        let certainty = if !thread.follows(Order::Observed, earlier.moment.epoch) {
            Certainty::Observed
        } else if predict::can_meet(replay, earlier) {
            Certainty::Predicted
        } else {
            return false;
        };
        // A wait that ends in an exception is replayed late, so that two threads can seem to hold one lock.
        let mut held = earlier.moment.held.iter();
        if held.any(|theirs| thread.held().iter().any(|ours| ours.claim.excludes(&theirs.claim))) {
            return false;
        }
        let records = [earlier.clone(), replay.record(access, target.object())];
        let pair = Pair { records, target, index, certainty };
        if certainty == Certainty::Predicted
            && matches!(target, Target::Elements { indices, .. } if indices.count > 1)
        {
            self.unconfirmed.add(pair, &mut self.conflicts);
        } else {
            self.conflicts.add(pair);
        }
        true
    }
}
