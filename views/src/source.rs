//! Finds and decodes the sources.

use std::collections::HashSet;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use encoding_rs::{DecoderResult, Encoding};
use walkdir::WalkDir;

use crate::Error;
use crate::limits::SOURCE_BYTES;

/// A `.java` file, or a `.views` file that declares views for classes in those.
pub struct Source {
    pub path: PathBuf,
    /// Every line ends with a line feed, as javac counts lines.
    pub text: String,
}

/// Directories are searched, in the order of their names. A byte-order mark overrides `encoding`.
pub fn read_sources(paths: &[PathBuf], encoding: &str) -> Result<Vec<Source>, Error> {
    let encoding = Encoding::for_label_no_replacement(encoding.as_bytes())
        .ok_or_else(|| Error::UnknownEncoding(encoding.to_owned()))?;
    let (mut sources, mut seen) = (Vec::new(), HashSet::new());
    for path in paths {
        for entry in WalkDir::new(path).follow_links(true).sort_by_file_name() {
            let entry = entry.map_err(|error| {
                let path = error.path().unwrap_or(path).to_owned();
                Error::Read(
                    path,
                    error.into_io_error().unwrap_or(std::io::Error::other("its links form a loop")),
                )
            })?;
            let is_source = entry.path().extension().is_some_and(|it| it == "java" || it == "views");
            if is_source && entry.file_type().is_file() {
                if seen.insert(entry.path().canonicalize().unwrap_or_else(|_| entry.path().to_owned())) {
                    sources.push(Source::read(entry.path(), encoding)?);
                }
            } else if entry.depth() == 0 && !entry.file_type().is_dir() {
                return Err(Error::NotASource(path.clone()));
            }
        }
    }
    if sources.iter().any(Source::is_java) { Ok(sources) } else { Err(Error::NoJava) }
}

impl Source {
    fn read(path: &Path, encoding: &'static Encoding) -> Result<Source, Error> {
        let mut bytes = Vec::new();
        let read = File::open(path).and_then(|file| file.take(SOURCE_BYTES + 1).read_to_end(&mut bytes));
        if read.map_err(|error| Error::Read(path.to_owned(), error))? as u64 > SOURCE_BYTES {
            return Err(Error::TooLarge(path.to_owned()));
        }
        let mut decoder = encoding.new_decoder();
        let room = decoder.max_utf8_buffer_length_without_replacement(bytes.len());
        let mut text = String::with_capacity(room.unwrap_or_default());
        let (outcome, _) = decoder.decode_to_string_without_replacement(&bytes, &mut text, true);
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        // UTF-16 without a mark is valid UTF-8, but for the zeros.
        if outcome != DecoderResult::InputEmpty || text.bytes().take(2).any(|byte| byte == 0) {
            let line = if text.contains('\0') { 1 } else { text.matches('\n').count() + 1 };
            return Err(Error::Encoding { path: path.to_owned(), line, encoding: decoder.encoding().name() });
        }
        Ok(Source { path: path.to_owned(), text })
    }

    pub fn is_java(&self) -> bool {
        self.path.extension().is_some_and(|it| it == "java")
    }

    pub(crate) fn file_name(&self) -> String {
        self.path.file_name().unwrap_or_default().to_string_lossy().into_owned()
    }
}
