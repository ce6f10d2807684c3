//! Finds loops that do nothing but wait for another thread to change a plain variable.
//!
//! Such a variable races, and everything that it was meant to protect would seem to race after it. Its
//! accesses are therefore recorded as sends and receives too, and one finding stands for the rest.

use std::ops::RangeInclusive;

use unravel_classfile::opcode::*;
use unravel_classfile::{Code, Instruction, Pool};

use crate::flow::Flow;

const MAX_LOOP_LENGTH: usize = 64;
const MAX_EXPRESSION_DEPTH: u32 = 8;

/// Calls that pass the time, or deal with being interrupted while doing so.
const IDLE_CALLS: &[&str] = &[
    "yield",
    "onSpinWait",
    "sleep",
    "park",
    "parkNanos",
    "nanoTime",
    "currentTimeMillis",
    "currentThread",
    "interrupt",
    "interrupted",
    "isInterrupted",
    "printStackTrace",
    "<init>",
];

/// The arrays that a class spins on, told by how they are reached.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct SpunArray<'a> {
    load_opcode: u8,
    /// `None` for an array in a local variable.
    field: Option<&'a [u8]>,
}

/// The field reads, array loads and getter calls on which the method's waiting loops depend.
pub fn spin_reads(code: &Code, pool: &Pool) -> Vec<usize> {
    let back_jumps = code.instructions.iter().enumerate().filter_map(|(end, instruction)| {
        let start =
            code.index_at(instruction.jump_target().filter(|&target| target <= instruction.offset)?)?;
        (end - start < MAX_LOOP_LENGTH).then_some(start..=end)
    });
    let (mut flow, mut reads) = (None, Vec::new());
    for body in back_jumps.filter(|body| code.instructions[body.clone()].iter().all(|it| may_wait(it, pool)))
    {
        let flow = flow.get_or_insert_with(|| Flow::of(code, pool));
        reads.extend(Loop { code, pool, flow, body }.awaited());
    }
    reads.sort_unstable();
    reads.dedup();
    reads
}

impl<'a> SpunArray<'a> {
    /// For an array load or store.
    pub fn of(code: &Code, index: usize, flow: &Flow, pool: &Pool<'a>) -> Option<SpunArray<'a>> {
        let opcode = code.instructions[index].opcode;
        let array = &code.instructions[flow.first_operand(index)?];
        let field = match array.opcode {
            GETFIELD | GETSTATIC => Some(pool.member(array.constant()).ok()?.name),
            _ => array.loaded_local().map(|_| None)?,
        };
        let is_store = opcode >= IASTORE;
        // Any array might be in a local, so there only the storing of a constant is taken for a signal.
        if is_store && field.is_none() {
            let value = &code.instructions[usize::from((*flow.operands(index).last()?)?)];
            if !matches!(value.opcode, ICONST_M1..=SIPUSH) && opcode != AASTORE {
                return None;
            }
        }
        Some(SpunArray { load_opcode: if is_store { opcode - (IASTORE - IALOAD) } else { opcode }, field })
    }
}

fn may_wait(instruction: &Instruction, pool: &Pool) -> bool {
    match instruction.opcode {
        PUTFIELD | PUTSTATIC | IASTORE..=SASTORE | MONITORENTER | MONITOREXIT | INVOKEDYNAMIC => false,
        _ => !instruction.is_call() || is_idle(instruction, pool) || may_be_getter(instruction, pool),
    }
}

fn is_idle(call: &Instruction, pool: &Pool) -> bool {
    pool.member(call.constant()).is_ok_and(|method| {
        method.owner.starts_with(b"java/") && IDLE_CALLS.iter().any(|name| name.as_bytes() == method.name)
    })
}

fn may_be_getter(call: &Instruction, pool: &Pool) -> bool {
    pool.member(call.constant()).is_ok_and(|method| {
        let takes_nothing = method.descriptor.starts_with(b"()") || method.name.starts_with(b"access$");
        takes_nothing && !method.descriptor.ends_with(b")V") && !method.owner.starts_with(b"java/")
    })
}

struct Loop<'a> {
    code: &'a Code<'a>,
    pool: &'a Pool<'a>,
    flow: &'a Flow,
    body: RangeInclusive<usize>,
}

impl Loop<'_> {
    /// The outermost reads in the exit conditions that only another thread can change.
    fn awaited(&self) -> Vec<usize> {
        let mut reads = Vec::new();
        for exit in self.body.clone().filter(|&index| self.is_exit(index)) {
            let mut found = Vec::new();
            if self.has_steady_operands(exit, &mut found, 0) {
                reads.extend(found);
            }
        }
        // A loop that walks a structure, or calls something for its effect, is at work.
        let only_waits = self.body.clone().all(|index| match self.code.instructions[index].is_call() {
            true => !self.is_read(index) || reads.contains(&index),
            false => !self.is_read(index) || self.has_steady_operands(index, &mut Vec::new(), 0),
        });
        if only_waits { reads } else { Vec::new() }
    }

    fn is_exit(&self, index: usize) -> bool {
        let leaves =
            |next: usize| !self.body.contains(&next) || !self.code.instructions[next].falls_through();
        self.code.instructions[index].is_conditional()
            && self.code.jumps_from(index).chain([index + 1]).any(leaves)
    }

    fn is_read(&self, index: usize) -> bool {
        let instruction = &self.code.instructions[index];
        matches!(instruction.opcode, GETFIELD | GETSTATIC | IALOAD..=SALOAD)
            || (instruction.is_call() && !is_idle(instruction, self.pool))
    }

    fn has_steady_operands(&self, index: usize, reads: &mut Vec<usize>, depth: u32) -> bool {
        let mut operands = self.flow.operands(index).to_vec();
        operands.dedup();
        operands
            .into_iter()
            .all(|producer| producer.is_some_and(|it| self.is_steady(it.into(), reads, depth + 1)))
    }

    /// Whether the loop itself cannot change the value that this instruction makes.
    fn is_steady(&self, index: usize, reads: &mut Vec<usize>, depth: u32) -> bool {
        let instruction = &self.code.instructions[index];
        if depth > MAX_EXPRESSION_DEPTH {
            return false;
        }
        if self.is_read(index) {
            reads.push(index);
            return self.has_steady_operands(index, &mut Vec::new(), depth);
        }
        let Some((slot, _)) = instruction.loaded_local() else {
            return !instruction.is_call() && self.has_steady_operands(index, reads, depth);
        };
        let mut changes =
            self.body.clone().filter(|&it| self.code.instructions[it].changed_local() == Some(slot));
        match (changes.next(), changes.next()) {
            (None, _) => true,
            (Some(store), None) => {
                self.code.instructions[store].opcode != IINC && self.has_steady_operands(store, reads, depth)
            }
            _ => false,
        }
    }
}
