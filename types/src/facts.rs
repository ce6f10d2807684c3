//! What is known of a program before any guard is checked.

use unravel_classfile::access::{FINAL, STATIC, SYNTHETIC};

use crate::alone::Solitude;
use crate::code::{Body, Kind, OpIndex, Slot, Value};
use crate::guards::{Guards, Owner, Rules};
use crate::heap::{Heap, IMMUTABLE, Nature, Objects, UNKNOWN};
use crate::jdk::{Api, Family, Safety, Use};
use crate::locks::{Change, Locks};
use crate::paths::Paths;
use crate::program::{MethodId, Program, TypeId};
use crate::regions::Regions;
use crate::unique::Uniqueness;

pub struct Facts<'a> {
    pub program: &'a Program,
    pub heap: &'a Heap,
    pub unique: Uniqueness,
    pub solitude: Solitude,
    pub paths: Paths<'a>,
    pub locks: Locks,
    pub rules: Rules,
    pub regions: Regions,
    /// By method and operation.
    pub may_follow_join: Vec<Vec<bool>>,
}

/// A use of a variable, by an instruction or by the JDK.
pub struct Access {
    pub slot: Slot,
    /// `None` for a static field.
    pub holder: Option<Value>,
    pub is_write: bool,
    /// Whose variable it can be. A static field's is [`UNKNOWN`].
    pub objects: Objects,
    /// `None` unless a call makes it.
    pub safety: Option<Safety>,
}

impl<'a> Facts<'a> {
    pub fn new(program: &'a Program, heap: &'a Heap, guards: &Guards, is_open: bool) -> Facts<'a> {
        let (unique, solitude) = (Uniqueness::of(program, heap), Solitude::of(program, heap, is_open));
        let paths = Paths::new(program, heap, &unique, &solitude);
        let (locks, rules) = (Locks::of(program, heap, &paths), Rules::new(program, heap, &paths, guards));
        let has_owner: Vec<bool> =
            (0..program.types.len()).map(|it| has_owner(program, &locks, &rules, it)).collect();
        let regions = Regions::of(program, heap, &paths, |class| has_owner[class]);
        let may_follow_join = crate::joins::find(program, heap);
        Facts { program, heap, unique, solitude, paths, locks, rules, regions, may_follow_join }
    }

    pub fn body(&self, method: MethodId) -> &'a Body {
        &self.program.methods[method].body
    }

    pub fn is_parameter(&self, method: MethodId, value: Value) -> bool {
        value < self.body(method).parameter_count
    }

    pub fn accesses(&self, method: MethodId, op: OpIndex) -> Vec<Access> {
        let access = |slot, holder: Option<Value>, is_write, safety: Option<Safety>| {
            let objects =
                holder.map_or(Objects::one(UNKNOWN), |it| self.holders(method, it, slot, safety.is_some()));
            Access { slot, holder, is_write, objects, safety }
        };
        let call = match self.body(method).ops[op].kind {
            Kind::Read { holder, slot } => return vec![access(slot, holder, false, None)],
            Kind::Write { holder, slot, .. } => return vec![access(slot, holder, true, None)],
            Kind::Call(ref call) => call,
            _ => return Vec::new(),
        };
        let (apis, mut found) = (&self.heap.targets(method, op).apis, Vec::new());
        let name = &self.program.signatures[call.signature].name;
        let uses = || {
            apis.iter().filter_map(|api| {
                if let Api::Container(safety, usage) = *api { Some((safety, usage)) } else { None }
            })
        };
        if let (Some((safety, _)), Some(receiver)) = (uses().next(), call.receiver()) {
            let holder = self.paths.viewed(method, receiver);
            // An iterator from elsewhere may be shared, and moving it changes it.
            let is_write = uses().any(|it| !matches!(it.1, Use::Read | Use::View))
                || name.starts_with("next") && self.has_views(method, holder);
            let is_simple = uses().all(|it| it.0 == safety && it.1 != Use::Copy);
            let mut own = access(
                Slot::Contents,
                Some(holder),
                is_write,
                Some(if is_simple { safety } else { Safety::Plain }),
            );
            own.objects =
                own.objects.iter().filter(|&it| matches!(self.heap.nature(it), Nature::Jdk(_))).collect();
            found.push(own);
        }
        let compares = |object| {
            matches!(self.heap.nature(object), Nature::Jdk(Family::Container { compares: true, .. }))
        };
        let looks_at_all = apis.iter().any(|it| matches!(it, Api::Inspects | Api::InspectsUnknown))
            || uses().any(|it| it.1 == Use::Copy || crate::jdk::searches(name));
        let looks_at_first = found.iter().any(|own| own.objects.iter().any(compares));
        let parameters = call.arguments().iter().zip(&self.program.signatures[call.signature].parameters);
        for (index, (&argument, bound)) in parameters.enumerate() {
            let is_text = bound.is_none_or(|it| crate::jdk::is_immutable(&self.program.types[it].name));
            if !is_text && (looks_at_all || looks_at_first && index == 0) {
                let read = access(
                    Slot::Contents,
                    Some(self.paths.viewed(method, argument)),
                    false,
                    Some(Safety::Plain),
                );
                found.extend(Some(read).filter(|read| !read.objects.is_empty()));
            }
        }
        if let Some(original) = call.receiver().filter(|_| apis.contains(&Api::Clone)) {
            // `Object.clone` is protected, so a class can call it only on its own kind.
            let is_own = |&object: &usize| {
                self.heap.nature(object) == Nature::Instance
                    && self
                        .program
                        .is_subtype(self.heap.sites.all[object].class, self.program.methods[method].class)
            };
            let instances = self.heap.value(method, original).iter().filter(is_own);
            let mut fields: Vec<_> = instances
                .flat_map(|it| self.program.instance_fields(self.heap.sites.all[it].class))
                .collect();
            fields.sort_unstable();
            fields.dedup();
            found.extend(
                fields.into_iter().map(|field| access(Slot::Field(field), Some(original), false, None)),
            );
        }
        found
    }

    pub fn has_views(&self, method: MethodId, value: Value) -> bool {
        self.heap.value(method, value).iter().any(|object| self.heap.nature(object) == Nature::View)
    }

    /// Those of the value's objects that have the variable.
    fn holders(&self, method: MethodId, value: Value, slot: Slot, is_call: bool) -> Objects {
        let (sites, objects) =
            (&self.heap.sites, self.heap.value(method, value).iter().filter(|&it| it != IMMUTABLE));
        let has_slot = |&object: &usize| match (slot, sites.all[object].nature) {
            (Slot::Field(field), _) if self.program.is_foreign(field) => true,
            (Slot::Field(field), nature) => {
                nature == Nature::Instance
                    && self.program.is_subtype(sites.all[object].class, self.program.fields[field].class)
            }
            (Slot::Contents, Nature::Array | Nature::Unknown) => true,
            (Slot::Contents, nature) => is_call && matches!(nature, Nature::Jdk(Family::Container { .. })),
        };
        objects.map(|object| sites.viewed(object)).filter(has_slot).collect()
    }
}

/// Whether the class has an owner parameter: it has state that is not said to be read-only or locked, and no locking of
/// its own.
fn has_owner(program: &Program, locks: &Locks, rules: &Rules, class: TypeId) -> bool {
    let is_owned = |field: usize| {
        !program.fields[field].is(FINAL | STATIC | SYNTHETIC)
            && matches!(
                rules.fields[field].owner,
                None | Some(Owner::Parameter(_) | Owner::ThisThread | Owner::Unique | Owner::None)
            )
    };
    let takes_lock = |&method: &MethodId| {
        (0..program.methods[method].body.ops.len())
            .any(|op| matches!(locks.change(method, op), Some(Change::Acquire(_))))
            && !program.methods[method].is(STATIC)
    };
    let mut methods =
        program.lineage(class).filter_map(|it| program.class(it)).flat_map(|class| &class.methods);
    program.instance_fields(class).any(is_owned) && !methods.any(takes_lock)
}
