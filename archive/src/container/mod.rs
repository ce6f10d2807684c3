//! The zip format, with nothing of Java in it but the names of nested archives.
//!
//! The `zip` crate finds and parses the central directory. Its writer rejects duplicate names and builds
//! each header anew from the fields it knows, so entries are written here instead: the original headers,
//! with only the sizes, checksum and position patched.

mod compression;
mod header;
mod index;
mod source;
mod writer;

use std::io::{self, BufReader, Read, Write};

pub(crate) use compression::{Method, Packer};
use flate2::CrcReader;
use flate2::bufread::DeflateDecoder;
use header::Header;
pub(crate) use header::Sums;
pub(crate) use source::Source;
pub(crate) use writer::Writer;

use crate::error::AtPath;
use crate::{Damage, Error};

/// Deflate cannot shrink data by more than this factor.
const MAX_DEFLATE_RATIO: u64 = 1032;

const READ_BUFFER_BYTES: u64 = 64 << 10;

/// An archive whose entries are known to lie inside the file without overlapping.
pub(crate) struct Archive<'a> {
    source: &'a Source,
    /// In the order of their data, which need not be that of the central directory.
    pub entries: Vec<Entry>,
    comment: Vec<u8>,
}

pub(crate) struct Entry {
    local: Header,
    central: Header,
    place_in_directory: usize,
    offset: u64,
    pub sums: Sums,
}

impl<'a> Archive<'a> {
    pub fn open(source: &'a Source) -> Result<Archive<'a>, Error> {
        index::read(source)
    }

    pub fn path(&self) -> &str {
        &self.source.path
    }

    pub fn path_of(&self, entry: &Entry) -> String {
        self.source.path_of(entry.name())
    }

    pub fn damage(&self, entry: &Entry, what: impl ToString) -> Damage {
        Damage { path: self.path_of(entry), offset: entry.offset, what: what.to_string() }
    }

    /// How to unpack an entry, unless its header already shows that this cannot be done.
    pub fn method_of(&self, entry: &Entry) -> Result<Method, Damage> {
        if entry.central.is_encrypted() {
            return Err(self.damage(entry, "the entry is encrypted"));
        }
        let (method, max_ratio) = match entry.central.method() {
            0 => (Method::Stored, 1),
            8 => (Method::Deflated, MAX_DEFLATE_RATIO),
            other => return Err(self.damage(entry, format!("compression method {other} is not supported"))),
        };
        let Sums { size, packed_size, .. } = entry.sums;
        if size > packed_size.saturating_mul(max_ratio) {
            let what = format!("{packed_size} bytes cannot unpack to the {size} that the entry declares");
            return Err(self.damage(entry, what));
        }
        Ok(method)
    }

    /// Writes the content of an entry to `out`, stopping one byte past its declared size.
    pub fn unpack(&self, entry: &Entry, method: Method, out: &mut impl Write) -> Result<(), Error> {
        let Sums { crc, size, packed_size } = entry.sums;
        let buffer_bytes = packed_size.min(READ_BUFFER_BYTES) as usize;
        let packed = BufReader::with_capacity(buffer_bytes, self.packed_data(entry));
        let content: Box<dyn Read> = match method {
            Method::Stored => Box::new(packed),
            Method::Deflated => Box::new(DeflateDecoder::new(packed)),
        };
        let mut content = CrcReader::new(content.take(size.saturating_add(1)));
        let what = match io::copy(&mut content, out) {
            Err(error) if error.raw_os_error().is_some() => return Err(error).at(self.path_of(entry)),
            Err(error) => format!("the entry cannot be inflated: {error}"),
            Ok(found) if found != size => {
                format!("the entry does not unpack to the {size} bytes it declares")
            }
            Ok(_) if content.crc().sum() != crc => "the entry does not match its checksum".to_owned(),
            Ok(_) => return Ok(()),
        };
        Err(self.damage(entry, what).into())
    }

    fn packed_data(&self, entry: &Entry) -> impl Read {
        self.source.reader_at(entry.data_offset()).take(entry.sums.packed_size)
    }

    /// The length of what precedes the first entry, such as a launch script.
    fn prefix_len(&self) -> u64 {
        self.entries.first().map_or(0, |first| first.offset)
    }
}

impl Entry {
    pub fn name(&self) -> &[u8] {
        self.central.name()
    }

    fn data_offset(&self) -> u64 {
        self.offset + self.local.len()
    }
}
