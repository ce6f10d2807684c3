//! The recent distinct transactions, each as its initial reads and final writes, and who conflicts with whom.

use std::collections::VecDeque;
use std::hash::{Hash, Hasher};
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHasher};
use smallvec::SmallVec;

use super::point::Point;
use super::variable::Variable;
use crate::limits::{SUMMARISED_ACCESSES, TRANSACTIONS_PER_VARIABLE};
use crate::replay::{Epoch, sweep_map};

pub struct Summary {
    /// In program order, and not empty.
    pub accesses: Vec<Rc<Point>>,
    /// Whether some access can be followed by a conflicting one of another thread before the last is reached.
    pub can_be_split: bool,
    /// The same for two transactions of one thread that make the same accesses under the same locks.
    shape: u64,
}

/// Summaries are numbered as they are added.
pub type Number = usize;

type Users = SmallVec<[User; 1]>;

/// An access in a summary. Its epoch rules most out without a look at the summary.
struct User {
    number: Number,
    place: usize,
    epoch: Epoch,
}

#[derive(Default)]
pub struct Summaries {
    kept: VecDeque<Summary>,
    first: Number,
    accesses: usize,
    pub splittable: usize,
    pub has_forgotten: bool,
    by_shape: FxHashMap<u64, Number>,
    /// The readers and the writers of each variable.
    users: FxHashMap<Variable, [Users; 2]>,
}

impl Summary {
    /// Each access comes with whether its variable is racy.
    pub fn new(mut accesses: Vec<(Rc<Point>, bool)>) -> Option<Summary> {
        accesses.sort_unstable_by_key(|(access, _)| (access.at, access.variable.slot));
        let ((last, _), earlier) = accesses.split_last()?;
        let can_be_split =
            earlier.iter().any(|(access, is_racy)| *is_racy || access.released_before(last).next().is_some());
        let mut shape = FxHasher::default();
        last.thread().hash(&mut shape);
        for (place, (access, _)) in accesses.iter().enumerate() {
            let kept = place.checked_sub(1).map(|before| access.held_since(&accesses[before].0).count());
            (access.variable, access.stack, kept).hash(&mut shape);
            access
                .held()
                .iter()
                .for_each(|section| (section.claim.lock, section.claim.mode).hash(&mut shape));
        }
        let accesses = accesses.into_iter().map(|(access, _)| access).collect();
        Some(Summary { accesses, can_be_split, shape: shape.finish() })
    }
}

impl Summaries {
    pub fn get(&self, number: Number) -> Option<&Summary> {
        self.kept.get(number.checked_sub(self.first)?)
    }

    pub fn earlier_like(&self, summary: &Summary) -> Option<&Summary> {
        self.get(*self.by_shape.get(&summary.shape)?)
    }

    /// The accesses of other threads that conflict with this one and could come on either side of it.
    pub fn conflicts<'a>(&'a self, access: &'a Point) -> impl Iterator<Item = (Number, &'a Rc<Point>)> {
        let lists = self.users.get(&access.variable).map(|lists| &lists[usize::from(!access.is_write())..]);
        let users = lists.into_iter().flatten().flatten().filter(|user| !access.follows(user.epoch));
        let others =
            users.filter_map(|user| Some((user.number, self.get(user.number)?.accesses.get(user.place)?)));
        others.filter(|(_, other)| !other.precedes(access) && !access.precedes(other))
    }

    /// It takes the place of an earlier one of its shape.
    pub fn add(&mut self, summary: Summary) {
        let earlier = self.by_shape.get(&summary.shape).copied();
        let number = earlier.unwrap_or(self.first + self.kept.len());
        for (place, access) in summary.accesses.iter().enumerate() {
            let users = &mut self.users.entry(access.variable).or_default()[usize::from(access.is_write())];
            users.retain(|user| user.number != number);
            if users.len() == TRANSACTIONS_PER_VARIABLE {
                users.remove(0);
                self.has_forgotten = true;
            }
            users.push(User { number, place, epoch: access.epoch() });
        }
        (self.accesses, self.splittable) =
            (self.accesses + summary.accesses.len(), self.splittable + usize::from(summary.can_be_split));
        if earlier.is_some() {
            let replaced = std::mem::replace(&mut self.kept[number - self.first], summary);
            return self.discount(&replaced);
        }
        self.by_shape.insert(summary.shape, number);
        self.kept.push_back(summary);
        while self.accesses > SUMMARISED_ACCESSES
            && let Some(oldest) = self.kept.pop_front()
        {
            self.first += 1;
            self.by_shape.remove(&oldest.shape);
            self.has_forgotten = true;
            self.discount(&oldest);
        }
    }

    pub fn sweep(&mut self) -> usize {
        sweep_map(&mut self.users, |_, lists| lists.iter().flatten().any(|user| user.number >= self.first))
    }

    fn discount(&mut self, summary: &Summary) {
        self.accesses -= summary.accesses.len();
        self.splittable -= usize::from(summary.can_be_split);
    }
}
