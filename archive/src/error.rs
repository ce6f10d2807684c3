//! Why nothing was written.

use std::io;
use std::path::{Path, PathBuf};

use crate::Problem;

/// Why an input could not be rewritten. Each message names the file.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{}: {cause}", path.display())]
    Io { path: PathBuf, cause: io::Error },
    #[error("{0}")]
    Damaged(Damage),
    /// The archive as a whole unpacks to too much, so skipping one entry would not help.
    #[error("{0}")]
    Bomb(Damage),
    /// The input is a single class file, and it could not be transformed.
    #[error("{0}")]
    Class(Problem),
    /// Going on could lose files, or makes no sense for this kind of file.
    #[error("{}: {reason}", path.display())]
    Refused { path: PathBuf, reason: &'static str },
}

/// A place where an archive stops making sense or passes a limit.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{path}: {what} (at offset {offset})")]
pub struct Damage {
    /// The archive, and the entry if one is to blame: `app.war!/WEB-INF/lib/a.jar!/p/A.class`.
    pub path: String,
    /// Counted from the start of the innermost archive that was being read.
    pub offset: u64,
    pub what: String,
}

impl Error {
    pub(crate) fn refused(path: &Path, reason: &'static str) -> Error {
        Error::Refused { path: path.to_owned(), reason }
    }
}

impl From<Damage> for Error {
    fn from(damage: Damage) -> Error {
        Error::Damaged(damage)
    }
}

/// Adds the file's name to an I/O error.
pub(crate) trait AtPath<T> {
    fn at(self, path: impl AsRef<Path>) -> Result<T, Error>;
}

impl<T, E: Into<io::Error>> AtPath<T> for Result<T, E> {
    fn at(self, path: impl AsRef<Path>) -> Result<T, Error> {
        self.map_err(|cause| Error::Io { path: path.as_ref().to_owned(), cause: cause.into() })
    }
}
