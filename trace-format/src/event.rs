//! What a thread can do.

use crate::{ClassId, FieldId, ObjectId, SiteId, ThreadId};

/// One step of one thread.
///
/// Each thread has a stack of frames, and each frame is at a site. An event that names a site moves the
/// top frame there. Any other event happens where the top frame is; the stack may then be empty.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// The global clock was seen at this value. Later events of the thread sort here until its next `Time`.
    Time(u64),

    /// A new invocation, now at `site`. A folded trace shows only invocations in which something was kept.
    Push {
        site: SiteId,
    },
    /// The top `count` invocations ended, normally or not.
    Pop {
        count: u32,
    },
    /// The top frame moved.
    At {
        site: SiteId,
    },

    /// An access to a field that is not volatile. `object` is [`ObjectId::NONE`] for a static one.
    Field {
        site: SiteId,
        access: Access,
        object: ObjectId,
        field: FieldId,
    },
    /// Accesses to the elements of an array, or to positions in a list.
    Elements {
        site: SiteId,
        access: Access,
        array: ObjectId,
        class: ClassId,
        indices: Indices,
    },
    /// A call that reads or writes the contents of an untraced object that is not thread-safe.
    Contents {
        access: Access,
        object: ObjectId,
        class: ClassId,
    },

    /// A call on a thread-safe object, as an access to one of its variables. It orders nothing.
    Use {
        kind: UseKind,
        object: ObjectId,
        /// Without one, the variable is a volatile field and the slot is its [`FieldId`].
        class: Option<ClassId>,
        /// Tells the object's variables apart: an index, or a salted hash of a key.
        slot: u64,
    },

    /// `object` was stored in `holder`, so whoever can reach `holder` can reach it.
    Link {
        holder: ObjectId,
        object: ObjectId,
    },
    /// `object` was stored in a static field or handed to untraced code that may keep it.
    Escape {
        object: ObjectId,
    },

    /// The thread got a lock, perhaps again. `tried` means it would not have waited forever.
    Acquire {
        lock: ObjectId,
        class: ClassId,
        mode: LockMode,
        tried: bool,
    },
    /// The thread gave up one hold of a lock.
    Release {
        lock: ObjectId,
        mode: LockMode,
    },
    /// The thread gave up all its holds of a lock, to wait.
    Wait {
        lock: ObjectId,
        mode: LockMode,
    },
    /// The thread has the holds back that it gave up to wait. If the wait ended in an exception, this may
    /// be timed after the lock was released again, so another thread may appear to hold it.
    Wake {
        lock: ObjectId,
        mode: LockMode,
    },
    /// The thread is about to block for a lock. It never got it if no event but `Time` follows.
    Blocked {
        lock: ObjectId,
        class: ClassId,
        mode: LockMode,
    },
    /// While it held the locks it holds now, the thread ran code whose accesses are not in the trace.
    Opaque,

    /// What the thread has done so far happens before what follows any later `Receive` on the channel.
    Send(Channel),
    Receive(Channel),

    /// The thread is about to start another.
    Start {
        thread: ThreadId,
    },
    /// The thread saw that another has ended.
    Join {
        thread: ThreadId,
    },
    /// The thread's last event.
    End,

    /// Full detail: a reference passed to the top frame. Index 0 is the receiver, 1 the first parameter.
    Argument {
        index: u8,
        object: ObjectId,
    },
    /// Full detail: the reference that the last access read or wrote.
    Value {
        object: ObjectId,
    },
    /// Full detail: the reference that the top frame returns.
    Result {
        object: ObjectId,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Access {
    Read,
    Write,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum UseKind {
    Get = 0,
    Set = 1,
    /// A read and a write in one step, such as an increment.
    Update = 2,
    /// A compare-and-set that succeeded, which validates what the thread had read.
    Confirm = 3,
    /// One that wrote nothing.
    Retry = 4,
    /// A read of a synchronized object, made under its lock.
    Inspect = 5,
    /// A write of the same kind.
    Change = 6,
}

impl UseKind {
    pub const ALL: [UseKind; 7] = {
        use UseKind::*;
        [Get, Set, Update, Confirm, Retry, Inspect, Change]
    };

    pub fn access(self) -> Access {
        match self {
            UseKind::Get | UseKind::Retry | UseKind::Inspect => Access::Read,
            _ => Access::Write,
        }
    }
}

/// The `count` indices `start`, `start + stride`, …, all valid for a Java array. `count` is at least 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Indices {
    pub start: u32,
    /// Never 0.
    pub stride: i32,
    pub count: u32,
}

impl Indices {
    pub fn one(index: u32) -> Indices {
        Indices { start: index, stride: 1, count: 1 }
    }

    pub fn iter(self) -> impl Iterator<Item = u32> {
        (0..self.count).map(move |step| self.start.wrapping_add(step.wrapping_mul(self.stride as u32)))
    }
}

/// How a lock is held. An object's monitor and the explicit lock it implements are different locks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum LockMode {
    Monitor = 0,
    /// An explicit lock, or the write side of a read-write lock.
    Exclusive = 1,
    /// The read side of a read-write lock.
    Shared = 2,
}

impl LockMode {
    pub(crate) const ALL: [LockMode; 3] = [LockMode::Monitor, LockMode::Exclusive, LockMode::Shared];
}

/// Something through which one thread's past reaches another. It is not used again once `object` is not.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Channel {
    pub kind: ChannelKind,
    pub object: ObjectId,
    pub slot: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum ChannelKind {
    /// A volatile field; the slot is its [`FieldId`].
    Volatile = 0,
    /// `notify` or `signal` on a lock. The `Wake` of a thread that was waiting then receives it.
    Notify = 1,
    /// A thread's interrupt status; there is no object, and the slot is its [`ThreadId`].
    Interrupt = 2,
    /// The end of a static initialiser; there is no object, and the slot is the [`ClassId`].
    ClassInit = 3,
    /// An atomic variable, or memory accessed as one.
    Atomic = 4,
    /// A thread-safe collection or one of its elements.
    Collection = 5,
    /// A task, future, latch, barrier or queued element.
    HandOff = 6,
    /// A plain variable that some loop spins on. The memory model promises no order here.
    Spin = 7,
}

impl ChannelKind {
    pub(crate) const ALL: [ChannelKind; 8] = {
        use ChannelKind::*;
        [Volatile, Notify, Interrupt, ClassInit, Atomic, Collection, HandOff, Spin]
    };

    /// Whether the order holds in every schedule, as that of start and join does, rather than
    /// because this run's reader happened to come after the writer.
    pub fn is_structural(self) -> bool {
        matches!(self, ChannelKind::ClassInit | ChannelKind::HandOff)
    }
}
