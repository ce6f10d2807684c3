//! What can be wrong with a trace.

use std::io;

/// Why nothing could be read from a trace. The caller adds the file's name.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("not an unravel trace: it lacks the signature at offset 0")]
    NotATrace,
    #[error("trace format version {found} is not supported; this unravel reads versions 1 to {newest}")]
    Version { found: u32, newest: u32 },
    #[error("damaged trace: {0}")]
    Damaged(#[from] Damage),
}

/// A place where a trace stops making sense. What was recorded before it is still usable.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{what} at offset {offset}")]
pub struct Damage {
    pub offset: u64,
    pub what: String,
}

impl Damage {
    pub(crate) fn new(offset: u64, what: impl ToString) -> Damage {
        Damage { offset, what: what.to_string() }
    }
}
