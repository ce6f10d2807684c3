//! Turns STD text into a trace. Each variable and lock becomes an object whose class has its name.

use std::io::{self, BufRead, BufReader, Read};

use encoding_rs_io::DecodeReaderBytesBuilder;
use rustc_hash::FxHashMap;
use unravel_trace_format::access_flags::PUBLIC;
use unravel_trace_format::{
    Access, Class, ClassCode, ClassId, Detail, Ending, Event, LockMode, Method, ObjectId, Operation, Process,
    Record, Site, SiteId, Thread, ThreadId, Trace, TraceWriter,
};

const MAX_LINE_BYTES: usize = 4096;
const MAX_NESTING: usize = 10_000;

/// Starts the threads that nobody forks. They would otherwise be ordered after all that precedes them.
const ROOT: ThreadId = ThreadId(1);

#[derive(Debug, thiserror::Error)]
pub enum ImportError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("line {number}: {problem}")]
    Line { number: u64, problem: String },
    #[error("it holds no events")]
    Empty,
    #[error(transparent)]
    Trace(#[from] unravel_trace_format::Error),
}

/// Reads UTF-8, or UTF-16 of either byte order, with any line ends.
pub fn import(text: impl Read) -> Result<Trace, ImportError> {
    let mut text = BufReader::with_capacity(64 << 10, decode(text)?);
    let (mut importer, mut line) = (Importer::new(), Vec::new());
    for number in 1.. {
        if !read_line(&mut text, &mut line)? {
            break;
        }
        let outcome = match str::from_utf8(&line) {
            _ if line.len() > MAX_LINE_BYTES => Err(format!("it is longer than {MAX_LINE_BYTES} bytes")),
            Ok(line) => importer.line(trim(line.strip_prefix('\u{FEFF}').unwrap_or(line))),
            Err(_) => Err("it is not UTF-8 or UTF-16 text; save the file as UTF-8".to_owned()),
        };
        outcome.map_err(|problem| ImportError::Line { number, problem })?;
    }
    if importer.threads.is_empty() {
        return Err(ImportError::Empty);
    }
    Ok(Trace::from_bytes(importer.writer.finish(Ending::Exited))?)
}

/// UTF-16 with no byte-order mark is given one: a trace begins with ASCII, so its zero byte tells which.
fn decode(mut text: impl Read) -> io::Result<impl Read> {
    let mut start = Vec::new();
    text.by_ref().take(2).read_to_end(&mut start)?;
    let mark: &[u8] = match start[..] {
        [1..=127, 0] => b"\xFF\xFE",
        [0, 1..=127] => b"\xFE\xFF",
        _ => b"",
    };
    let marked = mark.chain(io::Cursor::new(start)).chain(text);
    Ok(DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(marked))
}

/// Returns false at the end of the text. Stops early in a line that is too long.
fn read_line(text: &mut impl BufRead, line: &mut Vec<u8>) -> io::Result<bool> {
    line.clear();
    while line.len() <= MAX_LINE_BYTES {
        let buffer = text.fill_buf()?;
        let Some(end) = memchr::memchr2(b'\n', b'\r', buffer) else {
            let length = buffer.len();
            if length == 0 {
                return Ok(!line.is_empty());
            }
            line.extend_from_slice(buffer);
            text.consume(length);
            continue;
        };
        line.extend_from_slice(&buffer[..end]);
        let is_return = buffer[end] == b'\r';
        text.consume(end + 1);
        if is_return && text.fill_buf()?.first() == Some(&b'\n') {
            text.consume(1);
        }
        break;
    }
    Ok(true)
}

struct Importer {
    writer: TraceWriter,
    /// With the site that each is at, once it has had an event.
    threads: FxHashMap<Box<str>, (ThreadId, Option<SiteId>)>,
    variables: FxHashMap<Box<str>, ClassId>,
    locks: FxHashMap<Box<str>, ClassId>,
    /// By location, and whether the site is that of a transaction which begins there.
    sites: FxHashMap<(i64, bool), SiteId>,
    /// How many each thread has open.
    transactions: FxHashMap<ThreadId, usize>,
}

impl Importer {
    fn new() -> Importer {
        let mut writer = TraceWriter::new(Detail::Full);
        writer.record(Record::Process(Process { jvm: super::ORIGIN.to_owned(), ..Process::default() }));
        writer.event(ROOT, Event::Time(0));
        let (threads, variables, locks, sites, transactions) = Default::default();
        Importer { writer, threads, variables, locks, sites, transactions }
    }

    fn line(&mut self, line: &str) -> Result<(), String> {
        if line.is_empty() {
            return Ok(());
        }
        let parts = split(line, b'|').and_then(|(thread, rest)| Some((thread, split(rest, b'|')?)));
        let Some((thread, (operation, location))) =
            parts.filter(|(thread, (_, location))| !thread.is_empty() && split(location, b'|').is_none())
        else {
            return Err(format!("expected thread|op|location, found {line:?}"));
        };
        let location =
            location.parse().map_err(|_| format!("the location {location:?} is not an integer"))?;
        let thread = self.move_to(thread, location);
        if let Some(event) = self.event(thread, operation, location)? {
            self.writer.event(thread, event);
        }
        Ok(())
    }

    fn event(&mut self, thread: ThreadId, operation: &str, location: i64) -> Result<Option<Event>, String> {
        let call = operation.strip_suffix(')').and_then(|call| split(call, b'('));
        let (verb, name) = call.unwrap_or((operation, ""));
        let mode = LockMode::Exclusive;
        Ok(Some(match (verb, name.is_empty()) {
            ("begin", _) => self.begin(thread, location)?,
            ("end", _) => match self.transactions.get_mut(&thread) {
                Some(open @ 1..) => {
                    *open -= 1;
                    self.writer.event(thread, Event::Pop { count: 2 });
                    Event::At { site: self.site(location) }
                }
                _ => return Ok(None),
            },
            // Some published traces also note lock requests and branches.
            ("branch" | "req", _) => return Ok(None),
            ("r" | "w", false) => {
                let (class, is_new) = intern(&mut self.variables, &mut self.writer, name);
                if is_new {
                    self.writer.event(thread, Event::Escape { object: object(class) });
                }
                let access = if verb == "r" { Access::Read } else { Access::Write };
                Event::Contents { access, object: object(class), class }
            }
            ("acq", false) => {
                let (class, _) = intern(&mut self.locks, &mut self.writer, name);
                Event::Acquire { lock: object(class), class, mode, tried: false }
            }
            ("rel", false) => {
                Event::Release { lock: object(intern(&mut self.locks, &mut self.writer, name).0), mode }
            }
            ("fork", false) => Event::Start { thread: self.thread(name).0 },
            ("join", false) => match self.threads.get(key(name)) {
                Some(&(thread, _)) => Event::Join { thread },
                None => return Ok(None),
            },
            _ => {
                return Err(format!(
                    "{operation:?} is not an op; the ops are r(x), w(x), acq(l), rel(l), fork(t), join(t), begin and end"
                ));
            }
        }))
    }

    fn move_to(&mut self, name: &str, location: i64) -> ThreadId {
        let site = self.site(location);
        let (thread, before) = match self.threads.get_mut(key(name)) {
            Some((thread, at)) => (*thread, at.replace(site)),
            None => {
                let (thread, at) = self.thread(name);
                let (thread, before) = (*thread, at.replace(site));
                self.writer.event(ROOT, Event::Start { thread });
                (thread, before)
            }
        };
        if before.is_none() {
            self.writer.record(Record::Thread(Thread {
                id: thread,
                name: name.to_owned(),
                is_virtual: false,
            }));
            self.writer.event(thread, Event::Push { site });
        } else if before != Some(site) {
            self.writer.event(thread, Event::At { site });
        }
        thread
    }

    fn thread(&mut self, name: &str) -> &mut (ThreadId, Option<SiteId>) {
        if !self.threads.contains_key(key(name)) {
            self.threads.insert(key(name).into(), (ThreadId(ROOT.0 + 1 + self.threads.len() as u64), None));
        }
        self.threads.get_mut(key(name)).expect("it was just added")
    }

    /// A transaction is a call of a public method, with a frame above it for the locations inside.
    fn begin(&mut self, thread: ThreadId, location: i64) -> Result<Event, String> {
        let open = self.transactions.entry(thread).or_default();
        *open += 1;
        if *open > MAX_NESTING {
            return Err(format!("over {MAX_NESTING} transactions of one thread are open"));
        }
        let site = self.any_site(location, true);
        self.writer.event(thread, Event::Push { site });
        Ok(Event::Push { site: self.site(location) })
    }

    fn site(&mut self, location: i64) -> SiteId {
        self.any_site(location, false)
    }

    fn any_site(&mut self, location: i64, is_transaction: bool) -> SiteId {
        let next = SiteId(self.sites.len() as u32);
        *self.sites.entry((location, is_transaction)).or_insert_with(|| {
            let sites = vec![Site { line: 0, operation: Operation::Call, idiom: None }];
            let (kind, access_flags) = if is_transaction { ("transaction", PUBLIC) } else { ("location", 0) };
            let method =
                Method { name: format!("{kind} {location}"), access_flags, sites, ..Method::default() };
            self.writer.record(Record::Code(ClassCode { methods: vec![method], ..ClassCode::default() }));
            next
        })
    }
}

/// Trims both parts.
#[inline]
fn split(text: &str, separator: u8) -> Option<(&str, &str)> {
    let place = memchr::memchr(separator, text.as_bytes())?;
    Some((trim(&text[..place]), trim(&text[place + 1..])))
}

#[inline]
fn trim(text: &str) -> &str {
    match text.as_bytes() {
        [first, .., last] if first.is_ascii_graphic() && last.is_ascii_graphic() => text,
        _ => text.trim(),
    }
}

/// Published traces write `fork(151)` for the thread `T151`.
fn key(thread: &str) -> &str {
    let is_number = |rest: &&str| !rest.is_empty() && rest.bytes().all(|byte| byte.is_ascii_digit());
    thread.strip_prefix('T').filter(is_number).unwrap_or(thread)
}

/// The class that stands for the name, and whether it is new.
fn intern(known: &mut FxHashMap<Box<str>, ClassId>, writer: &mut TraceWriter, name: &str) -> (ClassId, bool) {
    if let Some(&class) = known.get(name) {
        return (class, false);
    }
    let class = ClassId(writer.catalog().classes().len() as u32);
    writer.record(Record::Class(Class { name: name.to_owned(), object: ObjectId::NONE }));
    known.insert(name.into(), class);
    (class, true)
}

fn object(class: ClassId) -> ObjectId {
    ObjectId(u64::from(class.0) + 1)
}
