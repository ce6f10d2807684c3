//! What can protect an object whose field has an owner parameter, named so that two accesses can be compared.

use crate::code::{OpIndex, Value};
use crate::facts::Facts;
use crate::heap::{EntryKind, Objects};
use crate::jdk::{Api, Safety, Use};
use crate::locks::{Holding, Mode};
use crate::paths::{Fields, Root};
use crate::program::MethodId;
use crate::worklist::Worklist;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Shield {
    /// Only the main thread runs the code.
    MainThread,
    /// The code is the one run of a thread or task.
    Run(Anchor),
    /// It has taken the object from a queue.
    Taken(Anchor),
    Lock {
        anchor: Anchor,
        fields: Fields,
        mode: Mode,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Anchor {
    Object,
    /// The whole that the object is a part of.
    Whole,
    Global(Root),
}

/// Sorted.
pub type Shields = Vec<Shield>;

/// What code that never runs is granted, since it says nothing of the thread that it would run on.
pub const OF_UNCALLED: [Shield; 5] = [
    Shield::MainThread,
    Shield::Run(Anchor::Object),
    Shield::Run(Anchor::Whole),
    Shield::Taken(Anchor::Object),
    Shield::Taken(Anchor::Whole),
];

/// The locks held whose names begin at a static field or a class.
pub fn global_locks(held: &Holding) -> impl Iterator<Item = Shield> {
    let global = held.locks.iter().filter(|lock| lock.path.value().is_none());
    global.map(|lock| Shield::Lock {
        anchor: Anchor::Global(lock.path.root),
        fields: lock.path.fields,
        mode: lock.mode,
    })
}

/// What protects each method's code whoever calls it. `None` stands for everything.
pub struct Contexts {
    always: Vec<Option<Shields>>,
    /// Leaving out the calls that the main thread makes while it is alone.
    in_company: Vec<Option<Shields>>,
}

impl Contexts {
    pub fn of(facts: &Facts) -> Contexts {
        let of_entries = facts.heap.entries.iter().map(|entries| {
            let mut kinds =
                entries.iter().map(|entry| entry.kind).filter(|&kind| kind != EntryKind::Dead).peekable();
            kinds.peek()?;
            let is_main = kinds.all(|kind| matches!(kind, EntryKind::Main | EntryKind::Uncalled));
            Some(Vec::from_iter(is_main.then_some(Shield::MainThread)))
        });
        let always: Vec<_> = of_entries.collect();
        let mut contexts = Contexts { in_company: always.clone(), always };
        let mut waiting = Worklist::of(0..facts.program.methods.len());
        while let Some(method) = waiting.pop() {
            for (op, _) in facts.body(method).calls() {
                let with_own = |context: Option<Shields>| {
                    context.map(|it| {
                        it.into_iter().chain(global_locks(facts.locks.before(method, op))).collect::<Vec<_>>()
                    })
                };
                let always = with_own(contexts.at(facts, method, op, false));
                let in_company =
                    with_own(contexts.at(facts, method, op, facts.solitude.is_quiet(method, op)));
                let in_company = in_company.filter(|_| !facts.solitude.is_alone(method, op));
                for &callee in &facts.heap.targets(method, op).methods {
                    if narrow(&mut contexts.always[callee], &always)
                        | narrow(&mut contexts.in_company[callee], &in_company)
                    {
                        waiting.push(callee);
                    }
                }
            }
        }
        contexts
    }

    /// `is_quiet` says that the method has started no thread that still runs.
    pub fn at(&self, facts: &Facts, method: MethodId, op: OpIndex, is_quiet: bool) -> Option<Shields> {
        let mut shields =
            if is_quiet { self.in_company[method].clone() } else { self.always[method].clone() }?;
        if facts.locks.before(method, op).has_released {
            shields.retain(|it| !matches!(it, Shield::Lock { mode: Mode::Exclusive | Mode::Shared, .. }));
        }
        Some(shields)
    }
}

/// Keeps what is in both, and returns whether that changed anything.
pub fn narrow(known: &mut Option<Shields>, other: &Option<Shields>) -> bool {
    match (known.as_mut(), other) {
        (Some(known), Some(other)) => known.len() > (known.retain(|it| other.contains(it)), known.len()).1,
        (None, Some(_)) => (known.clone_from(other), true).1,
        (_, None) => false,
    }
}

/// The objects that can be handed to threads, tasks or queues more than once.
pub fn handed_twice(facts: &Facts) -> Objects {
    let mut found = Objects::default();
    facts.heap.copied.iter().for_each(|source| _ = found.add(facts.heap.contents(source), None));
    for method in 0..facts.program.methods.len() {
        for (op, call) in facts.body(method).calls() {
            let hands_over = |api: &Api| {
                matches!(api, Api::Submit | Api::NewThread | Api::Container(Safety::Queue, Use::Write))
            };
            let arguments = call
                .arguments()
                .iter()
                .filter(|_| facts.heap.targets(method, op).apis.iter().any(hands_over));
            for &argument in arguments.filter(|&&argument| !facts.unique.is_unique(method, op, argument)) {
                found.add(facts.heap.value(method, argument), None);
            }
        }
    }
    found
}

/// Whether the value was taken from a queue that only the program uses.
pub fn is_taken(facts: &Facts, method: MethodId, value: Value) -> bool {
    let body = facts.body(method);
    body.defining_op(value).is_some_and(|op| {
        let is_private = |queue| !facts.heap.value(method, queue).meets(facts.heap.outside());
        facts.heap.only_api(method, op) == Some(Api::Container(Safety::Queue, Use::Take))
            && body.call(op).and_then(|call| call.receiver()).is_some_and(is_private)
    })
}
