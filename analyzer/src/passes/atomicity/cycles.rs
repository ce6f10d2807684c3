//! `blocks`, across variables: finds transactions that can each be made to come before the next, in a cycle.
//! A cycle of two is a broken two-variable block.
//!
//! Listing a transaction's two-variable blocks would be quadratic, so the search starts from its conflicts with
//! other transactions, which are few.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::point::Point;
use super::schedule::{self, Extent, Member};
use super::summaries::{Number, Summaries, Summary};
use super::violations::Violations;
use crate::Breach;
use crate::limits::{
    CONFLICTS_PER_PAIR, CYCLE_TRANSACTIONS, Cut, STEPS_PER_TRANSACTION, TRANSACTION_SEARCH_STEPS,
};
use crate::replay::Replay;

#[derive(Default)]
pub struct Cycles {
    summaries: Summaries,
    steps_taken: usize,
}

/// Of conflicts that lie between the same synchronisations and calls on both sides, this many stand for all.
const ALIKE_CONFLICTS: usize = 6;

/// An access of the new transaction, and one of an earlier transaction.
type Conflict<'a> = (&'a Rc<Point>, &'a Rc<Point>);

/// For cycles of three or more through the new transaction.
struct Search<'a> {
    summaries: &'a Summaries,
    neighbours: &'a BTreeMap<Number, Vec<Conflict<'a>>>,
    /// The new transaction, and those that follow it so far. Its entry is filled in when the cycle closes.
    path: Vec<Member<'a>>,
    steps_left: usize,
    /// Whether a longer cycle might be found.
    could_go_on: bool,
    violations: &'a mut Violations,
}

impl Cycles {
    /// Each access comes with whether its variable is racy.
    pub fn add(
        &mut self,
        replay: &mut Replay,
        accesses: Vec<(Rc<Point>, bool)>,
        was_interrupted: bool,
        violations: &mut Violations,
    ) {
        // A lone read is in no cycle that would not close without it.
        if matches!(&accesses[..], [(only, _)] if !only.is_write()) {
            return;
        }
        let Some(summary) = Summary::new(accesses) else { return };
        let is_new = self
            .summaries
            .earlier_like(&summary)
            .is_none_or(|earlier| !earlier.accesses[0].knows_the_same_as(&summary.accesses[0]));
        if (summary.can_be_split || self.summaries.splittable > 0) && (is_new || was_interrupted) {
            self.search(replay, &summary, is_new, violations);
        }
        self.summaries.add(summary);
    }

    pub fn sweep(&mut self) -> usize {
        self.summaries.sweep()
    }

    fn search(&mut self, replay: &mut Replay, new: &Summary, is_new: bool, violations: &mut Violations) {
        let mut neighbours: BTreeMap<Number, Vec<Conflict>> = BTreeMap::new();
        let mut is_sample = self.summaries.has_forgotten;
        for ours in &new.accesses {
            for (number, theirs) in self.summaries.conflicts(ours) {
                is_sample |= !add_conflict(neighbours.entry(number).or_default(), (ours, theirs));
            }
        }
        if is_sample {
            replay.cuts.insert(Cut::Transactions);
        }
        for (&number, conflicts) in &neighbours {
            if new.can_be_split || self.summaries.get(number).is_some_and(|it| it.can_be_split) {
                check_pair(conflicts, violations);
            }
        }
        if !is_new || neighbours.len() < 2 {
            return;
        }
        let allowance = STEPS_PER_TRANSACTION.min(TRANSACTION_SEARCH_STEPS - self.steps_taken);
        let (summaries, neighbours) = (&self.summaries, &neighbours);
        let mut search = Search {
            summaries,
            neighbours,
            path: Vec::new(),
            steps_left: allowance,
            could_go_on: true,
            violations,
        };
        if !search.is_complete() {
            replay.cuts.insert(Cut::TransactionCycles);
        }
        self.steps_taken += allowance - search.steps_left;
    }
}

/// Returns false if there is no room.
fn add_conflict<'a>(conflicts: &mut Vec<Conflict<'a>>, new: Conflict<'a>) -> bool {
    let place = |(ours, theirs): &Conflict| {
        (ours.epoch(), theirs.epoch(), [ours, theirs].map(|it| it.scope.as_ref().map(Rc::as_ptr)))
    };
    let mut alike = conflicts.iter_mut().filter(|old| place(old) == place(&new));
    if let Some(last) = alike.nth(ALIKE_CONFLICTS - 1) {
        *last = new;
    } else if conflicts.len() < CONFLICTS_PER_PAIR {
        conflicts.push(new);
    } else {
        // The last conflict makes the widest block with the first.
        conflicts[CONFLICTS_PER_PAIR - 1] = new;
        return false;
    }
    true
}

fn check_pair(conflicts: &[Conflict], violations: &mut Violations) {
    for &(our_exit, their_entry) in conflicts {
        for &(our_entry, their_exit) in conflicts.iter().filter(|it| it.0.variable != our_exit.variable) {
            let ours = Member { entry: our_entry, exit: our_exit };
            check(&[ours, Member { entry: their_entry, exit: their_exit }], violations);
        }
    }
}

/// A member that the others can interrupt wholly takes the blame. Only if there is none do two share it.
fn check(cycle: &[Member], violations: &mut Violations) {
    let breach = if cycle.len() == 2 { Breach::TwoVariables } else { Breach::Cycle };
    let is_observed = schedule::is_observed(cycle);
    for extent in [Extent::All, Extent::Some] {
        let mut is_explained = false;
        for (victim, &Member { entry, exit }) in cycle.iter().enumerate().filter(|(_, it)| it.is_split()) {
            if violations.has_as_good(breach, [exit, entry], is_observed) {
                is_explained = true;
            } else if let Some(steps) = schedule::interrupting(cycle, victim, extent) {
                // A cycle that happened may have split another member, and left this one whole.
                let is_inside = |step: &&Rc<Point>| exit.ran_before(step) && step.ran_before(entry);
                let mut others = steps.iter().filter(|it| it.thread() != exit.thread());
                violations.add(breach, [exit, entry], &steps, is_observed && others.any(is_inside));
                is_explained = true;
            }
        }
        if is_explained {
            return;
        }
    }
}

impl<'a> Search<'a> {
    /// Short cycles first, so that a search that is cut has spent its steps on the likeliest.
    fn is_complete(&mut self) -> bool {
        for length in 3..=CYCLE_TRANSACTIONS {
            if !std::mem::take(&mut self.could_go_on) || self.steps_left == 0 {
                break;
            }
            for (&number, conflicts) in self.neighbours {
                for &(exit, entry) in conflicts {
                    self.path = vec![Member { entry: exit, exit }];
                    self.extend(number, entry, length);
                }
            }
        }
        !self.could_go_on && self.steps_left > 0
    }

    /// The path has reached a transaction at `entry`.
    fn extend(&mut self, number: Number, entry: &'a Rc<Point>, length: usize) {
        let Some(summary) = self.summaries.get(number) else { return };
        if self.path.len() + 1 == length {
            self.could_go_on = true;
            for &(first_entry, exit) in self.neighbours.get(&number).into_iter().flatten() {
                self.path[0].entry = first_entry;
                self.path.push(Member { entry, exit });
                if self.step() && self.path.iter().any(|member| member.entry.variable != entry.variable) {
                    check(&self.path, self.violations);
                }
                self.path.pop();
            }
            return;
        }
        for exit in &summary.accesses {
            if !self.step() {
                return;
            }
            self.path.push(Member { entry, exit });
            for (next, entry) in self.summaries.conflicts(exit) {
                if self.step() && self.path.iter().all(|member| member.exit.thread() != entry.thread()) {
                    self.extend(next, entry, length);
                }
            }
            self.path.pop();
        }
    }

    fn step(&mut self) -> bool {
        self.steps_left = self.steps_left.saturating_sub(1);
        self.steps_left > 0
    }
}
