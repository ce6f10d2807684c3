//! Reads one thread's events across its chunks.

use std::ops::ControlFlow;

use crate::decode::Decoder;
use crate::trace::Chunk;
use crate::wire::Recent;
use crate::{Damage, Event, Trace};

/// Ends early at damage, and at the time from which other threads' events are missing.
pub struct ThreadEvents<'a> {
    trace: &'a Trace,
    unread: &'a [Chunk],
    chunk: Vec<u8>,
    chunk_offset: u64,
    position: usize,
    recent: Recent,
    damage: Option<Damage>,
}

impl<'a> ThreadEvents<'a> {
    pub(crate) fn new(trace: &'a Trace, unread: &'a [Chunk]) -> ThreadEvents<'a> {
        let (chunk, recent) = Default::default();
        ThreadEvents { trace, unread, chunk, chunk_offset: 0, position: 0, recent, damage: None }
    }

    /// What ended the events early, if anything did.
    pub fn damage(&self) -> Option<&Damage> {
        self.damage.as_ref()
    }

    /// Gives events to `take` until it breaks off or they run out. This is faster than taking them one by one.
    #[inline(always)]
    pub fn feed<B>(&mut self, mut take: impl FnMut(Event) -> ControlFlow<B>) -> Option<B> {
        let (catalog, horizon) = (self.trace.catalog(), self.trace.horizon());
        loop {
            let mut decoder = Decoder::new(catalog, &mut self.recent, &self.chunk, self.position);
            while let Some(tag) = decoder.peek() {
                let start = decoder.position;
                let event = match decoder.event(tag) {
                    Ok(Event::Time(time)) if time > horizon => return self.stop(None),
                    Ok(event) => event,
                    Err(fault) => {
                        return self.stop(Some(Damage::new(self.chunk_offset + start as u64, fault)));
                    }
                };
                // The JDK's last steps in ending a thread can still reach a probe, which starts afresh.
                if let Event::End = event {
                    (self.unread, decoder.position) = (&[], self.chunk.len());
                }
                if let ControlFlow::Break(result) = take(event) {
                    self.position = decoder.position;
                    return Some(result);
                }
            }
            self.next_chunk()?;
        }
    }

    #[cold]
    fn next_chunk(&mut self) -> Option<()> {
        let Some((&chunk, unread)) = self.unread.split_first() else {
            self.chunk.clear();
            return None;
        };
        (self.unread, self.chunk_offset, self.position) = (unread, chunk.offset, 0);
        self.trace.load(chunk, &mut self.chunk).map_or_else(|damage| self.stop(Some(damage)), Some)
    }

    #[cold]
    fn stop<T>(&mut self, damage: Option<Damage>) -> Option<T> {
        (self.unread, self.damage) = (&[], damage);
        self.chunk.clear();
        None
    }
}

impl Iterator for ThreadEvents<'_> {
    type Item = Event;

    /// Each copy of the decoder takes seconds to compile, so only `feed` makes one.
    #[inline(never)]
    fn next(&mut self) -> Option<Event> {
        self.feed(ControlFlow::Break)
    }
}
