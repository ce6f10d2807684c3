//! Finds the variables that any pass could have something to say about: those with two conflicting accesses
//! that [`Order::Publication`] leaves unordered. It may name more, and never fewer.
//!
//! This is the one replay that sees every access, so it keeps no stacks or locks, and little for each object.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use unravel_trace_format::{Access, ObjectId, Trace};

use super::Census;
use super::pages::{PAGE_IDS, PageCache};
use crate::replay::{Epoch, Observer, Order, Replay, Target, Thread};

/// Accesses of one kind kept for one object, past which all its variables count as contended.
const VISITS: usize = 32;

/// Some of one object's variables. Fields share bits, and an array's elements have one.
type Parts = u32;
const FIELD_BITS: u32 = 30;
const CONTENTS: Parts = 1 << 30;
const ELEMENTS: Parts = 1 << 31;

#[derive(Default)]
pub struct Contended {
    objects: FxHashMap<ObjectId, Parts>,
    statics: Vec<bool>,
}

/// Returns also the number of events, or nothing if the trace is damaged.
pub fn sift(trace: &Trace, census: &Census) -> Option<(Contended, u64)> {
    let fields = trace.catalog().fields().len();
    let mut sieve = Sieve {
        census,
        cache: PageCache::default(),
        pages: (0..census.page_count()).map(|_| None).collect(),
        open: Vec::new(),
        statics: vec![State::default(); fields],
        contended: Contended { objects: FxHashMap::default(), statics: vec![false; fields] },
    };
    let replay = Replay::skim(trace, census, &mut sieve);
    replay.damage.is_none().then_some((sieve.contended, replay.events))
}

impl Contended {
    pub fn objects(&self) -> impl Iterator<Item = ObjectId> {
        self.objects.keys().copied()
    }

    #[inline]
    pub fn has(&self, target: Target) -> bool {
        match target {
            Target::Field { object: ObjectId::NONE, field } => self.statics[field.0 as usize],
            _ => self.objects.get(&target.object()).is_some_and(|parts| parts & Cover::of(target).parts != 0),
        }
    }
}

struct Sieve<'a> {
    census: &'a Census,
    cache: PageCache,
    /// By their places in the census.
    pages: Vec<Option<Box<Page>>>,
    open: Vec<usize>,
    statics: Vec<State>,
    contended: Contended,
}

struct Page {
    /// For each id, one more than the place of its state.
    places: [u16; PAGE_IDS as usize],
    states: Vec<State>,
    last_use: u64,
}

#[derive(Clone, Default)]
struct State {
    contended: Parts,
    writes: Visits,
    reads: Visits,
}

type Visits = SmallVec<[Visit; 1]>;

/// Stands for accesses of one thread, as if all were as late as the last.
#[derive(Clone, Copy)]
struct Visit {
    epoch: Epoch,
    cover: Cover,
}

#[derive(Clone, Copy)]
struct Cover {
    parts: Parts,
    /// The least and greatest index. With no elements the range is empty.
    low: u32,
    high: u32,
}

impl Observer for Sieve<'_> {
    fn orders(&self) -> &'static [Order] {
        &[Order::Publication]
    }

    #[inline(always)]
    fn access(&mut self, replay: &mut Replay, access: Access, target: Target) {
        let (object, cover) = (target.object(), Cover::of(target));
        if let Target::Field { object: ObjectId::NONE, field } = target {
            let state = &mut self.statics[field.0 as usize];
            self.contended.statics[field.0 as usize] |= state.visit(replay.running(), access, cover, true);
            return;
        }
        let Some((place, counted)) = self.census.page(object, &mut self.cache) else { return };
        if !(counted.shared.has(object) && counted.written.has(object)) {
            return;
        }
        let page = self.pages[place].get_or_insert_with(|| {
            self.open.push(place);
            Page::new(counted.last_use)
        });
        let state = page.state(object);
        if state.visit(replay.running(), access, cover, counted.last_write >= replay.time()) {
            self.contended.objects.insert(object, state.contended);
        }
    }

    fn sweep(&mut self, replay: &Replay) -> usize {
        self.open.retain(|&place| self.pages[place].take_if(|page| page.last_use < replay.time()).is_none());
        self.open.len()
    }
}

impl Page {
    #[inline(never)]
    fn new(last_use: u64) -> Box<Page> {
        Box::new(Page { places: [0; PAGE_IDS as usize], states: Vec::new(), last_use })
    }

    #[inline(always)]
    fn state(&mut self, object: ObjectId) -> &mut State {
        let place = &mut self.places[(object.0 % PAGE_IDS) as usize];
        if *place == 0 {
            self.states.push(State::default());
            *place = self.states.len() as u16;
        }
        &mut self.states[usize::from(*place) - 1]
    }
}

impl State {
    /// Returns whether more of the object is contended than before.
    #[inline(always)]
    fn visit(&mut self, thread: &Thread, access: Access, cover: Cover, may_be_written: bool) -> bool {
        if self.contended & cover.parts != 0 {
            return false;
        }
        let conflicts = |visits: &Visits| {
            visits.iter().any(|it| it.cover.meets(cover) && !thread.follows(Order::Publication, it.epoch))
        };
        if conflicts(&self.writes) || access == Access::Write && conflicts(&self.reads) {
            self.contended |= cover.parts;
            return true;
        }
        let visits = if access == Access::Write { &mut self.writes } else { &mut self.reads };
        let is_lost = may_be_written && !add(visits, thread, cover);
        if is_lost {
            self.contended = Parts::MAX;
        }
        is_lost
    }
}

/// A thread's latest visit is kept apart from its earlier ones. Returns false if there is no room.
#[inline(always)]
fn add(visits: &mut Visits, thread: &Thread, cover: Cover) -> bool {
    let epoch = thread.now();
    let mut ours =
        visits.iter_mut().enumerate().rev().filter(|(_, visit)| visit.epoch.thread == epoch.thread);
    if let Some((_, last)) = ours.next() {
        if last.epoch == epoch || cover.has(last.cover) {
            *last = Visit { epoch, cover: last.cover.with(cover) };
            return true;
        }
        // The first visit is mostly the constructor's, which must not seem as late as some other field's update.
        if let Some((1.., before)) = ours.next() {
            *before = Visit { epoch: last.epoch, cover: before.cover.with(last.cover) };
            *last = Visit { epoch, cover };
            return true;
        }
    }
    let mut cover = cover;
    if visits.len() == VISITS {
        visits.retain(|old| {
            let is_past = thread.follows(Order::Publication, old.epoch);
            cover = if is_past { cover.with(old.cover) } else { cover };
            !is_past
        });
    }
    visits.push(Visit { epoch, cover });
    visits.len() <= VISITS
}

impl Cover {
    #[inline(always)]
    fn of(target: Target) -> Cover {
        let without_elements = |parts| Cover { parts, low: u32::MAX, high: 0 };
        match target {
            Target::Field { field, .. } => without_elements(1 << (field.0 % FIELD_BITS)),
            Target::Contents { .. } => without_elements(CONTENTS),
            Target::Elements { indices, .. } => {
                let last =
                    indices.start.wrapping_add((indices.count - 1).wrapping_mul(indices.stride as u32));
                Cover { parts: ELEMENTS, low: indices.start.min(last), high: indices.start.max(last) }
            }
        }
    }

    #[inline(always)]
    fn meets(self, other: Cover) -> bool {
        self.parts & other.parts & !ELEMENTS != 0 || self.low.max(other.low) <= self.high.min(other.high)
    }

    #[inline(always)]
    fn has(self, other: Cover) -> bool {
        other.parts & !self.parts == 0 && self.low <= other.low && self.high >= other.high
    }

    #[inline(always)]
    fn with(self, other: Cover) -> Cover {
        Cover {
            parts: self.parts | other.parts,
            low: self.low.min(other.low),
            high: self.high.max(other.high),
        }
    }
}
