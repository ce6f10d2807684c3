//! Finds the accesses in a method's innermost loops that are to the same variable or array each time
//! round. Their probes can keep what they know in a local variable, where the others must consult the filter.
//!
//! Only loops that call nothing qualify. The probes notice by themselves when the thread has synchronised.

use std::ops::RangeInclusive;

use rustc_hash::FxHashMap;
use unravel_classfile::opcode::*;
use unravel_classfile::{Code, Pool};

use crate::flow::Flow;

/// As many as `UnravelLoops.java` has bits for.
const INVARIANT_READS: u8 = 48;
/// Each takes a local.
const ARRAY_ACCESSES: u16 = 10;

/// Keeps the analysis of a loop from being quadratic in a huge method.
const MAX_LOOP_LENGTH: usize = 600;
const MAX_CHAIN: usize = 6;

#[derive(Default)]
pub struct Loops {
    /// By instruction.
    pub habits: FxHashMap<usize, Habit>,
    /// By the instruction that leads into a loop: how many of the locals it uses.
    pub entries: FxHashMap<usize, u16>,
}

#[derive(Clone, Copy)]
pub enum Habit {
    /// A read of the same variable each time, with its bit in the first local.
    Invariant(u8),
    /// An access to the next element of the same array, exactly once each time, with the number of its local.
    Stepping(u16),
    /// Any other access, or batch of them, to the same array each time, with the number of its local.
    SameArray(u16),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Probed {
    Not,
    Alone,
    FirstOfBatch,
}

struct Loop<'l, 'a> {
    code: &'l Code<'a>,
    pool: &'l Pool<'a>,
    flow: &'l Flow,
    body: RangeInclusive<usize>,
    /// The jumps that stay inside it, but for the one that goes round.
    shortcuts: Vec<(usize, usize)>,
}

impl Loops {
    /// `is_inert` says which calls can neither synchronise nor write.
    pub fn find(
        code: &Code,
        pool: &Pool,
        probed: impl Fn(usize) -> Probed,
        is_inert: impl Fn(usize) -> bool,
    ) -> Loops {
        let instructions = code.instructions.iter().enumerate();
        let jumping = instructions.filter(|(_, it)| it.is_switch() || it.jump_target().is_some());
        let jumps: Vec<(usize, usize)> =
            jumping.flat_map(|(from, _)| code.jumps_from(from).map(move |to| (from, to))).collect();
        let (mut loops, mut flow) = (Loops::default(), None);
        for &(last, first) in
            jumps.iter().filter(|(from, to)| (1..=*from).contains(to) && from - to < MAX_LOOP_LENGTH)
        {
            let body = first..=last;
            let is_calm = |index: usize| match code.instructions[index].opcode {
                INVOKEVIRTUAL..=INVOKEDYNAMIC => is_inert(index),
                opcode => !matches!(opcode, MONITORENTER | MONITOREXIT | JSR | JSR_W | RET),
            };
            if !body.clone().all(is_calm) || body.clone().all(|index| probed(index) == Probed::Not) {
                continue;
            }
            // Some compilers put the test last, and jump to it.
            let is_entry = |from: usize| from + 1 == first && code.instructions[from].opcode == GOTO;
            let inward =
                jumps.iter().copied().filter(|&(from, to)| body.contains(&to) && (from, to) != (last, first));
            let (shortcuts, entries): (Vec<_>, Vec<_>) = inward.partition(|(from, _)| body.contains(from));
            let before = &code.instructions[first - 1];
            let has_one_entry = match entries[..] {
                [] => before.falls_through() && before.jump_target().is_none(),
                [(from, _)] => is_entry(from),
                _ => false,
            };
            if has_one_entry
                && shortcuts.iter().all(|(from, to)| from < to)
                && !code.handlers.iter().any(|handler| body.contains(&handler.entry))
            {
                let flow = flow.get_or_insert_with(|| Flow::of(code, pool));
                loops.add(&Loop { code, pool, flow, body, shortcuts }, &probed);
            }
        }
        loops
    }

    pub fn locals(&self) -> u16 {
        self.entries.values().copied().max().unwrap_or(0)
    }

    fn add(&mut self, cycle: &Loop, probed: impl Fn(usize) -> Probed) {
        let (mut bits, mut locals) = (0, 1);
        for index in cycle.body.clone().filter(|&index| probed(index) != Probed::Not) {
            let is_alone = probed(index) == Probed::Alone;
            let is_read =
                matches!(cycle.code.instructions[index].opcode, GETSTATIC | GETFIELD | IALOAD..=SALOAD);
            if is_alone && is_read && bits < INVARIANT_READS && cycle.is_invariant(Some(index), MAX_CHAIN) {
                self.habits.insert(index, Habit::Invariant(bits));
                bits += 1;
            } else if locals <= ARRAY_ACCESSES && cycle.has_same_array(index) {
                let habit = if is_alone && cycle.steps(index) { Habit::Stepping } else { Habit::SameArray };
                self.habits.insert(index, habit(locals));
                locals += 1;
            }
        }
        if (bits, locals) != (0, 1) {
            self.entries.insert(cycle.body.start() - 1, locals);
        }
    }
}

impl Loop<'_, '_> {
    fn operand(&self, instruction: usize, place: usize) -> Option<usize> {
        let producer = self.flow.operands(instruction).get(place).copied().flatten().map(usize::from);
        producer.filter(|producer| self.body.contains(producer))
    }

    /// Whether the instruction gives the same value each time, unless another thread writes what it reads.
    fn is_invariant(&self, instruction: Option<usize>, chain: usize) -> bool {
        let Some(index) = instruction.filter(|_| chain > 0) else { return false };
        let instruction = &self.code.instructions[index];
        let has_operands =
            |count| (0..count).all(|place| self.is_invariant(self.operand(index, place), chain - 1));
        let mut body = self.code.instructions[self.body.clone()].iter();
        let name = |constant| self.pool.member(constant).map(|field| field.name).ok();
        match instruction.opcode {
            ICONST_M1..=ICONST_5 | BIPUSH | SIPUSH => true,
            IADD | ISUB | IMUL => has_operands(2),
            GETSTATIC | GETFIELD => {
                has_operands(usize::from(instruction.opcode == GETFIELD))
                    && !body.any(|it| {
                        it.opcode == instruction.opcode + 1
                            && name(it.constant()) == name(instruction.constant())
                    })
            }
            IALOAD..=SALOAD => {
                has_operands(2) && !body.any(|it| it.opcode == instruction.opcode + (IASTORE - IALOAD))
            }
            _ => instruction.loaded_local().is_some_and(|(slot, _)| self.changes_of(slot).next().is_none()),
        }
    }

    fn has_same_array(&self, access: usize) -> bool {
        matches!(self.code.instructions[access].opcode, IALOAD..=SALOAD | IASTORE..=SASTORE)
            && self.code.instructions[access].opcode != AASTORE
            && self.is_invariant(self.operand(access, 0), MAX_CHAIN)
    }

    fn steps(&self, access: usize) -> bool {
        self.always_runs(access) && self.counts(self.operand(access, 1), MAX_CHAIN)
    }

    /// Whether the instruction gives one more each time.
    fn counts(&self, instruction: Option<usize>, chain: usize) -> bool {
        let Some(index) = instruction.filter(|_| chain > 0) else { return false };
        let offsets = |counter, other| {
            self.counts(self.operand(index, counter), chain - 1)
                && self.is_invariant(self.operand(index, other), chain - 1)
        };
        let instruction = &self.code.instructions[index];
        match (instruction.opcode, instruction.loaded_local()) {
            (IADD, _) => offsets(0, 1) || offsets(1, 0),
            (ISUB, _) => offsets(0, 1),
            (_, Some((slot, _))) => matches!(self.changes_of(slot).collect::<Vec<_>>()[..],
                [change] if self.code.instructions[change].increment() == Some(1) && self.always_runs(change)),
            _ => false,
        }
    }

    /// A long or a double takes the next slot too.
    fn changes_of(&self, slot: u16) -> impl Iterator<Item = usize> {
        self.body.clone().filter(move |&index| {
            let instruction = &self.code.instructions[index];
            let is_overlapped = instruction
                .stored_local()
                .is_some_and(|(first, kind)| kind.slots() == 2 && slot.checked_sub(1) == Some(first));
            is_overlapped || instruction.changed_local() == Some(slot)
        })
    }

    fn always_runs(&self, instruction: usize) -> bool {
        !self.shortcuts.iter().any(|&(from, to)| from < instruction && instruction < to)
    }
}
