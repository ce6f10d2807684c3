//! Finds the code that runs while the main thread is the only one: before it starts any other, and after it has joined
//! each that it started.

use smallvec::SmallVec;
use unravel_classfile::access::STATIC;

use crate::code::flow::{self, Flow};
use crate::code::{Dispatch, Kind, Op, OpIndex, Slot, Value};
use crate::heap::{EntryKind, Heap, IMMUTABLE, Nature, UNKNOWN};
use crate::jdk::Api;
use crate::program::{MethodId, Program};
use crate::worklist::Worklist;

pub struct Solitude {
    /// For each operation, whether every thread that its method has started has been joined.
    is_quiet: Vec<Vec<bool>>,
    begins_alone: Vec<bool>,
}

/// The threads that a method has started and not joined, or `None` if they cannot be told.
type Running = Option<SmallVec<[Value; 4]>>;

impl Solitude {
    pub fn of(program: &Program, heap: &Heap, is_open: bool) -> Solitude {
        let (count, edges) = (program.methods.len(), edges(program, heap));
        let mut forking =
            Forking { program, heap, method: 0, forks: vec![false; count], joins_end_all: false };
        let mut users = vec![Vec::new(); count];
        edges.iter().for_each(|&(method, _, callee)| users[callee].push(method));
        let mut waiting = Worklist::of((0..count).filter(|&method| {
            (0..program.methods[method].body.ops.len()).any(|op| starts_threads(program, heap, method, op))
        }));
        while let Some(method) = waiting.pop() {
            forking.forks[method] = true;
            waiting.extend(users[method].iter().copied().filter(|&user| !forking.forks[user]));
        }
        let is_task = |method: &MethodId| heap.entries[*method].iter().any(|it| it.kind == EntryKind::Task);
        forking.joins_end_all = !(0..count).filter(is_task).any(|method| forking.forks[method]);

        let mut is_quiet = Vec::new();
        for (method, declared) in program.methods.iter().enumerate() {
            let mut quiet = vec![false; declared.body.ops.len()];
            forking.method = method;
            flow::solve(&forking, &declared.body, Some(SmallVec::new()), |op, before, _| {
                let initializes =
                    initializers(program, method, &declared.body.ops[op]).any(|it| forking.forks[it]);
                quiet[op] = before.as_ref().is_some_and(SmallVec::is_empty) && !initializes;
            });
            is_quiet.push(quiet);
        }
        let mut solitude = Solitude { is_quiet, begins_alone: vec![!is_open; count] };
        solitude.spread_company(program, heap, &edges, &forking.forks);
        solitude
    }

    pub fn is_quiet(&self, method: MethodId, op: OpIndex) -> bool {
        self.is_quiet[method][op]
    }

    pub fn begins_alone(&self, method: MethodId) -> bool {
        self.begins_alone[method]
    }

    pub fn is_alone(&self, method: MethodId, op: OpIndex) -> bool {
        self.begins_alone[method] && self.is_quiet[method][op]
    }

    fn spread_company(
        &mut self,
        program: &Program,
        heap: &Heap,
        edges: &[(MethodId, OpIndex, MethodId)],
        forks: &[bool],
    ) {
        let has = |method: MethodId, is_it: fn(EntryKind) -> bool| {
            heap.entries[method].iter().any(|it| is_it(it.kind))
        };
        let all = 0..program.methods.len();
        let mains: Vec<MethodId> =
            all.clone().filter(|&it| has(it, |kind| kind == EntryKind::Main)).collect();
        let own_initializers = |method: MethodId| program.initializers(program.methods[method].class);
        // The only main class is initialised before anything else runs.
        let is_first = |method| matches!(mains[..], [main] if program.class(program.methods[main].class).and_then(|it| it.initializer) == Some(method));
        let mut waiting = Worklist::of(all.clone().filter(|&method| {
            has(method, |kind| !matches!(kind, EntryKind::Main | EntryKind::Initializer))
                || mains.contains(&method) && own_initializers(method).any(|it| forks[it])
                || program.name_of(method) == "<clinit>"
                    && own_initializers(method).any(|it| it != method && forks[it])
        }));
        let mut callees = vec![Vec::new(); all.len()];
        for &(method, op, callee) in edges.iter().filter(|it| !is_first(it.2)) {
            callees[method].push(callee);
            waiting.extend((!self.is_quiet[method][op]).then_some(callee));
        }
        while let Some(method) = waiting.pop() {
            if std::mem::take(&mut self.begins_alone[method]) {
                waiting.extend(callees[method].iter().copied());
                // Whoever calls it from the outside may be the first to use its class.
                waiting.extend(
                    own_initializers(method)
                        .filter(|&it| !is_first(it) && has(method, |it| it == EntryKind::Outside)),
                );
            }
        }
    }
}

/// Each operation with each method that it can run.
fn edges(program: &Program, heap: &Heap) -> Vec<(MethodId, OpIndex, MethodId)> {
    let mut edges = Vec::new();
    for (method, declared) in program.methods.iter().enumerate() {
        for op in 0..declared.body.ops.len() {
            edges.extend(runs(program, heap, method, op).map(|callee| (method, op, callee)));
        }
    }
    edges
}

fn runs(program: &Program, heap: &Heap, method: MethodId, op: OpIndex) -> impl Iterator<Item = MethodId> {
    let targets = heap.targets(method, op);
    let called = targets.methods.iter().chain(&targets.callbacks).copied();
    called.chain(initializers(program, method, &program.methods[method].body.ops[op]))
}

/// The static initialisers that the operation may run. Those of its method's own class have begun.
pub fn initializers(program: &Program, method: MethodId, op: &Op) -> impl Iterator<Item = MethodId> {
    let class = match op.kind {
        Kind::New(class) => Some(class),
        Kind::Read { slot: Slot::Field(field), .. } | Kind::Write { slot: Slot::Field(field), .. } => {
            program.fields[field].is(STATIC).then_some(program.fields[field].class)
        }
        Kind::Call(ref call) => (call.dispatch == Dispatch::Static).then_some(call.owner),
        _ => None,
    };
    let own = program.methods[method].class;
    let all = class.into_iter().flat_map(|class| program.initializers(class));
    all.filter(move |&it| !program.lineage(own).any(|begun| begun == program.methods[it].class))
}

/// Whether the operation itself may lead to the program's code running on another thread.
fn starts_threads(program: &Program, heap: &Heap, method: MethodId, op: OpIndex) -> bool {
    let body = &program.methods[method].body;
    let Some(call) = body.call(op) else {
        let Kind::New(class) = body.ops[op].kind else { return false };
        let classes = program.lineage(class).filter_map(|it| program.class(it));
        return classes.flat_map(|it| &it.methods).any(|&it| program.name_of(it) == "finalize");
    };
    let could_carry_code = |object| match heap.nature(object) {
        Nature::Array => program.types[heap.sites.all[object].class].name.len() > 2,
        _ => object != UNKNOWN && object != IMMUTABLE,
    };
    heap.targets(method, op).apis.iter().any(|api| match api {
        Api::Start | Api::Submit => true,
        Api::Unknown => {
            call.operands.iter().any(|&operand| heap.value(method, operand).iter().any(could_carry_code))
        }
        _ => false,
    })
}

struct Forking<'a> {
    program: &'a Program,
    heap: &'a Heap,
    method: MethodId,
    forks: Vec<bool>,
    /// No thread starts others.
    joins_end_all: bool,
}

impl Flow for Forking<'_> {
    type State = Running;

    fn step(&self, running: &mut Running, op: OpIndex) {
        let (program, heap, method) = (self.program, self.heap, self.method);
        let (Some(threads), body) = (running.as_mut(), &program.methods[method].body) else { return };
        match (heap.only_api(method, op), body.call(op).and_then(|call| call.receiver())) {
            (Some(Api::Start), Some(thread))
                if self.joins_end_all && !body.blocks[body.ops[op].block].is_in_loop =>
            {
                threads.push(thread);
            }
            (Some(Api::Join), Some(thread)) => threads.retain(|it| *it != thread),
            _ if starts_threads(program, heap, method, op)
                || runs(program, heap, method, op).any(|it| self.forks[it]) =>
            {
                *running = None;
            }
            _ => {}
        }
    }

    fn join(running: &mut Running, other: &Running) -> bool {
        let before = running.clone();
        match (running.as_mut(), other) {
            (Some(threads), Some(others)) => threads
                .extend(others.iter().copied().filter(|it| !before.iter().flatten().any(|own| own == it))),
            _ => *running = None,
        }
        *running != before
    }
}
