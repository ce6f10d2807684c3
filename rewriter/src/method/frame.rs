//! Probes on a method's entry and exits, which keep the shadow stack.

use std::ops::Range;

use unravel_classfile::descriptor::Kind;
use unravel_classfile::opcode::*;
use unravel_classfile::{Assembler, CatchAll, Error, LocalType, MemberRef, Phase};
use unravel_trace_format::Operation;

use super::{Emitter, Plan, Point, Rules};
use crate::probe::{DEPTH_FIELD, ENTER_METHOD, LOG_CLASS, Probe};
use crate::{Role, SiteFacts};

impl Emitter<'_, '_> {
    pub(super) fn begin_frame(&mut self, plan: &Plan) -> Result<(), Error> {
        let is_in_jdk = self.context.role == Role::TracedJdk;
        if !plan.has_frame {
            if plan.is_opaque && !is_in_jdk {
                self.call(Probe::Log).call(Probe::Opaque);
            }
            return Ok(());
        }
        let log_type = self.class_type(LOG_CLASS);
        let (log, frame) = (self.add_local(log_type), self.add_local(LocalType::Int));
        let descriptor = self.context.class.pool.utf8(self.member.descriptor)?;
        let itself =
            is_in_jdk.then_some(MemberRef { owner: self.context.internal_name, name: self.name, descriptor });
        let site = self.site_with(0, Operation::Entry, itself, None, SiteFacts::default());
        self.entry_site = Some(site);

        if is_in_jdk {
            self.push_receiver().push_site(site).call(Probe::LogInJdk);
        } else {
            self.call(Probe::Log);
        }
        if self.context.constants.enter == 0 {
            let added = self.context.class.pool.add_method(ENTER_METHOD);
            self.context.constants.enter = self.checked(added);
        }
        let enter = self.context.constants.enter;
        self.ops(&[DUP]).store(Kind::Reference, log).push_site(site);
        self.asm().with_constant(INVOKEVIRTUAL, enter).store(Kind::Int, frame);
        self.add_loop_locals(plan);
        if self.is_full() {
            self.probe_arguments();
        }
        // In the JDK the entry site stands for the method's signature, so its class needs another.
        let class_site = |method: &mut Self| if is_in_jdk { method.site(0, Operation::Entry) } else { site };
        if self.is_initializer() {
            let site = class_site(self);
            self.entry_site = Some(site);
            self.int(0).call_at(Probe::Initializer, site);
        } else if plan.uses_class {
            let site = class_site(self);
            self.call_at(Probe::UseClass, site);
        }
        if self.is_synchronized() {
            let site = self.site(0, Operation::Lock);
            self.push_receiver().call_at(Probe::Locked, site);
        }
        if plan.is_opaque {
            self.log().call(Probe::Opaque);
        }
        Ok(())
    }

    /// A frame can outlive its method, if `super()` throws or the stack overflows in the prologue.
    pub(super) fn restore_frame_in_handler(&mut self, plan: &Plan, index: usize) {
        if plan.is_entered[index] {
            self.located_at = None;
        }
        if plan.restoring_handlers.contains(&index) {
            self.log().frame().ops(&[ICONST_1, IADD]).store_depth();
        }
    }

    /// Only after `super()` may a constructor show `this` to a probe.
    pub(super) fn after_delegation(&mut self, plan: &Plan, index: usize) -> Result<(), Error> {
        if !plan.has_frame || plan.phase(index) != (Phase::Delegation { in_local_0: true }) {
            return Ok(());
        }
        if self.is_full() {
            self.load(Kind::Reference, 0).int(0).log().call(Probe::Argument);
        }
        for &store in &plan.early_stores {
            let (site, field) = (self.field_site(store, None)?, self.code.instructions[store].constant());
            self.load(Kind::Reference, 0).ops(&[DUP]).asm().with_constant(GETFIELD, field);
            self.call_at(Probe::StoredEarly, site);
        }
        Ok(())
    }

    pub(super) fn end_frame_normally(&mut self, plan: &Plan, index: usize) {
        if plan.has_frame {
            if self.is_full() && self.code.instructions[index].opcode == ARETURN {
                self.ops(&[DUP]).log().call(Probe::Result);
            }
            self.end_frame();
        }
    }

    pub(super) fn end_frame_on_exceptions(&mut self, plan: &Plan, rules: &Rules) {
        // The verifier lets no handler cover the call of `super()` itself.
        let is_early = |phase| matches!(phase, Phase::Early { in_local_0: true, .. });
        for before_super in [true, false] {
            let covers = runs(self.code.instructions.len(), |index| match before_super {
                true => is_early(plan.phase(index)),
                false => plan.phase(index) == Phase::Constructed,
            });
            // Most constructors only load their arguments before `super()`.
            let can_throw =
                |run: &Range<usize>| self.code.instructions[run.clone()].iter().any(|it| it.opcode > ALOAD_3);
            let has_work = plan.has_frame || (rules.has_leaving() && !before_super);
            if !has_work || !covers.iter().any(can_throw) {
                continue;
            }
            self.patch.catch_alls.push(CatchAll { covers, before_super, code: Assembler::default() });
            self.point = Point::CatchAll;
            if !before_super {
                rules.on_exception(self);
            }
            if plan.has_frame {
                self.end_frame();
            }
            self.ops(&[ATHROW]);
        }
    }

    fn end_frame(&mut self) {
        if let Some(site) = self.entry_site.filter(|_| self.is_initializer()) {
            self.int(1).call_at(Probe::Initializer, site);
        }
        self.log().frame().store_depth();
        if self.is_synchronized() || self.is_full() {
            self.log().call(Probe::Left);
        }
    }

    fn store_depth(&mut self) {
        if self.context.constants.depth == 0 {
            let added = self.context.class.pool.add_field(DEPTH_FIELD);
            self.context.constants.depth = self.checked(added);
        }
        let field = self.context.constants.depth;
        self.asm().with_constant(PUTFIELD, field);
    }

    /// Null if there is none, or none that can be used yet.
    fn push_receiver(&mut self) -> &mut Self {
        if self.is_static() || self.is_constructor() {
            self.ops(&[ACONST_NULL])
        } else {
            self.load(Kind::Reference, 0)
        }
    }

    fn probe_arguments(&mut self) {
        if !self.is_static() && !self.is_constructor() {
            self.load(Kind::Reference, 0).int(0).log().call(Probe::Argument);
        }
        let first_slot = u16::from(!self.is_static());
        for (number, parameter) in (1..).zip(self.signature.parameters.clone()) {
            if parameter.kind == Kind::Reference {
                self.load(Kind::Reference, first_slot + parameter.offset)
                    .int(number)
                    .log()
                    .call(Probe::Argument);
            }
        }
    }
}

/// The longest ranges within `0..count` on which `holds` does.
fn runs(count: usize, holds: impl Fn(usize) -> bool) -> Vec<Range<usize>> {
    let mut runs: Vec<Range<usize>> = Vec::new();
    for index in (0..count).filter(|&index| holds(index)) {
        match runs.last_mut() {
            Some(run) if run.end == index => run.end += 1,
            _ => runs.push(index..index + 1),
        }
    }
    runs
}
