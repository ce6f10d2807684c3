//! Runs with many threads or locks, which would take minutes if their cost were quadratic.

use unravel_analyzer::{NoteKind, PassName, analyze};
use unravel_trace_format::ChannelKind;

use crate::script::Op::*;
use crate::script::{self, Op, Script, Var, X, Y, lock, unlock};

fn verdicts_and_notes(script: &Script) -> (Vec<String>, Vec<NoteKind>) {
    let analysis = analyze(&script::trace(script), &PassName::DEFAULT);
    let subjects = analysis.findings.into_iter().map(|finding| finding.subject);
    (subjects.collect(), analysis.summary.notes.iter().map(|note| note.kind).collect())
}

fn each(threads: u64, ops: &[Op]) -> impl Iterator<Item = (u64, Op)> {
    (2..2 + threads).flat_map(move |thread| [Line(1)].iter().chain(ops).map(move |&op| (thread, op)))
}

fn start(threads: u64) -> Script {
    [(1, Line(1))].into_iter().chain((2..2 + threads).map(|thread| (1, Start(thread)))).collect()
}

#[test]
fn many_threads_that_are_never_joined_share_a_lock_and_a_channel() {
    let add = [lock(7), Read(X), Write(X), unlock(7)];
    let mut script = start(30_000);
    script.extend(each(30_000, &add));
    script.extend(each(30_000, &[&add[..], &[Send(ChannelKind::HandOff, 8), End]].concat()));
    script.insert(40_000, (17, Write(Y)));
    script.extend([(1, Read(Y)), (1, Receive(ChannelKind::HandOff, 8)), (1, Write(X))]);
    assert_eq!(verdicts_and_notes(&script), (vec!["C0.y".to_owned()], vec![]));
}

#[test]
fn forgetting_readers_is_noted_only_if_a_write_follows() {
    let mut script = start(200);
    script.extend(each(200, &[Read(X)]));
    assert_eq!(verdicts_and_notes(&script), (vec![], vec![]));
    script.push((1, Write(X)));
    assert_eq!(verdicts_and_notes(&script), (vec!["C0.x".to_owned()], vec![NoteKind::Limit]));
}

#[test]
fn a_long_hand_over_hand_traversal_is_race_free() {
    let step = |node: u64| [lock(node + 1), Write(Var::Field(node + 1, "x")), unlock(node)];
    let walk: Vec<Op> =
        [lock(1)].into_iter().chain((1..30_000).flat_map(step)).chain([unlock(30_000)]).collect();
    let mut script = start(2);
    script.extend(each(2, &walk));
    assert_eq!(verdicts_and_notes(&script), (vec![], vec![]));
}

#[test]
fn locks_that_are_never_released_are_bounded() {
    let mut script = start(1);
    script.extend(each(1, &Vec::from_iter((1..5_000).map(lock))));
    assert_eq!(verdicts_and_notes(&script), (vec![], vec![NoteKind::Limit]));
}
