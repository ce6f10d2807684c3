//! The findings that a team knows of, by fingerprint.
//!
//! An update only adds. What a run finds varies with its schedule, so one that is missing may not be fixed.

use std::collections::{BTreeSet, HashSet};
use std::fs::Permissions;
use std::io::BufWriter;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use unravel_analyzer::{Finding, Rule};

use crate::options::{GateOptions, rule_named};
use crate::output::Destination;
use crate::project::Project;
use crate::{encoding, report};

const NAME: &str = "unravel-baseline.json";
const VERSION: u32 = 1;
const MOST_MIB: u64 = 64;

pub struct Baseline {
    path: PathBuf,
    entries: BTreeSet<Entry>,
    known: HashSet<String>,
    seen: HashSet<String>,
    added: usize,
}

#[derive(Deserialize, Serialize)]
struct Contents {
    version: u32,
    findings: BTreeSet<Entry>,
}

#[derive(Deserialize)]
struct Versioned {
    version: u32,
}

/// The rule and subject are for whoever reviews the file.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
pub struct Entry {
    pub rule: String,
    pub subject: String,
    pub fingerprint: String,
}

/// What a run made of its baseline.
#[derive(Serialize)]
pub struct BaselineUse {
    pub path: String,
    pub added: usize,
    /// The entries that its passes could have found and did not.
    pub unseen: Vec<Entry>,
}

impl Baseline {
    pub fn choose(options: &GateOptions, project: &Project) -> Result<Option<Baseline>> {
        let new = || options.update_baseline.then(|| NAME.into());
        let path = options.baseline.clone().or_else(|| project.nearest(NAME)).or_else(new);
        let Some(path) = path.filter(|_| !options.no_baseline) else { return Ok(None) };
        if options.update_baseline {
            Destination::choose(Some(path.clone()), Destination::Stdout, &[])?;
        } else {
            ensure!(path.exists(), "there is no baseline {}; --update-baseline makes it", path.display());
        }
        let entries = if path.exists() { read(&path)? } else { BTreeSet::new() };
        let known = entries.iter().map(|entry| entry.fingerprint.clone()).collect();
        Ok(Some(Baseline { path, entries, known, seen: HashSet::new(), added: 0 }))
    }

    /// Returns whether the finding was in the file.
    pub fn see(&mut self, finding: &Finding) -> bool {
        self.seen.insert(finding.fingerprint.clone());
        self.known.contains(&finding.fingerprint)
    }

    pub fn add(&mut self, finding: &Finding) {
        self.added += 1;
        self.entries.insert(Entry {
            rule: finding.rule.name().to_owned(),
            subject: finding.subject.clone(),
            fingerprint: finding.fingerprint.clone(),
        });
    }

    /// The old file stays until the new one is whole.
    pub fn save(&self) -> Result<()> {
        let real = self.path.canonicalize().or_else(|_| std::path::absolute(&self.path))?;
        let write = || -> Result<()> {
            let permissions = real.metadata().map_or(Permissions::from_mode(0o666), |it| it.permissions());
            let file =
                tempfile::Builder::new().permissions(permissions).tempfile_in(real.with_file_name(""))?;
            let mut out = BufWriter::new(file);
            report::write_json(&Contents { version: VERSION, findings: self.entries.clone() }, &mut out)?;
            out.into_inner()?.persist(&real)?;
            Ok(())
        };
        if self.added == 0 && real.exists() {
            return Ok(());
        }
        write().with_context(|| format!("cannot write {}", self.path.display()))
    }

    pub fn into_use(self, was_checked: impl Fn(Rule) -> bool) -> BaselineUse {
        let is_unseen = |entry: &Entry| {
            !self.seen.contains(&entry.fingerprint) && rule_named(&entry.rule).is_ok_and(&was_checked)
        };
        let unseen = self.entries.into_iter().filter(is_unseen).collect();
        BaselineUse { path: self.path.display().to_string(), added: self.added, unseen }
    }
}

fn read(path: &Path) -> Result<BTreeSet<Entry>> {
    let text = encoding::read_unicode(path, MOST_MIB)?;
    let not_one = || format!("{} is not a baseline", path.display());
    let Versioned { version } = serde_json::from_str(&text).with_context(not_one)?;
    ensure!(
        version == VERSION,
        "{} is of version {version}, and this unravel reads {VERSION}",
        path.display()
    );
    Ok(serde_json::from_str::<Contents>(&text).with_context(not_one)?.findings)
}
