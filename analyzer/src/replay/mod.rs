//! Plays a trace back, keeping each thread's stack and locks and the orderings between threads.

mod channels;
mod clock;
mod locks;
mod observer;
mod order;
mod section;
mod stack;
mod thread;
mod transaction;

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;
use unravel_trace_format::{Access, Catalog, Channel, Damage, Detail, Event, ObjectId, ThreadId, Trace};

pub use clock::{Clock, Epoch, ThreadIndex, Tick};
pub use observer::{Observer, Record, References, Step, Target};
pub use order::Order;
pub use section::{Claim, LockId, Section};
pub use stack::Stack;
pub use thread::{Moment, Thread};
pub use transaction::{Scope, ends_transaction};

use crate::expected::Expected;
use crate::limits::Cut;
use crate::survey::{Census, PageCache};

/// Calls to the observers between two sweeps: this many for each entry that the last sweep kept, so that
/// sweeping takes a fixed share of the time.
const CALLS_PER_KEPT_ENTRY: usize = 2;

pub struct Replay<'a> {
    pub catalog: &'a Catalog,
    pub threads: Vec<Thread>,
    pub running: ThreadIndex,
    pub paths: stack::Paths,
    pub cuts: BTreeSet<Cut>,
    /// How many have been played, which numbers the current one.
    pub events: u64,
    /// Whether accesses come in the order in which they ran, as in a full trace.
    pub is_timed: bool,
    /// What ended the replay early.
    pub damage: Option<Damage>,
    census: &'a Census,
    /// Without it there are no transactions.
    expected: Option<&'a Expected>,
    pages: PageCache,
    orders: Vec<Order>,
    follows_references: References,
    time: u64,
    indices: FxHashMap<ThreadId, ThreadIndex>,
    locks: FxHashMap<LockId, locks::Lock>,
    channels: FxHashMap<Channel, channels::Sent>,
    sections: u64,
    /// Where every thread had got to, but for the `recent` ones. Orders cannot share a clock's witnesses.
    everything: [Clock; Order::ALL.len()],
    recent: Vec<ThreadIndex>,
    /// Not yet told to the observers.
    steps: Vec<Step>,
    calls_until_sweep: usize,
    sweeps: usize,
}

type Observers<'a, 'b> = &'a mut [&'b mut dyn Observer];

impl<'a> Replay<'a> {
    /// Plays the whole trace, and returns the state at its end.
    pub fn run(
        trace: &'a Trace,
        census: &'a Census,
        expected: Option<&'a Expected>,
        observers: Observers,
    ) -> Replay<'a> {
        let mut replay = Replay { expected, ..Replay::new(trace, census, observers) };
        let mut merged = trace.merged();
        merged.feed(
            #[inline(always)]
            |id, event| {
                replay.events += 1;
                replay.play(id, event, observers);
            },
        );
        (0..replay.threads.len() as ThreadIndex).for_each(|thread| replay.end_transaction(thread));
        replay.tell(observers);
        if replay.paths.is_full() {
            replay.cuts.insert(Cut::CallPaths);
        }
        replay.damage = merged.damage().cloned();
        replay
    }

    /// Plays only the accesses and the orders that do without locks. There are no stacks, and the observer hears
    /// of accesses to any object.
    pub fn skim(trace: &'a Trace, census: &'a Census, observer: &mut impl Observer) -> Replay<'a> {
        let mut replay = Replay::new(trace, census, &mut [observer]);
        let (mut merged, mut events) = (trace.merged(), 0);
        merged.feed(
            #[inline(always)]
            |id, event| {
                events += 1;
                match event {
                    Event::Push { .. } | Event::Pop { .. } | Event::At { .. } => {}
                    Event::Field { access, object, field, .. } if !census.is_final(field) => {
                        observer.access(&mut replay, access, Target::Field { object, field });
                    }
                    Event::Elements { access, array, class, indices, .. } => {
                        observer.access(&mut replay, access, Target::Elements { array, class, indices });
                    }
                    Event::Contents { access, object, class } => {
                        observer.access(&mut replay, access, Target::Contents { object, class });
                    }
                    Event::Time(time) => {
                        replay.begin_turn(id, time, &mut [observer]);
                        replay.count_call(&mut [observer]);
                    }
                    Event::Send(_)
                    | Event::Receive(_)
                    | Event::Wait { .. }
                    | Event::Wake { .. }
                    | Event::Start { .. }
                    | Event::Join { .. }
                    | Event::End => replay.play_step(event, &mut [observer]),
                    _ => {}
                }
            },
        );
        Replay { events, damage: merged.damage().cloned(), ..replay }
    }

    #[inline(always)]
    pub fn time(&self) -> u64 {
        self.time
    }

    pub fn thread(&self, index: ThreadIndex) -> &Thread {
        &self.threads[index as usize]
    }

    #[inline(always)]
    pub fn running(&self) -> &Thread {
        self.thread(self.running)
    }

    #[inline(always)]
    pub fn running_mut(&mut self) -> &mut Thread {
        &mut self.threads[self.running as usize]
    }

    #[inline]
    pub fn stack(&mut self) -> Stack {
        self.threads[self.running as usize].frames.snapshot(&mut self.paths)
    }

    /// The access that the running thread is making.
    #[inline]
    pub fn record(&mut self, access: Access, object: ObjectId) -> Record {
        let is_frozen = self.is_frozen(access, object);
        let moment = self.running_mut().moment().clone();
        Record { moment, stack: self.stack(), thread: self.running, access, is_frozen }
    }

    #[inline]
    pub fn is_frozen(&self, access: Access, object: ObjectId) -> bool {
        // The atomicity passes may run while the freezes are still being found.
        access == Access::Write
            && self.expected.is_none()
            && self.census.is_frozen_later(object, self.running().id, self.running().pops)
    }

    /// Whether the object may be mentioned again.
    pub fn is_live(&self, object: ObjectId) -> bool {
        self.census.is_live(object, self.time)
    }

    fn new(trace: &'a Trace, census: &'a Census, observers: Observers) -> Replay<'a> {
        let is_wanted = |order: &Order| observers.iter().any(|observer| observer.orders().contains(order));
        Replay {
            catalog: trace.catalog(),
            threads: Vec::new(),
            running: 0,
            paths: stack::Paths::default(),
            cuts: BTreeSet::new(),
            events: 0,
            is_timed: trace.header().detail == Detail::Full,
            damage: None,
            census,
            expected: None,
            pages: PageCache::default(),
            orders: Order::ALL.into_iter().filter(is_wanted).collect(),
            follows_references: observers
                .iter()
                .map(|observer| observer.follows_references())
                .max()
                .unwrap_or(References::None),
            time: 0,
            indices: FxHashMap::default(),
            locks: FxHashMap::default(),
            channels: FxHashMap::default(),
            sections: 0,
            everything: Default::default(),
            recent: Vec::new(),
            steps: Vec::new(),
            calls_until_sweep: 0,
            sweeps: 0,
        }
    }

    #[inline(always)]
    fn play(&mut self, id: ThreadId, event: Event, observers: Observers) {
        if let Event::Time(time) = event {
            return self.begin_turn(id, time, observers);
        }
        let thread = &mut self.threads[self.running as usize];
        thread.blocked = None;
        match event {
            Event::Push { site } => {
                if self.expected.is_some_and(|expected| expected.is_atomic(site)) {
                    thread.scopes.enter(site, thread.frames.depth(), self.events, None);
                }
                thread.frames.push(site);
            }
            Event::At { site } => thread.frames.move_to(site),
            Event::Pop { count } => {
                thread.frames.pop(count);
                thread.pops += 1;
                if thread.scopes.leave_frames(thread.frames.depth()) {
                    self.end_transaction(self.running);
                    self.tell(observers);
                }
            }
            Event::Field { site, access, object, field } => {
                thread.frames.move_to(site);
                if !self.census.is_final(field) && self.census.is_shared(object, &mut self.pages) {
                    self.access(access, Target::Field { object, field }, observers);
                }
            }
            Event::Elements { site, access, array, class, indices } => {
                thread.frames.move_to(site);
                if self.census.is_shared(array, &mut self.pages) {
                    self.access(access, Target::Elements { array, class, indices }, observers);
                }
            }
            Event::Contents { access, object, class } if self.census.is_shared(object, &mut self.pages) => {
                self.access(access, Target::Contents { object, class }, observers);
            }
            Event::Link { .. } | Event::Escape { .. } if self.follows_references == References::None => {}
            Event::Use { .. } if self.expected.is_none() => {}
            Event::Contents { .. } | Event::Argument { .. } | Event::Value { .. } | Event::Result { .. } => {}
            _ => self.play_step(event, observers),
        }
    }

    #[inline(never)]
    fn access(&mut self, access: Access, target: Target, observers: Observers) {
        if self.census.is_written(target.object(), &mut self.pages) {
            observers.iter_mut().for_each(|observer| observer.access(self, access, target));
            self.count_call(observers);
        } else if self.follows_references == References::Used {
            self.steps.push(Step::Consulted(target.object()));
            self.tell(observers);
        }
    }

    /// Inlined so that the event stays in registers: copying it through memory stalls every event.
    #[inline(always)]
    fn play_step(&mut self, event: Event, observers: Observers) {
        if self.expected.is_some() && ends_transaction(event) {
            self.end_transaction(self.running);
        }
        match event {
            Event::Use { kind, object, class, slot } if self.census.is_shared(object, &mut self.pages) => {
                self.steps.push(Step::Used { kind, object, class, slot });
            }
            Event::Acquire { lock, class, mode, tried } => self.acquire(lock, class, mode, tried),
            Event::Release { lock, mode } => self.release(lock, mode),
            Event::Wait { lock, mode } => self.wait(lock, mode),
            Event::Wake { lock, mode } => self.wake(lock, mode),
            Event::Blocked { lock, class, mode } => {
                self.running_mut().blocked = Some(self.claim(lock, class, mode));
            }
            // Again, because other readers of a lock may have released it meanwhile.
            Event::Opaque => self.opaque(),
            Event::Send(channel) => self.send(channel),
            Event::Receive(channel) => self.receive(channel),
            Event::Start { thread } => self.start(thread),
            Event::Join { thread } => self.join(thread),
            Event::End => {
                let will_be_joined = self.census.is_joined(self.running().id);
                self.running_mut().retire(will_be_joined);
            }
            Event::Link { holder, object } if self.census.may_lead_to_shared(object, &mut self.pages) => {
                self.steps.push(Step::Linked { holder, object });
            }
            Event::Link { holder, .. } if self.census.is_shared(holder, &mut self.pages) => {
                self.steps.push(Step::Consulted(holder));
            }
            Event::Escape { object } if self.census.may_lead_to_shared(object, &mut self.pages) => {
                self.steps.push(Step::Escaped(object));
            }
            _ => {}
        }
        if let Event::Acquire { .. } | Event::Release { .. } | Event::Wait { .. } | Event::Wake { .. } = event
        {
            self.anticipate_opaque();
        }
        self.tell(observers);
    }

    #[inline(never)]
    fn begin_turn(&mut self, id: ThreadId, time: u64, observers: Observers) {
        self.time = time;
        if self.threads.get(self.running as usize).is_none_or(|thread| thread.id != id) {
            self.running = self.indices.get(&id).copied().unwrap_or_else(|| self.adopt(id));
        }
        if !std::mem::replace(&mut self.running_mut().is_recent, true) {
            self.recent.push(self.running);
        }
        self.tell(observers);
    }

    fn add_thread(&mut self, id: ThreadId) -> ThreadIndex {
        let index = self.threads.len() as ThreadIndex;
        self.threads.push(Thread::new(id, index));
        self.indices.insert(id, index);
        index
    }

    #[inline]
    fn tell(&mut self, observers: Observers) {
        for position in 0..self.steps.len() {
            let step = self.steps[position];
            observers.iter_mut().for_each(|observer| observer.step(self, step));
            self.count_call(observers);
        }
        self.steps.clear();
    }

    #[inline]
    fn count_call(&mut self, observers: Observers) {
        match self.calls_until_sweep.checked_sub(1) {
            Some(left) => self.calls_until_sweep = left,
            None => self.sweep(observers),
        }
    }

    #[cold]
    fn sweep(&mut self, observers: Observers) {
        let (census, time) = (self.census, self.time);
        let kept = sweep_map(&mut self.locks, |id, lock| lock.is_held() || census.is_live(id.object, time))
            + sweep_map(&mut self.channels, |channel, _| census.is_live(channel.object, time))
            + observers.iter_mut().map(|observer| observer.sweep(self)).sum::<usize>();
        // Early sweeps are frequent, so that short traces take this path too.
        self.sweeps += 1;
        self.calls_until_sweep = kept * CALLS_PER_KEPT_ENTRY + self.sweeps.min(1 << 14);
    }
}

/// Keeps the entries that are wanted, gives back the room of the others, and says how many stay.
pub fn sweep_map<K: Eq + std::hash::Hash, V>(
    map: &mut FxHashMap<K, V>,
    is_wanted: impl FnMut(&K, &mut V) -> bool,
) -> usize {
    let before = map.len();
    map.retain(is_wanted);
    map.shrink_to(before * 2);
    map.len()
}
