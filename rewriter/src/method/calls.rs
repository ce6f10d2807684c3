//! Probes around calls: where the frame is, what untraced code is given, and the calls that synchronise.

use unravel_classfile::Error;
use unravel_classfile::descriptor::Kind;
use unravel_classfile::opcode::*;
use unravel_trace_format::{Access, Idiom, Operation};

use super::callee::{Extent, Special};
use super::emitter::SiteConstant;
use super::{Callee, Emitter, Plan};
use crate::probe::Probe;
use crate::{SiteFacts, idioms};

impl Emitter<'_, '_> {
    pub(super) fn before_call(
        &mut self,
        plan: &Plan,
        index: usize,
        callee: &Callee,
    ) -> Result<Option<SiteConstant>, Error> {
        if plan.has_frame && !callee.is_inert {
            let site = self.locate(index, callee)?;
            self.probe_operands(index, callee, site)?;
        }
        if callee.special == Special::Clone {
            self.ops(&[DUP]);
        }
        Ok(None)
    }

    pub(super) fn after_call(&mut self, plan: &Plan, callee: &Callee) {
        match callee.special {
            Special::Clone => _ = self.ops(&[DUP_X1, SWAP]).call(Probe::Cloned),
            Special::Wait => _ = self.log().call(Probe::Waited),
            _ => {}
        }
        if plan.has_frame && !callee.is_inert && self.context.rewriter.scope.reaches_jdk() {
            self.log().frame().call(Probe::Returned);
        }
    }

    /// Moves the frame to the call. Returns the call's site if it has one of its own.
    fn locate(&mut self, index: usize, callee: &Callee) -> Result<Option<SiteConstant>, Error> {
        // A traced method of the JDK compares its signature with that of the call it finds below it.
        let names_target = callee.probes_receiver || self.context.rewriter.scope.reaches_jdk();
        let is_opaque = callee.is_opaque && !callee.probes_receiver;
        let is_tested = idioms::is_tested(self.code, index) && self.signature_at(index)?.result != b"V";
        // The calls on one line share a site, but not with a tested one.
        let line = (!is_tested).then(|| self.line_at(index));
        let is_located = std::mem::replace(&mut self.located_at, line) == line && !is_tested;
        if is_located && !names_target && !is_opaque {
            return Ok(None);
        }
        let calls_super = self.code.instructions[index].opcode == INVOKESPECIAL;
        let facts = SiteFacts { is_pure: !callee.is_opaque, calls_super, ..SiteFacts::default() };
        let target = names_target.then(|| self.member_at(index)).transpose()?;
        let site = self.site_with(index, Operation::Call, target, is_tested.then_some(Idiom::Tested), facts);
        self.log().frame().push_site(site).call(if is_opaque { Probe::CallOpaque } else { Probe::Call });
        Ok(Some(site))
    }

    fn probe_operands(
        &mut self,
        index: usize,
        callee: &Callee,
        site: Option<SiteConstant>,
    ) -> Result<(), Error> {
        if !callee.needs_log() {
            return Ok(());
        }
        let kinds: Vec<Kind> = self.signature_at(index)?.parameters.iter().map(|it| it.kind).collect();
        if let Some(access) = callee.position.filter(|_| callee.probes_receiver && self.records_accesses()) {
            let site = self.site(index, element_operation(access));
            self.copy_array_and_index(access == Access::Write, false).call_at(Probe::ListElement, site);
        }
        match callee.special {
            Special::ArrayCopy => self.probe_array_copy(index, &kinds),
            Special::Elements(access, extent) => self.probe_elements(index, &kinds, access, extent),
            _ => self.probe_references(callee, &kinds, site),
        }
        Ok(())
    }

    fn probe_references(&mut self, callee: &Callee, kinds: &[Kind], site: Option<SiteConstant>) {
        let escaping = || (0..kinds.len().min(64)).filter(|parameter| callee.escaping >> parameter & 1 == 1);
        let wants_receiver =
            callee.probes_receiver || matches!(callee.special, Special::Wait | Special::Notify);
        let slots_from = |parameter: usize| kinds[parameter..].iter().map(|kind| kind.slots()).sum::<u16>();
        // The parameters above the deepest operand of interest are moved aside if shuffles cannot reach it.
        let above = if wants_receiver { 0 } else { escaping().next().map_or(kinds.len(), |first| first + 1) };
        let spill = if slots_from(above) > 2 { self.spill(&kinds[above..]) } else { Default::default() };
        let depth_under = |parameter: usize| if spill.values.is_empty() { slots_from(parameter) } else { 0 };

        if wants_receiver {
            self.copy_from_under(depth_under(0));
            match (callee.special, site) {
                (Special::Wait, _) => self.call(Probe::Waiting),
                (Special::Notify, _) => self.log().call(Probe::Notifying),
                (_, site) => self.call_at(Probe::Receiver, site.expect("a probed receiver has its own site")),
            };
        }
        for parameter in escaping() {
            match parameter.checked_sub(above).and_then(|moved| spill.values.get(moved)) {
                Some(&(kind, slot)) => self.load(kind, slot),
                None => self.copy_from_under(depth_under(parameter + 1)),
            };
            self.log().call(if callee.probes_receiver { Probe::Passed } else { Probe::Escape });
        }
        self.reload(&spill).clear(&spill);
    }

    fn probe_array_copy(&mut self, index: usize, kinds: &[Kind]) {
        let read = self.site(index, Operation::ReadElement);
        self.site(index, Operation::WriteElement);
        let spill = self.spill(kinds);
        self.reload(&spill).call_at(Probe::Copy, read).reload(&spill).clear(&spill);
    }

    fn probe_elements(&mut self, index: usize, kinds: &[Kind], access: Access, extent: Extent) {
        let site = self.site(index, element_operation(access));
        // An array's `clone` has no parameters, and the array is its receiver.
        let spill = self.spill(kinds.get(1..).unwrap_or_default());
        let bound = |position: usize| spill.values[position].1;
        self.ops(&[DUP]);
        match extent {
            // All ones, shifted right once, is the largest index.
            Extent::Whole => self.int(0).int(-1).int(1).ops(&[IUSHR]),
            Extent::Prefix => self.int(0).load(Kind::Int, bound(0)),
            Extent::Range => self.load(Kind::Int, bound(0)).load(Kind::Int, bound(1)),
        };
        self.call_at(Probe::Elements, site).reload(&spill).clear(&spill);
    }
}

fn element_operation(access: Access) -> Operation {
    if access == Access::Read { Operation::ReadElement } else { Operation::WriteElement }
}
