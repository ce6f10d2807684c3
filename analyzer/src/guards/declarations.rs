//! Gives each receiver, parameter and result the owner of the objects that it held.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;
use unravel_trace_format::access_flags::SYNTHETIC;
use unravel_trace_format::{Event, ObjectId, SiteId, Trace};

use super::Declared;
use super::names::{Name, Names, rank};
use super::owners::OWNER_PARAMETER;
use super::variables::Objects;
use crate::atomic_sets::parameter_types;
use crate::survey::{Census, PageCache};

const IMMUTABLE: [&str; 10] =
    ["String", "Integer", "Long", "Boolean", "Character", "Short", "Byte", "Double", "Float", "Class"];

/// What the objects of one declaration were like.
pub struct Stored<N = String> {
    has_local: bool,
    has_shared: bool,
    has_written: bool,
    has_unprotected: bool,
    /// The names of the locks that protected each of the written ones; `None` until one has been contended.
    locks: Option<BTreeSet<N>>,
}

impl<N> Default for Stored<N> {
    fn default() -> Self {
        Stored {
            has_local: false,
            has_shared: false,
            has_written: false,
            has_unprotected: false,
            locks: None,
        }
    }
}

impl<N: Ord> Stored<N> {
    fn narrow(&mut self, locks: BTreeSet<N>) {
        match &mut self.locks {
            Some(known) => known.retain(|lock| locks.contains(lock)),
            unknown => *unknown = Some(locks),
        }
    }
}

impl Stored {
    pub fn owner(&self, declared: &Declared) -> String {
        let descriptor = match declared.index {
            Some(0) => None,
            Some(index) => parameter_types(&declared.descriptor).get(usize::from(index) - 1).copied(),
            None => declared.descriptor.rsplit(')').next(),
        };
        let class = descriptor.and_then(|it| it.strip_prefix("Ljava/lang/")?.strip_suffix(';'));
        let lock = self.locks.iter().flatten().min_by_key(|lock| rank(lock)).filter(|_| !self.has_local);
        match lock {
            _ if class.is_some_and(|class| IMMUTABLE.contains(&class)) => "readonly",
            _ if !self.has_shared => "thisThread",
            _ if !self.has_written => "readonly",
            _ if self.has_unprotected => "none",
            Some(lock) => lock,
            None => OWNER_PARAMETER,
        }
        .to_owned()
    }
}

pub fn observe(
    trace: &Trace,
    census: &Census,
    names: &Names,
    objects: &Objects,
    all: &mut BTreeMap<Declared, Stored>,
) {
    let (catalog, mut cache) = (trace.catalog(), PageCache::default());
    let mut seen: FxHashMap<(SiteId, Option<u8>), Stored<Option<Name>>> = FxHashMap::default();
    for thread in trace.threads() {
        // Each frame's first site and its receiver.
        let mut frames: Vec<(SiteId, ObjectId)> = Vec::new();
        for event in trace.events(thread) {
            let (index, object) = match event {
                Event::Argument { index, object } => (Some(index), object),
                Event::Result { object } => (None, object),
                Event::Push { site } => {
                    frames.push((site, ObjectId::NONE));
                    continue;
                }
                Event::Pop { count } => {
                    frames.truncate(frames.len().saturating_sub(count as usize));
                    continue;
                }
                _ => continue,
            };
            let Some((site, receiver)) = frames.last_mut().filter(|_| object != ObjectId::NONE) else {
                continue;
            };
            if index == Some(0) {
                *receiver = object;
            }
            let (stored, is_shared) =
                (seen.entry((*site, index)).or_default(), census.is_shared(object, &mut cache));
            (stored.has_local, stored.has_shared) =
                (stored.has_local || !is_shared, stored.has_shared || is_shared);
            let Some(common) = objects.get(&object).filter(|_| is_shared) else { continue };
            stored.has_written = true;
            if let Some(locks) = common {
                stored.has_unprotected |= locks.is_empty();
                // `None` stands for the object's own lock, and `Own` for the receiver's.
                let own = locks.iter().any(|lock| lock.object == object).then_some(None);
                stored.narrow(
                    locks
                        .iter()
                        .flat_map(|lock| names.of_lock(lock.object, *receiver))
                        .map(Some)
                        .chain(own)
                        .collect(),
                );
            }
        }
    }
    for ((site, index), found) in seen {
        let (class, method) = (catalog.location(site).class, catalog.location(site).method);
        if (method.access_flags | class.access_flags) & SYNTHETIC != 0 {
            continue;
        }
        let declared = Declared {
            class: class.name.clone(),
            method: method.name.clone(),
            descriptor: method.descriptor.clone(),
            index,
        };
        let stored = all.entry(declared).or_default();
        stored.has_local |= found.has_local;
        stored.has_shared |= found.has_shared;
        stored.has_written |= found.has_written;
        stored.has_unprotected |= found.has_unprotected;
        let spell = |name: Option<Name>| {
            name.map_or(Some("self".to_owned()), |it| it.spell(catalog, &class.name, "this", &|_, _| None))
        };
        found
            .locks
            .into_iter()
            .for_each(|locks| stored.narrow(locks.into_iter().filter_map(spell).collect()));
    }
}
