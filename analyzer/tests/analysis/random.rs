//! Random runs that a JVM could have made.

use std::collections::HashMap;

use fastrand::Rng;
use unravel_trace_format::{Access, ChannelKind, Indices, LockMode};

use crate::script::{Op, Script, Var, X, Y};

#[derive(Clone, Copy)]
pub struct Shape {
    pub threads: u64,
    pub steps: usize,
    /// Out of 100: how often a step is a lock's, and how often a channel's, a wait or opaque.
    pub locking: u32,
    pub signalling: u32,
    /// Whether to avoid, mostly, accesses that race as they stand.
    pub is_careful: bool,
}

const VARS: [Var; 8] = [
    X,
    Y,
    Var::Field(1, "x"),
    Var::Element(3, 0),
    Var::Field(2, "x"),
    Var::Element(3, 1),
    Var::Element(3, 2),
    Var::Contents(4),
];
const LOCKS: [(u64, LockMode); 5] = [
    (10, LockMode::Monitor),
    (11, LockMode::Monitor),
    (10, LockMode::Exclusive),
    (10, LockMode::Shared),
    (12, LockMode::Monitor),
];
const CHANNELS: [(ChannelKind, u64); 2] = [(ChannelKind::Volatile, 20), (ChannelKind::HandOff, 21)];

#[derive(Default)]
struct Thread {
    held: Vec<(u64, LockMode)>,
    waiting: Option<u64>,
    has_ended: bool,
}

pub fn run(seed: u64, shape: Shape) -> Script {
    let random = &mut Rng::with_seed(seed);
    let (vars, locks) = (&VARS[..random.usize(2..=VARS.len())], &LOCKS[..random.usize(1..=LOCKS.len())]);
    let (mut script, mut threads, mut running) = (Script::new(), vec![Thread::default()], 0);
    for _ in 0..shape.steps * 20 {
        if script.len() == shape.steps {
            break;
        }
        if random.u32(..5) == 0 {
            running = random.usize(..threads.len());
        }
        let Some(op) = propose(random, shape, &threads, running, vars, locks) else { continue };
        script.push((running as u64 + 1, op));
        if shape.is_careful
            && op.access().is_some()
            && random.u32(..30) > 0
            && crate::naive::ends_in_race(&script)
        {
            script.pop();
            continue;
        }
        let thread = &mut threads[running];
        match op {
            Op::Lock(lock, mode) | Op::TryLock(lock, mode) => thread.held.push((lock, mode)),
            Op::Unlock(lock, mode) => {
                thread.held.remove(thread.held.iter().rposition(|&held| held == (lock, mode)).unwrap());
            }
            Op::Wait(lock) => thread.waiting = Some(lock),
            Op::Wake(_) => thread.waiting = None,
            Op::End => thread.has_ended = true,
            Op::Start(_) => threads.push(Thread::default()),
            _ => {}
        }
    }
    script
}

fn propose(
    random: &mut Rng,
    shape: Shape,
    threads: &[Thread],
    running: usize,
    vars: &[Var],
    locks: &[(u64, LockMode)],
) -> Option<Op> {
    let thread = Some(&threads[running]).filter(|thread| !thread.has_ended)?;
    let is_free = |wanted| {
        threads.iter().enumerate().filter(|&(index, _)| index != running).all(|(_, other)| {
            let mut held = other
                .held
                .iter()
                .filter(|&&held| other.waiting.map(|it| (it, LockMode::Monitor)) != Some(held));
            !held.any(|&held| excludes(held, wanted))
        })
    };
    if let Some(lock) = thread.waiting {
        return is_free((lock, LockMode::Monitor)).then_some(Op::Wake(lock));
    }
    if (threads.len() as u64) < shape.threads && random.u32(..3) > 0 {
        return Some(Op::Start(threads.len() as u64 + 1));
    }
    let roll = random.u32(..100);
    if roll < shape.locking {
        if random.usize(..thread.held.len() + 2) > 1 || thread.held.len() == 1 && random.u32(..3) == 0 {
            let (lock, mode) =
                *if random.u32(..6) == 0 { random.choice(&thread.held) } else { thread.held.last() }?;
            return Some(Op::Unlock(lock, mode));
        }
        let (lock, mode) = *random.choice(locks)?;
        let is_upgrade = mode == LockMode::Exclusive && thread.held.contains(&(lock, LockMode::Shared));
        let take = if random.u32(..10) == 0 { Op::TryLock } else { Op::Lock };
        return (is_free((lock, mode)) && !is_upgrade).then_some(take(lock, mode));
    }
    if roll < shape.locking + shape.signalling {
        let (kind, object) = random.choice(CHANNELS)?;
        let monitor =
            random.choice(&thread.held).filter(|held| held.1 == LockMode::Monitor).map(|held| held.0);
        let other = random.usize(..threads.len());
        return match random.u32(..14) {
            0..3 => Some(Op::Send(kind, object)),
            3..7 => Some(Op::Receive(kind, object)),
            7 => Some(Op::Opaque),
            8 => monitor.map(Op::Wait),
            9 => monitor.map(|lock| Op::Send(ChannelKind::Notify, lock)),
            10 if threads[other].has_ended => Some(Op::Join(other as u64 + 1)),
            10 => (running > 0 && thread.held.is_empty()).then_some(Op::End),
            11 => Some(Op::Escape(random.u64(1..6))),
            _ => Some(Op::Link(random.u64(1..6), random.u64(1..6))),
        };
    }
    Some(if random.bool() { Op::Read } else { Op::Write }(*random.choice(vars)?))
}

pub fn is_same_lock(left: (u64, LockMode), right: (u64, LockMode)) -> bool {
    left.0 == right.0 && (left.1 == LockMode::Monitor) == (right.1 == LockMode::Monitor)
}

pub fn excludes(left: (u64, LockMode), right: (u64, LockMode)) -> bool {
    is_same_lock(left, right) && (left.1, right.1) != (LockMode::Shared, LockMode::Shared)
}

/// Moves each access back to its thread's previous step, which is where a trace has it.
pub fn as_recorded(script: &Script) -> Script {
    let mut spans: Vec<Script> = Vec::new();
    let mut open = HashMap::new();
    for &(thread, op) in script {
        if op.access().is_none() || !open.contains_key(&thread) {
            open.insert(thread, spans.len());
            spans.push(Script::new());
        }
        spans[open[&thread]].push((thread, op));
    }
    spans.concat()
}

/// Drops most of what a folded trace may lack, and makes runs of neighbouring elements.
pub fn fold(seed: u64, script: &Script) -> Script {
    let mut random = Rng::with_seed(seed);
    let mut seen: HashMap<(u64, Var), Vec<Access>> = HashMap::new();
    let (mut received, mut folded) = (Vec::new(), Script::new());
    for &(thread, op) in script {
        let is_repeat = if let Some((access, var)) = op.access() {
            let before = seen.entry((thread, var)).or_default();
            let mut since_write = before.iter().skip_while(|&&it| it == Access::Read);
            let follows_write = before.contains(&Access::Write) && since_write.all(|&it| it == Access::Write);
            let is_third = before.iter().filter(|&&it| it == access).count() >= 2;
            before.push(access);
            is_third && !(access == Access::Read && follows_write)
        } else {
            seen.retain(|key, _| key.0 != thread);
            match op {
                Op::Send(ChannelKind::Volatile, _) => received.clear(),
                Op::Receive(ChannelKind::Volatile, _) => received.push(thread),
                _ => {}
            }
            matches!(op, Op::Receive(ChannelKind::Volatile, _))
                && received[..received.len() - 1].contains(&thread)
        };
        if !is_repeat || random.u32(..5) == 0 {
            let run = folded.last().filter(|last| last.0 == thread).and_then(|last| as_run(last.1, op));
            folded.truncate(folded.len() - usize::from(run.is_some()));
            folded.push((thread, run.unwrap_or(op)));
        }
    }
    folded
}

fn as_run(first: Op, second: Op) -> Option<Op> {
    let ((access, Var::Element(array, start)), (next_access, Var::Element(_, next))) =
        (first.access()?, second.access()?)
    else {
        return None;
    };
    let indices = Indices { start, stride: next as i32 - start as i32, count: 2 };
    (access == next_access && start != next).then_some(Op::Run(access, array, indices))
}

/// Adds calls, some of methods that should be atomic, and stores to final fields.
pub fn with_calls(seed: u64, script: &Script) -> Script {
    let (mut random, mut depths, mut called) = (Rng::with_seed(seed), HashMap::new(), Script::new());
    for &(thread, op) in script {
        called.push((thread, op));
        let depth: &mut u32 = depths.entry(thread).or_default();
        called.extend(match random.u32(..12) {
            _ if matches!(op, Op::End | Op::Wait(_)) => None,
            0..3 => {
                *depth += 1;
                Some((thread, Op::Call(["atomicA", "atomicB", "atomicC", "helper"][random.usize(..4)])))
            }
            3..5 if *depth > 0 => {
                *depth -= 1;
                Some((thread, Op::Return))
            }
            5 => Some((thread, Op::StoreFinal(random.u64(1..7), random.u64(1..7)))),
            _ => None,
        });
    }
    called
}
