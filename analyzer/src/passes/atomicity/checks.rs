//! Recognises reads that decide a branch, and the second check of double-checked locking.

use unravel_trace_format::{Coverage, Idiom, LockMode, Operation, SiteId};

use super::point::Point;
use crate::replay::{Replay, Stack};

/// How many frames above the read is the one that tests it: 0, or 1 if a getter returns it.
pub fn testing_frame(replay: &Replay, read: &Point) -> Option<usize> {
    let is_tested =
        |site| matches!(replay.catalog.location(site).site.idiom, Some(Idiom::Tested | Idiom::SpinRead));
    replay.paths.sites(read.stack).take(2).position(is_tested)
}

/// Whether the read is part of a call whose answer the caller tests, such as `contains`.
pub fn is_query(replay: &Replay, read: &Point) -> bool {
    let is_tested_call = |site: SiteId| {
        let site = replay.catalog.location(site).site;
        site.operation == Operation::Call && site.idiom == Some(Idiom::Tested)
    };
    replay.paths.sites(read.stack).take(2).any(is_tested_call)
}

/// Whether `second` tests again, under a lock that it has just taken, what `first` tested. The first test then
/// only saves work.
pub fn is_double_check(replay: &Replay, first: &Point, second: &Point) -> bool {
    let Some(section) = second.held().last().filter(|section| section.since > first.epoch().tick) else {
        return false;
    };
    let (Some(first_frame), Some(second_frame)) =
        (testing_frame(replay, first), testing_frame(replay, second))
    else {
        return false;
    };
    let test_depth = depth(replay, second.stack) - second_frame;
    let had_the_lock = first
        .held()
        .iter()
        .any(|it| it.claim.lock == section.claim.lock && it.claim.mode != LockMode::Shared);
    // `if (!stack.isEmpty()) stack.pop()` is no double check, though `pop` tests the size too.
    let method = |point: &Point, frame| {
        let site = replay.paths.sites(point.stack).nth(frame);
        site.map(|site| std::ptr::from_ref(replay.catalog.location(site).method))
    };
    // A monitor that the JDK takes is let go before its caller can test anything.
    let is_jdk_monitor = section.claim.mode == LockMode::Monitor
        && !section.claim.stack.top().is_some_and(|site| is_operation(replay, site, Operation::Lock));
    let is_tested_under_lock = section.claim.mode != LockMode::Monitor && second_frame == 0
        || depth(replay, section.claim.stack) <= test_depth && !is_jdk_monitor;
    is_tested_under_lock && (!had_the_lock || method(first, first_frame) == method(second, second_frame))
}

/// Whether another thread's read is made by the same code as one end of a block, from the blamed method down.
pub fn is_same_code(replay: &Replay, [first, second]: [&Point; 2], other: &Point) -> bool {
    let Some(scope) = second.scope_since(first) else { return false };
    let frames = depth(replay, first.stack).saturating_sub(scope.depth);
    let sites = |point: &Point| replay.paths.sites(point.stack).take(frames);
    first.stack.top() == other.stack.top() && sites(first).eq(sites(other))
}

/// Whether the running thread is reading a flag in a loop that waits for it to change.
pub fn is_spinning(replay: &mut Replay) -> bool {
    replay.stack().top().is_some_and(|site| replay.catalog.location(site).site.idiom == Some(Idiom::SpinRead))
}

pub fn is_operation(replay: &Replay, site: SiteId, operation: Operation) -> bool {
    replay.catalog.operation(site).is_some_and(|(actual, _)| actual == operation)
}

/// Excluded classes show their synchronisation, but are not checked.
pub fn is_traced(replay: &Replay, stack: Stack) -> bool {
    stack.top().is_some_and(|site| replay.catalog.location(site).method.coverage == Coverage::Everything)
}

pub fn depth(replay: &Replay, stack: Stack) -> usize {
    replay.paths.sites(stack).count()
}
