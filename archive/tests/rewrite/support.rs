//! Inputs, a transform whose effect shows when the class runs, and the JDK's tools.

use std::fs;
use std::io::{Cursor, Read, Write};
use std::path::PathBuf;
use std::process::{Command, Output};
use std::sync::LazyLock;

use tempfile::TempDir;
use unravel_archive::{Error, Summary};
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

pub const MANIFEST: (&str, &[u8]) =
    ("META-INF/MANIFEST.MF", b"Manifest-Version: 1.0\nMain-Class: p.Main\n\n");

/// Enough of a class for `transform` to change, where nothing has to load it.
pub const STUB: &[u8] = b"\xCA\xFE\xBA\xBE\x01\x00\x08original";
pub const REWRITTEN_STUB: &[u8] = b"\xCA\xFE\xBA\xBE\x01\x00\x09rewritten";
pub const REJECTED_STUB: &[u8] = b"\xCA\xFE\xBA\xBE reject";

/// `p.Main`, which prints `original`, and `Inspect`.
static CLASSES: LazyLock<[Vec<u8>; 2]> = LazyLock::new(|| {
    let dir = Dir::new();
    dir.write("Main.java", main_source(""));
    dir.write("Inspect.java", include_str!("Inspect.java"));
    dir.run("javac -d . Main.java Inspect.java");
    ["p/Main.class", "Inspect.class"].map(|class| dir.read(class))
});

pub fn main_class() -> &'static [u8] {
    &CLASSES[0]
}

pub fn main_source(suffix: &str) -> String {
    let body = format!(r#"System.out.print("original"); System.out.print("{suffix}");"#);
    format!("package p; public class Main {{ public static void main(String[] args) {{ {body} }} }}")
}

/// Turns the string constant `original` into the longer `rewritten`.
pub fn transform(class: &[u8]) -> Result<Option<Vec<u8>>, String> {
    if class == REJECTED_STUB {
        return Err("rejected".to_owned());
    }
    let (old, new) = (&STUB[4..], &REWRITTEN_STUB[4..]);
    Ok(positions(class, old).first().map(|&at| [&class[..at], new, &class[at + old.len()..]].concat()))
}

pub fn positions(bytes: &[u8], wanted: &[u8]) -> Vec<usize> {
    (0..bytes.len()).filter(|&at| bytes[at..].starts_with(wanted)).collect()
}

pub fn overwrite(bytes: &mut [u8], at: usize, new: &[u8]) {
    bytes[at..][..new.len()].copy_from_slice(new);
}

pub fn overwrite_all(bytes: &mut [u8], old: &[u8], new: &[u8]) {
    let found = positions(bytes, old);
    assert!(!found.is_empty());
    found.into_iter().for_each(|at| overwrite(bytes, at, new));
}

pub fn stored(entries: &[(&str, &[u8])]) -> Vec<u8> {
    zip_with(SimpleFileOptions::default().compression_method(CompressionMethod::Stored), entries)
}

pub fn deflated(entries: &[(&str, &[u8])]) -> Vec<u8> {
    zip_with(SimpleFileOptions::default().compression_method(CompressionMethod::Deflated), entries)
}

pub fn zip_with(options: SimpleFileOptions, entries: &[(&str, &[u8])]) -> Vec<u8> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in entries {
        zip.start_file(name, options).unwrap();
        zip.write_all(content).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

pub fn open(archive: &[u8]) -> ZipArchive<Cursor<&[u8]>> {
    ZipArchive::new(Cursor::new(archive)).unwrap()
}

pub fn entry(archive: &[u8], name: &str) -> Vec<u8> {
    let mut content = Vec::new();
    open(archive).by_name(name).unwrap().read_to_end(&mut content).unwrap();
    content
}

/// A temporary directory, to which all names are relative.
pub struct Dir(TempDir);

impl Dir {
    pub fn new() -> Dir {
        Dir(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// How a summary or an error names something in this directory.
    pub fn shown(&self, name: &str) -> String {
        self.path(name).display().to_string()
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn names_in(&self, directory: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(directory)).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    pub fn rewrite(&self, input: &str, output: &str) -> Result<Summary, Error> {
        unravel_archive::rewrite(&self.path(input), &self.path(output), &transform, &|_| {})
    }

    /// Rewrites `archive` from `in.jar` to `out.jar`.
    pub fn rewrite_jar(&self, archive: &[u8]) -> Result<Summary, Error> {
        self.write("in.jar", archive);
        self.rewrite("in.jar", "out.jar")
    }

    pub fn try_run(&self, command: &str) -> Output {
        let mut words = command.split_whitespace();
        let program = words.next().unwrap();
        let output = Command::new(program).args(words).current_dir(self.0.path()).output();
        output.unwrap_or_else(|error| panic!("cannot run {program}; these tests need a JDK on PATH: {error}"))
    }

    /// The standard output of a command that must succeed.
    pub fn run(&self, command: &str) -> String {
        let output = self.try_run(command);
        assert!(output.status.success(), "{command}: {output:?}");
        String::from_utf8(output.stdout).unwrap()
    }

    /// See `Inspect.java` for the readers.
    pub fn inspect(&self, reader: &str, archive: &str) -> String {
        self.write("Inspect.class", &CLASSES[1]);
        self.run(&format!("java -cp . Inspect {reader} {archive}"))
    }
}
