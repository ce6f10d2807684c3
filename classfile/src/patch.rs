//! A description of the code to insert into one method.

use std::ops::Range;

use crate::{Assembler, LocalType};

/// Inserted code does not branch. It is given in the order in which it will lie in the method.
#[derive(Default)]
pub struct Patch {
    /// Locals that follow the method's own. The prologue sets them, and they stay set.
    pub locals: Vec<LocalType>,
    /// Slots after those, for values that do not outlive one instruction's inserted code.
    pub scratch_slots: u16,
    /// Stack slots that inserted code needs on top of the method's own.
    pub extra_stack: u16,
    pub catch_alls: Vec<CatchAll>,
    code: Assembler,
    /// Each point that has code, and where that code starts.
    points: Vec<(usize, usize)>,
}

/// A handler of last resort. It starts with the exception on the stack, can read the added locals, and
/// must end by throwing.
pub struct CatchAll {
    /// By instruction index.
    pub covers: Vec<Range<usize>>,
    /// Whether it covers a constructor's code that runs before `super()`, with `this` in local 0.
    pub before_super: bool,
    pub code: Assembler,
}

pub(crate) const PROLOGUE: usize = 0;

pub(crate) fn point_before(instruction: usize) -> usize {
    2 * instruction + 1
}

pub(crate) fn point_after(instruction: usize) -> usize {
    2 * instruction + 2
}

impl Patch {
    /// Runs once, on entry, outside every handler's range.
    pub fn prologue(&mut self) -> &mut Assembler {
        self.at(PROLOGUE)
    }

    /// Runs however the instruction is reached, under its handlers.
    pub fn before(&mut self, instruction: usize) -> &mut Assembler {
        self.at(point_before(instruction))
    }

    /// Runs when the instruction completes, under the handlers of the *next* one. So code after a
    /// `monitorenter` is covered by the handler that unlocks and code after a `monitorexit` is not,
    /// without which HotSpot would not compile the method.
    pub fn after(&mut self, instruction: usize) -> &mut Assembler {
        self.at(point_after(instruction))
    }

    pub fn is_empty(&self) -> bool {
        self.code.bytes.is_empty() && self.catch_alls.is_empty()
    }

    fn at(&mut self, point: usize) -> &mut Assembler {
        let last = self.points.last().map(|&(last, _)| last);
        assert!(last <= Some(point), "code is inserted in order");
        if last != Some(point) {
            self.points.push((point, self.code.bytes.len()));
        }
        &mut self.code
    }

    /// The code at each point of a method with this many instructions.
    pub(crate) fn by_point(&self, instructions: usize) -> Vec<&[u8]> {
        let mut inserted = vec![&[][..]; point_before(instructions)];
        let mut rest = self.code.bytes.as_slice();
        for &(point, start) in self.points.iter().rev() {
            (rest, inserted[point]) = rest.split_at(start);
        }
        inserted
    }
}
