//! Field and method descriptors.

use smallvec::SmallVec;

/// How a value is held in a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Int,
    Long,
    Float,
    Double,
    Reference,
}

impl Kind {
    /// In the order of the typed opcodes: `iload`, `lload`, `fload`, `dload`, `aload`.
    pub const ALL: [Kind; 5] = [Kind::Int, Kind::Long, Kind::Float, Kind::Double, Kind::Reference];

    /// The kind of a field descriptor; `None` for `V` and for nonsense.
    pub fn of(descriptor: &[u8]) -> Option<Kind> {
        match descriptor.first()? {
            b'Z' | b'B' | b'C' | b'S' | b'I' => Some(Kind::Int),
            b'J' => Some(Kind::Long),
            b'F' => Some(Kind::Float),
            b'D' => Some(Kind::Double),
            b'L' | b'[' => Some(Kind::Reference),
            _ => None,
        }
    }

    pub fn slots(self) -> u16 {
        if matches!(self, Kind::Long | Kind::Double) { 2 } else { 1 }
    }
}

/// A parsed method descriptor.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Signature<'a> {
    pub parameters: SmallVec<[Parameter<'a>; 4]>,
    pub result: &'a [u8],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Parameter<'a> {
    pub descriptor: &'a [u8],
    pub kind: Kind,
    /// The slots that the parameters before it take.
    pub offset: u16,
}

impl<'a> Signature<'a> {
    const MAX_SLOTS: u16 = 255;

    pub fn parse(descriptor: &'a [u8]) -> Option<Signature<'a>> {
        let mut rest = descriptor.strip_prefix(b"(")?;
        let (mut parameters, mut offset) = (SmallVec::new(), 0);
        while *rest.first()? != b')' {
            let element = rest.iter().position(|&byte| byte != b'[')?;
            let last =
                if rest[element] == b'L' { rest.iter().position(|&byte| byte == b';')? } else { element };
            let descriptor;
            (descriptor, rest) = rest.split_at(last + 1);
            let kind = Kind::of(descriptor)?;
            parameters.push(Parameter { descriptor, kind, offset });
            offset = Some(offset + kind.slots()).filter(|&slots| slots <= Signature::MAX_SLOTS)?;
        }
        Some(Signature { parameters, result: &rest[1..] })
    }

    pub fn parameter_slots(&self) -> u16 {
        self.parameters.last().map_or(0, |last| last.offset + last.kind.slots())
    }
}

/// How a class constant names the reference type of this descriptor.
pub fn class_name(descriptor: &[u8]) -> &[u8] {
    descriptor.strip_prefix(b"L").and_then(|name| name.strip_suffix(b";")).unwrap_or(descriptor)
}
