//! Finds the code that may come after a join. Which threads have ended there is mostly not known, so an access there
//! without its guard is no proof and no error either.

use crate::code::OpIndex;
use crate::code::flow::{self, Flow};
use crate::heap::Heap;
use crate::jdk::Api;
use crate::program::{MethodId, Program};
use crate::worklist::Worklist;

/// For each operation, whether its method may have joined a thread or task since it last started one.
pub fn find(program: &Program, heap: &Heap) -> Vec<Vec<bool>> {
    let methods = 0..program.methods.len();
    let mut joining = Joining { program, heap, method: 0, joins: vec![false; methods.len()] };
    let is_joiner = |&method: &MethodId| {
        program.methods[method].body.calls().any(|(op, _)| is_join(program, heap, method, op))
    };
    let mut waiting = Worklist::of(methods.clone().filter(is_joiner));
    while let Some(method) = waiting.pop() {
        joining.joins[method] = true;
        // A virtual call with many targets would make a join of nearly every call.
        let callers =
            heap.callers[method].iter().filter(|&&(caller, op)| heap.targets(caller, op).methods.len() == 1);
        waiting.extend(callers.map(|it| it.0).filter(|&caller| !joining.joins[caller]));
    }
    let after_joins = |method: MethodId| {
        let mut after = vec![false; program.methods[method].body.ops.len()];
        joining.method = method;
        if joining.joins[method] {
            flow::solve(&joining, &program.methods[method].body, false, |op, &before, _| after[op] = before);
        }
        after
    };
    methods.map(after_joins).collect()
}

fn is_join(program: &Program, heap: &Heap, method: MethodId, op: OpIndex) -> bool {
    let name = program.methods[method].body.call(op).map(|call| &*program.signatures[call.signature].name);
    matches!(name, Some("join" | "get" | "awaitTermination"))
        && heap.targets(method, op).apis.iter().any(|api| matches!(api, Api::Join | Api::Waits))
}

struct Joining<'a> {
    program: &'a Program,
    heap: &'a Heap,
    method: MethodId,
    joins: Vec<bool>,
}

impl Flow for Joining<'_> {
    type State = bool;

    fn step(&self, has_joined: &mut bool, op: OpIndex) {
        let targets = self.heap.targets(self.method, op);
        *has_joined &= !targets.apis.iter().any(|api| matches!(api, Api::Start | Api::Submit));
        *has_joined |= is_join(self.program, self.heap, self.method, op)
            || matches!(targets.methods[..], [only] if self.joins[only]);
    }

    fn join(has_joined: &mut bool, other: &bool) -> bool {
        std::mem::replace(has_joined, *has_joined | other) != *has_joined
    }
}
