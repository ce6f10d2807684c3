//! Finds and opens the traces that the user names.

use std::collections::HashSet;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use unravel_analyzer::std_text;
use unravel_trace_format::{Error, Trace};

pub const HOW_TO_RECORD_IN_FULL: &str =
    "record with `unravel record --detail full`, or with the agent option detail=full";

/// Replaces each directory by the traces in it, and drops repeats.
pub fn expand(paths: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for path in paths {
        if !path.metadata().with_context(|| cannot_read(path))?.is_dir() {
            files.push(path.clone());
            continue;
        }
        let inside = files_in(path, &["trace", "std"])?;
        if inside.is_empty() {
            bail!("{} holds no *.trace or *.std file", path.display());
        }
        files.extend(inside);
    }
    let mut seen = HashSet::new();
    files.retain(|file| seen.insert(file.canonicalize().unwrap_or_else(|_| file.clone())));
    Ok(files)
}

/// In order of name.
pub fn files_in(directory: &Path, extensions: &[&str]) -> Result<Vec<PathBuf>> {
    let entries =
        fs::read_dir(directory).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut files: Vec<PathBuf> = entries.with_context(|| cannot_read(directory))?;
    files.retain(|file| extensions.iter().any(|extension| has_extension(file, extension)) && !file.is_dir());
    files.sort();
    Ok(files)
}

pub fn open(path: &Path) -> Result<Trace> {
    let opened = if has_extension(path, "std") {
        File::open(path).map_err(anyhow::Error::from).and_then(|file| Ok(std_text::import(file)?))
    } else {
        Trace::open(path).map_err(|error| match error {
            Error::NotATrace => anyhow::anyhow!("{error} (a text trace must be named *.std)"),
            error => error.into(),
        })
    };
    opened.with_context(|| cannot_read(path))
}

fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|found| found.eq_ignore_ascii_case(extension))
}

fn cannot_read(path: &Path) -> String {
    format!("cannot read {}", path.display())
}
