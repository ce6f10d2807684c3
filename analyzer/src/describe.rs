//! Turns the replay's ids into the names and stacks of a finding.

use unravel_trace_format::{Access, Catalog, LockMode, SiteId, ThreadId};

use crate::limits::REPORTED_FRAMES;
use crate::replay::{Claim, Record, Replay, Stack, ThreadIndex};
use crate::{AccessKind, AccessReport, Frame, HeldLock, HoldMode, ThreadReport, ThreadStart, std_text};

pub fn access(replay: &Replay, record: &Record) -> AccessReport {
    AccessReport {
        kind: if record.access == Access::Read { AccessKind::Read } else { AccessKind::Write },
        thread: thread(replay, record.thread),
        stack: stack(replay, record.stack),
        locks: record.moment.held.iter().map(|section| lock(replay, &section.claim)).collect(),
    }
}

pub fn thread(replay: &Replay, index: ThreadIndex) -> ThreadReport {
    let (catalog, thread) = (replay.catalog, replay.thread(index));
    let started = thread.started.filter(|_| !std_text::is_imported(catalog)).map(|(parent, at)| {
        ThreadStart { by: thread_name(catalog, replay.thread(parent).id), stack: stack(replay, at) }
    });
    let is_virtual = catalog.thread(thread.id).is_some_and(|thread| thread.is_virtual);
    ThreadReport { id: thread.id.0, name: thread_name(catalog, thread.id), is_virtual, started }
}

pub fn lock(replay: &Replay, claim: &Claim) -> HeldLock {
    let class = replay.catalog.class(claim.class).name.clone();
    let name = match replay.catalog.class_of_object(claim.lock.object) {
        Some(locked) => format!("{}.class", locked.name),
        None if std_text::is_imported(replay.catalog) => class.clone(),
        None => format!("{class}#{}", claim.lock.object.0),
    };
    let mode = match claim.mode {
        LockMode::Monitor => HoldMode::Monitor,
        LockMode::Exclusive => HoldMode::Exclusive,
        LockMode::Shared => HoldMode::Shared,
    };
    HeldLock { name, class, mode, stack: stack(replay, claim.stack) }
}

pub fn stack(replay: &Replay, stack: Stack) -> Vec<Frame> {
    replay.paths.sites(stack).take(REPORTED_FRAMES).map(|site| frame(replay.catalog, site)).collect()
}

pub fn frame(catalog: &Catalog, site: SiteId) -> Frame {
    let location = catalog.location(site);
    Frame {
        class: location.class.name.clone(),
        method: location.method.name.clone(),
        file: location.class.source_file.clone(),
        line: Some(location.site.line).filter(|&line| line != 0),
    }
}

/// Virtual threads have no name unless they are given one.
pub fn thread_name(catalog: &Catalog, id: ThreadId) -> String {
    let name = catalog.thread(id).map(|thread| thread.name.clone()).filter(|name| !name.is_empty());
    name.unwrap_or_else(|| format!("#{}", id.0))
}
