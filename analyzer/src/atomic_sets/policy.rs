//! What inference finds, as plain data. It serialises to the JSON that `docs/atomic-sets.md` describes.
//!
//! An observation is one run of a method or block in which the claim held.

use serde::Serialize;

use crate::{AccessKind, Frame};

/// In place of the fields of an array, and of an object of the JDK that is not traced.
pub const ELEMENTS: &str = "[]";
pub const CONTENTS: &str = "<contents>";

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Policy {
    /// By name.
    pub classes: Vec<ClassPolicy>,
    pub warnings: Vec<Warning>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct ClassPolicy {
    pub name: String,
    pub is_interface: bool,
    pub atomic_sets: Vec<AtomicSet>,
    pub non_atomic: Vec<String>,
    pub aliases: Vec<Alias>,
    pub units_of_work: Vec<UnitOfWork>,
    /// The evidence on each field named above.
    pub fields: Vec<FieldEvidence>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct AtomicSet {
    pub name: String,
    pub fields: Vec<String>,
    /// Whether it belongs to the class object.
    #[serde(rename = "static")]
    pub is_static: bool,
    /// Sets of superclasses that the class's methods use together with this one, as `com.acme.Base.A`.
    pub extends: Vec<String>,
    pub observations: u64,
}

/// The set that holds `field` takes in a set of the object that the field refers to.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Alias {
    /// With `[]` after it, the alias is of each element's set.
    pub field: String,
    #[serde(flatten)]
    pub target: SetReference,
    pub observations: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct SetReference {
    pub class: String,
    /// None for [`ELEMENTS`] and [`CONTENTS`].
    pub set: Option<String>,
    pub fields: Vec<String>,
}

/// A method that must run atomically on a set of one of its parameters.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct UnitOfWork {
    pub method: String,
    pub descriptor: String,
    /// Empty if the class file has none.
    pub parameter_names: Vec<String>,
    /// The line at which a lock is taken, if the unit is only the code under it.
    pub block: Option<u16>,
    /// Counts the declared parameters from 0.
    pub parameter: usize,
    #[serde(flatten)]
    pub target: SetReference,
    /// For an abstract method: the classes whose implementations were observed.
    pub lifted_from: Vec<String>,
    pub observations: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct FieldEvidence {
    pub name: String,
    pub descriptor: String,
    #[serde(rename = "static")]
    pub is_static: bool,
    pub observations: u64,
    /// How many of those were interleaved.
    pub witnesses: u64,
    /// Whether those were so rare that they were set aside, as a bug.
    pub suspected_bug: bool,
    /// For a field that is not atomic, or is suspected.
    pub witness: Option<Witness>,
}

/// Another thread wrote a field while a method that uses it was running.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Witness {
    pub method: String,
    /// The method's last access and the other thread's write, in the order in which they ran.
    pub steps: [WitnessStep; 2],
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct WitnessStep {
    pub thread: String,
    pub kind: AccessKind,
    pub in_method: bool,
    pub at: Option<Frame>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Warning {
    pub kind: WarningKind,
    /// None if it is about the whole run.
    pub class: Option<String>,
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum WarningKind {
    SuspectedBug,
    AmbiguousAlias,
    GlobalLock,
    LittleConcurrency,
    /// The inference reached one of its bounds.
    Limit,
}
