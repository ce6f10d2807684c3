//! Writes what a trace's threads share as STD text with the same happens-before order.
//!
//! STD has only locks, forks and joins. Making a channel a lock would also order its receivers with each
//! other. So each channel gets a relay thread, and each message to or from it a lock of its own, under
//! which one side writes a variable that the other reads. Read locks are two such channels.

use std::fmt::Arguments;
use std::io::{self, Write};

use rustc_hash::{FxHashMap, FxHashSet};
use unravel_trace_format::{Access, Channel, ClassId, Event, LockMode, ObjectId, Trace};

use crate::replay::{Claim, Observer, Order, Replay, Step, Target, ThreadIndex};
use crate::survey::Census;
use crate::{Note, notes};

/// Returns what the reader should know about the trace.
pub fn export(trace: &Trace, out: &mut dyn Write) -> io::Result<Vec<Note>> {
    let events = trace.threads().flat_map(|thread| trace.events(thread));
    let read_locks = events.filter_map(|event| match event {
        Event::Acquire { lock, mode: LockMode::Shared, .. } => Some(lock),
        _ => None,
    });
    let (relays, active, messages) = Default::default();
    let mut exporter =
        Exporter { out, outcome: Ok(()), read_locks: read_locks.collect(), relays, active, messages };
    let census = Census::take(trace);
    let replay = Replay::run(trace, &census, None, &mut [&mut exporter]);
    exporter.outcome.map(|()| notes::gather(trace, replay.damage.as_ref(), &replay.cuts))
}

struct Exporter<'a> {
    out: &'a mut dyn Write,
    outcome: io::Result<()>,
    read_locks: FxHashSet<ObjectId>,
    relays: FxHashMap<Topic, Relay>,
    /// The threads that have written a line since the last one that nobody started appeared.
    active: FxHashSet<ThreadIndex>,
    messages: u64,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Topic {
    Channel(Channel),
    Releases(ObjectId, LockMode),
    Everything,
}

struct Relay {
    number: u64,
    /// Who has had all that was sent.
    informed: FxHashSet<ThreadIndex>,
}

impl Observer for Exporter<'_> {
    fn orders(&self) -> &'static [Order] {
        &[]
    }

    fn access(&mut self, replay: &mut Replay, access: Access, target: Target) {
        let (catalog, thread, site) = (replay.catalog, replay.running, site(replay));
        let verb = if access == Access::Read { 'r' } else { 'w' };
        let class_name = |class: ClassId| plain(&catalog.class(class).name);
        let object = target.object().0;
        match target {
            Target::Field { field: id, .. } => {
                let field = catalog.field(id);
                let (class, name) = (class_name(field.class), plain(&field.name));
                // The field's number tells apart the statics of two classes with one name.
                self.line(thread, site, format_args!("{verb}({class}.{name}#{object}.{})", id.0));
            }
            Target::Elements { class, indices, .. } => {
                let class = class_name(class);
                for index in indices.iter() {
                    self.line(thread, site, format_args!("{verb}({class}#{object}.{index})"));
                    if self.outcome.is_err() {
                        break;
                    }
                }
            }
            Target::Contents { class, .. } => {
                self.line(thread, site, format_args!("{verb}({}#{object})", class_name(class)));
            }
        }
    }

    fn step(&mut self, replay: &mut Replay, step: Step) {
        let (running, site) = (replay.running, site(replay));
        match step {
            Step::Acquired { claim, .. } => {
                let other_side =
                    if claim.mode == LockMode::Shared { LockMode::Exclusive } else { LockMode::Shared };
                if claim.mode != LockMode::Shared {
                    self.line(running, site, format_args!("acq({})", lock_name(&claim)));
                }
                if !claim.lock.is_monitor {
                    self.receive(running, site, Topic::Releases(claim.lock.object, other_side));
                }
            }
            Step::Released { thread, claim } => {
                if !claim.lock.is_monitor && self.read_locks.contains(&claim.lock.object) {
                    self.send(thread, site, Topic::Releases(claim.lock.object, claim.mode));
                }
                if claim.mode != LockMode::Shared {
                    self.line(thread, site, format_args!("rel({})", lock_name(&claim)));
                }
            }
            Step::Sent(channel) => self.send(running, site, Topic::Channel(channel)),
            Step::Received(channel) => self.receive(running, site, Topic::Channel(channel)),
            Step::Started(child) => self.line(running, site, format_args!("fork(T{child})")),
            Step::Joined(ended) => self.line(running, site, format_args!("join(T{ended})")),
            Step::Appeared => {
                let mut active: Vec<ThreadIndex> = self.active.iter().copied().collect();
                active.sort_unstable();
                active.into_iter().for_each(|thread| self.send(thread, 0, Topic::Everything));
                self.active.clear();
                self.receive(running, site, Topic::Everything);
            }
            _ => {}
        }
    }

    fn sweep(&mut self, replay: &Replay) -> usize {
        crate::replay::sweep_map(&mut self.relays, |topic, _| match *topic {
            Topic::Channel(Channel { object, .. }) | Topic::Releases(object, _) => replay.is_live(object),
            Topic::Everything => true,
        })
    }
}

impl Exporter<'_> {
    fn send(&mut self, thread: ThreadIndex, site: u64, topic: Topic) {
        let number = self.messages;
        let relay =
            self.relays.entry(topic).or_insert_with(|| Relay { number, informed: FxHashSet::default() });
        relay.informed = FxHashSet::default();
        let relay = format!("relay{}", relay.number);
        self.active.insert(thread);
        self.message(&format!("T{thread}"), &relay, site);
    }

    fn receive(&mut self, thread: ThreadIndex, site: u64, topic: Topic) {
        if let Some(relay) = self.relays.get_mut(&topic)
            && relay.informed.insert(thread)
        {
            let relay = format!("relay{}", relay.number);
            self.message(&relay, &format!("T{thread}"), site);
        }
    }

    fn message(&mut self, from: &str, to: &str, site: u64) {
        let number = self.messages;
        self.messages += 1;
        for (thread, verb) in [(from, 'w'), (to, 'r')] {
            for verb in [format_args!("acq"), format_args!("{verb}"), format_args!("rel")] {
                self.write(format_args!("{thread}|{verb}(message{number})|{site}\n"));
            }
        }
    }

    fn line(&mut self, thread: ThreadIndex, site: u64, operation: Arguments) {
        self.active.insert(thread);
        self.write(format_args!("T{thread}|{operation}|{site}\n"));
    }

    fn write(&mut self, text: Arguments) {
        if self.outcome.is_ok() {
            self.outcome = self.out.write_fmt(text);
        }
    }
}

/// One more than the site's id, leaving 0 for an empty stack.
fn site(replay: &mut Replay) -> u64 {
    replay.stack().top().map_or(0, |site| u64::from(site.0) + 1)
}

fn lock_name(claim: &Claim) -> String {
    format!("{}#{}", if claim.lock.is_monitor { "monitor" } else { "lock" }, claim.lock.object.0)
}

/// A class file allows names that STD, or a terminal, would misread.
fn plain(name: &str) -> String {
    name.replace(|c: char| !c.is_alphanumeric() && !"._$[]".contains(c), "_")
}
