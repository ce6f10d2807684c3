//! Finds which objects are shared and when each is last used, so that the replay keeps state only for those
//! that are shared and only while they are in use. A trace does not say when an object dies.

use std::ops::ControlFlow;
use std::sync::{Mutex, OnceLock, PoisonError};

use rustc_hash::{FxHashMap, FxHashSet};
use unravel_trace_format::{
    Access, Channel, Event, FieldId, ObjectId, Operation, SiteId, ThreadId, Trace, access_flags,
};

use super::frozen::{self, Freezes};
use super::pages::{Page, PageCache, Pages};

#[derive(Default)]
pub struct Census {
    pages: Pages,
    joined: FxHashSet<ThreadId>,
    /// A bit for each stretch between two of a thread's lock events.
    opaque: FxHashMap<ThreadId, Vec<u64>>,
    is_final: Vec<bool>,
    /// The threads that store to final fields, and how often.
    freezing: Vec<(ThreadId, u64)>,
    freezes: OnceLock<Freezes>,
}

/// What one core has seen.
#[derive(Default)]
struct Tally {
    pages: Pages,
    cache: PageCache,
    joined: Vec<ThreadId>,
    opaque: Vec<u64>,
    final_links: u64,
}

impl Census {
    pub fn take(trace: &Trace) -> Census {
        let fields = trace.catalog().fields().iter();
        Census::ignoring(trace, fields.map(|field| field.access_flags & access_flags::FINAL != 0).collect())
    }

    /// As if no field were final, so that using one shares its object too.
    pub fn take_with_final_fields(trace: &Trace) -> Census {
        Census::ignoring(trace, vec![false; trace.catalog().fields().len()])
    }

    fn ignoring(trace: &Trace, is_final: Vec<bool>) -> Census {
        let blank = Census { is_final, ..Census::default() };

        let totals = Mutex::new((Census::default(), Vec::new()));
        super::share_out(&trace.threads().collect::<Vec<_>>(), |threads| {
            let mut tally = Tally::default();
            for thread in threads {
                tally.count(trace, thread, &blank);
                let (census, freezing) = &mut *totals.lock().unwrap_or_else(PoisonError::into_inner);
                census.pages.absorb(&mut tally.pages, &mut tally.cache);
                census.joined.extend(tally.joined.drain(..));
                if !tally.opaque.is_empty() {
                    census.opaque.insert(thread, std::mem::take(&mut tally.opaque));
                }
                if let count @ 1.. = std::mem::take(&mut tally.final_links) {
                    freezing.push((thread, count));
                }
            }
        });
        let (counted, freezing) = totals.into_inner().unwrap_or_else(PoisonError::into_inner);
        Census { is_final: blank.is_final, freezing, ..counted }
    }

    /// Reads the trace once more. Until then no write counts as frozen, which only the races need to know.
    pub fn find_freezes(&self, trace: &Trace) {
        self.freezes.get_or_init(|| frozen::find(trace, &self.freezing, self));
    }

    #[inline(always)]
    pub fn is_written(&self, object: ObjectId, cache: &mut PageCache) -> bool {
        self.pages.get_cached(object, cache).is_some_and(|page| page.written.has(object))
    }

    /// Whether more than one thread mentions the object. The holder of statics counts as shared.
    #[inline(always)]
    pub fn is_shared(&self, object: ObjectId, cache: &mut PageCache) -> bool {
        object == ObjectId::NONE
            || self.pages.get_cached(object, cache).is_some_and(|it| it.shared.has(object))
    }

    /// Whether the object is shared or could lead to one that is.
    #[inline]
    pub fn may_lead_to_shared(&self, object: ObjectId, cache: &mut PageCache) -> bool {
        let page = self.pages.get_cached(object, cache);
        object != ObjectId::NONE
            && page.is_some_and(|page| page.shared.has(object) || page.holders.has(object))
    }

    /// With its place, which is below [`Census::page_count`].
    #[inline(always)]
    pub(super) fn page(&self, object: ObjectId, cache: &mut PageCache) -> Option<(usize, &Page)> {
        self.pages.get_with_place(object, cache)
    }

    pub(super) fn page_count(&self) -> usize {
        self.pages.count()
    }

    pub(super) fn mark_contended(&mut self, object: ObjectId) {
        self.pages.get_mut(object).into_iter().for_each(|page| page.contended.add_if(true, object));
    }

    #[inline(always)]
    pub(super) fn matters(&self, object: ObjectId, cache: &mut PageCache) -> bool {
        self.pages.get_cached(object, cache).is_some_and(|page| page.matters(object))
    }

    /// Whether an event at `time` or later may mention the object.
    pub fn is_live(&self, object: ObjectId, time: u64) -> bool {
        object == ObjectId::NONE || self.pages.get(object).is_some_and(|page| page.last_use >= time)
    }

    /// Whether an `Opaque` comes between the thread's lock event of this number, counted from 1, and the next.
    pub fn is_opaque_after(&self, thread: ThreadId, lock_event: usize) -> bool {
        let word = self.opaque.get(&thread).and_then(|bits| bits.get(lock_event / 64));
        word.is_some_and(|word| word >> (lock_event % 64) & 1 == 1)
    }

    pub fn is_joined(&self, thread: ThreadId) -> bool {
        self.joined.contains(&thread)
    }

    #[inline(always)]
    pub fn is_final(&self, field: FieldId) -> bool {
        self.is_final[field.0 as usize]
    }

    /// Whether a final field will publish what the thread writes to the object after `pops` `Pop` events.
    pub fn is_frozen_later(&self, object: ObjectId, thread: ThreadId, pops: u64) -> bool {
        self.freezes
            .get()
            .and_then(|freezes| freezes.get(&(object, thread)))
            .is_some_and(|&last| pops <= last)
    }

    /// Whether the object is ever stored anywhere, or reaches another thread unseen.
    #[inline(always)]
    pub(super) fn may_escape(&self, object: ObjectId, cache: &mut PageCache) -> bool {
        self.pages
            .get_cached(object, cache)
            .is_some_and(|page| page.stored.has(object) | page.shared.has(object))
    }

    #[inline]
    pub(super) fn writes_final_field(&self, trace: &Trace, site: Option<SiteId>) -> bool {
        let operation = site.and_then(|site| trace.catalog().operation(site));
        matches!(operation, Some((Operation::WriteField, Some(field))) if self.is_final(field))
    }
}

impl Tally {
    fn count(&mut self, trace: &Trace, thread: ThreadId, census: &Census) {
        let (mut time, mut top, mut lock_events) = (0, None, 0);
        trace.events(thread).feed::<()>(
            #[inline(always)]
            |event| {
                match event {
                    Event::Time(now) => time = now,
                    Event::Push { site } | Event::At { site } => top = Some(site),
                    Event::Pop { .. } => top = None,
                    Event::Field { site, access, object, field } => {
                        top = Some(site);
                        if !census.is_final(field) {
                            self.mention(object, time, access == Access::Write);
                        }
                    }
                    Event::Elements { site, access, array, .. } => {
                        top = Some(site);
                        self.mention(array, time, access == Access::Write);
                    }
                    Event::Contents { access, object, .. } => {
                        _ = self.mention(object, time, access == Access::Write)
                    }
                    Event::Use { object, .. }
                    | Event::Send(Channel { object, .. })
                    | Event::Receive(Channel { object, .. }) => {
                        self.mention(object, time, false).signals.add_if(true, object);
                    }
                    Event::Link { holder, object: ObjectId::NONE } => _ = self.mention(holder, time, false),
                    Event::Link { holder, object } => {
                        self.final_links += u64::from(census.writes_final_field(trace, top));
                        self.mention(object, time, false).stored.add_if(true, object);
                        self.mention(holder, time, false).holders.add_if(true, holder);
                    }
                    Event::Acquire { lock: object, .. }
                    | Event::Release { lock: object, .. }
                    | Event::Wait { lock: object, .. }
                    | Event::Wake { lock: object, .. } => {
                        lock_events += 1;
                        self.mention(object, time, false).signals.add_if(true, object);
                    }
                    Event::Opaque => {
                        self.opaque.resize(lock_events / 64 + 1, 0);
                        self.opaque[lock_events / 64] |= 1 << (lock_events % 64);
                    }
                    Event::Escape { object } => self.mention(object, time, false).stored.add_if(true, object),
                    Event::Blocked { lock, .. } => _ = self.mention(lock, time, false),
                    Event::Join { thread } if self.joined.last() != Some(&thread) => self.joined.push(thread),
                    _ => {}
                }
                ControlFlow::Continue(())
            },
        );
    }

    #[inline(always)]
    fn mention(&mut self, object: ObjectId, time: u64, is_written: bool) -> &mut Page {
        let page = self.pages.get_or_add(object, &mut self.cache);
        page.mentioned.add_if(true, object);
        page.written.add_if(is_written, object);
        page.last_use = time;
        page.last_write = if is_written { time } else { page.last_write };
        page
    }
}
