//! Writes an archive whose entries take their headers from another.

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};

use super::header::{ZIP64_MARK, ZIP64_VERSION};
use super::{Archive, Entry, Sums};

pub(super) const END: &[u8] = b"PK\x05\x06";
pub(super) const ZIP64_END: &[u8] = b"PK\x06\x06";
pub(super) const ZIP64_LOCATOR: &[u8] = b"PK\x06\x07";
const DESCRIPTOR: &[u8] = b"PK\x07\x08";

/// The length of the zip64 end record after its signature and this length itself.
const ZIP64_END_BODY_LEN: u64 = 44;

const BUFFER_BYTES: usize = 256 << 10;

pub(crate) struct Writer<'a> {
    original: &'a Archive<'a>,
    out: BufWriter<&'a File>,
    /// Counts the launch script too: the JDK finds zip64 records only by offsets that do.
    position: u64,
    /// Central headers, each with its place in the original directory.
    directory: Vec<(usize, Vec<u8>)>,
}

impl<'a> Writer<'a> {
    /// Starts with whatever precedes the first entry of `original`.
    pub fn new(original: &'a Archive<'a>, out: &'a File) -> io::Result<Writer<'a>> {
        let out = BufWriter::with_capacity(BUFFER_BYTES, out);
        let mut writer = Writer { original, out, position: 0, directory: Vec::new() };
        writer.append(original.source.reader_at(0), original.prefix_len())?;
        Ok(writer)
    }

    /// Adds an entry as it is, without unpacking it.
    pub fn copy(&mut self, entry: &Entry) -> io::Result<()> {
        self.add(entry, entry.sums, self.original.packed_data(entry))
    }

    /// Adds an entry with other data, already packed by the entry's method.
    pub fn add(&mut self, entry: &Entry, sums: Sums, packed: impl Read) -> io::Result<()> {
        let no_room = || {
            let what = "the entry's extra fields leave no room for zip64 sizes";
            io::Error::other(self.original.damage(entry, what))
        };
        let central = entry.central.patched(sums, Some(self.position)).ok_or_else(no_room)?;
        let local = entry.local.patched(sums, None).ok_or_else(no_room)?;
        self.directory.push((entry.place_in_directory, central));
        self.write(&[&local])?;
        self.append(packed, sums.packed_size)?;
        if entry.local.keeps_descriptor() {
            let width = if sums.need_zip64() { 8 } else { 4 };
            let (packed_size, size) = (sums.packed_size.to_le_bytes(), sums.size.to_le_bytes());
            self.write(&[DESCRIPTOR, &sums.crc.to_le_bytes(), &packed_size[..width], &size[..width]])?;
        }
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<()> {
        let start = self.position;
        let mut directory = std::mem::take(&mut self.directory);
        directory.sort_by_key(|(place, _)| *place);
        for (_, header) in &directory {
            self.write(&[header])?;
        }
        let (count, len) = (directory.len() as u64, self.position - start);
        if count >= u16::MAX.into() || start.max(len) >= ZIP64_MARK.into() {
            self.write_zip64_end(count, len, start)?;
        }
        let count = u16::try_from(count).unwrap_or(u16::MAX).to_le_bytes();
        let [len, start] = [len, start].map(|value| u32::try_from(value).unwrap_or(ZIP64_MARK).to_le_bytes());
        let (disk_numbers, comment) = ([0; 4], &self.original.comment);
        let comment_len = (comment.len() as u16).to_le_bytes();
        self.write(&[END, &disk_numbers, &count, &count, &len, &start, &comment_len, comment])?;
        self.out.flush()
    }

    fn write_zip64_end(&mut self, count: u64, len: u64, start: u64) -> io::Result<()> {
        let [record_offset, body_len, count, len, start] =
            [self.position, ZIP64_END_BODY_LEN, count, len, start].map(u64::to_le_bytes);
        let (version, disk, disk_count) = (ZIP64_VERSION.to_le_bytes(), [0; 4], 1u32.to_le_bytes());
        self.write(&[ZIP64_END, &body_len, &version, &version, &disk, &disk, &count, &count, &len, &start])?;
        self.write(&[ZIP64_LOCATOR, &disk, &record_offset, &disk_count])
    }

    fn write(&mut self, fields: &[&[u8]]) -> io::Result<()> {
        for field in fields {
            self.out.write_all(field)?;
            self.position += field.len() as u64;
        }
        Ok(())
    }

    fn append(&mut self, data: impl Read, len: u64) -> io::Result<()> {
        if io::copy(&mut data.take(len), &mut self.out)? != len {
            return Err(io::Error::other(format!("{} shrank while it was being read", self.original.path())));
        }
        self.position += len;
        Ok(())
    }
}
