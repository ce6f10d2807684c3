//! A file that many threads read at once, each at its own position.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;

use crate::error::AtPath;
use crate::{Damage, Error};

pub(crate) struct Source {
    file: File,
    pub len: u64,
    /// How the user knows it. For a nested archive this is not the temporary file's name.
    pub path: String,
}

impl Source {
    pub fn new(file: File, path: String) -> Result<Source, Error> {
        let len = file.metadata().at(&path)?.len();
        Ok(Source { file, len, path })
    }

    pub fn reader_at(&self, position: u64) -> impl Read + Seek {
        Reader { source: self, position }
    }

    /// Up to `len` bytes from `offset`: fewer if the file ends first.
    pub fn bytes_at(&self, offset: u64, len: u64) -> Result<Vec<u8>, Error> {
        let mut bytes = vec![0; len.min(self.len.saturating_sub(offset)) as usize];
        self.file.read_exact_at(&mut bytes, offset).at(&self.path)?;
        Ok(bytes)
    }

    pub(super) fn path_of(&self, entry_name: &[u8]) -> String {
        format!("{}!/{}", self.path, String::from_utf8_lossy(entry_name))
    }

    pub fn damage(&self, offset: u64, what: impl ToString) -> Error {
        Damage { path: self.path.clone(), offset, what: what.to_string() }.into()
    }
}

struct Reader<'a> {
    source: &'a Source,
    position: u64,
}

impl Read for Reader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // The system would report a wild offset from a damaged header as an I/O error.
        if self.position >= self.source.len {
            return Ok(0);
        }
        let count = self.source.file.read_at(buffer, self.position)?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for Reader<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(delta) => self.source.len.checked_add_signed(delta),
            SeekFrom::Current(delta) => self.position.checked_add_signed(delta),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
