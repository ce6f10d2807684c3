//! Lists the entries of an archive, and checks that they can all be copied.

use std::io::{BufReader, Read, Seek};
use std::ops::Range;

use zip::read::Config;
use zip::result::ZipError;
use zip::unstable::read::ZipIterable;

use super::header::{CENTRAL, Header, LOCAL, Sums, u16_at};
use super::writer::{END, ZIP64_END, ZIP64_LOCATOR};
use super::{Archive, Entry, Source};
use crate::error::AtPath;
use crate::limits::{MAX_HEADER_BYTES, MAX_PREFIX_BYTES};
use crate::{Damage, Error, names};

const ZIP64_LOCATOR_LEN: usize = 20;
const END_COMMENT_LEN_AT: usize = 20;

/// The `zip` crate seeks before each header, which empties the buffer, so it is about one header long.
const DIRECTORY_BUFFER_BYTES: usize = 256;

/// What the central directory says about one entry.
struct Listed {
    central: Header,
    place_in_directory: usize,
    offset: u64,
    sums: Sums,
}

pub(super) fn read(source: &Source) -> Result<Archive<'_>, Error> {
    let reader = BufReader::with_capacity(DIRECTORY_BUFFER_BYTES, source.reader_at(0));
    let mut zip = ZipIterable::try_new(reader, Config::default())
        .map_err(|error| zip_error(source, source.len, no_directory(source), error))?;
    let (mut listed, directory) = read_directory(source, &mut zip)?;
    let comment = read_comment(source, directory.end)?;
    if listed.is_empty() && directory.start > 0 {
        return Err(
            source.damage(directory.start, "the central directory lists nothing, yet data precedes it")
        );
    }
    listed.sort_by_key(|entry| entry.offset);
    let archive = Archive { source, entries: locate(source, listed, directory.start)?, comment };
    check_prefix(source, archive.prefix_len())?;
    Ok(archive)
}

fn no_directory(source: &Source) -> &'static str {
    match source.bytes_at(0, 2).as_deref() {
        Ok(b"PK") => "the archive is cut short or damaged: it does not end with a central directory",
        _ => "not a class file or a whole zip archive: it does not end with a central directory",
    }
}

fn read_directory(
    source: &Source,
    zip: &mut ZipIterable<impl Read + Seek>,
) -> Result<(Vec<Listed>, Range<u64>), Error> {
    let damaged = "the central directory is damaged";
    let files = zip.files().map_err(|error| zip_error(source, source.len, damaged, error))?;
    let start = files.reader_mut().stream_position().at(&source.path)?;
    let bytes = source.bytes_at(start, MAX_HEADER_BYTES)?;
    let mut rest = bytes.as_slice();
    let mut end = start;
    let mut listed = Vec::new();
    for (place_in_directory, file) in files.enumerate() {
        let file = file.map_err(|error| zip_error(source, end, damaged, error))?;
        let central = CENTRAL.parse(rest).ok_or_else(|| source.damage(end, too_many_headers()))?;
        rest = &rest[central.len() as usize..];
        end += central.len();
        let sums = Sums { crc: file.crc32(), size: file.size(), packed_size: file.compressed_size() };
        listed.push(Listed { central, place_in_directory, offset: file.header_start(), sums });
    }
    Ok((listed, start..end))
}

/// Also proves that the directory ends at `offset`: a wrong count of entries must not lose any.
fn read_comment(source: &Source, offset: u64) -> Result<Vec<u8>, Error> {
    let records = source.bytes_at(offset, MAX_HEADER_BYTES)?;
    let comment = skip_zip64_records(&records).filter(|end| end.starts_with(END)).and_then(|end| {
        let len = u16_at(end, END_COMMENT_LEN_AT)?;
        end[END_COMMENT_LEN_AT + 2..].get(..len.into())
    });
    let missing = || source.damage(offset, "the central directory does not end where its entry count says");
    comment.map(<[u8]>::to_vec).ok_or_else(missing)
}

fn skip_zip64_records(records: &[u8]) -> Option<&[u8]> {
    let Some(record) = records.strip_prefix(ZIP64_END) else { return Some(records) };
    let (len, body) = record.split_first_chunk()?;
    let locator = body.get(usize::try_from(u64::from_le_bytes(*len)).ok()?..)?;
    locator.get(ZIP64_LOCATOR_LEN..).filter(|_| locator.starts_with(ZIP64_LOCATOR))
}

/// Reads the local headers. Entries that share data are how a flat zip bomb is made, so they are refused.
fn locate(source: &Source, listed: Vec<Listed>, directory_start: u64) -> Result<Vec<Entry>, Error> {
    let mut entries = Vec::with_capacity(listed.len());
    let (mut previous_end, mut header_bytes) = (0, 0);
    for Listed { central, place_in_directory, offset, sums } in listed {
        let damage = |what: &str| Damage { path: source.path_of(central.name()), offset, what: what.into() };
        if offset < previous_end {
            return Err(damage("the entry overlaps the one before it, as in a zip bomb").into());
        }
        let local = read_local(source, offset)?.ok_or_else(|| damage("the entry has no local header"))?;
        header_bytes += local.len();
        if header_bytes > MAX_HEADER_BYTES {
            return Err(damage(&too_many_headers()).into());
        }
        previous_end = (offset + local.len()).saturating_add(sums.packed_size);
        if previous_end > directory_start {
            return Err(damage("the entry runs past the start of the central directory").into());
        }
        entries.push(Entry { local, central, place_in_directory, offset, sums });
    }
    Ok(entries)
}

fn read_local(source: &Source, offset: u64) -> Result<Option<Header>, Error> {
    let fixed_part = source.bytes_at(offset, LOCAL.fixed_len as u64)?;
    let Some(len) = LOCAL.header_len(&fixed_part) else { return Ok(None) };
    Ok(LOCAL.parse(&source.bytes_at(offset, len as u64)?))
}

/// When an archive has lost its own directory, that of a jar stored inside it is found instead, and all
/// that comes before that jar looks like a launch script. The jar's local header gives this away.
fn check_prefix(source: &Source, len: u64) -> Result<(), Error> {
    if len > MAX_PREFIX_BYTES {
        let what = format!("more than the limit of {} MiB precedes the first entry", MAX_PREFIX_BYTES >> 20);
        return Err(source.damage(len, what));
    }
    let prefix = source.bytes_at(0, len)?;
    let mut headers = (0..prefix.len()).map(|at| &prefix[at..]).filter(|at| at.starts_with(LOCAL.signature));
    if headers.any(|header| LOCAL.name(header).is_some_and(names::is_archive)) {
        return Err(source.damage(source.len, no_directory(source)));
    }
    Ok(())
}

fn too_many_headers() -> String {
    format!("the entries' headers take more than the limit of {} MiB", MAX_HEADER_BYTES >> 20)
}

fn zip_error(source: &Source, offset: u64, what: &str, error: ZipError) -> Error {
    match error {
        ZipError::Io(cause) if cause.raw_os_error().is_some() => {
            Error::Io { path: source.path.clone().into(), cause }
        }
        other => source.damage(offset, format!("{what}: {other}")),
    }
}
