//! What `races` and `lockset` say about small runs with known verdicts.

use unravel_analyzer::PassName::{Lockset, Races};
use unravel_analyzer::{AccessKind, Frame, merge};
use unravel_trace_format::{Access, ChannelKind, Indices, LockMode};

use crate::script::Op::*;
use crate::script::{Op, Var, X, Y, conflict, findings, lock, turns, unlock, verdicts};

const NONE: [&str; 0] = [];
const PREDICTED: [&str; 1] = ["C0.x Predicted"];

#[test]
fn a_finding_shows_both_accesses_with_their_stacks_threads_and_locks() {
    let script = turns(&[
        (2, &[Call("outer"), lock(7), Call("inner"), Write(X), Return, unlock(7)]),
        (3, &[Read(X), lock(7), unlock(7)]),
    ]);
    let [finding] = &findings(&script, Races)[..] else { panic!("expected one finding") };
    let [write, read] = &conflict(finding).accesses;
    let places =
        |stack: &[Frame]| Vec::from_iter(stack.iter().map(|it| (it.method.clone(), it.line.unwrap())));
    assert_eq!(
        (write.kind, write.thread.id, read.kind, read.thread.id),
        (AccessKind::Write, 2, AccessKind::Read, 3)
    );
    assert_eq!(places(&write.stack), [("inner".into(), 6), ("outer".into(), 4)]);
    assert_eq!((&*write.locks[0].class, places(&write.locks[0].stack)), ("C7", vec![("outer".into(), 4)]));
    assert_eq!(places(&read.thread.started.as_ref().unwrap().stack), [("run".into(), 2)]);
    assert!(read.locks.is_empty());
}

#[test]
fn a_field_is_one_cause_and_unrelated_arrays_of_one_type_are_two() {
    let [first, second] = [3, 67].map(|array| Write(Var::Element(array, 0)));
    let ops = [Call("fill"), first, Write(X), Call("clear"), second, Write(X)];
    let found = findings(&turns(&[(2, &ops), (3, &ops), (4, &[Read(X)])]), Races);
    let counts = Vec::from_iter(found.iter().map(|finding| (&*finding.subject, finding.count)));
    assert_eq!(counts, [("C0.x", 2), ("C3", 1), ("C3", 1)]);
}

#[test]
fn findings_from_runs_with_other_lines_threads_and_lambda_numbers_merge() {
    let cell = Var::Element(3, 0);
    let early = turns(&[(2, &[Call("lambda$run$0"), Write(cell)]), (3, &[Read(cell)])]);
    let late = turns(&[(8, &[Line(70), Read(cell)]), (9, &[Call("lambda$run$4"), Write(cell)])]);
    let merged = merge([early, late].iter().flat_map(|script| findings(script, Races)));
    assert_eq!(Vec::from_iter(merged.iter().map(|finding| finding.count)), [2]);
}

#[test]
fn runs_race_only_where_they_meet() {
    let run = |start, stride, count| [Run(Access::Write, 3, Indices { start, stride, count })];
    assert_eq!(verdicts(&turns(&[(2, &run(0, 2, 5000)), (3, &run(9999, -2, 5000))]), Races), NONE);
    let found = findings(&turns(&[(2, &run(0, 1, 500)), (3, &run(499, 1, 501))]), Races);
    assert_eq!(conflict(&found[0]).index, Some(499));
}

/// Thread 2 writes before its section, and thread 3 after its own.
fn around_sections(first: &[Op], second: &[Op]) -> Vec<String> {
    let (first, second) =
        ([&[Write(X), lock(7)], first, &[unlock(7)]], [&[lock(7)], second, &[unlock(7), Write(X)]]);
    verdicts(&turns(&[(2, &first.concat()), (3, &second.concat())]), Races)
}

#[test]
fn sections_that_do_not_communicate_hide_no_race() {
    assert_eq!(around_sections(&[], &[]), PREDICTED);
    assert_eq!(around_sections(&[Write(Y)], &[Write(Y)]), PREDICTED);
    assert_eq!(around_sections(&[Read(Y)], &[Write(Y)]), PREDICTED);
}

#[test]
fn a_locked_access_does_not_hide_the_unlocked_one_before_it() {
    let guarded = [lock(7), Write(X), unlock(7)];
    assert_eq!(verdicts(&turns(&[(2, &[Read(X)]), (2, &guarded), (3, &guarded)]), Races), PREDICTED);
}

#[test]
fn sections_that_communicate_keep_their_order() {
    assert_eq!(around_sections(&[Write(Y)], &[Read(Y)]), NONE);
    assert_eq!(around_sections(&[Opaque], &[]), NONE);
    assert_eq!(around_sections(&[], &[Opaque]), NONE);
    assert_eq!(around_sections(&[], &[Read(X), Opaque]), NONE);
    assert_eq!(
        around_sections(&[Send(ChannelKind::Volatile, 9)], &[Receive(ChannelKind::Volatile, 9)]),
        NONE
    );
}

#[test]
fn a_lock_that_is_never_released_still_orders_opaque_code() {
    let busy = [Write(Y); 100];
    let script =
        turns(&[(2, &[Write(X), lock(7), unlock(7)]), (3, &[lock(7)]), (1, &busy), (3, &[Opaque, Write(X)])]);
    assert_eq!(verdicts(&script, Races), NONE);
}

#[test]
fn a_section_is_moved_unless_what_it_read_has_changed() {
    let after = |check: Op, change: Op| {
        let guarded = [check, lock(7), check, Write(X), unlock(7)];
        verdicts(
            &turns(&[(2, &guarded), (3, &[lock(7), unlock(7), change, lock(7), unlock(7), Write(X)])]),
            Races,
        )
    };
    assert_eq!(after(Read(Y), Read(Y)), PREDICTED);
    assert_eq!(after(Receive(ChannelKind::Volatile, 9), Send(ChannelKind::Volatile, 9)), NONE);
}

#[test]
fn a_race_that_only_a_deadlock_could_reach_is_not_predicted() {
    let script = turns(&[
        (2, &[lock(7), lock(8), unlock(8), Write(X), unlock(7)]),
        (3, &[lock(8), lock(7), unlock(7), Write(X), unlock(8)]),
    ]);
    assert_eq!(verdicts(&script, Races), NONE);
}

#[test]
fn a_run_is_judged_by_the_reads_that_follow_it_in_its_span() {
    let consume = |guard: Op| {
        let run = Run(Access::Read, 3, Indices { start: 0, stride: 1, count: 8 });
        let produce = [Write(Var::Element(3, 5)), lock(7), Write(Y), unlock(7)];
        verdicts(&turns(&[(2, &produce), (3, &[lock(7), run, guard, unlock(7)])]), Races)
    };
    assert_eq!(consume(Read(Y)), NONE);
    assert_eq!(consume(Read(X)), ["C3 Predicted"]);
}

#[test]
fn lockset_ignores_an_object_until_it_escapes_through_its_holders() {
    let field = Var::Field(1, "x");
    let publish =
        |ops: &[Op]| verdicts(&turns(&[(2, ops), (3, &[lock(7), Read(field), unlock(7)])]), Lockset);
    assert_eq!(publish(&[Link(2, 1), Link(3, 2), Write(field), Escape(3)]), NONE);
    assert_eq!(publish(&[Link(2, 1), Link(3, 2), Escape(3), Write(field)]), ["C1.x Possible"]);
}

#[test]
fn a_read_lock_protects_only_reads() {
    let under = |mode, op| [Lock(7, mode), op, Unlock(7, mode)];
    let (read, write) = (under(LockMode::Shared, Read(X)), under(LockMode::Shared, Write(X)));
    for pass in [Races, Lockset] {
        assert_eq!(verdicts(&turns(&[(2, &under(LockMode::Exclusive, Write(X))), (3, &read)]), pass), NONE);
        assert_eq!(findings(&turns(&[(2, &write), (3, &read)]), pass).len(), 1);
    }
}
