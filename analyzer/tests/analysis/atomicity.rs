//! The atomicity passes on small runs whose verdicts are known.

use unravel_analyzer::{Breach, Evidence, Interleaving, PassName, analyze, analyze_expecting, std_text};
use unravel_trace_format::{ChannelKind, LockMode};

use crate::script::Op::*;
use crate::script::{self, Op, Script, Var, X, Y, lock, turns, unlock};

const PREDICTING: [PassName; 3] = [PassName::Blocks, PassName::Reduction, PassName::ReductionOnline];

/// Runs the transactions one after another, each in a thread of its own. Each pass's verdict is the numbers,
/// from 1, of those that it blames.
fn blamed(transactions: &[&str]) -> [String; 3] {
    let mut text = String::new();
    for (number, ops) in (1..).zip(transactions) {
        let ops = ["begin"].into_iter().chain(ops.split(' ')).chain(["end"]);
        text.extend((0..).zip(ops).map(|(place, op)| format!("T{number}|{op}|{}\n", number + 100 * place)));
    }
    let trace = std_text::import(text.as_bytes()).unwrap();
    PREDICTING.map(|pass| {
        let findings = analyze(&trace, &[pass]).findings;
        let mut numbers: Vec<&str> =
            findings.iter().map(|it| it.subject.trim_start_matches("transaction ")).collect();
        numbers.sort_unstable();
        numbers.join(" ")
    })
}

fn evidence(script: &Script, pass: PassName) -> Vec<(String, Interleaving)> {
    let split = |finding: unravel_analyzer::Finding| match finding.evidence {
        Evidence::Interleaving(it) => (finding.subject, *it),
        other => panic!("not an interleaving: {other:?}"),
    };
    script::findings(script, pass).into_iter().map(split).collect()
}

fn subjects(script: &Script, pass: PassName) -> Vec<String> {
    evidence(script, pass).into_iter().map(|(subject, _)| subject).collect()
}

fn call(method: &'static str, ops: &[&[Op]]) -> Vec<Op> {
    [&[Opaque, Call(method)][..], &ops.concat(), &[Return]].concat()
}

fn locked(op: Op) -> [Op; 3] {
    [lock(7), op, unlock(7)]
}

/// The worked examples of Stoller's slides on checking atomicity, in their order.
#[test]
fn the_published_examples_get_their_verdicts() {
    let copy = "acq(v) r(count) rel(v) acq(v) r(count) r(data) rel(v)";
    assert_eq!(blamed(&[copy, "acq(v) w(data) w(count) rel(v)"])[..2], ["1", "1"]);
    assert_eq!(blamed(&["r(x) w(x)", "w(x)"])[0], "1");
    assert_eq!(blamed(&["acq(l) r(x) w(x) rel(l)", "acq(l) w(x) rel(l)"]), ["", "", ""]);
    // Only the off-line algorithm knows in time that the variable is racy.
    assert_eq!(blamed(&["acq(l) r(x) w(x) rel(l)", "w(x)"])[1..], ["1", ""]);
    // The false alarm of reduction.
    assert_eq!(blamed(&["r(x) w(x)", "r(x)"])[..2], ["", "1"]);
    assert_eq!(blamed(&["acq(l) acq(m) r(x) rel(m) r(x) rel(l)", "acq(m) w(x) rel(m) r(x)"])[0], "1");
    assert_eq!(blamed(&["r(x) w(y)", "w(x) r(y)"])[0], "1 2");

    let cycle = ["w(x) w(y)", "r(x) w(z)", "r(z) r(y)"];
    assert!(blamed(&cycle)[0].contains('1'));
    for pair in [[0, 1], [0, 2], [1, 2]] {
        assert_eq!(blamed(&pair.map(|place| cycle[place]))[0], "");
    }
}

#[test]
fn a_cycle_may_be_longer_than_three() {
    let links = ["acq(l) r(a) w(b) rel(l)", "acq(l) r(b) w(c) rel(l)", "acq(l) r(c) w(d) rel(l)"];
    let ends = "acq(l) w(a) rel(l) acq(l) r(d) rel(l)";
    assert_eq!(blamed(&[&links[..], &[ends]].concat())[0], "4");
    assert_eq!(blamed(&[links[0], links[2], ends])[0], "");
}

#[test]
fn reduction_leaves_out_sections_that_do_not_matter() {
    let add = "acq(l) r(x) w(x) rel(l)";
    let verdict = |before: &str| blamed(&[&format!("{before} {add}")[..], &format!("{add} {before}")]);
    assert_eq!(verdict("acq(m) r(constant) rel(m)"), ["", "", ""]);
    assert_eq!(verdict("acq(m) r(x2) w(x2) rel(m)")[1..], ["1 2", "2"]);
    assert_eq!(blamed(&[&format!("acq(own) w(mine) rel(own) {add}"), add]), ["", "", ""]);
    assert_eq!(blamed(&[&format!("acq(l) {add} {add} rel(l)"), add]), ["", "", ""]);
}

#[test]
fn reduction_does_not_vouch_for_a_method_that_can_deadlock() {
    assert_eq!(blamed(&["acq(l) acq(m) rel(m) rel(l)", "acq(m) acq(l) rel(l) rel(m)"]), ["", "1 2", "1 2"]);
}

#[test]
fn a_read_lock_keeps_out_only_those_who_take_the_write_lock() {
    let under = |mode, ops: &[Op]| [&[Lock(9, mode)][..], ops, &[Unlock(9, mode)]].concat();
    let reader = call("atomic", &[&under(LockMode::Shared, &[Read(X), Read(X)])]);
    let verdict =
        |mode| subjects(&turns(&[(2, &reader), (3, &under(mode, &[Write(X)]))]), PassName::Blocks).len();
    assert_eq!([LockMode::Exclusive, LockMode::Shared].map(verdict), [0, 1]);
}

#[test]
fn ordering_rules_an_interleaving_out() {
    let twice = call("atomic", &[&locked(Read(X)), &locked(Read(X))]);
    let write = locked(Write(X));
    for kind in [ChannelKind::HandOff, ChannelKind::Atomic] {
        let (send, receive) = ([Send(kind, 8)], [Receive(kind, 8)]);
        // The third thread makes the variable contended, but only reads.
        let verdict = |order: &[(u64, &[Op])]| {
            subjects(&turns(&[order, &[(4, &locked(Read(X)))]].concat()), PassName::Blocks).len()
        };
        assert_eq!(verdict(&[(3, &write), (3, &send), (2, &receive), (2, &twice)]), 0);
        assert_eq!(verdict(&[(2, &twice), (2, &send), (3, &receive), (3, &write)]), 0);
        assert_eq!(verdict(&[(3, &send), (3, &write), (2, &receive), (2, &twice)]), 1);
        // A later copy of the block is ordered, but the first is not.
        assert_eq!(verdict(&[(2, &twice), (3, &write), (3, &send), (2, &receive), (2, &twice)]), 1);
    }
}

#[test]
fn a_hand_off_ends_a_transaction_and_a_class_initialiser_does_not() {
    let verdict = |between: Op| {
        let method = call("atomic", &[&locked(Read(X)), &[between], &locked(Write(X))]);
        let script = turns(&[(3, &locked(Write(X))), (2, &method)]);
        PREDICTING.map(|pass| subjects(&script, pass).len())
    };
    assert_eq!(verdict(Send(ChannelKind::HandOff, 8)), [0; 3]);
    assert_eq!(verdict(Start(9)), [0; 3]);
    assert_eq!(verdict(Receive(ChannelKind::ClassInit, 0)), [1; 3]);
}

#[test]
fn an_object_is_safe_before_it_escapes_and_when_it_changes_hands() {
    let field = Var::Field(1, "x");
    let guarded = call("atomic", &[&locked(Read(field)), &locked(Write(field))]);
    let verdict = |first: &[Op], second: &[Op], other: &[Op]| {
        subjects(&turns(&[(2, first), (2, second), (3, other)]), PassName::Blocks).len()
    };
    let write = locked(Write(field));
    assert_eq!(verdict(&guarded, &[&[Escape(1)][..], &locked(Read(field))].concat(), &write), 0);
    assert_eq!(verdict(&[Escape(1)], &guarded, &write), 1);

    let bare = [&[Escape(1)][..], &call("atomic", &[&[Read(field), Write(field)]])].concat();
    let take = [&locked(Read(Y))[..], &[Write(field)]].concat();
    assert_eq!(verdict(&bare, &locked(Write(Y)), &take), 0);
    assert_eq!(verdict(&bare, &[], &take), 1);
}

#[test]
fn the_innermost_method_is_blamed_and_its_callers_only_for_more() {
    let inner = call("atomicInner", &[&locked(Read(X)), &locked(Write(X))]);
    let other = [lock(7), Write(X), unlock(7), lock(7), Write(Y), unlock(7)];
    let verdict =
        |ops: &[&[Op]]| subjects(&turns(&[(2, &call("atomicOuter", ops)), (3, &other)]), PassName::Blocks);
    assert_eq!(verdict(&[&inner, &inner]), ["Test.atomicInner"]);
    let own = [locked(Read(Y)), locked(Read(Y))].concat();
    assert_eq!(verdict(&[&inner, &own]), ["Test.atomicInner", "Test.atomicOuter"]);
    assert_eq!(verdict(&[&call("helper", &[&own])]), ["Test.atomicOuter"]);
}

#[test]
fn expectations_can_be_overruled() {
    let body = [locked(Read(X)), locked(Write(X))].concat();
    let script = turns(&[(2, &call("atomic", &[&body])), (3, &call("helper", &[&body]))]);
    let swapped = |method: &str| Some(method == "Test.helper");
    let findings = analyze_expecting(&script::trace(&script), &[PassName::Blocks], swapped).findings;
    assert_eq!(findings.iter().map(|it| &it.subject).collect::<Vec<_>>(), ["Test.helper"]);
}

#[test]
fn a_finding_shows_the_steps_and_whether_they_happened() {
    let (check, act) = ([&[Opaque, Call("atomic")][..], &locked(Read(X))].concat(), locked(Write(X)));
    let interrupted = turns(&[(2, &check), (3, &act), (2, &act), (2, &[Return])]);
    let serial = turns(&[(2, &check), (2, &act), (2, &[Return]), (3, &act)]);
    assert_eq!(script::verdicts(&interrupted, PassName::Blocks), ["Test.atomic Observed"]);
    assert_eq!(script::verdicts(&interrupted, PassName::Serial), ["Test.atomic Observed"]);
    assert_eq!(script::verdicts(&serial, PassName::Blocks), ["Test.atomic Possible"]);
    assert_eq!(script::verdicts(&serial, PassName::Serial), [""; 0]);

    let (_, found) = evidence(&serial, PassName::Blocks).remove(0);
    let steps = found
        .steps
        .iter()
        .map(|it| format!("{:?} {} {} {:?}", it.action, it.on, it.in_method, it.stack[0].line));
    assert_eq!(
        steps.collect::<Vec<_>>(),
        ["Read C0.x true Some(6)", "Write C0.x false Some(13)", "Write C0.x true Some(9)"]
    );
    assert_eq!((found.breach, found.released[0].class.as_str()), (Breach::OneVariable, "C7"));
}

#[test]
fn serial_follows_a_cycle_through_a_start() {
    let begun = [Opaque, Call("atomic"), Write(X)];
    let mut script = turns(&[(2, &begun), (3, &[Read(X), Start(4)])]);
    script.extend([(4, Write(Y)), (2, Read(Y)), (2, Return)]);
    assert_eq!(evidence(&script, PassName::Serial)[0].1.breach, Breach::Cycle);
}

#[test]
fn one_transaction_with_many_variables_and_many_with_few_take_no_time() {
    let field = |object| Var::Field(object, "x");
    let each =
        |op: fn(Var) -> Op| (1..20_000).flat_map(|object| locked(op(field(object)))).collect::<Vec<_>>();
    let escapes: Vec<Op> = (1..20_000).map(Escape).collect();
    let add = call("atomicAdd", &[&[lock(7), Read(X), Write(X), Write(Y), unlock(7)]]).repeat(20_000);
    let (sum, fill) = (call("atomicSum", &[&each(Read)]), call("atomicFill", &[&each(Write)]));
    let at_one_line = [Line(1)];
    let script = turns(&[
        (2, &at_one_line),
        (3, &at_one_line),
        (2, &escapes),
        (2, &sum),
        (3, &fill),
        (2, &add),
        (3, &add),
    ]);
    assert_eq!(subjects(&script, PassName::Blocks), ["Test.atomicFill", "Test.atomicSum"]);
}
