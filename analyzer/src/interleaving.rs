//! The evidence of an `atomicity` finding.

use std::collections::BTreeSet;

use serde::Serialize;

use crate::{Frame, HeldLock, PassName, ThreadReport};

/// How other threads get between two steps of a method.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Interleaving {
    /// Those that found the method not atomic.
    pub passes: BTreeSet<PassName>,
    pub breach: Breach,
    /// Whether the code of the method's own class makes both steps, rather than other classes that it calls.
    pub own_state: bool,
    /// In the order that breaks the method.
    pub steps: Vec<Turn>,
    /// The locks that the method held at its first step and let go before its second.
    pub released: Vec<HeldLock>,
    /// All on which the method can be broken, in this way or another.
    pub variables: BTreeSet<String>,
    /// Those that are not atomic only because they call the same helper of another class.
    pub other_methods: BTreeSet<String>,
}

/// From the plainest evidence to the weakest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Breach {
    OneVariable,
    /// Another thread made the same check as the method. It would have acted too, had it come sooner.
    RepeatedCheck,
    TwoVariables,
    /// Three or more transactions, each of which must come before the next.
    Cycle,
    /// Two steps that cannot be moved together. Reduction does not say what comes between them.
    Irreducible,
    /// The method takes two locks of a deadlock cycle, so reduction cannot vouch for it.
    Deadlock,
}

/// One step of an interleaving.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Turn {
    pub action: Action,
    /// The variable, named as a race's subject is, or the lock's class.
    pub on: String,
    /// Whether it is a step of the method, and not of a thread that interrupts it.
    pub in_method: bool,
    pub thread: ThreadReport,
    pub stack: Vec<Frame>,
    /// How many of the innermost frames are the method's own and those of what it calls.
    pub frames_in_method: usize,
    pub locks: Vec<HeldLock>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Action {
    Read,
    Write,
    Acquire,
    Release,
}
