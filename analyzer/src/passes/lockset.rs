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

#[derive(Default)]
pub struct Lockset {
    /// The accesses that no later one stands for, oldest first.
    shadow: Shadow<SmallVec<[Record; 1]>>,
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
        let new = replay.record(access, target.object());
        self.shadow.update(replay, access, target, |replay, history, index| {
            history.retain(|old| {
                let is_ordered = replay.running().follows(Order::Publication, old.moment.epoch);
                if !is_ordered && is_unprotected_conflict(old, &new) {
                    let records = [old.clone(), new.clone()];
                    self.conflicts.add(Pair { records, target, index, certainty: Certainty::Possible });
                }
                !(is_ordered && stands_for(&new, old))
            });
            if history.len() == ACCESSES_PER_VARIABLE {
                // Reads go first, or many readers would push out the one write.
                history.remove(history.iter().position(|old| old.access == Access::Read).unwrap_or(0));
                replay.cuts.insert(Cut::LocksetAccesses);
            }
            history.push(new.clone());
        });
    }

    fn step(&mut self, replay: &mut Replay, step: Step) {
        let touched = match step {
            Step::Linked { holder, object } => return self.escapes.link(holder, object, replay.running),
            Step::Escaped(object) => return self.escapes.escape(object),
            Step::Consulted(object) => object,
            Step::Acquired { claim, .. } => claim.lock.object,
            Step::Sent(channel) | Step::Received(channel) => channel.object,
            _ => return,
        };
        self.escapes.touch(touched, replay.running);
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

fn is_unprotected_conflict(old: &Record, new: &Record) -> bool {
    (old.access == Access::Write || new.access == Access::Write)
        && !protecting(old).any(|lock| protecting(new).any(|other| other == lock))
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
