//! Runs in the terms of the paper's traces, and the trace that a recorder would make of one.

use std::collections::{BTreeSet, HashMap};

use unravel_analyzer::atomic_sets::{Inference, Policy};
use unravel_trace_format::access_flags::STATIC;
use unravel_trace_format::{
    Access, Class, ClassCode, ClassId, Detail, Ending, Event, Field, FieldId, Indices, LockMode, Method,
    ObjectId, Operation, Record, Site, SiteId, ThreadId, Trace, TraceWriter,
};

pub type Run = Vec<(u64, Op)>;

/// Object 0 is null, and as a holder it is the class object.
pub type Object = u64;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Op {
    /// A method, its receiver and its parameter.
    Enter(&'static str, Object, Object),
    Get(Object, Slot, Object),
    Put(Object, Slot, Object),
    Exit,
    Lock(Object),
    Unlock(Object),
    Wait(Object),
    Wake(Object),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Slot {
    Field(&'static str),
    Index(u32),
}

/// All are of the one class `C`. The static ones begin with a capital, as do static methods.
pub const FIELDS: [&str; 9] = ["a", "b", "c", "d", "left", "right", "array", "Count", "First"];
pub const METHODS: [&str; 8] = ["m0", "m1", "m2", "m3", "m4", "m5", "Static", "<init>"];

/// One to lock at, two for elements, and two for each field.
const SITES: usize = 3 + 2 * FIELDS.len();

pub fn is_static(name: &str) -> bool {
    name.starts_with(char::is_uppercase)
}

pub fn infer(runs: &[&Run], rare: f64) -> Policy {
    let mut inference = Inference::default();
    runs.iter().for_each(|run| assert_eq!(inference.observe(&trace(run)).unwrap().notes, []));
    inference.conclude(rare)
}

/// One line for each claim.
pub fn claims(policy: &Policy) -> BTreeSet<String> {
    let mut claims = BTreeSet::new();
    for class in &policy.classes {
        claims.extend(class.atomic_sets.iter().map(|set| format!("set {}", set.fields.join(" "))));
        claims.extend(class.non_atomic.iter().map(|field| format!("non-atomic {field}")));
        claims.extend(
            class.aliases.iter().map(|it| format!("alias {}: {}", it.field, it.target.fields.join(" "))),
        );
        let units = class.units_of_work.iter();
        claims.extend(units.map(|it| format!("unit {}: {}", it.method, it.target.fields.join(" "))));
    }
    claims
}

fn trace(run: &Run) -> Trace {
    let (mut writer, mut frames) = (catalog(), HashMap::<u64, Vec<usize>>::new());
    for &(thread, op) in run {
        let frames = frames.entry(thread).or_default();
        if let Op::Enter(method, ..) = op {
            frames.push(METHODS.iter().position(|it| *it == method).unwrap());
        }
        let method = *frames.last().unwrap();
        let site = |offset: usize| SiteId((method * SITES + offset) as u32);
        let (class, mode) = (ClassId(0), LockMode::Monitor);
        let events = match op {
            Op::Enter(method, this, other) => {
                let arguments = [(0, this), (1, other)].into_iter().skip(is_static(method).into());
                let arguments =
                    arguments.map(|(index, object)| Event::Argument { index, object: ObjectId(object) });
                [Event::Push { site: site(0) }].into_iter().chain(arguments).collect()
            }
            Op::Get(holder, slot, value) | Op::Put(holder, slot, value) => {
                let access = if let Op::Get(..) = op { Access::Read } else { Access::Write };
                let (object, value) = (ObjectId(holder), ObjectId(value));
                let event = match slot {
                    Slot::Index(index) => {
                        let (site, indices) = (site(1 + access as usize), Indices::one(index));
                        Event::Elements { site, access, array: object, class: ClassId(1), indices }
                    }
                    Slot::Field(name) => {
                        let field = FIELDS.iter().position(|it| *it == name).unwrap();
                        Event::Field {
                            site: site(3 + 2 * field + access as usize),
                            access,
                            object,
                            field: FieldId(field as u32),
                        }
                    }
                };
                let is_linked = access == Access::Write && holder != 0 && value != ObjectId::NONE;
                let link = is_linked.then_some(Event::Link { holder: object, object: value });
                [event, Event::Value { object: value }].into_iter().chain(link).collect()
            }
            Op::Exit => {
                frames.pop();
                vec![Event::Pop { count: 1 }]
            }
            Op::Lock(lock) => vec![
                Event::At { site: site(0) },
                Event::Acquire { lock: ObjectId(lock), class, mode, tried: false },
            ],
            Op::Unlock(lock) => vec![Event::Release { lock: ObjectId(lock), mode }],
            Op::Wait(lock) => vec![Event::Wait { lock: ObjectId(lock), mode }],
            Op::Wake(lock) => vec![Event::Wake { lock: ObjectId(lock), mode }],
        };
        events.into_iter().for_each(|event| writer.event(ThreadId(thread), event));
    }
    Trace::from_bytes(writer.finish(Ending::Exited)).unwrap()
}

fn catalog() -> TraceWriter {
    use Operation::*;
    let mut writer = TraceWriter::new(Detail::Full);
    let flags = |name| if is_static(name) { STATIC } else { 0 };
    for name in ["C", "C[]"] {
        writer.record(Record::Class(Class { name: name.into(), object: ObjectId::NONE }));
    }
    for name in FIELDS {
        writer.record(Record::Field(Field {
            class: ClassId(0),
            name: name.into(),
            descriptor: "LC;".into(),
            access_flags: flags(name),
        }));
    }
    let operations =
        [Lock, ReadElement, WriteElement].into_iter().chain([ReadField, WriteField].repeat(FIELDS.len()));
    let sites: Vec<Site> =
        (1..).zip(operations).map(|(line, operation)| Site { line, operation, idiom: None }).collect();
    let method = |name: &'static str| Method {
        name: name.into(),
        descriptor: "(LC;)V".into(),
        access_flags: flags(name),
        sites: sites.clone(),
        ..Method::default()
    };
    writer.record(Record::Code(ClassCode {
        name: "C".into(),
        methods: METHODS.map(method).into(),
        ..ClassCode::default()
    }));
    for (method, offset) in
        (0..METHODS.len()).flat_map(|method| (3..SITES).map(move |offset| (method, offset)))
    {
        let site = SiteId((method * SITES + offset) as u32);
        writer.record(Record::Binding { site, field: FieldId((offset as u32 - 3) / 2) });
    }
    writer
}
