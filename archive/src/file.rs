//! Rewrites one file, an archive or a class, into a temporary file that can then take its place.

use std::fs::{File, Metadata, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use tempfile::NamedTempFile;

use crate::container::Source;
use crate::error::AtPath;
use crate::job::Job;
use crate::limits::MAX_CLASS_BYTES;
use crate::{Error, Summary, jar};

/// Starts the name of everything temporary, so that the user can tell what a killed run left behind.
pub(crate) const TEMPORARY_PREFIX: &str = ".unravel-";

const CLASS_MAGIC: [u8; 4] = [0xCA, 0xFE, 0xBA, 0xBE];

/// Rewrites a file that the user named. `output` has no symbolic links in it.
pub(crate) fn rewrite(job: &Job, input: &Path, output: &Path) -> Result<Summary, Error> {
    let replaceable = output.is_file() || !output.exists();
    let Some(directory) = output.parent().filter(|_| replaceable) else {
        return Err(Error::refused(output, "the input is a file, but the output exists and is not one"));
    };
    let (mut summary, rewritten) = stage(job, input, directory)?;
    if rewritten.is_class
        && let Some(failure) = summary.failed_classes.pop()
    {
        return Err(Error::Class(failure));
    }
    let staged = match rewritten.file {
        Some(staged) => staged,
        None if input.canonicalize().at(input)? == output => return Ok(summary),
        None => stage_copy(input, directory)?,
    };
    staged.as_file().set_permissions(permissions(&input.metadata().at(input)?)).at(output)?;
    staged.as_file().sync_all().at(output)?;
    staged.persist(output).at(output)?;
    Ok(summary)
}

pub(crate) struct Rewritten {
    /// `None` if no class changed, in which case the original is the result.
    pub file: Option<NamedTempFile>,
    is_class: bool,
}

/// Rewrites `input` into a temporary file in `directory`.
pub(crate) fn stage(job: &Job, input: &Path, directory: &Path) -> Result<(Summary, Rewritten), Error> {
    let source = Source::new(File::open(input).at(input)?, input.display().to_string())?;
    let is_class = source.bytes_at(0, CLASS_MAGIC.len() as u64)? == CLASS_MAGIC;
    let mut staged = temporary_file(directory)?;
    let mut summary = Summary::default();
    if !is_class {
        summary = jar::rewrite(job, &source, staged.as_file(), directory)?;
    } else if source.len > MAX_CLASS_BYTES {
        return Err(source.damage(MAX_CLASS_BYTES, jar::too_large(source.len)));
    } else if let Some(class) =
        job.rewrite_class(&source.path, &source.bytes_at(0, source.len)?, &mut summary)
    {
        staged.write_all(&class).at(directory)?;
    }
    let file = (summary.classes_changed > 0).then_some(staged);
    Ok((summary, Rewritten { file, is_class }))
}

/// Copies `input` into a temporary file in `directory`.
pub(crate) fn stage_copy(input: &Path, directory: &Path) -> Result<NamedTempFile, Error> {
    let mut staged = temporary_file(directory)?;
    io::copy(&mut File::open(input).at(input)?, staged.as_file_mut()).at(directory)?;
    Ok(staged)
}

/// The permissions for a copy of a file. Set-user-id and set-group-id go, since the copy has a new owner.
pub(crate) fn permissions(original: &Metadata) -> Permissions {
    Permissions::from_mode(original.permissions().mode() & 0o777)
}

fn temporary_file(directory: &Path) -> Result<NamedTempFile, Error> {
    NamedTempFile::with_prefix_in(TEMPORARY_PREFIX, directory).at(directory)
}
