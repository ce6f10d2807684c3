//! Reads and writes the frames of a `StackMapTable`.

use std::rc::Rc;

use crate::bytes::{Put, Reader};
use crate::descriptor::{self, Kind, Parameter};
use crate::{Attribute, Code, Error, Pool};

const SAME_WITH_ITEM: u8 = 64;
const RESERVED: u8 = 128;
const SAME_WITH_ITEM_EXTENDED: u8 = 247;
const SAME_EXTENDED: u8 = 251;
const FULL: u8 = 255;

/// Frames written in full can need far more room than the table they came from.
pub(crate) const MAX_TYPES_IN_FRAMES: usize = 8 << 20;

/// The type of a local or a stack item, as the verifier sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LocalType {
    Top,
    Int,
    Float,
    Double,
    Long,
    Null,
    UninitializedThis,
    /// By the pool index of its class.
    Object(u16),
    /// By the offset of the `new` that made it.
    Uninitialized(u16),
}

/// A frame, with its locals spelt out however it was encoded.
#[derive(Clone)]
pub(crate) struct Frame {
    pub instruction: usize,
    /// The first byte of its encoding.
    pub form: u8,
    pub locals: Rc<[LocalType]>,
    pub stack: Vec<LocalType>,
}

impl LocalType {
    const SIMPLE: [LocalType; 7] = {
        use LocalType::*;
        [Top, Int, Float, Double, Long, Null, UninitializedThis]
    };

    pub(crate) fn of(parameter: &Parameter, pool: &mut Pool) -> Result<LocalType, Error> {
        Ok(match parameter.kind {
            Kind::Int => LocalType::Int,
            Kind::Long => LocalType::Long,
            Kind::Float => LocalType::Float,
            Kind::Double => LocalType::Double,
            Kind::Reference => {
                LocalType::Object(pool.add_class(descriptor::class_name(parameter.descriptor))?)
            }
        })
    }

    pub fn slots(self) -> usize {
        if matches!(self, LocalType::Long | LocalType::Double) { 2 } else { 1 }
    }

    fn read(reader: &mut Reader) -> Result<LocalType, Error> {
        let bad = reader.invalid("a frame with an unknown type");
        match reader.u8()? {
            7 => Ok(LocalType::Object(reader.u16()?)),
            8 => Ok(LocalType::Uninitialized(reader.u16()?)),
            tag => LocalType::SIMPLE.get(usize::from(tag)).copied().ok_or(bad),
        }
    }

    fn write(self, out: &mut Vec<u8>) {
        match self {
            LocalType::Object(class) => out.extend([7].into_iter().chain(class.to_be_bytes())),
            LocalType::Uninitialized(offset) => out.extend([8].into_iter().chain(offset.to_be_bytes())),
            simple => {
                out.extend((0..).zip(LocalType::SIMPLE).find(|&(_, it)| it == simple).map(|(tag, _)| tag))
            }
        }
    }
}

pub(crate) fn read(table: &Attribute, code: &Code, initial: &[LocalType]) -> Result<Vec<Frame>, Error> {
    let mut reader = table.reader();
    let (mut locals, mut next_offset, mut types) = (Rc::<[LocalType]>::from(initial), 0, 0);
    let frames = reader.list(|reader| {
        let bad = reader.invalid("a frame that does not fit its method");
        let form = reader.u8()?;
        let delta = match form {
            ..RESERVED => u16::from(form % SAME_WITH_ITEM),
            RESERVED..SAME_WITH_ITEM_EXTENDED => return Err(bad),
            _ => reader.u16()?,
        };
        let mut stack = Vec::new();
        match form {
            SAME_WITH_ITEM..=SAME_WITH_ITEM_EXTENDED => stack.push(LocalType::read(reader)?),
            ..SAME_WITH_ITEM | SAME_EXTENDED => {}
            FULL => (locals, stack) = (reader.list(LocalType::read)?.into(), reader.list(LocalType::read)?),
            _ if form < SAME_EXTENDED => {
                let kept = locals.len().checked_sub((SAME_EXTENDED - form).into()).ok_or(bad.clone())?;
                locals = locals[..kept].into();
            }
            _ => {
                let added = (SAME_EXTENDED..form).map(|_| LocalType::read(reader));
                locals = locals.iter().copied().map(Ok).chain(added).collect::<Result<_, _>>()?;
            }
        }
        types += locals.len();
        if types > MAX_TYPES_IN_FRAMES {
            return Err(Error::MethodTooLarge);
        }
        let offset = next_offset + u32::from(delta);
        next_offset = offset + 1;
        Ok(Frame { instruction: code.index_at(offset).ok_or(bad)?, form, locals: locals.clone(), stack })
    })?;
    reader.finish()?;
    Ok(frames)
}

/// Takes frames in order of offset.
pub(crate) struct TableWriter {
    bytes: Vec<u8>,
    count: u16,
    next_offset: u32,
    /// The last frame's; at first, those that the method starts with.
    locals: Vec<LocalType>,
}

impl TableWriter {
    pub fn new(initial: &[LocalType]) -> TableWriter {
        TableWriter { bytes: vec![0; 2], count: 0, next_offset: 0, locals: initial.to_vec() }
    }

    /// Uses the encoding `form` if it can still describe the frame, so an unchanged table stays the same.
    pub fn frame(&mut self, offset: u32, form: Option<u8>, locals: &[LocalType], stack: &[LocalType]) {
        let delta = (offset - self.next_offset) as u16;
        let growth = locals.len() as isize - self.locals.len() as isize;
        let shares_locals = locals.iter().zip(&self.locals).all(|(now, before)| now == before);
        let out = &mut self.bytes;
        if form == Some(FULL) || !shares_locals || !matches!((growth, stack.len()), (-3..=3, 0) | (0, 1)) {
            out.push(FULL);
            out.u16(delta);
            for types in [locals, stack] {
                out.u16(types.len() as u16);
                types.iter().for_each(|item| item.write(out));
            }
        } else {
            let has_item = stack.len() as u8;
            if growth == 0 && delta < SAME_WITH_ITEM.into() && form.is_none_or(|form| form < RESERVED) {
                out.push(has_item * SAME_WITH_ITEM + delta as u8);
            } else {
                let extended = if has_item == 1 { SAME_WITH_ITEM_EXTENDED } else { SAME_EXTENDED };
                out.push(extended.wrapping_add_signed(growth as i8));
                out.u16(delta);
            }
            locals.iter().skip(self.locals.len()).chain(stack).for_each(|item| item.write(out));
        }
        self.locals.clear();
        self.locals.extend_from_slice(locals);
        (self.count, self.next_offset) = (self.count + 1, offset + 1);
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    pub fn finish(mut self) -> Vec<u8> {
        self.bytes[..2].copy_from_slice(&self.count.to_be_bytes());
        self.bytes
    }
}
