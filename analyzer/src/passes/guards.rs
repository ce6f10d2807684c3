//! Notes where shared variables are accessed under a lock, which suggests the lock that a race lacks.

use smallvec::SmallVec;
use unravel_trace_format::{ObjectId, SiteId};

use crate::replay::{Claim, Replay, Target};
use crate::{LockedSite, describe};

/// The innermost ones.
const LOCKS_PER_SITE: usize = 4;

#[derive(Default)]
pub struct Guards {
    is_noted: Vec<bool>,
    /// The first access that each site made under a lock.
    firsts: Vec<(SiteId, Target, SmallVec<[Claim; 1]>)>,
}

impl Guards {
    /// The running thread is accessing `target`.
    #[inline]
    pub fn note(&mut self, replay: &mut Replay, target: Target) {
        if !replay.running().held().is_empty()
            && let Some(site) = replay.stack().top()
            && self.is_noted.get(site.0 as usize) != Some(&true)
        {
            self.add(replay, site, target);
        }
    }

    #[cold]
    fn add(&mut self, replay: &Replay, site: SiteId, target: Target) {
        self.is_noted.resize(replay.catalog.site_count(), false);
        self.is_noted[site.0 as usize] = true;
        let held = replay.running().held().iter().rev().take(LOCKS_PER_SITE);
        self.firsts.push((site, target, held.map(|section| section.claim).collect()));
    }

    /// Those of the same field in any object, or else of the same object.
    pub fn sites_of(&self, racing: Target, replay: &Replay) -> Vec<LockedSite> {
        let is_same = |target: Target| match (target, racing) {
            (Target::Field { field, .. }, Target::Field { field: other, .. }) => field == other,
            (Target::Field { .. }, _) | (_, Target::Field { .. }) => false,
            _ => target.object() == racing.object(),
        };
        let mut sites = Vec::new();
        for (site, target, claims) in self.firsts.iter().filter(|(_, target, _)| is_same(*target)) {
            for claim in claims {
                let mut lock = describe::lock(replay, claim);
                lock.stack.truncate(1);
                let own_lock = claim.lock.object == target.object() && target.object() != ObjectId::NONE;
                sites.push(LockedSite { site: describe::frame(replay.catalog, *site), lock, own_lock });
            }
        }
        sites
    }
}
