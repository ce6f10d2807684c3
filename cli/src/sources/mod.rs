//! Finds the source files of the frames in a report.

mod search;
mod syntax;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::{Path, PathBuf};

use unravel_analyzer::{Evidence, Finding, Frame, HeldLock};
use unravel_rewriter::{is_jdk_name, is_test_framework};
use unravel_trace_format::Process;

use self::search::{Candidate, Search};
pub use self::syntax::{Mark, Spot};
use crate::encoding;
use crate::options::ReportOptions;
use crate::project::Project;

const MOST_MIB: u64 = 8;

#[derive(Default)]
pub struct Sources {
    /// By package and name.
    files: HashMap<(String, String), SourceFile>,
    /// What kept the search from being whole.
    pub notes: Vec<String>,
}

pub struct SourceFile {
    pub path: PathBuf,
    /// As the user would type it.
    pub shown: String,
    pub in_repository: Option<PathBuf>,
    pub lines: Vec<String>,
}

impl Sources {
    pub fn find(
        findings: &[Finding],
        processes: &[Process],
        options: &ReportOptions,
        project: &Project,
    ) -> Sources {
        let mut wanted: BTreeMap<(String, String), BTreeSet<&Frame>> = BTreeMap::new();
        for frame in findings.iter().flat_map(frames) {
            key(frame).into_iter().for_each(|key| _ = wanted.entry(key).or_default().insert(frame));
        }
        if wanted.is_empty() {
            return Sources::default();
        }
        let search = Search::run(wanted.keys().map(|(_, name)| name.as_str()), processes, options, project);
        let mut sources = Sources { files: HashMap::new(), notes: search.notes };
        for ((package, name), frames) in wanted {
            let read = |candidate: &'_ Candidate| {
                let text = encoding::read_any(&candidate.path, MOST_MIB, options.source_encoding).ok()?;
                let file = SourceFile {
                    path: candidate.path.clone(),
                    shown: project.shorten(&candidate.path).display().to_string(),
                    in_repository: candidate.path.strip_prefix(&project.root).ok().map(Path::to_owned),
                    lines: text.lines().map(str::to_owned).collect(),
                };
                (file.is_in(&package) && frames.iter().all(|frame| file.could_hold(frame)))
                    .then_some((candidate.rank, file))
            };
            let mut fitting = search.found.get(&name).into_iter().flatten().filter_map(read);
            let Some((rank, best)) = fitting.next() else { continue };
            // An excerpt of the wrong file is worse than none.
            match fitting.take_while(|(other, _)| *other == rank).find(|(_, other)| other.lines != best.lines) {
                Some((_, other)) => sources.notes.push(format!(
                    "no source is shown from {name}, since it could be {} or {}; name the right directory in --source",
                    best.shown, other.shown
                )),
                None => drop(sources.files.insert((package, name), best)),
            }
        }
        sources
    }

    pub fn file(&self, frame: &Frame) -> Option<&SourceFile> {
        self.files.get(&key(frame)?)
    }

    /// Where in the source a frame is, narrowed to `mark` if that can be found.
    pub fn spot(&self, frame: &Frame, mark: &Mark) -> Option<Spot<'_>> {
        syntax::spot(self.file(frame)?, frame, mark)
    }

    /// How the source writes a lock where it is taken: `this`, `this.lock`, `accounts[from]`.
    pub fn expression_of(&self, lock: &HeldLock) -> Option<String> {
        let frame = lock.stack.first()?;
        syntax::lock_expression(self.file(frame)?, frame, lock)
    }

    /// Once some of a program's source has been found, code without any is taken to be somebody else's.
    pub fn is_library(&self, frame: &Frame) -> bool {
        self.file(frame).is_none()
            && (!self.files.is_empty() || is_jdk_name(&frame.class) || is_test_framework(&frame.class))
    }
}

impl SourceFile {
    fn is_in(&self, package: &str) -> bool {
        let declared = self.lines.iter().find_map(|line| line.trim_start().strip_prefix("package "));
        match declared.and_then(|rest| rest.trim_start().split([';', ' ']).next()) {
            Some(declared) if declared == package => true,
            // Clojure has no such line, and Scala may have several.
            _ if package.is_empty() => declared.is_none(),
            _ => self.path.parent().is_some_and(|folder| folder.ends_with(package.replace('.', "/"))),
        }
    }

    fn could_hold(&self, frame: &Frame) -> bool {
        let class =
            frame.class.rsplit('.').next().and_then(|name| name.split('$').next()).unwrap_or_default();
        let is_java = self.path.extension().is_some_and(|extension| extension == "java");
        // Kotlin numbers the lines of an inlined function from past the end of the file.
        !is_java
            || usize::from(frame.line.unwrap_or(0)) <= self.lines.len()
                && (self.path.file_stem().is_some_and(|stem| stem == class)
                    || self.lines.iter().any(|line| line.contains(class)))
    }
}

/// The package of a class, which is empty for the default one.
pub fn package_of(class: &str) -> &str {
    class.rsplit_once('.').map_or("", |(package, _)| package)
}

fn key(frame: &Frame) -> Option<(String, String)> {
    Some((package_of(&frame.class).to_owned(), frame.file.clone()?))
}

fn frames(finding: &Finding) -> impl Iterator<Item = &Frame> {
    let mut stacks: Vec<&[Frame]> = Vec::new();
    for (thread, stack) in finding.places() {
        stacks.push(stack);
        stacks.extend(thread.started.as_ref().map(|start| &start.stack[..]));
    }
    let locks: Vec<&HeldLock> = match &finding.evidence {
        Evidence::Conflict(it) => {
            stacks.push(&it.other_sites);
            let elsewhere = it.locked_sites.iter().map(|site| &site.lock);
            it.accesses.iter().flat_map(|access| &access.locks).chain(elsewhere).collect()
        }
        Evidence::Cycle { cycle } => cycle.iter().map(|step| &step.holds).collect(),
        Evidence::Interleaving(it) => it.steps.iter().flat_map(|step| &step.locks).collect(),
    };
    stacks.into_iter().chain(locks.into_iter().map(|lock| &lock.stack[..])).flatten()
}
