//! Walks the directories in which sources are likely to be.

use std::collections::{HashMap, HashSet, VecDeque};
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use unravel_trace_format::Process;

use crate::options::ReportOptions;
use crate::output::grouped;
use crate::project::Project;

/// Files and directories looked at under one root. Those nearest to it come first.
const ENTRIES: u64 = 200_000;

/// A class file can give any name for its source, and a report must not quote files of other kinds.
const EXTENSIONS: [&str; 9] = ["java", "kt", "kts", "scala", "sc", "groovy", "gradle", "clj", "cljc"];

/// These may hold copies of the sources, and also generated ones that are nowhere else.
const OUTPUT_DIRECTORIES: [&str; 4] = ["target", "build", "out", "bin"];

#[derive(Default)]
pub struct Search {
    /// By file name, best first.
    pub found: HashMap<String, Vec<Candidate>>,
    pub notes: Vec<String>,
    visited: HashSet<PathBuf>,
}

pub struct Candidate {
    pub path: PathBuf,
    pub rank: Rank,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank {
    root: usize,
    is_output: bool,
    depth: usize,
}

impl Search {
    pub fn run<'a>(
        names: impl Iterator<Item = &'a str>,
        processes: &[Process],
        options: &ReportOptions,
        project: &Project,
    ) -> Search {
        let is_source = |name: &&str| name.rsplit_once('.').is_some_and(|(_, it)| EXTENSIONS.contains(&it));
        let found = names.filter(is_source).map(|name| (name.to_owned(), Vec::new())).collect();
        let mut search = Search { found, ..Search::default() };
        let roots = (options.sources.iter().cloned())
            .chain(processes.iter().flat_map(launched_sources))
            .chain(processes.iter().map(|process| PathBuf::from(&process.directory)))
            .chain([project.current.clone(), project.root.clone()])
            .chain(processes.iter().flat_map(class_directories));
        for (index, root) in roots.filter_map(|root| root.canonicalize().ok()).enumerate() {
            let rank = Rank { root: index, is_output: false, depth: 0 };
            if root.is_file() {
                search.consider(root, rank);
            } else if root.parent().is_some() {
                search.walk(&root, rank);
            }
        }
        search.found.values_mut().for_each(|all| all.sort_by_cached_key(|it| (it.rank, it.path.clone())));
        search
    }

    /// Stays on one file system, and follows no link to a directory.
    fn walk(&mut self, root: &Path, rank: Rank) {
        let device = |path: &Path| path.metadata().map(|it| it.dev()).ok();
        let (mut waiting, mut entries) = (VecDeque::from([(root.to_owned(), rank)]), 0);
        while let Some((directory, rank)) = waiting.pop_front() {
            if entries > ENTRIES {
                let (root, limit) = (root.display(), grouped(ENTRIES));
                return self.notes.push(format!(
                    "the search for sources in {root} stopped at {limit} files; --source says where to look"
                ));
            }
            if !self.visited.insert(directory.clone()) || device(&directory) != device(root) {
                continue;
            }
            for entry in fs::read_dir(&directory).into_iter().flatten().flatten() {
                entries += 1;
                let name = entry.file_name();
                let name = name.to_string_lossy();
                if !entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                    if self.found.contains_key(&*name) {
                        self.consider(entry.path(), rank);
                    }
                } else if !name.starts_with('.') && name != "node_modules" {
                    let is_output = rank.is_output || OUTPUT_DIRECTORIES.contains(&&*name);
                    waiting.push_back((entry.path(), Rank { is_output, depth: rank.depth + 1, ..rank }));
                }
            }
        }
    }

    fn consider(&mut self, path: PathBuf, rank: Rank) {
        let same_name = path.file_name().and_then(|name| self.found.get_mut(name.to_str()?));
        if let Some(candidates) = same_name.filter(|_| path.is_file()) {
            candidates.push(Candidate { path, rank });
        }
    }
}

/// As in `java Main.java`.
fn launched_sources(process: &Process) -> impl Iterator<Item = PathBuf> {
    let named = process.command_line.iter().filter(|argument| argument.ends_with(".java"));
    named.map(|argument| Path::new(&process.directory).join(argument))
}

/// Plain `javac` leaves classes beside their sources.
fn class_directories(process: &Process) -> impl Iterator<Item = PathBuf> {
    let is_class_path = |pair: &&[String]| matches!(&*pair[0], "-cp" | "-classpath" | "--class-path");
    let entries = process.command_line.windows(2).filter(is_class_path).flat_map(|pair| pair[1].split(':'));
    entries.map(|entry| Path::new(&process.directory).join(entry)).filter(|path| path.is_dir())
}
