//! Infers owner parameters: which objects are *parts* of another, so that whatever protects the whole protects them.
//!
//! A whole and its parts form a region, and every reference to a part is stored within its region. Each method's values
//! are unified as they are loaded, stored, merged and passed; a group that would have two wholes shows that its objects
//! are no parts after all, and the inference begins again without them.

use petgraph::unionfind::UnionFind;
use unravel_classfile::access::STATIC;

use crate::code::{Body, Def, Kind, OpIndex, Value};
use crate::heap::{EntryKind, Heap, Nature, ObjectId, Objects};
use crate::jdk::{Api, Family, Safety, Use};
use crate::paths::{Path, Paths};
use crate::program::{MethodId, Program, TypeId};
use crate::worklist::Worklist;

/// Where a part belongs, as far as one method can tell.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Home {
    Whole(Value),
    /// Wherever this parameter, another part, belongs.
    WithParameter(Value),
    /// Nowhere yet: the method has made the region, and nothing else can reach it.
    Detached,
    Unknown,
}

/// For each method and value, `None` unless it is a part.
pub struct Regions(Vec<Vec<Option<Home>>>);

/// What a method does to its caller's regions.
#[derive(Clone, Default, PartialEq)]
struct Summary {
    /// The parameters that must share a region. The result counts as one after the last.
    groups: Vec<Vec<usize>>,
    returns_foreign: bool,
}

impl Regions {
    /// `has_owner` says whether a class's instances can be parts, as arrays and collections always can.
    pub fn of(program: &Program, heap: &Heap, paths: &Paths, has_owner: impl Fn(TypeId) -> bool) -> Regions {
        let (mut wholes, count) = (wholes(program, heap, has_owner), program.methods.len());
        loop {
            let (mut summaries, mut homes) = (vec![Summary::default(); count], vec![Vec::new(); count]);
            let (mut waiting, mut is_settled) = (Worklist::of(0..count), true);
            while let Some(method) = waiting.pop() {
                let body = &program.methods[method].body;
                let mut groups = Groups::new(heap, method, body, &wholes);
                groups.unify(&summaries);
                let (summary, misfits) = groups.conclude(paths, &mut homes[method]);
                for object in misfits.into_iter().flat_map(|value| heap.value(method, value).iter()) {
                    is_settled &= !make_whole(heap, &mut wholes, object);
                }
                // The next round starts afresh, so an unsettled one need not be finished.
                if summary != summaries[method] && (is_settled || summaries[method] == Summary::default()) {
                    summaries[method] = summary;
                    waiting.extend(heap.calling_methods(method));
                }
            }
            if is_settled {
                return Regions(homes);
            }
        }
    }

    pub fn home(&self, method: MethodId, value: Value) -> Option<Home> {
        self.0[method][value]
    }
}

/// The objects that are never parts.
fn wholes(program: &Program, heap: &Heap, has_owner: impl Fn(TypeId) -> bool) -> Objects {
    let mut found = heap.outside().clone();
    let mut add = |objects: &Objects| _ = found.add(objects, None);
    add(heap.handed());
    add(heap.compared());
    (0..program.fields.len())
        .filter(|&it| program.fields[it].is(STATIC))
        .for_each(|it| add(heap.in_field(it)));
    let inspections = heap.entries.iter().flatten().filter(|entry| entry.kind == EntryKind::Inspection);
    inspections.for_each(|entry| add(&entry.receivers));
    for (object, made) in heap.sites.all.iter().enumerate() {
        let can_be_part = match made.nature {
            Nature::Instance => has_owner(made.class),
            Nature::Jdk(Family::Container { safety, .. }) => {
                matches!(safety, Safety::Plain | Safety::Synchronized)
            }
            nature => matches!(nature, Nature::Array | Nature::View),
        };
        if !can_be_part {
            add(&Objects::one(object));
        }
        if heap.copied.contains(object) || !can_be_part && made.nature != Nature::Instance {
            add(heap.contents(object));
        }
        if heap.copied.contains(object) && made.nature == Nature::Instance {
            program.instance_fields(made.class).for_each(|field| add(heap.in_field(field)));
        }
    }
    found.clone().iter().for_each(|object| _ = make_whole(heap, &mut found, object));
    found
}

/// A container and its views go together.
fn make_whole(heap: &Heap, wholes: &mut Objects, object: ObjectId) -> bool {
    let container = heap.sites.viewed(object);
    let has_views = matches!(heap.nature(container), Nature::Jdk(Family::Container { .. }));
    wholes.insert(container) | (has_views && wholes.insert(container + 1))
}

/// Groups one method's values, and its result after them.
struct Groups<'a> {
    heap: &'a Heap,
    method: MethodId,
    body: &'a Body,
    partition: UnionFind<usize>,
    is_part: Vec<bool>,
    /// Values that can be both parts and wholes.
    mixed: Vec<Value>,
    /// Results that belong to a whole which the callee found by itself.
    foreign: Vec<Value>,
}

impl<'a> Groups<'a> {
    fn new(heap: &'a Heap, method: MethodId, body: &'a Body, wholes: &Objects) -> Groups<'a> {
        let count = body.values.len();
        let is_part: Vec<bool> =
            (0..count).map(|value| !heap.value(method, value).is_within(wholes)).collect();
        let mixed =
            (0..count).filter(|&value| is_part[value] && heap.value(method, value).meets(wholes)).collect();
        Groups {
            heap,
            method,
            body,
            partition: UnionFind::new(count + 1),
            is_part,
            mixed,
            foreign: Vec::new(),
        }
    }

    fn unify(&mut self, summaries: &[Summary]) {
        let (body, returned) = (self.body, self.body.values.len());
        for phi in body.blocks.iter().flat_map(|block| &block.phis) {
            phi.inputs.iter().for_each(|&input| self.attach(input, phi.value));
        }
        for (index, op) in body.ops.iter().enumerate() {
            match (&op.kind, op.result) {
                (&Kind::Read { holder: Some(holder), .. }, Some(value))
                | (&Kind::Write { holder: Some(holder), value, .. }, _) => self.attach(value, holder),
                (&Kind::Return(Some(value)), _) => self.attach(value, returned),
                (Kind::Call(_), Some(result)) => self.unify_call(index, result, summaries),
                _ => {}
            }
        }
    }

    fn unify_call(&mut self, op: OpIndex, result: Value, summaries: &[Summary]) {
        let (targets, operands) =
            (self.heap.targets(self.method, op), self.body.call(op).map_or(&[][..], |it| &it.operands));
        for api in &targets.apis {
            if let Api::Container(_, usage) = api {
                let stored = if *usage == Use::Copy { &[] } else { &operands[1..] };
                stored.iter().chain([&result]).for_each(|&value| self.attach(value, operands[0]));
            }
        }
        for summary in targets.methods.iter().map(|&callee| &summaries[callee]) {
            for group in &summary.groups {
                let values = group.iter().map(|&index| operands.get(index).copied().unwrap_or(result));
                let values: Vec<Value> =
                    values.filter(|&it| !self.heap.value(self.method, it).is_empty()).collect();
                if values.iter().any(|&value| self.is_part[value]) {
                    values.iter().for_each(|&value| _ = self.partition.union(value, values[0]));
                }
            }
            self.foreign.extend((summary.returns_foreign && self.is_part[result]).then_some(result));
        }
        self.foreign.dedup();
    }

    fn attach(&mut self, value: Value, to: usize) {
        if self.is_part[value] {
            self.partition.union(value, to);
        }
    }

    /// Also returns the values that cannot be parts.
    fn conclude(self, paths: &Paths, homes: &mut Vec<Option<Home>>) -> (Summary, Vec<Value>) {
        let (count, parameters) = (self.body.values.len(), self.body.parameter_count);
        let rooted = (0..=count).map(|value| (self.partition.find(value), value));
        let grouped = rooted.filter(|&(root, value)| root != value || self.is_part.get(value) == Some(&true));
        let mut members: Vec<(usize, usize)> =
            grouped.flat_map(|(root, value)| [(root, value), (root, root)]).collect();
        members.sort_unstable();
        members.dedup();
        let (mut summary, mut misfits) = (Summary::default(), self.mixed.clone());
        *homes = vec![None; count];
        for group in members.chunk_by(|one, other| one.0 == other.0) {
            let values = group.iter().map(|it| it.1).filter(|&value| value < count);
            let (parts, wholes): (Vec<Value>, Vec<Value>) =
                values.clone().partition(|&value| self.is_part[value]);
            let home = self.home(paths, &parts, &wholes);
            misfits.extend(parts.iter().filter(|_| home.is_none()));
            parts.iter().for_each(|&part| homes[part] = home);
            let is_returned = group.last().is_some_and(|it| it.1 == count);
            let is_known =
                |home| !matches!(home, Home::Unknown) && !matches!(home, Home::Whole(it) if it >= parameters);
            summary.returns_foreign |= is_returned && !home.is_some_and(is_known);
            let shown: Vec<usize> =
                values.filter(|&it| it < parameters).chain(is_returned.then_some(parameters)).collect();
            summary.groups.extend((shown.len() > 1).then_some(shown));
        }
        // Summaries are compared, and which member stands for a group is arbitrary.
        summary.groups.sort_unstable();
        (summary, misfits)
    }

    /// `None` if the parts could end up in two regions.
    fn home(&self, paths: &Paths, parts: &[Value], wholes: &[Value]) -> Option<Home> {
        let parameter = parts.first().copied().filter(|&part| part < self.body.parameter_count);
        let mut foreign = self.foreign.iter().filter(|it| parts.contains(it));
        let (home, source) = match (wholes.first(), foreign.next(), foreign.next()) {
            (None, None, _) => return Some(parameter.map_or(Home::Detached, Home::WithParameter)),
            (None, Some(&result), None) => (Home::Unknown, Some(result)),
            (Some(&whole), None, _) => {
                let path: Path = paths.of(self.method, whole);
                let is_one = wholes.iter().all(|&other| paths.of(self.method, other) == path);
                is_one.then_some((Home::Whole(whole), path.value()))?
            }
            _ => return None,
        };
        // A caller cannot see that its part is bound to a whole which it did not pass.
        if parameter.is_some() && !matches!(home, Home::Whole(whole) if whole < self.body.parameter_count) {
            return None;
        }
        // In a loop one value stands for many wholes, and a part must come and go with its own.
        let block = source
            .and_then(|source| self.body.defining_block(source))
            .filter(|&it| self.body.blocks[it].is_in_loop);
        let keeps_step = |&part: &Value| match self.body.values[part].def {
            Def::Op(op) => Some(self.body.ops[op].block) == block || self.is_load(op),
            _ => false,
        };
        (block.is_none() || parts.iter().all(keeps_step)).then_some(home)
    }

    fn is_load(&self, op: OpIndex) -> bool {
        matches!(self.body.ops[op].kind, Kind::Read { .. })
            || matches!(self.heap.only_api(self.method, op), Some(Api::Container(..)))
    }
}
