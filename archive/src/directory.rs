//! Rewrites the classes and archives under a directory. No file of the user's is ever deleted.

use std::fs::{self, Metadata};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use tempfile::{NamedTempFile, TempDir};
use walkdir::WalkDir;

use crate::error::AtPath;
use crate::file::{self, TEMPORARY_PREFIX};
use crate::job::Job;
use crate::{Error, Problem, Summary, names};

/// `output` has no symbolic links in it.
pub(crate) fn rewrite(job: &Job, input: &Path, output: &Path) -> Result<Summary, Error> {
    let real_input = input.canonicalize().at(input)?;
    if output == real_input {
        return rewrite_in_place(job, input);
    }
    if output.starts_with(&real_input) {
        return Err(Error::refused(
            output,
            "the output is inside the input directory; choose one outside it",
        ));
    }
    let vacant = !output.exists() || output.is_dir() && fs::read_dir(output).at(output)?.next().is_none();
    let Some(parent) = output.parent().filter(|_| vacant) else {
        let reason = "the output exists and is not an empty directory; remove it or choose another";
        return Err(Error::refused(output, reason));
    };
    let items = list(input)?;
    let mut staging = TempDir::with_prefix_in(TEMPORARY_PREFIX, parent).at(parent)?;
    let summary = rewrite_into(job, &items, staging.path())?;
    // This fails, and loses nothing, if something has been put in `output` meanwhile.
    fs::rename(staging.path(), output).at(output)?;
    staging.disable_cleanup(true);
    Ok(summary)
}

/// Something under the input directory, or that directory itself.
struct Item {
    path: PathBuf,
    relative: PathBuf,
    metadata: Metadata,
}

/// Replaces only the files that change, once all are ready. Swapping whole trees would be one atomic step,
/// but would mean deleting the old tree, with whatever a copy cannot carry over.
fn rewrite_in_place(job: &Job, directory: &Path) -> Result<Summary, Error> {
    let items = list(directory)?;
    let (summary, replacements) = for_each_file(&items, |item, summary| {
        let parent = item.path.parent().unwrap_or(directory);
        let Some(staged) = stage_if_code(job, item, parent, summary)? else { return Ok(None) };
        keep_attributes(item, &staged)?;
        staged.as_file().sync_all().at(&item.path)?;
        Ok(Some((staged.into_temp_path(), item)))
    })?;
    for (staged, item) in replacements.into_iter().flatten() {
        staged.persist(&item.path).at(&item.path)?;
    }
    Ok(summary)
}

fn rewrite_into(job: &Job, items: &[Item], root: &Path) -> Result<Summary, Error> {
    let mut special_files = Vec::new();
    for Item { path, relative, metadata } in items {
        let target = root.join(relative);
        if metadata.is_dir() {
            fs::create_dir_all(&target).at(&target)?;
        } else if metadata.is_symlink() {
            symlink(fs::read_link(path).at(path)?, &target).at(&target)?;
        } else if !metadata.is_file() {
            let message = "left out: it is a pipe, a socket or a device".to_owned();
            special_files.push(Problem { path: path.display().to_string(), message });
        }
    }
    let (mut summary, _) = for_each_file(items, |item, summary| {
        let target = root.join(&item.relative);
        let parent = target.parent().unwrap_or(root);
        let staged = match stage_if_code(job, item, parent, summary)? {
            Some(staged) => staged,
            None => file::stage_copy(&item.path, parent)?,
        };
        keep_attributes(item, &staged)?;
        staged.persist(&target).map(drop).at(&target)
    })?;
    // Last, and children first, since a directory may be read-only.
    for item in items.iter().rev().filter(|item| item.metadata.is_dir()) {
        let target = root.join(&item.relative);
        fs::set_permissions(&target, item.metadata.permissions()).at(&target)?;
    }
    summary.unreadable.extend(special_files);
    Ok(summary)
}

/// Parents come before children, and siblings in order of name. Symbolic links are not followed.
fn list(root: &Path) -> Result<Vec<Item>, Error> {
    let item = |path: PathBuf, metadata| {
        let relative = path.strip_prefix(root).unwrap_or(&path).to_owned();
        Item { path, relative, metadata }
    };
    // The root alone may be reached through a link.
    let mut items = vec![item(root.to_owned(), root.metadata().at(root)?)];
    for found in WalkDir::new(root).min_depth(1).sort_by_file_name() {
        let found = found.at(root)?;
        let metadata = found.metadata().at(root)?;
        items.push(item(found.into_path(), metadata));
    }
    Ok(items)
}

/// Runs `work` on the regular files in parallel, and gives the results in the order of `items`.
fn for_each_file<'a, T: Send>(
    items: &'a [Item],
    work: impl Fn(&'a Item, &mut Summary) -> Result<T, Error> + Sync,
) -> Result<(Summary, Vec<T>), Error> {
    // Unlike `par_iter`, `par_bridge` never has a thread that waits inside one jar start another,
    // so there is at most one jar in memory per thread.
    let files = items.iter().filter(|item| item.metadata.is_file()).enumerate().par_bridge();
    let mut outcomes: Vec<_> = files
        .map(|(place, item)| {
            let mut summary = Summary::default();
            work(item, &mut summary).map(|result| (place, summary, result))
        })
        .collect::<Result<_, _>>()?;
    outcomes.sort_by_key(|(place, ..)| *place);
    let (mut total, mut results) = (Summary::default(), Vec::new());
    for (_, summary, result) in outcomes {
        total.absorb(summary);
        results.push(result);
    }
    Ok((total, results))
}

/// The rewritten file, or `None` if it is not code, did not change or is damaged.
fn stage_if_code(
    job: &Job,
    item: &Item,
    directory: &Path,
    summary: &mut Summary,
) -> Result<Option<NamedTempFile>, Error> {
    let name = item.relative.as_os_str().as_bytes();
    if !names::is_class(name) && !names::is_archive(name) {
        return Ok(None);
    }
    match file::stage(job, &item.path, directory) {
        Ok((file_summary, rewritten)) => {
            summary.absorb(file_summary);
            Ok(rewritten.file)
        }
        Err(Error::Damaged(damage) | Error::Bomb(damage)) => {
            summary.note_damage(damage);
            Ok(None)
        }
        Err(other) => Err(other),
    }
}

/// The time matters: Clojure loads a class only if it is newer than the source beside it.
fn keep_attributes(item: &Item, staged: &NamedTempFile) -> Result<(), Error> {
    let file = staged.as_file();
    file.set_permissions(file::permissions(&item.metadata)).at(staged.path())?;
    item.metadata.modified().and_then(|time| file.set_modified(time)).at(staged.path())
}
