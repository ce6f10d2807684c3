//! Finds unique references: an object is unique from where it is made until it *leaks*, by being stored, thrown,
//! merged with another value or given to code that may do one of those. A parameter is unique if the caller's operand
//! is, so for it this tells whether it has leaked since the call.

use crate::code::flow::{self, Flow};
use crate::code::{BlockIndex, Body, Def, Kind, OpIndex, Value};
use crate::heap::Heap;
use crate::jdk::{Api, Use};
use crate::limits::UNIQUE_VALUES;
use crate::program::{MethodId, Program};
use crate::worklist::Worklist;

/// A bit for each of a method's values that can be unique.
type Leaked = u128;

pub struct Uniqueness(Vec<Leaks>);

#[derive(Default)]
struct Leaks {
    /// The bit of each value, or 0.
    bits: Vec<Leaked>,
    /// Before and after each operation.
    at: Vec<[Leaked; 2]>,
    /// Anywhere in the method, or by being returned.
    ever: Leaked,
    /// It may return an object that somebody else has too.
    returns_old: bool,
    /// The parameters for which some caller passes an object that is not unique.
    given_old: Leaked,
}

impl Uniqueness {
    pub fn of(program: &Program, heap: &Heap) -> Uniqueness {
        let mut all =
            Uniqueness(program.methods.iter().map(|method| Leaks::new(program, &method.body)).collect());
        let mut waiting = Worklist::of(0..program.methods.len());
        while let Some(method) = waiting.pop() {
            let body = &program.methods[method].body;
            let (mut at, mut ever, mut returns_old) = (vec![[Leaked::MAX; 2]; body.ops.len()], 0, false);
            let leaking = Leaking { program, heap, all: &all, method, body };
            flow::solve(&leaking, body, 0, |op, &before, &after| {
                (at[op], ever) = ([before, after], ever | before | after | leaking.leaked_by(op));
                if let Kind::Return(Some(value)) = body.ops[op].kind {
                    let is_new = body.defining_op(value).is_some() && all.is_kept(method, value, before);
                    returns_old |= !is_new && body.values[value].def != Def::Plain;
                }
            });
            let known = &mut all.0[method];
            let parameters = known.bits[..body.parameter_count].iter().fold(0, |all, bit| all | bit);
            if (ever & parameters, returns_old) != (known.ever, known.returns_old) {
                waiting.extend(heap.calling_methods(method));
            }
            (known.at, known.ever, known.returns_old) = (at, ever & parameters, returns_old);
        }
        all.find_unique_parameters(program, heap);
        all
    }

    /// Whether no other reference to the value exists at the operation, whoever has called the method.
    pub fn is_unique(&self, method: MethodId, op: OpIndex, value: Value) -> bool {
        self.is_unleaked(method, op, value) && self.is_given_unique(method, value)
    }

    pub fn is_given_unique(&self, method: MethodId, parameter: Value) -> bool {
        self.is_kept(method, parameter, self.0[method].given_old)
    }

    /// Whether the value, an allocation or a parameter, has not leaked before the operation.
    pub fn is_unleaked(&self, method: MethodId, op: OpIndex, value: Value) -> bool {
        self.is_kept(method, value, self.0[method].at[op][0])
    }

    /// The same, once the operation is over.
    pub fn stays_unleaked(&self, method: MethodId, op: OpIndex, value: Value) -> bool {
        self.is_kept(method, value, self.0[method].at[op][1])
    }

    /// Whether an operand is as unique inside the call as it was before, which it is not if it is passed twice.
    pub fn passes_unleaked(&self, method: MethodId, op: OpIndex, operands: &[Value], value: Value) -> bool {
        let is_alone = operands.iter().filter(|&&operand| operand == value).count() == 1;
        self.is_unleaked(method, op, value) && (is_alone || self.stays_unleaked(method, op, value))
    }

    pub fn returns_unique(&self, method: MethodId) -> bool {
        !self.0[method].returns_old
    }

    fn find_unique_parameters(&mut self, program: &Program, heap: &Heap) {
        for (method, leaks) in self.0.iter_mut().enumerate().filter(|(it, _)| !heap.entries[*it].is_empty()) {
            let given = leaks.bits[..program.methods[method].body.parameter_count].iter();
            leaks.given_old =
                given.skip(usize::from(program.name_of(method) == "<init>")).fold(0, |all, bit| all | bit);
        }
        let mut waiting = Worklist::of(0..program.methods.len());
        while let Some(method) = waiting.pop() {
            for (op, call) in program.methods[method].body.calls() {
                for (index, &operand) in call.operands.iter().enumerate() {
                    if self.passes_unleaked(method, op, &call.operands, operand)
                        && self.is_given_unique(method, operand)
                    {
                        continue;
                    }
                    for &callee in &heap.targets(method, op).methods {
                        waiting.extend(self.is_given_unique(callee, index).then_some(callee));
                        self.0[callee].given_old |= self.0[callee].bits[index];
                    }
                }
            }
        }
    }

    fn is_kept(&self, method: MethodId, value: Value, leaked: Leaked) -> bool {
        self.0[method].bits[value] & !leaked != 0
    }
}

impl Leaks {
    fn new(program: &Program, body: &Body) -> Leaks {
        let mut bits = vec![0; body.values.len()];
        let is_made = |op: OpIndex| match &body.ops[op].kind {
            Kind::Call(call) => program.class(call.owner).is_some(),
            kind => matches!(kind, Kind::New(_)),
        };
        let candidates = body.values.iter().enumerate().filter(|(_, info)| match info.def {
            Def::Op(op) => info.bound.is_some() && is_made(op),
            def => info.bound.is_some() && def == Def::Parameter,
        });
        candidates.zip(0..UNIQUE_VALUES).for_each(|((value, _), bit)| bits[value] = 1 << bit);
        Leaks { bits, ..Leaks::default() }
    }
}

struct Leaking<'a> {
    program: &'a Program,
    heap: &'a Heap,
    all: &'a Uniqueness,
    method: MethodId,
    body: &'a Body,
}

impl Leaking<'_> {
    fn bit(&self, value: Value) -> Leaked {
        self.all.0[self.method].bits[value]
    }

    fn leaked_by(&self, op: OpIndex) -> Leaked {
        let call = match self.body.ops[op].kind {
            Kind::Write { value, .. } | Kind::Throw(value) | Kind::Return(Some(value)) => {
                return self.bit(value);
            }
            Kind::Call(ref call) => call,
            _ => return 0,
        };
        let (targets, signature) =
            (self.heap.targets(self.method, op), &self.program.signatures[call.signature]);
        let leaks = |index: usize| {
            let is_receiver = index == 0 && call.receiver().is_some();
            let by_api = |api: &Api| match api {
                Api::Pure | Api::Inspects | Api::InspectsUnknown | Api::Lock | Api::TryLock | Api::Unlock => {
                    false
                }
                Api::Waits | Api::Join | Api::ThreadState => false,
                Api::Container(_, Use::View) => true,
                // A builder returns itself.
                Api::Container(..) if is_receiver => signature.result == Some(call.owner),
                Api::Container(_, Use::Read) => signature.parameters.len() > 1,
                Api::Container(..) | Api::NewThread | Api::Keeps => !is_receiver,
                _ => true,
            };
            let by_method =
                |&callee: &MethodId| self.all.0[callee].bits[index] & !self.all.0[callee].ever == 0;
            targets.apis.iter().any(by_api)
                || targets.methods.iter().any(by_method)
                || !targets.callbacks.is_empty()
        };
        let operands =
            call.operands.iter().enumerate().filter(|&(index, &it)| self.bit(it) != 0 && leaks(index));
        operands.fold(0, |leaked, (_, &operand)| leaked | self.bit(operand))
    }

    /// A compare-and-set that is branched on stores nothing where it has failed.
    fn is_tested_swap(&self, op: OpIndex) -> bool {
        let block = self.body.ops[op].block;
        matches!(self.heap.only_api(self.method, op), Some(Api::Container(_, Use::CompareAndSet)))
            && self.body.blocks[block].handlers.is_empty()
            && self.body.outcome(block, block).is_some_and(|(tested, _)| tested == op)
    }
}

impl Flow for Leaking<'_> {
    type State = Leaked;

    fn step(&self, leaked: &mut Leaked, op: OpIndex) {
        if !self.is_tested_swap(op) {
            *leaked |= self.leaked_by(op);
        }
        let Some(result) = self.body.ops[op].result.map(|result| self.bit(result)) else { return };
        let targets = self.heap.targets(self.method, op);
        let is_new = targets.apis.is_empty() && targets.methods.iter().all(|&it| self.all.returns_unique(it));
        *leaked = if is_new { *leaked & !result } else { *leaked | result };
    }

    fn follow(&self, leaked: &mut Leaked, from: BlockIndex, to: BlockIndex) -> bool {
        if let Some((op, true)) = self.body.outcome(from, to).filter(|&(op, _)| self.is_tested_swap(op)) {
            *leaked |= self.leaked_by(op);
        }
        true
    }

    fn enter(&self, leaked: &mut Leaked, block: BlockIndex) {
        self.body.blocks[block]
            .phis
            .iter()
            .flat_map(|phi| &phi.inputs)
            .for_each(|&it| *leaked |= self.bit(it));
    }

    fn join(leaked: &mut Leaked, other: &Leaked) -> bool {
        std::mem::replace(leaked, *leaked | other) != *leaked
    }
}
