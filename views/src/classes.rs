//! Finishes the compiled classes, and writes files.

use std::fs;
use std::path::{Path, PathBuf};

use unravel_classfile::{ClassFile, access};

use crate::generate::HOLDER;
use crate::javac::Class;
use crate::lower::Program;
use crate::splice::Spliced;
use crate::{Error, Source};

/// Class files by their paths.
pub type Embedded = &'static [(&'static str, &'static [u8])];

pub const RUNTIME: Embedded = include!(concat!(env!("OUT_DIR"), "/runtime.rs"));

pub struct Output {
    /// Within the directory that it is written to.
    pub path: PathBuf,
    pub bytes: Vec<u8>,
}

pub fn embedded(classes: Embedded) -> Vec<Output> {
    classes.iter().map(|&(path, bytes)| Output { path: path.into(), bytes: bytes.to_vec() }).collect()
}

/// Makes the directories that it needs.
pub fn write_files(files: &[Output], directory: &Path) -> Result<(), Error> {
    files.iter().try_for_each(|file| {
        let path = directory.join(&file.path);
        let written = fs::create_dir_all(path.parent().unwrap_or(directory))
            .and_then(|()| fs::write(&path, &file.bytes));
        written.map_err(|error| Error::Write(path, error))
    })
}

/// The classes of a file that had no edits stay just as javac wrote them.
pub fn finish(classes: Vec<Class>, generated: &[Spliced], sources: &[Source]) -> Result<Vec<Output>, Error> {
    let originals = sources.iter().filter(|source| source.is_java());
    let lines: Vec<Option<Vec<usize>>> = generated
        .iter()
        .zip(originals)
        .map(|(it, source)| it.is_changed().then(|| it.original_lines(&source.text)))
        .collect();
    let mut outputs = if lines.iter().any(Option::is_some) { embedded(RUNTIME) } else { Vec::new() };
    for Class { name, file, mut bytes } in classes {
        if let Some(lines) = &lines[file] {
            bytes = with_original_lines(&bytes, lines).map_err(|error| Error::Class(name.clone(), error))?;
        }
        outputs.push(Output { path: (name.replace('.', "/") + ".class").into(), bytes });
    }
    Ok(outputs)
}

/// It also marks the generated field as synthetic, so that tools pass over it.
fn with_original_lines(bytes: &[u8], lines: &[usize]) -> Result<Vec<u8>, unravel_classfile::Error> {
    let mut class = ClassFile::parse(bytes)?;
    class
        .renumber_lines(|line| lines.get(usize::from(line).wrapping_sub(1)).map_or(line, |&it| it as u16))?;
    for field in class.fields.iter_mut().filter(|field| class.pool.utf8(field.name) == Ok(HOLDER.as_bytes()))
    {
        field.access_flags |= access::SYNTHETIC;
    }
    Ok(class.to_bytes())
}

/// Each in the directory of its package.
pub fn java_files(program: &Program, generated: Vec<Spliced>) -> Vec<Output> {
    let output = |(&file, spliced): (&usize, Spliced)| {
        let package = program.syntax[file].package.as_deref().unwrap_or_default().replace('.', "/");
        Output {
            path: Path::new(&package).join(program.sources[file].file_name()),
            bytes: spliced.text.into(),
        }
    };
    program.java_files.iter().zip(generated).map(output).collect()
}
