//! The state of one thread during the replay.

use std::rc::Rc;

use unravel_trace_format::{ClassId, LockMode, ThreadId};

use super::clock::{Clock, Epoch, ThreadIndex, Tick};
use super::order::{Order, Past, View};
use super::section::{Claim, LockId, Section, Sections, pin_all};
use super::stack::{Frames, Stack};
use super::transaction::Scopes;

pub struct Thread {
    pub id: ThreadId,
    /// By whom and where.
    pub started: Option<(ThreadIndex, Stack)>,
    /// The lock it is waiting for, if its latest event says so.
    pub blocked: Option<Claim>,
    /// Something it read at this tick or earlier has since been changed by another thread.
    pub outdated_until: Tick,
    now: Epoch,
    views: [View; Order::ALL.len()],
    held: Vec<Rc<Section>>,
    /// How many times over each of those is held.
    depths: Vec<u32>,
    moment: Option<Rc<Moment>>,
    pub(super) frames: Frames,
    pub(super) scopes: Scopes,
    pub(super) pops: u64,
    pub(super) lock_events: usize,
    pub(super) waiting: Option<Box<Waiting>>,
    /// Whether it is in the replay's list of threads that have run lately.
    pub(super) is_recent: bool,
}

/// A stretch of one thread in which its tick and locks stay the same.
pub struct Moment {
    pub epoch: Epoch,
    pub held: Sections,
    required: Past,
}

/// What a thread gave up to wait.
pub(super) struct Waiting {
    pub lock: LockId,
    pub hold: Option<(ClassId, u32)>,
    /// How many notifications the lock had had.
    pub notifications: u64,
}

impl Thread {
    pub(super) fn new(id: ThreadId, index: ThreadIndex) -> Thread {
        Thread {
            id,
            started: None,
            blocked: None,
            outdated_until: 0,
            now: Epoch { thread: index, tick: 1 },
            views: Default::default(),
            held: Vec::new(),
            depths: Vec::new(),
            moment: None,
            frames: Frames::default(),
            scopes: Scopes::default(),
            pops: 0,
            lock_events: 0,
            waiting: None,
            is_recent: false,
        }
    }

    pub fn now(&self) -> Epoch {
        self.now
    }

    /// Whether `earlier` is ordered before where this thread is.
    #[inline]
    pub fn follows(&self, order: Order, earlier: Epoch) -> bool {
        earlier.thread == self.now.thread || self.clock(order).includes(earlier)
    }

    pub fn clock(&self, order: Order) -> &Clock {
        self.views[order as usize].clock()
    }

    /// Outermost first.
    pub fn held(&self) -> &[Rc<Section>] {
        &self.held
    }

    #[inline]
    pub fn moment(&mut self) -> &Rc<Moment> {
        self.moment.get_or_insert_with(|| {
            let required = self.views[Order::Required as usize].past(self.now);
            Rc::new(Moment { epoch: self.now, held: self.held.iter().cloned().collect(), required })
        })
    }

    /// The thread cannot get past here unless `source` has happened, as when it reads what was written then.
    #[inline]
    pub fn require(&mut self, source: &Moment) {
        if !self.follows(Order::Required, source.epoch) {
            let open = source.held.iter().filter(|section| section.release().is_none());
            open.for_each(|section| section.pin());
            source.with_releases().for_each(|past| self.learn(Order::Required, past));
        }
    }

    pub(super) fn past(&self, order: Order) -> Past {
        self.views[order as usize].past(self.now)
    }

    #[inline]
    pub(super) fn learn(&mut self, order: Order, past: &Past) {
        if self.views[order as usize].learn(self.now, past) {
            self.tick();
        }
    }

    pub(super) fn tick(&mut self) {
        self.now.tick = self.now.tick.saturating_add(1);
        self.moment = None;
    }

    pub(super) fn pin_sections(&self) {
        pin_all(&self.held);
    }

    pub(super) fn position_of(&self, lock: LockId, mode: LockMode) -> Option<usize> {
        self.held.iter().rposition(|section| (section.claim.lock, section.claim.mode) == (lock, mode))
    }

    pub(super) fn depth(&mut self, position: usize) -> &mut u32 {
        &mut self.depths[position]
    }

    pub(super) fn enter(&mut self, section: Rc<Section>, depth: u32) {
        self.held.push(section);
        self.depths.push(depth);
    }

    pub(super) fn leave(&mut self, position: usize) -> Rc<Section> {
        self.depths.remove(position);
        self.held.remove(position)
    }

    /// Frees what only a thread that still runs needs, and its clocks too unless it will be joined.
    pub(super) fn retire(&mut self, will_be_joined: bool) {
        (self.frames, self.scopes, self.moment) = Default::default();
        self.held.shrink_to_fit();
        self.depths.shrink_to_fit();
        if !will_be_joined && self.held.is_empty() {
            self.views = Default::default();
        }
    }
}

impl Moment {
    /// Whether requiring this moment means requiring `epoch`.
    pub fn requires(&self, epoch: Epoch) -> bool {
        self.with_releases().any(|past| past.includes(epoch))
    }

    fn with_releases(&self) -> impl Iterator<Item = &Past> {
        let shared = self.held.iter().filter(|section| section.is_shared());
        shared.filter_map(|section| section.release()).chain([&self.required])
    }
}
