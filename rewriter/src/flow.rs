//! Finds which instruction made each operand of another, in one pass over a method.
//!
//! This only guides guesses about idioms and about probes that can be left out. Where it cannot tell, it
//! says so, and it never decides whether inserted code will verify.

use rustc_hash::FxHashMap;
use unravel_classfile::opcode::*;
use unravel_classfile::{Code, Pool};

/// An instruction's index, or `None` if there could be several.
pub type Producer = Option<u16>;

/// Deeper stacks are forgotten, so that copying them at each branch stays cheap.
const MAX_STACK: usize = 64;

pub struct Flow {
    /// The stack slots that each instruction takes, deepest first, one instruction after another.
    operands: Vec<Producer>,
    starts: Vec<u32>,
    /// Producers whose values went where this analysis lost sight of them.
    pub lost: Vec<u16>,
}

impl Flow {
    pub fn of(code: &Code, pool: &Pool) -> Flow {
        let mut flow = Flow { operands: Vec::new(), starts: vec![0], lost: Vec::new() };
        let mut arriving: FxHashMap<usize, Vec<Producer>> = FxHashMap::default();
        let (mut stack, mut falls_in) = (Vec::new(), true);
        for (index, instruction) in code.instructions.iter().enumerate() {
            match (arriving.remove(&index), falls_in) {
                (Some(other), true) => flow.merge(&mut stack, other),
                (other, false) => stack = other.unwrap_or_default(),
                (None, true) => {}
            }
            let (pops, pushes) = instruction.stack_effect(pool).unwrap_or_default();
            let first = flow.operands.len();
            flow.operands.resize(first + usize::from(pops).saturating_sub(stack.len()), None);
            flow.operands.extend(stack.drain(stack.len().saturating_sub(pops.into())..));
            match shuffle(instruction.opcode) {
                [] if instruction.opcode == CHECKCAST => stack.extend(flow.operands.drain(first..)),
                [] => stack.resize(stack.len() + usize::from(pushes), Some(index as u16)),
                order => {
                    stack.extend(order.iter().map(|from| flow.operands[first + from]));
                    flow.operands.truncate(first);
                }
            }
            flow.starts.push(flow.operands.len() as u32);
            if stack.len() > MAX_STACK {
                flow.lost.extend(stack.drain(..).flatten());
            }
            for target in code.jumps_from(index).filter(|&target| target > index) {
                match arriving.get_mut(&target) {
                    Some(earlier) => flow.merge(earlier, stack.clone()),
                    None => drop(arriving.insert(target, stack.clone())),
                }
            }
            falls_in = instruction.falls_through();
        }
        flow
    }

    /// Shuffles and casts only pass values on, so they have no operands here.
    pub fn operands(&self, instruction: usize) -> &[Producer] {
        &self.operands[self.starts[instruction] as usize..self.starts[instruction + 1] as usize]
    }

    /// The instruction that made the deepest operand: a receiver, an array, or a value to test.
    pub fn first_operand(&self, instruction: usize) -> Option<usize> {
        self.operands(instruction).first().copied().flatten().map(usize::from)
    }

    fn merge(&mut self, stack: &mut [Producer], other: Vec<Producer>) {
        for (slot, other) in stack.iter_mut().rev().zip(other.into_iter().rev()) {
            if *slot != other {
                self.lost.extend(slot.take().into_iter().chain(other));
            }
        }
    }
}
