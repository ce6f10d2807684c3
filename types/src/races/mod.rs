//! The race-free type checker, after Sasturkar, Agarwal, Wang and Stoller as Stoller's slides tell it.
//!
//! `follow.rs` finds where each access gets its protection. This sorts the variables by the outcome, `publication.rs`
//! checks the one thing that a discipline takes on trust, and `verdicts.rs` says what became of each field.

mod declarations;
mod demands;
mod follow;
mod publication;
mod shields;
mod verdicts;

use rustc_hash::{FxHashMap, FxHashSet};
use unravel_classfile::access::VOLATILE;

pub use self::declarations::{check_declarations, find_declaration};
use self::demands::{Demands, End, Need, Node, Subject};
use self::shields::{Anchor, Shield, Shields};
use crate::code::{Slot, Value};
use crate::facts::{Access, Facts};
use crate::guards::{Check, Owner};
use crate::heap::{ObjectId, Objects, UNKNOWN};
use crate::locks::{Lock, Mode};
use crate::program::{FieldId, MethodId};

pub struct Races<'a> {
    pub facts: &'a Facts<'a>,
    demands: Demands,
    variables: FxHashMap<Slot, Variables>,
    /// For each shared object that a race may publish, the variable at fault.
    published_by: FxHashMap<ObjectId, Slot>,
}

/// What became of one slot of the shared objects.
#[derive(Default)]
struct Variables {
    /// Those that are written once they are shared, by what protects them.
    locked: Objects,
    confined: Objects,
    unprotected: Objects,
    /// Those of the locked ones that their own monitor protects.
    self_locked: Objects,
    /// The demands that were not met.
    failures: Vec<usize>,
}

/// What a method needs of its callers.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Requirement {
    Lock(Lock),
    /// The owner of this parameter, by the name of its class's owner parameter.
    Owner(Value, String),
    Unique(Value),
}

impl<'a> Races<'a> {
    /// `None` if the program is too large.
    pub fn check(facts: &'a Facts) -> Option<Races<'a>> {
        let mut races = Races {
            facts,
            demands: Demands::of(facts)?,
            variables: FxHashMap::default(),
            published_by: FxHashMap::default(),
        };
        let mut by_slot: FxHashMap<Slot, Vec<usize>> = FxHashMap::default();
        for (index, end) in races.demands.ends.iter().enumerate() {
            by_slot.entry(races.demands.nodes[end.node].demand.slot).or_default().push(index);
        }
        races.variables = by_slot.into_iter().map(|(slot, ends)| (slot, races.sort(ends))).collect();
        publication::find(&mut races);
        Some(races)
    }

    fn sort(&self, ends: Vec<usize>) -> Variables {
        let Demands { nodes, sets, ends: all, .. } = &self.demands;
        if !matches!(nodes[all[ends[0]].node].demand.need, Need::Any(_)) {
            return Variables { failures: ends, ..Variables::default() };
        }
        let meet = |known: &mut (Option<Shields>, bool), shields: &Option<Shields>, is_write: bool| {
            shields::narrow(&mut known.0, shields);
            known.1 |= is_write;
        };
        let mut by_set: FxHashMap<usize, (Option<Shields>, bool)> = FxHashMap::default();
        for end in ends.iter().map(|&end| &all[end]) {
            meet(
                by_set.entry(end.objects).or_default(),
                &Some(self.protecting(end)),
                nodes[end.node].demand.is_write,
            );
        }
        let mut by_object: FxHashMap<ObjectId, (Option<Shields>, bool)> = FxHashMap::default();
        for (&set, (shields, is_write)) in &by_set {
            sets.items[set]
                .iter()
                .for_each(|object| meet(by_object.entry(object).or_default(), shields, *is_write));
        }
        let mut variables = Variables::default();
        for (object, (shields, _)) in by_object.into_iter().filter(|(_, (_, is_written))| *is_written) {
            let shields = shields.unwrap_or_default();
            if shields.contains(&Shield::Lock {
                anchor: Anchor::Object,
                fields: <_>::default(),
                mode: Mode::Monitor,
            }) {
                variables.self_locked.insert(object);
            }
            match shields.iter().any(|shield| !matches!(shield, Shield::Lock { .. })) {
                true => variables.confined.insert(object),
                false if shields.is_empty() => variables.unprotected.insert(object),
                false => variables.locked.insert(object),
            };
        }
        variables.failures = ends
            .into_iter()
            .filter(|&end| sets.items[all[end].objects].meets(&variables.unprotected))
            .collect();
        variables
    }

    /// A lock's side for reading protects only reads, and then counts as the lock.
    fn protecting(&self, end: &End) -> Shields {
        let is_write = self.demands.nodes[end.node].demand.is_write;
        let protecting = end.shields.iter().filter_map(|&shield| match shield {
            Shield::Lock { anchor, fields, mode: Mode::Shared } => {
                (!is_write).then_some(Shield::Lock { anchor, fields, mode: Mode::Exclusive })
            }
            other => Some(other),
        });
        protecting.collect()
    }

    fn check_of(&self, slot: Slot) -> Check {
        if let Slot::Field(field) = slot { self.facts.rules.fields[field].check } else { Check::EachObject }
    }

    /// Whether every access to the variable of these objects keeps to some discipline. One for writes only counts.
    pub fn is_disciplined(&self, slot: Slot, objects: &Objects) -> bool {
        let (heap, variables) = (self.facts.heap, self.variables.get(&slot));
        let is_exposed = match slot {
            Slot::Field(field) => heap.exposed.contains(&field) || self.facts.program.is_foreign(field),
            Slot::Contents => objects.meets(heap.outside()),
        };
        let is_kept = match self.check_of(slot) {
            Check::EachObject => variables.is_none_or(|it| !objects.meets(&it.unprotected)),
            _ => variables.is_none(),
        };
        !objects.meets(&heap.shared) && !objects.is_empty() || is_kept && !is_exposed
    }

    /// Whether it is written once one of these objects is shared.
    pub fn is_written(&self, slot: Slot, objects: &Objects) -> bool {
        let is_written =
            |it: &Variables| [&it.locked, &it.confined, &it.unprotected].iter().any(|it| it.meets(objects));
        match self.check_of(slot) {
            Check::EachObject => self.variables.get(&slot).is_some_and(is_written),
            check => check != Check::Initial,
        }
    }

    /// Whether no two accesses can race.
    pub fn is_race_free(&self, slot: Slot, objects: &Objects) -> bool {
        let is_volatile = matches!(slot, Slot::Field(field) if self.facts.program.fields[field].is(VOLATILE));
        let is_partly = matches!(self.check_of(slot), Check::Lock { writes_only: true, .. })
            && objects.meets(&self.facts.heap.shared);
        is_volatile
            || self.is_disciplined(slot, objects)
                && !is_partly
                && self.unsafely_published(slot, objects).is_none()
    }

    /// Whether it is race-free with no lock's help, so that no schedule changes what any access to it sees.
    pub fn is_quiet(&self, access: &Access) -> bool {
        let Access { slot, objects, .. } = access;
        let is_locked = match self.check_of(*slot) {
            Check::EachObject => self.variables.get(slot).is_some_and(|it| it.locked.meets(objects)),
            check => check != Check::Initial && objects.meets(&self.facts.heap.shared),
        };
        !objects.is_empty() && self.is_race_free(*slot, objects) && !is_locked
    }

    fn unsafely_published(&self, slot: Slot, objects: &Objects) -> Option<Slot> {
        let initialised = self.demands.initialised.get(&slot)?.intersection(objects);
        initialised.iter().find_map(|object| self.published_by.get(&object)).copied()
    }

    /// Stands for all the shared objects that have the field: it has each that the outcome can depend on.
    fn holders(&self, field: FieldId) -> Objects {
        let mut objects = self.demands.initialised.get(&Slot::Field(field)).cloned().unwrap_or_default();
        if let Some(it) = self.variables.get(&Slot::Field(field)) {
            [&it.locked, &it.confined, &it.unprotected]
                .into_iter()
                .for_each(|some| _ = objects.add(some, None));
        }
        objects.insert(UNKNOWN);
        objects
    }

    /// The methods that need a unique reference for a field to which some code has none.
    pub fn let_down(&self) -> FxHashSet<MethodId> {
        let is_broken = |it: &&Node| {
            matches!(it.demand.need, Need::Initial | Need::Unnameable)
                && self.variables.contains_key(&it.demand.slot)
        };
        self.demands.nodes.iter().filter(is_broken).map(|node| node.method).collect()
    }

    pub fn requirements(&self) -> FxHashMap<MethodId, Vec<Requirement>> {
        let mut found: FxHashMap<MethodId, Vec<Requirement>> = FxHashMap::default();
        for &Node { method, demand, .. } in
            self.demands.nodes.iter().filter(|it| !it.is_final && it.demand.doubt.is_none())
        {
            let (Slot::Field(field), is_constructor) =
                (demand.slot, self.facts.program.name_of(method) == "<init>")
            else {
                continue;
            };
            let requirement = match (demand.need, demand.subject, &self.facts.rules.fields[field].owner) {
                (_, Subject::Object(0) | Subject::Region(0), _) if is_constructor && demand.is_unleaked => {
                    continue;
                }
                (Need::Lock(lock), ..) => Requirement::Lock(lock),
                (Need::Initial | Need::Unnameable, Subject::Object(value), _) => Requirement::Unique(value),
                (
                    Need::Any(known),
                    Subject::Object(value) | Subject::Region(value),
                    Some(Owner::Parameter(name)),
                ) if self.demands.shields.items[known].is_empty() => Requirement::Owner(value, name.clone()),
                _ => continue,
            };
            found.entry(method).or_default().push(requirement);
        }
        for requirements in found.values_mut() {
            requirements.sort();
            requirements.dedup_by(|later, earlier| match (&*later, &*earlier) {
                (Requirement::Lock(weaker), Requirement::Lock(lock)) => lock.covers(*weaker),
                (one, other) => one == other,
            });
        }
        found
    }
}
