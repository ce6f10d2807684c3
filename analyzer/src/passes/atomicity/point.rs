//! A step of a thread as the atomicity passes remember it, and what can be said of two or three of them.

use std::rc::Rc;

use smallvec::SmallVec;
use unravel_trace_format::{Access, LockMode};

use super::variable::Variable;
use crate::Action;
use crate::replay::{Clock, Epoch, Order, Replay, Scope, Section, Stack, ThreadIndex};

const ORDERS: [Order; 3] = [Order::Structural, Order::Publication, Order::Observed];

pub struct Point {
    pub variable: Variable,
    pub action: Action,
    /// The number of its event, and of the earliest at which it may really have happened.
    pub at: u64,
    pub begun: u64,
    pub stack: Stack,
    pub scope: Option<Rc<Scope>>,
    /// Whether it is on a variable that is itself synchronisation, such as an atomic.
    pub synchronises: bool,
    can_change_hands: bool,
    context: Rc<Context>,
}

/// What stays the same while a thread does not synchronise.
struct Context {
    epoch: Epoch,
    /// Only locks that other threads use too.
    held: SmallVec<[Rc<Section>; 2]>,
    clocks: [Clock; ORDERS.len()],
    is_timed: bool,
}

/// Makes points for the running thread.
#[derive(Default)]
pub struct Points(Option<Rc<Context>>);

impl Points {
    pub fn access(&mut self, replay: &mut Replay, variable: Variable, access: Access) -> Point {
        self.here(replay, variable, if access == Access::Read { Action::Read } else { Action::Write })
    }

    pub fn here(&mut self, replay: &mut Replay, variable: Variable, action: Action) -> Point {
        let thread = replay.running();
        self.0.take_if(|context| context.epoch != thread.now());
        let context = self.0.get_or_insert_with(|| {
            Rc::new(Context {
                epoch: thread.now(),
                held: thread.held().iter().filter(|section| section.is_shared()).cloned().collect(),
                clocks: ORDERS.map(|order| thread.clock(order).clone()),
                is_timed: replay.is_timed,
            })
        });
        Point {
            variable,
            action,
            at: replay.events,
            begun: replay.events,
            stack: replay.stack(),
            scope: replay.running_mut().scope(),
            synchronises: false,
            can_change_hands: variable.can_change_hands(replay.catalog),
            context: context.clone(),
        }
    }
}

impl Point {
    pub fn thread(&self) -> ThreadIndex {
        self.context.epoch.thread
    }

    pub fn epoch(&self) -> Epoch {
        self.context.epoch
    }

    pub fn is_write(&self) -> bool {
        self.action == Action::Write
    }

    pub fn held(&self) -> &[Rc<Section>] {
        &self.context.held
    }

    /// The locks held all the way from `earlier`, a point of the same thread.
    pub fn held_since(&self, earlier: &Point) -> impl Iterator<Item = &Rc<Section>> + Clone {
        let tick = earlier.epoch().tick;
        self.held().iter().take_while(move |section| section.since <= tick)
    }

    /// The locks held here and let go before `later`.
    pub fn released_before(&self, later: &Point) -> impl Iterator<Item = &Rc<Section>> {
        self.held().iter().filter(|section| !later.held().iter().any(|kept| Rc::ptr_eq(kept, section)))
    }

    /// The innermost code that is expected to be atomic and contains both points.
    pub fn scope_since(&self, earlier: &Point) -> Option<&Rc<Scope>> {
        self.scope.as_ref()?.outwards().find(|scope| scope.since <= earlier.at)
    }

    /// Whether it could get its locks between two points of another thread.
    pub fn fits_between(&self, first: &Point, second: &Point) -> bool {
        !second.held_since(first).any(|section| self.is_excluded_by(section))
    }

    pub fn is_excluded_by(&self, section: &Section) -> bool {
        self.held().iter().any(|ours| ours.claim.excludes(&section.claim))
    }

    /// Whether it comes before a point of another thread in every schedule that we believe in.
    ///
    /// Lock order counts only between two accesses to an object that share no lock. Either that order is how the
    /// object changed hands, as through a pool, or they race, which is for `races` to say.
    pub fn precedes(&self, later: &Point) -> bool {
        let knows = |order: Order| later.context.clocks[order as usize].includes(self.epoch());
        match () {
            () if self.synchronises => knows(Order::Structural),
            () if !knows(Order::Observed) => false,
            () => {
                knows(Order::Publication)
                    || self.can_change_hands
                        && self.variable == later.variable
                        && !self.held().iter().any(|section| later.is_excluded_by(section))
            }
        }
    }

    /// Whether its own thread or publication puts it after `earlier`.
    #[inline]
    pub fn follows(&self, earlier: Epoch) -> bool {
        earlier.thread == self.thread() || self.context.clocks[Order::Publication as usize].includes(earlier)
    }

    /// Whether this run is known to have had it before a point of another thread.
    pub fn ran_before(&self, later: &Point) -> bool {
        if self.synchronises || self.context.is_timed {
            return self.at < later.begun;
        }
        later.context.clocks[Order::Observed as usize].includes(self.epoch())
    }

    /// Whether the two are equally far along in what their thread has learnt by publication.
    pub fn knows_the_same_as(&self, other: &Point) -> bool {
        let [ours, theirs] = [self, other].map(|point| &point.context.clocks[Order::Publication as usize]);
        ours.is_same(theirs)
    }
}

/// Whether whatever gets past `theirs` gets past `ours`.
pub fn are_among<'a>(
    mut ours: impl Iterator<Item = &'a Rc<Section>>,
    theirs: impl Iterator<Item = &'a Rc<Section>> + Clone,
) -> bool {
    ours.all(|ours| {
        theirs.clone().any(|theirs| {
            ours.claim.lock == theirs.claim.lock
                && (ours.claim.mode == LockMode::Shared || theirs.claim.mode != LockMode::Shared)
        })
    })
}
