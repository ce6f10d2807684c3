//! A method's `Code` attribute, with its instructions found and its jumps checked.

use crate::bytes::Reader;
use crate::{Attribute, Error, Instruction};

pub(crate) const MAX_CODE_BYTES: u32 = 65_535;

/// Where the instructions begin within the attribute.
const CODE_START: usize = 8;

const INSIDE_INSTRUCTION: u16 = u16::MAX;

pub struct Code<'a> {
    pub max_stack: u16,
    pub max_locals: u16,
    pub instructions: Vec<Instruction<'a>>,
    pub handlers: Vec<Handler>,
    pub attributes: Vec<Attribute<'a>>,
    /// For each byte of code, the instruction that begins there.
    indices: Vec<u16>,
    file_offset: usize,
}

/// An exception table entry, by instruction index.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Handler {
    pub covers: std::ops::Range<usize>,
    pub entry: usize,
    /// 0 catches everything.
    pub catch_type: u16,
}

impl<'a> Code<'a> {
    pub fn parse(attribute: &'a Attribute) -> Result<Code<'a>, Error> {
        let mut reader = attribute.reader();
        let (max_stack, max_locals, length) = (reader.u16()?, reader.u16()?, reader.u32()?);
        if !(1..=MAX_CODE_BYTES).contains(&length) {
            return Err(reader.invalid("an impossible code length"));
        }
        let bytes = reader.take(length as usize)?;
        let mut code = Code {
            max_stack,
            max_locals,
            instructions: Vec::with_capacity(bytes.len() / 2 + 1),
            handlers: Vec::new(),
            attributes: Vec::new(),
            indices: vec![INSIDE_INSTRUCTION; bytes.len()],
            file_offset: attribute.offset + CODE_START,
        };
        code.find_instructions(bytes)?;
        code.handlers = reader.list(|reader| code.read_handler(reader))?;
        code.attributes = reader.list(Attribute::read)?;
        reader.finish()?;
        Ok(code)
    }

    /// In bytes.
    pub fn length(&self) -> u32 {
        self.indices.len() as u32
    }

    /// The instruction that begins at `offset`. Every jump target has one.
    pub fn index_at(&self, offset: u32) -> Option<usize> {
        self.indices
            .get(offset as usize)
            .filter(|&&index| index != INSIDE_INSTRUCTION)
            .map(|&index| index.into())
    }

    /// The instructions that the one at `index` can jump to.
    pub fn jumps_from(&self, index: usize) -> impl Iterator<Item = usize> {
        self.instructions[index].targets().filter_map(|target| self.index_at(target))
    }

    /// An error that points at an instruction.
    pub fn invalid(&self, what: &'static str, offset: u32) -> Error {
        Error::invalid(what, self.file_offset + offset as usize)
    }

    /// Like [`Code::index_at`], but the end of the code counts as one past the last instruction.
    pub(crate) fn boundary_at(&self, offset: u32) -> Option<usize> {
        if offset == self.length() { Some(self.instructions.len()) } else { self.index_at(offset) }
    }

    fn find_instructions(&mut self, bytes: &'a [u8]) -> Result<(), Error> {
        let mut offset = 0;
        while offset < bytes.len() {
            let instruction = Instruction::read(bytes, offset)
                .ok_or_else(|| self.invalid("a bad instruction", offset as u32))?;
            self.indices[offset] = self.instructions.len() as u16;
            self.instructions.push(instruction);
            offset += instruction.bytes.len();
        }
        let mut jumps = self.instructions.iter().filter(|it| it.is_switch() || it.jump_target().is_some());
        match jumps.find(|jump| jump.targets().any(|target| self.index_at(target).is_none())) {
            Some(jump) => Err(self.invalid("a jump to no instruction", jump.offset)),
            None => Ok(()),
        }
    }

    fn read_handler(&self, reader: &mut Reader) -> Result<Handler, Error> {
        let bad = reader.invalid("a bad exception table entry");
        let (start, end, entry) = (reader.u16()?.into(), reader.u16()?.into(), reader.u16()?.into());
        match (self.index_at(start), self.boundary_at(end), self.index_at(entry)) {
            (Some(start), Some(end), Some(entry)) if start < end => {
                Ok(Handler { covers: start..end, entry, catch_type: reader.u16()? })
            }
            _ => Err(bad),
        }
    }
}
