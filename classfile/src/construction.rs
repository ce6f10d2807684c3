//! Follows `this` through a constructor. Until `super()` or `this()` returns, the verifier lets code do
//! nothing with it but store to its fields, so inserted code must know where that is.

use crate::opcode::*;
use crate::{Code, Error, Pool};

/// What each instruction of a constructor has to do with the object being made.
pub struct Construction {
    phases: Vec<Phase>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    Unreachable,
    /// Before `super()`. `in_local_0` says whether `this` is still there, and stays.
    Early {
        in_local_0: bool,
        stores_to_this: bool,
    },
    /// The call of `super()` or `this()`.
    Delegation {
        in_local_0: bool,
    },
    Constructed,
}

/// The slots that hold the unconstructed `this`.
#[derive(Clone)]
struct State {
    locals: Vec<u16>,
    stack_height: usize,
    stack: Vec<usize>,
}

/// More copies of `this` than any compiler makes, and few enough to keep the states small.
const MAX_COPIES: usize = 256;

/// Bounds the product of early instructions and handlers, which a damaged class could make huge.
const MAX_STEPS: usize = 1 << 24;

impl Construction {
    pub fn analyze(code: &Code, pool: &Pool) -> Result<Construction, Error> {
        let mut phases = vec![Phase::Unreachable; code.instructions.len()];
        let mut early = vec![(0, State { locals: vec![0], stack_height: 0, stack: Vec::new() })];
        let (mut constructed, mut steps) = (Vec::new(), 0);
        // Where paths meet, the verifier makes them agree on every slot that is used again, so one visit does.
        while let Some((index, mut state)) = early.pop() {
            if phases.get(index) != Some(&Phase::Unreachable) {
                continue;
            }
            steps += code.handlers.len();
            if steps > MAX_STEPS || state.locals.len() + state.stack.len() > MAX_COPIES {
                return Err(Error::MethodTooLarge);
            }
            for handler in code.handlers.iter().filter(|handler| handler.covers.contains(&index)) {
                if phases[handler.entry] == Phase::Unreachable && early.iter().all(|it| it.0 != handler.entry)
                {
                    early
                        .push((handler.entry, State { stack_height: 1, stack: Vec::new(), ..state.clone() }));
                }
            }
            let instruction = &code.instructions[index];
            let bad = || code.invalid("a constructor that cannot be verified", instruction.offset);
            phases[index] = state.step(code, index, pool).ok_or_else(bad)?;
            if matches!(phases[index], Phase::Delegation { .. }) {
                constructed.push(index + 1);
                continue;
            }
            early.extend(code.jumps_from(index).map(|target| (target, state.clone())));
            if instruction.falls_through() {
                // The subroutine takes the return address off the stack.
                state.stack_height -= usize::from(matches!(instruction.opcode, JSR | JSR_W));
                early.push((index + 1, state));
            }
        }
        // All else runs after the delegation, if it runs at all. Dead code with a frame could be either,
        // so only what can be reached counts.
        let mut handlers: Vec<_> = code.handlers.iter().collect();
        while let Some(index) = constructed.pop() {
            if phases.get(index) == Some(&Phase::Unreachable) {
                phases[index] = Phase::Constructed;
                constructed.extend(code.jumps_from(index));
                constructed.extend(code.instructions[index].falls_through().then_some(index + 1));
                let entered = handlers.extract_if(.., |handler| handler.covers.contains(&index));
                constructed.extend(entered.map(|handler| handler.entry));
            }
        }
        Ok(Construction { phases })
    }

    pub fn phase(&self, instruction: usize) -> Phase {
        self.phases[instruction]
    }
}

impl State {
    fn step(&mut self, code: &Code, index: usize, pool: &Pool) -> Option<Phase> {
        let instruction = &code.instructions[index];
        let (pops, pushes) = instruction.stack_effect(pool)?;
        let (base, was_in_local_0) = (self.stack_height.checked_sub(pops.into())?, self.locals.contains(&0));
        let taken: Vec<usize> =
            self.stack.extract_if(.., |slot| *slot >= base).map(|slot| slot - base).collect();
        self.stack_height = base + usize::from(pushes);
        let takes_this = taken.contains(&0);

        if instruction.opcode == INVOKESPECIAL && takes_this {
            return Some(Phase::Delegation { in_local_0: was_in_local_0 });
        }
        self.stack.extend(
            (base..)
                .zip(shuffle(instruction.opcode))
                .filter(|(_, from)| taken.contains(from))
                .map(|(slot, _)| slot),
        );
        if instruction.loaded_local().is_some_and(|(slot, _)| self.locals.contains(&slot)) {
            self.stack.push(base);
        }
        if let Some((slot, kind)) = instruction.stored_local() {
            self.locals.retain(|&local| local.wrapping_sub(slot) >= kind.slots());
            self.locals.extend(takes_this.then_some(slot));
        }
        Some(Phase::Early {
            in_local_0: was_in_local_0 && self.locals.contains(&0),
            stores_to_this: instruction.opcode == PUTFIELD && takes_this,
        })
    }
}
