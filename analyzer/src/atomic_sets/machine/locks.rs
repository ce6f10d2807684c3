//! The code under a lock is a scope of its own, as if it had been moved into a method.

use unravel_trace_format::access_flags::SYNCHRONIZED;
use unravel_trace_format::{LockMode, ObjectId, Operation};

use super::Machine;
use crate::atomic_sets::scopes::Scope;
use crate::atomic_sets::shape::{Note, OTHER};
use crate::limits::{Cut, HELD_LOCKS};

impl Machine<'_> {
    pub(super) fn acquire(&mut self, lock: ObjectId, mode: LockMode) {
        self.wake();
        let thread = &mut self.threads[self.running];
        if thread.held.len() == HELD_LOCKS {
            self.cuts.insert(Cut::HeldLocks);
            return;
        }
        thread.held.push(lock);
        let operation = thread.frames.last().and_then(|&site| self.catalog.operation(site));
        let is_jdk_monitor = mode == LockMode::Monitor && !matches!(operation, Some((Operation::Lock, _)));
        let Some(scope) = thread.scopes.last_mut().filter(|_| !is_jdk_monitor) else { return };
        let is_synchronized = self.names.units[scope.method].access_flags & SYNCHRONIZED != 0;
        if is_synchronized && scope.lock.is_none() && scope.depth == thread.frames.len() {
            // The method begins once it has its monitor.
            (scope.lock, scope.since) = (Some(lock), self.now);
        } else {
            thread.note(Note::Locked(lock));
            self.enter_block(lock);
        }
    }

    pub(super) fn enter_block(&mut self, lock: ObjectId) {
        let thread = &mut self.threads[self.running];
        let Some(outer) = thread.scopes.last() else { return };
        let site = thread.frames[outer.depth - 1];
        let line = self.catalog.location(site).site.line;
        let unit = *self.blocks.entry(site).or_insert_with(|| self.names.block_in(outer.method, line));
        let mut roots = outer.roots.clone();
        let monitor = self.classes.by_mirror.get(&lock).copied().unwrap_or(lock);
        // Only the innermost lock is kept, or a chain of them would make every block's roots longer.
        if outer.unit != outer.method {
            roots.retain(|root| root.0 != OTHER || Some(root.1) != outer.lock);
        }
        if roots.iter().all(|root| root.1 != monitor) {
            roots.push((OTHER, monitor));
        }
        let (since, first_note) = (self.now, thread.notes.len());
        thread.scopes.push(Scope {
            unit,
            since,
            roots,
            lock: Some(lock),
            first_note,
            tidy_notes: 0,
            ..*outer
        });
    }

    pub(super) fn release(&mut self, lock: ObjectId) {
        self.wake();
        let thread = &mut self.threads[self.running];
        let Some(held) = thread.held.iter().rposition(|&held| held == lock) else { return };
        thread.held.remove(held);
        // A hold that the JDK took has no scope.
        let holds = thread.held.iter().filter(|&&held| held == lock).count();
        let scopes = thread.scopes.iter().enumerate().rev().filter(|(_, scope)| scope.lock == Some(lock));
        let Some((place, scope)) = scopes.clone().next().filter(|_| holds == 0 || scopes.count() > holds)
        else {
            return;
        };
        if scope.unit != scope.method {
            self.observe_from(place);
            let thread = &mut self.threads[self.running];
            thread.scopes.remove(place);
            thread.restart(place, self.now);
        }
    }

    /// Other threads are meant to run meanwhile, so the scopes under the lock end here and begin again after.
    pub(super) fn wait(&mut self, lock: ObjectId) {
        self.wake();
        if let Some(place) =
            self.threads[self.running].scopes.iter().position(|scope| scope.lock == Some(lock))
        {
            self.observe_from(place);
            self.threads[self.running].restart(place, self.now);
            self.threads[self.running].waiting_from = Some(place);
        }
    }

    #[inline]
    pub(super) fn wake(&mut self) {
        if let Some(place) = self.threads[self.running].waiting_from.take() {
            self.threads[self.running].restart(place, self.now);
        }
    }
}
