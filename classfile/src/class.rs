//! The outline of a class file: its members and attributes, with their bodies left as bytes.

use std::borrow::Cow;

use crate::bytes::{Put, Reader};
use crate::{Error, Loadable, MemberRef, Pool};

const MAGIC: u32 = 0xCAFE_BABE;

/// Bits of `access_flags`.
pub mod access {
    pub const PUBLIC: u16 = 0x0001;
    pub const PRIVATE: u16 = 0x0002;
    pub const STATIC: u16 = 0x0008;
    pub const FINAL: u16 = 0x0010;
    pub const SYNCHRONIZED: u16 = 0x0020;
    pub const VOLATILE: u16 = 0x0040;
    pub const BRIDGE: u16 = 0x0040;
    pub const ABSTRACT: u16 = 0x0400;
    pub const TRANSIENT: u16 = 0x0080;
    pub const INTERFACE: u16 = 0x0200;
    pub const SYNTHETIC: u16 = 0x1000;
    pub const MODULE: u16 = 0x8000;
}

#[derive(Clone)]
pub struct ClassFile<'a> {
    pub minor_version: u16,
    pub major_version: u16,
    pub pool: Pool<'a>,
    pub access_flags: u16,
    pub this_class: u16,
    /// 0 for `java.lang.Object` and modules.
    pub super_class: u16,
    pub interfaces: Vec<u16>,
    pub fields: Vec<Member<'a>>,
    pub methods: Vec<Member<'a>>,
    pub attributes: Vec<Attribute<'a>>,
}

/// A field or method.
#[derive(Clone)]
pub struct Member<'a> {
    pub access_flags: u16,
    pub name: u16,
    pub descriptor: u16,
    pub attributes: Vec<Attribute<'a>>,
}

#[derive(Clone)]
pub struct Attribute<'a> {
    pub name: u16,
    pub body: Cow<'a, [u8]>,
    /// Where the body lay in the file that was read.
    pub offset: usize,
}

impl<'a> ClassFile<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<ClassFile<'a>, Error> {
        let mut reader = Reader::new(bytes, 0);
        if reader.u32() != Ok(MAGIC) {
            return Err(Error::invalid("no class file signature", 0));
        }
        let class = ClassFile {
            minor_version: reader.u16()?,
            major_version: reader.u16()?,
            pool: Pool::read(bytes, &mut reader)?,
            access_flags: reader.u16()?,
            this_class: reader.u16()?,
            super_class: reader.u16()?,
            interfaces: reader.list(Reader::u16)?,
            fields: reader.list(Member::read)?,
            methods: reader.list(Member::read)?,
            attributes: reader.list(Attribute::read)?,
        };
        reader.finish()?;
        Ok(class)
    }

    /// The caller keeps each list within 65,535 items.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(3 * self.pool.end());
        out.u32(MAGIC);
        out.u16(self.minor_version);
        out.u16(self.major_version);
        self.pool.write(&mut out);
        let heading = [self.access_flags, self.this_class, self.super_class, self.interfaces.len() as u16];
        heading.iter().chain(&self.interfaces).for_each(|&value| out.u16(value));
        for members in [&self.fields, &self.methods] {
            out.u16(members.len() as u16);
            for member in members {
                [member.access_flags, member.name, member.descriptor]
                    .iter()
                    .for_each(|&value| out.u16(value));
                Attribute::write_all(&member.attributes, &mut out);
            }
        }
        Attribute::write_all(&self.attributes, &mut out);
        out
    }

    /// The internal name, such as `com/acme/Outer$Inner`.
    pub fn name(&self) -> Result<&'a [u8], Error> {
        self.pool.class_name(self.this_class)
    }

    pub fn superclass_name(&self) -> Result<Option<&'a [u8]>, Error> {
        (self.super_class != 0).then(|| self.pool.class_name(self.super_class)).transpose()
    }

    /// The method that links a dynamic call site.
    pub fn bootstrap_method(&self, call_site: u16) -> Option<MemberRef<'a>> {
        self.pool.handle_target(self.bootstrap_entry(call_site)?.u16().ok()?).ok()
    }

    /// The constants that a dynamic call site gives to its bootstrap method.
    pub fn bootstrap_arguments(&self, call_site: u16) -> Option<Vec<Loadable<'a>>> {
        let mut entry = self.bootstrap_entry(call_site)?;
        entry.u16().and_then(|_| entry.list(|it| self.pool.loadable(it.u16()?))).ok()
    }

    fn bootstrap_entry(&self, call_site: u16) -> Option<Reader<'_>> {
        let mut table = Attribute::find(&self.attributes, &self.pool, b"BootstrapMethods")?.reader();
        table.u16().ok()?;
        for _ in 0..self.pool.bootstrap_index(call_site).ok()? {
            let arguments = table.u32().ok()? as u16;
            table.take(2 * usize::from(arguments)).ok()?;
        }
        Some(table)
    }
}

impl<'a> Member<'a> {
    fn read(reader: &mut Reader<'a>) -> Result<Member<'a>, Error> {
        Ok(Member {
            access_flags: reader.u16()?,
            name: reader.u16()?,
            descriptor: reader.u16()?,
            attributes: reader.list(Attribute::read)?,
        })
    }

    /// Whether it has any of these [`access`] flags.
    pub fn is(&self, flags: u16) -> bool {
        self.access_flags & flags != 0
    }
}

impl<'a> Attribute<'a> {
    /// The place of the first attribute of this name.
    pub fn position(attributes: &[Attribute], pool: &Pool, name: &[u8]) -> Option<usize> {
        attributes.iter().position(|attribute| pool.utf8(attribute.name) == Ok(name))
    }

    pub fn find<'b>(attributes: &'b [Attribute<'a>], pool: &Pool, name: &[u8]) -> Option<&'b Attribute<'a>> {
        Attribute::position(attributes, pool, name).map(|position| &attributes[position])
    }

    pub fn new(name: u16, body: Vec<u8>) -> Attribute<'a> {
        Attribute { name, body: Cow::Owned(body), offset: 0 }
    }

    pub(crate) fn reader(&self) -> Reader<'_> {
        Reader::new(&self.body, self.offset)
    }

    pub(crate) fn read(reader: &mut Reader<'a>) -> Result<Attribute<'a>, Error> {
        let (name, length) = (reader.u16()?, reader.u32()?);
        Ok(Attribute { name, offset: reader.offset(), body: Cow::Borrowed(reader.take(length as usize)?) })
    }

    pub(crate) fn write_all(attributes: &[Attribute], out: &mut Vec<u8>) {
        out.u16(attributes.len() as u16);
        for attribute in attributes {
            out.u16(attribute.name);
            out.u32(attribute.body.len() as u32);
            out.extend_from_slice(&attribute.body);
        }
    }
}
