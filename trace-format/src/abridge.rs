//! Builds a shorter trace from some of another's events, with its threads written side by side.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::sync::{Mutex, PoisonError};

use tempfile::{SpooledData, SpooledTempFile};

use crate::encode::Encoder;
use crate::trace::{Chunk, Source};
use crate::{Event, ThreadId, Trace};

const CHUNK_BYTES: usize = 64 << 10;

/// Past this the events go to a temporary file that has no name.
const BYTES_IN_MEMORY: usize = 32 << 20;

pub struct Abridger<'a> {
    original: &'a Trace,
    spool: Mutex<Spool>,
}

struct Spool {
    bytes: SpooledTempFile,
    length: u64,
    threads: BTreeMap<ThreadId, Vec<Chunk>>,
    failure: Option<io::Error>,
}

/// Takes one thread's events, of which the first is a time. Dropping it writes the last of them.
pub struct AbridgedThread<'a> {
    spool: &'a Mutex<Spool>,
    id: ThreadId,
    encoder: Encoder,
    first_time: u64,
}

impl<'a> Abridger<'a> {
    pub fn new(original: &'a Trace) -> Abridger<'a> {
        let bytes = SpooledTempFile::new(BYTES_IN_MEMORY);
        let spool = Spool { bytes, length: 0, threads: BTreeMap::new(), failure: None };
        Abridger { original, spool: Mutex::new(spool) }
    }

    pub fn thread(&self, id: ThreadId) -> AbridgedThread<'_> {
        let first_time = self.original.chunks(id).first().map_or(0, |chunk| chunk.time);
        AbridgedThread { spool: &self.spool, id, encoder: Encoder::default(), first_time }
    }

    /// The result has the original's header and catalog. Fails if the temporary file could not be written.
    pub fn finish(self) -> io::Result<Trace> {
        let spool = self.spool.into_inner().unwrap_or_else(PoisonError::into_inner);
        if let Some(failure) = spool.failure {
            return Err(failure);
        }
        let source = match spool.bytes.into_inner() {
            SpooledData::InMemory(bytes) => Source::Bytes(bytes.into_inner()),
            SpooledData::OnDisk(file) => Source::File(file),
        };
        Ok(self.original.with_events(source, spool.length, spool.threads))
    }
}

impl AbridgedThread<'_> {
    /// # Panics
    /// If the event needs a frame that has not been pushed, or is a time before the last.
    #[inline(always)]
    pub fn event(&mut self, event: Event) {
        self.encoder.event(event);
        if self.encoder.bytes.len() >= CHUNK_BYTES {
            self.flush();
        }
    }

    #[cold]
    fn flush(&mut self) {
        let (bytes, mut spool) =
            (&mut self.encoder.bytes, self.spool.lock().unwrap_or_else(PoisonError::into_inner));
        if spool.failure.is_none() && !bytes.is_empty() {
            spool.failure = spool.bytes.write_all(bytes).err();
            let chunk = Chunk { offset: spool.length, length: bytes.len() as u32, time: self.first_time };
            spool.threads.entry(self.id).or_default().push(chunk);
            spool.length += bytes.len() as u64;
        }
        bytes.clear();
    }
}

impl Drop for AbridgedThread<'_> {
    fn drop(&mut self) {
        self.flush();
    }
}
