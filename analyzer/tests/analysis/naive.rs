//! The passes as their definitions read: every pair of steps, compared by reachability. At most 128 steps.

use std::collections::{BTreeSet, HashMap};

use unravel_trace_format::{Access, ChannelKind, LockMode};

use crate::random::{excludes, is_same_lock};
use crate::script::{Op, Script};

pub type Hold = (u64, LockMode);

/// The pairs of steps that conflict and that happens-before does not order.
pub fn races(script: &Script) -> BTreeSet<(usize, usize)> {
    let before = predecessors(script, true);
    conflicts(script).filter(|&(early, late)| before[late] >> early & 1 == 0).collect()
}

pub fn ends_in_race(script: &Script) -> bool {
    races(script).iter().any(|&(_, late)| late + 1 == script.len())
}

pub fn lockset(script: &Script) -> BTreeSet<(usize, usize)> {
    let (before, held, escaped) = (predecessors(script, false), holds(script), escapes(script));
    let protecting = |step: usize| {
        let is_read = matches!(script[step].1, Op::Read(_));
        held[step].iter().copied().filter(move |hold| hold.1 != LockMode::Shared || is_read)
    };
    let is_finding = |&(early, late): &(usize, usize)| {
        let is_protected =
            protecting(early).any(|ours| protecting(late).any(|theirs| is_same_lock(ours, theirs)));
        escaped[early] && escaped[late] && before[late] >> early & 1 == 0 && !is_protected
    };
    conflicts(script).filter(is_finding).collect()
}

/// Whether some unordered requests by different threads, with no gate between them, form a cycle.
pub fn can_deadlock(script: &Script) -> bool {
    let (before, held) = (predecessors(script, false), holds(script));
    let wants = |step: usize| {
        let wanted = acquired(script[step].1).filter(|_| !matches!(script[step].1, Op::TryLock(..)))?;
        let has_it =
            |&hold: &Hold| hold == wanted || is_same_lock(hold, wanted) && hold.1 != LockMode::Shared;
        (!held[step].iter().any(has_it)).then_some(wanted)
    };
    let waits_for = |waiter, holder: usize| {
        wants(waiter).is_some_and(|it| held[holder].iter().any(|&hold| excludes(hold, it)))
    };
    let can_overlap = |a: usize, b: usize| {
        let is_gated = held[a].iter().any(|&ours| held[b].iter().any(|&theirs| excludes(ours, theirs)));
        !is_gated && before[a.max(b)] >> a.min(b) & 1 == 0
    };
    let requests: Vec<usize> = (0..script.len()).filter(|&step| wants(step).is_some()).collect();
    let mut paths: Vec<Vec<usize>> = requests.iter().map(|&step| vec![step]).collect();
    while let Some(path) = paths.pop() {
        let last = path[path.len() - 1];
        if path.len() > 1 && waits_for(last, path[0]) {
            return true;
        }
        let fits = |&&next: &&usize| {
            next > path[0]
                && waits_for(last, next)
                && path.iter().all(|&it| it != next && can_overlap(it, next))
        };
        paths.extend(requests.iter().filter(fits).map(|&next| [&path[..], &[next]].concat()));
    }
    false
}

pub fn subjects(script: &Script, pairs: &BTreeSet<(usize, usize)>) -> BTreeSet<String> {
    pairs.iter().map(|&(step, _)| script[step].1.access().unwrap().1.subject()).collect()
}

pub fn conflicts(script: &Script) -> impl Iterator<Item = (usize, usize)> {
    let pairs = (0..script.len()).flat_map(|late| (0..late).map(move |early| (early, late)));
    pairs.filter(|&(early, late)| match (script[early].1.access(), script[late].1.access()) {
        (Some(first), Some(second)) => {
            script[early].0 != script[late].0 && first.1 == second.1 && first.0.max(second.0) == Access::Write
        }
        _ => false,
    })
}

/// What each step's thread holds just before it, once for each time that it took it.
pub fn holds(script: &Script) -> Vec<Vec<Hold>> {
    let mut threads: HashMap<u64, (Vec<Hold>, Vec<Hold>)> = HashMap::new();
    let step = |&(thread, op): &(u64, Op)| {
        let (held, given_up) = threads.entry(thread).or_default();
        let before = held.clone();
        match op {
            Op::Lock(lock, mode) | Op::TryLock(lock, mode) => held.push((lock, mode)),
            Op::Unlock(lock, mode) => {
                held.remove(held.iter().rposition(|&it| it == (lock, mode)).unwrap());
            }
            Op::Wait(lock) => {
                (*given_up, *held) = before.iter().partition(|&&it| it == (lock, LockMode::Monitor))
            }
            Op::Wake(_) => held.append(given_up),
            _ => {}
        }
        before
    };
    script.iter().map(step).collect()
}

pub fn acquired(op: Op) -> Option<Hold> {
    match op {
        Op::Lock(lock, mode) | Op::TryLock(lock, mode) => Some((lock, mode)),
        Op::Wake(lock) => Some((lock, LockMode::Monitor)),
        _ => None,
    }
}

pub fn released(op: Op) -> Option<Hold> {
    match op {
        Op::Unlock(lock, mode) => Some((lock, mode)),
        Op::Wait(lock) => Some((lock, LockMode::Monitor)),
        _ => None,
    }
}

/// Whether there is an edge, other than lock order, from the early step to the late one.
pub fn signals(script: &Script, early: usize, late: usize) -> bool {
    let ((sender, sent), (receiver, received)) = (script[early], script[late]);
    match (sent, received) {
        _ if sender == receiver || sent == Op::Start(receiver) || received == Op::Join(sender) => true,
        (Op::Send(kind, object), Op::Receive(..)) => received == Op::Receive(kind, object),
        (Op::Send(ChannelKind::Notify, notified), Op::Wake(lock)) if notified == lock => {
            let mut while_waiting = script[..late].iter().rev().take_while(|step| step.0 != receiver);
            while_waiting.any(|step| step.1 == sent)
        }
        _ => false,
    }
}

/// For each step, a bit for each step that is ordered before it.
fn predecessors(script: &Script, with_lock_order: bool) -> Vec<u128> {
    let mut before: Vec<u128> = Vec::new();
    for late in 0..script.len() {
        let hands_over = |early: usize| {
            released(script[early].1)
                .zip(acquired(script[late].1))
                .is_some_and(|(old, new)| excludes(old, new))
        };
        let sources =
            (0..late).filter(|&early| signals(script, early, late) || with_lock_order && hands_over(early));
        before.push(sources.fold(0, |all, early| all | before[early] | 1 << early));
    }
    before
}

/// For each step, whether it accesses an object that has escaped.
fn escapes(script: &Script) -> Vec<bool> {
    let (mut owners, mut links, mut escaped) = (HashMap::new(), Vec::new(), BTreeSet::from([0]));
    let step = |&(thread, op): &(u64, Op)| {
        let accessed = op.access().map(|(_, var)| var.object());
        let mut mentioned = Vec::from_iter(accessed);
        match op {
            Op::Escape(object) => drop(escaped.insert(object)),
            Op::Link(holder, object) => {
                links.push((holder, object));
                mentioned.extend([holder, object]);
            }
            _ => {}
        }
        escaped.extend(
            mentioned.into_iter().filter(|&object| *owners.entry(object).or_insert(thread) != thread),
        );
        while let Some(link) =
            links.iter().find(|link| escaped.contains(&link.0) && !escaped.contains(&link.1))
        {
            escaped.insert(link.1);
        }
        accessed.is_some_and(|object| escaped.contains(&object))
    };
    script.iter().map(step).collect()
}
