//! Reads the classes of a class path, as `java -cp` would find them.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use unravel_archive::limits::MAX_CLASS_BYTES;
use unravel_types::{Input, Program, limits};
use walkdir::WalkDir;

/// In all the classes together.
const MOST_MIB: u64 = 1024;

/// The oldest that can be recorded, whose classes are taken from a multi-release jar.
const RELEASE: u32 = 17;

/// The entries, with `DIR/*` replaced by the jars in that directory.
pub fn split(class_path: &OsStr, directory: &Path) -> Result<Vec<PathBuf>> {
    let mut entries = Vec::new();
    for entry in
        std::env::split_paths(class_path).filter(|entry| *entry != Path::new("")).map(|it| directory.join(it))
    {
        match entry.parent().filter(|_| entry.ends_with("*")) {
            Some(folder) => entries.extend(crate::input::files_in(&Path::new(".").join(folder), &["jar"])?),
            None => entries.push(entry),
        }
    }
    Ok(entries)
}

/// In the order of the entries, and within one in order of name.
pub fn read(entries: &[PathBuf]) -> Result<Vec<Input>> {
    let mut classes = Classes::default();
    for entry in entries {
        classes.add_entry(entry).with_context(|| format!("cannot read {}", entry.display()))?;
    }
    Ok(classes.inputs)
}

pub fn load(inputs: &[Input]) -> Result<Program> {
    Program::load(inputs, unravel_rewriter::is_jdk_name).context("cannot read the classes")
}

#[derive(Default)]
struct Classes {
    inputs: Vec<Input>,
    bytes: u64,
}

impl Classes {
    fn add_entry(&mut self, entry: &Path) -> Result<()> {
        let metadata = fs::metadata(entry)?;
        if metadata.is_dir() {
            for found in WalkDir::new(entry).follow_links(true).sort_by_file_name() {
                let found = found?;
                if found.file_type().is_file()
                    && is_class(found.path())
                    && !found.path().starts_with(entry.join("META-INF"))
                {
                    self.add(found.path().display().to_string(), File::open(found.path())?)?;
                }
            }
            return Ok(());
        }
        ensure!(metadata.is_file(), "it is neither a regular file nor a directory");
        if is_class(entry) {
            return self.add(entry.display().to_string(), File::open(entry)?);
        }
        let mut jar = match zip::ZipArchive::new(std::io::BufReader::new(File::open(entry)?)) {
            Ok(jar) => jar,
            Err(error) => bail!("it is not a jar, a class file or a directory ({error})"),
        };
        let mut chosen: BTreeMap<String, (u32, usize, String)> = BTreeMap::new();
        for index in 0..jar.len() {
            let name = String::from_utf8_lossy(jar.by_index_raw(index)?.name_raw()).into_owned();
            let (release, plain) =
                match name.strip_prefix("META-INF/versions/").and_then(|it| it.split_once('/')) {
                    Some((release, plain)) => (release.parse().unwrap_or(u32::MAX), plain),
                    None => (0, &*name),
                };
            if is_class(Path::new(plain))
                && release <= RELEASE
                && chosen.get(plain).is_none_or(|it| it.0 < release)
            {
                chosen.insert(plain.to_owned(), (release, index, name));
            }
        }
        for (_, index, name) in chosen.into_values() {
            self.add(format!("{}!/{name}", entry.display()), jar.by_index(index)?).context(name)?;
        }
        Ok(())
    }

    fn add(&mut self, origin: String, source: impl Read) -> Result<()> {
        let mut bytes = Vec::new();
        let length = source.take(MAX_CLASS_BYTES + 1).read_to_end(&mut bytes)? as u64;
        self.bytes += length;
        ensure!(length <= MAX_CLASS_BYTES, "{origin} is over {} MiB", MAX_CLASS_BYTES >> 20);
        ensure!(
            self.bytes <= MOST_MIB << 20 && self.inputs.len() < limits::CLASSES,
            "the class path has over {} classes or {MOST_MIB} MiB of them; leave out the libraries that need no check",
            limits::CLASSES
        );
        self.inputs.push(Input { origin, bytes });
        Ok(())
    }
}

fn is_class(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "class")
}
