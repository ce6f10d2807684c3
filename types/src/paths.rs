//! Final expressions: the names by which two values are known to be one object, such as `this.lock`.

use rustc_hash::FxHashMap;
use unravel_classfile::access::{FINAL, STATIC, VOLATILE};

use crate::alone::Solitude;
use crate::code::{Def, Kind, OpIndex, Slot, Value};
use crate::heap::{Heap, Nature, Objects};
use crate::jdk::{Api, Family, Use};
use crate::limits::PATH_FIELDS;
use crate::program::{FieldId, MethodId, Program, TypeId};
use crate::unique::Uniqueness;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Path {
    pub root: Root,
    pub fields: Fields,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Root {
    Value(Value),
    Static(FieldId),
    Class(TypeId),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Fields {
    count: u8,
    fields: [u32; PATH_FIELDS],
}

impl Fields {
    pub fn iter(self) -> impl Iterator<Item = FieldId> {
        self.fields.into_iter().take(self.count.into()).map(|field| field as FieldId)
    }

    pub fn then(mut self, more: impl IntoIterator<Item = FieldId>) -> Option<Fields> {
        for field in more {
            *self.fields.get_mut(usize::from(self.count))? = field as u32;
            self.count += 1;
        }
        Some(self)
    }
}

impl Path {
    pub fn of(root: Root) -> Path {
        Path { root, fields: Fields::default() }
    }

    pub fn then(self, more: impl IntoIterator<Item = FieldId>) -> Option<Path> {
        Some(Path { fields: self.fields.then(more)?, ..self })
    }

    /// The fields that lead from `start` to it.
    pub fn beyond(self, start: Path) -> Option<Fields> {
        let count = usize::from(start.fields.count);
        let is_within = self.root == start.root && self.fields.iter().take(count).eq(start.fields.iter());
        is_within.then(|| Fields::default().then(self.fields.iter().skip(count)))?
    }

    pub fn value(self) -> Option<Value> {
        if let Root::Value(value) = self.root { Some(value) } else { None }
    }
}

pub struct Paths<'a> {
    program: &'a Program,
    heap: &'a Heap,
    /// For each field, whether it is final in effect: no thread sees it change.
    is_stable: Vec<bool>,
    /// Fields that hold one side of the read-write lock in another field, with whether it is the side for reading.
    sides: FxHashMap<FieldId, (FieldId, bool)>,
    /// Reads of an array that no thread sees change, each with the first in its method that has the same index.
    elements: FxHashMap<(MethodId, Value), Value>,
}

impl<'a> Paths<'a> {
    pub fn new(program: &'a Program, heap: &'a Heap, unique: &Uniqueness, solitude: &Solitude) -> Paths<'a> {
        let is_candidate = |field: FieldId| match &program.fields[field] {
            declared if program.is_foreign(field) => declared.is(STATIC),
            declared => declared.is(FINAL) || !declared.is(VOLATILE) && !heap.exposed.contains(&field),
        };
        let is_stable: Vec<bool> = (0..program.fields.len()).map(is_candidate).collect();
        let mut paths =
            Paths { program, heap, is_stable, sides: FxHashMap::default(), elements: FxHashMap::default() };
        let mut changing = heap.outside().clone();
        let mut writes: FxHashMap<FieldId, Option<(MethodId, Option<Value>, Value)>> = FxHashMap::default();
        for (method, declared) in program.methods.iter().enumerate() {
            let takes_lock = |op: OpIndex| {
                matches!(declared.body.ops[op].kind, Kind::Enter(_))
                    || heap.targets(method, op).apis.iter().any(|api| matches!(api, Api::Lock | Api::TryLock))
            };
            let first_lock = (0..declared.body.ops.len()).find(|&op| takes_lock(op));
            for (index, op) in declared.body.ops.iter().enumerate() {
                if let Kind::Write { holder: Some(array), slot: Slot::Contents, .. } = op.kind {
                    let is_early = matches!(program.name_of(method), "main" | "<init>" | "<clinit>")
                        && (solitude.is_alone(method, index) || unique.is_unique(method, index, array));
                    if !is_early || first_lock.is_some() {
                        changing.add(heap.value(method, array), None);
                    }
                }
                let Kind::Write { holder, slot: Slot::Field(field), value } = op.kind else { continue };
                let is_initial = match (program.name_of(method), holder) {
                    ("<init>", Some(0)) if unique.is_unleaked(method, index, 0) => true,
                    ("<clinit>", None) if program.fields[field].class == declared.class => true,
                    (name, _) => matches!(name, "main" | "<init>") && solitude.is_alone(method, index),
                };
                // A lock that is held could otherwise be taken for the one that replaces it.
                paths.is_stable[field] &=
                    program.fields[field].is(FINAL) || is_initial && first_lock.is_none();
                writes.entry(field).and_modify(|only| *only = None).or_insert(Some((method, holder, value)));
            }
        }
        for (field, (method, holder, value)) in
            writes.into_iter().filter_map(|(field, only)| Some((field, only?)))
        {
            let Some((lock, is_read)) = paths.side(method, value).filter(|_| paths.is_stable[field]) else {
                continue;
            };
            let pair: Option<Vec<FieldId>> = match (holder, lock.root) {
                (Some(holder), _) => lock.beyond(paths.of(method, holder)).map(|it| it.iter().collect()),
                (None, Root::Static(pair)) if lock == Path::of(lock.root) => Some(vec![pair]),
                _ => None,
            };
            if let Some(&[pair]) = pair.as_deref() {
                paths.sides.insert(field, (pair, is_read));
            }
        }
        (0..program.methods.len()).for_each(|method| paths.name_elements(method, &changing));
        paths
    }

    fn name_elements(&mut self, method: MethodId, changing: &Objects) {
        let (body, mut firsts) = (&self.program.methods[method].body, FxHashMap::default());
        for op in &body.ops {
            if let (&Kind::Read { holder: Some(array), .. }, Some(index), Some(element)) =
                (&op.kind, op.index, op.result)
                && !self.heap.value(method, array).meets(changing)
            {
                let key = (self.of(method, array), index, body.blocks[op.block].is_in_loop);
                self.elements.insert((method, element), *firsts.entry(key).or_insert(element));
            }
        }
    }

    pub fn is_stable(&self, field: FieldId) -> bool {
        self.is_stable[field]
    }

    pub fn of(&self, method: MethodId, value: Value) -> Path {
        let (mut fields, mut current) = (Vec::new(), value);
        let root = loop {
            match (self.program.methods[method].body.values[current].def, self.load(method, current)) {
                (Def::Class(class), _) => break Root::Class(class),
                (_, Some((None, field))) if self.is_stable[field] => break Root::Static(field),
                (_, Some((Some(holder), field))) if self.is_stable[field] && fields.len() < PATH_FIELDS => {
                    fields.insert(0, field);
                    current = holder;
                }
                _ => break Root::Value(*self.elements.get(&(method, current)).unwrap_or(&current)),
            }
        };
        Path::of(root).then(fields).unwrap_or(Path::of(Root::Value(value)))
    }

    /// A callee's path, in the terms of a call of it.
    pub fn at_call(&self, method: MethodId, op: OpIndex, path: Path) -> Option<Path> {
        let Some(parameter) = path.value() else { return Some(path) };
        self.of(method, *self.program.methods[method].body.call(op)?.operands.get(parameter)?)
            .then(path.fields.iter())
    }

    /// Whether a caller can name it too.
    pub fn is_visible(&self, method: MethodId, path: Path) -> bool {
        path.value().is_none_or(|value| value < self.program.methods[method].body.parameter_count)
    }

    /// The explicit lock that the value is, with whether it is the side for reading.
    pub fn explicit_lock(&self, method: MethodId, value: Value, owner: TypeId) -> Option<(Path, bool)> {
        let stored = self.load(method, value).and_then(|(holder, field)| {
            let (pair, is_read) = *self.sides.get(&field)?;
            Some((
                holder.map_or(Some(Path::of(Root::Static(pair))), |it| self.of(method, it).then([pair]))?,
                is_read,
            ))
        });
        let is_plain =
            || self.is_surely(method, value, owner, Family::Lock).then(|| (self.of(method, value), false));
        stored.or_else(|| self.side(method, value)).or_else(is_plain)
    }

    /// The field that holds the whole lock, if this one holds a side of it.
    pub fn whole_lock(&self, field: FieldId) -> FieldId {
        self.sides.get(&field).map_or(field, |&(pair, _)| pair)
    }

    /// The container that the value is a view of, if this method made the view, and otherwise the value.
    pub fn viewed(&self, method: MethodId, mut value: Value) -> Value {
        let body = &self.program.methods[method].body;
        while let Some(op) = body.defining_op(value)
            && let Some(Api::Container(_, Use::View)) = self.heap.only_api(method, op)
            && let Some(receiver) = body.call(op).and_then(|call| call.receiver())
        {
            value = receiver;
        }
        value
    }

    pub fn show(&self, method: MethodId, path: Path) -> String {
        let root = match path.root {
            Root::Value(value) => self.program.parameter_name(method, value),
            Root::Static(field) => self.program.field_name(field),
            Root::Class(class) => format!("{}.class", self.program.types[class].name),
        };
        path.fields.iter().fold(root, |text, field| text + "." + &self.program.fields[field].name)
    }

    fn side(&self, method: MethodId, value: Value) -> Option<(Path, bool)> {
        let body = &self.program.methods[method].body;
        let op = body.defining_op(value)?;
        let api =
            self.heap.only_api(method, op).filter(|api| matches!(api, Api::ReadView | Api::WriteView))?;
        let (owner, pair) = body.call(op).and_then(|call| Some((call.owner, call.receiver()?)))?;
        self.is_surely(method, pair, owner, Family::ReadWriteLock)
            .then(|| (self.of(method, pair), api == Api::ReadView))
    }

    /// `owner` is the type that it is called as.
    fn is_surely(&self, method: MethodId, value: Value, owner: TypeId, family: Family) -> bool {
        let objects = self.heap.value(method, value);
        crate::jdk::family(self.program.foreign_base(owner)) == Some(family)
            || !objects.is_empty()
                && objects.iter().all(|object| self.heap.nature(object) == Nature::Jdk(family))
    }

    /// The field that the value was read from, directly or by a method that does nothing else.
    fn load(&self, method: MethodId, value: Value) -> Option<(Option<Value>, FieldId)> {
        let body = &self.program.methods[method].body;
        let op = body.defining_op(value)?;
        if let Kind::Read { holder, slot: Slot::Field(field) } = body.ops[op].kind {
            return Some((holder, field));
        }
        let targets = self.heap.targets(method, op);
        let (&[callee], []) = (&*targets.methods, &*targets.apis) else { return None };
        let [read, last] = &self.program.methods[callee].body.ops[..] else { return None };
        match (&read.kind, &last.kind) {
            (&Kind::Read { holder, slot: Slot::Field(field) }, &Kind::Return(result))
                if result == read.result =>
            {
                let operand = |parameter: Value| body.call(op)?.operands.get(parameter).copied();
                Some((holder.map_or(Some(None), |it| operand(it).map(Some))?, field))
            }
            _ => None,
        }
    }
}
