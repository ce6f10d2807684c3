//! One line of the models: when it applies and what it records. The numbers of the enums are those in the
//! probe runtime's `UnravelModels` and `UnravelRule`.

use unravel_classfile::descriptor::Signature;

use crate::Pattern;

#[derive(Clone, Debug)]
pub struct Rule {
    pub moment: Moment,
    pub methods: Vec<MethodPattern>,
    pub inner: Inner,
    pub condition: Condition,
    /// The fields from `this` to an object that the program must have handled.
    pub guard: Option<Vec<String>>,
    pub action: Action,
    pub channel: ChannelName,
    pub subject: Operand,
    /// The collection that an element is in, or the key that a use is for.
    pub other: Operand,
    pub slot: Slot,
    /// It comes from a `monitors` line, and so applies only to synchronized methods and blocks.
    pub is_about_monitors: bool,
}

impl Rule {
    pub(crate) fn names_arguments(&self) -> bool {
        let is_argument = |operand: &Operand| matches!(operand.base, Base::Argument(_) | Base::Last);
        is_argument(&self.subject) || is_argument(&self.other) || matches!(self.slot, Slot::Argument(_))
    }

    pub(crate) fn names_result(&self) -> bool {
        self.takes_result_as_number() || self.subject.base == Base::Result || self.other.base == Base::Result
    }

    pub(crate) fn takes_result_as_number(&self) -> bool {
        matches!(self.condition, Condition::True | Condition::False) || self.action == Action::Hashed
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Moment {
    Before,
    /// On normal completion.
    After,
    /// On any completion.
    Leaving,
}

/// A name, and optionally a number of parameters or the start of a descriptor.
#[derive(Clone, Debug)]
pub struct MethodPattern {
    pub name: Pattern,
    pub arity: Option<usize>,
    pub descriptor: String,
}

impl MethodPattern {
    /// A wildcard does not match constructors and static initialisers.
    pub(crate) fn matches(&self, name: &str, signature: &Signature, descriptor: &[u8]) -> bool {
        self.name.matches(name)
            && (!name.starts_with('<') || self.name.as_str() == name)
            && self.arity.is_none_or(|arity| arity == signature.parameters.len())
            && descriptor.starts_with(self.descriptor.as_bytes())
    }
}

/// The instructions inside the methods that a rule is about, if it is not about the methods themselves.
#[derive(Clone, Debug)]
pub enum Inner {
    None,
    Calling(Vec<MethodPattern>),
    Reading(Vec<MethodPattern>),
    Writing(Vec<MethodPattern>),
    Locking,
    Unlocking,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Condition {
    Always = 0,
    /// The result is not false, 0 or null.
    True,
    False,
    /// The subject already has an id.
    Known,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Send = 0,
    Receive,
    Put,
    Take,
    Lock,
    ReadLock,
    TryLock,
    TryReadLock,
    Unlock,
    ReadUnlock,
    Request,
    ReadRequest,
    UnlockAny,
    Await,
    Wake,
    QuietLock,
    QuietUnlock,
    Enter,
    QuietEnter,
    Exit,
    Start,
    Join,
    End,
    Rename,
    UseClass,
    Read,
    Write,
    Handle,
    Mute,
    Unmute,
    Speculate,
    Validate,
    /// The result is the hash code of the key that the next `at hash` means.
    Hashed,
    // The rest are in the order of the trace's `UseKind`.
    Get,
    Set,
    Update,
    Confirm,
    Retry,
    Inspect,
    Change,
}

/// The first ones are the trace's channel kinds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChannelName {
    None = 0,
    Notify = 1,
    Interrupt = 2,
    Atomic = 4,
    Collection = 5,
    HandOff = 6,
    /// An object and an offset, as `Unsafe` takes them.
    Memory = 8,
    /// What the called `VarHandle` addresses.
    Variable,
    /// A phaser's current phase, less the slot.
    Phase,
}

#[derive(Clone, Debug, Default)]
pub struct Operand {
    pub base: Base,
    /// Fields to follow from there.
    pub path: Vec<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Base {
    #[default]
    Nothing,
    This,
    /// The object that the inner instruction or the call is on.
    Target,
    Result,
    /// Counted from 0.
    Argument(usize),
    /// The last argument that is a reference.
    Last,
    Thread,
}

/// Tells apart several channels of one object.
#[derive(Clone, Debug)]
pub enum Slot {
    Constant(i16),
    Argument(usize),
    /// A long field of `this`.
    Field(String),
    Hash,
}
