//! The orderings, and how knowledge of the past moves between threads.
//!
//! One invariant saves most joins: whoever knows a thread up to some tick also knows all that the thread had
//! learnt by that tick. A thread therefore ticks whenever it learns or tells anything.

use super::clock::{Clock, Epoch, Tick};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// Start, join, class initialisation and hand-offs, which hold in every schedule.
    Structural,
    /// Those, and volatiles, atomics, concurrent collections, notification, interrupts and spin flags.
    Publication,
    /// Those, and each release before the next acquire: happens-before.
    Observed,
    /// What must come first for the thread to get where it is in any schedule. `section.rs` has the rules.
    Required,
}

impl Order {
    pub const ALL: [Order; 4] = [Order::Structural, Order::Publication, Order::Observed, Order::Required];
}

/// What a thread knows of the others in one order.
#[derive(Clone, Default)]
pub struct View {
    clock: Clock,
    /// The first tick at which the thread knew all this.
    since: Tick,
}

/// What has been left for others to learn, in a lock, a channel or a variable.
#[derive(Clone, Default)]
pub struct Past {
    clock: Clock,
    /// Set while this is exactly one thread's past, whose own entry is then not in `clock`.
    tip: Option<Tip>,
}

#[derive(Clone, Copy)]
struct Tip {
    epoch: Epoch,
    since: Tick,
}

impl View {
    pub fn clock(&self) -> &Clock {
        &self.clock
    }

    /// The past of the thread that has this view and is at `now`.
    pub fn past(&self, now: Epoch) -> Past {
        Past { clock: self.clock.clone(), tip: Some(Tip { epoch: now, since: self.since.max(1) }) }
    }

    /// Returns whether anything may have been new, in which case the thread must tick.
    #[inline]
    pub fn learn(&mut self, now: Epoch, past: &Past) -> bool {
        let next = Epoch { tick: now.tick.saturating_add(1), ..now };
        let is_new = match past.tip {
            None => !past.clock.is_empty() && self.absorb(&past.clock, next),
            Some(Tip { epoch, since }) => {
                let known = self.clock.get(epoch.thread);
                if epoch.thread == now.thread || known >= epoch.tick {
                    return false;
                }
                if known < since {
                    self.absorb(&past.clock, next);
                }
                self.clock.raise(epoch, Some(next));
                true
            }
        };
        if is_new {
            self.since = next.tick;
            // What several threads left has no witness until one thread has learnt all of it.
            past.clock.vouch(next);
        }
        is_new
    }

    fn absorb(&mut self, other: &Clock, next: Epoch) -> bool {
        if !other.is_narrow() && other.includes(Epoch { tick: self.since.max(1), ..next }) {
            !std::mem::replace(&mut self.clock, other.clone()).is_same(other)
        } else {
            self.clock.join(other, Some(next))
        }
    }
}

impl Past {
    /// A past that holds each thread's own past up to its entry.
    pub fn of_all(clock: Clock) -> Past {
        Past { clock, tip: None }
    }

    pub fn includes(&self, epoch: Epoch) -> bool {
        match self.tip {
            Some(tip) if tip.epoch.thread == epoch.thread => tip.epoch.tick >= epoch.tick,
            _ => self.clock.includes(epoch),
        }
    }

    pub fn add(&mut self, other: Past) {
        if self
            .tip
            .map_or(self.clock.is_empty() || self.clock.is_same(&other.clock), |it| other.includes(it.epoch))
        {
            self.tip = other.tip;
            return self.clock.advance_to(other.clock);
        }
        self.clock.begin_lineage();
        if let Some(Tip { epoch, .. }) = self.tip.take() {
            self.clock.raise(epoch, None);
        }
        if other.tip.is_none_or(|tip| self.clock.get(tip.epoch.thread) < tip.since) {
            self.clock.join(&other.clock, None);
        }
        if let Some(Tip { epoch, .. }) = other.tip {
            self.clock.raise(epoch, None);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const THREADS: usize = 12;
    type Plain = [Tick; THREADS];

    /// The threads are spread out because only wide clocks take short cuts.
    #[test]
    fn views_know_what_plain_vectors_would() {
        let join =
            |ours: &mut Plain, theirs: Plain| *ours = std::array::from_fn(|at| ours[at].max(theirs[at]));
        for seed in 0..1500 {
            let mut random = fastrand::Rng::with_seed(seed);
            let spacing = random.u32(1..200);
            let index = |thread: usize| thread as u32 * spacing;
            let first = |own| (View::default(), std::array::from_fn(|thread| Tick::from(thread == own)));
            let mut threads: [(View, Plain); THREADS] = std::array::from_fn(first);
            let mut channels = vec![(Past::default(), [0; THREADS]); random.usize(1..6)];
            for _ in 0..300 {
                let (own, channel) = (random.usize(..THREADS), random.usize(..channels.len()));
                let ((view, known), (past, sent)) = (&mut threads[own], &mut channels[channel]);
                let now = Epoch { thread: index(own), tick: known[own] };
                let ticks = if random.bool() {
                    past.add(view.past(now));
                    join(sent, *known);
                    true
                } else {
                    join(known, *sent);
                    view.learn(now, past)
                };
                known[own] += Tick::from(ticks);
                for other in (0..THREADS).filter(|&other| other != own) {
                    assert_eq!(view.clock().get(index(other)), known[other], "seed {seed}");
                }
            }
        }
    }
}
