//! Writes slices, points and arrows as Trace Event JSON, in which the slices of a track must nest.

use std::collections::{BTreeMap, HashMap};
use std::io::{Result, Write};

use serde_json::{Value, json};
use unravel_trace_format::ThreadId;

use super::Lock;
use crate::output::inert_line;

/// The format's microseconds for one step. A point lasts half of that, so that it can be seen and clicked.
const STEP: u64 = 1_000;

/// The format groups tracks by process.
const THREADS: u64 = 1;
const LOCKS: u64 = 2;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Track {
    Thread(ThreadId),
    Lock(Lock),
}

#[derive(Clone, Copy)]
pub struct Moment {
    pub track: Track,
    step: u64,
}

pub struct Tracks<'a> {
    out: &'a mut dyn Write,
    /// The process and thread by which the format knows each.
    ids: HashMap<Track, Id>,
    /// Outermost first.
    open: BTreeMap<Id, Vec<Slice>>,
    now: u64,
}

type Id = (u64, u64);

struct Slice {
    name: String,
    place: Option<String>,
    since: u64,
}

impl<'a> Tracks<'a> {
    pub fn new(out: &'a mut dyn Write) -> Result<Tracks<'a>> {
        let group =
            |pid, name| json!({"ph": "M", "name": "process_name", "pid": pid, "args": {"name": name}});
        writeln!(out, "{{\"traceEvents\": [\n{}\n,{}", group(THREADS, "Threads"), group(LOCKS, "Locks"))?;
        Ok(Tracks { out, ids: HashMap::new(), open: BTreeMap::new(), now: 0 })
    }

    pub fn now(&self) -> u64 {
        self.now
    }

    /// A track must be named before it is used. Later names are ignored.
    pub fn name(&mut self, track: Track, name: &str) -> Result<()> {
        if self.ids.contains_key(&track) {
            return Ok(());
        }
        // A thread with the number of a process would be taken for its main thread.
        let id =
            (if let Track::Thread(_) = track { THREADS } else { LOCKS }, LOCKS + 1 + self.ids.len() as u64);
        self.ids.insert(track, id);
        self.emit(id, json!({"ph": "M", "name": "thread_name", "args": {"name": name}}))
    }

    /// A lock's slices take no time of their own: they go with those of the thread that holds it.
    pub fn open(&mut self, track: Track, name: String, place: Option<String>) {
        let since = if let Track::Thread(_) = track { self.step() } else { self.now - 1 };
        self.open.entry(self.ids[&track]).or_default().push(Slice { name, place, since });
    }

    /// The slices inside it are cut in two, as when locks are released out of order.
    pub fn close(&mut self, track: Track, name: &str) -> Result<()> {
        let id = self.ids[&track];
        let until = if let Track::Thread(_) = track { self.step() } else { self.now };
        let open = self.open.entry(id).or_default();
        let Some(position) = open.iter().rposition(|slice| slice.name == name) else { return Ok(()) };
        let closed = open.split_off(position);
        let cut = closed[1..].iter().map(|it| Slice {
            name: it.name.clone(),
            place: it.place.clone(),
            since: until,
        });
        open.extend(cut);
        closed.iter().try_for_each(|slice| self.emit_slice(id, slice, (until - slice.since) * STEP))
    }

    /// With an arrow to it, if `from` is given.
    pub fn point(
        &mut self,
        track: Track,
        name: &str,
        place: Option<String>,
        from: Option<Moment>,
    ) -> Result<Moment> {
        let (id, step) = (self.ids[&track], self.step());
        self.emit_slice(id, &Slice { name: name.to_owned(), place, since: step }, STEP / 2)?;
        if let Some(from) = from {
            let end = |phase, at: u64| json!({"ph": phase, "bp": "e", "cat": "order", "name": "order", "id": step, "ts": at * STEP + 1});
            self.emit(self.ids[&from.track], end("s", from.step))?;
            self.emit(id, end("f", step))?;
        }
        Ok(Moment { track, step })
    }

    /// What is still open lasts to the end.
    pub fn finish(mut self) -> Result<()> {
        let until = self.now + 1;
        for (id, slices) in std::mem::take(&mut self.open) {
            slices.iter().try_for_each(|slice| self.emit_slice(id, slice, (until - slice.since) * STEP))?;
        }
        writeln!(self.out, "]}}")
    }

    fn step(&mut self) -> u64 {
        self.now += 1;
        self.now - 1
    }

    fn emit_slice(&mut self, id: Id, slice: &Slice, length: u64) -> Result<()> {
        let mut event = json!({"ph": "X", "name": slice.name, "ts": slice.since * STEP, "dur": length});
        slice.place.iter().for_each(|place| event["args"] = json!({"at": place}));
        self.emit(id, event)
    }

    fn emit(&mut self, (process, thread): Id, mut event: Value) -> Result<()> {
        (event["pid"], event["tid"]) = (process.into(), thread.into());
        inert_line!(self.out, ",{event}")
    }
}
