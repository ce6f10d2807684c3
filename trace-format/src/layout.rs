//! The frame of a trace file: one header, then chunks that each belong to a thread or to the metadata.

use std::fmt;
use std::str::FromStr;

use crate::limits::MAX_CHUNK_BYTES;
use crate::{Damage, Error};

pub const VERSION: u32 = 1;
const SIGNATURE: &[u8; 8] = b"UNRAVEL\0";

/// The stream of the chunks that hold records. Any other stream is a thread's id.
pub const METADATA_STREAM: u64 = 0;

/// Bytes of the length in front of each record.
pub const RECORD_PREFIX: usize = 4;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Detail {
    /// Without accesses that repeat earlier ones since the thread last synchronised.
    #[default]
    Folded = 0,
    /// Every access, invocation and reference.
    Full = 1,
}

impl fmt::Display for Detail {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Detail::Folded => "folded",
            Detail::Full => "full",
        })
    }
}

impl FromStr for Detail {
    type Err = String;

    fn from_str(name: &str) -> Result<Detail, String> {
        match name {
            "folded" => Ok(Detail::Folded),
            "full" => Ok(Detail::Full),
            _ => Err(format!("{name:?} is not a level of detail; use folded or full")),
        }
    }
}

/// Why recording ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// The JVM was killed or crashed, or is still running.
    Unfinished = 0,
    Exited = 1,
    SizeLimit = 2,
    DiskFull = 3,
    /// The recorder could not go on; a [`crate::Gap`] may say why.
    Fault = 4,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub version: u32,
    pub detail: Detail,
    pub ending: Ending,
    /// The offset at which the chunks end.
    pub length: u64,
    /// The clock when recording ended. Some threads' later events are missing, so readers skip them all.
    pub end_time: u64,
    /// At least this many probes gave up for lack of stack or heap.
    pub lost_events: u64,
}

impl Header {
    pub const SIZE: usize = 64;
    // Where a recorder updates the header in place.
    pub const ENDING_OFFSET: usize = 13;
    pub const LENGTH_OFFSET: usize = 16;
    pub const END_TIME_OFFSET: usize = 24;
    pub const LOST_EVENTS_OFFSET: usize = 32;

    /// The header of a trace that has no chunks yet.
    pub fn new(detail: Detail) -> Header {
        Header {
            version: VERSION,
            detail,
            ending: Ending::Unfinished,
            length: Header::SIZE as u64,
            end_time: u64::MAX,
            lost_events: 0,
        }
    }

    pub fn to_bytes(&self) -> [u8; Header::SIZE] {
        let mut bytes = [0; Header::SIZE];
        put(&mut bytes, 0, *SIGNATURE);
        put(&mut bytes, 8, self.version.to_le_bytes());
        bytes[12] = self.detail as u8;
        bytes[Header::ENDING_OFFSET] = self.ending as u8;
        put(&mut bytes, Header::LENGTH_OFFSET, self.length.to_le_bytes());
        put(&mut bytes, Header::END_TIME_OFFSET, self.end_time.to_le_bytes());
        put(&mut bytes, Header::LOST_EVENTS_OFFSET, self.lost_events.to_le_bytes());
        bytes
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Result<Header, Error> {
        use Ending::*;
        if !bytes.starts_with(SIGNATURE) {
            return Err(Error::NotATrace);
        }
        if bytes.len() < Header::SIZE {
            return Err(Damage::new(bytes.len() as u64, "the file ends inside its header").into());
        }
        let version = u32::from_le_bytes(get(bytes, 8));
        if !(1..=VERSION).contains(&version) {
            return Err(Error::Version { found: version, newest: VERSION });
        }
        let detail = [Detail::Folded, Detail::Full].get(usize::from(bytes[12]));
        let ending =
            [Unfinished, Exited, SizeLimit, DiskFull, Fault].get(usize::from(bytes[Header::ENDING_OFFSET]));
        Ok(Header {
            version,
            detail: *detail.ok_or_else(|| Damage::new(12, "an unknown level of detail"))?,
            ending: *ending.ok_or_else(|| Damage::new(Header::ENDING_OFFSET as u64, "an unknown ending"))?,
            length: u64::from_le_bytes(get(bytes, Header::LENGTH_OFFSET)),
            end_time: u64::from_le_bytes(get(bytes, Header::END_TIME_OFFSET)),
            lost_events: u64::from_le_bytes(get(bytes, Header::LOST_EVENTS_OFFSET)),
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChunkHeader {
    /// Of the whole chunk, this header included.
    pub length: u32,
    pub stream: u64,
    /// The clock when the chunk was handed out.
    pub time: u64,
}

impl ChunkHeader {
    pub const SIZE: usize = 24;

    pub fn to_bytes(&self) -> [u8; ChunkHeader::SIZE] {
        let mut bytes = [0; ChunkHeader::SIZE];
        put(&mut bytes, 0, self.length.to_le_bytes());
        put(&mut bytes, 4, self.check().to_le_bytes());
        put(&mut bytes, 8, self.stream.to_le_bytes());
        put(&mut bytes, 16, self.time.to_le_bytes());
        bytes
    }

    pub(crate) fn from_bytes(bytes: &[u8; ChunkHeader::SIZE]) -> Option<ChunkHeader> {
        let header = ChunkHeader {
            length: u32::from_le_bytes(get(bytes, 0)),
            stream: u64::from_le_bytes(get(bytes, 8)),
            time: u64::from_le_bytes(get(bytes, 16)),
        };
        let plausible = (ChunkHeader::SIZE..=MAX_CHUNK_BYTES).contains(&(header.length as usize));
        (plausible && header.check() == u32::from_le_bytes(get(bytes, 4))).then_some(header)
    }

    fn check(&self) -> u32 {
        let words = [u64::from(self.length), self.stream, self.time];
        let mixed = words.iter().fold(1u64, |sum, word| (sum ^ word).wrapping_mul(0x9E37_79B9_7F4A_7C15));
        (mixed >> 32) as u32
    }
}

fn put<const N: usize>(bytes: &mut [u8], offset: usize, value: [u8; N]) {
    bytes[offset..offset + N].copy_from_slice(&value);
}

fn get<const N: usize>(bytes: &[u8], offset: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes[offset + index])
}
