//! One instruction of a method, read in place.

use crate::Pool;
use crate::bytes::{i32_at, u16_at};
use crate::descriptor::{Kind, Signature};
use crate::opcode::*;

#[derive(Clone, Copy, Debug)]
pub struct Instruction<'a> {
    /// From the start of the method's code.
    pub offset: u32,
    /// For a `wide` instruction, the opcode that it widens.
    pub opcode: u8,
    pub(crate) bytes: &'a [u8],
}

impl<'a> Instruction<'a> {
    /// `None` if there is no whole, known instruction at `offset`.
    pub(crate) fn read(code: &'a [u8], offset: usize) -> Option<Instruction<'a>> {
        let rest = &code[offset..];
        let word = |at: usize| rest.get(at..at + 4).map(|bytes| i64::from(i32_at(bytes, 0)));
        let table = 1 + switch_padding(offset as u32);
        let (opcode, length) = match *rest {
            [WIDE, IINC, ..] => (IINC, 6),
            [WIDE, opcode @ (ILOAD..=ALOAD | ISTORE..=ASTORE | RET), ..] => (opcode, 4),
            [WIDE, ..] | [] => return None,
            [TABLESWITCH, ..] => {
                let cases = usize::try_from(word(table + 8)? - word(table + 4)? + 1).ok()?;
                (TABLESWITCH, table + 12 + 4 * cases)
            }
            [LOOKUPSWITCH, ..] => (LOOKUPSWITCH, table + 8 + 8 * usize::try_from(word(table + 4)?).ok()?),
            [opcode, ..] => (opcode, shape(opcode)?.length.into()),
        };
        Some(Instruction { offset: offset as u32, opcode, bytes: rest.get(..length)? })
    }

    /// The pool index that a field access, call or constant load names.
    pub fn constant(&self) -> u16 {
        if self.opcode == LDC { self.bytes[1].into() } else { u16_at(self.bytes, 1) }
    }

    /// The local that it pushes, and its kind.
    pub fn loaded_local(&self) -> Option<(u16, Kind)> {
        self.local(ILOAD, ILOAD_0)
    }

    /// The local that it pops a value into, and its kind.
    pub fn stored_local(&self) -> Option<(u16, Kind)> {
        self.local(ISTORE, ISTORE_0)
    }

    /// The local that it stores to or increments.
    pub fn changed_local(&self) -> Option<u16> {
        if self.opcode == IINC {
            Some(self.slot_operand())
        } else {
            self.stored_local().map(|(slot, _)| slot)
        }
    }

    fn slot_operand(&self) -> u16 {
        if self.bytes[0] == WIDE { u16_at(self.bytes, 2) } else { self.bytes[1].into() }
    }

    fn local(&self, indexed: u8, implicit: u8) -> Option<(u16, Kind)> {
        if let Some(&kind) = Kind::ALL.get(usize::from(self.opcode.wrapping_sub(indexed))) {
            return Some((self.slot_operand(), kind));
        }
        let form = self.opcode.wrapping_sub(implicit);
        Kind::ALL.get(usize::from(form / 4)).map(|&kind| (u16::from(form % 4), kind))
    }

    /// The int that it pushes, if that is in the instruction itself.
    pub fn small_int(&self) -> Option<i16> {
        match *self.bytes {
            [opcode @ ICONST_M1..=ICONST_5] => Some(i16::from(opcode) - i16::from(ICONST_0)),
            [BIPUSH, value] => Some((value as i8).into()),
            [SIPUSH, high, low] => Some(i16::from_be_bytes([high, low])),
            _ => None,
        }
    }

    /// What an `iinc` adds.
    pub fn increment(&self) -> Option<i16> {
        match *self.bytes {
            [IINC, _, by] => Some((by as i8).into()),
            [WIDE, IINC, _, _, high, low] => Some(i16::from_be_bytes([high, low])),
            _ => None,
        }
    }

    pub fn is_return(&self) -> bool {
        matches!(self.opcode, IRETURN..=RETURN)
    }

    pub fn is_call(&self) -> bool {
        matches!(self.opcode, INVOKEVIRTUAL..=INVOKEDYNAMIC)
    }

    pub fn is_conditional(&self) -> bool {
        matches!(self.opcode, IFEQ..=IF_ACMPNE | IFNULL | IFNONNULL)
    }

    pub fn is_switch(&self) -> bool {
        matches!(self.opcode, TABLESWITCH | LOOKUPSWITCH)
    }

    /// Whether the next instruction can follow this one. After a `jsr` it does, by way of a `ret`.
    pub fn falls_through(&self) -> bool {
        !matches!(self.opcode, GOTO | GOTO_W | RET..=RETURN | ATHROW)
    }

    /// The offset that a jump, `jsr` or conditional branch leads to.
    #[inline]
    pub fn jump_target(&self) -> Option<u32> {
        match self.opcode {
            IFEQ..=JSR | IFNULL | IFNONNULL => Some(self.relative((u16_at(self.bytes, 1) as i16).into())),
            GOTO_W | JSR_W => Some(self.relative(i32_at(self.bytes, 1))),
            _ => None,
        }
    }

    /// Every offset that it can jump to.
    pub fn targets(&self) -> impl Iterator<Item = u32> {
        let words = self.switch_words().filter(|&(_, is_jump)| is_jump);
        self.jump_target().into_iter().chain(words.map(|(word, _)| self.relative(word)))
    }

    /// The words of a switch's table, each with whether it is a jump distance.
    pub(crate) fn switch_words(&self) -> impl Iterator<Item = (i32, bool)> {
        let table = if self.is_switch() { &self.bytes[1 + switch_padding(self.offset)..] } else { &[] };
        table.chunks_exact(4).enumerate().map(|(index, word)| {
            let is_case = index >= 3 && (self.opcode == TABLESWITCH || index % 2 == 1);
            (i32_at(word, 0), index == 0 || is_case)
        })
    }

    pub(crate) fn relative(&self, distance: i32) -> u32 {
        self.offset.wrapping_add_signed(distance)
    }

    /// The stack slots that it takes and leaves; `None` if its constant makes no sense.
    pub fn stack_effect(&self, pool: &Pool) -> Option<(u16, u16)> {
        let descriptor = || Some(pool.member(self.constant()).ok()?.descriptor);
        let value = || Some(Kind::of(descriptor()?)?.slots());
        Some(match self.opcode {
            GETSTATIC => (0, value()?),
            PUTSTATIC => (value()?, 0),
            GETFIELD => (1, value()?),
            PUTFIELD => (1 + value()?, 0),
            INVOKEVIRTUAL..=INVOKEDYNAMIC => {
                let signature = Signature::parse(descriptor()?)?;
                let receiver = u16::from(!matches!(self.opcode, INVOKESTATIC | INVOKEDYNAMIC));
                (receiver + signature.parameter_slots(), Kind::of(signature.result).map_or(0, Kind::slots))
            }
            MULTIANEWARRAY => (self.bytes[3].into(), 1),
            opcode => shape(opcode).map(|shape| (shape.pops.into(), shape.pushes.into()))?,
        })
    }
}

/// The bytes that align the table of a switch at `offset`.
pub(crate) fn switch_padding(offset: u32) -> usize {
    3 - offset as usize % 4
}
