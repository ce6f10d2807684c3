//! A rewritten class, and what the agent must know to make sense of its sites.

use bincode::{Decode, Encode};
use unravel_trace_format::{ClassCode, Gap, SiteId};

#[derive(Clone, Debug, Default, PartialEq, Encode, Decode)]
pub struct Rewritten {
    /// The class file, not yet linked.
    pub(crate) bytes: Vec<u8>,
    /// For each site, where the constant that holds its number lies in `bytes`.
    pub(crate) site_constants: Vec<u32>,
    /// The class's record for the trace.
    pub code: ClassCode,
    /// One for each site of `code`, in order.
    pub sites: Vec<SiteFacts>,
    /// What [`SiteFacts::member`] counts in.
    pub members: Vec<MemberName>,
    /// Methods that got fewer probes than they should.
    pub gaps: Vec<Gap>,
    /// Fields that a loop of this class spins on, and methods that it calls to spin.
    pub spun: Vec<MemberName>,
    /// Methods of this class that only return one of its fields, each with that field's name.
    pub getters: Vec<(String, String)>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Encode, Decode)]
pub struct SiteFacts {
    /// The field that it accesses, or the method that it calls or begins, where that matters.
    pub member: Option<u16>,
    /// If not, only its synchronisation is recorded.
    pub records_accesses: bool,
    /// A call that touches no memory that threads share, beyond what the models describe.
    pub is_pure: bool,
    /// A call of the superclass's method on `this`.
    pub calls_super: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Encode, Decode)]
pub struct MemberName {
    /// A binary name.
    pub owner: String,
    pub name: String,
    pub descriptor: String,
}

impl Rewritten {
    /// Takes out the class file, with its sites numbered from `first`.
    pub fn link(&mut self, first: SiteId) -> Vec<u8> {
        let mut bytes = std::mem::take(&mut self.bytes);
        for (site, offset) in (first.0..).zip(std::mem::take(&mut self.site_constants)) {
            bytes[offset as usize..][..4].copy_from_slice(&site.to_be_bytes());
        }
        bytes
    }
}
