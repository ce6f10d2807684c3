//! What accesses need of their callers, as a graph that leads from each end back to the accesses.

use std::hash::Hash;

use rustc_hash::FxHashMap;

use super::shields::Shields;
use crate::code::{OpIndex, Slot, Value};
use crate::heap::{EntryKind, Objects};
use crate::locks::Lock;
use crate::program::MethodId;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Demand {
    pub slot: Slot,
    pub is_write: bool,
    /// The shared objects whose variable it can be, in [`Demands::sets`].
    pub objects: usize,
    pub subject: Subject,
    pub need: Need,
    /// Whether, between the start of the method and the access, the subject has not leaked and no thread been started.
    pub is_unleaked: bool,
    pub is_quiet: bool,
    pub doubt: Option<Doubt>,
}

/// Why a demand that is not met may be the check's fault and not the program's.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Doubt {
    /// It needs an explicit lock, which a call on the way may or may not have released.
    Released,
    /// It is a constructor's, and the object is new unless a superclass's constructor, which is not read, has published it.
    Inherited,
    /// It was not followed, since the method has too many others about the variable.
    Abandoned,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Subject {
    None,
    Object(Value),
    /// The object is a part, in the same region as this value.
    Region(Value),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Need {
    Lock(Lock),
    /// A lock that no caller can name, or that a callee has released.
    Unnameable,
    Initial,
    /// The same protection at every access. This has what is in [`Demands::shields`].
    Any(usize),
}

pub struct Node {
    pub method: MethodId,
    pub demand: Demand,
    /// Operations of the method, each with the callee's node if it is not the access itself.
    pub causes: Vec<(OpIndex, Option<usize>)>,
    /// Callers can do nothing about it.
    pub is_final: bool,
}

/// A demand that goes no further, in its own method or at a way into it.
pub struct End {
    pub node: usize,
    pub entry: Option<EntryKind>,
    pub objects: usize,
    pub shields: Shields,
}

#[derive(Default)]
pub struct Demands {
    pub nodes: Vec<Node>,
    pub ends: Vec<End>,
    /// Variables that are used with no protection while their objects are new, which makes publication matter.
    pub initialised: FxHashMap<Slot, Objects>,
    pub sets: Interner<Objects>,
    pub shields: Interner<Shields>,
}

#[derive(Default)]
pub struct Interner<T> {
    pub items: Vec<T>,
    numbers: FxHashMap<T, usize>,
}

impl<T: Clone + Eq + Hash> Interner<T> {
    pub fn intern(&mut self, item: T) -> usize {
        *self
            .numbers
            .entry(item)
            .or_insert_with_key(|item| (self.items.len(), self.items.push(item.clone())).0)
    }
}
