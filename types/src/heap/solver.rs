//! Passes objects along the edges between variables until nothing changes.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::entries::Outside;
use super::objects::{self, IMMUTABLE, Nature, Sites, UNKNOWN};
use super::set::{Mask, Objects};
use super::{EntryKind, Heap, INSTANCES, Layout, Node, OUTSIDE, ObjectId, Targets};
use crate::code::{Def, Kind, OpIndex, Slot, Value};
use crate::jdk::Use;
use crate::limits::CALL_TARGETS;
use crate::program::{MethodId, Program, SignatureId, TypeId};
use crate::worklist::Worklist;

pub struct Solver<'a> {
    pub program: &'a Program,
    pub heap: Heap,
    pub outside: Outside,
    pub is_reached: Vec<bool>,
    pub call_targets: usize,
    /// What a method does on a class of container, and whether it searches. Looking that up compares many words.
    pub container_uses: FxHashMap<(TypeId, SignatureId), (Option<Use>, bool)>,
    unread: Vec<MethodId>,
    nodes: Vec<Variable>,
    edges: FxHashSet<(u32, u32)>,
    masks: FxHashMap<TypeId, Rc<Mask>>,
    arrays: Mask,
    changed: Worklist,
}

#[derive(Default)]
struct Variable {
    /// Those of its objects that have not been passed on.
    news: Objects,
    filter: Option<Rc<Mask>>,
    successors: Vec<Node>,
    triggers: Vec<Trigger>,
    feeds_outside: bool,
    is_fed_by_outside: bool,
}

pub type Place = (MethodId, OpIndex);

/// What is to be done for each object of a variable.
#[derive(Clone, Copy, PartialEq)]
pub enum Trigger {
    LoadInto(Node),
    StoreFrom(Node),
    /// The same for a thread and its task.
    KeepFrom(Node),
    Dispatch(Place),
    /// Into text if true, and otherwise to compare it.
    Inspect(Place, bool),
    Run,
    Start,
    CopyInto(Place, ObjectId),
    Clone,
    Escape,
}

/// `None` if the call graph is too large.
pub fn solve(program: &Program, is_open: bool) -> Option<Heap> {
    let (sites, methods) = (Sites::of(program), program.methods.len());
    let layout = Layout::new(program, sites.all.len());
    let (shared, shared_by_program, in_tasks, exposed, copied, unread, edges, masks, changed) =
        Default::default();
    let mut solver = Solver {
        program,
        outside: Outside::new(program, is_open),
        is_reached: vec![false; methods],
        arrays: Mask::new(sites.all.len(), |it| {
            matches!(sites.all[it].nature, Nature::Array | Nature::Unknown)
        }),
        nodes: std::iter::repeat_with(Variable::default).take(layout.count).collect(),
        heap: Heap {
            sites,
            entries: vec![Vec::new(); methods],
            callers: vec![Vec::new(); methods],
            sets: vec![Objects::default(); layout.count],
            calls: program.methods.iter().map(|it| vec![Targets::default(); it.body.ops.len()]).collect(),
            layout,
            shared,
            shared_by_program,
            in_tasks,
            exposed,
            copied,
        },
        call_targets: 0,
        container_uses: FxHashMap::default(),
        unread,
        edges,
        masks,
        changed,
    };
    for (field, declared) in program.fields.iter().enumerate() {
        solver.bound(solver.heap.layout.fields + field, declared.kind);
    }
    solver.watch(OUTSIDE, Trigger::Escape);
    solver.add(OUTSIDE, &Objects::from_iter([UNKNOWN, IMMUTABLE]));
    solver.enter_program();
    (solver.call_targets <= CALL_TARGETS).then_some(solver.heap)
}

impl Solver<'_> {
    pub fn run(&mut self) {
        while self.call_targets <= CALL_TARGETS {
            if let Some(method) = self.unread.pop() {
                self.read(method);
            } else if let Some(node) = self.next_changed() {
                let news = std::mem::take(&mut self.nodes[node].news);
                for index in 0..self.nodes[node].successors.len() {
                    self.add(self.nodes[node].successors[index], &news);
                }
                for index in 0..self.nodes[node].triggers.len() {
                    self.fire(self.nodes[node].triggers[index], &news);
                }
            } else {
                return;
            }
        }
    }

    /// The outside feeds most variables, so it goes last, with all its news at once.
    fn next_changed(&mut self) -> Option<Node> {
        let inside = std::iter::from_fn(|| self.changed.pop()).find(|&node| node != OUTSIDE);
        inside.or((!self.nodes[OUTSIDE].news.is_empty()).then_some(OUTSIDE))
    }

    pub fn add(&mut self, node: Node, objects: &Objects) {
        let variable = &mut self.nodes[node];
        let added = self.heap.sets[node].add(objects, variable.filter.as_deref());
        if !added.is_empty() {
            variable.news.add(&added, None);
            self.changed.push(node);
        }
    }

    pub fn add_one(&mut self, node: Node, object: ObjectId) {
        self.add(node, &Objects::one(object));
    }

    pub fn edge(&mut self, from: Node, to: Node) {
        // Most edges are asked for again and again, to or from the outside.
        let is_known = if from == OUTSIDE {
            std::mem::replace(&mut self.nodes[to].is_fed_by_outside, true)
        } else if to == OUTSIDE {
            std::mem::replace(&mut self.nodes[from].feeds_outside, true)
        } else {
            !self.edges.insert((from as u32, to as u32))
        };
        if from != to && !is_known {
            self.nodes[from].successors.push(to);
            self.add(to, &self.heap.sets[from].clone());
        }
    }

    pub fn watch(&mut self, node: Node, trigger: Trigger) {
        if !self.nodes[node].triggers.contains(&trigger) {
            self.nodes[node].triggers.push(trigger);
            self.fire(trigger, &self.heap.sets[node].clone());
        }
    }

    pub fn value(&self, method: MethodId, value: Value) -> Node {
        self.heap.layout.value(method, value)
    }

    /// What is in an object that is outside is outside too, so all of those can share one variable.
    pub fn contents(&self, object: ObjectId) -> Node {
        if self.heap.outside().contains(object) { OUTSIDE } else { self.heap.layout.contents + object }
    }

    pub fn reach(&mut self, method: MethodId) {
        if !std::mem::replace(&mut self.is_reached[method], true) {
            let declared = &self.program.methods[method];
            self.bound(self.heap.layout.methods[method], self.program.signatures[declared.signature].result);
            for (value, info) in declared.body.values.iter().enumerate() {
                if !matches!(info.def, Def::Phi(_)) {
                    self.bound(self.value(method, value), info.bound);
                }
            }
            self.unread.push(method);
        }
    }

    /// Without a type the variable holds a number, and so no object.
    fn bound(&mut self, node: Node, bound: Option<TypeId>) {
        self.nodes[node].filter = Some(self.mask(bound));
    }

    pub fn mask(&mut self, bound: Option<TypeId>) -> Rc<Mask> {
        let (program, all, is_open) = (self.program, &self.heap.sites.all, self.outside.is_open);
        let mask = self.masks.entry(bound.unwrap_or(TypeId::MAX)).or_insert_with(|| {
            let admits = bound.map(|bound| objects::admits(program, is_open, bound));
            Rc::new(Mask::new(all.len(), |object| admits.as_ref().is_some_and(|admits| admits(&all[object]))))
        });
        mask.clone()
    }

    fn read(&mut self, method: MethodId) {
        let (program, first) = (self.program, self.value(method, 0));
        let body = &program.methods[method].body;
        for (value, info) in body.values.iter().enumerate() {
            match info.def {
                Def::Immutable | Def::Class(_) => self.add_one(first + value, IMMUTABLE),
                Def::Foreign => self.edge(OUTSIDE, first + value),
                _ => {}
            }
        }
        for phi in body.blocks.iter().flat_map(|block| &block.phis) {
            phi.inputs.iter().for_each(|input| self.edge(first + input, first + phi.value));
        }
        let fields = self.heap.layout.fields;
        let node_of = |field| if program.is_foreign(field) { OUTSIDE } else { fields + field };
        let is_object = |value: Value| {
            body.values[value].bound.is_some() || matches!(body.values[value].def, Def::Phi(_))
        };
        // No call passes such an object, and it would make a mystery of whatever else is kept in the field.
        let is_uncalled = self.heap.entries[method]
            .iter()
            .any(|it| matches!(it.kind, EntryKind::Uncalled | EntryKind::Dead));
        let is_imagined = |value: Value| {
            is_uncalled
                && value < body.parameter_count
                && body.values[value].bound.is_some_and(|it| program.class(it).is_none())
        };
        for (index, op) in body.ops.iter().enumerate() {
            match (&op.kind, op.result.filter(|&it| is_object(it)).map(|result| first + result)) {
                (Kind::New(_), Some(result)) => {
                    let object = self.heap.sites.made_at[&(method, index)];
                    self.add_one(result, object);
                    self.instantiate(object);
                }
                (&Kind::Read { slot: Slot::Field(field), .. }, Some(result)) => {
                    self.edge(node_of(field), result)
                }
                (&Kind::Read { holder: Some(array), .. }, Some(result)) => {
                    self.watch(first + array, Trigger::LoadInto(result));
                }
                (&Kind::Write { holder, slot, value }, _) if is_object(value) && !is_imagined(value) => {
                    match (holder, slot) {
                        (_, Slot::Field(field)) => self.edge(first + value, node_of(field)),
                        (Some(array), _) => self.watch(first + array, Trigger::StoreFrom(first + value)),
                        _ => {}
                    }
                }
                (Kind::Call(call), _) => self.read_call((method, index), call),
                (&Kind::Return(Some(value)), _) => self.edge(first + value, self.heap.layout.methods[method]),
                (&Kind::Throw(value), _) => self.edge(first + value, OUTSIDE),
                _ => {}
            }
        }
    }

    pub fn instantiate(&mut self, object: ObjectId) {
        if self.heap.nature(object) == Nature::Instance {
            self.add_one(INSTANCES, object);
            if self.outside.is_finalized(self.program, self.heap.sites.all[object].class) {
                self.add_one(OUTSIDE, object);
            }
        }
    }

    fn fire(&mut self, trigger: Trigger, objects: &Objects) {
        let objects = match trigger {
            Trigger::Dispatch(place) => return self.dispatch(place, objects),
            Trigger::LoadInto(_) | Trigger::StoreFrom(_) => {
                &self.representatives(&objects.within(&self.arrays))
            }
            _ => objects,
        };
        for object in objects.iter() {
            match trigger {
                Trigger::LoadInto(result) => self.edge(self.contents(object), result),
                Trigger::StoreFrom(value) => self.edge(value, self.contents(object)),
                Trigger::KeepFrom(task) => self.edge(task, self.contents(object)),
                Trigger::Inspect(place, as_text) => self.inspect(place, object, as_text),
                Trigger::Run | Trigger::Start => self.run_task(object, trigger == Trigger::Start),
                Trigger::CopyInto(place, target) => self.copy(place, object, target),
                Trigger::Clone => self.clone_object(object),
                Trigger::Escape => self.escape(object),
                Trigger::Dispatch(_) => {}
            }
        }
    }

    /// One object stands for all the arrays that are outside, since they share their contents.
    fn representatives(&self, arrays: &Objects) -> Objects {
        let mut found = arrays.without(self.heap.outside());
        if found != *arrays {
            found.insert(UNKNOWN);
        }
        found
    }
}
