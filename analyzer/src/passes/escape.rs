//! Follows which objects have become reachable by more than one thread.

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;
use unravel_trace_format::ObjectId;

use crate::replay::{Step, ThreadIndex, sweep_map};

#[derive(Default)]
pub struct Escapes {
    states: FxHashMap<ObjectId, State>,
    /// The number of the event, for whoever asks when objects escaped.
    pub now: u64,
}

enum State {
    /// With the objects that were stored in it, which escape when it does.
    Private {
        owner: ThreadIndex,
        holds: SmallVec<[ObjectId; 2]>,
    },
    Escaped {
        at: u64,
    },
}

impl Escapes {
    /// Takes in whatever the step says about where an object is.
    pub fn follow(&mut self, step: Step, thread: ThreadIndex) {
        let touched = match step {
            Step::Linked { holder, object } => return self.link(holder, object, thread),
            Step::Escaped(object) => return self.escape(object),
            Step::Consulted(object) => object,
            Step::Acquired { claim, .. } => claim.lock.object,
            Step::Sent(channel) | Step::Received(channel) => channel.object,
            _ => return,
        };
        self.touch(touched, thread);
    }

    pub fn escaped_at(&self, object: ObjectId) -> u64 {
        if let Some(&State::Escaped { at }) = self.states.get(&object) { at } else { 0 }
    }

    /// Notes that the thread uses the object, and returns whether it has escaped.
    pub fn touch(&mut self, object: ObjectId, thread: ThreadIndex) -> bool {
        if object == ObjectId::NONE {
            return true;
        }
        match self.states.entry(object).or_insert(State::Private { owner: thread, holds: SmallVec::new() }) {
            State::Private { owner, .. } if *owner == thread => return false,
            State::Private { .. } => self.escape(object),
            State::Escaped { .. } => {}
        }
        true
    }

    /// Like [`Escapes::touch`], but an object that was never stored could have come from anywhere.
    pub fn is_known_private(&mut self, object: ObjectId, thread: ThreadIndex) -> bool {
        if !self.states.contains_key(&object) {
            self.escape(object);
        }
        !self.touch(object, thread)
    }

    pub fn link(&mut self, holder: ObjectId, object: ObjectId, thread: ThreadIndex) {
        if self.touch(holder, thread) {
            self.escape(object);
        } else if !self.touch(object, thread)
            && let Some(State::Private { holds, .. }) = self.states.get_mut(&holder)
        {
            holds.push(object);
        }
    }

    pub fn escape(&mut self, object: ObjectId) {
        let mut reached = SmallVec::<[ObjectId; 8]>::from_slice(&[object]);
        while let Some(object) = reached.pop() {
            let state = self.states.entry(object).or_insert(State::Escaped { at: self.now });
            if let State::Private { holds, .. } = state {
                reached.append(holds);
                *state = State::Escaped { at: self.now };
            }
        }
    }

    /// An object that is never mentioned again is kept if it lies on a path between two that are.
    pub fn sweep(&mut self, is_live: impl Fn(ObjectId) -> bool) -> usize {
        let links =
            self.states.iter().flat_map(|(&holder, state)| state.holds().iter().map(move |&it| (holder, it)));
        let mut links: Vec<(ObjectId, ObjectId)> = links.collect();
        let below_live = dead_objects_reached(&mut links, &is_live);
        links.iter_mut().for_each(|link| *link = (link.1, link.0));
        let above_live = dead_objects_reached(&mut links, &is_live);

        let is_kept =
            |object| is_live(object) || below_live.contains(&object) && above_live.contains(&object);
        let mut kept_links = 0;
        let kept = sweep_map(&mut self.states, |&object, state| {
            if !is_kept(object) {
                return false;
            }
            if let State::Private { holds, .. } = state {
                holds.retain(|held| is_kept(*held));
                holds.sort_unstable();
                holds.dedup();
                kept_links += holds.len();
            }
            true
        });
        kept + kept_links
    }
}

impl State {
    fn holds(&self) -> &[ObjectId] {
        if let State::Private { holds, .. } = self { holds } else { &[] }
    }
}

fn dead_objects_reached(
    links: &mut [(ObjectId, ObjectId)],
    is_live: impl Fn(ObjectId) -> bool,
) -> FxHashSet<ObjectId> {
    links.sort_unstable();
    let mut unvisited: Vec<ObjectId> =
        links.iter().filter(|link| is_live(link.0)).map(|link| link.1).collect();
    let mut reached = FxHashSet::default();
    while let Some(object) = unvisited.pop() {
        if !is_live(object) && reached.insert(object) {
            let onward = &links[links.partition_point(|link| link.0 < object)..];
            unvisited.extend(onward.iter().take_while(|link| link.0 == object).map(|link| link.1));
        }
    }
    reached
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sweep_keeps_only_the_dead_holders_between_live_objects() {
        let [root, dead_holder, leaf, dead_end, dead_cycle] = [1, 2, 3, 4, 5].map(ObjectId);
        let mut escapes = Escapes::default();
        let links = [
            (root, dead_holder),
            (dead_holder, leaf),
            (root, dead_end),
            (dead_end, dead_cycle),
            (dead_cycle, dead_end),
        ];
        links.into_iter().for_each(|(holder, object)| escapes.link(holder, object, 0));
        escapes.sweep(|object| object == root || object == leaf);
        assert_eq!(escapes.states.len(), 3);
        assert!(!escapes.touch(leaf, 0));
        escapes.escape(root);
        assert!(escapes.touch(leaf, 0));
    }
}
