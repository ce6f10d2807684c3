//! Finds the methods that use each atomic set of their own object, whether they write, and who else uses its fields.
//!
//! Every object counts here, shared or not, because the Views compiler will check every method.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::{FxHashMap, FxHashSet};
use unravel_trace_format::access_flags::{BRIDGE, INTERFACE, PRIVATE, SYNCHRONIZED, SYNTHETIC};
use unravel_trace_format::{
    Access, Catalog, ChannelKind, Event, FieldId, ObjectId, SiteId, ThreadId, Trace, UseKind,
};

use super::{AtomicSet, ClassPolicy, Policy};
use crate::survey::{Census, PageCache};
use crate::{Frame, describe};

/// These last as long as their threads, so they must not hold a view throughout.
const DRIVERS: [&str; 3] = ["main", "run", "call"];

/// How far up the stack a call is traced back to a method of the same object.
const CALLERS_SEARCHED: usize = 64;
/// Past this many, the objects that were found in sets are forgotten, and only writes to shared ones count.
const CONTENTS_KEPT: usize = 1 << 22;

pub struct Usage<'a> {
    /// Those of objects, not of classes.
    pub(super) sets: Vec<(&'a ClassPolicy, &'a AtomicSet)>,
    pub(super) methods: BTreeMap<MethodName, MethodUse>,
    /// By class and field: the first place that used it from outside its object's own methods.
    pub(super) strays: BTreeMap<(String, String), Frame>,
    pub(super) private_fields: BTreeSet<(String, String)>,
    pub(super) superclasses: BTreeMap<String, String>,
    pub(super) bridges: BTreeSet<MethodName>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct MethodName {
    pub name: String,
    pub descriptor: String,
    pub class: String,
}

#[derive(Clone, Default)]
pub(super) struct MethodUse {
    /// Places in [`Usage::sets`].
    pub sets: BTreeSet<usize>,
    /// Whether it or a callee wrote a set, anything found through one, or anything shared.
    pub writes: bool,
    pub waits: bool,
    pub is_private: bool,
}

/// One run of a method.
struct Call {
    site: SiteId,
    this: ObjectId,
    /// What it and its callees did. The sets are those of `this`.
    used: MethodUse,
    /// Whether it used a field itself, or took a lock round its calls. Otherwise it needs no view.
    is_unit: bool,
}

struct Reader<'a> {
    catalog: &'a Catalog,
    census: Census,
    pages: PageCache,
    /// By field.
    sets: Vec<Option<usize>>,
    /// Objects that were read out of a set's field, or out of one of these.
    contents: FxHashSet<ObjectId>,
    /// Whether a `Value` would be one of those.
    is_reading_contents: bool,
    by_site: FxHashMap<SiteId, MethodUse>,
    strays: FxHashMap<FieldId, SiteId>,
}

impl<'a> Usage<'a> {
    /// How many times over it reads a trace.
    pub const READINGS: u64 = 2;

    pub fn of(policy: &'a Policy) -> Usage<'a> {
        let sets =
            policy.classes.iter().flat_map(|class| class.atomic_sets.iter().map(move |set| (class, set)));
        Usage {
            sets: sets.filter(|(_, set)| !set.is_static).collect(),
            methods: BTreeMap::new(),
            strays: BTreeMap::new(),
            private_fields: BTreeSet::new(),
            superclasses: BTreeMap::new(),
            bridges: BTreeSet::new(),
        }
    }

    /// The trace is one of those that the policy came from.
    pub fn observe(&mut self, trace: &Trace) {
        let catalog = trace.catalog();
        let sets = self.learn_declarations(catalog);
        let mut reader = Reader {
            catalog,
            census: Census::take_with_final_fields(trace),
            pages: PageCache::default(),
            sets,
            contents: FxHashSet::default(),
            is_reading_contents: false,
            by_site: FxHashMap::default(),
            strays: FxHashMap::default(),
        };
        let mut stacks: FxHashMap<ThreadId, Vec<Call>> = FxHashMap::default();
        for (thread, event) in &mut trace.merged() {
            reader.play(stacks.entry(thread).or_default(), event);
        }
        stacks.values_mut().for_each(|stack| reader.leave(stack, 0));
        for (field, site) in reader.strays {
            let key =
                (catalog.class(catalog.field(field).class).name.clone(), catalog.field(field).name.clone());
            self.strays.entry(key).or_insert_with(|| describe::frame(catalog, site));
        }
        for (site, used) in reader.by_site {
            let location = catalog.location(site);
            let known =
                self.methods.entry(MethodName::of(&location.class.name, location.method)).or_default();
            known.add(&used);
            known.is_private = location.method.access_flags & PRIVATE != 0;
        }
    }

    /// Returns each field's set.
    fn learn_declarations(&mut self, catalog: &Catalog) -> Vec<Option<usize>> {
        for class in catalog.code() {
            self.superclasses
                .extend(class.superclass.clone().map(|superclass| (class.name.clone(), superclass)));
            let bridges = class.methods.iter().filter(|method| method.access_flags & BRIDGE != 0);
            self.bridges.extend(bridges.map(|method| MethodName::of(&class.name, method)));
        }
        let mut set_of = FxHashMap::default();
        for (place, (class, set)) in self.sets.iter().enumerate() {
            set_of.extend(set.fields.iter().map(|field| ((&class.name, field), place)));
        }
        let names = || catalog.fields().iter().map(|field| (&catalog.class(field.class).name, &field.name));
        let private = names().zip(catalog.fields()).filter(|(_, field)| field.access_flags & PRIVATE != 0);
        self.private_fields.extend(private.map(|((class, field), _)| (class.clone(), field.clone())));
        names().map(|name| set_of.get(&name).copied()).collect()
    }
}

impl Reader<'_> {
    fn play(&mut self, stack: &mut Vec<Call>, event: Event) {
        let was_reading_contents = std::mem::take(&mut self.is_reading_contents);
        match (event, stack.last_mut()) {
            (Event::Push { site }, _) => {
                stack.push(Call { site, this: ObjectId::NONE, used: MethodUse::default(), is_unit: false });
            }
            (Event::Pop { count }, _) => self.leave(stack, stack.len().saturating_sub(count as usize)),
            (Event::End, _) => self.leave(stack, 0),
            (Event::At { site }, Some(call)) => call.site = site,
            (Event::Argument { index: 0, object }, Some(call)) => call.this = object,
            (Event::Acquire { .. }, Some(call)) => call.is_unit = true,
            (Event::Wait { .. }, Some(call)) => call.used.waits = true,
            (Event::Value { object }, _) if was_reading_contents && object != ObjectId::NONE => {
                if self.contents.len() == CONTENTS_KEPT {
                    self.contents.clear();
                }
                self.contents.insert(object);
            }
            (Event::Field { site, access, object, field }, Some(call)) => {
                self.field(call, site, access, object, field)
            }
            (Event::Send(it) | Event::Receive(it), Some(call)) if it.kind == ChannelKind::Volatile => {
                let access = if let Event::Send(_) = event { Access::Write } else { Access::Read };
                self.field(call, call.site, access, it.object, FieldId(it.slot as u32));
            }
            (
                Event::Elements { access, array: object, .. } | Event::Contents { access, object, .. },
                Some(call),
            ) => {
                self.touch(call, access, object, false);
            }
            (Event::Use { kind: UseKind::Change, object, .. }, Some(call)) => {
                self.touch(call, Access::Write, object, false)
            }
            _ => {}
        }
    }

    fn field(&mut self, call: &mut Call, site: SiteId, access: Access, object: ObjectId, field: FieldId) {
        let Some(set) = self.sets[field.0 as usize] else { return self.touch(call, access, object, false) };
        if self.catalog.location(call.site).method.name == "<init>"
            && [object, ObjectId::NONE].contains(&call.this)
        {
            return;
        }
        self.touch(call, access, object, true);
        if call.this == object && self.can_hold_view(call) {
            call.used.sets.insert(set);
            call.is_unit = true;
        } else {
            self.strays.entry(field).or_insert(site);
        }
    }

    fn touch(&mut self, call: &mut Call, access: Access, object: ObjectId, is_in_set: bool) {
        let is_guarded = is_in_set || self.contents.contains(&object);
        if access == Access::Read {
            self.is_reading_contents = is_guarded;
        } else {
            call.used.writes |=
                is_guarded || object == ObjectId::NONE || self.census.is_shared(object, &mut self.pages);
        }
    }

    /// A lambda's body is a synthetic method.
    fn can_hold_view(&self, call: &Call) -> bool {
        let location = self.catalog.location(call.site);
        location.method.access_flags & SYNTHETIC == 0
            && location.class.access_flags & INTERFACE == 0
            && location.method.name != "<init>"
            && (location.method.access_flags & SYNCHRONIZED != 0
                || !DRIVERS.contains(&&*location.method.name))
    }

    fn leave(&mut self, stack: &mut Vec<Call>, depth: usize) {
        while let Some(call) = (stack.len() > depth).then(|| stack.pop()).flatten() {
            // A class is initialised once, by whichever method happens to use it first.
            if let Some(caller) =
                stack.last_mut().filter(|_| self.catalog.location(call.site).method.name != "<clinit>")
            {
                caller.used.writes |= call.used.writes;
                caller.used.waits |= call.used.waits;
            }
            if call.used.sets.is_empty() {
                continue;
            }
            if let Some(caller) =
                stack.iter_mut().rev().take(CALLERS_SEARCHED).find(|it| it.this == call.this)
            {
                caller.used.sets.extend(&call.used.sets);
            }
            if call.is_unit && self.can_hold_view(&call) {
                self.by_site.entry(call.site).or_default().add(&call.used);
            }
        }
    }
}

impl MethodName {
    fn of(class: &str, method: &unravel_trace_format::Method) -> MethodName {
        MethodName {
            name: method.name.clone(),
            descriptor: method.descriptor.clone(),
            class: class.to_owned(),
        }
    }
}

impl MethodUse {
    fn add(&mut self, other: &MethodUse) {
        self.sets.extend(&other.sets);
        self.writes |= other.writes;
        self.waits |= other.waits;
    }
}
