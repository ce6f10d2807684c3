//! One view, and what its access descriptions allow.

use std::collections::BTreeMap;

use crate::Span;
use crate::syntax::Access;

/// The view that every thread holds on every object.
pub const BASE: &str = "base";

/// Members go by their ids.
#[derive(Clone, Default)]
pub struct View {
    pub name: String,
    /// None if they are inferred.
    pub incompatible: Option<Vec<String>>,
    pub fields: BTreeMap<String, Access>,
    /// With whether each is preferred.
    pub methods: BTreeMap<String, bool>,
    /// Whether this class's source declares it, and not only a superclass's or an earlier compilation's.
    pub is_own: bool,
    /// Where its name and each member are in its declaration, if that is among the sources.
    pub span: Option<Span>,
    pub entries: BTreeMap<String, Span>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    Read,
    WriteElements,
    Write,
}

impl View {
    pub fn named(name: &str) -> View {
        View { name: name.to_owned(), ..View::default() }
    }

    pub fn access(&self, field: &str) -> Access {
        self.fields.get(field).copied().unwrap_or(Access::None)
    }

    /// Its entry for the member, or else its name.
    pub fn span_of(&self, member: &str) -> Option<Span> {
        self.entries.get(member).copied().or(self.span)
    }
}

impl Access {
    pub fn allows(self, need: Need, is_array: bool) -> bool {
        match self {
            Access::None => false,
            Access::ReadOnly => need == Need::Read,
            Access::ReadWrite => need != Need::Write || !is_array,
            Access::FieldReadOnly => need != Need::Write,
            Access::ArrayWrite | Access::FieldReadWrite => true,
        }
    }

    pub fn includes(self, other: Access, is_array: bool) -> bool {
        let needs = [Need::Read, Need::WriteElements, Need::Write];
        needs.into_iter().all(|need| self.allows(need, is_array) || !other.allows(need, is_array))
    }

    /// The elements of an array that is not encapsulated are no part of the view.
    pub fn writes(self) -> bool {
        matches!(self, Access::ReadWrite | Access::ArrayWrite | Access::FieldReadWrite)
    }

    pub fn encapsulates(self) -> bool {
        matches!(self, Access::ReadOnly | Access::ReadWrite | Access::ArrayWrite)
    }

    pub fn exposes(self) -> bool {
        matches!(self, Access::FieldReadOnly | Access::FieldReadWrite)
    }
}
