//! Critical sections, and their part in [`Order::Required`](super::Order::Required).
//!
//! That order leaves lock order out, yet the events it puts before any point must be able to run on their
//! own, in the order of the trace. They could not if they began a section, lacked its end, and acquired the
//! same lock later. So whoever depends on an event inside a section
//!
//! - also depends on the section's release, if that has happened, and
//! - otherwise *pins* the section: every later acquire of its lock depends on its release.

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;

use smallvec::SmallVec;
use unravel_trace_format::{ClassId, LockMode, ObjectId};

use super::clock::Tick;
use super::order::Past;
use super::stack::Stack;

/// Different locks taken inside a section, past which it is pinned rather than they listed.
const INNER_LOCKS: usize = 8;

/// The read and write sides of an explicit lock are one lock; the same object's monitor is another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LockId {
    pub object: ObjectId,
    pub is_monitor: bool,
}

impl LockId {
    pub fn new(object: ObjectId, mode: LockMode) -> LockId {
        LockId { object, is_monitor: mode == LockMode::Monitor }
    }
}

/// A thread's hold on a lock, or its wish for one.
#[derive(Clone, Copy, Debug)]
pub struct Claim {
    pub lock: LockId,
    pub mode: LockMode,
    pub class: ClassId,
    pub stack: Stack,
}

impl Claim {
    /// Whether two threads cannot both have theirs.
    pub fn excludes(&self, other: &Claim) -> bool {
        self.lock == other.lock && (self.mode != LockMode::Shared || other.mode != LockMode::Shared)
    }
}

/// From the first acquire of a lock to the matching release or a wait.
pub struct Section {
    pub claim: Claim,
    /// The holder's first tick inside.
    pub since: Tick,
    /// Its rank among all sections, by when they began.
    pub serial: u64,
    /// `None` if no other thread ever uses the lock.
    pins: Option<LatestPin>,
    is_pinned: Cell<bool>,
    /// What the release required.
    release: OnceCell<Past>,
    inner: RefCell<Vec<InnerLock>>,
}

/// The serial of a lock's latest pinned section, shared by all its sections.
pub type LatestPin = Rc<Cell<u64>>;

/// A lock that was taken inside a section.
struct InnerLock {
    claim: Claim,
    since: Tick,
    pins: LatestPin,
}

/// Outermost first. The sections outside a pinned one are pinned too.
pub type Sections = SmallVec<[Rc<Section>; 2]>;

impl Section {
    pub fn new(claim: Claim, since: Tick, serial: u64, pins: Option<LatestPin>) -> Section {
        let (is_pinned, release, inner) = Default::default();
        Section { claim, since, serial, pins, is_pinned, release, inner }
    }

    pub fn is_shared(&self) -> bool {
        self.pins.is_some()
    }

    pub fn is_pinned(&self) -> bool {
        self.is_pinned.get()
    }

    pub fn release(&self) -> Option<&Past> {
        self.release.get()
    }

    /// Whether the section, up to `tick`, could get its locks at a later point at which another thread is
    /// inside `others` and any pinned section may be unfinished.
    pub fn can_lock_later(&self, tick: Tick, others: &[Rc<Section>]) -> bool {
        let is_free = |claim: &Claim, pins: &LatestPin| {
            pins.get() < self.serial && !others.iter().any(|other| other.claim.excludes(claim))
        };
        self.pins.as_ref().is_none_or(|pins| is_free(&self.claim, pins))
            && self
                .inner
                .borrow()
                .iter()
                .all(|inner| inner.since > tick || is_free(&inner.claim, &inner.pins))
    }

    pub(super) fn close(&self, release: Past) {
        self.release.get_or_init(|| release);
    }

    pub(super) fn pin(&self) {
        self.is_pinned.set(true);
        if let Some(pins) = &self.pins {
            pins.set(pins.get().max(self.serial));
        }
    }

    /// Notes that `inner` begins inside this one. Returns false if there is no room to.
    pub(super) fn enclose(&self, inner: &Section) -> bool {
        let Some(pins) = &inner.pins else { return true };
        let (claim, mut known) = (inner.claim, self.inner.borrow_mut());
        if !known.iter().any(|it| (it.claim.lock, it.claim.mode) == (claim.lock, claim.mode)) {
            known.push(InnerLock { claim, since: inner.since, pins: pins.clone() });
        }
        known.len() <= INNER_LOCKS
    }
}

/// Pins open sections from the innermost outwards.
pub(super) fn pin_all(sections: &[Rc<Section>]) {
    sections.iter().rev().take_while(|section| !section.is_pinned()).for_each(|section| section.pin());
}
