//! Reads one thread's events across its chunks.

use crate::decode::Decoder;
use crate::trace::Chunk;
use crate::{Damage, Event, Trace};

/// Ends early at damage, and at the time from which other threads' events are missing.
pub struct ThreadEvents<'a> {
    trace: &'a Trace,
    unread: &'a [Chunk],
    chunk_offset: u64,
    decoder: Decoder<'a>,
    damage: Option<Damage>,
}

impl<'a> ThreadEvents<'a> {
    pub(crate) fn new(trace: &'a Trace, chunks: &'a [Chunk]) -> ThreadEvents<'a> {
        let decoder = Decoder::new(trace.catalog());
        ThreadEvents { trace, unread: chunks, chunk_offset: 0, decoder, damage: None }
    }

    /// What ended the events early, if anything did.
    pub fn damage(&self) -> Option<&Damage> {
        self.damage.as_ref()
    }

    #[cold]
    fn next_chunk(&mut self) -> Option<u8> {
        loop {
            let (&chunk, unread) = self.unread.split_first()?;
            (self.unread, self.chunk_offset, self.decoder.position) = (unread, chunk.offset, 0);
            if let Err(damage) = self.trace.load(chunk, &mut self.decoder.chunk) {
                self.stop(Some(damage));
                return None;
            }
            if let Some(tag) = self.decoder.peek() {
                return Some(tag);
            }
        }
    }

    #[cold]
    fn stop(&mut self, damage: Option<Damage>) {
        (self.unread, self.damage) = (&[], damage);
        self.decoder.chunk.clear();
    }
}

impl Iterator for ThreadEvents<'_> {
    type Item = Event;

    #[inline(always)]
    fn next(&mut self) -> Option<Event> {
        let tag = self.decoder.peek().or_else(|| self.next_chunk())?;
        let start = self.decoder.position;
        match self.decoder.event(tag) {
            Ok(Event::Time(time)) if time > self.trace.horizon() => self.stop(None),
            // The JDK's last steps in ending a thread can still reach a probe, which starts afresh.
            Ok(Event::End) => {
                self.stop(None);
                return Some(Event::End);
            }
            Ok(event) => return Some(event),
            Err(fault) => self.stop(Some(Damage::new(self.chunk_offset + start as u64, fault))),
        }
        None
    }
}
