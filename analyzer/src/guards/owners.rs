//! The rules that give a field its owner. The first that fits wins.

use std::collections::{BTreeMap, BTreeSet};

use unravel_trace_format::access_flags::{FINAL, STATIC, VOLATILE};

use super::names::rank;
use super::{FieldOwner, Miss, NearMiss};
use crate::Frame;

/// What the runs did with one field, in all its objects.
#[derive(Default)]
pub struct Usage {
    pub flags: u16,
    pub source_file: Option<String>,
    /// Two threads used it in one object.
    pub is_shared: bool,
    /// They did so in an object that none of them wrote.
    pub is_read_shared: bool,
    /// It was used with no lock, outside a constructor, in an object where only one thread used it.
    pub is_used_bare: bool,
    pub has_contended_write: bool,
    /// In some object a contended write and another access had no lock in common.
    pub has_unprotected: bool,
    /// In some object it was written once shared, and had contended accesses too.
    pub has_written_contended: bool,
    /// The accesses after initialisation that another thread's could meet, and the rest.
    pub contended: Accesses,
    pub ordered: Accesses,
}

pub type Accesses = BTreeMap<Place, Miss>;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub frame: Option<Frame>,
    pub is_write: bool,
    /// Every name of every lock that protected it.
    pub locks: BTreeSet<String>,
}

pub const OWNER_PARAMETER: &str = "thisOwner";

impl Usage {
    pub fn count(&mut self, is_contended: bool, place: Place, miss: Miss) {
        let (accesses, count) =
            (if is_contended { &mut self.contended } else { &mut self.ordered }, miss.count);
        accesses.entry(place).and_modify(|known| known.count += count).or_insert(miss);
    }

    pub fn absorb(&mut self, other: Usage) {
        (self.flags, self.source_file) = (other.flags, other.source_file);
        self.is_shared |= other.is_shared;
        self.is_read_shared |= other.is_read_shared;
        self.is_used_bare |= other.is_used_bare;
        self.has_contended_write |= other.has_contended_write;
        self.has_unprotected |= other.has_unprotected;
        self.has_written_contended |= other.has_written_contended;
        other.contended.into_iter().for_each(|(place, miss)| self.count(true, place, miss));
        other.ordered.into_iter().for_each(|(place, miss)| self.count(false, place, miss));
    }

    pub fn owner(&self, field: &str) -> FieldOwner {
        let all = || self.contended.keys().chain(self.ordered.keys());
        // If no write could meet another access, the lock is what tells a discipline from a hand-over.
        let judged = || all().take(if self.has_contended_write { self.contended.len() } else { usize::MAX });
        let (always, at_writes) = (common(judged()), common(judged().filter(|place| place.is_write)));
        let (mut writes_only, mut writes_under, mut near_miss) = (false, None, None);
        let owner = match always.filter(|_| !self.has_unprotected) {
            _ if self.flags & FINAL != 0 => "readonly",
            _ if self.flags & VOLATILE != 0 => {
                writes_under = at_writes.map(str::to_owned);
                "volatile"
            }
            _ if !self.is_shared => "thisThread",
            _ if !all().any(|place| place.is_write) => "readonly",
            Some(_) if self.is_used_bare && self.flags & STATIC == 0 => OWNER_PARAMETER,
            Some(lock) => lock,
            None if self.contended.is_empty() && !self.is_read_shared => "unique",
            None if self.has_contended_write && !self.has_unprotected => OWNER_PARAMETER,
            // Some instances were only read, and the others had one thread at a time.
            None if !self.has_written_contended => OWNER_PARAMETER,
            None => {
                near_miss = self.near_miss().filter(|_| self.has_contended_write);
                writes_only = self.has_contended_write && at_writes.is_some() && always.is_none();
                at_writes.filter(|_| writes_only).unwrap_or("none")
            }
        };
        FieldOwner {
            field: field.to_owned(),
            owner: owner.to_owned(),
            writes_only,
            writes_under,
            handed_over: matches!(owner, "unique" | "none") && !self.has_contended_write,
            near_miss,
            source_file: self.source_file.clone(),
        }
    }

    fn near_miss(&self) -> Option<NearMiss> {
        let (mut held, accesses) =
            (BTreeMap::<&str, u64>::new(), self.contended.values().map(|it| it.count).sum());
        for (place, miss) in &self.contended {
            place.locks.iter().for_each(|lock| *held.entry(lock).or_default() += miss.count);
        }
        let (lock, held) =
            held.into_iter().min_by_key(|&(lock, held)| (std::cmp::Reverse(held), rank(lock)))?;
        let misses = self.contended.iter().filter(|(place, _)| !place.locks.contains(lock));
        let mut misses: Vec<Miss> = misses.map(|(_, miss)| miss.clone()).collect();
        misses.sort_by_key(|miss| std::cmp::Reverse(miss.count));
        (held >= accesses - held && held < accesses).then(|| NearMiss {
            lock: lock.to_owned(),
            held,
            accesses,
            misses,
        })
    }
}

/// The best name of a lock that was held at each of the places, if there are any.
fn common<'a>(mut places: impl Iterator<Item = &'a Place> + Clone) -> Option<&'a str> {
    let candidates =
        places.next()?.locks.iter().filter(|lock| places.clone().all(|it| it.locks.contains(*lock)));
    candidates.map(String::as_str).min_by_key(|lock| rank(lock))
}
