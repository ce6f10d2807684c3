//! A trace with one finding of each kind.

use unravel_trace_format::{
    Access, Class, ClassCode, ClassId, Detail, Ending, Event, Field, FieldId, Gap, Idiom, Indices, LockMode,
    Method, ObjectId, Operation, Process, Record, Site, SiteId, Thread, ThreadId, TraceWriter,
};

const ACCOUNT: ClassId = ClassId(0);
const LEDGER: ClassId = ClassId(1);
const INTS: ClassId = ClassId(2);
const BALANCE: FieldId = FieldId(0);
const HASH: FieldId = FieldId(1);
const AUDITS: FieldId = FieldId(2);

/// `name` goes wherever a program chooses the text: a thread, a field, a gap and the command line.
pub fn bank(name: &str) -> Vec<u8> {
    let mut run = Run { writer: TraceWriter::new(Detail::Folded), thread: ThreadId(1) };
    run.describe(name);
    run.enter("main", 10);
    for thread in [2, 3] {
        run.event(Event::Start { thread: ThreadId(thread) });
    }

    run.thread = ThreadId(2);
    run.enter("serve", 20);
    run.write_field("audit", 25, None, ObjectId::NONE, AUDITS);
    run.nest("deposit", 30, [ACCOUNT, LEDGER]);
    run.finish_shift(1);

    run.thread = ThreadId(3);
    run.enter("close", 40);
    run.nest("reconcile", 50, [LEDGER, ACCOUNT]);
    run.write_field("audit", 25, None, ObjectId::NONE, AUDITS);
    run.event(Event::Acquire { lock: ObjectId(9), class: LEDGER, mode: LockMode::Shared, tried: false });
    run.finish_shift(2);
    run.writer.finish(Ending::Unfinished)
}

/// The `Bank.java` of that trace, with `comment` beside the first write of the balance.
pub fn source(comment: &str) -> String {
    let line = |number| match number {
        1 => "package com.acme;".to_owned(),
        30 | 51 => "        synchronized (account) {".to_owned(),
        31 | 50 => "        synchronized (ledger) {".to_owned(),
        61 => format!("        balance = 0; // {comment}"),
        62 => "\t\tbalance += 1;".to_owned(),
        _ => "        step();".to_owned(),
    };
    (1..=90).map(|number| line(number) + "\n").collect()
}

struct Run {
    writer: TraceWriter,
    thread: ThreadId,
}

impl Run {
    fn describe(&mut self, name: &str) {
        let command_line = vec!["java".into(), "com.acme.Bank".into(), name.into()];
        self.writer.record(Record::Process(Process { command_line, jvm: "17".into(), ..Process::default() }));
        for name in ["com.acme.Account", "com.acme.Ledger", "int[]"] {
            self.writer.record(Record::Class(Class { name: name.into(), object: ObjectId::NONE }));
        }
        for name in ["balance".into(), "hash".into(), format!("{name}Audits")] {
            self.writer.record(Record::Field(Field {
                class: ACCOUNT,
                name,
                descriptor: "I".into(),
                access_flags: 0,
            }));
        }
        for (id, name) in [(1, "main"), (2, name), (3, "")] {
            self.writer.record(Record::Thread(Thread {
                id: ThreadId(id),
                name: name.into(),
                is_virtual: id == 3,
            }));
        }
        self.writer.record(Record::Gap(Gap {
            subject: format!("com.acme.Rules.{name}"),
            reason: "too large".into(),
        }));
    }

    fn finish_shift(&mut self, stride: i32) {
        self.write_field("settle", 60 + stride as u16, None, ObjectId(1), BALANCE);
        self.write_field("hashCode", 70, Some(Idiom::LazyWrite), ObjectId(1), HASH);
        let site = self.push("tally", Site { line: 80, operation: Operation::WriteElement, idiom: None });
        let indices = Indices { start: 4, stride, count: 8 };
        self.event(Event::Elements { site, access: Access::Write, array: ObjectId(3), class: INTS, indices });
    }

    fn nest(&mut self, method: &str, line: u16, classes: [ClassId; 2]) {
        let (lock, mode) = (|class: ClassId| ObjectId(u64::from(class.0) + 1), LockMode::Monitor);
        for (class, line) in classes.into_iter().zip(line..) {
            self.enter(method, line);
            self.event(Event::Acquire { lock: lock(class), class, mode, tried: false });
            self.event(Event::Pop { count: 1 });
        }
        classes.into_iter().rev().for_each(|class| self.event(Event::Release { lock: lock(class), mode }));
    }

    fn write_field(
        &mut self,
        method: &str,
        line: u16,
        idiom: Option<Idiom>,
        object: ObjectId,
        field: FieldId,
    ) {
        let site = self.push(method, Site { line, operation: Operation::WriteField, idiom });
        self.writer.record(Record::Binding { site, field });
        self.event(Event::Field { site, access: Access::Write, object, field });
        self.event(Event::Pop { count: 1 });
    }

    fn enter(&mut self, method: &str, line: u16) {
        self.push(method, Site { line, operation: Operation::Call, idiom: None });
    }

    fn push(&mut self, method: &str, site: Site) -> SiteId {
        let id = SiteId(self.writer.catalog().site_count() as u32);
        self.writer.record(Record::Code(ClassCode {
            name: "com.acme.Bank".into(),
            source_file: Some("Bank.java".into()),
            methods: vec![Method { name: method.into(), sites: vec![site], ..Method::default() }],
            ..ClassCode::default()
        }));
        self.event(Event::Push { site: id });
        id
    }

    fn event(&mut self, event: Event) {
        self.writer.event(self.thread, event);
    }
}
