//! The constant pool: the original entries, left as bytes, and those appended to it.

use std::borrow::Cow;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::Error;
use crate::bytes::{Put, Reader, u16_at};

const UTF8: u8 = 1;
const INTEGER: u8 = 3;
const FLOAT: u8 = 4;
const LONG: u8 = 5;
const DOUBLE: u8 = 6;
const CLASS: u8 = 7;
const STRING: u8 = 8;
const FIELD: u8 = 9;
const METHOD: u8 = 10;
const INTERFACE_METHOD: u8 = 11;
const NAME_AND_TYPE: u8 = 12;
const METHOD_HANDLE: u8 = 15;
const METHOD_TYPE: u8 = 16;
const DYNAMIC: u8 = 17;
const INVOKE_DYNAMIC: u8 = 18;
const MODULE: u8 = 19;
const PACKAGE: u8 = 20;

/// Where the pool's count lies in a class file.
const POOL_OFFSET: usize = 8;

/// Marks index 0 and the second half of a long or double.
const UNUSABLE: u32 = 0;

/// Names are left in the JVM's modified UTF-8; [`decode_name`] makes them text.
#[derive(Clone)]
pub struct Pool<'a> {
    /// The class file up to the end of its pool.
    file: &'a [u8],
    /// Where each original entry lies in the file.
    offsets: Vec<u32>,
    appended: Vec<u8>,
    count: u16,
    shared: FxHashMap<SmallVec<[u8; 32]>, u16>,
}

/// A field or method, as an instruction names it. A dynamic call site or constant has an empty owner.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct MemberRef<'a> {
    pub owner: &'a [u8],
    pub name: &'a [u8],
    pub descriptor: &'a [u8],
}

/// A constant that `ldc` can push or a bootstrap method take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loadable<'a> {
    Number,
    String(&'a [u8]),
    Class(&'a [u8]),
    MethodType(&'a [u8]),
    /// `kind` is the JVM's reference kind, from 1 to 9.
    Handle {
        kind: u8,
        target: MemberRef<'a>,
    },
    Dynamic,
}

/// A state that the pool can go back to.
#[derive(Clone, Copy)]
pub struct PoolMark {
    count: u16,
    bytes: usize,
}

impl<'a> Pool<'a> {
    pub(crate) fn read(file: &'a [u8], reader: &mut Reader<'a>) -> Result<Pool<'a>, Error> {
        let count = reader.u16()?;
        let mut offsets = Vec::with_capacity(usize::from(count).min(file.len()));
        offsets.push(UNUSABLE);
        while offsets.len() < count.into() {
            let offset = reader.offset();
            offsets.push(offset as u32);
            let length = match reader.u8()? {
                UTF8 => reader.u16()?.into(),
                CLASS | STRING | METHOD_TYPE | MODULE | PACKAGE => 2,
                METHOD_HANDLE => 3,
                INTEGER | FLOAT | FIELD..=NAME_AND_TYPE | DYNAMIC | INVOKE_DYNAMIC => 4,
                LONG | DOUBLE => {
                    offsets.push(UNUSABLE);
                    8
                }
                _ => return Err(Error::invalid("a constant of an unknown kind", offset)),
            };
            reader.take(length)?;
        }
        if offsets.len() != count.into() {
            return Err(Error::invalid("a constant pool count that does not fit its entries", POOL_OFFSET));
        }
        Ok(Pool {
            file: &file[..reader.offset()],
            offsets,
            appended: Vec::new(),
            count,
            shared: FxHashMap::with_capacity_and_hasher(100, <_>::default()),
        })
    }

    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        out.u16(self.count);
        out.extend_from_slice(&self.file[POOL_OFFSET + 2..]);
        out.extend_from_slice(&self.appended);
    }

    #[inline]
    pub fn utf8(&self, index: u16) -> Result<&'a [u8], Error> {
        let body = self.entry(index, &[UTF8])?;
        Ok(&body[2..2 + usize::from(u16_at(body, 0))])
    }

    /// `None` unless the constant is an int, float, long or double.
    pub fn number_bytes(&self, index: u16) -> Option<&'a [u8]> {
        let narrow = self.entry(index, &[INTEGER, FLOAT]).map(|entry| &entry[..4]);
        narrow.or_else(|_| self.entry(index, &[LONG, DOUBLE]).map(|entry| &entry[..8])).ok()
    }

    pub fn class_name(&self, index: u16) -> Result<&'a [u8], Error> {
        self.utf8(u16_at(self.entry(index, &[CLASS])?, 0))
    }

    pub fn member(&self, index: u16) -> Result<MemberRef<'a>, Error> {
        let (body, owner) = match self.entry(index, &[FIELD, METHOD, INTERFACE_METHOD]) {
            Ok(body) => (body, self.class_name(u16_at(body, 0))?),
            Err(_) => (self.entry(index, &[DYNAMIC, INVOKE_DYNAMIC])?, &[][..]),
        };
        let pair = self.entry(u16_at(body, 2), &[NAME_AND_TYPE])?;
        Ok(MemberRef { owner, name: self.utf8(u16_at(pair, 0))?, descriptor: self.utf8(u16_at(pair, 2))? })
    }

    /// The place of a dynamic call site's bootstrap method in its class's table of them.
    pub(crate) fn bootstrap_index(&self, call_site: u16) -> Result<u16, Error> {
        Ok(u16_at(self.entry(call_site, &[INVOKE_DYNAMIC])?, 0))
    }

    pub(crate) fn handle_target(&self, index: u16) -> Result<MemberRef<'a>, Error> {
        self.member(u16_at(self.entry(index, &[METHOD_HANDLE])?, 1))
    }

    /// What a loadable constant is.
    pub fn loadable(&self, index: u16) -> Result<Loadable<'a>, Error> {
        let is = |tag| self.entry(index, &[tag]).ok();
        Ok(if let Some(body) = is(STRING) {
            Loadable::String(self.utf8(u16_at(body, 0))?)
        } else if is(CLASS).is_some() {
            Loadable::Class(self.class_name(index)?)
        } else if let Some(body) = is(METHOD_TYPE) {
            Loadable::MethodType(self.utf8(u16_at(body, 0))?)
        } else if let Some(body) = is(METHOD_HANDLE) {
            Loadable::Handle { kind: body[0], target: self.handle_target(index)? }
        } else if is(DYNAMIC).is_some() {
            Loadable::Dynamic
        } else {
            self.entry(index, &[INTEGER, FLOAT, LONG, DOUBLE]).map(|_| Loadable::Number)?
        })
    }

    /// The loadable constants of the original pool.
    pub fn loadables(&self) -> impl Iterator<Item = Loadable<'a>> {
        (1..self.offsets.len() as u16).filter_map(|index| self.loadable(index).ok())
    }

    /// Whether the original pool has a class of this name.
    pub fn mentions_class(&self, name: &[u8]) -> bool {
        let is_class = |&(_, &offset): &(u16, &u32)| self.file[offset as usize] == CLASS;
        (0..u16::MAX).zip(&self.offsets).filter(is_class).any(|(index, _)| self.class_name(index) == Ok(name))
    }

    /// The bytes from just after an original entry's tag.
    fn entry(&self, index: u16, tags: &[u8]) -> Result<&'a [u8], Error> {
        match self.offsets.get(usize::from(index)).map(|&offset| offset as usize) {
            None | Some(0) => {
                Err(Error::invalid("a reference to a constant that the pool lacks", POOL_OFFSET))
            }
            Some(offset) if tags.contains(&self.file[offset]) => Ok(&self.file[offset + 1..]),
            Some(offset) => Err(Error::invalid("a constant of the wrong kind for its use", offset)),
        }
    }

    pub fn add_utf8(&mut self, text: &[u8]) -> Result<u16, Error> {
        let length = u16::try_from(text.len()).map_err(|_| Error::PoolFull)?;
        let mut entry = SmallVec::<[u8; 128]>::from_slice(&[UTF8]);
        entry.extend_from_slice(&length.to_be_bytes());
        entry.extend_from_slice(text);
        self.add_shared(&entry)
    }

    pub fn add_class(&mut self, name: &[u8]) -> Result<u16, Error> {
        let [high, low] = self.add_utf8(name)?.to_be_bytes();
        self.add_shared(&[CLASS, high, low])
    }

    pub fn add_field(&mut self, field: MemberRef) -> Result<u16, Error> {
        self.add_member(FIELD, field)
    }

    /// The owner must be a class, not an interface.
    pub fn add_method(&mut self, method: MemberRef) -> Result<u16, Error> {
        self.add_member(METHOD, method)
    }

    /// Adds an integer that no other use shares. Also returns where its value will lie in the class file.
    pub fn add_integer(&mut self, value: i32) -> Result<(u16, usize), Error> {
        let [a, b, c, d] = value.to_be_bytes();
        let offset = self.end() + 1;
        Ok((self.append(&[INTEGER, a, b, c, d])?, offset))
    }

    pub fn last_index(&self) -> u16 {
        self.count - 1
    }

    /// Where the pool ends in the class file that would be written now.
    pub fn end(&self) -> usize {
        self.file.len() + self.appended.len()
    }

    pub fn mark(&self) -> PoolMark {
        PoolMark { count: self.count, bytes: self.appended.len() }
    }

    /// Drops what was added since `mark`.
    pub fn reset(&mut self, mark: PoolMark) {
        self.count = mark.count;
        self.appended.truncate(mark.bytes);
        self.shared.retain(|_, index| *index < mark.count);
    }

    fn add_member(&mut self, tag: u8, member: MemberRef) -> Result<u16, Error> {
        let owner = self.add_class(member.owner)?;
        let (name, descriptor) = (self.add_utf8(member.name)?, self.add_utf8(member.descriptor)?);
        let name_and_type = self.add_pair(NAME_AND_TYPE, name, descriptor)?;
        self.add_pair(tag, owner, name_and_type)
    }

    fn add_pair(&mut self, tag: u8, first: u16, second: u16) -> Result<u16, Error> {
        let ([a, b], [c, d]) = (first.to_be_bytes(), second.to_be_bytes());
        self.add_shared(&[tag, a, b, c, d])
    }

    fn add_shared(&mut self, entry: &[u8]) -> Result<u16, Error> {
        if let Some(&index) = self.shared.get(entry) {
            return Ok(index);
        }
        let index = self.append(entry)?;
        self.shared.insert(entry.into(), index);
        Ok(index)
    }

    fn append(&mut self, entry: &[u8]) -> Result<u16, Error> {
        let index = self.count;
        self.count = index.checked_add(1).ok_or(Error::PoolFull)?;
        self.appended.extend_from_slice(entry);
        Ok(index)
    }
}

/// Modified UTF-8 as text. Bytes that are not become replacement characters.
pub fn decode_name(name: &[u8]) -> Cow<'_, str> {
    cesu8::from_java_cesu8(name).unwrap_or_else(|_| String::from_utf8_lossy(name))
}

/// Text as modified UTF-8.
pub fn encode_name(name: &str) -> Cow<'_, [u8]> {
    cesu8::to_java_cesu8(name)
}
