//! Interleaves the threads of a trace by their `Time` events.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::ControlFlow;

use crate::{Damage, Event, ThreadEvents, ThreadId, Trace};

/// Times never decrease, and the thread changes only at a `Time` event, which opens each turn.
///
/// Ends at the first damage: past it a thread's synchronisation is unknown, and others would seem to race.
pub struct Merged<'a> {
    trace: &'a Trace,
    /// By the time of their next event.
    waiting: BinaryHeap<Reverse<(u64, usize)>>,
    /// A thread has a reader only from its first turn to its last.
    threads: Vec<(ThreadId, Option<Box<ThreadEvents<'a>>>)>,
    current: Option<usize>,
    damage: Option<Damage>,
}

impl<'a> Merged<'a> {
    pub(crate) fn new(trace: &'a Trace) -> Merged<'a> {
        let threads: Vec<_> = trace.threads().map(|thread| (thread, None)).collect();
        let first_times = trace.threads().map(|thread| trace.chunks(thread)[0].time);
        let waiting =
            first_times.zip(0..).filter(|&(time, _)| time <= trace.horizon()).map(Reverse).collect();
        Merged { trace, waiting, threads, current: None, damage: None }
    }

    /// Once the events have run out: the damage that cut them short, if any did.
    pub fn damage(&self) -> Option<&Damage> {
        self.trace.damage().or(self.damage.as_ref())
    }

    /// Gives all the remaining events to `take`. This is faster than taking them one by one.
    #[inline(always)]
    pub fn feed(&mut self, mut take: impl FnMut(ThreadId, Event)) {
        loop {
            if let Some(index) = self.current
                && let (thread, Some(reader)) = &mut self.threads[index]
            {
                let (thread, others) = (*thread, self.waiting.peek().map_or(u64::MAX, |next| next.0.0));
                let later = reader.feed(
                    #[inline(always)]
                    |event| match event {
                        Event::Time(time) if others < time => ControlFlow::Break(time),
                        _ => {
                            take(thread, event);
                            ControlFlow::Continue(())
                        }
                    },
                );
                match later {
                    Some(time) => self.waiting.push(Reverse((time, index))),
                    None => self.close(index),
                }
            }
            let Some((thread, time)) = self.next_turn() else { return };
            take(thread, Event::Time(time));
        }
    }

    fn next_turn(&mut self) -> Option<(ThreadId, u64)> {
        self.current = None;
        loop {
            let Reverse((time, index)) = self.waiting.pop()?;
            let (thread, reader) = &mut self.threads[index];
            if reader.is_some() {
                self.current = Some(index);
                return Some((*thread, time));
            }
            match reader.insert(Box::new(self.trace.events(*thread))).next() {
                Some(Event::Time(first)) => self.waiting.push(Reverse((first.max(time), index))),
                Some(_) => {
                    let offset = self.trace.chunks(*thread)[0].offset;
                    self.abandon(Damage::new(offset, "a thread that does not begin with a time"));
                }
                None => self.close(index),
            }
        }
    }

    fn close(&mut self, index: usize) {
        if let Some(damage) = self.threads[index].1.take().and_then(|reader| reader.damage().cloned()) {
            self.abandon(damage);
        }
    }

    fn abandon(&mut self, damage: Damage) {
        self.damage = Some(damage);
        self.waiting.clear();
    }
}

impl Iterator for Merged<'_> {
    type Item = (ThreadId, Event);

    #[inline(always)]
    fn next(&mut self) -> Option<(ThreadId, Event)> {
        let Some(index) = self.current else {
            return self.next_turn().map(|(thread, time)| (thread, Event::Time(time)));
        };
        let (thread, reader) = &mut self.threads[index];
        match reader.as_mut()?.next() {
            Some(Event::Time(time)) if self.waiting.peek().is_some_and(|next| next.0.0 < time) => {
                self.waiting.push(Reverse((time, index)));
            }
            Some(event) => return Some((*thread, event)),
            None => self.close(index),
        }
        self.next_turn().map(|(thread, time)| (thread, Event::Time(time)))
    }
}
