//! Builds a trace in memory from events in a known order. The agent does not use this: its threads write
//! their own chunks.

use std::collections::BTreeMap;

use crate::encode::Encoder;
use crate::layout::{ChunkHeader, METADATA_STREAM, RECORD_PREFIX};
use crate::{Catalog, Detail, Ending, Event, Header, Record, ThreadId};

const CHUNK_BYTES: usize = 64 << 10;

pub struct TraceWriter {
    header: Header,
    catalog: Catalog,
    records: Stream<Vec<u8>>,
    threads: BTreeMap<ThreadId, Stream<Encoder>>,
    chunks: Vec<(ChunkHeader, Vec<u8>)>,
    running: Option<ThreadId>,
    time: u64,
}

/// The unfinished chunk of a stream, and its place among all chunks once it has one.
#[derive(Default)]
struct Stream<T> {
    pending: T,
    chunk: Option<usize>,
}

impl TraceWriter {
    pub fn new(detail: Detail) -> TraceWriter {
        TraceWriter {
            header: Header::new(detail),
            catalog: Catalog::default(),
            records: Stream::default(),
            threads: BTreeMap::new(),
            chunks: Vec::new(),
            running: None,
            time: 0,
        }
    }

    /// What has been described so far, and so the ids that the next records will take.
    pub fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    /// # Panics
    /// If the record refers to one that was not written.
    pub fn record(&mut self, record: Record) {
        let bytes = record.to_bytes();
        self.catalog.add(record).expect("a record refers only to earlier ones");
        let chunk = reserve(&mut self.chunks, &mut self.records.chunk, METADATA_STREAM, self.time);
        let pending = &mut self.records.pending;
        pending.extend((bytes.len() as u32).to_le_bytes());
        pending.extend(bytes);
        pending.resize(pending.len().next_multiple_of(RECORD_PREFIX), 0);
        if pending.len() >= CHUNK_BYTES {
            self.chunks[chunk].1 = std::mem::take(&mut self.records).pending;
        }
    }

    /// Appends an event that [`crate::Trace::merged`] will give back in this place. The writer keeps the
    /// clock: it adds a `Time` when the thread changes, and replaces the value of one it is given.
    ///
    /// # Panics
    /// If the event needs a frame that the thread has not pushed.
    pub fn event(&mut self, thread: ThreadId, event: Event) {
        let stream = self.threads.entry(thread).or_default();
        let chunk = reserve(&mut self.chunks, &mut stream.chunk, thread.0, self.time);
        let is_time = matches!(event, Event::Time(_));
        if self.running.replace(thread) != Some(thread) || is_time {
            self.time += 2;
            stream.pending.event(Event::Time(self.time));
        }
        if !is_time {
            stream.pending.event(event);
        }
        if stream.pending.bytes.len() >= CHUNK_BYTES {
            self.chunks[chunk].1 = std::mem::take(&mut stream.pending.bytes);
            stream.chunk = None;
        }
    }

    pub fn finish(mut self, ending: Ending) -> Vec<u8> {
        let threads = self.threads.into_values().map(|stream| (stream.chunk, stream.pending.bytes));
        for (chunk, bytes) in threads.chain([(self.records.chunk, self.records.pending)]) {
            if let Some(chunk) = chunk {
                self.chunks[chunk].1 = bytes;
            }
        }
        let mut file = vec![0; Header::SIZE];
        for (header, body) in self.chunks {
            file.extend(ChunkHeader { length: (ChunkHeader::SIZE + body.len()) as u32, ..header }.to_bytes());
            file.extend(body);
        }
        let header = Header { ending, length: file.len() as u64, ..self.header };
        file[..Header::SIZE].copy_from_slice(&header.to_bytes());
        file
    }
}

/// Chunks lie in the file in the order in which they were begun, as a recorder's do.
fn reserve(
    chunks: &mut Vec<(ChunkHeader, Vec<u8>)>,
    open: &mut Option<usize>,
    stream: u64,
    time: u64,
) -> usize {
    *open.get_or_insert_with(|| {
        chunks.push((ChunkHeader { length: 0, stream, time }, Vec::new()));
        chunks.len() - 1
    })
}
