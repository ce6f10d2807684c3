//! Finds the objects that two threads can have at once.
//!
//! Those are what a static field or the outside leads to, and what a method still has of a task that it has handed to
//! another thread. The rest of the task has moved with it: the start orders all that came before, and only the new
//! thread can get at it afterwards.

mod liveness;
mod uses;

use unravel_classfile::access::STATIC;

use self::liveness::Liveness;
use self::uses::{Use, Uses};
use super::{Heap, Nature, Objects};
use crate::code::{Def, Kind, OpIndex, Value};
use crate::jdk::{Api, Family};
use crate::limits::HANDOVERS;
use crate::program::{MethodId, Program};

/// What threads have in common with those that started them.
#[derive(Default)]
struct Kept {
    /// With all that they lead to.
    deep: Objects,
    /// Their own variables and monitors, and no more.
    shallow: Objects,
}

pub fn find(program: &Program, heap: &mut Heap) {
    let mut roots = Objects::default();
    for field in
        (0..program.fields.len()).filter(|&it| program.fields[it].is(STATIC) && !program.is_foreign(it))
    {
        roots.add(heap.in_field(field), None);
    }
    let with_outside = |mut roots: Objects| (roots.add(heap.outside(), None), roots).1;
    let global = reachable(program, heap, with_outside(roots.clone()), true);
    let mut kept = Kept { deep: heap.handed().intersection(&global), ..Kept::default() };
    for (method, declared) in program.methods.iter().enumerate() {
        let is_about_threads =
            |api: &Api| matches!(api, Api::Start | Api::Submit | Api::NewThread | Api::CurrentThread);
        if declared.body.calls().any(|(op, _)| heap.targets(method, op).apis.iter().any(is_about_threads)) {
            let uses = Uses::of(program, heap, method, &global);
            Giver { program, heap, method, liveness: Liveness::of(&declared.body, &uses), uses: &uses }
                .tell(&mut kept);
        }
    }
    roots.add(&kept.deep, None);
    let mut shared = reachable(program, heap, with_outside(roots.clone()), true);
    let mut by_program = reachable(program, heap, roots, false);
    shared.add(&kept.shallow, None);
    by_program.add(&kept.shallow, None);
    heap.in_tasks = reachable(program, heap, heap.handed().clone(), false);
    (heap.shared, heap.shared_by_program) = (shared, by_program);
}

/// A method that may hand tasks over.
struct Giver<'a> {
    program: &'a Program,
    heap: &'a Heap,
    method: MethodId,
    uses: &'a Uses,
    liveness: Liveness<'a>,
}

impl Giver<'_> {
    fn tell(&self, kept: &mut Kept) {
        let body = &self.program.methods[self.method].body;
        let values = 0..body.values.len();
        // A thread's own object is had by the frames below this one too.
        for (op, _) in
            body.calls().filter(|it| self.heap.targets(self.method, it.0).apis.contains(&Api::CurrentThread))
        {
            let Some(thread) = body.ops[op].result else { continue };
            let has_use = self.uses.strongest(thread).is_some();
            kept.deep.add(&self.objects(has_use.then_some(thread)), None);
        }
        let tasks: Vec<Value> =
            values.filter(|&it| self.uses.ops(it, Use::hands_over).next().is_some()).collect();
        if tasks.len() > HANDOVERS {
            kept.deep.add(&self.objects(tasks), None);
            return;
        }
        for task in tasks {
            let whole = reachable(self.program, self.heap, self.objects([task]), true);
            let related: Vec<Value> = self.uses.related(task).collect();
            let deep = reachable(self.program, self.heap, self.objects(self.kept_deep(task, &related)), true);
            kept.deep.add(&deep.intersection(&whole), None);
            let touched = related.iter().copied().filter(|&it| self.is_touched_after(task, it));
            kept.shallow.add(&self.objects(touched).intersection(&whole), None);
        }
    }

    /// The values through which the method, or its callers, can go on to use what the task has.
    fn kept_deep(&self, task: Value, related: &[Value]) -> Vec<Value> {
        let body = &self.program.methods[self.method].body;
        let is_used_again = |op| self.liveness.is_held_after(task, op);
        let Def::Op(made) = body.values[task].def else { return vec![task] };
        if self.uses.ops(task, Use::hands_over).any(is_used_again) {
            return vec![task];
        }
        // The method lets go of the task at one of these. What else it has then is all that it can have later.
        let mut last_uses: Vec<OpIndex> = self.uses.ops(task, |it| it == Use::Deep).chain([made]).collect();
        last_uses.sort_unstable_by(|one, other| other.cmp(one));
        last_uses.dedup_by_key(|op| body.ops[*op].block);
        let is_kept_at = |value: Value, op: OpIndex| {
            let is_in_op =
                self.uses.ops(value, |_| true).any(|it| it == op) || body.defining_op(value) == Some(op);
            self.liveness.is_needed_after(value, op) || is_in_op && self.liveness.is_held_after(value, op)
        };
        let is_kept = |&value: &Value| {
            value < body.parameter_count || value != task && last_uses.iter().any(|&op| is_kept_at(value, op))
        };
        related.iter().copied().filter(is_kept).collect()
    }

    /// Whether the method can use the value's own variables once it has handed the task over.
    fn is_touched_after(&self, task: Value, value: Value) -> bool {
        let body = &self.program.methods[self.method].body;
        let holder = |&value: &Value| match body.ops[body.defining_op(value)?].kind {
            Kind::Read { holder, .. } => holder.map(|it| self.uses.original(it)),
            _ => None,
        };
        let outlasts =
            |it| self.uses.ops(task, Use::hands_over).any(|op| self.liveness.is_used_after(it, op));
        self.uses.ops(value, |it| it == Use::Touch).next().is_some()
            && std::iter::successors(Some(value), holder).any(outlasts)
    }

    fn objects(&self, values: impl IntoIterator<Item = Value>) -> Objects {
        let mut objects = Objects::default();
        values.into_iter().for_each(|value| _ = objects.add(self.heap.value(self.method, value), None));
        objects
    }
}

fn reachable(program: &Program, heap: &Heap, mut found: Objects, through_outside: bool) -> Objects {
    let (mut waiting, mut is_seen) = (Vec::from_iter(found.iter()), vec![false; program.fields.len()]);
    while let Some(object) = waiting.pop() {
        let mut reach = |objects: &Objects| waiting.extend(found.add(objects, None).iter());
        if through_outside || !heap.outside().contains(object) {
            reach(heap.contents(object));
        }
        match heap.nature(object) {
            Nature::View => reach(&Objects::one(object - 1)),
            Nature::Jdk(Family::Container { .. }) => reach(&Objects::one(object + 1)),
            Nature::Instance => {
                let fields = program.instance_fields(heap.sites.all[object].class);
                let unseen = fields.filter(|&field| !std::mem::replace(&mut is_seen[field], true));
                unseen.for_each(|field| reach(heap.in_field(field)));
            }
            _ => {}
        }
    }
    found
}
