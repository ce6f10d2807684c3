//! A short way to write a run, and the trace that a recorder would make of it.

use std::collections::BTreeSet;

use unravel_analyzer::{Conflict, Evidence, Finding, PassName, analyze};
use unravel_trace_format::{
    Access, Channel, ChannelKind, Class, ClassCode, ClassId, Detail, Ending, Event, Field, FieldId, Idiom,
    Indices, LockMode, Method, ObjectId, Operation, Record, Site, SiteId, ThreadId, Trace, TraceWriter,
    access_flags,
};

/// Step `n`, counted from 1, is at line `n` unless it says otherwise. Thread 1 is the main one.
pub type Script = Vec<(u64, Op)>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Op {
    Read(Var),
    Write(Var),
    Run(Access, u64, Indices),
    /// An access to a field of [`FIELDS`], by name, at a site with an idiom.
    Marked(Access, u64, &'static str, Idiom),
    /// Stores the second object in the final field of the first.
    StoreFinal(u64, u64),
    Link(u64, u64),
    Escape(u64),
    /// The method is public if its name begins with `atomic`.
    Call(&'static str),
    Return,
    Lock(u64, LockMode),
    TryLock(u64, LockMode),
    Unlock(u64, LockMode),
    Wait(u64),
    Wake(u64),
    Blocked(u64, LockMode),
    Opaque,
    Send(ChannelKind, u64),
    Receive(ChannelKind, u64),
    Start(u64),
    Join(u64),
    End,
    /// Later steps of the thread are at this line.
    Line(u16),
}

/// Object `n` is of class `Cn`, for up to [`CLASSES`] of them. Object 0 stands for the statics.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Var {
    Field(u64, &'static str),
    Element(u64, u32),
    Contents(u64),
}

pub const X: Var = Var::Field(0, "x");
pub const Y: Var = Var::Field(0, "y");
const CLASSES: u64 = 64;
const FIELDS: [(&str, &str); 7] =
    [("x", "I"), ("y", "I"), ("z", "I"), ("wide", "J"), ("flag", "Z"), ("next", "LC0;"), ("fixed", "LC0;")];

pub fn lock(object: u64) -> Op {
    Op::Lock(object, LockMode::Monitor)
}

pub fn unlock(object: u64) -> Op {
    Op::Unlock(object, LockMode::Monitor)
}

/// The main thread starts all the others, and then the threads take these turns.
pub fn turns(turns: &[(u64, &[Op])]) -> Script {
    let others: BTreeSet<u64> = turns.iter().map(|turn| turn.0).filter(|&thread| thread != 1).collect();
    let steps = turns.iter().flat_map(|&(thread, ops)| ops.iter().map(move |&op| (thread, op)));
    others.into_iter().map(|thread| (1, Op::Start(thread))).chain(steps).collect()
}

pub fn findings(script: &Script, pass: PassName) -> Vec<Finding> {
    analyze(&trace(script), &[pass]).findings
}

/// Each finding as its subject and certainty.
pub fn verdicts(script: &Script, pass: PassName) -> Vec<String> {
    findings(script, pass).iter().map(|it| format!("{} {:?}", it.subject, it.certainty)).collect()
}

pub fn conflict(finding: &Finding) -> &Conflict {
    let Evidence::Conflict(conflict) = &finding.evidence else { panic!("not a conflict: {finding:?}") };
    conflict
}

pub fn trace(script: &Script) -> Trace {
    Trace::from_bytes(bytes(script)).unwrap()
}

pub fn bytes(script: &Script) -> Vec<u8> {
    let mut recorder = Recorder::new();
    for (number, &(thread, op)) in (1..).zip(script) {
        recorder.step(thread, op, number as u16);
    }
    recorder.writer.finish(Ending::Exited)
}

impl Var {
    pub fn object(self) -> u64 {
        let (Var::Field(object, _) | Var::Element(object, _) | Var::Contents(object)) = self;
        object
    }

    pub fn subject(self) -> String {
        match self {
            Var::Field(object, name) => format!("C{object}.{name}"),
            _ => format!("C{}", self.object()),
        }
    }
}

impl Op {
    pub fn access(self) -> Option<(Access, Var)> {
        match self {
            Op::Read(var) => Some((Access::Read, var)),
            Op::Write(var) => Some((Access::Write, var)),
            _ => None,
        }
    }
}

#[derive(Default)]
struct Position {
    methods: Vec<&'static str>,
    line: Option<u16>,
}

struct Recorder {
    writer: TraceWriter,
    positions: std::collections::HashMap<u64, Position>,
    sites: std::collections::HashMap<String, SiteId>,
}

impl Recorder {
    fn new() -> Recorder {
        let mut writer = TraceWriter::new(Detail::Full);
        for number in 0..CLASSES {
            writer.record(Record::Class(Class { name: format!("C{number}"), object: ObjectId::NONE }));
            for (name, descriptor) in FIELDS {
                let access_flags = if name == "fixed" { access_flags::FINAL } else { 0 };
                let (name, descriptor) = (name.to_owned(), descriptor.to_owned());
                writer.record(Record::Field(Field { class: class(number), name, descriptor, access_flags }));
            }
        }
        Recorder { writer, positions: Default::default(), sites: Default::default() }
    }

    fn step(&mut self, thread: u64, op: Op, number: u16) {
        let position = self.positions.entry(thread).or_default();
        let is_new_frame = position.methods.is_empty() || matches!(op, Op::Call(_));
        match op {
            Op::Line(line) => return position.line = Some(line),
            Op::Call(method) => position.methods.push(method),
            _ if is_new_frame => position.methods.push("run"),
            _ => {}
        }
        let place = (*position.methods.last().unwrap(), position.line.unwrap_or(number));
        if op == Op::Return {
            position.methods.pop();
        }
        let site = self.site(place, op);
        let arrival = if is_new_frame { Event::Push { site } } else { Event::At { site } };
        for event in [arrival].into_iter().chain(event(op, site)) {
            self.writer.event(ThreadId(thread), event);
        }
    }

    fn site(&mut self, (method, line): (&str, u16), op: Op) -> SiteId {
        let (access, var, idiom) = match op {
            Op::Marked(access, object, name, idiom) => (access, Var::Field(object, name), Some(idiom)),
            Op::StoreFinal(holder, _) => (Access::Write, Var::Field(holder, "fixed"), None),
            Op::Run(access, array, _) => (access, Var::Element(array, 0), None),
            _ => op
                .access()
                .map_or((Access::Read, Var::Contents(0), None), |(access, var)| (access, var, None)),
        };
        let (operation, field) = match (access, var) {
            (Access::Read, Var::Field(object, name)) => (Operation::ReadField, Some(field(object, name))),
            (Access::Write, Var::Field(object, name)) => (Operation::WriteField, Some(field(object, name))),
            (Access::Read, Var::Element(..)) => (Operation::ReadElement, None),
            (Access::Write, Var::Element(..)) => (Operation::WriteElement, None),
            (_, Var::Contents(_)) => (Operation::Call, None),
        };
        let sites = vec![Site { line, operation, idiom }];
        *self.sites.entry(format!("{method} {sites:?} {field:?}")).or_insert_with(|| {
            let site = SiteId(self.writer.catalog().site_count() as u32);
            let access_flags = if method.starts_with("atomic") { access_flags::PUBLIC } else { 0 };
            let methods = vec![Method { name: method.to_owned(), access_flags, sites, ..Method::default() }];
            self.writer.record(Record::Code(ClassCode {
                name: "Test".into(),
                methods,
                ..ClassCode::default()
            }));
            field.into_iter().for_each(|field| self.writer.record(Record::Binding { site, field }));
            site
        })
    }
}

fn event(op: Op, site: SiteId) -> Option<Event> {
    let access = |access, var| match var {
        Var::Field(object, name) => {
            Event::Field { site, access, object: id(object), field: field(object, name) }
        }
        Var::Element(array, index) => Event::Elements {
            site,
            access,
            array: id(array),
            class: class(array),
            indices: Indices::one(index),
        },
        Var::Contents(object) => Event::Contents { access, object: id(object), class: class(object) },
    };
    let channel = |kind, object| Channel { kind, object: id(object), slot: 0 };
    Some(match op {
        Op::Read(var) => access(Access::Read, var),
        Op::Write(var) => access(Access::Write, var),
        Op::Marked(kind, object, name, _) => access(kind, Var::Field(object, name)),
        Op::Run(access, array, indices) => {
            Event::Elements { site, access, array: id(array), class: class(array), indices }
        }
        Op::Link(holder, object) | Op::StoreFinal(holder, object) => {
            Event::Link { holder: id(holder), object: id(object) }
        }
        Op::Escape(object) => Event::Escape { object: id(object) },
        Op::Return => Event::Pop { count: 1 },
        Op::Lock(lock, mode) | Op::TryLock(lock, mode) => {
            Event::Acquire { lock: id(lock), class: class(lock), mode, tried: matches!(op, Op::TryLock(..)) }
        }
        Op::Unlock(lock, mode) => Event::Release { lock: id(lock), mode },
        Op::Wait(lock) => Event::Wait { lock: id(lock), mode: LockMode::Monitor },
        Op::Wake(lock) => Event::Wake { lock: id(lock), mode: LockMode::Monitor },
        Op::Blocked(lock, mode) => Event::Blocked { lock: id(lock), class: class(lock), mode },
        Op::Opaque => Event::Opaque,
        Op::Send(kind, object) => Event::Send(channel(kind, object)),
        Op::Receive(kind, object) => Event::Receive(channel(kind, object)),
        Op::Start(thread) => Event::Start { thread: ThreadId(thread) },
        Op::Join(thread) => Event::Join { thread: ThreadId(thread) },
        Op::End => Event::End,
        Op::Call(_) | Op::Line(_) => return None,
    })
}

/// Far apart, so that the analyzer frees each object's state on its own.
fn id(object: u64) -> ObjectId {
    ObjectId(object << 12)
}

fn class(object: u64) -> ClassId {
    ClassId((object % CLASSES) as u32)
}

fn field(object: u64, name: &str) -> FieldId {
    FieldId(class(object).0 * FIELDS.len() as u32 + FIELDS.iter().position(|it| it.0 == name).unwrap() as u32)
}
