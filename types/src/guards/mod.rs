//! Guards: the synchronisation discipline that each field is meant to have. `docs/types.md` describes the file.

mod resolve;
mod text;

use std::fmt;
use std::str::FromStr;

pub use self::resolve::{Check, Rules, declared_owner};
pub use self::text::{GUARDS_VERSION, GuardsError, escape_name};

/// What a guards file says.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Guards {
    pub declarations: Vec<Declaration>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Declaration {
    pub target: Target,
    pub owner: Owner,
}

/// A method is named with its parameters' types, as in `Bank.move(Account,int)`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Target {
    Field(String),
    Receiver(String),
    /// Counted from 0.
    Parameter(String, usize),
    Result(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Owner {
    ReadOnly,
    ThisThread,
    Unique,
    Volatile,
    /// `self`, or a final expression.
    Lock {
        expression: String,
        writes_only: bool,
    },
    /// An owner parameter, by its name.
    Parameter(String),
    /// None was found, and one is wanted.
    None,
    /// It has none on purpose.
    Unguarded,
}

const WORDS: [(&str, Owner); 6] = [
    ("readonly", Owner::ReadOnly),
    ("thisThread", Owner::ThisThread),
    ("unique", Owner::Unique),
    ("volatile", Owner::Volatile),
    ("none", Owner::None),
    ("unguarded", Owner::Unguarded),
];

impl FromStr for Owner {
    type Err = String;

    fn from_str(text: &str) -> Result<Owner, String> {
        let lock = |expression: &str, writes_only| {
            let is_path = expression.contains('.') && !expression.split('.').any(str::is_empty);
            (is_path || matches!(expression, "self" | "this"))
                .then(|| Owner::Lock { expression: text::unescape(expression), writes_only })
        };
        let owner = match text.split_whitespace().collect::<Vec<_>>()[..] {
            ["writes", expression] => lock(expression, true),
            [word] if word.ends_with("Owner") && !word.contains('.') => {
                Some(Owner::Parameter(word.to_owned()))
            }
            [word] => WORDS.into_iter().find(|it| it.0 == word).map(|it| it.1).or_else(|| lock(word, false)),
            _ => None,
        };
        owner.ok_or_else(|| {
            format!(
                "`{text}` is not an owner; write readonly, thisThread, unique, self, a lock such as this.lock or \
                 Account.class, `writes` and a lock, thisOwner, volatile, unguarded or none"
            )
        })
    }
}

impl fmt::Display for Owner {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Owner::Lock { expression, writes_only: true } => {
                write!(out, "writes {}", escape_name(expression))
            }
            Owner::Lock { expression, .. } => out.write_str(&escape_name(expression)),
            Owner::Parameter(name) => out.write_str(name),
            word => out.write_str(WORDS.iter().find(|it| it.1 == *word).map_or("", |it| it.0)),
        }
    }
}
