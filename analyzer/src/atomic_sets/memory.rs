//! When each thread last used each field of the objects that threads have in common, and who wrote it.
//!
//! The paper's machine copies a callee's accesses into its caller, which is quadratic. Its timestamps come down
//! to this: a scope has accessed a field if its thread's last access is later than the scope's beginning, and the
//! access was interleaved if another thread's last write is too.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use unravel_trace_format::{Access, Indices, ObjectId, SiteId};

use super::names::LabelId;
use super::observations::Sharing;
use crate::limits::{ACCESSES_PER_VARIABLE, INFERRED_ELEMENTS};

/// A thread, numbered in the order in which the machine met it.
pub type ThreadIndex = usize;

#[derive(Default)]
pub struct Memory {
    places: FxHashMap<ObjectId, usize>,
    objects: Vec<Object>,
    /// By thread, and then by the object's place.
    uses: Vec<FxHashMap<usize, SmallVec<[Use; 2]>>>,
    /// By label: the first shared object that had it, and the locks held at all its accesses.
    habits: Vec<Option<(ObjectId, SmallVec<[ObjectId; 2]>)>>,
    elements: usize,
    pub has_skipped_elements: bool,
}

#[derive(Clone, Copy)]
pub struct Touch {
    /// The number of the event. 0 is never.
    pub at: u64,
    pub thread: ThreadIndex,
    pub site: Option<SiteId>,
    pub access: Access,
}

/// A thread's last access to a field, or to any element.
struct Use {
    label: LabelId,
    last: Touch,
    /// The object's count at that time.
    turns: u32,
    /// A scope that began before this has used some element that another thread wrote meanwhile.
    element_witness: u64,
}

struct Object {
    last_thread: ThreadIndex,
    /// How often that has changed.
    turns: u32,
    /// Some thread has come back to it after another.
    is_shared: bool,
    writes: Vec<(LabelId, Writes<Touch>)>,
    elements: Vec<Element>,
}

/// The last, and the last by any other thread than that one's.
#[derive(Clone, Copy)]
struct Writes<T>([Option<T>; 2]);

#[derive(Clone)]
struct Element {
    writes: Writes<(u64, u32)>,
    /// Who has used it since another thread wrote it, and when last.
    users: SmallVec<[(u64, u32); 1]>,
}

/// What a scope did to a field of a shared object.
pub struct Outcome {
    pub label: LabelId,
    pub is_interleaved: bool,
    /// The scope's last access and the other thread's write, unless it is about elements.
    pub witness: Option<[Touch; 2]>,
}

impl Memory {
    /// `held` are the thread's locks. `indices` are given for the elements of an array that is ever written.
    pub fn access(
        &mut self,
        (object, label, indices): (ObjectId, LabelId, Option<Indices>),
        touch: Touch,
        held: &[ObjectId],
        sharing: &mut Sharing,
    ) {
        let thread = touch.thread;
        let place = *self.places.entry(object).or_insert_with(|| {
            self.objects.push(Object {
                last_thread: thread,
                turns: 0,
                is_shared: false,
                writes: Vec::new(),
                elements: Vec::new(),
            });
            self.objects.len() - 1
        });
        if self.uses.len() <= thread {
            self.uses.resize_with(thread + 1, FxHashMap::default);
        }
        let (state, uses) = (&mut self.objects[place], self.uses[thread].entry(place).or_default());
        if std::mem::replace(&mut state.last_thread, thread) != thread {
            state.is_shared |= !uses.is_empty();
            state.turns = state.turns.wrapping_add(1);
        }
        match uses.iter_mut().find(|used| used.label == label) {
            Some(used) => {
                sharing.turns += u64::from(used.turns != state.turns);
                (used.last, used.turns) = (touch, state.turns);
            }
            None => uses.push(Use { label, last: touch, turns: state.turns, element_witness: 0 }),
        }
        if touch.access == Access::Write && indices.is_none() {
            match state.writes.iter_mut().find(|(written, _)| *written == label) {
                Some((_, writes)) => writes.add(touch, |old| old.thread == thread),
                None => state.writes.push((label, Writes([Some(touch), None]))),
            }
        }
        if state.is_shared {
            sharing.is_written |= touch.access == Access::Write;
            self.note_habits(object, label, held, sharing);
        }
        if let Some(indices) = indices {
            self.access_elements(place, indices, touch);
        }
    }

    /// For a scope of the thread that began at `since`. Nothing unless the object is shared.
    pub fn outcomes(
        &self,
        object: ObjectId,
        thread: ThreadIndex,
        since: u64,
    ) -> impl Iterator<Item = Outcome> {
        let place = self.places.get(&object).filter(|&&place| self.objects[place].is_shared);
        let found = place.and_then(|place| Some((&self.objects[*place], self.uses.get(thread)?.get(place)?)));
        found.into_iter().flat_map(move |(state, uses)| {
            uses.iter().filter(move |used| used.last.at > since).map(move |used| {
                let writes = state.writes.iter().find(|(written, _)| *written == used.label);
                let write = writes.and_then(|(_, writes)| writes.last_but(|it| it.thread == thread));
                let witness = write.filter(|write| write.at > since).map(|write| [used.last, write]);
                let is_interleaved = witness.is_some() || used.element_witness > since;
                Outcome { label: used.label, is_interleaved, witness }
            })
        })
    }

    pub fn forget_thread(&mut self, thread: ThreadIndex) {
        self.uses.get_mut(thread).map(std::mem::take);
    }

    fn note_habits(&mut self, object: ObjectId, label: LabelId, held: &[ObjectId], sharing: &mut Sharing) {
        if self.habits.len() <= label as usize {
            self.habits.resize(label as usize + 1, None);
        }
        let (first, locks) = self.habits[label as usize].get_or_insert_with(|| (object, held.into()));
        locks.retain(|lock| held.contains(lock));
        sharing.has_many_holders |= *first != object;
        sharing.lacks_common_lock |= locks.is_empty();
    }

    /// Looking at every element when a scope ends would be quadratic, so each access and write that could make
    /// a witness are paired as they come.
    fn access_elements(&mut self, place: usize, indices: Indices, touch: Touch) {
        let (elements, thread) = (&mut self.objects[place].elements, touch.thread as u32);
        let mut raise = |thread: u32, witness: u64| {
            let uses = self.uses[thread as usize].get_mut(&place).into_iter().flatten();
            uses.for_each(|used| used.element_witness = used.element_witness.max(witness));
        };
        let mut latest_write = 0;
        for index in indices.iter().map(|index| index as usize) {
            if let Some(more) = (index + 1).checked_sub(elements.len()).filter(|&more| more > 0) {
                if self.elements + more > INFERRED_ELEMENTS {
                    self.has_skipped_elements = true;
                    break;
                }
                self.elements += more;
                elements.resize(index + 1, Element { writes: Writes([None; 2]), users: SmallVec::new() });
            }
            let Element { writes, users } = &mut elements[index];
            latest_write = latest_write.max(writes.last_but(|it| it.1 == thread).map_or(0, |write| write.0));
            if touch.access == Access::Write {
                writes.add((touch.at, thread), |old| old.1 == thread);
                users.drain(..).filter(|user| user.1 != thread).for_each(|(at, user)| raise(user, at));
            }
            match users.iter_mut().find(|user| user.1 == thread) {
                Some(user) => user.0 = touch.at,
                None => users.push((touch.at, thread)),
            }
            if users.len() > ACCESSES_PER_VARIABLE {
                users.remove(0);
                self.has_skipped_elements = true;
            }
        }
        raise(thread, latest_write);
    }
}

impl<T: Copy> Writes<T> {
    fn add(&mut self, write: T, is_same_thread: impl Fn(&T) -> bool) {
        self.0 = [Some(write), self.last_but(is_same_thread)];
    }

    fn last_but(&self, is_own: impl Fn(&T) -> bool) -> Option<T> {
        self.0.into_iter().flatten().find(|write| !is_own(write))
    }
}
