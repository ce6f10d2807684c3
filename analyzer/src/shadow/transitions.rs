//! Lets array elements with equal histories share one, and spares a pass working the same one out twice.

use std::hash::Hash;
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};
use unravel_trace_format::ClassId;

use super::array::{Cell, address};
use crate::replay::{Epoch, Stack};

const MOST_KEPT: usize = 1 << 14;

/// Those made in one epoch: a later one records another moment, and so has other results.
#[derive(Default)]
pub struct Transitions<H> {
    epoch: Option<Epoch>,
    /// By the address of the old history, which is held so that the address is not reused.
    known: FxHashMap<(usize, Cause), (Cell<H>, Rc<H>)>,
    results: FxHashSet<Rc<H>>,
    /// The last of those used. Neighbouring elements mostly have the same history.
    last: Option<((usize, Cause), Rc<H>)>,
}

/// All that a pass can tell about an access to an element, but for its epoch.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Cause {
    pub stack: Stack,
    pub class: ClassId,
    pub is_frozen: bool,
    pub is_run: bool,
}

impl<H: Clone + Default + Eq + Hash> Transitions<H> {
    #[inline]
    pub fn apply(&mut self, cell: &mut Cell<H>, epoch: Epoch, cause: Cause, change: impl FnOnce(&mut H)) {
        if self.epoch.replace(epoch) != Some(epoch) || self.known.len() == MOST_KEPT {
            self.forget();
            // A critical section often touches just one element, and then there is nothing to share.
            if let Some(history) = cell.as_mut().and_then(Rc::get_mut).filter(|_| !cause.is_run) {
                return change(history);
            }
        }
        let key = (address(cell), cause);
        if let Some((_, result)) = self.last.as_ref().filter(|(last, _)| *last == key) {
            return *cell = Some(result.clone());
        }
        let (_, result) = self.known.entry(key).or_insert_with(|| {
            let mut history = cell.as_deref().cloned().unwrap_or_default();
            change(&mut history);
            let result = self.results.get(&history).cloned().unwrap_or_else(|| Rc::new(history));
            self.results.insert(result.clone());
            (cell.take(), result)
        });
        *cell = Some(result.clone());
        self.last = Some((key, result.clone()));
    }

    /// Clearing a table takes as long as it is large, however few entries it has.
    fn forget(&mut self) {
        self.last = None;
        self.known.clear();
        self.known.shrink_to(16);
        self.results.clear();
        self.results.shrink_to(16);
    }
}
