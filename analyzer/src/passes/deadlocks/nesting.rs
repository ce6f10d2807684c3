//! The distinct ways in which a lock was asked for while others were held.

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;
use unravel_trace_format::{LockMode, SiteId};

use crate::limits::{Cut, NESTED_LOCKS, NESTING_OCCASIONS, NESTING_THREADS};
use crate::replay::{Claim, Clock, LockId, Order, Replay, ThreadIndex, Tick, sweep_map};

#[derive(Default)]
pub struct Nestings {
    by_shape: FxHashMap<Shape, Nesting>,
    locks: usize,
    added: u64,
}

/// The locks held and then the one wanted, each with the site that asked for it.
type Shape = SmallVec<[(LockId, LockMode, Option<SiteId>); 2]>;

pub struct Nesting {
    pub uses: Vec<Use>,
    /// Whether some threads or occasions were left out.
    pub is_sample: bool,
    serial: u64,
}

/// One thread's uses of a nesting, with the stacks of the first.
pub struct Use {
    pub thread: ThreadIndex,
    /// Those held, then the one wanted.
    claims: SmallVec<[Claim; 2]>,
    /// Oldest first.
    pub occasions: SmallVec<[Occasion; 1]>,
}

pub struct Occasion {
    pub tick: Tick,
    /// In [`Order::Publication`].
    pub clock: Clock,
}

impl Nestings {
    /// The thread asked for `wants` inside its outermost `held` sections.
    pub fn add(&mut self, replay: &mut Replay, index: ThreadIndex, held: usize, wants: Claim) {
        let thread = replay.thread(index);
        let held = &thread.held()[..held];
        // Whoever holds the write side gets the read side at once.
        if held.iter().any(|it| it.claim.lock == wants.lock && it.claim.mode != LockMode::Shared) {
            return;
        }
        let claims = || held.iter().filter(|it| it.is_shared()).map(|section| section.claim).chain([wants]);
        let shape: Shape = claims().map(|claim| (claim.lock, claim.mode, claim.stack.top())).collect();
        if shape.len() == 1 {
            return;
        }
        if self.locks >= NESTED_LOCKS && !self.by_shape.contains_key(&shape) {
            replay.cuts.insert(Cut::NestedLocks);
            return;
        }
        let nesting = self.by_shape.entry(shape).or_insert_with(|| {
            self.added += 1;
            Nesting { uses: Vec::with_capacity(1), is_sample: false, serial: self.added }
        });
        let position = nesting.uses.iter().position(|used| used.thread == index).unwrap_or_else(|| {
            // The first half of a sample stays, and the second holds the latest.
            if nesting.uses.len() == NESTING_THREADS {
                self.locks -= nesting.uses.remove(NESTING_THREADS / 2).claims.len();
                nesting.is_sample = true;
            }
            nesting.uses.push(Use { thread: index, claims: claims().collect(), occasions: SmallVec::new() });
            self.locks += claims().count();
            nesting.uses.len() - 1
        });
        let (occasions, clock) = (&mut nesting.uses[position].occasions, thread.clock(Order::Publication));
        match occasions.last_mut() {
            // The later occasion follows no more than the earlier, and precedes less.
            Some(last) if last.clock.is_same(clock) => last.tick = thread.now().tick,
            _ => {
                if occasions.len() == NESTING_OCCASIONS {
                    occasions.remove(NESTING_OCCASIONS / 2);
                    nesting.is_sample = true;
                }
                occasions.push(Occasion { tick: thread.now().tick, clock: clock.clone() });
            }
        }
    }

    /// A lock that is never used again is in no cycle unless it has been both held and wanted.
    pub fn sweep(&mut self, replay: &Replay) -> usize {
        let (mut held, mut wanted) = (FxHashSet::default(), FxHashSet::default());
        for nesting in self.by_shape.values() {
            held.extend(nesting.held().iter().map(|claim| claim.lock));
            wanted.insert(nesting.wants().lock);
        }
        // A lock that is still held may be the outer one of later nestings, and one blocked on is added last.
        let busy = replay.threads.iter().flat_map(|it| it.held().iter().map(|it| it.claim).chain(it.blocked));
        let busy: FxHashSet<LockId> = busy.map(|claim| claim.lock).collect();
        let can_be = |role: &FxHashSet<LockId>, claim: &Claim| {
            role.contains(&claim.lock) || busy.contains(&claim.lock) || replay.is_live(claim.lock.object)
        };
        sweep_map(&mut self.by_shape, |_, nesting| {
            can_be(&held, nesting.wants()) && nesting.held().iter().any(|claim| can_be(&wanted, claim))
        });
        self.locks = self.by_shape.values().flat_map(|it| &it.uses).map(|used| used.claims.len()).sum();
        self.locks + replay.threads.len()
    }

    /// In the order in which they first occurred.
    pub fn into_vec(self) -> Vec<Nesting> {
        let mut nestings: Vec<Nesting> = self.by_shape.into_values().collect();
        nestings.sort_unstable_by_key(|nesting| nesting.serial);
        nestings
    }
}

impl Nesting {
    pub fn held(&self) -> &[Claim] {
        self.uses[0].held()
    }

    pub fn wants(&self) -> &Claim {
        self.uses[0].wants()
    }
}

impl Use {
    pub fn held(&self) -> &[Claim] {
        &self.claims[..self.claims.len() - 1]
    }

    pub fn wants(&self) -> &Claim {
        &self.claims[self.claims.len() - 1]
    }
}
