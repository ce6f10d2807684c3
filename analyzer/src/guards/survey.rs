//! What each thread's events show on their own: the locks, and the uses of objects that the replay passes over.

use rustc_hash::FxHashSet;
use unravel_trace_format::{Catalog, Event, ObjectId, SiteId, Trace};

use crate::survey::{Census, PageCache};

pub struct Survey {
    pub locks: FxHashSet<ObjectId>,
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
        let mut survey = Survey { locks: FxHashSet::default(), fields };
        for thread in trace.threads() {
            let mut holds = 0_usize;
            for event in trace.events(thread) {
                match event {
                    Event::Field { site, object, field, .. } => {
                        let seen = &mut survey.fields[field.0 as usize];
                        if census.is_shared(object, &mut cache) {
                            seen.is_read_shared |= !census.is_written(object, &mut cache);
                        } else {
                            seen.is_used_bare |= holds == 0 && !constructing[site.0 as usize];
                        }
                        seen.is_used = true;
                    }
                    Event::Acquire { lock, .. } => {
                        holds += 1;
                        survey.locks.insert(lock);
                    }
                    Event::Release { .. } => holds = holds.saturating_sub(1),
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
