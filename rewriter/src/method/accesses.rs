//! Probes on fields, array elements and monitors.

use unravel_classfile::Error;
use unravel_classfile::descriptor::Kind;
use unravel_classfile::opcode::*;
use unravel_trace_format::{Idiom, Operation};

use super::emitter::SiteConstant;
use super::{Emitter, Step};
use crate::SiteFacts;
use crate::loops::Habit;
use crate::probe::Probe;

impl Emitter<'_, '_> {
    /// Returns the site, for [`Emitter::after_access`].
    pub(super) fn before_access(
        &mut self,
        index: usize,
        step: &Step,
        habit: Option<Habit>,
    ) -> Result<Option<SiteConstant>, Error> {
        Ok(Some(match *step {
            Step::Field { idiom } => self.before_field(index, idiom)?,
            Step::Element { is_spun } => self.before_element(index, is_spun, habit),
            Step::Capture => {
                self.ops(&[DUP2]).call(Probe::Captured);
                return Ok(None);
            }
            _ => self.before_monitor(index),
        }))
    }

    pub(super) fn after_access(
        &mut self,
        index: usize,
        step: &Step,
        habit: Option<Habit>,
        site: Option<SiteConstant>,
    ) -> Result<(), Error> {
        let (Some(site), opcode) = (site, self.code.instructions[index].opcode) else { return Ok(()) };
        let loaded = match opcode {
            GETSTATIC | GETFIELD => self.field_kind(index)?,
            IALOAD..=SALOAD => element_kind(opcode - IALOAD),
            MONITORENTER | MONITOREXIT => {
                self.call_at(if opcode == MONITORENTER { Probe::Locked } else { Probe::Unlocked }, site);
                return Ok(());
            }
            _ => return Ok(()),
        };
        let is_wide = loaded.slots() == 2;
        if opcode == GETSTATIC {
            self.call_in_loop(Probe::ReadStatic, habit, site);
        } else if opcode == GETFIELD {
            self.ops(if is_wide { &[DUP2_X1, POP2] } else { &[SWAP] }).call_in_loop(Probe::Read, habit, site);
        } else if matches!(step, Step::Element { is_spun: true }) {
            self.ops(sink_under_two(is_wide)).int(0).call_at(Probe::SpunElement, site);
        }
        if loaded == Kind::Reference && self.is_full() {
            self.ops(&[DUP]).log().call(Probe::Value);
        }
        Ok(())
    }

    pub(super) fn field_site(&mut self, index: usize, idiom: Option<Idiom>) -> Result<SiteConstant, Error> {
        let is_read = matches!(self.code.instructions[index].opcode, GETSTATIC | GETFIELD);
        let operation = if is_read { Operation::ReadField } else { Operation::WriteField };
        Ok(self.site_with(index, operation, Some(self.member_at(index)?), idiom, SiteFacts::default()))
    }

    pub(super) fn field_kind(&self, index: usize) -> Result<Kind, Error> {
        let bad = || self.code.invalid("a bad field descriptor", self.code.instructions[index].offset);
        Kind::of(self.member_at(index)?.descriptor).ok_or_else(bad)
    }

    fn before_field(&mut self, index: usize, idiom: Option<Idiom>) -> Result<SiteConstant, Error> {
        let (instruction, kind) = (self.code.instructions[index], self.field_kind(index)?);
        let site = self.field_site(index, idiom)?;
        if matches!(instruction.opcode, GETSTATIC | PUTSTATIC)
            && self.member_at(index)?.owner != self.context.internal_name
        {
            // The access may run a static initialiser, whose stack should show this line.
            self.log().frame().push_site(site).call(Probe::Call);
            self.located_at = None;
        }
        match (instruction.opcode, kind) {
            (GETFIELD, _) => self.ops(&[DUP]),
            (PUTFIELD, Kind::Reference) => self.ops(&[DUP2]).call_at(Probe::WriteReference, site),
            (PUTFIELD, _) => self.copy_from_under(kind.slots()).call_at(Probe::Write, site),
            (PUTSTATIC, _) => {
                // Reading the field first makes the JVM initialise its class before the write is recorded.
                let discard = if kind.slots() == 2 { POP2 } else { POP };
                self.asm().with_constant(GETSTATIC, instruction.constant()).ops(&[discard]);
                match kind {
                    Kind::Reference => self.ops(&[DUP]).call_at(Probe::WriteStaticReference, site),
                    _ => self.call_at(Probe::WriteStatic, site),
                }
            }
            _ => self,
        };
        Ok(site)
    }

    fn before_element(&mut self, index: usize, is_spun: bool, habit: Option<Habit>) -> SiteConstant {
        let opcode = self.code.instructions[index].opcode;
        if opcode < IASTORE {
            let idiom = is_spun.then_some(Idiom::SpinRead);
            let site = self.site_with(index, Operation::ReadElement, None, idiom, SiteFacts::default());
            self.ops(&[DUP2]);
            if !is_spun {
                self.call_in_loop(Probe::ReadElement, habit, site);
            }
            return site;
        }
        let site = self.site(index, Operation::WriteElement);
        let is_wide = element_kind(opcode - IASTORE).slots() == 2;
        self.copy_array_and_index(true, is_wide);
        match opcode {
            _ if is_spun => _ = self.int(1).call_at(Probe::SpunElement, site),
            AASTORE => _ = self.ops(&[DUP2_X1, POP2]).call_at(Probe::WriteReferenceElement, site),
            _ => self.call_in_loop(Probe::WriteElement, habit, site),
        }
        site
    }

    /// Pushes copies of the array and index that are on top of the stack, or under a value.
    pub(super) fn copy_array_and_index(&mut self, under_value: bool, is_wide: bool) -> &mut Self {
        if !under_value {
            return self.ops(&[DUP2]);
        }
        self.ops(sink_under_two(is_wide)).ops(&[if is_wide { DUP2_X2 } else { DUP2_X1 }])
    }

    /// Nothing that could throw goes before `monitorexit`: its handler covers itself, and would loop.
    fn before_monitor(&mut self, index: usize) -> SiteConstant {
        let enters = self.code.instructions[index].opcode == MONITORENTER;
        let site = self.site(index, if enters { Operation::Lock } else { Operation::Unlock });
        if enters {
            self.log().frame().push_site(site).call(Probe::Call).ops(&[DUP]).log().call(Probe::Locking);
            self.located_at = None;
        }
        self.ops(&[DUP]);
        site
    }
}

/// Moves the top value under the two slots below it.
fn sink_under_two(is_wide: bool) -> &'static [u8] {
    if is_wide { &[DUP2_X2, POP2] } else { &[DUP_X2, POP] }
}

/// By the opcode's place among the array loads or stores.
pub(super) fn element_kind(place: u8) -> Kind {
    Kind::ALL.get(usize::from(place)).copied().unwrap_or(Kind::Int)
}
