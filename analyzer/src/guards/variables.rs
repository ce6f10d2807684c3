//! Follows each shared variable, and sorts its accesses by whether another thread's could meet them.
//!
//! An access is *contended* if start, join and hand-offs do not order it with some access by another thread. Until that is
//! known it is pending. What the first thread does before the object escapes, or before it is handed on, is initialisation.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use unravel_trace_format::access_flags::{FINAL, SYNTHETIC, VOLATILE};
use unravel_trace_format::{Access, Catalog, ChannelKind, FieldId, LockMode, ObjectId, SiteId};

use super::names::{Name, Names};
use super::owners::{Place, Usage};
use super::survey::{Survey, constructing_sites};
use super::{Miss, Monitors};
use crate::limits::{ACCESSES_PER_VARIABLE, GUARDED_OBJECTS};
use crate::passes::escape::Escapes;
use crate::replay::{
    Claim, Epoch, LockId, Observer, Order, References, Replay, Stack, Step, Target, ThreadIndex, sweep_map,
};
use crate::{AccessKind, describe};

type Locks = SmallVec<[LockId; 2]>;

/// For each object that is written once it is shared, the locks held at all its contended accesses, if it has any.
pub type Objects = FxHashMap<ObjectId, Option<Locks>>;

pub struct Variables<'a> {
    names: &'a Names,
    constructing: Vec<bool>,
    escapes: Escapes,
    /// An array or collection is one variable, with no field.
    live: FxHashMap<(ObjectId, Option<FieldId>), Variable>,
    totals: Totals,
}

struct Totals {
    fields: Vec<Usage>,
    /// With whether the accesses were contended.
    accesses: FxHashMap<(FieldId, bool, Sort), Example>,
    objects: Option<Objects>,
}

/// What tells one kind of access from another.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Sort {
    site: Option<SiteId>,
    access: Access,
    names: SmallVec<[Name; 2]>,
}

struct Example {
    count: u64,
    thread: ThreadIndex,
    stack: Stack,
}

struct Pending {
    sort: Sort,
    example: Example,
    locks: Locks,
    /// Of the latest.
    epoch: Epoch,
    is_initial: bool,
}

#[derive(Default)]
struct Variable {
    first_thread: ThreadIndex,
    is_shared: bool,
    is_used_bare: bool,
    is_written: bool,
    has_contended_write: bool,
    pending: Vec<Pending>,
    /// Contended accesses that no later one is ordered after.
    contended: SmallVec<[Epoch; 2]>,
    common: Option<Locks>,
}

impl<'a> Variables<'a> {
    pub fn new(catalog: &Catalog, names: &'a Names, keeps_objects: bool) -> Variables<'a> {
        let fields = catalog.fields().iter().map(|_| Usage::default()).collect();
        let totals =
            Totals { fields, accesses: FxHashMap::default(), objects: keeps_objects.then(Objects::default) };
        let (escapes, live) = Default::default();
        Variables { names, constructing: constructing_sites(catalog), escapes, live, totals }
    }

    /// Adds the trace's observations to those of others.
    pub fn finish(
        mut self,
        replay: &Replay,
        survey: &Survey,
        monitors: &Monitors,
        all: &mut BTreeMap<String, Usage>,
    ) -> Objects {
        self.live.iter_mut().for_each(|(&key, variable)| self.totals.close(key, variable));
        let (catalog, Totals { mut fields, accesses, objects }) = (replay.catalog, self.totals);
        let class_of = |field: FieldId| &catalog.class(catalog.field(field).class).name;
        for ((field, is_contended, sort), Example { count, thread, stack }) in accesses {
            let kind = if sort.access == Access::Read { AccessKind::Read } else { AccessKind::Write };
            let locks = sort
                .names
                .iter()
                .filter_map(|name| name.spell(catalog, class_of(field), "self", monitors))
                .collect();
            let place = Place {
                frame: sort.site.map(|site| describe::frame(catalog, site)),
                is_write: kind == AccessKind::Write,
                locks,
            };
            let miss = Miss {
                kind,
                count,
                thread: describe::thread(replay, thread).name,
                stack: describe::stack(replay, stack),
            };
            fields[field.0 as usize].count(is_contended, place, miss);
        }
        let source_files: FxHashMap<&str, _> =
            catalog.code().iter().map(|it| (&*it.name, &it.source_file)).collect();
        for ((usage, seen), field) in fields.into_iter().zip(&survey.fields).zip(catalog.fields()) {
            let class = &catalog.class(field.class).name;
            let is_used = seen.is_used || field.access_flags & (VOLATILE | FINAL) != 0;
            // The trace has the JDK's fields only if it has their code, or the program uses them.
            if is_used
                && field.access_flags & SYNTHETIC == 0
                && (source_files.contains_key(&**class) || !class.starts_with("java"))
            {
                all.entry(format!("{class}.{}", field.name)).or_default().absorb(Usage {
                    flags: field.access_flags,
                    source_file: source_files.get(&**class).and_then(|&file| file.clone()),
                    is_shared: usage.is_shared || seen.is_read_shared,
                    is_read_shared: seen.is_read_shared,
                    is_used_bare: usage.is_used_bare || seen.is_used_bare,
                    ..usage
                });
            }
        }
        objects.unwrap_or_default()
    }

    fn follow(&mut self, replay: &mut Replay, access: Access, key: (ObjectId, Option<FieldId>)) {
        let (running, stack) = (replay.running, replay.stack());
        let (thread, has_escaped) = (replay.running(), self.escapes.touch(key.0, running));
        let variable =
            self.live.entry(key).or_insert_with(|| Variable { first_thread: running, ..Variable::default() });
        variable.is_shared |= variable.first_thread != running;
        variable.is_used_bare |=
            thread.held().is_empty() && !stack.top().is_some_and(|site| self.constructing[site.0 as usize]);
        if !has_escaped {
            return;
        }
        let protects = |mode| mode != LockMode::Shared || access == Access::Read;
        let locks: Locks =
            thread.held().iter().filter(|it| protects(it.claim.mode)).map(|it| it.claim.lock).collect();
        let names_of = |claim: Claim| {
            let mut known = self.names.of_lock(claim.lock.object, key.0).peekable();
            let is_unnamed = claim.mode == LockMode::Monitor
                && known.peek().is_none()
                && !self.names.has(claim.lock.object);
            known.chain(claim.stack.top().filter(|_| is_unnamed).map(Name::TakenAt))
        };
        let names = thread
            .held()
            .iter()
            .map(|it| it.claim)
            .filter(|it| protects(it.mode))
            .flat_map(names_of)
            .collect();
        let (sort, epoch) = (Sort { site: stack.top(), access, names }, thread.now());
        let new = Pending {
            sort,
            example: Example { count: 1, thread: running, stack },
            locks,
            epoch,
            is_initial: !variable.is_shared,
        };

        let is_ordered = |earlier: Epoch| thread.follows(Order::Structural, earlier);
        let met: SmallVec<[Pending; 1]> =
            variable.pending.extract_if(.., |it| !is_ordered(it.epoch)).collect();
        if met.is_empty() && variable.contended.iter().all(|&it| is_ordered(it)) {
            let is_alike = |it: &&mut Pending| {
                (it.epoch.thread, it.is_initial, &it.sort, &it.locks)
                    == (running, new.is_initial, &new.sort, &new.locks)
            };
            match variable.pending.iter_mut().find(is_alike) {
                Some(alike) => (alike.epoch, alike.example.count) = (epoch, alike.example.count + 1),
                None => variable.pending.push(new),
            }
            if variable.pending.len() > ACCESSES_PER_VARIABLE {
                let oldest = variable.pending.remove(0);
                self.totals.settle(key.1, variable, oldest, false);
            }
            return;
        }
        variable.contended.retain(|it| !is_ordered(*it));
        for pending in met.into_iter().chain([new]) {
            if variable.contended.len() == ACCESSES_PER_VARIABLE {
                variable.contended.remove(0);
            }
            variable.contended.push(pending.epoch);
            self.totals.settle(key.1, variable, pending, true);
        }
    }
}

impl Totals {
    fn settle(
        &mut self,
        field: Option<FieldId>,
        variable: &mut Variable,
        pending: Pending,
        is_contended: bool,
    ) {
        if pending.is_initial && !is_contended {
            return;
        }
        let is_write = pending.sort.access == Access::Write;
        variable.is_written |= is_write;
        if is_contended {
            variable.has_contended_write |= is_write;
            narrow(&mut variable.common, Some(&pending.locks));
        }
        if let Some(field) = field {
            let count = pending.example.count;
            let entry = self.accesses.entry((field, is_contended, pending.sort));
            entry.and_modify(|known| known.count += count).or_insert(pending.example);
        }
    }

    fn close(&mut self, (object, field): (ObjectId, Option<FieldId>), variable: &mut Variable) {
        std::mem::take(&mut variable.pending)
            .into_iter()
            .for_each(|it| self.settle(field, variable, it, false));
        let common = variable.common.as_ref().filter(|_| variable.has_contended_write);
        if let Some(usage) = field.map(|field| &mut self.fields[field.0 as usize]) {
            usage.is_shared |= variable.is_shared;
            usage.is_used_bare |= variable.is_used_bare && !variable.is_shared;
            usage.has_contended_write |= variable.has_contended_write;
            usage.has_written_contended |= variable.is_written && variable.common.is_some();
            usage.has_unprotected |= common.is_some_and(|locks| locks.is_empty());
        }
        if let Some(objects) =
            self.objects.as_mut().filter(|it| variable.is_written && it.len() < GUARDED_OBJECTS)
        {
            narrow(objects.entry(object).or_default(), common);
        }
    }
}

fn narrow(common: &mut Option<Locks>, held: Option<&Locks>) {
    if let Some(held) = held {
        common.get_or_insert_with(|| held.clone()).retain(|lock| held.contains(lock));
    }
}

impl Observer for Variables<'_> {
    fn orders(&self) -> &'static [Order] {
        &[Order::Structural]
    }

    fn follows_references(&self) -> References {
        References::Used
    }

    fn access(&mut self, replay: &mut Replay, access: Access, target: Target) {
        match target {
            Target::Field { object, field } if replay.catalog.field(field).access_flags & FINAL == 0 => {
                self.follow(replay, access, (object, Some(field)));
            }
            Target::Elements { .. } | Target::Contents { .. } if self.totals.objects.is_some() => {
                self.follow(replay, access, (target.object(), None));
            }
            _ => _ = self.escapes.touch(target.object(), replay.running),
        }
    }

    fn step(&mut self, replay: &mut Replay, step: Step) {
        self.escapes.follow(step, replay.running);
        // Reads of a volatile field need no guard.
        if let Step::Sent(channel) = step
            && channel.kind == ChannelKind::Volatile
            && channel.slot < replay.catalog.fields().len() as u64
        {
            self.follow(replay, Access::Write, (channel.object, Some(FieldId(channel.slot as u32))));
        }
    }

    fn sweep(&mut self, replay: &Replay) -> usize {
        let stays = |&key: &(ObjectId, _), variable: &mut Variable| {
            replay.is_live(key.0) || (self.totals.close(key, variable), false).1
        };
        sweep_map(&mut self.live, stays) + self.escapes.sweep(|object| replay.is_live(object))
    }
}
