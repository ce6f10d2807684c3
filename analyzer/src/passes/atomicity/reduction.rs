//! `reduction` and `reduction-online`: a transaction is atomic if its steps can all be moved to one point.
//!
//! An acquire can move later, a release earlier, an access to a guarded variable either way, and one to a racy
//! variable neither. So after the first release or racy access there may be no other acquire or racy access
//! (Lipton, "Reduction: A Method of Proving Properties of Parallel Programs"). A critical section that touches
//! only quiet variables is left out, as are re-entrant holds and locks that one thread has to itself.

use std::rc::Rc;

use rustc_hash::FxHashMap;
use unravel_trace_format::Access;

use super::checks;
use super::contention::Sharing;
use super::point::{Point, Points};
use super::variable::{Name, Variable};
use super::violations::Violations;
use crate::passes::deadlocks::Wait;
use crate::replay::{Claim, Replay, Stack, Step, ThreadIndex};
use crate::{Action, Breach};

#[derive(Default)]
pub struct Reduction {
    open: FxHashMap<ThreadIndex, Transaction>,
    /// The first time that a transaction took a lock at the second stack, inside one taken at the first.
    nestings: FxHashMap<[Stack; 2], [Rc<Point>; 2]>,
    points: Points,
    violations: Violations,
}

#[derive(Default)]
struct Transaction {
    /// The latest step that cannot move later.
    commit: Option<Rc<Point>>,
    /// Those of the locks that it holds, outermost first, and how many have been followed by a step that counts.
    acquires: Vec<(Claim, Rc<Point>)>,
    counted: usize,
    /// Its last access, if that was a read and it has written nothing.
    only_read: Option<Rc<Point>>,
    has_written: bool,
}

impl Reduction {
    pub fn access(&mut self, replay: &mut Replay, variable: Variable, access: Access, sharing: Sharing) {
        if sharing == Sharing::Quiet || replay.running().transaction().is_none() {
            return;
        }
        let access = Rc::new(self.points.access(replay, variable, access));
        let transaction = self.open.entry(replay.running).or_default();
        transaction.has_written |= access.is_write();
        let earlier = transaction.only_read.replace(access.clone());
        if transaction.has_written {
            transaction.only_read = None;
        } else if earlier
            .is_some_and(|it| it.variable == variable && checks::is_double_check(replay, &it, &access))
        {
            transaction.commit = None;
        }
        transaction.count_acquires(&mut self.violations);
        if sharing == Sharing::Racy
            && let Some(commit) = transaction.commit.replace(access.clone())
        {
            self.violations.add(Breach::Irreducible, [&commit, &access], &[&commit, &access], false);
        }
    }

    pub fn step(&mut self, replay: &mut Replay, step: Step) {
        match step {
            Step::TransactionEnded(thread) => drop(self.open.remove(&thread)),
            _ if replay.running().transaction().is_none() => {}
            Step::Acquired { claim, .. } => self.acquire(replay, claim),
            Step::Released { thread, claim } if thread == replay.running => self.release(replay, claim),
            _ => {}
        }
    }

    /// The theorem holds only where there can be no deadlock.
    pub fn into_violations(mut self, deadlocked: &[Wait]) -> Violations {
        for wait in deadlocked {
            if let Some([holds, wants]) = self.nestings.get(&[wait.holds.stack, wait.wants.stack]) {
                self.violations.add(Breach::Deadlock, [holds, wants], &[holds, wants], false);
            }
        }
        self.violations
    }

    fn acquire(&mut self, replay: &mut Replay, claim: Claim) {
        let acquire = self.lock_point(replay, claim, Action::Acquire);
        let transaction = self.open.entry(replay.running).or_default();
        for (outer, earlier) in &transaction.acquires {
            self.nestings
                .entry([outer.stack, claim.stack])
                .or_insert_with(|| [earlier.clone(), acquire.clone()]);
        }
        transaction.acquires.push((claim, acquire));
    }

    fn release(&mut self, replay: &mut Replay, claim: Claim) {
        let release = self.lock_point(replay, claim, Action::Release);
        let transaction = self.open.entry(replay.running).or_default();
        let place =
            transaction.acquires.iter().rposition(|(it, _)| (it.lock, it.mode) == (claim.lock, claim.mode));
        if place.is_none_or(|place| place < transaction.counted) {
            transaction.count_acquires(&mut self.violations);
            transaction.commit = Some(release);
        }
        if let Some(place) = place {
            transaction.acquires.remove(place);
            transaction.counted = transaction.counted.min(transaction.acquires.len());
        }
    }

    fn lock_point(&mut self, replay: &mut Replay, claim: Claim, action: Action) -> Rc<Point> {
        let lock = Variable { object: claim.lock.object, name: Name::Lock(claim.class), slot: 0 };
        Rc::new(self.points.here(replay, lock, action))
    }
}

impl Transaction {
    fn count_acquires(&mut self, violations: &mut Violations) {
        if let Some((_, acquire)) = self.acquires.get(self.counted)
            && let Some(commit) = self.commit.take()
        {
            violations.add(Breach::Irreducible, [&commit, acquire], &[&commit, acquire], false);
        }
        self.counted = self.acquires.len();
    }
}
