//! Decides whether the accesses that make a cycle of transactions can run in the order that the cycle needs.

use std::rc::Rc;

use smallvec::SmallVec;

use super::point::Point;
use crate::limits::CYCLE_TRANSACTIONS;

/// A transaction's part in a cycle. Its `exit` conflicts with the next one's `entry`, and must come first.
#[derive(Clone, Copy)]
pub struct Member<'a> {
    pub entry: &'a Rc<Point>,
    pub exit: &'a Rc<Point>,
}

pub type Steps<'a> = SmallVec<[&'a Rc<Point>; 4]>;

/// Which of the other members' accesses interrupt the victim.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Extent {
    All,
    /// At least one that conflicts with the victim's.
    Some,
}

/// How many of each member's accesses have run.
type Progress = [u8; CYCLE_TRANSACTIONS];

struct Search<'a, 'c> {
    cycle: &'c [Member<'a>],
    victim: usize,
    extent: Extent,
    steps: Steps<'a>,
    dead_ends: SmallVec<[(Progress, bool); 16]>,
}

impl<'a> Member<'a> {
    /// Whether the cycle leaves it before it comes back to it. Every cycle has such a member.
    pub fn is_split(self) -> bool {
        self.exit.at < self.entry.at
    }

    fn accesses(self) -> Steps<'a> {
        match () {
            () if Rc::ptr_eq(self.entry, self.exit) => SmallVec::from_slice(&[self.entry]),
            () if self.is_split() => SmallVec::from_slice(&[self.exit, self.entry]),
            () => SmallVec::from_slice(&[self.entry, self.exit]),
        }
    }
}

/// An order of the accesses that has those of the others between the two of the split member `victim`.
pub fn interrupting<'a>(cycle: &[Member<'a>], victim: usize, extent: Extent) -> Option<Steps<'a>> {
    let Member { entry, exit } = cycle[victim];
    let others = cycle.iter().flat_map(|member| [member.entry, member.exit]);
    let mut fits = others.filter(|it| it.thread() != exit.thread()).map(|it| it.fits_between(exit, entry));
    if !(if extent == Extent::All { fits.all(|fits| fits) } else { fits.any(|fits| fits) }) {
        return None;
    }
    let mut search = Search { cycle, victim, extent, steps: Steps::new(), dead_ends: SmallVec::new() };
    search.finishes(Progress::default(), false).then_some(search.steps)
}

/// Whether this run had the accesses in the order of the cycle.
pub fn is_observed(cycle: &[Member]) -> bool {
    cycle.iter().zip(cycle.iter().cycle().skip(1)).all(|(member, next)| member.exit.ran_before(next.entry))
}

impl<'a> Search<'a, '_> {
    fn finishes(&mut self, progress: Progress, is_interrupted: bool) -> bool {
        if self.dead_ends.contains(&(progress, is_interrupted)) {
            return false;
        }
        let mut is_over = true;
        // The victim goes last where there is a choice, which gives the plainest interleaving.
        for offset in 1..=self.cycle.len() {
            let member = (self.victim + offset) % self.cycle.len();
            let Some(&access) = self.cycle[member].accesses().get(usize::from(progress[member])) else {
                continue;
            };
            is_over = false;
            let is_inside = member != self.victim && progress[self.victim] == 1;
            let is_in_place = is_inside || member == self.victim || self.extent == Extent::Some;
            if is_in_place && self.can_run(member, access, progress) {
                let Member { entry, exit } = self.cycle[self.victim];
                let conflicts = [entry, exit].iter().any(|end| end.variable == access.variable);
                let mut next = progress;
                next[member] += 1;
                self.steps.push(access);
                if self.finishes(next, is_interrupted || is_inside && conflicts) {
                    return true;
                }
                self.steps.pop();
            }
        }
        self.dead_ends.push((progress, is_interrupted));
        is_over && is_interrupted
    }

    fn can_run(&self, member: usize, access: &Rc<Point>, progress: Progress) -> bool {
        let previous = (member + self.cycle.len() - 1) % self.cycle.len();
        let is_entry = Rc::ptr_eq(access, self.cycle[member].entry);
        self.cycle.iter().enumerate().filter(|&(other, _)| other != member).all(|(other, theirs)| {
            let accesses = theirs.accesses();
            let (done, to_do) = accesses.split_at(usize::from(progress[other]));
            let must_wait = |it: &&Rc<Point>| {
                it.precedes(access) || is_entry && other == previous && Rc::ptr_eq(it, theirs.exit)
            };
            let is_locked_out =
                matches!((done, to_do), ([first], [second]) if !access.fits_between(first, second));
            !is_locked_out && !to_do.iter().any(must_wait)
        })
    }
}
