//! `lockset`: conflicting accesses to an escaped variable that no common lock protects.
//!
//! This is the algorithm of Savage and others, "Eraser: A Dynamic Data Race Detector for Multithreaded
//! Programs", with the four extensions in Stoller's slides on checking atomicity: dynamic escape, read-only
//! variables, start and join (here every order but lock order), and a lockset for each kind of read. Writes
//! keep their own locksets too, so that a finding always has two accesses to show.

use std::rc::Rc;

use smallvec::SmallVec;
use unravel_trace_format::{Access, LockMode};

use super::Pass;
use super::conflicts::{Conflicts, Pair};
use super::escape::Escapes;
use crate::limits::{ACCESSES_PER_VARIABLE, Cut};
use crate::replay::{LockId, Observer, Order, Record, References, Replay, Section, Step, Target};
use crate::shadow::Shadow;
use crate::{Certainty, Finding, Rule};

/// The accesses to a variable that no later one stands for, oldest first.
pub type History = SmallVec<[Record; 1]>;

#[derive(Default)]
pub struct Lockset {
    shadow: Shadow<History>,
    escapes: Escapes,
    conflicts: Conflicts,
}

impl Observer for Lockset {
    fn orders(&self) -> &'static [Order] {
        &[Order::Publication]
    }

    fn follows_references(&self) -> References {
        References::Used
    }

    fn access(&mut self, replay: &mut Replay, access: Access, target: Target) {
        if !self.escapes.touch(target.object(), replay.running) {
            return;
        }
        self.conflicts.guards.note(replay, target);
        let new = replay.record(access, target.object());
        self.shadow.update(replay, access, target, |replay, history, index| {
            let is_complete = remember(replay, history, &new, |old, is_protected| {
                if !is_protected {
                    let records = [old.clone(), new.clone()];
                    self.conflicts.add(Pair { records, target, index, certainty: Certainty::Possible });
                }
            });
            replay.cuts.extend((!is_complete).then_some(Cut::LocksetAccesses));
        });
    }

    fn step(&mut self, replay: &mut Replay, step: Step) {
        self.escapes.follow(step, replay.running);
    }

    fn sweep(&mut self, replay: &Replay) -> usize {
        self.shadow.sweep(replay) + self.escapes.sweep(|object| replay.is_live(object))
    }
}

impl Pass for Lockset {
    fn finish(self: Box<Self>, replay: &mut Replay) -> Vec<Finding> {
        self.conflicts.into_findings(Rule::LockDiscipline, replay)
    }
}

/// Adds an access to a history. `conflict` hears of each earlier one that conflicts with it and is not ordered
/// before it, and whether a common lock protects the two. Returns false if an earlier one had to be forgotten.
pub fn remember(
    replay: &Replay,
    history: &mut History,
    new: &Record,
    mut conflict: impl FnMut(&Record, bool),
) -> bool {
    history.retain(|old| {
        let is_ordered = replay.running().follows(Order::Publication, old.moment.epoch);
        if !is_ordered && (old.access == Access::Write || new.access == Access::Write) {
            conflict(old, protecting(old).any(|lock| protecting(new).any(|other| other == lock)));
        }
        !(is_ordered && stands_for(new, old))
    });
    let is_full = history.len() == ACCESSES_PER_VARIABLE;
    if is_full {
        // Reads go first, or many readers would push out the one write.
        history.remove(history.iter().position(|old| old.access == Access::Read).unwrap_or(0));
    }
    history.push(new.clone());
    !is_full
}

/// Whether any later access that is a finding with `old` is one with `new` too, given that `old` comes first.
fn stands_for(new: &Record, old: &Record) -> bool {
    new.access >= old.access && protecting(new).all(|lock| protecting(old).any(|other| other == lock))
}

/// A read lock protects only reads, and a lock that one thread has to itself protects nothing.
fn protecting(record: &Record) -> impl Iterator<Item = LockId> {
    let protects = |section: &&Rc<Section>| {
        section.is_shared() && (section.claim.mode != LockMode::Shared || record.access == Access::Read)
    };
    record.moment.held.iter().filter(protects).map(|section| section.claim.lock)
}
