//! Applies a transformation to every class in a jar, war, directory or class file, and keeps the rest.
//!
//! ```no_run
//! use std::path::Path;
//!
//! let keep_every_class = |_class: &[u8]| Ok(None);
//! let summary =
//!     unravel_archive::rewrite(Path::new("app.jar"), Path::new("out.jar"), &keep_every_class, &|_| {})?;
//! println!("{} classes changed", summary.classes_changed);
//! # Ok::<(), unravel_archive::Error>(())
//! ```

#![forbid(unsafe_code)]

mod budget;
mod container;
mod directory;
mod error;
mod file;
mod jar;
mod job;
pub mod limits;
mod names;
mod signature;
mod summary;

use std::path::{Path, PathBuf};
use std::{fs, io};

use error::AtPath;
pub use error::{Damage, Error};
use job::Job;
pub use summary::{Problem, Summary};

/// Gives the new bytes of a class, `None` to leave it as it is, or why it could not be transformed.
pub type Transform<'a> = dyn Fn(&[u8]) -> Result<Option<Vec<u8>>, String> + Sync + 'a;

/// Writes to `output` a copy of `input` in which each class has been through `transform`.
///
/// `input` is a zip archive or a class file, told apart by content, or a directory. `output` may be
/// `input`. Otherwise an existing file is replaced, but a directory must be new or empty, and outside
/// `input`. Nothing is replaced until all of the output has been written.
///
/// The work runs on the current rayon pool, whose size does not affect the result. `progress` is called
/// from its threads with the original size of each class, once that class is done.
pub fn rewrite(
    input: &Path,
    output: &Path,
    transform: &Transform,
    progress: &(dyn Fn(u64) + Sync),
) -> Result<Summary, Error> {
    let job = Job { transform, progress };
    let output = resolve(output).at(output)?;
    let metadata = fs::metadata(input).at(input)?;
    if metadata.is_dir() {
        directory::rewrite(&job, input, &output)
    } else if metadata.is_file() {
        file::rewrite(&job, input, &output)
    } else {
        Err(Error::refused(input, "the input is neither a regular file nor a directory"))
    }
}

/// The real location of a path whose last part may not exist yet.
fn resolve(path: &Path) -> io::Result<PathBuf> {
    let path = std::path::absolute(path)?;
    match (path.canonicalize(), path.parent(), path.file_name()) {
        (Err(error), Some(parent), Some(name)) if error.kind() == io::ErrorKind::NotFound => {
            Ok(parent.canonicalize()?.join(name))
        }
        (resolved, ..) => resolved,
    }
}
