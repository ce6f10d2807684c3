//! Writes straight-line bytecode.

use crate::bytes::Put;
use crate::descriptor::Kind;
use crate::opcode::*;

#[derive(Clone, Default)]
pub struct Assembler {
    pub(crate) bytes: Vec<u8>,
}

impl Assembler {
    /// Instructions that have no operands.
    pub fn ops(&mut self, opcodes: &[u8]) -> &mut Assembler {
        self.bytes.extend_from_slice(opcodes);
        self
    }

    /// An instruction whose one operand is a two-byte pool index.
    pub fn with_constant(&mut self, opcode: u8, index: u16) -> &mut Assembler {
        self.bytes.push(opcode);
        self.bytes.u16(index);
        self
    }

    pub fn int(&mut self, value: i16) -> &mut Assembler {
        match i8::try_from(value) {
            Ok(small @ -1..=5) => self.ops(&[ICONST_0.wrapping_add_signed(small)]),
            Ok(byte) => self.ops(&[BIPUSH, byte as u8]),
            Err(_) => self.with_constant(SIPUSH, value as u16),
        }
    }

    pub fn load(&mut self, kind: Kind, slot: u16) -> &mut Assembler {
        self.local(ILOAD, ILOAD_0, kind, slot)
    }

    pub fn store(&mut self, kind: Kind, slot: u16) -> &mut Assembler {
        self.local(ISTORE, ISTORE_0, kind, slot)
    }

    fn local(&mut self, indexed: u8, implicit: u8, kind: Kind, slot: u16) -> &mut Assembler {
        match u8::try_from(slot) {
            Ok(slot @ 0..4) => self.ops(&[implicit + 4 * kind as u8 + slot]),
            Ok(slot) => self.ops(&[indexed + kind as u8, slot]),
            Err(_) => self.ops(&[WIDE]).with_constant(indexed + kind as u8, slot),
        }
    }
}
