//! One thread's scopes: the methods that it is in, and the stretches of them under a lock.

use smallvec::SmallVec;
use unravel_trace_format::{ObjectId, SiteId, ThreadId};

use super::names::UnitId;
use super::shape::{Note, Root};

#[derive(Default)]
pub struct Thread {
    pub id: ThreadId,
    /// Where each frame is.
    pub frames: Vec<SiteId>,
    /// Outermost first.
    pub scopes: Vec<Scope>,
    /// Those of each scope follow those of the scope around it.
    pub notes: Vec<Note>,
    pub held: Vec<ObjectId>,
    /// The number of its last access to an object that another thread uses too.
    pub last_common_access: u64,
    /// The place among its scopes from which they ended, to wait.
    pub waiting_from: Option<usize>,
}

#[derive(Clone)]
pub struct Scope {
    pub unit: UnitId,
    /// The method that it is or is in, and how many frames that makes.
    pub method: UnitId,
    pub depth: usize,
    /// The number of the event that began it.
    pub since: u64,
    pub roots: SmallVec<[(Root, ObjectId); 3]>,
    pub this: ObjectId,
    pub lock: Option<ObjectId>,
    /// Where its notes begin, and how many there were when repeats were last dropped.
    pub first_note: usize,
    pub tidy_notes: usize,
}

/// Notes that a scope may have before repeats are dropped.
const UNTIDY_NOTES: usize = 64;

impl Thread {
    /// To the innermost scope.
    #[inline]
    pub fn note(&mut self, note: Note) {
        let Some(scope) = self.scopes.last() else { return };
        let count = self.notes.len() - scope.first_note;
        if count > 0 && self.notes.last() == Some(&note) {
            return;
        }
        self.notes.push(note);
        if count > UNTIDY_NOTES + 2 * scope.tidy_notes {
            self.tidy(self.scopes.len() - 1);
        }
    }

    /// Sorts the notes of the last scope that has any, and drops repeats.
    pub fn tidy(&mut self, place: usize) {
        let scope = &mut self.scopes[place];
        let notes = &mut self.notes[scope.first_note..];
        notes.sort_unstable();
        let mut kept = 0;
        for next in 0..notes.len() {
            if kept == 0 || notes[kept - 1] != notes[next] {
                notes[kept] = notes[next];
                kept += 1;
            }
        }
        scope.tidy_notes = kept;
        self.notes.truncate(scope.first_note + kept);
    }

    /// The scopes from `place` on begin afresh, with the same parameters.
    pub fn restart(&mut self, place: usize, now: u64) {
        for scope in &mut self.scopes[place..] {
            (scope.since, scope.first_note, scope.tidy_notes) = (now, self.notes.len(), 0);
        }
    }
}
