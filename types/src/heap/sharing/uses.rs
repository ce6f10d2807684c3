//! Says how far one method goes into each of its values, and which values may lead to the same objects.

use petgraph::unionfind::UnionFind;
use rustc_hash::FxHashMap;

use crate::code::{Body, Call, Kind, OpIndex, Slot, Value};
use crate::heap::{Heap, Objects};
use crate::jdk::Api;
use crate::program::{MethodId, Program};

/// From the weakest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Use {
    /// Of its variables or its monitor. What is read from it is at most touched in turn.
    Touch,
    /// It is started as a thread, or put in a local array from which it is. No thread can be started twice.
    Start,
    /// It becomes the task of a thread or a pool.
    Submit,
    Deep,
}

impl Use {
    pub fn hands_over(self) -> bool {
        matches!(self, Use::Start | Use::Submit)
    }
}

/// Values that can only be objects which every thread has already are left out.
pub struct Uses {
    by_value: Vec<Vec<(OpIndex, Use)>>,
    strongest: Vec<Option<Use>>,
    /// For an element that is read back from a local array, the value that was stored.
    originals: Vec<Value>,
    groups: Vec<Value>,
}

impl Uses {
    pub fn of(program: &Program, heap: &Heap, method: MethodId, global: &Objects) -> Uses {
        let body = &program.methods[method].body;
        let (count, is_local_array) = (body.values.len(), local_arrays(body));
        let mut finder = Finder {
            heap,
            method,
            body,
            is_own: (0..count).map(|it| !heap.value(method, it).is_within(global)).collect(),
            partition: UnionFind::new(count),
            uses: Uses {
                by_value: Vec::new(),
                strongest: vec![None; count],
                originals: originals(body, &is_local_array),
                groups: Vec::new(),
            },
            is_local_array,
        };
        loop {
            let before = finder.uses.strongest.clone();
            finder.read();
            if finder.uses.strongest == before {
                return Uses { groups: finder.partition.into_labeling(), ..finder.uses };
            }
        }
    }

    pub fn ops(&self, value: Value, is_wanted: impl Fn(Use) -> bool) -> impl Iterator<Item = OpIndex> {
        self.by_value[value].iter().filter(move |it| is_wanted(it.1)).map(|it| it.0)
    }

    pub fn strongest(&self, value: Value) -> Option<Use> {
        self.strongest[value]
    }

    pub fn original(&self, value: Value) -> Value {
        self.originals[value]
    }

    /// Those that some chain of operations links with the value, and itself.
    pub fn related(&self, value: Value) -> impl Iterator<Item = Value> {
        (0..self.groups.len()).filter(move |&it| self.groups[it] == self.groups[value])
    }
}

/// For each value, whether the method makes it and only reads and writes its elements.
fn local_arrays(body: &Body) -> Vec<bool> {
    let is_new = |value| body.defining_op(value).is_some_and(|op| matches!(body.ops[op].kind, Kind::New(_)));
    let mut is_local: Vec<bool> = (0..body.values.len()).map(is_new).collect();
    for op in &body.ops {
        match op.kind {
            Kind::Read { slot: Slot::Contents, .. } => {}
            Kind::Write { slot: Slot::Contents, value, .. } => is_local[value] = false,
            ref kind => kind.operands().into_iter().for_each(|it| is_local[it] = false),
        }
    }
    body.blocks
        .iter()
        .flat_map(|it| &it.phis)
        .flat_map(|phi| &phi.inputs)
        .for_each(|&it| is_local[it] = false);
    is_local
}

fn originals(body: &Body, is_local_array: &[bool]) -> Vec<Value> {
    let mut originals: Vec<Value> = (0..body.values.len()).collect();
    for block in &body.blocks {
        let mut last_stores = FxHashMap::default();
        for op in &body.ops[block.ops.clone()] {
            match (&op.kind, op.result) {
                (&Kind::Write { holder: Some(array), value, .. }, _) if is_local_array[array] => {
                    last_stores.insert(array, (op.index, value));
                }
                (Kind::Read { holder: Some(array), .. }, Some(element)) if op.index.is_some() => {
                    if let Some(&(_, value)) = last_stores.get(array).filter(|it| it.0 == op.index) {
                        originals[element] = value;
                    }
                }
                _ => {}
            }
        }
    }
    // What was stored may itself have been read back, and was defined earlier.
    for element in body.ops.iter().filter_map(|op| op.result) {
        originals[element] = originals[originals[element]];
    }
    originals
}

struct Finder<'a> {
    heap: &'a Heap,
    method: MethodId,
    body: &'a Body,
    is_own: Vec<bool>,
    is_local_array: Vec<bool>,
    partition: UnionFind<Value>,
    uses: Uses,
}

impl Finder<'_> {
    /// Backwards, since a use of a holder depends on those of what is read from it.
    fn read(&mut self) {
        let body = self.body;
        self.uses.by_value = vec![Vec::new(); body.values.len()];
        for phi in body.blocks.iter().flat_map(|block| &block.phis) {
            for &input in &phi.inputs {
                self.uses.strongest[self.uses.originals[input]] = Some(Use::Deep);
                self.link(input, phi.value);
            }
        }
        for (index, op) in body.ops.iter().enumerate().rev() {
            match (&op.kind, op.result) {
                (Kind::Read { .. }, Some(element)) if self.uses.originals[element] != element => {}
                (&Kind::Read { holder: Some(holder), .. }, Some(value)) => self.load(index, holder, value),
                (&Kind::Write { holder: Some(holder), value, .. }, _) => self.store(index, holder, value),
                (&Kind::Enter(value) | &Kind::Exit(value), _) => self.note(index, value, Use::Touch),
                (Kind::Call(call), _) => self.call(index, call),
                (kind, _) => kind.operands().into_iter().for_each(|it| self.note(index, it, Use::Deep)),
            }
        }
    }

    fn load(&mut self, op: OpIndex, holder: Value, value: Value) {
        self.link(holder, value);
        match self.uses.strongest[value].filter(|_| self.is_own[value]) {
            None | Some(Use::Touch) => self.note(op, holder, Use::Touch),
            // Each thread is handed over as it is stored.
            Some(Use::Start)
                if self.is_local_array[holder] && self.uses.strongest[holder] < Some(Use::Deep) =>
            {
                self.uses.strongest[holder] = Some(Use::Start);
                self.note(op, holder, Use::Touch);
            }
            Some(_) => self.note(op, holder, Use::Deep),
        }
    }

    fn store(&mut self, op: OpIndex, holder: Value, value: Value) {
        self.link(holder, value);
        if !self.is_own[value] {
            self.note(op, holder, Use::Touch);
        } else if !self.is_local_array[holder] || !self.is_own[holder] {
            [holder, value].into_iter().for_each(|it| self.note(op, it, Use::Deep));
        } else if let Some(later) = self.uses.strongest[holder].filter(|&it| it > Use::Touch) {
            self.note(op, value, later);
        }
    }

    fn call(&mut self, op: OpIndex, call: &Call) {
        let targets = self.heap.targets(self.method, op);
        let mut runs_code = !targets.methods.is_empty() || !targets.callbacks.is_empty();
        for api in &targets.apis {
            match api {
                Api::Start => call.receiver().into_iter().for_each(|it| self.note(op, it, Use::Start)),
                Api::Submit | Api::NewThread => {
                    call.arguments().iter().for_each(|&it| self.note(op, it, Use::Submit))
                }
                Api::Pure | Api::Waits | Api::Join | Api::ThreadState => {}
                _ => runs_code = true,
            }
        }
        if runs_code {
            let all = call.operands.iter().copied().chain(self.body.ops[op].result);
            let own: Vec<Value> = all.filter(|&it| self.is_own[it]).collect();
            own.iter().for_each(|&value| self.link(value, own[0]));
            call.operands.iter().for_each(|&operand| self.note(op, operand, Use::Deep));
        }
    }

    fn note(&mut self, op: OpIndex, value: Value, usage: Use) {
        if self.is_own[value] {
            let value = self.uses.originals[value];
            self.uses.by_value[value].push((op, usage));
            self.uses.strongest[value] = self.uses.strongest[value].max(Some(usage));
        }
    }

    fn link(&mut self, one: Value, other: Value) {
        if self.is_own[one] && self.is_own[other] {
            self.partition.union(self.uses.originals[one], self.uses.originals[other]);
        }
    }
}
