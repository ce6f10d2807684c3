//! Replays acquires, releases and waits. A trace may lack a release or repeat one.

use std::rc::Rc;

use rustc_hash::FxHashSet;
use unravel_trace_format::{ClassId, LockMode, ObjectId};

use super::channels::notifications_of;
use super::order::{Order, Past};
use super::section::{Claim, LatestPin, LockId, Section};
use super::thread::Waiting;
use super::{Replay, Step, ThreadIndex};
use crate::limits::{Cut, HELD_LOCKS};

/// Open sections that a lock keeps track of, past which it pins them.
const ENCLOSING_SECTIONS: usize = 8;

/// A lock that more than one thread uses.
#[derive(Default)]
pub struct Lock {
    owner: Option<ThreadIndex>,
    readers: FxHashSet<ThreadIndex>,
    /// In [`Order::Observed`].
    exclusive_releases: Past,
    shared_releases: Past,
    /// In [`Order::Required`].
    pinned_releases: Past,
    all_releases: Past,
    /// The sections that those in `all_releases` were inside, whose own releases it does not hold yet.
    enclosing: Vec<Rc<Section>>,
    pins: LatestPin,
}

impl Replay<'_> {
    pub(super) fn claim(&mut self, object: ObjectId, class: ClassId, mode: LockMode) -> Claim {
        Claim { lock: LockId::new(object, mode), mode, class, stack: self.stack() }
    }

    pub(super) fn acquire(&mut self, object: ObjectId, class: ClassId, mode: LockMode, tried: bool) {
        let thread = self.running_mut();
        if let Some(position) = thread.position_of(LockId::new(object, mode), mode) {
            let depth = thread.depth(position);
            *depth = depth.saturating_add(1);
        } else {
            let claim = self.claim(object, class, mode);
            self.displace_holders(claim);
            self.enter_block(claim);
            self.begin_section(claim, 1, tried);
        }
    }

    pub(super) fn release(&mut self, object: ObjectId, mode: LockMode) {
        let (id, running) = (LockId::new(object, mode), self.running);
        let Some(position) = self.running().position_of(id, mode) else {
            return self.release_for_another(id, mode);
        };
        match self.running_mut().depth(position) {
            1 => self.end_section(running, position),
            depth => *depth -= 1,
        }
    }

    pub(super) fn wait(&mut self, object: ObjectId, mode: LockMode) {
        let (lock, notifications) = (LockId::new(object, mode), self.sends(notifications_of(object)));
        self.running_mut().waiting = Some(Box::new(Waiting { lock, hold: None, notifications }));
        let hold = self.running().position_of(lock, mode).map(|position| {
            let thread = self.running_mut();
            let hold = (thread.held()[position].claim.class, *thread.depth(position));
            thread.pin_sections();
            self.end_section(self.running, position);
            hold
        });
        self.running_mut().waiting.iter_mut().for_each(|waiting| waiting.hold = hold);
    }

    pub(super) fn wake(&mut self, object: ObjectId, mode: LockMode) {
        let id = LockId::new(object, mode);
        let waiting = self.running_mut().waiting.take().filter(|waiting| waiting.lock == id);
        if waiting.as_ref().is_some_and(|it| it.notifications != self.sends(notifications_of(object))) {
            self.receive(notifications_of(object));
        }
        match waiting.and_then(|waiting| waiting.hold) {
            Some((class, depth)) if self.running().position_of(id, mode).is_none() => {
                let claim = self.claim(object, class, mode);
                self.begin_section(claim, depth, false);
            }
            // The hold was taken where the trace does not show it, so no release will end it.
            _ => {
                if let Some(lock) = self.locks.get(&id) {
                    self.threads[self.running as usize].learn(Order::Observed, &lock.exclusive_releases);
                }
            }
        }
        self.running().pin_sections();
        self.require_earlier_sections(id);
    }

    /// An `Opaque` may come as late as the next lock event, after accesses that the unseen code made possible.
    pub(super) fn anticipate_opaque(&mut self) {
        let thread = &mut self.threads[self.running as usize];
        thread.lock_events += 1;
        if !thread.held().is_empty() && self.census.is_opaque_after(thread.id, thread.lock_events) {
            self.opaque();
        }
    }

    /// Unseen code may have communicated with any other section on the locks held.
    pub(super) fn opaque(&mut self) {
        self.running().pin_sections();
        for position in 0..self.running().held().len() {
            self.require_earlier_sections(self.running().held()[position].claim.lock);
        }
    }

    fn require_earlier_sections(&mut self, id: LockId) {
        if let Some(lock) = self.locks.get_mut(&id) {
            lock.settle_enclosing(0);
            self.threads[self.running as usize].learn(Order::Required, &lock.all_releases);
        }
    }

    /// Whoever seems to hold a lock that was just acquired has released it unseen.
    fn displace_holders(&mut self, claim: Claim) {
        let Some(lock) = self.locks.get(&claim.lock) else { return };
        let readers = (claim.mode != LockMode::Shared && !lock.readers.is_empty()).then_some(&lock.readers);
        if lock.owner.is_none() && readers.is_none() {
            return;
        }
        let holders = lock.owner.iter().chain(readers.into_iter().flatten());
        let others: Vec<ThreadIndex> = holders.copied().filter(|&holder| holder != self.running).collect();
        for holder in others {
            let excluded = |section: &Rc<Section>| section.claim.excludes(&claim);
            while let Some(position) = self.thread(holder).held().iter().position(excluded) {
                self.thread(holder).pin_sections();
                self.end_section(holder, position);
            }
        }
    }

    /// An explicit lock need not be released by the thread that took it.
    fn release_for_another(&mut self, id: LockId, mode: LockMode) {
        let Some(lock) = self.locks.get_mut(&id).filter(|_| !id.is_monitor) else { return };
        let holder = if mode == LockMode::Shared { lock.readers.iter().next().copied() } else { lock.owner };
        let Some(holder) = holder else { return };
        let releaser = &mut self.threads[self.running as usize];
        releaser.pin_sections();
        lock.releases(mode).add(releaser.past(Order::Observed));
        lock.pinned_releases.add(releaser.past(Order::Required));
        releaser.tick();

        let thread = &mut self.threads[holder as usize];
        let Some(position) = thread.position_of(id, mode) else { return };
        thread.pin_sections();
        match thread.depth(position) {
            1 => self.end_section(holder, position),
            depth => *depth -= 1,
        }
    }

    fn begin_section(&mut self, claim: Claim, depth: u32, tried: bool) {
        if self.running().held().len() == HELD_LOCKS {
            self.cuts.insert(Cut::HeldLocks);
            self.end_section(self.running, 0);
        }
        let thread = &mut self.threads[self.running as usize];
        let mut pins = None;
        if self.census.is_shared(claim.lock.object, &mut self.pages) {
            let lock = self.locks.entry(claim.lock).or_default();
            if claim.mode == LockMode::Shared {
                lock.readers.insert(self.running);
            } else {
                lock.owner.get_or_insert(self.running);
                thread.learn(Order::Observed, &lock.shared_releases);
            }
            thread.learn(Order::Observed, &lock.exclusive_releases);
            thread.learn(Order::Required, &lock.pinned_releases);
            pins = Some(lock.pins.clone());
        }
        thread.tick();
        self.sections += 1;
        let section = Rc::new(Section::new(claim, thread.now().tick, self.sections, pins));
        if !thread.held().iter().rev().take_while(|outer| !outer.is_pinned()).all(|it| it.enclose(&section)) {
            thread.pin_sections();
        }
        if section.is_shared() {
            self.steps.push(Step::Acquired { claim, tried });
        }
        thread.enter(section, depth);
    }

    fn end_section(&mut self, holder: ThreadIndex, position: usize) {
        let thread = &mut self.threads[holder as usize];
        // The rules for sections assume that they nest.
        if position + 1 != thread.held().len() {
            thread.pin_sections();
        }
        let section = thread.leave(position);
        let (claim, required) = (section.claim, thread.past(Order::Required));
        if let Some(lock) = self.locks.get_mut(&claim.lock).filter(|_| section.is_shared()) {
            if claim.mode == LockMode::Shared {
                lock.readers.remove(&holder);
            } else {
                lock.owner.take_if(|owner| *owner == holder);
            }
            if self.orders.contains(&Order::Observed) {
                lock.releases(claim.mode).add(thread.past(Order::Observed));
            }
            if self.orders.contains(&Order::Required) {
                lock.add_release(&section, &required, thread.held());
            }
            self.steps.push(Step::Released { thread: holder, claim });
        }
        section.close(required);
        thread.tick();
        // A wait gives the lock up for a while, but does not leave the block.
        if thread.waiting.is_none() && thread.scopes.leave_block(claim.lock) {
            self.end_transaction(holder);
        }
    }
}

impl Lock {
    /// An `Opaque` concerns such a lock without mentioning it.
    pub fn is_held(&self) -> bool {
        self.owner.is_some() || !self.readers.is_empty()
    }

    fn releases(&mut self, mode: LockMode) -> &mut Past {
        if mode == LockMode::Shared { &mut self.shared_releases } else { &mut self.exclusive_releases }
    }

    fn add_release(&mut self, section: &Section, required: &Past, outer: &[Rc<Section>]) {
        if section.is_pinned() {
            self.pinned_releases.add(required.clone());
        }
        self.all_releases.add(required.clone());
        for outer in outer.iter().filter(|outer| !outer.is_pinned()) {
            if !self.enclosing.iter().any(|known| Rc::ptr_eq(known, outer)) {
                self.enclosing.push(outer.clone());
            }
        }
        self.settle_enclosing(ENCLOSING_SECTIONS);
    }

    /// Leaves at most `kept` enclosing sections to be dealt with later.
    fn settle_enclosing(&mut self, kept: usize) {
        self.enclosing.retain(|section| {
            let release = section.release().filter(|_| section.is_shared());
            release.into_iter().for_each(|release| self.all_releases.add(release.clone()));
            section.release().is_none()
        });
        if self.enclosing.len() > kept {
            self.enclosing.drain(..).for_each(|section| section.pin());
        }
    }
}
