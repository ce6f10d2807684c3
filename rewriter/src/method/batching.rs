//! Probes that stand for a [batch](crate::batches) of accesses.

use unravel_classfile::Error;
use unravel_classfile::descriptor::Kind;
use unravel_classfile::opcode::*;
use unravel_trace_format::{Idiom, Operation};

use super::accesses::element_kind;
use super::emitter::SiteConstant;
use super::{Emitter, Plan, Step};
use crate::batches::{Batch, Batches, Candidate, MAX_HOLDERS};
use crate::loops::Habit;
use crate::probe::Probe;

/// By the number of holders: for a method with a frame, and for one without.
const FIELD_PROBES: [(Probe, Probe); MAX_HOLDERS] =
    [(Probe::Fields1, Probe::Leaf1), (Probe::Fields2, Probe::Leaf2), (Probe::Fields3, Probe::Leaf3)];

/// With the idiom of each member.
pub struct Shared(Batch, Vec<Option<Idiom>>);

impl Plan {
    /// Returns whether any probe went.
    pub(super) fn share_probes(&mut self, method: &Emitter) -> bool {
        let candidate = |index: usize| match (&self.steps[index], self.loops.habits.get(&index)) {
            _ if !self.is_plain[index] => Candidate::Unsafe,
            (Step::Nothing, _) => Candidate::Unprobed,
            (_, Some(Habit::Invariant(_) | Habit::Stepping(_))) => Candidate::Single,
            _ => Candidate::Batchable,
        };
        let pool = &method.context.class.pool;
        let found = Batches::find(method.code, pool, method.is_static(), &self.is_entered, candidate);
        let mut has_changed = false;
        for read in found.redundant_reads {
            // What a method tests is of interest by itself.
            if !matches!(self.steps[read], Step::Field { idiom: Some(_) }) {
                (self.steps[read], has_changed) = (Step::Nothing, true);
            }
        }
        let is_leaf = matches!(&found.all[..], [batch] if self.is_leaf_with(method, batch));
        self.has_frame &= !is_leaf;
        for batch in found.all.into_iter().filter(|batch| is_leaf || batch.members.len() > 1) {
            let take = |&member: &usize| match std::mem::replace(&mut self.steps[member], Step::Nothing) {
                Step::Field { idiom } => idiom,
                _ => None,
            };
            let (first, idioms) = (batch.members[0], batch.members.iter().map(take).collect());
            (self.steps[first], has_changed) = (Step::Batch(Box::new(Shared(batch, idioms))), true);
        }
        has_changed
    }

    /// Whether the method needs its frame only for this batch, whose probe can then make one if it records anything.
    fn is_leaf_with(&self, method: &Emitter, batch: &Batch) -> bool {
        let instructions = &method.code.instructions;
        let is_quiet = |(index, step): (usize, &Step)| match (step, instructions[index].opcode) {
            (Step::Field { .. }, _) => batch.members.contains(&index),
            (Step::Call(callee), _) => callee.is_inert,
            // These can run a static initialiser, whose stack should show the method.
            (Step::Nothing, NEW | GETSTATIC | PUTSTATIC) => self.is_plain[index],
            (Step::Nothing, _) => {
                instructions[index].targets().all(|target| target > instructions[index].offset)
            }
            _ => false,
        };
        method.context.role.is_application()
            && !(self.uses_class || self.is_opaque || method.is_synchronized() || method.is_initializer())
            && self.early_stores.is_empty()
            && self.restoring_handlers.is_empty()
            && self.steps.iter().enumerate().all(is_quiet)
    }
}

impl Emitter<'_, '_> {
    /// Returns the site if the probe is left for [`Emitter::after_batch`].
    pub(super) fn before_batch(
        &mut self,
        plan: &Plan,
        Shared(batch, idioms): &Shared,
    ) -> Result<Option<SiteConstant>, Error> {
        let first = batch.members[0];
        let opcode = self.code.instructions[first].opcode;
        let sites = batch.members.iter().zip(idioms).map(|(&member, &idiom)| {
            match self.code.instructions[member].opcode {
                GETFIELD | PUTFIELD => self.field_site(member, idiom),
                IALOAD..=SALOAD => Ok(self.site(member, Operation::ReadElement)),
                _ => Ok(self.site(member, Operation::WriteElement)),
            }
        });
        let site = sites.collect::<Result<Vec<SiteConstant>, Error>>()?[0];
        if !matches!(opcode, GETFIELD | PUTFIELD) {
            let is_store = opcode >= IASTORE;
            self.copy_array_and_index(is_store, is_store && element_kind(opcode - IASTORE).slots() == 2);
            match plan.loops.habits.get(&first) {
                Some(&Habit::SameArray(local)) => self.call_within(batch.shape, local, site),
                _ => _ = self.bits(batch.shape).call_at(Probe::SomeElements, site),
            }
            return Ok(None);
        }
        let under = if opcode == PUTFIELD { self.field_kind(first)?.slots() } else { 0 };
        self.copy_from_under(under);
        // Some loop may turn out to spin on a getter, and then its read is a receive.
        if opcode == GETFIELD && batch.members.len() == 1 {
            return Ok(Some(site));
        }
        self.probe_fields(plan, batch, site);
        Ok(None)
    }

    pub(super) fn after_batch(
        &mut self,
        plan: &Plan,
        Shared(batch, _): &Shared,
        site: Option<SiteConstant>,
    ) -> Result<(), Error> {
        if let Some(site) = site {
            let is_wide = self.field_kind(batch.members[0])?.slots() == 2;
            self.ops(if is_wide { &[DUP2_X1, POP2] } else { &[SWAP] }).probe_fields(plan, batch, site);
        }
        Ok(())
    }

    /// The first holder is on the stack.
    fn probe_fields(&mut self, plan: &Plan, batch: &Batch, site: SiteConstant) {
        for &slot in &batch.other_holders {
            self.load(Kind::Reference, slot);
        }
        let (framed, leaf) = FIELD_PROBES[batch.other_holders.len()];
        self.bits(batch.shape);
        match plan.has_frame {
            true => self.call_at(framed, site),
            false => self.push_site(site).call(leaf),
        };
    }
}
