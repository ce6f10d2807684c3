//! What the replay tells those who follow it.

use std::hash::{Hash, Hasher};
use std::rc::Rc;

use unravel_trace_format::{Access, Channel, ClassId, FieldId, Indices, ObjectId, UseKind};

use super::{Claim, Epoch, Moment, Order, Replay, Stack, ThreadIndex};

/// Hears only of what involves more than one thread. Each call is about the replay's running thread.
pub trait Observer {
    /// The replay keeps only the orders that some observer names.
    fn orders(&self) -> &'static [Order];

    fn follows_references(&self) -> References {
        References::None
    }

    fn access(&mut self, _replay: &mut Replay, _access: Access, _target: Target) {}

    /// Called once the step has taken effect.
    fn step(&mut self, _replay: &mut Replay, _step: Step) {}

    /// Drops the state of objects that are no longer [live](Replay::is_live), and says how many entries stay.
    fn sweep(&mut self, replay: &Replay) -> usize;
}

/// How much an observer wants to hear of where references go.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum References {
    None,
    /// [`Step::Linked`] and [`Step::Escaped`].
    Stored,
    /// [`Step::Consulted`] too.
    Used,
}

#[derive(Clone, Copy, Debug)]
pub enum Target {
    Field { object: ObjectId, field: FieldId },
    Elements { array: ObjectId, class: ClassId, indices: Indices },
    Contents { object: ObjectId, class: ClassId },
}

impl Target {
    #[inline(always)]
    pub fn object(self) -> ObjectId {
        match self {
            Target::Field { object, .. } | Target::Contents { object, .. } => object,
            Target::Elements { array, .. } => array,
        }
    }
}

/// An event other than an access, with re-entrant holds left out and missing releases put in.
#[derive(Clone, Copy, Debug)]
pub enum Step {
    /// The running thread's innermost section began, by an acquire or at the end of a wait.
    Acquired {
        claim: Claim,
        tried: bool,
    },
    /// `thread` is not the running one if the release is missing from the trace or was made for it.
    Released {
        thread: ThreadIndex,
        claim: Claim,
    },
    Sent(Channel),
    Received(Channel),
    Started(ThreadIndex),
    Joined(ThreadIndex),
    /// The first event of a thread that nobody started.
    Appeared,
    Linked {
        holder: ObjectId,
        object: ObjectId,
    },
    Escaped(ObjectId),
    /// A shared object was used in a way that no other call tells of.
    Consulted(ObjectId),
    /// As [`Event::Use`](unravel_trace_format::Event::Use). Told only if the replay keeps transactions.
    Used {
        kind: UseKind,
        object: ObjectId,
        class: Option<ClassId>,
        slot: u64,
    },
    /// Told only of a transaction whose [scope](super::Thread::scope) was asked for.
    TransactionEnded(ThreadIndex),
}

/// An access, as a pass remembers it.
#[derive(Clone)]
pub struct Record {
    pub moment: Rc<Moment>,
    pub stack: Stack,
    pub thread: ThreadIndex,
    pub access: Access,
    /// A write that a final field goes on to publish.
    pub is_frozen: bool,
}

impl Record {
    /// An epoch has only one moment.
    fn identity(&self) -> (Epoch, Stack, Access, bool) {
        (self.moment.epoch, self.stack, self.access, self.is_frozen)
    }
}

impl PartialEq for Record {
    fn eq(&self, other: &Record) -> bool {
        self.identity() == other.identity()
    }
}

impl Eq for Record {}

impl Hash for Record {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.identity().hash(state);
    }
}
