//! `unravel trace export --format perfetto`: the threads, and the locks that they share, over time.
//!
//! A trace has an order but no clock, so time here advances by one with each step that is drawn.

mod tracks;

use std::collections::HashMap;
use std::io::{Result, Write};

use unravel_trace_format::{
    Catalog, Channel, ChannelKind, Event, LockMode, ObjectId, SiteId, ThreadId, Trace,
};

use self::tracks::{Moment, Track, Tracks};
use super::dump::place;
use crate::output::grouped;

/// Each takes about 400 bytes, and Perfetto's page gets slow past a few hundred megabytes.
const STEPS: u64 = 500_000;

/// An object's monitor, or else the explicit lock that it is.
type Lock = (ObjectId, bool);

struct Timeline<'a> {
    catalog: &'a Catalog,
    tracks: Tracks<'a>,
    names: HashMap<Lock, String>,
    threads: HashMap<ThreadId, Thread>,
    /// How many threads hold each read lock.
    readers: HashMap<Lock, usize>,
    /// Where the arrows that have yet to arrive begin.
    starts: HashMap<ThreadId, Moment>,
    ends: HashMap<ThreadId, Moment>,
    hand_offs: HashMap<Channel, Moment>,
}

#[derive(Default)]
struct Thread {
    sites: Vec<SiteId>,
    /// How many times over it holds each lock, or did before it began to wait.
    depths: HashMap<(ObjectId, LockMode), u32>,
    /// The name of the slice in which it is blocked or waiting.
    pause: Option<String>,
}

/// Returns what the reader should know about the timeline.
pub fn write(trace: &Trace, out: &mut dyn Write) -> Result<Vec<String>> {
    let (threads, readers, starts, ends, hand_offs) = Default::default();
    let (catalog, tracks, names) = (trace.catalog(), Tracks::new(out)?, shared_locks(trace));
    let mut timeline = Timeline { catalog, tracks, names, threads, readers, starts, ends, hand_offs };
    let (mut merged, mut notes) = (trace.merged(), Vec::new());
    for (thread, event) in &mut merged {
        if timeline.tracks.now() >= STEPS {
            notes.push(format!("the timeline stops after its first {} steps", grouped(STEPS)));
            break;
        }
        timeline.follow(thread, event)?;
    }
    notes.extend(merged.damage().map(|damage| format!("the trace is damaged ({damage})")));
    timeline.tracks.finish().map(|()| notes)
}

/// With their names. A lock that one thread has to itself would only be clutter.
fn shared_locks(trace: &Trace) -> HashMap<Lock, String> {
    let (catalog, mut first_users, mut shared) = (trace.catalog(), HashMap::new(), HashMap::new());
    for (thread, event) in trace.threads().flat_map(|thread| trace.events(thread).map(move |it| (thread, it)))
    {
        if let Event::Acquire { lock, class, mode, .. } | Event::Blocked { lock, class, mode } = event
            && *first_users.entry(key(lock, mode)).or_insert(thread) != thread
        {
            shared.entry(key(lock, mode)).or_insert_with(|| match catalog.class_of_object(lock) {
                Some(locked) => format!("{}.class", locked.name),
                None => format!("{}#{}", catalog.class(class).name, lock.0),
            });
        }
    }
    shared
}

fn key(lock: ObjectId, mode: LockMode) -> Lock {
    (lock, mode == LockMode::Monitor)
}

impl Timeline<'_> {
    fn follow(&mut self, id: ThreadId, event: Event) -> Result<()> {
        let track = Track::Thread(id);
        if !self.threads.contains_key(&id) {
            self.tracks.name(track, &self.thread_name(id))?;
            self.tracks.open(track, "alive".to_owned(), None);
            let start = self.starts.remove(&id);
            self.tracks.point(track, "begins", None, start)?;
        }
        let thread = self.threads.entry(id).or_default();
        if !matches!(event, Event::Time(_))
            && let Some(pause) = thread.pause.take()
        {
            self.tracks.close(track, &pause)?;
        }
        match event {
            Event::Push { site } => thread.sites.push(site),
            Event::Pop { count } => thread.sites.truncate(thread.sites.len().saturating_sub(count as usize)),
            Event::At { site } | Event::Field { site, .. } | Event::Elements { site, .. } => {
                thread.sites.last_mut().into_iter().for_each(|top| *top = site);
            }
            Event::Acquire { lock, mode, .. } if self.names.contains_key(&key(lock, mode)) => {
                let depth = thread.depths.entry((lock, mode)).or_default();
                *depth += 1;
                if *depth == 1 {
                    self.take(id, lock, mode)?;
                }
            }
            Event::Release { lock, mode } => match thread.depths.get_mut(&(lock, mode)) {
                Some(depth @ 2..) => *depth -= 1,
                Some(_) => {
                    thread.depths.remove(&(lock, mode));
                    self.let_go(id, lock, mode)?;
                }
                None => {}
            },
            Event::Wait { lock, mode } if thread.depths.contains_key(&(lock, mode)) => {
                self.let_go(id, lock, mode)?;
                self.pause(id, "waits on", key(lock, mode));
            }
            Event::Wake { lock, mode } if thread.depths.contains_key(&(lock, mode)) => {
                self.take(id, lock, mode)?
            }
            Event::Blocked { lock, mode, .. } => self.pause(id, "blocked on", key(lock, mode)),
            _ => self.follow_edge(id, event)?,
        }
        Ok(())
    }

    fn follow_edge(&mut self, id: ThreadId, event: Event) -> Result<()> {
        let track = Track::Thread(id);
        match event {
            Event::Start { thread } => {
                let name = format!("starts {}", self.thread_name(thread));
                self.starts.insert(thread, self.tracks.point(track, &name, self.place(id), None)?);
            }
            Event::Join { thread } => {
                let name = format!("joins {}", self.thread_name(thread));
                self.tracks.point(track, &name, self.place(id), self.ends.get(&thread).copied())?;
            }
            Event::End => {
                self.ends.insert(id, self.tracks.point(track, "ends", None, None)?);
                self.tracks.close(track, "alive")?;
            }
            Event::Send(channel) if channel.kind == ChannelKind::HandOff => {
                self.hand_offs.insert(channel, self.tracks.point(track, "hands over", self.place(id), None)?);
            }
            Event::Receive(channel) if channel.kind == ChannelKind::HandOff => {
                if let Some(&sent) = self.hand_offs.get(&channel).filter(|sent| sent.track != track) {
                    self.tracks.point(track, "takes over", self.place(id), Some(sent))?;
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn take(&mut self, id: ThreadId, object: ObjectId, mode: LockMode) -> Result<()> {
        let (lock, place) = (key(object, mode), self.place(id));
        self.tracks.name(Track::Lock(lock), &self.names[&lock])?;
        self.tracks.open(Track::Thread(id), self.hold_name(lock, mode), place.clone());
        let readers = self.readers.entry(lock).or_default();
        *readers += usize::from(mode == LockMode::Shared);
        if mode != LockMode::Shared || *readers == 1 {
            self.tracks.open(Track::Lock(lock), self.holder_name(id, mode), place);
        }
        Ok(())
    }

    fn let_go(&mut self, id: ThreadId, object: ObjectId, mode: LockMode) -> Result<()> {
        let lock = key(object, mode);
        let readers = self.readers.entry(lock).or_default();
        *readers = readers.saturating_sub(usize::from(mode == LockMode::Shared));
        if mode != LockMode::Shared || *readers == 0 {
            self.tracks.close(Track::Lock(lock), &self.holder_name(id, mode))?;
        }
        self.tracks.close(Track::Thread(id), &self.hold_name(lock, mode))
    }

    fn pause(&mut self, id: ThreadId, verb: &str, lock: Lock) {
        if let Some(name) = self.names.get(&lock).map(|name| format!("{verb} {name}")) {
            self.tracks.open(Track::Thread(id), name.clone(), self.place(id));
            self.threads.entry(id).or_default().pause = Some(name);
        }
    }

    fn hold_name(&self, lock: Lock, mode: LockMode) -> String {
        format!("holds {}{}", self.names[&lock], if mode == LockMode::Shared { " to read" } else { "" })
    }

    fn holder_name(&self, id: ThreadId, mode: LockMode) -> String {
        if mode == LockMode::Shared { "readers".to_owned() } else { self.thread_name(id) }
    }

    fn thread_name(&self, id: ThreadId) -> String {
        let name = self.catalog.thread(id).map(|thread| thread.name.clone()).filter(|name| !name.is_empty());
        name.unwrap_or_else(|| format!("#{}", id.0))
    }

    fn place(&self, id: ThreadId) -> Option<String> {
        Some(place(self.catalog, *self.threads.get(&id)?.sites.last()?))
    }
}
