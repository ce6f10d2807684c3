//! Follows which code that is expected to be atomic each thread is in.
//!
//! A transaction is the outermost such code, or the part of it between two events at which the thread waits
//! for another or hands something over. It goes by the number of the event that began it.

use std::rc::Rc;

use unravel_trace_format::{ChannelKind, Event, LockMode, Operation, SiteId};

use super::{Claim, LockId, Replay, Step, Thread, ThreadIndex};
use crate::limits::NESTED_SCOPES;

/// One call of a method that is expected to be atomic, or one run of a synchronized block outside those.
pub struct Scope {
    /// Some site of the method.
    pub site: SiteId,
    /// How many frames are below the method's.
    pub depth: usize,
    /// The number of the event that began it.
    pub since: u64,
    pub outer: Option<Rc<Scope>>,
}

/// Those that a thread is in.
#[derive(Default)]
pub struct Scopes {
    /// Outermost first.
    open: Vec<Open>,
    /// The first few of those. Most come and go with nobody asking for them.
    shared: Vec<Rc<Scope>>,
    last_end: u64,
    is_watched: bool,
}

struct Open {
    site: SiteId,
    depth: usize,
    since: u64,
    /// That of a synchronized block.
    lock: Option<LockId>,
}

/// Spinning on a flag is waiting. Initialising a class is structural too, but any line may be the first to use a class.
#[inline(always)]
pub fn ends_transaction(event: Event) -> bool {
    match event {
        Event::Send(channel) | Event::Receive(channel) => {
            matches!(channel.kind, ChannelKind::HandOff | ChannelKind::Spin)
        }
        Event::Wait { .. } | Event::Wake { .. } | Event::Start { .. } | Event::Join { .. } | Event::End => {
            true
        }
        _ => false,
    }
}

impl Scopes {
    #[inline]
    pub fn enter(&mut self, site: SiteId, depth: usize, since: u64, lock: Option<LockId>) {
        if self.open.len() < NESTED_SCOPES {
            self.open.push(Open { site, depth, since, lock });
        }
    }

    /// Returns whether that ends a transaction which is being watched.
    #[inline(always)]
    pub fn leave_frames(&mut self, depth: usize) -> bool {
        while self.open.last().is_some_and(|scope| scope.depth >= depth) {
            self.open.pop();
            self.shared.truncate(self.open.len());
        }
        self.is_watched && self.open.is_empty()
    }

    /// Returns whether that ends a transaction.
    pub fn leave_block(&mut self, lock: LockId) -> bool {
        let is_outermost = self.open.first().is_some_and(|scope| scope.lock == Some(lock));
        if is_outermost {
            self.open.remove(0);
            self.shared.clear();
        }
        is_outermost
    }
}

impl Thread {
    pub fn transaction(&self) -> Option<u64> {
        self.scopes.open.first().map(|outermost| outermost.since.max(self.scopes.last_end))
    }

    /// The innermost that it is in.
    pub fn scope(&mut self) -> Option<Rc<Scope>> {
        let Scopes { open, shared, is_watched, .. } = &mut self.scopes;
        for &Open { site, depth, since, .. } in &open[shared.len()..] {
            shared.push(Rc::new(Scope { site, depth, since, outer: shared.last().cloned() }));
        }
        *is_watched = !open.is_empty();
        shared.last().cloned()
    }
}

impl Scope {
    /// Itself and those around it, innermost first.
    pub fn outwards(self: &Rc<Scope>) -> impl Iterator<Item = &Rc<Scope>> {
        std::iter::successors(Some(self), |scope| scope.outer.as_ref())
    }
}

impl Replay<'_> {
    pub(super) fn end_transaction(&mut self, thread: ThreadIndex) {
        let scopes = &mut self.threads[thread as usize].scopes;
        scopes.last_end = self.events;
        if std::mem::take(&mut scopes.is_watched) {
            self.steps.push(Step::TransactionEnded(thread));
        }
    }

    /// A monitor that the JDK takes is no block of the program's.
    pub(super) fn enter_block(&mut self, claim: Claim) {
        let (Some(expected), Some(site)) = (self.expected, claim.stack.top()) else { return };
        let thread = &mut self.threads[self.running as usize];
        if claim.mode == LockMode::Monitor
            && thread.scopes.open.is_empty()
            && expected.has_atomic_blocks(site)
            && matches!(self.catalog.operation(site), Some((Operation::Lock, _)))
        {
            thread.scopes.enter(site, thread.frames.depth() - 1, self.events, Some(claim.lock));
        }
    }
}
