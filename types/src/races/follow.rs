//! Follows what each access needs up the call graph, until some caller provides it or none can.

use rustc_hash::FxHashMap;
use unravel_classfile::access::STATIC;

use super::demands::{Demand, Demands, Doubt, End, Need, Node, Subject};
use super::shields::{self, Anchor, Contexts, Shield, Shields};
use crate::code::{OpIndex, Slot, Value};
use crate::facts::{Access, Facts};
use crate::guards::{Check, Owner};
use crate::heap::{EntryKind, Objects};
use crate::jdk;
use crate::limits::{DEMANDS, DEMANDS_PER_VARIABLE};
use crate::locks::{Lock, Mode};
use crate::program::MethodId;
use crate::regions::Home;

struct Follower<'a> {
    facts: &'a Facts<'a>,
    contexts: Contexts,
    handed_twice: Objects,
    all: Demands,
    numbers: FxHashMap<(MethodId, Demand, bool), usize>,
    counts: FxHashMap<(MethodId, Slot), usize>,
    narrowed: FxHashMap<(usize, MethodId, Value), usize>,
}

impl Demands {
    /// `None` if there are too many.
    pub fn of(facts: &Facts) -> Option<Demands> {
        let (contexts, handed_twice) = (Contexts::of(facts), shields::handed_twice(facts));
        let (all, numbers, counts, narrowed) = Default::default();
        let mut follower = Follower { facts, contexts, handed_twice, all, numbers, counts, narrowed };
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
            Demand { slot, is_write, objects, subject, need, is_unleaked: true, is_quiet: true, doubt: None },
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
        if held.is_in_doubt && matches!(demand.need, Need::Lock(it) if it.mode != Mode::Monitor) {
            demand.doubt = Some(Doubt::Released);
        }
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
        if demand.subject == Subject::Object(0)
            && !demand.is_unleaked
            && self.follows_unread_constructor(method)
        {
            demand.doubt = Some(Doubt::Inherited);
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
        let node = self.node(method, demand, is_final);
        self.all.nodes[node].causes.push(cause);
    }

    fn follows_unread_constructor(&self, method: MethodId) -> bool {
        let program = self.facts.program;
        program.name_of(method) == "<init>"
            && jdk::by_name(program.foreign_base(program.methods[method].class), "<init>", "()V").is_none()
    }

    fn node(&mut self, method: MethodId, demand: Demand, is_final: bool) -> usize {
        if let Some(&known) = self.numbers.get(&(method, demand, is_final)) {
            return known;
        }
        // In a library of wrappers, the paths to a lock multiply at every virtual call.
        let count = self.counts.entry((method, demand.slot)).or_default();
        *count += usize::from(!is_final && demand.slot != Slot::Contents);
        if !is_final && *count > DEMANDS_PER_VARIABLE {
            let need = if let Need::Lock(_) = demand.need { Need::Unnameable } else { demand.need };
            let abandoned = Demand { need, subject: Subject::None, doubt: Some(Doubt::Abandoned), ..demand };
            return self.node(method, abandoned, true);
        }
        self.numbers.insert((method, demand, is_final), self.all.nodes.len());
        self.all.nodes.push(Node { method, demand, causes: Vec::new(), is_final });
        self.all.nodes.len() - 1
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
                let (narrowed, sets) = (&mut self.narrowed, &mut self.all.sets);
                let passed = facts.heap.value(caller, value);
                let was_empty = sets.items[demand.objects].is_empty();
                demand.objects = *narrowed.entry((demand.objects, caller, value)).or_insert_with(|| {
                    // Only a container has views, and it has no fields.
                    let viewed: Option<Objects> = (demand.slot == Slot::Contents)
                        .then(|| passed.iter().map(|object| facts.heap.sites.viewed(object)).collect());
                    sets.intern(sets.items[demand.objects].intersection(viewed.as_ref().unwrap_or(passed)))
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
