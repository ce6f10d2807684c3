//! Opens a trace: checks its header, finds its chunks and reads its metadata.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::layout::{ChunkHeader, METADATA_STREAM, RECORD_PREFIX};
use crate::{Catalog, Damage, Error, Header, Merged, Record, ThreadEvents, ThreadId};

/// An open trace. Events stay in the file and are read a chunk at a time, as often as wanted.
pub struct Trace {
    source: Source,
    header: Header,
    catalog: Arc<Catalog>,
    threads: BTreeMap<ThreadId, Vec<Chunk>>,
    damage: Option<Damage>,
    horizon: u64,
    bytes_read: Arc<AtomicU64>,
    /// How many of the original's bytes each of an abridged trace stands for.
    weight: f64,
}

/// Where the body of a chunk is.
#[derive(Clone, Copy)]
pub(crate) struct Chunk {
    pub offset: u64,
    pub length: u32,
    pub time: u64,
}

/// A file is read, not mapped: mapped pages would count as memory, and a file cut short under a mapping
/// kills the reader with a signal.
pub(crate) enum Source {
    File(File),
    Bytes(Vec<u8>),
}

impl Trace {
    pub fn open(path: &Path) -> Result<Trace, Error> {
        // Opening a named pipe would wait for a writer.
        if !path.metadata()?.is_file() {
            return Err(io::Error::other("not a regular file").into());
        }
        let file = File::open(path)?;
        let size = file.metadata()?.len();
        Trace::read(Source::File(file), size)
    }

    pub fn from_bytes(bytes: Vec<u8>) -> Result<Trace, Error> {
        let size = bytes.len() as u64;
        Trace::read(Source::Bytes(bytes), size)
    }

    pub fn header(&self) -> &Header {
        &self.header
    }

    #[inline]
    pub fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    /// Damage to the chunks or the metadata. Damage to events shows when they are read.
    pub fn damage(&self) -> Option<&Damage> {
        self.damage.as_ref()
    }

    /// The threads that have events, in order of id.
    pub fn threads(&self) -> impl ExactSizeIterator<Item = ThreadId> {
        self.threads.keys().copied()
    }

    /// One thread's events. Faster than [`Trace::merged`] where the order among threads does not matter.
    pub fn events(&self, thread: ThreadId) -> ThreadEvents<'_> {
        ThreadEvents::new(self, self.chunks(thread))
    }

    /// All events, in an order that agrees with every synchronisation.
    pub fn merged(&self) -> Merged<'_> {
        Merged::new(self)
    }

    /// By all its readers so far, and in proportion those of its abridgements. Another thread can show progress by it.
    pub fn bytes_read(&self) -> u64 {
        self.bytes_read.load(Ordering::Relaxed)
    }

    /// The last time up to which no thread's events are missing.
    #[inline]
    pub(crate) fn horizon(&self) -> u64 {
        self.horizon
    }

    pub(crate) fn with_events(
        &self,
        source: Source,
        length: u64,
        threads: BTreeMap<ThreadId, Vec<Chunk>>,
    ) -> Trace {
        Trace {
            source,
            threads,
            catalog: self.catalog.clone(),
            damage: self.damage.clone(),
            bytes_read: self.bytes_read.clone(),
            weight: self.header.length as f64 / length.max(1) as f64,
            ..*self
        }
    }

    pub(crate) fn chunks(&self, thread: ThreadId) -> &[Chunk] {
        self.threads.get(&thread).map_or(&[], Vec::as_slice)
    }

    pub(crate) fn load(&self, chunk: Chunk, body: &mut Vec<u8>) -> Result<(), Damage> {
        self.bytes_read.fetch_add((f64::from(chunk.length) * self.weight) as u64, Ordering::Relaxed);
        body.resize(chunk.length as usize, 0);
        self.source.read(chunk.offset, body).map_err(|error| Damage::new(chunk.offset, error))
    }

    fn read(source: Source, size: u64) -> Result<Trace, Error> {
        let mut start = vec![0; size.min(Header::SIZE as u64) as usize];
        source.read(0, &mut start)?;
        let header = Header::from_bytes(&start)?;
        let mut trace = Trace {
            source,
            header,
            catalog: Arc::default(),
            threads: BTreeMap::new(),
            damage: None,
            horizon: 0,
            bytes_read: Arc::default(),
            weight: 1.0,
        };
        match trace.scan(size) {
            Ok(()) => trace.horizon = header.end_time,
            Err(damage) if trace.threads.is_empty() => return Err(damage.into()),
            Err(damage) => trace.damage = Some(damage),
        }
        Ok(trace)
    }

    /// Leaves the horizon at the time of the last chunk found: none that is missing can be older.
    fn scan(&mut self, size: u64) -> Result<(), Damage> {
        let cut = || Damage::new(size, "the file is cut short");
        let mut offset = Header::SIZE as u64;
        if self.header.length < offset {
            return Err(Damage::new(Header::LENGTH_OFFSET as u64, "an impossible length"));
        }
        while offset < self.header.length {
            let body = offset + ChunkHeader::SIZE as u64;
            if body > size {
                return Err(cut());
            }
            let mut bytes = [0; ChunkHeader::SIZE];
            self.source.read(offset, &mut bytes).map_err(|error| Damage::new(offset, error))?;
            let header =
                ChunkHeader::from_bytes(&bytes).ok_or_else(|| Damage::new(offset, "a bad chunk header"))?;
            self.horizon = header.time.min(self.header.end_time);
            offset += u64::from(header.length);
            let chunk = Chunk { offset: body, length: (offset.min(size) - body) as u32, time: header.time };
            if header.stream != METADATA_STREAM {
                self.threads.entry(ThreadId(header.stream)).or_default().push(chunk);
            } else if let Err(damage) = self.read_records(chunk) {
                return Err(if offset > size { cut() } else { damage });
            }
        }
        if offset > size { Err(cut()) } else { Ok(()) }
    }

    fn read_records(&mut self, chunk: Chunk) -> Result<(), Damage> {
        let mut body = Vec::new();
        self.load(chunk, &mut body)?;
        let mut rest = body.as_slice();
        while let Some((length, after)) = rest.split_first_chunk::<RECORD_PREFIX>() {
            let length = u32::from_le_bytes(*length) as usize;
            if length == 0 {
                break;
            }
            let offset = chunk.offset + (body.len() - rest.len()) as u64;
            let record = after.get(..length).and_then(Record::from_bytes).ok_or("a bad metadata record");
            let catalog = Arc::get_mut(&mut self.catalog).expect("it is shared only once it has been read");
            record.and_then(|record| catalog.add(record)).map_err(|what| Damage::new(offset, what))?;
            rest = after.get(length.next_multiple_of(RECORD_PREFIX)..).unwrap_or_default();
        }
        Ok(())
    }
}

impl Source {
    fn read(&self, offset: u64, into: &mut [u8]) -> io::Result<()> {
        match self {
            Source::File(file) => file.read_exact_at(into, offset),
            Source::Bytes(bytes) => io::Read::read_exact(&mut &bytes[offset as usize..], into),
        }
    }
}
