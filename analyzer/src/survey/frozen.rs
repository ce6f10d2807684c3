//! Finds the objects that a final field publishes (Java Language Specification, 17.5): when a constructor
//! ends, what its final fields lead to is frozen.
//!
//! This is known before the replay because plain accesses have no time: a read may be replayed before the
//! constructor that it followed.

use std::sync::{Mutex, PoisonError};

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;
use unravel_trace_format::{Event, ObjectId, ThreadId, Trace};

use super::{Census, PageCache};

/// Links in one generation. A constructor freezes what its thread linked in this one and the one before.
const GENERATION_LINKS: usize = 1 << 19;

/// Each link pays for this many steps of later walks, so that freezing one large structure over and over
/// stays linear.
const STEPS_PER_LINK: usize = 32;

/// An object that constructor after constructor refers to, such as a session, was finished long ago.
const WALKS_PER_HOLDER: u8 = 8;

/// For a shared object and a thread: how many `Pop` events the thread had when it last froze the object.
pub type Freezes = FxHashMap<(ObjectId, ThreadId), u64>;

/// Each thread comes with the number of its stores to final fields.
pub fn find(trace: &Trace, threads: &[(ThreadId, u64)], census: &Census) -> Freezes {
    let all = Mutex::new(Freezes::default());
    super::share_out(threads, |threads| {
        let (mut freezes, mut cache) = (Freezes::default(), PageCache::default());
        for thread in threads {
            follow(trace, thread, census, &mut cache, &mut freezes);
        }
        all.lock().unwrap_or_else(PoisonError::into_inner).extend(freezes);
    });
    all.into_inner().unwrap_or_else(PoisonError::into_inner)
}

fn follow(
    trace: &Trace,
    (thread, mut stores_left): (ThreadId, u64),
    census: &Census,
    cache: &mut PageCache,
    freezes: &mut Freezes,
) {
    let mut links = RecentLinks { steps_left: 1 << 10, ..RecentLinks::default() };
    // What unfinished constructors have stored in final fields, with the depths of their frames.
    let mut stored: Vec<(usize, ObjectId)> = Vec::new();
    let (mut depth, mut pops, mut top) = (0, 0, None);
    let mut events = trace.events(thread);
    // A thread's last frames are never popped if no event follows them.
    loop {
        let event = events.next();
        match event.unwrap_or(Event::Pop { count: u32::MAX }) {
            Event::Push { site } => (depth, top) = (depth + 1, Some(site)),
            Event::At { site } | Event::Field { site, .. } | Event::Elements { site, .. } => top = Some(site),
            Event::Link { holder, object } => {
                let is_final = object != ObjectId::NONE && census.writes_final_field(trace, top);
                stores_left = stores_left.saturating_sub(is_final.into());
                if census.may_lead_to_shared(object, cache) {
                    links.add(holder, object);
                    stored.extend(is_final.then_some((depth, object)));
                }
            }
            Event::Pop { count } => {
                (depth, top) = (usize::saturating_sub(depth, count as usize), None);
                while let Some((_, root)) = stored.pop_if(|(frame, _)| *frame > depth) {
                    links.walk(root, |object| {
                        if census.is_shared(object, cache) && census.is_written(object, cache) {
                            freezes.insert((object, thread), pops);
                        }
                    });
                }
                if event.is_none() || stores_left == 0 && stored.is_empty() {
                    return;
                }
                pops += 1;
            }
            _ => {}
        }
    }
}

#[derive(Default)]
struct RecentLinks {
    generations: [FxHashMap<ObjectId, Holder>; 2],
    seen: FxHashSet<ObjectId>,
    newest_size: usize,
    steps_left: usize,
}

#[derive(Default)]
struct Holder {
    held: SmallVec<[ObjectId; 2]>,
    /// Those through it since its last link.
    walks: u8,
}

impl RecentLinks {
    fn add(&mut self, holder: ObjectId, object: ObjectId) {
        if self.newest_size == GENERATION_LINKS {
            self.generations.swap(0, 1);
            self.generations[0].clear();
            self.newest_size = 0;
        }
        let Holder { held, walks } = self.generations[0].entry(holder).or_default();
        *walks = 0;
        held.push(object);
        self.newest_size += 1;
        self.steps_left += STEPS_PER_LINK;
    }

    fn walk(&mut self, root: ObjectId, mut visit: impl FnMut(ObjectId)) {
        self.seen.clear();
        self.seen.shrink_to(64);
        let mut unvisited = SmallVec::<[ObjectId; 8]>::from_slice(&[root]);
        while let Some(holder) = unvisited.pop() {
            visit(holder);
            for Holder { held, walks } in
                self.generations.iter_mut().filter_map(|links| links.get_mut(&holder))
            {
                if *walks == WALKS_PER_HOLDER {
                    continue;
                }
                *walks += 1;
                let held = &held[..held.len().min(self.steps_left)];
                self.steps_left -= held.len();
                unvisited.extend(held.iter().copied().filter(|&object| self.seen.insert(object)));
            }
        }
    }
}
