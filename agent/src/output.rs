//! The trace file. It is mapped once, at its largest size, and disk is reserved ahead of each chunk:
//! a store into a page that a full disk cannot back would kill the JVM with SIGBUS.

use std::fs::{DirBuilder, File, OpenOptions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering, fence};
use std::sync::{Mutex, MutexGuard, PoisonError};

use memmap2::{Advice, MmapOptions, MmapRaw, UncheckedAdvice};
use unravel_trace_format::layout::{ChunkHeader, METADATA_STREAM, RECORD_PREFIX};
use unravel_trace_format::limits::MAX_CHUNK_BYTES;
use unravel_trace_format::{Detail, Ending, Header, Record};

const METADATA_CHUNK: usize = 16 << 10;

/// Disk is reserved in steps that grow with the trace between these sizes.
const SMALLEST_STEP: u64 = 64 << 10;
const LARGEST_STEP: u64 = 16 << 20;

/// The program needs the disk too: it keeps this much, or a twentieth of a small one.
const LEFT_FREE: u64 = 256 << 20;

/// Pages this far behind the newest chunk are given back, so that they do not count as the JVM's memory.
const RESIDENT_WINDOW: usize = 16 << 20;

/// From this size on, faulting a chunk in at once is cheaper than page by page.
const PREFAULTED_CHUNK: usize = 32 << 10;

/// On a cache line of its own, since every synchronising thread writes it.
#[repr(align(128))]
struct Clock(AtomicU64);

pub struct Output {
    pub path: PathBuf,
    file: File,
    map: MmapRaw,
    clock: Box<Clock>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    used: usize,
    reserved: u64,
    resident_from: usize,
    /// What is left of the current metadata chunk.
    records: std::ops::Range<usize>,
    has_ended: bool,
}

impl Output {
    pub fn create(directory: &Path, detail: Detail, max_size: u64) -> io::Result<Output> {
        DirBuilder::new().recursive(true).mode(0o700).create(directory)?;
        let (path, file) = create_unique(directory)?;
        let opened = Output::open(path.clone(), file, detail, max_size.min(file_size_limit()));
        opened.inspect_err(|_| _ = std::fs::remove_file(&path))
    }

    fn open(path: PathBuf, file: File, detail: Detail, max_size: u64) -> io::Result<Output> {
        let reserved = SMALLEST_STEP;
        if max_size < reserved {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        reserve(&file, 0, reserved)?;
        let map = MmapOptions::new().len(max_size as usize).map_raw(&file)?;
        let state = Mutex::new(State { used: Header::SIZE, reserved, ..State::default() });
        let output = Output { path, file, map, clock: Box::new(Clock(AtomicU64::new(0))), state };
        output.write(0, &Header::new(detail).to_bytes());
        Ok(output)
    }

    pub fn clock_address(&self) -> usize {
        self.clock.0.as_ptr() as usize
    }

    pub fn lost_events_address(&self) -> usize {
        self.map.as_ptr() as usize + Header::LOST_EVENTS_OFFSET
    }

    pub fn has_ended(&self) -> bool {
        self.lock().has_ended
    }

    /// The address of `size` zeroed bytes for a thread's events. They stay mapped until the process ends.
    pub fn chunk(&self, thread: u64, size: usize) -> Option<usize> {
        let body = self.allocate(&mut self.lock(), thread, size)?;
        if size >= PREFAULTED_CHUNK {
            // Older kernels refuse, and then the pages fault in as they are used.
            _ = self.map.advise_range(Advice::PopulateWrite, body, size);
        }
        Some(self.map.as_ptr() as usize + body)
    }

    /// Dropped once recording has ended, as are all events that could refer to it.
    pub fn record(&self, record: &Record) {
        let bytes = record.to_bytes();
        let size = RECORD_PREFIX + bytes.len().next_multiple_of(RECORD_PREFIX);
        let mut state = self.lock();
        if state.has_ended {
            return;
        }
        if state.records.len() < size {
            let chunk_size = size.max(METADATA_CHUNK);
            let Some(body) = self.allocate(&mut state, METADATA_STREAM, chunk_size) else { return };
            state.records = body..body + chunk_size;
        }
        // The length goes in last, so that a kill cannot leave half a record.
        self.write(state.records.start + RECORD_PREFIX, &bytes);
        self.write(state.records.start, &(bytes.len() as u32).to_le_bytes());
        state.records.start += size;
    }

    /// The first ending stands.
    pub fn end(&self, ending: Ending) {
        self.end_locked(&mut self.lock(), ending);
    }

    fn end_locked(&self, state: &mut State, ending: Ending) {
        if std::mem::replace(&mut state.has_ended, true) {
            return;
        }
        let end_time = self.clock.0.load(Ordering::SeqCst) + 1;
        self.write(Header::END_TIME_OFFSET, &end_time.to_le_bytes());
        self.write(Header::ENDING_OFFSET, &[ending as u8]);
        // Threads may still fill the chunks they have, but nothing beyond is ever touched again.
        _ = self.file.set_len(state.used as u64);
        let cause = match ending {
            Ending::SizeLimit => "has reached its size limit (see max-size)",
            Ending::DiskFull => "has no more room on its disk",
            Ending::Fault => "could not be continued",
            Ending::Exited | Ending::Unfinished => return,
        };
        crate::warn(format_args!("{} {cause}; the rest of the run is not recorded", self.path.display()));
    }

    /// Returns the offset of the chunk's body.
    fn allocate(&self, state: &mut State, stream: u64, size: usize) -> Option<usize> {
        let (start, length) = (state.used, (ChunkHeader::SIZE + size).next_multiple_of(8));
        let room =
            if length > MAX_CHUNK_BYTES { Err(Ending::Fault) } else { self.make_room(state, start + length) };
        if let Err(ending) = room {
            self.end_locked(state, ending);
            return None;
        }
        let time = self.clock.0.load(Ordering::SeqCst);
        self.write(start, &ChunkHeader { length: length as u32, stream, time }.to_bytes());
        state.used += length;
        self.write(Header::LENGTH_OFFSET, &(state.used as u64).to_le_bytes());
        if start > state.resident_from + 2 * RESIDENT_WINDOW {
            // SAFETY: the mapping is shared, so its pages keep their contents in the file and come back
            // unchanged if a slow thread still writes there. No Rust reference points into it.
            _ = unsafe {
                self.map.unchecked_advise_range(
                    UncheckedAdvice::DontNeed,
                    state.resident_from,
                    RESIDENT_WINDOW,
                )
            };
            state.resident_from += RESIDENT_WINDOW;
        }
        Some(start + ChunkHeader::SIZE)
    }

    fn make_room(&self, state: &mut State, end: usize) -> Result<(), Ending> {
        if state.has_ended || end > self.map.len() {
            return Err(Ending::SizeLimit);
        }
        if end as u64 > state.reserved {
            let step = (state.reserved / 4).clamp(SMALLEST_STEP, LARGEST_STEP);
            let reserved = (end as u64 + step).min(self.map.len() as u64);
            reserve(&self.file, state.reserved, reserved - state.reserved).map_err(|_| Ending::DiskFull)?;
            state.reserved = reserved;
        }
        Ok(())
    }

    /// After every earlier write, as a reader of a killed JVM's file sees them.
    fn write(&self, offset: usize, bytes: &[u8]) {
        assert!(offset + bytes.len() <= self.map.len());
        fence(Ordering::Release);
        // SAFETY: the range is inside the mapping, and callers write only to reserved parts that no thread
        // has been given.
        unsafe { self.map.as_mut_ptr().add(offset).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Process ids repeat, across containers that share a directory for one.
fn create_unique(directory: &Path) -> io::Result<(PathBuf, File)> {
    let mut name = format!("jvm-{}.trace", std::process::id());
    for attempt in 2.. {
        let path = directory.join(name);
        match OpenOptions::new().read(true).write(true).create_new(true).mode(0o600).open(&path) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
            opened => return Ok((path, opened?)),
        }
        name = format!("jvm-{}-{attempt}.trace", std::process::id());
    }
    Err(io::ErrorKind::AlreadyExists.into())
}

fn reserve(file: &File, offset: u64, length: u64) -> io::Result<()> {
    // SAFETY: `statvfs` is plain integers, for which zeroes are valid.
    let mut disk: libc::statvfs = unsafe { std::mem::zeroed() };
    // SAFETY: the descriptor is open, and `disk` is writable.
    if unsafe { libc::fstatvfs(file.as_raw_fd(), &mut disk) } == 0 && disk.f_blocks > 0 {
        let left_free = LEFT_FREE.min(disk.f_blocks / 20 * disk.f_frsize);
        if disk.f_bavail.saturating_mul(disk.f_frsize) < length + left_free {
            return Err(io::ErrorKind::StorageFull.into());
        }
    }
    loop {
        // SAFETY: the descriptor is open, and the call touches no memory.
        match unsafe { libc::posix_fallocate(file.as_raw_fd(), offset as i64, length as i64) } {
            0 => return Ok(()),
            libc::EINTR => {}
            error => return Err(io::Error::from_raw_os_error(error)),
        }
    }
}

/// Growing a file past this raises a signal.
fn file_size_limit() -> u64 {
    let mut limit = libc::rlimit { rlim_cur: u64::MAX, rlim_max: u64::MAX };
    // SAFETY: `limit` is writable. On failure it is left as it is, which means no limit.
    unsafe { libc::getrlimit(libc::RLIMIT_FSIZE, &mut limit) };
    limit.rlim_cur
}
