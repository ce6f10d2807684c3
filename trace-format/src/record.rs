//! The metadata records that make a trace self-describing.
//!
//! Their bincode encoding is part of the format: fields and variants keep their order, and new variants
//! go last.

use bincode::config::{self, Config};
use bincode::{Decode, Encode};

use crate::limits::MAX_RECORD_BYTES;
use crate::{ClassId, FieldId, ObjectId, SiteId, ThreadId};

/// Every record is written before the first event that relies on it.
#[derive(Clone, Debug, PartialEq, Encode, Decode)]
pub enum Record {
    Process(Process),
    Code(ClassCode),
    Class(Class),
    Field(Field),
    /// The field that a site turned out to access.
    Binding {
        site: SiteId,
        field: FieldId,
    },
    Thread(Thread),
    Gap(Gap),
}

impl Record {
    pub fn to_bytes(&self) -> Vec<u8> {
        bincode::encode_to_vec(self, encoding()).expect("plain data always encodes to a vector")
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Option<Record> {
        let (record, length) = bincode::decode_from_slice(bytes, encoding()).ok()?;
        (length == bytes.len()).then_some(record)
    }
}

fn encoding() -> impl Config {
    config::standard().with_limit::<MAX_RECORD_BYTES>()
}

/// The recorded JVM.
#[derive(Clone, Debug, Default, PartialEq, Encode, Decode)]
pub struct Process {
    pub pid: u32,
    pub command_line: Vec<String>,
    pub directory: String,
    pub jvm: String,
    pub recorder_version: String,
    pub include: Vec<String>,
    pub exclude: Vec<String>,
}

/// A rewritten class file. Its sites take the next ids, method by method.
#[derive(Clone, Debug, Default, PartialEq, Encode, Decode)]
pub struct ClassCode {
    /// A binary name, such as `com.acme.Outer$Inner`; so are the other class names in a trace.
    pub name: String,
    pub source_file: Option<String>,
    pub superclass: Option<String>,
    pub interfaces: Vec<String>,
    pub access_flags: u16,
    /// Those with sites, and in full detail the abstract ones.
    pub methods: Vec<Method>,
}

#[derive(Clone, Debug, Default, PartialEq, Encode, Decode)]
pub struct Method {
    pub name: String,
    pub descriptor: String,
    pub access_flags: u16,
    /// The classes of its run-time annotations.
    pub annotations: Vec<String>,
    /// Its parameters' names, in full detail and if the class file has them.
    pub parameters: Vec<String>,
    pub coverage: Coverage,
    pub sites: Vec<Site>,
}

/// Which probes a method got, from least to most.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Encode, Decode)]
pub enum Coverage {
    Nothing,
    /// Monitors, class initialisation and the volatile fields of its own class.
    OwnSynchronisation,
    /// Also the volatile and static fields of other classes.
    Synchronisation,
    #[default]
    Everything,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Site {
    /// 0 if the class file does not say.
    pub line: u16,
    pub operation: Operation,
    pub idiom: Option<Idiom>,
}

/// A shape of code around an access that explains a finding on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub enum Idiom {
    /// A read that decides whether a loop that only waits goes round again.
    SpinRead,
    /// A write that the method makes after finding the same field null, 0 or -1.
    LazyWrite,
    /// A read or a call whose result decides the next branch.
    Tested,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub enum Operation {
    Entry,
    Call,
    ReadField,
    WriteField,
    ReadElement,
    WriteElement,
    Lock,
    Unlock,
}

/// A class as loaded. Two loaders give one name two of these. It takes the next [`ClassId`].
#[derive(Clone, Debug, Default, PartialEq, Encode, Decode)]
pub struct Class {
    /// Array types are written as in source: `int[]`, `java.lang.String[][]`.
    pub name: String,
    /// Its `Class` object, which static synchronized methods lock.
    pub object: ObjectId,
}

/// A field, by the class that declares it. It takes the next [`FieldId`].
#[derive(Clone, Debug, Default, PartialEq, Encode, Decode)]
pub struct Field {
    pub class: ClassId,
    pub name: String,
    pub descriptor: String,
    pub access_flags: u16,
}

/// A thread's name. A later record for the same thread replaces an earlier one.
#[derive(Clone, Debug, Default, PartialEq, Encode, Decode)]
pub struct Thread {
    pub id: ThreadId,
    pub name: String,
    pub is_virtual: bool,
}

/// Code that should have been recorded and was not, or not wholly.
#[derive(Clone, Debug, Default, PartialEq, Encode, Decode)]
pub struct Gap {
    /// A class, or a class and method.
    pub subject: String,
    pub reason: String,
}

/// Bits of the `access_flags` fields, as in a class file.
pub mod access_flags {
    pub const PUBLIC: u16 = 0x0001;
    pub const PRIVATE: u16 = 0x0002;
    pub const STATIC: u16 = 0x0008;
    pub const FINAL: u16 = 0x0010;
    pub const SYNCHRONIZED: u16 = 0x0020;
    pub const VOLATILE: u16 = 0x0040;
    pub const BRIDGE: u16 = 0x0040;
    pub const INTERFACE: u16 = 0x0200;
    pub const ABSTRACT: u16 = 0x0400;
    pub const SYNTHETIC: u16 = 0x1000;
}
