//! Why the compiler could not do its job.

use std::io;
use std::path::PathBuf;

use crate::limits::SOURCE_BYTES;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot read {}: {}", .0.display(), .1)]
    Read(PathBuf, io::Error),
    #[error("cannot write {}: {}", .0.display(), .1)]
    Write(PathBuf, io::Error),
    #[error("{}: a source is a .java file, a .views file or a directory of them", .0.display())]
    NotASource(PathBuf),
    #[error("{}: a source may have at most {} MiB", .0.display(), SOURCE_BYTES >> 20)]
    TooLarge(PathBuf),
    #[error("{}, line {line}: this is not {encoding} text; name the file's encoding with --encoding", path.display())]
    Encoding { path: PathBuf, line: usize, encoding: &'static str },
    #[error("{0:?} is not an encoding that unravel knows; try UTF-8, windows-1252 or Shift_JIS")]
    UnknownEncoding(String),
    #[error("there is no .java file among the sources")]
    NoJava,
    #[error("cannot run {}: {}; set JAVA_HOME to a JDK, 17 or later", .0.display(), .1)]
    NoJvm(PathBuf, io::Error),
    #[error("{} could not run javac, for which it must be part of a JDK, 17 or later: {}", .0.display(), .1)]
    Bridge(PathBuf, String),
    #[error("javac: {0}")]
    Javac(String),
    #[error("the class {class} {problem}")]
    Metadata { class: String, problem: String },
    #[error("javac wrote a class that unravel cannot read, {0}: {1}")]
    Class(String, unravel_classfile::Error),
    #[error("cannot start a thread: {0}")]
    Thread(io::Error),
}
