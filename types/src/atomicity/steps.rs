//! Says how each operation commutes, and on which conditions that depends.

use unravel_classfile::access::{FINAL, STATIC, VOLATILE};

use super::effect::{Action, Deed, Effect};
use crate::code::{Kind, OpIndex, Slot, Value};
use crate::facts::{Access, Facts};
use crate::guards::{Check, Owner};
use crate::jdk::{Api, Safety};
use crate::locks::{Change, Lock, Mode};
use crate::program::MethodId;
use crate::races::Races;
use crate::regions::Home;

/// Something that a caller can make true.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Condition {
    Held(Lock),
    /// No other thread can reach this parameter.
    Private(Value),
}

/// Whether something holds at an operation.
#[derive(Clone, Copy, PartialEq)]
pub enum Truth {
    Yes,
    If(Condition),
    No,
}

/// A part of an operation.
pub struct Step {
    pub effect: Effect,
    /// Either makes it a mover.
    pub private: Truth,
    pub held: Truth,
}

impl Step {
    fn always(effect: Effect) -> Step {
        Step { effect, private: Truth::No, held: Truth::No }
    }
}

/// What the operation does apart from running the program's methods.
pub fn steps(races: &Races, method: MethodId, op: OpIndex) -> Vec<Step> {
    let (facts, act) =
        (races.facts, |deed, is_certain| Effect::of(Action::new(deed, method, op), is_certain));
    let (body, targets) = (facts.body(method), facts.heap.targets(method, op));
    let mut steps: Vec<Step> =
        facts.accesses(method, op).iter().map(|it| of_access(races, method, op, it)).collect();
    if let Some(change) = facts.locks.change(method, op) {
        let (deed, lock) = match change {
            Change::Acquire(lock) | Change::Try(lock) => (Deed::Acquire, lock),
            Change::Release(lock) => (Deed::Release, lock),
        };
        let (Some(lock), Some(object)) = (lock, locked_value(facts, method, op)) else {
            return vec![Step::always(act(Deed::Call, false))];
        };
        let mut holding = facts.locks.before(method, op).clone();
        let last = holding.locks.iter().rposition(|&it| it == lock).filter(|_| deed == Deed::Release);
        last.into_iter().for_each(|hold| _ = holding.locks.remove(hold));
        let held = if holding.holds(lock) { Truth::Yes } else { callers_hold(facts, method, op, lock) };
        let effect = act(deed, true);
        let private = if lock.mode == Mode::Monitor { privacy(facts, method, op, object) } else { Truth::No };
        steps.push(Step { effect, private, held });
    }
    let blocks =
        |call: &crate::code::Call| matches!(&*facts.program.signatures[call.signature].name, "take" | "put");
    for api in &targets.apis {
        steps.push(Step::always(match api {
            Api::Waits | Api::Join | Api::Start | Api::Submit => act(Deed::Wait, true),
            Api::Container(Safety::Queue, _) if body.call(op).is_some_and(blocks) => act(Deed::Wait, true),
            Api::Unknown | Api::InspectsUnknown | Api::ThreadState => {
                Effect { changes: true, ..act(Deed::Call, false) }
            }
            _ => continue,
        }));
    }
    // A call that reaches nothing is in code that cannot run, where the receiver's class is not known.
    if matches!(body.ops[op].kind, Kind::Call(_)) && targets.apis.is_empty() && targets.methods.is_empty() {
        steps.push(Step::always(act(Deed::Call, false)));
    }
    steps
}

fn locked_value(facts: &Facts, method: MethodId, op: OpIndex) -> Option<Value> {
    match &facts.body(method).ops[op].kind {
        Kind::Enter(value) | Kind::Exit(value) => Some(*value),
        _ => facts.body(method).call(op)?.receiver(),
    }
}

fn of_access(races: &Races, method: MethodId, op: OpIndex, access: &Access) -> Step {
    let (facts, Access { slot, objects, holder, is_write, .. }) = (races.facts, access);
    let act = |deed, is_certain| Effect::of(Action::new(deed, method, op), is_certain);
    let is_disciplined = races.is_disciplined(*slot, objects);
    let is_constant = !is_write && objects.is_within(&facts.heap.shared) && !races.is_written(*slot, objects);
    let mut lock = None;
    let effect = match *slot {
        Slot::Field(field) => {
            let (declared, rule) = (&facts.program.fields[field], &facts.rules.fields[field]);
            let is_foreign_constant = facts.program.is_jdk(declared.class) && declared.is(STATIC);
            match rule.check {
                _ if !is_write && (declared.is(FINAL) || is_foreign_constant) => Effect::CONSTANT,
                Check::Initial if is_disciplined && !is_write => Effect::CONSTANT,
                Check::Lock { lock: guard, writes_only: true } if is_disciplined => {
                    let start = guard.path.value().and(*holder).map(|holder| facts.paths.of(method, holder));
                    let path = start.map_or(Some(guard.path), |start| start.then(guard.path.fields.iter()));
                    let mode = if guard.mode == Mode::Exclusive { Mode::Shared } else { guard.mode };
                    lock = path.filter(|_| !is_write).map(|path| Lock { path, mode });
                    act(Deed::Access, true)
                }
                _ if is_disciplined => {
                    if is_constant {
                        Effect::CONSTANT
                    } else {
                        Effect::MOVER
                    }
                }
                Check::EachObject => act(
                    Deed::Access,
                    declared.is(VOLATILE) || matches!(rule.owner, Some(Owner::None | Owner::Unguarded)),
                ),
                _ => act(Deed::Access, false),
            }
        }
        Slot::Contents if is_disciplined => {
            if is_constant {
                Effect::CONSTANT
            } else {
                Effect::MOVER
            }
        }
        Slot::Contents => match access.safety {
            Some(Safety::Plain) => act(Deed::Call, false),
            None | Some(Safety::Queue) => act(Deed::Access, false),
            Some(safety) => {
                let monitor =
                    holder.filter(|&it| safety == Safety::Synchronized && !facts.has_views(method, it));
                lock =
                    monitor.map(|holder| Lock { path: facts.paths.of(method, holder), mode: Mode::Monitor });
                act(Deed::Access, true)
            }
        },
    };
    let private = match holder {
        _ if facts.solitude.is_alone(method, op) => Truth::Yes,
        Some(holder) => privacy(facts, method, op, *holder),
        None if matches!(slot, Slot::Field(it) if facts.program.class(facts.program.fields[*it].class).and_then(|it| it.initializer) == Some(method)) => {
            Truth::Yes
        }
        None => Truth::No,
    };
    Step {
        effect: Effect { changes: *is_write, ..effect },
        private,
        held: lock.map_or(Truth::No, |lock| holds(facts, method, op, lock)),
    }
}

pub fn holds(facts: &Facts, method: MethodId, op: OpIndex, lock: Lock) -> Truth {
    if facts.locks.before(method, op).holds(lock) {
        Truth::Yes
    } else {
        callers_hold(facts, method, op, lock)
    }
}

fn callers_hold(facts: &Facts, method: MethodId, op: OpIndex, lock: Lock) -> Truth {
    let can = facts.paths.is_visible(method, lock.path) && facts.locks.before(method, op).keeps_callers(lock);
    if can { Truth::If(Condition::Held(lock)) } else { Truth::No }
}

/// Whether no other thread can reach the value while the operation runs.
pub fn privacy(facts: &Facts, method: MethodId, op: OpIndex, value: Value) -> Truth {
    let of = |value: Value| match facts.unique.stays_unleaked(method, op, value) {
        true if facts.is_parameter(method, value) => Truth::If(Condition::Private(value)),
        true => Truth::Yes,
        false => Truth::No,
    };
    match (of(value), facts.regions.home(method, value)) {
        _ if facts.heap.is_local(method, value) => Truth::Yes,
        (_, Some(Home::Detached)) => Truth::Yes,
        (Truth::No, Some(Home::Whole(whole))) => of(whole),
        (truth, _) => truth,
    }
}

/// A callee's condition, at a call of it.
pub fn at_call(facts: &Facts, method: MethodId, op: OpIndex, condition: Condition) -> Truth {
    let operands = facts.body(method).call(op).map_or(&[][..], |call| &call.operands);
    match condition {
        Condition::Held(lock) => facts
            .paths
            .at_call(method, op, lock.path)
            .map_or(Truth::No, |path| holds(facts, method, op, Lock { path, ..lock })),
        Condition::Private(parameter) => match operands[parameter] {
            value if !facts.unique.passes_unleaked(method, op, operands, value) => {
                privacy(facts, method, op, value)
            }
            value if facts.is_parameter(method, value) && !facts.heap.is_local(method, value) => {
                Truth::If(Condition::Private(value))
            }
            _ => Truth::Yes,
        },
    }
}
