//! Seeded random traces come back as they were written, and damaged ones fail cleanly.

use fastrand::Rng;
use unravel_trace_format::*;

const SITES: u32 = 400;
const OPERATIONS: [Operation; 4] =
    [Operation::ReadField, Operation::WriteField, Operation::ReadElement, Operation::WriteElement];

#[test]
fn events_come_back_in_order() {
    for seed in 0..60 {
        // The last few are long enough to fill several chunks.
        let (events, bytes) = random_trace(seed, if seed < 57 { 300 } else { 60_000 });
        let trace = Trace::from_bytes(bytes).unwrap();
        let mut merged = trace.merged();
        assert!(merged.by_ref().filter(|(_, it)| !matches!(it, Event::Time(_))).eq(events), "seed {seed}");
        assert_eq!(merged.damage(), None);
    }
}

#[test]
fn a_cut_trace_gives_a_beginning_of_each_thread_and_names_the_offset() {
    let (_, bytes) = random_trace(1, 60_000);
    let whole = Trace::from_bytes(bytes.clone()).unwrap();
    let mut random = Rng::with_seed(1);
    for length in (0..100).map(|round| random.usize(..if round < 30 { 2_000 } else { bytes.len() })) {
        match Trace::from_bytes(bytes[..length].to_vec()) {
            Ok(cut) => {
                assert_eq!(cut.damage().unwrap().offset, length as u64);
                for thread in cut.threads() {
                    assert!(cut.events(thread).zip(whole.events(thread)).all(|(a, b)| a == b));
                }
            }
            Err(Error::Damaged(damage)) => assert_eq!(damage.offset, length as u64),
            Err(error) => assert!(length < 8, "{error}"),
        }
    }
}

#[test]
fn whatever_is_read_from_a_damaged_trace_is_described_by_its_catalog() {
    let (_, bytes) = random_trace(2, 1_000);
    let mut random = Rng::with_seed(2);
    let mut noticed = 0;
    for _ in 0..3_000 {
        let mut damaged = bytes.clone();
        (0..random.u8(1..4)).for_each(|_| damaged[random.usize(..bytes.len())] = random.u8(..));
        let Ok(trace) = Trace::from_bytes(damaged) else { continue };
        let mut merged = trace.merged();
        for (_, event) in merged.by_ref() {
            match event {
                Event::Field { site, field, .. } => {
                    _ = (trace.catalog().location(site), trace.catalog().field(field))
                }
                Event::Elements { class, .. } | Event::Acquire { class, .. } => {
                    _ = trace.catalog().class(class)
                }
                _ => {}
            }
        }
        noticed += usize::from(merged.damage().is_some());
    }
    assert!(noticed > 1_000, "{noticed}");
}

#[test]
fn a_newer_version_is_refused_by_name() {
    let mut bytes = TraceWriter::new(Detail::Full).finish(Ending::Exited);
    bytes[8] = 9;
    assert!(Trace::from_bytes(bytes).err().unwrap().to_string().contains("version 9 is not supported"));
}

fn random_trace(seed: u64, length: usize) -> (Vec<(ThreadId, Event)>, Vec<u8>) {
    let mut writer = TraceWriter::new(Detail::Full);
    let site = |number| Site { line: 1, operation: OPERATIONS[number as usize % 4], idiom: None };
    let method = Method { sites: (0..SITES).map(site).collect(), ..Method::default() };
    writer.record(Record::Code(ClassCode { methods: vec![method], ..ClassCode::default() }));
    (0..3).for_each(|_| writer.record(Record::Class(Class::default())));
    writer.record(Record::Field(Field::default()));
    (0..SITES).for_each(|site| writer.record(Record::Binding { site: SiteId(site), field: FieldId(0) }));

    let (mut random, mut depths, mut events) = (Rng::with_seed(seed), [0; 3], Vec::new());
    let mut thread = 0;
    for _ in 0..length {
        thread = if random.u8(..8) == 0 { random.usize(..3) } else { thread };
        let event = random_event(&mut random, &mut depths[thread]);
        writer.event(ThreadId(thread as u64 + 1), event);
        events.push((ThreadId(thread as u64 + 1), event));
    }
    (events, writer.finish(Ending::Exited))
}

fn random_event(random: &mut Rng, depth: &mut u32) -> Event {
    let mut object = || ObjectId(if random.bool() { random.u64(1..4) } else { random.u64(1..1 << 40) });
    let (object, holder) = (object(), object());
    let nullable = if random.bool() { object } else { ObjectId::NONE };
    let site = SiteId(if random.bool() { random.u32(..12) } else { random.u32(..SITES) });
    let access = [Access::Read, Access::Write][site.0 as usize % 2];
    let (lock, class) = (object, ClassId(random.u32(..3)));
    let mode = [LockMode::Monitor, LockMode::Exclusive, LockMode::Shared][random.usize(..3)];
    let kind = [ChannelKind::Notify, ChannelKind::Atomic, ChannelKind::Spin][random.usize(..3)];
    let channel = Channel { kind, object: nullable, slot: random.u64(..) };
    match random.u8(..30) {
        choice if choice < 4 || *depth == 0 => {
            *depth += 1;
            Event::Push { site }
        }
        4 => {
            let count = random.u32(1..=8.min(*depth));
            *depth -= count;
            Event::Pop { count }
        }
        5 => Event::At { site },
        6 => Event::Contents { access, object, class },
        7 => Event::Link { holder, object },
        8 => Event::Escape { object },
        9 => Event::Acquire { lock, class, mode, tried: random.bool() },
        10 => Event::Release { lock, mode },
        11 => Event::Wait { lock, mode },
        12 => Event::Wake { lock, mode },
        13 => Event::Blocked { lock, class, mode },
        14 => Event::Opaque,
        15 => Event::Send(channel),
        16 => Event::Receive(channel),
        17 => Event::Start { thread: ThreadId(random.u64(..)) },
        18 => Event::Join { thread: ThreadId(random.u64(..)) },
        19 => Event::Argument { index: random.u8(..), object: nullable },
        20 => Event::Value { object: nullable },
        21 => Event::Result { object: nullable },
        22 => Event::Use {
            kind: UseKind::ALL[random.usize(..7)],
            object,
            class: Some(class),
            slot: random.u64(..),
        },
        23 => Event::Use { kind: UseKind::Confirm, object: nullable, class: None, slot: 0 },
        _ if site.0 % 4 < 2 => Event::Field { site, access, object: nullable, field: FieldId(0) },
        _ => {
            let start = random.u32(1 << 20..1 << 30);
            let run = Indices { start, stride: [1, -1, 64][random.usize(..3)], count: random.u32(2..1000) };
            Event::Elements {
                site,
                access,
                array: object,
                class,
                indices: if random.bool() { run } else { Indices::one(start) },
            }
        }
    }
}
