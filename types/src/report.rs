//! The result of a check, as plain data. It serialises to the JSON that `docs/types.md` describes.

use std::fmt;

use serde::Serialize;

pub struct Verification {
    /// Why code off the class path is taken to call the program; `None` if it is not.
    pub open_because: Option<String>,
    /// In order of name.
    pub fields: Vec<FieldReport>,
    pub methods: Vec<MethodReport>,
    pub declarations: Vec<DeclarationReport>,
    pub omissions: Vec<Omission>,
    pub notes: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Status {
    Proved,
    /// Every access keeps to the field's guard, and yet a race is not ruled out.
    GuardKept,
    NotProved,
    Error,
}

#[derive(Debug, Serialize)]
pub struct FieldReport {
    pub field: String,
    pub owner: Option<String>,
    pub status: Status,
    /// Why it is not proved, unless it has an error.
    pub reason: Option<String>,
    #[serde(skip)]
    pub breaches: Vec<Breach>,
}

/// An access without the field's owner.
#[derive(Debug, Serialize)]
pub struct Breach {
    #[serde(rename = "write")]
    pub is_write: bool,
    /// The access, and then the calls that lead to it without the owner.
    pub stack: Vec<Place>,
    /// How the last of those is reached, if not by a call that could hold the owner.
    pub entered: Option<&'static str>,
}

#[derive(Debug, Serialize)]
pub struct MethodReport {
    pub method: String,
    /// With its parameters' types.
    pub signature: String,
    #[serde(rename = "type")]
    pub atomicity: String,
    pub status: Status,
    #[serde(rename = "expected")]
    pub is_expected: bool,
    /// It is expected to be atomic, and is the innermost such method around two actions that do not commute.
    #[serde(skip)]
    pub is_finding: bool,
    /// What keeps it from being atomic, or from being known to be.
    pub actions: Vec<ActionReport>,
}

#[derive(Debug, Serialize)]
pub struct ActionReport {
    pub action: &'static str,
    pub on: String,
    /// The action, and then where the method in hand calls for it.
    pub stack: Vec<Place>,
}

/// The owner of a receiver, parameter or result.
#[derive(Debug, Serialize)]
pub struct DeclarationReport {
    pub declaration: String,
    pub owner: String,
    pub status: Status,
}

/// The instructions of a method that a recording can do without.
#[derive(Debug)]
pub struct Omission {
    pub class: String,
    /// Its name and descriptor.
    pub method: String,
    /// Nothing is recorded in it or under it.
    pub is_whole: bool,
    pub offsets: Vec<u16>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Place {
    pub class: String,
    pub file: Option<String>,
    pub line: Option<u16>,
    pub method: String,
}

/// As in a Java stack trace.
impl fmt::Display for Place {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (file, line) =
            (self.file.as_deref().unwrap_or("Unknown Source"), self.line.map(|line| format!(":{line}")));
        write!(out, "{}.{}({file}{})", self.class, self.method, line.unwrap_or_default())
    }
}
