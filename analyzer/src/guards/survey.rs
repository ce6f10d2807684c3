//! What each thread's events show on their own: the locks, and the uses of objects that the replay passes over.

use rustc_hash::FxHashSet;
use unravel_trace_format::{Catalog, Event, FieldId, ObjectId, SiteId, Trace};

use crate::survey::{Census, PageCache};

pub struct Survey {
    pub locks: FxHashSet<ObjectId>,
    /// Locks that are strings or boxed numbers, of whose stores a trace does not tell, each with where it was read from.
    pub value_locks: FxHashSet<(ObjectId, FieldId, ObjectId)>,
    pub fields: Vec<Seen>,
}

#[derive(Clone, Copy, Default)]
pub struct Seen {
    pub is_used: bool,
    /// In an object that threads share and none writes.
    pub is_read_shared: bool,
    /// With no lock and outside any constructor, in an object that one thread has to itself.
    pub is_used_bare: bool,
}

impl Survey {
    pub fn of(trace: &Trace, census: &Census) -> Survey {
        let (catalog, mut cache) = (trace.catalog(), PageCache::default());
        let constructing = constructing_sites(catalog);
        let fields = vec![Seen::default(); catalog.fields().len()];
        let mut survey = Survey { locks: FxHashSet::default(), value_locks: FxHashSet::default(), fields };
        for thread in trace.threads() {
            let (mut holds, mut last_read) = (0_usize, None);
            for event in trace.events(thread) {
                match event {
                    Event::Field { site, object, field, .. } => {
                        let seen = &mut survey.fields[field.0 as usize];
                        if census.is_shared(object, &mut cache) {
                            seen.is_read_shared |= !census.is_written(object, &mut cache);
                        } else {
                            seen.is_used_bare |= holds == 0 && !constructing[site.0 as usize];
                        }
                        (seen.is_used, last_read) = (true, Some((object, field)));
                    }
                    Event::Acquire { lock, class, .. } => {
                        holds += 1;
                        survey.locks.insert(lock);
                        let name = &catalog.class(class).name;
                        let holds_it = |&(_, field): &(_, FieldId)| {
                            let declared = catalog.field(field).descriptor.strip_prefix("Ljava/lang/");
                            name.strip_prefix("java.lang.").is_some_and(|name| {
                                name != "Object" && declared.and_then(|it| it.strip_suffix(';')) == Some(name)
                            })
                        };
                        survey.value_locks.extend(
                            last_read.take().filter(holds_it).map(|(holder, field)| (holder, field, lock)),
                        );
                    }
                    Event::Release { .. } => (holds, last_read) = (holds.saturating_sub(1), None),
                    Event::Push { .. } | Event::Pop { .. } => last_read = None,
                    _ => {}
                }
            }
        }
        survey
    }
}

/// For each site, whether it is in a constructor or static initialiser.
pub fn constructing_sites(catalog: &Catalog) -> Vec<bool> {
    (0..catalog.site_count() as u32)
        .map(|site| catalog.location(SiteId(site)).method.name.starts_with('<'))
        .collect()
}
