//! Probes that keep their state in locals while a [loop](crate::loops) runs.

use unravel_classfile::LocalType;
use unravel_classfile::descriptor::Kind;
use unravel_classfile::opcode::*;

use super::emitter::SiteConstant;
use super::{Emitter, Plan};
use crate::loops::Habit;
use crate::probe::Probe;

impl Emitter<'_, '_> {
    /// They come straight after the log and the frame.
    pub(super) fn add_loop_locals(&mut self, plan: &Plan) {
        (0..plan.loops.locals()).for_each(|_| _ = self.add_local(LocalType::Long));
        self.clear_loop_locals(plan.loops.locals());
    }

    /// Call it before a jump into a loop, and after any other instruction that leads into one.
    pub(super) fn enter_loop(&mut self, plan: &Plan, index: usize) {
        if let Some(&count) = plan.loops.entries.get(&index) {
            self.clear_loop_locals(count);
        }
    }

    /// In place of `probe`, whose operands are on the stack.
    pub(super) fn call_in_loop(&mut self, probe: Probe, habit: Option<Habit>, site: SiteConstant) {
        let (probe, local) = match (habit, probe) {
            (None, _) => {
                self.call_at(probe, site);
                return;
            }
            (Some(Habit::SameArray(local)), _) => {
                // As a batch of one read or write.
                return self.call_within(if probe == Probe::ReadElement { 1 } else { 2 }, local, site);
            }
            (Some(Habit::Stepping(local)), Probe::ReadElement) => (Probe::ReadNext, local),
            (Some(Habit::Stepping(local)), _) => (Probe::WriteNext, local),
            (_, Probe::Read) => (Probe::ReadSame, 0),
            (_, Probe::ReadStatic) => (Probe::ReadSameStatic, 0),
            _ => (Probe::ReadSameElement, 0),
        };
        let slot = self.loop_slot(local);
        self.load(Kind::Long, slot);
        if let Some(Habit::Invariant(bit)) = habit {
            self.int(bit.into());
        }
        self.call_at(probe, site).store(Kind::Long, slot);
    }

    /// The array and the first index of a batch are on the stack.
    pub(super) fn call_within(&mut self, shape: u32, local: u16, site: SiteConstant) {
        let slot = self.loop_slot(local);
        self.bits(shape).load(Kind::Long, slot).call_at(Probe::ElementsOfSame, site).store(Kind::Long, slot);
    }

    fn clear_loop_locals(&mut self, count: u16) {
        for local in 0..count {
            let slot = self.loop_slot(local);
            self.ops(&[LCONST_0]).store(Kind::Long, slot);
        }
    }

    fn loop_slot(&self, local: u16) -> u16 {
        self.code.max_locals + 2 + 2 * local
    }
}
