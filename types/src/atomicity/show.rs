//! Writes a method's type, and says which two actions keep it from being atomic.

use super::effect::{Action, Deed, Effect};
use super::steps::Condition;
use super::{Assumed, Atomicity};
use crate::code::{Kind, Slot};
use crate::locks::{Change, Lock, Mode};
use crate::program::MethodId;
use crate::races::Requirement;
use crate::report::{ActionReport, MethodReport, Status};

impl Atomicity<'_> {
    pub fn method_report(&self, method: MethodId) -> MethodReport {
        let (program, (given, open)) = (self.races.facts.program, self.shown_conditions(method));
        let effect = self.effect(method, given);
        let required = self.requirements.get(&method).map_or(&[][..], Vec::as_slice);
        let is_thread = crate::expected::is_driver(program.name_of(method));
        let errs = effect.errs || is_thread && required.iter().any(|it| matches!(it, Requirement::Lock(_)));
        let inner = self.conditional(method, given, &open);
        let atomicity = match required.iter().filter(|_| !is_thread).rev() {
            _ if errs => "error".to_owned(),
            required => required.fold(inner, |inner, it| {
                format!("{} ? {} : error", self.requirement(method, it), bracketed(inner))
            }),
        };
        let pair = effect.certain.breaks.or(effect.inherits).map(Vec::from);
        let actions = pair
            .or(effect.waits.map(|it| vec![it]))
            .or(effect.cautious.breaks.map(Vec::from))
            .unwrap_or_default();
        let mut actions: Vec<_> =
            actions.into_iter().map(|action| self.action_report(method, action)).collect();
        actions.dedup_by(|_, _| {
            effect.certain.breaks.or(effect.inherits).is_none()
                && effect.cautious.breaks.is_some_and(|it| it[0].deed == Deed::Call && it[0] == it[1])
        });
        let status = match name(effect) {
            _ if errs => Status::Error,
            "cmpd" if effect.certain.breaks.is_some() && self.is_expected[method] => Status::Error,
            "cmpd" | "unknown" => Status::NotProved,
            _ => Status::Proved,
        };
        MethodReport {
            method: program.method_name(method),
            signature: program.full_name(method),
            atomicity,
            status,
            is_expected: self.is_expected[method],
            is_finding: self.is_expected[method] && effect.certain.breaks.is_some(),
            actions,
        }
    }

    /// Whether it is atomic wherever it is called with the locks that it needs.
    pub fn is_atomic(&self, method: MethodId) -> bool {
        matches!(name(self.effect(method, self.shown_conditions(method).0)), "const" | "mover" | "atomic")
    }

    fn effect(&self, method: MethodId, assumed: Assumed) -> Effect {
        self.rows[self.row_numbers[&(method, assumed)]].effect
    }

    fn conditional(&self, method: MethodId, assumed: Assumed, open: &[usize]) -> String {
        let Some((&place, rest)) = open.split_first() else {
            return name(self.effect(method, assumed)).to_owned();
        };
        let [held, free] =
            [assumed | 1 << place, assumed].map(|assumed| self.conditional(method, assumed, rest));
        match self.conditions[method][place] {
            Condition::Held(lock) if held != free => {
                format!("{} ? {} : {}", self.lock(method, lock), bracketed(held), bracketed(free))
            }
            _ => free,
        }
    }

    fn requirement(&self, method: MethodId, requirement: &Requirement) -> String {
        let parameter = |value| self.races.facts.program.parameter_name(method, value);
        match requirement {
            Requirement::Lock(lock) => self.lock(method, *lock),
            Requirement::Owner(value, name) if parameter(*value) == "this" => name.clone(),
            Requirement::Owner(value, name) => format!("{}.{name}", parameter(*value)),
            Requirement::Unique(value) => format!("unique({})", parameter(*value)),
        }
    }

    fn lock(&self, method: MethodId, lock: Lock) -> String {
        let (facts, last) = (self.races.facts, lock.path.fields.iter().last());
        let last =
            last.or(if let crate::paths::Root::Static(field) = lock.path.root { Some(field) } else { None });
        let has_sides =
            last.is_some_and(|field| facts.program.fields[field].descriptor.contains("ReadWriteLock"));
        let side = match lock.mode {
            Mode::Shared if has_sides => ".readLock()",
            Mode::Exclusive if has_sides => ".writeLock()",
            _ => "",
        };
        facts.paths.show(method, lock.path) + side
    }

    fn action_report(&self, in_hand: MethodId, action: Action) -> ActionReport {
        let (facts, (method, op)) = (self.races.facts, action.at());
        let (program, operation) = (facts.program, &facts.body(method).ops[op]);
        let callee = facts
            .body(method)
            .call(op)
            .map(|it| format!("{}.{}", program.types[it.owner].name, program.signatures[it.signature].name));
        let lock = match facts.locks.change(method, op) {
            Some(Change::Acquire(lock) | Change::Try(lock) | Change::Release(lock)) => lock,
            None => None,
        };
        let lock = lock.filter(|it| facts.paths.is_visible(method, it.path)).map(|it| self.lock(method, it));
        let variable = |slot| {
            if let Slot::Field(field) = slot {
                program.field_name(field)
            } else {
                "an array element".to_owned()
            }
        };
        let (verb, on) = match (action.deed, &operation.kind) {
            (Deed::Acquire, _) => ("acquires", lock),
            (Deed::Release, _) => ("releases", lock),
            (Deed::Wait, _) => ("waits or hands over in", callee),
            (_, &Kind::Read { slot, .. }) => ("reads", Some(variable(slot))),
            (_, &Kind::Write { slot, .. }) => ("writes", Some(variable(slot))),
            _ => ("calls", callee),
        };
        let mut stack = vec![
            program.place(method, operation),
            program.place(in_hand, &facts.body(in_hand).ops[action.through()]),
        ];
        stack.dedup();
        ActionReport { action: verb, on: on.unwrap_or_else(|| "a lock".to_owned()), stack }
    }
}

fn name(effect: Effect) -> &'static str {
    match effect {
        Effect { errs: true, .. } => "error",
        _ if effect.certain.breaks.or(effect.inherits).is_some() || effect.waits.is_some() => "cmpd",
        _ if effect.cautious.breaks.is_some() => "unknown",
        _ if !effect.is_mover() => "atomic",
        Effect { moves: true, .. } => "mover",
        _ => "const",
    }
}

fn bracketed(text: String) -> String {
    if text.contains('?') { format!("({text})") } else { text }
}
