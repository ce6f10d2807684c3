//! Plays a trace, and observes each scope when it ends.

mod locks;

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use unravel_trace_format::access_flags::STATIC;
use unravel_trace_format::{
    Access, Catalog, ChannelKind, ClassId, Damage, Event, FieldId, Indices, ObjectId, SiteId, ThreadId,
    Trace, UseKind,
};

use super::class_objects::{ClassObjects, FIRST_CLASS_OBJECT};
use super::memory::{Memory, ThreadIndex, Touch};
use super::names::{LabelId, Names, TraceNames, UnitId};
use super::observations::Observations;
use super::scopes::{Scope, Thread};
use super::shape::{Note, OTHER, Shaper, THIS};
use super::{Witness, WitnessStep};
use crate::limits::Cut;
use crate::survey::{Census, PageCache};
use crate::{AccessKind, describe};

pub struct Run {
    pub events: u64,
    pub threads: usize,
    pub damage: Option<Damage>,
    pub cuts: BTreeSet<Cut>,
}

struct Machine<'a> {
    catalog: &'a Catalog,
    census: Census,
    pages: PageCache,
    names: &'a mut Names,
    ids: TraceNames,
    classes: ClassObjects,
    blocks: FxHashMap<SiteId, UnitId>,
    observations: &'a mut Observations,
    memory: Memory,
    shaper: Shaper,
    threads: Vec<Thread>,
    places: FxHashMap<ThreadId, ThreadIndex>,
    running: ThreadIndex,
    now: u64,
    /// The holder and label of the access that a `Value` would be about.
    accessed: Option<(ObjectId, LabelId)>,
    cuts: BTreeSet<Cut>,
}

pub fn run(trace: &Trace, names: &mut Names, observations: &mut Observations) -> Run {
    let (catalog, ids) = (trace.catalog(), names.of_trace(trace.catalog()));
    observations.sharing.resize(names.labels.len(), Default::default());
    let mut machine = Machine {
        catalog,
        census: Census::take_with_final_fields(trace),
        pages: PageCache::default(),
        classes: ClassObjects::new(catalog, names),
        names,
        ids,
        blocks: FxHashMap::default(),
        observations,
        memory: Memory::default(),
        shaper: Shaper::default(),
        threads: Vec::new(),
        places: FxHashMap::default(),
        running: 0,
        now: 0,
        accessed: None,
        cuts: BTreeSet::new(),
    };
    let mut merged = trace.merged();
    merged.feed(|thread, event| {
        machine.now += 1;
        machine.play(thread, event);
    });
    // What was still running has been observed as well as what returned.
    for thread in 0..machine.threads.len() {
        machine.running = thread;
        machine.leave_frames(0);
    }
    machine.cuts.extend(machine.memory.has_skipped_elements.then_some(Cut::InferredElements));
    Run {
        events: machine.now,
        threads: machine.threads.len(),
        damage: merged.damage().cloned(),
        cuts: machine.cuts,
    }
}

impl Machine<'_> {
    #[inline(always)]
    fn play(&mut self, id: ThreadId, event: Event) {
        match event {
            Event::Time(_) => self.switch_to(id),
            Event::Push { site } => self.enter(site),
            Event::Pop { count } => {
                self.leave_frames(self.threads[self.running].frames.len() - count as usize)
            }
            Event::At { site } => self.move_to(site),
            Event::Argument { index, object } => self.argument(index, object),
            Event::Value { object } => self.value(object),
            Event::Field { site, access, object, field } => {
                self.move_to(site);
                self.field(access, object, field);
            }
            Event::Elements { site, access, array, class, indices } => {
                self.move_to(site);
                let is_array = self.catalog.class(class).name.ends_with("[]");
                let indices = (is_array && self.census.is_written(array, &mut self.pages)).then_some(indices);
                self.inside(access, array, class, indices);
            }
            Event::Contents { access, object, class } => self.inside(access, object, class, None),
            Event::Use {
                kind: kind @ (UseKind::Inspect | UseKind::Change),
                object,
                class: Some(class),
                ..
            } => {
                self.inside(kind.access(), object, class, None);
            }
            Event::Send(channel) | Event::Receive(channel) if channel.kind == ChannelKind::Volatile => {
                let access = if let Event::Send(_) = event { Access::Write } else { Access::Read };
                self.field(access, channel.object, FieldId(channel.slot as u32));
            }
            Event::Acquire { lock, mode, .. } => self.acquire(lock, mode),
            Event::Release { lock, .. } => self.release(lock),
            Event::Wait { lock, .. } => self.wait(lock),
            Event::Wake { .. } => self.wake(),
            Event::End => {
                self.leave_frames(0);
                self.threads[self.running] = Thread { id, ..Thread::default() };
                self.memory.forget_thread(self.running);
            }
            _ => {}
        }
    }

    #[inline]
    fn switch_to(&mut self, id: ThreadId) {
        if self.threads.get(self.running).is_none_or(|thread| thread.id != id) {
            self.accessed = None;
            self.running = *self.places.entry(id).or_insert_with(|| {
                self.threads.push(Thread { id, ..Thread::default() });
                self.threads.len() - 1
            });
        }
    }

    #[inline]
    fn move_to(&mut self, site: SiteId) {
        if let Some(top) = self.threads[self.running].frames.last_mut() {
            *top = site;
        }
    }

    fn enter(&mut self, site: SiteId) {
        self.wake();
        let thread = &mut self.threads[self.running];
        thread.frames.push(site);
        let Some(unit) = self.ids.methods[site.0 as usize] else { return };
        let is_static = self.names.units[unit].access_flags & STATIC != 0;
        let this = if is_static { self.classes.by_unit[unit as usize] } else { ObjectId::NONE };
        let roots = is_static.then_some((THIS, this)).into_iter().collect();
        let (depth, first_note) = (thread.frames.len(), thread.notes.len());
        thread.scopes.push(Scope {
            unit,
            method: unit,
            depth,
            since: self.now,
            roots,
            this,
            lock: None,
            first_note,
            tidy_notes: 0,
        });
    }

    fn argument(&mut self, index: u8, object: ObjectId) {
        let thread = &mut self.threads[self.running];
        let scope = thread.scopes.last_mut().filter(|scope| scope.depth == thread.frames.len());
        let Some(scope) = scope.filter(|_| object != ObjectId::NONE) else { return };
        if index > 0 {
            scope.roots.push((index.into(), object));
        } else if self.names.units[scope.method].method == "<init>" {
            // A constructor touches every field, which says little about what belongs together.
            scope.roots.push((OTHER, object));
        } else {
            scope.this = object;
            scope.roots.push((THIS, object));
        }
    }

    fn leave_frames(&mut self, depth: usize) {
        self.wake();
        let mut carried = SmallVec::<[ObjectId; 2]>::new();
        while self.threads[self.running].scopes.last().is_some_and(|scope| scope.depth > depth) {
            self.observe_from(self.threads[self.running].scopes.len() - 1);
            let scope = self.threads[self.running].scopes.pop();
            carried.extend(scope.filter(|scope| scope.unit != scope.method).and_then(|block| block.lock));
        }
        self.threads[self.running].frames.truncate(depth);
        // A helper may take an explicit lock for its caller.
        carried.into_iter().rev().for_each(|lock| self.enter_block(lock));
    }

    #[inline]
    fn field(&mut self, access: Access, object: ObjectId, field: FieldId) {
        let mut holder = object;
        if object == ObjectId::NONE {
            holder = self.classes.by_field[field.0 as usize];
            let thread = &mut self.threads[self.running];
            if thread.scopes.last().is_some_and(|scope| scope.this != holder) {
                thread.note(Note::UsedStatics(holder));
            }
        }
        self.access(access, holder, self.ids.fields[field.0 as usize], None);
    }

    #[inline]
    fn inside(&mut self, access: Access, object: ObjectId, class: ClassId, indices: Option<Indices>) {
        if let Some(label) = self.ids.insides[class.0 as usize] {
            self.access(access, object, label, indices);
        }
    }

    fn access(&mut self, access: Access, object: ObjectId, label: LabelId, indices: Option<Indices>) {
        self.wake();
        self.accessed = Some((object, label));
        let thread = &mut self.threads[self.running];
        if thread.scopes.last().is_some_and(|scope| scope.this == object) {
            thread.note(Note::Direct(label));
        }
        if object.0 >= FIRST_CLASS_OBJECT || self.census.is_shared(object, &mut self.pages) {
            thread.last_common_access = self.now;
            let touch =
                Touch { at: self.now, thread: self.running, site: thread.frames.last().copied(), access };
            let sharing = &mut self.observations.sharing[label as usize];
            self.memory.access((object, label, indices), touch, &thread.held, sharing);
        }
    }

    #[inline]
    fn value(&mut self, value: ObjectId) {
        if let Some((holder, label)) = self.accessed.take()
            && value != ObjectId::NONE
            && self.census.may_lead_to_shared(value, &mut self.pages)
        {
            self.threads[self.running].note(Note::Named { holder, label, value });
        }
    }

    /// Observes the running thread's scopes from the innermost down to `place`, and drops their notes.
    fn observe_from(&mut self, place: usize) {
        for place in (place..self.threads[self.running].scopes.len()).rev() {
            let thread = &mut self.threads[self.running];
            let Scope { unit, since, first_note, .. } = thread.scopes[place];
            if thread.last_common_access > since {
                thread.tidy(place);
                let outcomes = |object| self.memory.outcomes(object, self.running, since);
                self.shaper.build(&thread.scopes[place].roots, &thread.notes[first_note..], outcomes);
                if !self.shaper.steps.is_empty() && !self.observations.add(unit, &self.shaper.steps) {
                    self.cuts.insert(Cut::Shapes);
                }
                for (label, touches) in std::mem::take(&mut self.shaper.witnesses) {
                    if !self.observations.witnesses.contains_key(&(label, unit)) {
                        let witness = self.witness(unit, touches);
                        self.observations.witnesses.insert((label, unit), witness);
                    }
                }
            }
            self.threads[self.running].notes.truncate(first_note);
        }
    }

    fn witness(&self, unit: UnitId, mut touches: [Touch; 2]) -> Witness {
        touches.sort_by_key(|touch| touch.at);
        let step = |touch: Touch| WitnessStep {
            thread: describe::thread_name(self.catalog, self.threads[touch.thread].id),
            kind: if touch.access == Access::Read { AccessKind::Read } else { AccessKind::Write },
            in_method: touch.thread == self.running,
            at: touch.site.map(|site| describe::frame(self.catalog, site)),
        };
        let unit = &self.names.units[unit];
        Witness { method: format!("{}.{}", unit.class, unit.method), steps: touches.map(step) }
    }
}
