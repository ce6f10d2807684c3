//! Follows what each access needs up the call graph, until some caller provides it or none can.

use std::hash::Hash;

use rustc_hash::FxHashMap;
use unravel_classfile::access::STATIC;

use super::shields::{self, Anchor, Contexts, Shield, Shields};
use crate::code::{OpIndex, Slot, Value};
use crate::facts::{Access, Facts};
use crate::guards::{Check, Owner};
use crate::heap::{EntryKind, Objects};
use crate::limits::DEMANDS;
use crate::locks::{Lock, Mode};
use crate::program::MethodId;
use crate::regions::Home;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Demand {
    pub slot: Slot,
    pub is_write: bool,
    /// The shared objects whose variable it can be, in [`Demands::sets`].
    pub objects: usize,
    pub subject: Subject,
    pub need: Need,
    /// Whether, between the start of the method and the access, the subject has not leaked and no thread been started.
    pub is_unleaked: bool,
    is_quiet: bool,
    /// It needs an explicit lock, which a call on the way may or may not have released.
    pub is_in_doubt: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Subject {
    None,
    Object(Value),
    /// The object is a part, in the same region as this value.
    Region(Value),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Need {
    Lock(Lock),
    /// A lock that no caller can name, or that a callee has released.
    Unnameable,
    Initial,
    /// The same protection at every access. This has what is in [`Demands::shields`].
    Any(usize),
}

pub struct Node {
    pub method: MethodId,
    pub demand: Demand,
    /// Operations of the method, each with the callee's node if it is not the access itself.
    pub causes: Vec<(OpIndex, Option<usize>)>,
    /// Callers can do nothing about it.
    pub is_final: bool,
}

/// A demand that goes no further, in its own method or at a way into it.
pub struct End {
    pub node: usize,
    pub entry: Option<EntryKind>,
    pub objects: usize,
    pub shields: Shields,
}

#[derive(Default)]
pub struct Demands {
    pub nodes: Vec<Node>,
    pub ends: Vec<End>,
    /// Variables that are used with no protection while their objects are new, which makes publication matter.
    pub initialised: FxHashMap<Slot, Objects>,
    pub sets: Interner<Objects>,
    pub shields: Interner<Shields>,
    numbers: FxHashMap<(MethodId, Demand, bool), usize>,
    narrowed: FxHashMap<(usize, MethodId, Value), usize>,
}

#[derive(Default)]
pub struct Interner<T> {
    pub items: Vec<T>,
    numbers: FxHashMap<T, usize>,
}

impl<T: Clone + Eq + Hash> Interner<T> {
    fn intern(&mut self, item: T) -> usize {
        *self
            .numbers
            .entry(item)
            .or_insert_with_key(|item| (self.items.len(), self.items.push(item.clone())).0)
    }
}

struct Follower<'a> {
    facts: &'a Facts<'a>,
    contexts: Contexts,
    handed_twice: Objects,
    all: Demands,
}

impl Demands {
    /// `None` if there are too many.
    pub fn of(facts: &Facts) -> Option<Demands> {
        let (contexts, handed_twice) = (Contexts::of(facts), shields::handed_twice(facts));
        let mut follower = Follower { facts, contexts, handed_twice, all: Demands::default() };
        for method in 0..facts.program.methods.len() {
            for op in 0..facts.body(method).ops.len() {
                facts.accesses(method, op).into_iter().for_each(|access| follower.begin(method, op, access));
            }
        }
        let mut next = 0;
        while next < follower.all.nodes.len() {
            follower.pass_on(next);
            next = Some(next + 1).filter(|&count| count < DEMANDS)?;
        }
        Some(follower.all)
    }
}

impl Follower<'_> {
    fn begin(&mut self, method: MethodId, op: OpIndex, access: Access) {
        let (facts, &Access { slot, holder, is_write, .. }) = (self.facts, &access);
        let mut objects = access.objects.intersection(&facts.heap.shared);
        let check = match slot {
            Slot::Field(field) if facts.program.is_foreign(field) => return,
            Slot::Field(field) => facts.rules.fields[field].check,
            Slot::Contents => {
                objects = objects.iter().filter(|&object| !facts.heap.outside().contains(object)).collect();
                Check::EachObject
            }
        };
        let need = match check {
            Check::Lock { writes_only: true, .. } | Check::Initial if !is_write => return,
            Check::Lock { lock, writes_only } => {
                let held = lock.path.value().and(holder).map(|holder| facts.paths.of(method, holder));
                let path = held.map_or(Some(lock.path), |holder| holder.then(lock.path.fields.iter()));
                let mode = if lock.mode == Mode::Exclusive && !is_write && !writes_only {
                    Mode::Shared
                } else {
                    lock.mode
                };
                path.map_or(Need::Unnameable, |path| Need::Lock(Lock { path, mode }))
            }
            Check::Initial if objects.is_empty() && !access.objects.is_empty() => return,
            Check::Initial => Need::Initial,
            Check::EachObject if objects.is_empty() => return,
            Check::EachObject => Need::Any(self.all.shields.intern(Vec::new())),
        };
        let (objects, subject) =
            (self.all.sets.intern(objects), holder.map_or(Subject::None, Subject::Object));
        self.meet(
            method,
            (op, None),
            Demand {
                slot,
                is_write,
                objects,
                subject,
                need,
                is_unleaked: true,
                is_quiet: true,
                is_in_doubt: false,
            },
        );
    }

    /// Takes a demand in the method's own terms, at one of its operations.
    fn meet(&mut self, method: MethodId, cause: (OpIndex, Option<usize>), mut demand: Demand) {
        let (facts, op) = (self.facts, cause.0);
        let held = facts.locks.before(method, op);
        demand.is_quiet &= facts.solitude.is_quiet(method, op);
        // Any other thread waits for the initialiser before it gets at the field.
        let initializer = |field: usize| facts.program.class(facts.program.fields[field].class)?.initializer;
        let is_initializing = matches!(demand.slot, Slot::Field(it) if facts.program.fields[it].is(STATIC) && initializer(it) == Some(method));
        let is_held = matches!(demand.need, Need::Lock(lock) if held.holds(lock));
        if is_held || is_initializing || demand.is_quiet && facts.solitude.begins_alone(method) {
            return;
        }
        demand.is_in_doubt |=
            held.is_in_doubt && matches!(demand.need, Need::Lock(it) if it.mode != Mode::Monitor);
        if let Need::Any(known) = demand.need {
            let mut all = self.all.shields.items[known].clone();
            all.extend(self.shields_at(method, op, demand.subject));
            demand.need = Need::Any(self.all.shields.intern(sorted(all)));
        }
        if self.is_new(method, cause, &mut demand) {
            self.all
                .initialised
                .entry(demand.slot)
                .or_default()
                .add(&self.all.sets.items[demand.objects], None);
            return;
        }
        let is_passed = matches!(demand.subject, Subject::Object(it) | Subject::Region(it) if facts.is_parameter(method, it));
        if !is_passed {
            (demand.subject, demand.is_unleaked) = (Subject::None, false);
        }
        let is_final = match demand.need {
            Need::Lock(lock) if facts.paths.is_visible(method, lock.path) && held.keeps_callers(lock) => {
                false
            }
            Need::Lock(_) | Need::Unnameable => {
                demand.need = Need::Unnameable;
                !demand.is_unleaked
            }
            Need::Initial => {
                !is_passed && !matches!(demand.slot, Slot::Field(it) if facts.program.fields[it].is(STATIC))
            }
            Need::Any(known) if !is_passed || held.has_released => {
                let Some(context) = self.contexts.at(facts, method, op, demand.is_quiet) else { return };
                demand.need = Need::Any(
                    self.all
                        .shields
                        .intern(sorted([context, self.all.shields.items[known].clone()].concat())),
                );
                true
            }
            Need::Any(_) => false,
        };
        let Demands { nodes, numbers, .. } = &mut self.all;
        let node = *numbers.entry((method, demand, is_final)).or_insert_with(|| {
            (nodes.len(), nodes.push(Node { method, demand, causes: Vec::new(), is_final })).0
        });
        nodes[node].causes.push(cause);
    }

    /// Whether no other thread can have the object yet. If a caller must tell, this leaves the subject for it.
    fn is_new(&self, method: MethodId, (op, callee): (OpIndex, Option<usize>), demand: &mut Demand) -> bool {
        let (Subject::Object(value) | Subject::Region(value)) = demand.subject else { return false };
        let facts = self.facts;
        let operands = callee.and(facts.body(method).call(op)).map_or(&[][..], |call| &call.operands);
        let (home, is_parameter) = (facts.regions.home(method, value), facts.is_parameter(method, value));
        demand.is_unleaked &= (home.is_none() || demand.subject == Subject::Object(value))
            && if callee.is_some() {
                facts.unique.passes_unleaked(method, op, operands, value)
            } else {
                facts.unique.is_unleaked(method, op, value)
            };
        match home {
            _ if is_parameter => return false,
            _ if demand.is_unleaked => return true,
            Some(Home::Detached) => return true,
            Some(Home::Whole(whole)) => {
                (demand.subject, demand.is_unleaked) =
                    (Subject::Region(whole), facts.unique.stays_unleaked(method, op, whole));
                return demand.is_unleaked && !facts.is_parameter(method, whole);
            }
            Some(Home::WithParameter(part)) => demand.subject = Subject::Region(part),
            Some(Home::Unknown) | None => {}
        }
        false
    }

    fn shields_at(&self, method: MethodId, op: OpIndex, subject: Subject) -> Shields {
        let (facts, held) = (self.facts, self.facts.locks.before(method, op));
        let whole_of = |value| {
            if let Some(Home::Whole(whole)) = facts.regions.home(method, value) { Some(whole) } else { None }
        };
        let (object, whole) = match subject {
            Subject::None => (None, None),
            Subject::Object(value) => (Some(value), whole_of(value)),
            Subject::Region(value) if facts.regions.home(method, value).is_none() => (None, Some(value)),
            Subject::Region(value) => (None, whole_of(value)),
        };
        let mut found: Shields = shields::global_locks(held).collect();
        for (anchor, value) in [(Anchor::Object, object), (Anchor::Whole, whole)] {
            // A view has a monitor of its own.
            let Some(value) = value.filter(|&it| {
                !held.locks.is_empty() && !facts.has_views(method, it) || shields::is_taken(facts, method, it)
            }) else {
                continue;
            };
            let start = facts.paths.of(method, value);
            found.extend(held.locks.iter().filter_map(|it| {
                Some(Shield::Lock { anchor, fields: it.path.beyond(start)?, mode: it.mode })
            }));
            let is_only_taker = shields::is_taken(facts, method, value)
                && !facts.heap.value(method, value).meets(&self.handed_twice);
            found.extend(is_only_taker.then_some(Shield::Taken(anchor)));
        }
        found
    }

    fn pass_on(&mut self, node: usize) {
        let (facts, &Node { method, demand, is_final, .. }) = (self.facts, &self.all.nodes[node]);
        let known = if let Need::Any(known) = demand.need {
            self.all.shields.items[known].clone()
        } else {
            Vec::new()
        };
        if is_final {
            return self.all.ends.push(End { node, entry: None, objects: demand.objects, shields: known });
        }
        let ends = self.all.ends.len();
        facts.heap.entries[method]
            .iter()
            .for_each(|entry| self.end_at_entry(node, entry.kind, &entry.receivers, &known));
        // What is static has failed for good, and would otherwise go through all the program.
        if demand.subject == Subject::None
            && self.all.ends.len() > ends
            && !matches!(demand.need, Need::Lock(_))
        {
            return;
        }
        for &(caller, op) in &facts.heap.callers[method] {
            let (mut demand, operands) =
                (demand, facts.body(caller).call(op).map_or(&[][..], |call| &call.operands));
            if let Need::Lock(lock) = demand.need {
                demand.need = facts
                    .paths
                    .at_call(caller, op, lock.path)
                    .map_or(Need::Unnameable, |path| Need::Lock(Lock { path, ..lock }));
            }
            if let Subject::Object(value) | Subject::Region(value) = &mut demand.subject {
                *value = operands[*value];
            }
            if let Subject::Object(value) = demand.subject {
                let Demands { narrowed, sets, .. } = &mut self.all;
                let passed = facts.heap.value(caller, value);
                let was_empty = sets.items[demand.objects].is_empty();
                demand.objects = *narrowed.entry((demand.objects, caller, value)).or_insert_with(|| {
                    let viewed: Objects =
                        passed.iter().map(|object| facts.heap.sites.viewed(object)).collect();
                    sets.intern(sets.items[demand.objects].intersection(&viewed))
                });
                let is_harmless =
                    matches!(demand.need, Need::Any(_)) || demand.need == Need::Initial && !was_empty;
                if is_harmless && sets.items[demand.objects].is_empty() {
                    continue;
                }
            }
            self.meet(caller, (op, Some(node)), demand);
        }
    }

    /// Whether the object's owner is a parameter of the method's type, so that only a call can get it wrong.
    fn is_left_to_callers(&self, demand: Demand) -> bool {
        let has_owner = match demand.slot {
            Slot::Field(field) => matches!(
                self.facts.rules.fields[field].owner,
                Some(Owner::Parameter(_) | Owner::ThisThread | Owner::Unique)
            ),
            Slot::Contents => true,
        };
        has_owner && matches!(demand.subject, Subject::Object(_))
    }

    fn end_at_entry(&mut self, node: usize, kind: EntryKind, receivers: &Objects, known: &[Shield]) {
        let (facts, &Node { method, demand, .. }) = (self.facts, &self.all.nodes[node]);
        let (all, mut shields) = (&self.all.sets.items[demand.objects], known.to_vec());
        let anchor = match demand.subject {
            _ if receivers.is_empty() => None,
            Subject::Object(0) => Some(Anchor::Object),
            Subject::Region(0) => Some(Anchor::Whole),
            _ => None,
        };
        let objects = match (demand.subject, kind) {
            _ if anchor == Some(Anchor::Object) => all.intersection(receivers),
            (Subject::Object(_), EntryKind::Outside) => all.intersection(facts.heap.outside()),
            _ => all.clone(),
        };
        if anchor.is_some() && demand.is_unleaked && facts.program.name_of(method) == "<init>" {
            self.all.initialised.entry(demand.slot).or_default().add(&objects, None);
            return;
        }
        let is_promised = matches!((demand.need, facts.rules.methods.get(&method)), (Need::Lock(needed), Some(lock)) if lock.covers(needed));
        match kind {
            EntryKind::Dead => return,
            EntryKind::Uncalled if is_promised || self.is_left_to_callers(demand) => return,
            EntryKind::Uncalled => shields.extend(shields::OF_UNCALLED),
            EntryKind::Main => shields.push(Shield::MainThread),
            EntryKind::Task => {
                let handed = if anchor == Some(Anchor::Object) { &objects } else { receivers };
                shields.extend(anchor.filter(|_| !handed.meets(&self.handed_twice)).map(Shield::Run));
            }
            _ => {}
        }
        let objects = self.all.sets.intern(objects);
        self.all.ends.push(End { node, entry: Some(kind), objects, shields });
    }
}

fn sorted(mut shields: Shields) -> Shields {
    shields.sort_unstable();
    shields.dedup();
    shields
}
