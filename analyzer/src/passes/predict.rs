//! Decides whether an earlier access and the running thread's can be next to run in some other schedule.
//!
//! The schedule consists of what the two accesses require (`replay/section.rs`). In it every read sees the
//! write it saw in the trace, so each thread takes the same path. It runs in the order of the trace, as in
//! Mathur, Pavlogiannis and Viswanathan, "Optimal Prediction of Synchronization-Preserving Races", with one
//! exception: the unfinished sections around the earlier access may be moved to the end. Each answer has its
//! own schedule, so a race is real however many were found before it.

use super::conflicts::{Conflicts, Pair};
use crate::limits::Cut;
use crate::replay::{Moment, Order, Record, Replay, ThreadIndex};

/// Predictions that wait for the end of one span, past which further ones are dropped as more of the same.
const UNCONFIRMED_PAIRS: usize = 256;

#[inline]
pub fn can_meet(replay: &Replay, earlier: &Record) -> bool {
    let (thread, moment) = (replay.running(), &*earlier.moment);
    // With accesses missing, so is what the reads among them require.
    if thread.follows(Order::Required, moment.epoch) || replay.cuts.contains(&Cut::ArrayNodes) {
        return false;
    }
    // The schedule acquires no lock again whose section is still open or pinned, so those can stay in place.
    let mut sections = moment.held.iter().filter(|section| section.is_shared());
    let Some(moved) = sections.find(|section| section.release().is_some() && !section.is_pinned()) else {
        return true;
    };
    // Nothing in the schedule requires any part of `moved`, or it would be pinned or wholly required.
    let reads_the_same = replay.thread(earlier.thread).outdated_until < moved.since;
    reads_the_same && moved.can_lock_later(moment.epoch.tick, thread.held())
}

/// Notes that a read made at `record` or before would see another value if it were moved to here.
#[inline]
pub fn outdate(replay: &mut Replay, record: &Record) {
    let thread = &mut replay.threads[record.thread as usize];
    thread.outdated_until = thread.outdated_until.max(record.moment.epoch.tick);
}

/// Races predicted for a run of elements. The recorder extends a run in place, so its later elements may
/// have followed, and depended on, reads that come after it in the same span.
#[derive(Default)]
pub struct Unconfirmed(Vec<Pair>);

impl Unconfirmed {
    pub fn add(&mut self, pair: Pair, conflicts: &mut Conflicts) {
        if self.0.first().is_some_and(|first| first.records[1].thread != pair.records[1].thread) {
            self.confirm(conflicts);
        }
        if self.0.len() < UNCONFIRMED_PAIRS {
            self.0.push(pair);
        }
    }

    /// `reader` has read, with no race, what was written at `source`.
    #[inline]
    pub fn withdraw(&mut self, reader: ThreadIndex, source: &Moment) {
        self.0.retain(|Pair { records: [earlier, later], .. }| {
            later.thread != reader || !source.requires(earlier.moment.epoch)
        });
    }

    #[inline]
    pub fn confirm(&mut self, conflicts: &mut Conflicts) {
        if !self.0.is_empty() {
            self.0.drain(..).for_each(|pair| conflicts.add(pair));
        }
    }
}
