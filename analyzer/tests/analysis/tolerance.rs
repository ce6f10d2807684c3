//! Traces with events missing, out of place or damaged.

use unravel_analyzer::stats::Stats;
use unravel_analyzer::{NoteKind, PassName, analyze};
use unravel_trace_format::{
    Access, ChannelKind, Detail, Ending, Gap, Header, Indices, LockMode, Record, Trace, TraceWriter,
};

use crate::random::{self, Shape};
use crate::script::Op::*;
use crate::script::{self, Script, X, lock, turns, unlock};

const BUSY: Shape = Shape { threads: 4, steps: 100, locking: 40, signalling: 30, is_careful: false };

fn count(script: &Script) -> usize {
    analyze(&script::trace(script), &PassName::ALL).findings.len()
}

fn note_kinds(bytes: Vec<u8>) -> Vec<NoteKind> {
    let trace = Trace::from_bytes(bytes).unwrap();
    let passes: Vec<_> =
        PassName::ALL.into_iter().filter(|pass| pass.can_read(trace.header().detail)).collect();
    analyze(&trace, &passes).summary.notes.iter().map(|it| it.kind).collect()
}

#[test]
fn acquiring_a_held_lock_means_that_its_holder_released_it() {
    let (forgetful, next) = ([lock(7), lock(7), Write(X)], [lock(7), Write(X), unlock(7)]);
    assert_eq!(count(&turns(&[(2, &forgetful), (3, &next)])), 0);
    assert_eq!(count(&turns(&[(2, &forgetful), (3, &next), (2, &[Write(X), unlock(7)])])), 2);
}

#[test]
fn a_late_wake_leaves_the_holder_its_lock() {
    let script = turns(&[
        (2, &[lock(7), Wait(7)]),
        (3, &[lock(7), Write(X)]),
        (2, &[Wake(7), Write(X), unlock(7)]),
        (3, &[Write(X), unlock(7)]),
        (4, &[lock(7), Write(X), unlock(7)]),
    ]);
    assert_eq!(count(&script), 0);
}

#[test]
fn another_thread_may_release_an_explicit_lock() {
    let (take, give) = (Lock(7, LockMode::Exclusive), Unlock(7, LockMode::Exclusive));
    let script = turns(&[(2, &[take]), (3, &[Write(X), give]), (4, &[take, Write(X), give])]);
    assert_eq!(script::verdicts(&script, PassName::Races), [""; 0]);
}

#[test]
fn stray_events_order_nothing() {
    let stray = [unlock(7), Wait(7), Receive(ChannelKind::Atomic, 8), Join(99), Join(3), Start(2), Write(X)];
    assert_eq!(count(&turns(&[(2, &[Write(X), Start(3), unlock(7)]), (3, &stray)])), 2);
}

#[test]
fn a_thread_with_no_start_follows_everything_before_it() {
    let mut script = turns(&[(2, &[Write(X)])]);
    script.push((9, Write(X)));
    assert_eq!(count(&script), 0);
    script.push((2, Write(X)));
    assert_eq!(count(&script), 2);
}

#[test]
fn a_thread_with_no_events_passes_order_on() {
    assert_eq!(count(&turns(&[(2, &[Write(X), Start(9)]), (3, &[Join(9), Write(X)])])), 0);
}

#[test]
fn the_longest_run_is_analysed() {
    let run = [Run(Access::Write, 3, Indices { start: 0, stride: 1, count: 1 << 31 })];
    assert_eq!(script::verdicts(&turns(&[(2, &run), (3, &run)]), PassName::Races), ["C3 Observed"]);
}

#[test]
fn what_a_trace_lacks_is_noted() {
    let mut writer = TraceWriter::new(Detail::Folded);
    writer.record(Record::Gap(Gap { subject: "Huge.method".into(), reason: "too large".into() }));
    let mut bytes = writer.finish(Ending::SizeLimit);
    bytes[Header::LOST_EVENTS_OFFSET] = 3;
    assert_eq!(note_kinds(bytes), [NoteKind::Partial, NoteKind::LostEvents, NoteKind::Gap]);

    let whole = script::bytes(&random::run(1, BUSY));
    assert_eq!(note_kinds(whole[..whole.len() - 5].to_vec()), [NoteKind::Damaged]);
}

#[test]
fn events_in_any_order_are_survived() {
    let mut with_findings = 0;
    for seed in 0..1500 {
        let (mut script, mut random) = (random::run(seed, BUSY), fastrand::Rng::with_seed(seed));
        script.extend([1, 2, 3, 4].map(|thread| (thread, Blocked(random.u64(10..13), LockMode::Monitor))));
        random.shuffle(&mut script[..seed as usize % 20 * 4]);
        script.iter_mut().filter(|_| random.u32(..8) == 0).for_each(|step| step.0 = step.0 % 4 + 1);
        with_findings += usize::from(count(&script) > 0);
    }
    assert!(with_findings > 1000);
}

#[test]
fn damaged_bytes_are_survived() {
    let mut noted = 0;
    for seed in 0..1500 {
        let (mut bytes, mut random) =
            (script::bytes(&random::run(seed, BUSY)), fastrand::Rng::with_seed(seed));
        for _ in 0..3 {
            let position = bytes.len() - random.usize(1..600);
            bytes[position] = random.u8(..);
        }
        let Ok(trace) = Trace::from_bytes(bytes) else { continue };
        let notes = analyze(&trace, &PassName::ALL).summary.notes;
        assert!(Stats::of(&trace).notes.len() <= notes.len(), "seed {seed}");
        noted += notes.len();
    }
    assert!(noted > 500);
}
