//! Probes for the rules of the models. Each pushes its rule's operands and number, and the runtime does
//! the rest. A rule is left out where the method lacks an operand that it names.

use unravel_classfile::descriptor::{Kind, Signature};
use unravel_classfile::opcode::*;
use unravel_classfile::{Error, LocalType, Phase, access, decode_name};

use super::emitter::Spill;
use super::{Emitter, Plan, Step};
use crate::Role;
use crate::models::{Base, ChannelName, Inner, Moment, Rule, RuleId, Slot};
use crate::probe::Probe;

/// As in `UnravelUses.java`.
const HASH_SLOT: i16 = -2;

/// A value in a local.
type Place = (Kind, u16);

/// Where the values that a rule can name are.
#[derive(Clone, Default)]
struct Operands {
    this: Option<Place>,
    target: Option<Place>,
    arguments: Vec<Option<Place>>,
    result: Option<Place>,
}

/// The rules that apply within one method.
pub struct Rules<'r> {
    /// On its own entry and exits.
    own: Vec<(RuleId, &'r Rule)>,
    /// On some of its instructions.
    inner: Vec<(RuleId, &'r Rule)>,
    /// Copies made on entry, since the method may overwrite its parameters.
    kept: Operands,
}

/// What is left to do after an instruction.
pub struct Pending<'r> {
    rules: Vec<(RuleId, &'r Rule)>,
    operands: Operands,
    spill: Spill,
    result: Option<Kind>,
    name: &'r [u8],
}

impl<'r> Rules<'r> {
    pub fn new(method: &Emitter<'_, 'r>) -> Rules<'r> {
        let mut rules = Rules { own: Vec::new(), inner: Vec::new(), kept: Operands::default() };
        let descriptor = method.context.class.pool.utf8(method.member.descriptor).unwrap_or_default();
        for &id in &method.context.rules {
            let rule = method.context.rewriter.models.rule(id);
            let is_named = rule
                .methods
                .iter()
                .any(|it| it.matches(&decode_name(method.name), &method.signature, descriptor));
            // A bridge calls the real method, and a traced class has probes on its monitors already.
            let is_repeat = method.member.is(access::BRIDGE)
                || (rule.is_about_monitors && method.context.role != Role::Jdk);
            if is_named && !is_repeat {
                match rule.inner {
                    Inner::None if rule.is_about_monitors && !method.is_synchronized() => {}
                    Inner::None => rules.own.push((id, rule)),
                    _ => rules.inner.push((id, rule)),
                }
            }
        }
        rules
    }

    pub fn may_apply_at(&self, step: &Step) -> bool {
        !self.inner.is_empty() || matches!(step, Step::Call(callee) if !callee.rules.is_empty())
    }

    pub fn has_leaving(&self) -> bool {
        self.own.iter().any(|(_, rule)| rule.moment == Moment::Leaving)
    }

    pub fn begin(&mut self, method: &mut Emitter) -> Result<(), Error> {
        if self.own.is_empty() && self.inner.is_empty() {
            return Ok(());
        }
        let first_slot = u16::from(!method.is_static());
        let parameters = method.signature.parameters.iter();
        let on_entry = Operands {
            this: (!method.is_static() && !method.is_constructor()).then_some((Kind::Reference, 0)),
            arguments: parameters.map(|it| Some((it.kind, first_slot + it.offset))).collect(),
            ..Operands::default()
        };
        let mut keep = |(kind, slot): Place| {
            let local = match kind {
                Kind::Reference => method.class_type(b"java/lang/Object"),
                Kind::Int => LocalType::Int,
                Kind::Long => LocalType::Long,
                Kind::Float => LocalType::Float,
                Kind::Double => LocalType::Double,
            };
            let copy = method.add_local(local);
            method.load(kind, slot).store(kind, copy);
            (kind, copy)
        };
        let later = || self.own.iter().filter(|(_, rule)| rule.moment != Moment::Before);
        let names_arguments = later().any(|(_, rule)| rule.names_arguments());
        if later().next().is_some() || !self.inner.is_empty() {
            self.kept.this = on_entry.this.map(&mut keep);
        }
        self.kept.arguments =
            on_entry.arguments.iter().map(|it| it.filter(|_| names_arguments).map(&mut keep)).collect();
        let name = method.name;
        self.own
            .iter()
            .filter(|(_, rule)| rule.moment == Moment::Before)
            .for_each(|rule| on_entry.apply(method, rule, name));
        Ok(())
    }

    pub fn before_return(&self, method: &mut Emitter) {
        if self.own.is_empty() {
            return;
        }
        let rules: Vec<_> =
            self.own.iter().copied().filter(|(_, rule)| rule.moment != Moment::Before).collect();
        let mut operands = self.kept.clone();
        if method.is_constructor() {
            operands.this = Some((Kind::Reference, 0));
        }
        let (result, name) = (Kind::of(method.signature.result), method.name);
        if !rules.is_empty() {
            self.after_instruction(
                method,
                Pending { rules, operands, spill: Spill::default(), result, name },
            );
        }
    }

    pub fn on_exception(&self, method: &mut Emitter) {
        let name = method.name;
        self.own
            .iter()
            .filter(|(_, rule)| rule.moment == Moment::Leaving)
            .for_each(|rule| self.kept.apply(method, rule, name));
    }

    pub fn before_instruction(
        &self,
        method: &mut Emitter<'_, 'r>,
        plan: &Plan,
        index: usize,
    ) -> Result<Option<Pending<'r>>, Error> {
        let mut rules = self.inner_rules_at(method, index)?;
        if let Step::Call(callee) = &plan.steps[index] {
            rules.extend(callee.rules.iter().map(|&id| (id, method.context.rewriter.models.rule(id))));
        }
        if rules.is_empty()
            || matches!(plan.phase(index), Phase::Unreachable | Phase::Early { stores_to_this: true, .. })
        {
            return Ok(None);
        }
        let Shape { has_target, parameters, result, name } = Shape::of(method, index)?;
        let mut spill = method.spill(&parameters);
        let mut operands = Operands {
            this: self.kept.this,
            arguments: spill.values.iter().copied().map(Some).collect(),
            ..Operands::default()
        };
        if has_target {
            let slots: u16 = parameters.iter().map(|kind| kind.slots()).sum();
            let slot = method.scratch(slots + 1) + slots;
            method.ops(&[DUP]).store(Kind::Reference, slot);
            operands.target = Some((Kind::Reference, slot));
        }
        rules
            .extract_if(.., |(_, rule)| rule.moment == Moment::Before)
            .for_each(|rule| operands.apply(method, &rule, name));
        method.reload(&spill);
        spill.values.extend(operands.target);
        Ok(Some(Pending { rules, operands, spill, result, name }))
    }

    pub fn after_instruction(&self, method: &mut Emitter, pending: Pending) {
        let Pending { rules, mut operands, mut spill, result, name } = pending;
        if let Some(kind) = result.filter(|_| rules.iter().any(|(_, rule)| rule.names_result())) {
            let used: u16 = spill.values.iter().map(|(kind, _)| kind.slots()).sum();
            let slot = method.scratch(used + kind.slots()) + used;
            method.ops(&[if kind.slots() == 2 { DUP2 } else { DUP }]).store(kind, slot);
            operands.result = Some((kind, slot));
            spill.values.push((kind, slot));
        }
        rules.iter().for_each(|rule| operands.apply(method, rule, name));
        method.clear(&spill);
    }

    fn inner_rules_at(&self, method: &Emitter, index: usize) -> Result<Vec<(RuleId, &'r Rule)>, Error> {
        let (instruction, mut found) = (&method.code.instructions[index], Vec::new());
        for &(id, rule) in &self.inner {
            let applies = match (&rule.inner, instruction.opcode) {
                (Inner::Locking, MONITORENTER) | (Inner::Unlocking, MONITOREXIT) => true,
                (Inner::Reading(names), GETFIELD) | (Inner::Writing(names), PUTFIELD) => {
                    let name = decode_name(method.member_at(index)?.name);
                    names.iter().any(|pattern| pattern.name.matches(&name))
                }
                (Inner::Calling(names), INVOKEVIRTUAL..=INVOKEINTERFACE) => {
                    let (target, signature) = (method.member_at(index)?, method.signature_at(index)?);
                    names
                        .iter()
                        .any(|it| it.matches(&decode_name(target.name), &signature, target.descriptor))
                }
                _ => false,
            };
            found.extend(applies.then_some((id, rule)));
        }
        Ok(found)
    }
}

/// An instruction, seen as a call.
struct Shape<'a> {
    has_target: bool,
    parameters: Vec<Kind>,
    result: Option<Kind>,
    name: &'a [u8],
}

impl<'a> Shape<'a> {
    fn of(method: &Emitter<'_, 'a>, index: usize) -> Result<Shape<'a>, Error> {
        let mut shape = Shape { has_target: true, parameters: Vec::new(), result: None, name: b"" };
        match method.code.instructions[index].opcode {
            MONITORENTER | MONITOREXIT => {}
            GETFIELD => shape.result = Some(method.field_kind(index)?),
            PUTFIELD => shape.parameters.push(method.field_kind(index)?),
            opcode => {
                let Signature { parameters, result } = method.signature_at(index)?;
                shape.name = method.member_at(index)?.name;
                shape.has_target = opcode != INVOKESTATIC && shape.name != b"<init>";
                shape.parameters = parameters.iter().map(|parameter| parameter.kind).collect();
                shape.result = Kind::of(result);
            }
        }
        Ok(shape)
    }
}

impl Operands {
    /// `name` is that of the method which the arguments belong to.
    fn apply(&self, method: &mut Emitter, &(id, rule): &(RuleId, &Rule), name: &[u8]) {
        let Some([subject, other, slot]) = self.select(rule, name) else { return };
        let is_tested = rule.takes_result_as_number();
        let result = self.result.filter(|(kind, _)| is_tested && !matches!(kind, Kind::Float | Kind::Double));
        if (is_tested && result.is_none()) || (rule.guard.is_some() && self.this.is_none()) {
            return;
        }
        for reference in [self.this, subject, other] {
            match reference {
                Some((kind, slot)) => method.load(kind, slot),
                None => method.ops(&[ACONST_NULL]),
            };
        }
        let constant = match rule.slot {
            Slot::Constant(value) => value,
            Slot::Hash => HASH_SLOT,
            _ => 0,
        };
        for (number, otherwise) in [(slot, constant), (result, 0)] {
            match number {
                Some((Kind::Long, slot)) => method.load(Kind::Long, slot),
                Some((Kind::Reference, slot)) => method.load(Kind::Reference, slot).call(Probe::Truth),
                Some((kind, slot)) => method.load(kind, slot).ops(&[I2L]),
                None => method.int(otherwise).ops(&[I2L]),
            };
        }
        let is_guarded_by_this = rule.guard.as_ref().is_some_and(Vec::is_empty);
        method.int(id.0).call(if is_guarded_by_this { Probe::RuleIfHandled } else { Probe::Rule });
    }

    /// The rule's subject, other operand and slot.
    fn select(&self, rule: &Rule, name: &[u8]) -> Option<[Option<Place>; 3]> {
        let is_reference = |place: &Place| place.0 == Kind::Reference;
        let is_index = |place: &Place| matches!(place.0, Kind::Int | Kind::Long);
        let argument = |number: usize| self.arguments.get(number).copied().flatten();
        if rule.channel == ChannelName::Variable {
            // A handle's coordinates come before the values that its access mode takes.
            let values = match name {
                _ if name.starts_with(b"getAnd") || name.starts_with(b"set") => 1,
                _ if name.starts_with(b"get") => 0,
                _ => 2,
            };
            let coordinate = |number| argument(number).filter(|_| number + values < self.arguments.len());
            return Some([coordinate(0).filter(is_reference), self.target, coordinate(1).filter(is_index)]);
        }
        let reference = |base: Base| match base {
            Base::Nothing | Base::Thread => Some(None),
            Base::This => self.this.map(Some),
            Base::Target => self.target.map(Some),
            Base::Result => self.result.filter(is_reference).map(Some),
            Base::Argument(number) => argument(number).filter(is_reference).map(Some),
            Base::Last => self.arguments.iter().flatten().copied().rfind(is_reference).map(Some),
        };
        let slot = match rule.slot {
            Slot::Argument(number) => Some(argument(number).filter(is_index)?),
            Slot::Field(_) => self.this.and(Some(None))?,
            Slot::Constant(_) | Slot::Hash => None,
        };
        Some([reference(rule.subject.base)?, reference(rule.other.base)?, slot])
    }
}
