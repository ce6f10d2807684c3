//! Packs new content the way the old content was packed.

use std::io::{self, Read, Write};

use flate2::write::DeflateEncoder;
use flate2::{Compression, CrcReader};

use super::Sums;

/// Deflating costs more than all else this crate does, and a rewritten jar is for testing, not shipping.
const LEVEL: Compression = Compression::new(1);

#[derive(Clone, Copy)]
pub(crate) enum Method {
    Stored,
    Deflated,
}

/// Packs one entry after another, and sets up a compressor only once.
#[derive(Default)]
pub(crate) struct Packer {
    encoder: Option<DeflateEncoder<Vec<u8>>>,
}

impl Packer {
    pub fn pack(&mut self, method: Method, content: Vec<u8>) -> io::Result<(Sums, Vec<u8>)> {
        let mut crc = flate2::Crc::new();
        crc.update(&content);
        let size = content.len() as u64;
        let packed = match method {
            Method::Stored => content,
            Method::Deflated => {
                let encoder = self.encoder.get_or_insert_with(|| DeflateEncoder::new(Vec::new(), LEVEL));
                encoder.write_all(&content)?;
                encoder.reset(Vec::new())?
            }
        };
        Ok((Sums { crc: crc.sum(), size, packed_size: packed.len() as u64 }, packed))
    }
}

impl Method {
    /// Packs content that may not fit in memory.
    pub fn pack_stream(self, content: impl Read, out: &mut impl Write) -> io::Result<Sums> {
        let mut content = CrcReader::new(content);
        let (size, packed_size) = match self {
            Method::Stored => io::copy(&mut content, out).map(|size| (size, size))?,
            Method::Deflated => {
                let mut encoder = DeflateEncoder::new(out, LEVEL);
                io::copy(&mut content, &mut encoder)?;
                encoder.try_finish()?;
                (encoder.total_in(), encoder.total_out())
            }
        };
        Ok(Sums { crc: content.crc().sum(), size, packed_size })
    }
}
