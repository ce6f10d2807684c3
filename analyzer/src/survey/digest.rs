//! Abridges a trace to what a finding can depend on, so that the passes, which are slow, replay little.
//!
//! It keeps synchronisation, the accesses to [contended](super::sieve) variables, the references that may lead
//! to those, and the frames of all these. Of a thread's other accesses to an object it keeps only that there was
//! one, as a link to nothing, because that may be how the object escapes.

use std::ops::ControlFlow;

use unravel_trace_format::{AbridgedThread, Abridger, Event, ObjectId, SiteId, ThreadId, Trace};

use super::sieve::{self, Contended};
use super::{Census, PageCache};
use crate::replay::{self, Target};

/// Only a cache: a repeated touch changes nothing.
const TOUCHES: usize = 1 << 14;

pub struct Digest {
    pub trace: Trace,
    pub original_events: u64,
}

impl Digest {
    /// `None` if the trace is damaged, which only a replay of the original shows, or there is no room on disk.
    pub fn of(trace: &Trace) -> Option<Digest> {
        let mut census = Census::take(trace);
        let (contended, original_events) = sieve::sift(trace, &census)?;
        contended.objects().for_each(|object| census.mark_contended(object));
        let abridger = Abridger::new(trace);
        super::share_out(&trace.threads().collect::<Vec<_>>(), |threads| {
            let (mut cache, mut touched) = (PageCache::default(), vec![Default::default(); TOUCHES]);
            for thread in threads {
                let out = Lazy::new(abridger.thread(thread));
                let (census, contended, cache, touched) = (&census, &contended, &mut cache, &mut touched[..]);
                Chooser { thread, out, census, contended, cache, touched }.choose(trace);
            }
        });
        Some(Digest { trace: abridger.finish().ok()?, original_events })
    }
}

struct Chooser<'a> {
    thread: ThreadId,
    out: Lazy<'a>,
    census: &'a Census,
    contended: &'a Contended,
    cache: &'a mut PageCache,
    touched: &'a mut [(ObjectId, ThreadId)],
}

impl Chooser<'_> {
    fn choose(&mut self, trace: &Trace) {
        let mut events = trace.events(self.thread);
        // The first time is the thread's place among the others, even if nothing else of it is kept.
        events.next().into_iter().for_each(|time| self.out.out.event(time));
        let mut is_blocked = false;
        events.feed::<()>(
            #[inline(always)]
            |event| {
                if is_blocked && !matches!(event, Event::Time(_)) {
                    // Any event shows that the thread did not stay stuck.
                    self.out.anywhere(Event::Value { object: ObjectId::NONE });
                    is_blocked = false;
                }
                match event {
                    Event::Time(time) => self.out.time = Some(time),
                    Event::Push { site } => self.out.frames.push(site),
                    Event::At { site } => self.out.move_to(site),
                    Event::Pop { count } => self.out.pop(count),
                    Event::Field { site, object, field, .. } => {
                        self.out.move_to(site);
                        if !self.census.is_final(field) && self.keeps(Target::Field { object, field }) {
                            self.out.here(event);
                        }
                    }
                    Event::Elements { site, array, class, indices, .. } => {
                        self.out.move_to(site);
                        if self.keeps(Target::Elements { array, class, indices }) {
                            self.out.here(event);
                        }
                    }
                    Event::Contents { object, class, .. } => {
                        if self.keeps(Target::Contents { object, class }) {
                            self.out.here(event);
                        }
                    }
                    Event::Link { holder, object } => self.link(trace, holder, object),
                    Event::Escape { object } => {
                        if self.census.matters(object, self.cache) {
                            self.out.anywhere(event);
                        }
                    }
                    Event::Argument { .. } | Event::Value { .. } | Event::Result { .. } => {}
                    Event::Use { object, .. } if !self.census.is_shared(object, self.cache) => {}
                    Event::Send(channel) | Event::Receive(channel)
                        if !self.census.is_shared(channel.object, self.cache)
                            && !replay::ends_transaction(event) => {}
                    _ => {
                        is_blocked = matches!(event, Event::Blocked { .. });
                        self.out.here(event);
                    }
                }
                ControlFlow::Continue(())
            },
        );
    }

    #[inline(always)]
    fn keeps(&mut self, target: Target) -> bool {
        let object = target.object();
        if object == ObjectId::NONE {
            return self.contended.has(target);
        }
        match self.census.page(object, self.cache) {
            Some((_, page)) if page.shared.has(object) && page.matters(object) => {
                let is_kept = page.contended.has(object) && self.contended.has(target);
                if !is_kept {
                    self.touch(object);
                }
                is_kept
            }
            _ => false,
        }
    }

    #[inline(always)]
    fn touch(&mut self, object: ObjectId) {
        let entry = (object, self.thread);
        if std::mem::replace(&mut self.touched[object.0 as usize % TOUCHES], entry) != entry {
            self.link_to(object, ObjectId::NONE);
        }
    }

    #[inline(always)]
    fn link(&mut self, trace: &Trace, holder: ObjectId, object: ObjectId) {
        // A store to a final field is known by its site.
        let is_final = |frames: &[SiteId]| self.census.writes_final_field(trace, frames.last().copied());
        let touched = if !self.census.matters(object, self.cache) {
            holder
        } else if !self.census.may_escape(holder, self.cache) && !is_final(&self.out.frames) {
            object
        } else {
            if is_final(&self.out.frames) || is_final(&self.out.written) {
                self.out.write_stack();
            }
            return self.link_to(holder, object);
        };
        if self.census.is_shared(touched, self.cache) {
            self.touch(touched);
        }
    }

    #[inline(never)]
    fn link_to(&mut self, holder: ObjectId, object: ObjectId) {
        self.out.anywhere(Event::Link { holder, object });
    }
}

/// Writes times and frames only when an event needs them.
struct Lazy<'a> {
    out: AbridgedThread<'a>,
    time: Option<u64>,
    frames: Vec<SiteId>,
    /// The first few of those, at the sites that a reader knows.
    written: Vec<SiteId>,
}

impl<'a> Lazy<'a> {
    fn new(out: AbridgedThread<'a>) -> Lazy<'a> {
        Lazy { out, time: None, frames: Vec::new(), written: Vec::new() }
    }

    #[inline(always)]
    fn move_to(&mut self, site: SiteId) {
        if let Some(top) = self.frames.last_mut() {
            *top = site;
        }
    }

    #[inline(always)]
    fn pop(&mut self, count: u32) {
        self.frames.truncate(self.frames.len().saturating_sub(count as usize));
        if self.written.len() > self.frames.len() {
            self.pop_written();
        }
    }

    #[inline(never)]
    fn pop_written(&mut self) {
        self.anywhere(Event::Pop { count: (self.written.len() - self.frames.len()) as u32 });
        self.written.truncate(self.frames.len());
    }

    #[inline(always)]
    fn here(&mut self, event: Event) {
        // An access moves the top frame by itself.
        if let Event::Field { site, .. } | Event::Elements { site, .. } = event
            && self.written.len() == self.frames.len()
            && let Some(top) = self.written.last_mut()
        {
            *top = site;
        }
        self.write_stack();
        self.out.event(event);
    }

    #[inline(always)]
    fn anywhere(&mut self, event: Event) {
        self.write_time();
        self.out.event(event);
    }

    #[inline(never)]
    fn write_stack(&mut self) {
        self.write_time();
        let known = self.written.len();
        if let Some(top) = self.written.last_mut().filter(|top| **top != self.frames[known - 1]) {
            *top = self.frames[known - 1];
            self.out.event(Event::At { site: *top });
        }
        for &site in &self.frames[known..] {
            self.written.push(site);
            self.out.event(Event::Push { site });
        }
    }

    #[inline(always)]
    fn write_time(&mut self) {
        if let Some(time) = self.time.take() {
            self.out.event(Event::Time(time));
        }
    }
}
