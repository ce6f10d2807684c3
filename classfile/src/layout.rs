//! Decides where each instruction of a patched method goes, and writes them with their jumps corrected.
//!
//! A conditional branch reaches 32 KB. The usual cure for a longer one, the opposite branch around a
//! `goto_w`, needs a new stack map frame, which takes type inference. A branch to a *relay* does not: the
//! relay is a `goto_w` with the frame of its target. Relays lie before and after the method's code, and
//! since a method has under 64 KB, one end is always in reach.

use crate::bytes::Put;
use crate::code::MAX_CODE_BYTES;
use crate::instruction::switch_padding;
use crate::opcode::*;
use crate::patch::{PROLOGUE, point_after, point_before};
use crate::{Code, Error, Instruction, Patch};

const SHORT_JUMP: u32 = 3;
const LONG_JUMP: u32 = 5;

/// How a jump with a two-byte distance is written.
#[derive(Clone, Copy, PartialEq)]
enum Reach {
    Short,
    /// As `goto_w` or `jsr_w`, or as the opposite branch around a `goto_w`.
    Long,
    FrontRelay,
    BackRelay,
}

/// Where one original instruction went.
#[derive(Clone, Copy, Default)]
pub struct Place {
    /// Where exception ranges start and end: before the code that follows the previous instruction.
    pub boundary: u32,
    /// Where jumps, frames and line numbers lead: before the code that precedes this instruction.
    pub label: u32,
    pub instruction: u32,
}

pub struct Relay {
    pub offset: u32,
    /// The index of the branch that uses it.
    pub branch: usize,
    pub target: usize,
}

pub struct Layout<'a> {
    code: &'a Code<'a>,
    patch: &'a Patch,
    inserted: Vec<&'a [u8]>,
    reaches: Vec<Reach>,
    /// One more than there are instructions: the last is the end of the original code.
    pub places: Vec<Place>,
    pub front_relays: Vec<Relay>,
    pub prologue: u32,
    pub back_relays: Vec<Relay>,
    pub catch_alls: Vec<u32>,
    pub length: u32,
}

impl<'a> Layout<'a> {
    pub fn new(code: &'a Code, patch: &'a Patch, has_frames: bool) -> Result<Layout<'a>, Error> {
        let count = code.instructions.len();
        let mut layout = Layout {
            code,
            patch,
            inserted: patch.by_point(count),
            reaches: vec![Reach::Short; count],
            places: vec![Place::default(); count + 1],
            front_relays: Vec::new(),
            prologue: 0,
            back_relays: Vec::new(),
            catch_alls: Vec::new(),
            length: 0,
        };
        loop {
            layout.place();
            if layout.length > MAX_CODE_BYTES {
                return Err(Error::MethodTooLarge);
            }
            if layout.length <= i16::MAX as u32 || !layout.lengthen_jumps(has_frames) {
                return Ok(layout);
            }
        }
    }

    fn place(&mut self) {
        self.front_relays = self.relays(Reach::FrontRelay, LONG_JUMP);
        self.prologue = self.front_relays.last().map_or(0, |last| last.offset + LONG_JUMP);
        let mut boundary = self.prologue + self.inserted[PROLOGUE].len() as u32;
        let mut label = boundary;
        for (index, original) in self.code.instructions.iter().enumerate() {
            let instruction = label + self.inserted[point_before(index)].len() as u32;
            self.places[index] = Place { boundary, label, instruction };
            boundary = instruction + length_at(original, instruction, self.reaches[index]);
            label = boundary + self.inserted[point_after(index)].len() as u32;
        }
        self.places[self.code.instructions.len()] = Place { boundary, label, instruction: label };
        self.back_relays = self.relays(Reach::BackRelay, label);
        self.length = label + LONG_JUMP * self.back_relays.len() as u32;
        self.catch_alls.clear();
        for catch_all in &self.patch.catch_alls {
            self.catch_alls.push(self.length);
            self.length += catch_all.code.bytes.len() as u32;
        }
    }

    fn relays(&self, end: Reach, start: u32) -> Vec<Relay> {
        let branches = (0..self.reaches.len()).filter(|&index| self.reaches[index] == end);
        let jumps =
            branches.flat_map(|branch| self.code.jumps_from(branch).map(move |target| (branch, target)));
        let offsets = (start..).step_by(LONG_JUMP as usize);
        jumps.zip(offsets).map(|((branch, target), offset)| Relay { offset, branch, target }).collect()
    }

    /// Returns whether any short jump fell short.
    fn lengthen_jumps(&mut self, has_frames: bool) -> bool {
        let mut changed = false;
        for (index, instruction) in self.code.instructions.iter().enumerate() {
            let Some(target) = instruction.jump_target() else { continue };
            let from = self.places[index].instruction;
            let is_short =
                self.reaches[index] == Reach::Short && instruction.bytes.len() as u32 == SHORT_JUMP;
            if is_short && i16::try_from(distance(from, self.label_at(target))).is_err() {
                self.reaches[index] = match instruction.is_conditional() && has_frames {
                    false => Reach::Long,
                    // Forward if possible: a backward branch may not carry an unconstructed object.
                    true if self.length - from < i16::MAX as u32 => Reach::BackRelay,
                    true => Reach::FrontRelay,
                };
                changed = true;
            }
        }
        changed
    }

    pub fn write(&self, out: &mut Vec<u8>) -> Result<(), Error> {
        let write_relays = |relays: &[Relay], out: &mut Vec<u8>| {
            relays
                .iter()
                .for_each(|relay| long_jump(GOTO_W, relay.offset, self.places[relay.target].label, out));
        };
        if self.prologue > 0 {
            long_jump(GOTO_W, 0, self.prologue, out);
            write_relays(&self.front_relays, out);
        }
        out.extend_from_slice(self.inserted[PROLOGUE]);
        for (index, instruction) in self.code.instructions.iter().enumerate() {
            out.extend_from_slice(self.inserted[point_before(index)]);
            self.write_instruction(index, instruction, out)?;
            out.extend_from_slice(self.inserted[point_after(index)]);
        }
        write_relays(&self.back_relays, out);
        self.patch.catch_alls.iter().for_each(|catch_all| out.extend_from_slice(&catch_all.code.bytes));
        Ok(())
    }

    fn write_instruction(
        &self,
        index: usize,
        instruction: &Instruction,
        out: &mut Vec<u8>,
    ) -> Result<(), Error> {
        let (opcode, at) = (instruction.opcode, self.places[index].instruction);
        if instruction.is_switch() {
            out.push(opcode);
            out.resize(out.len() + switch_padding(at), 0);
            for (word, is_jump) in instruction.switch_words() {
                let moved =
                    if is_jump { distance(at, self.label_at(instruction.relative(word))) } else { word };
                out.u32(moved as u32);
            }
            return Ok(());
        }
        let Some(target) = instruction.jump_target().map(|target| self.label_at(target)) else {
            out.extend_from_slice(instruction.bytes);
            return Ok(());
        };
        let relay = |relays: &[Relay]| relays[relays.partition_point(|relay| relay.branch < index)].offset;
        match (self.reaches[index], opcode) {
            (_, GOTO_W) | (Reach::Long, GOTO) => long_jump(GOTO_W, at, target, out),
            (_, JSR_W) | (Reach::Long, JSR) => long_jump(JSR_W, at, target, out),
            (Reach::Long, _) => {
                // Opposite conditions are neighbours, in pairs that start at `ifeq` and at `ifnull`.
                let opposite = if opcode >= IFNULL { opcode ^ 1 } else { ((opcode - IFEQ) ^ 1) + IFEQ };
                short_jump(opposite, at, at + SHORT_JUMP + LONG_JUMP, out)?;
                long_jump(GOTO_W, at + SHORT_JUMP, target, out);
            }
            (Reach::Short, _) => short_jump(opcode, at, target, out)?,
            (Reach::FrontRelay, _) => short_jump(opcode, at, relay(&self.front_relays), out)?,
            (Reach::BackRelay, _) => short_jump(opcode, at, relay(&self.back_relays), out)?,
        }
        Ok(())
    }

    fn label_at(&self, target: u32) -> u32 {
        self.places[self.code.index_at(target).expect("jumps were checked when the code was read")].label
    }
}

fn length_at(instruction: &Instruction, offset: u32, reach: Reach) -> u32 {
    match reach {
        Reach::Long if instruction.is_conditional() => SHORT_JUMP + LONG_JUMP,
        Reach::Long => LONG_JUMP,
        _ if instruction.is_switch() => {
            (instruction.bytes.len() - switch_padding(instruction.offset) + switch_padding(offset)) as u32
        }
        _ => instruction.bytes.len() as u32,
    }
}

fn distance(from: u32, to: u32) -> i32 {
    to.wrapping_sub(from) as i32
}

fn short_jump(opcode: u8, from: u32, to: u32, out: &mut Vec<u8>) -> Result<(), Error> {
    out.push(opcode);
    out.u16(i16::try_from(distance(from, to)).map_err(|_| Error::MethodTooLarge)? as u16);
    Ok(())
}

fn long_jump(opcode: u8, from: u32, to: u32, out: &mut Vec<u8>) {
    out.push(opcode);
    out.u32(distance(from, to) as u32);
}
