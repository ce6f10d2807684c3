//! Finds the locks that each method surely holds at each operation, of those that it takes itself.

use crate::code::flow::{self, Flow};
use crate::code::{BlockIndex, Kind, OpIndex};
use crate::heap::Heap;
use crate::jdk::Api;
use crate::paths::{Path, Paths};
use crate::program::{MethodId, Program};
use crate::worklist::Worklist;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Lock {
    pub path: Path,
    pub mode: Mode,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Mode {
    Monitor,
    Exclusive,
    /// The side of a read-write lock that is for reading.
    Shared,
}

impl Lock {
    /// Whether holding it is as good as holding the other.
    pub fn covers(self, other: Lock) -> bool {
        self.path == other.path
            && (self.mode == other.mode || (self.mode, other.mode) == (Mode::Exclusive, Mode::Shared))
    }
}

#[derive(Clone, Default, PartialEq)]
pub struct Holding {
    /// Once for each hold.
    pub locks: Vec<Lock>,
    /// It may have released an explicit lock of its caller's.
    pub has_released: bool,
    /// Something that it called may have released one, and it cannot be told which.
    pub is_in_doubt: bool,
}

impl Holding {
    pub fn holds(&self, lock: Lock) -> bool {
        self.locks.iter().any(|held| held.covers(lock))
    }

    /// Whether the lock is still held if the caller held it.
    pub fn keeps_callers(&self, lock: Lock) -> bool {
        lock.mode == Mode::Monitor || !self.has_released
    }

    fn lose_explicit(&mut self) {
        self.locks.retain(|lock| lock.mode == Mode::Monitor);
        self.has_released = true;
    }
}

/// What an operation does to a lock. It is `None` if it cannot be told which.
#[derive(Clone, Copy)]
pub enum Change {
    Acquire(Option<Lock>),
    Try(Option<Lock>),
    Release(Option<Lock>),
}

pub struct Locks {
    before: Vec<Vec<Holding>>,
    changes: Vec<Vec<Option<Change>>>,
    releases_callers: Vec<bool>,
}

impl Locks {
    pub fn of(program: &Program, heap: &Heap, paths: &Paths) -> Locks {
        let count = program.methods.len();
        let changes = |method: MethodId| {
            (0..program.methods[method].body.ops.len())
                .map(|op| change(program, heap, paths, method, op))
                .collect()
        };
        let changes = (0..count).map(changes).collect();
        let mut all =
            Locks { before: vec![Vec::new(); count], changes, releases_callers: vec![false; count] };
        let mut waiting = Worklist::of(0..count);
        while let Some(method) = waiting.pop() {
            let body = &program.methods[method].body;
            let (mut before, mut releases) = (vec![Holding::default(); body.ops.len()], false);
            flow::solve(
                &Locking { program, heap, all: &all, method },
                body,
                Holding::default(),
                |op, held, after| {
                    (before[op], releases) = (held.clone(), releases || after.has_released);
                },
            );
            all.before[method] = before;
            if releases && !std::mem::replace(&mut all.releases_callers[method], true) {
                waiting.extend(heap.calling_methods(method));
            }
        }
        all
    }

    pub fn before(&self, method: MethodId, op: OpIndex) -> &Holding {
        &self.before[method][op]
    }

    pub fn change(&self, method: MethodId, op: OpIndex) -> Option<Change> {
        self.changes[method][op]
    }
}

fn change(program: &Program, heap: &Heap, paths: &Paths, method: MethodId, op: OpIndex) -> Option<Change> {
    let monitor = |value| Some(Lock { path: paths.of(method, value), mode: Mode::Monitor });
    let call = match program.methods[method].body.ops[op].kind {
        Kind::Enter(value) => return Some(Change::Acquire(monitor(value))),
        Kind::Exit(value) => return Some(Change::Release(monitor(value))),
        Kind::Call(ref call) => call,
        _ => return None,
    };
    let explicit = || {
        let (path, is_read) =
            heap.only_api(method, op).and(paths.explicit_lock(method, call.receiver()?, call.owner))?;
        Some(Lock { path, mode: if is_read { Mode::Shared } else { Mode::Exclusive } })
    };
    heap.targets(method, op).apis.iter().find_map(|api| match api {
        Api::Lock => Some(Change::Acquire(explicit())),
        Api::TryLock => Some(Change::Try(explicit())),
        Api::Unlock => Some(Change::Release(explicit())),
        _ => None,
    })
}

struct Locking<'a> {
    program: &'a Program,
    heap: &'a Heap,
    all: &'a Locks,
    method: MethodId,
}

impl Flow for Locking<'_> {
    type State = Holding;

    fn step(&self, held: &mut Holding, op: OpIndex) {
        let targets = self.heap.targets(self.method, op);
        match self.all.change(self.method, op) {
            Some(Change::Acquire(lock)) => held.locks.extend(lock),
            Some(Change::Release(lock)) => match held.locks.iter().rposition(|&it| Some(it) == lock) {
                Some(hold) => drop(held.locks.remove(hold)),
                // It could be any of them under another name. The JVM keeps a method from releasing its caller's monitors.
                None if lock.is_some_and(|it| it.mode == Mode::Monitor) => {
                    held.locks.retain(|it| it.mode != Mode::Monitor)
                }
                None => held.lose_explicit(),
            },
            _ => {}
        }
        if targets.methods.iter().any(|&callee| self.all.releases_callers[callee]) {
            held.lose_explicit();
            held.is_in_doubt = true;
        }
    }

    fn follow(&self, held: &mut Holding, from: BlockIndex, to: BlockIndex) -> bool {
        if let Some((op, true)) = self.program.methods[self.method].body.outcome(from, to)
            && let Some(Change::Try(lock)) = self.all.change(self.method, op)
        {
            held.locks.extend(lock);
        }
        true
    }

    fn join(held: &mut Holding, other: &Holding) -> bool {
        let (before, mut others) = (held.clone(), other.locks.clone());
        held.locks
            .retain(|lock| others.iter().position(|it| it == lock).map(|it| others.remove(it)).is_some());
        held.has_released |= other.has_released;
        held.is_in_doubt |= other.is_in_doubt;
        *held != before
    }
}
