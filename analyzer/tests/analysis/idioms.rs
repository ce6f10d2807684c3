//! Spin flags, lazy initialisation and final fields.

use unravel_analyzer::PassName::Races;
use unravel_trace_format::{Access, ChannelKind, Idiom};

use crate::script::Op::*;
use crate::script::{Op, Script, Var, X, Y, conflict, findings, turns};

const PUBLISHED: Var = Var::Field(0, "next");
const CELL: Var = Var::Element(3, 0);

fn subjects(script: &Script) -> Vec<String> {
    let findings = findings(script, Races).into_iter();
    findings.map(|finding| finding.subject + if finding.likely_benign { " benign" } else { "" }).collect()
}

fn lazily(name: &'static str) -> Op {
    Marked(Access::Write, 0, name, Idiom::LazyWrite)
}

#[test]
fn a_spin_flag_is_reported_and_its_consequences_are_not() {
    let script = turns(&[
        (2, &[Write(X), Write(Y), Send(ChannelKind::Spin, 0)]),
        (3, &[Marked(Access::Read, 0, "y", Idiom::SpinRead), Receive(ChannelKind::Spin, 0), Read(X)]),
    ]);
    assert_eq!(subjects(&script), ["C0.y"]);
    assert!(conflict(&findings(&script, Races)[0]).spin_flag);
}

#[test]
fn lazy_initialisation_is_benign_and_last_unless_it_can_tear_or_is_a_flag() {
    let writes = ["x", "wide", "flag", "next"].map(lazily);
    let script = turns(&[(2, &writes), (3, &writes)]);
    assert_eq!(subjects(&script), ["C0.flag", "C0.wide", "C0.next benign", "C0.x benign"]);
}

#[test]
fn one_eager_write_spoils_a_lazy_field() {
    assert_eq!(subjects(&turns(&[(2, &[lazily("x")]), (3, &[lazily("x")]), (4, &[Write(X)])])), ["C0.x"]);
}

#[test]
fn lazily_publishing_an_object_whose_fields_race_is_not_benign() {
    let field = Var::Field(1, "x");
    let build = [Call("get"), Call("<init>"), Write(field), Return, lazily("next")];
    assert_eq!(subjects(&turns(&[(2, &build), (3, &[Read(PUBLISHED), Read(field)])])), ["C0.next", "C1.x"]);
}

#[test]
fn a_final_field_publishes_what_it_leads_to_whichever_thread_is_replayed_first() {
    let build = [
        Write(CELL),
        Call("main"),
        Call("<init>"),
        StoreFinal(1, 2),
        Link(2, 3),
        Write(Var::Contents(2)),
        Return,
    ];
    let build = [&build[..], &[Write(PUBLISHED)]].concat();
    let read = [Read(PUBLISHED), Read(Var::Field(1, "fixed")), Read(Var::Contents(2)), Read(CELL)];
    assert_eq!(subjects(&turns(&[(2, &build), (3, &read)])), ["C0.next"]);
    assert_eq!(subjects(&turns(&[(3, &read), (2, &build)])), ["C0.next"]);
}

#[test]
fn a_final_field_covers_neither_later_writes_nor_other_writers() {
    let build = [Call("main"), Call("<init>"), Write(CELL), StoreFinal(1, 3), Return];
    assert_eq!(subjects(&turns(&[(2, &build), (3, &[Read(CELL)])])), [""; 0]);
    assert_eq!(subjects(&turns(&[(2, &build), (2, &[Write(CELL)]), (3, &[Read(CELL)])])), ["C3"]);
    assert_eq!(subjects(&turns(&[(2, &build), (3, &[Write(CELL)])])), ["C3"]);
}

#[test]
fn wrapping_a_shared_object_hides_no_race_on_it() {
    let wrap = [Write(CELL), Call("<init>"), StoreFinal(1, 3), Return];
    assert_eq!(subjects(&turns(&[(2, &wrap), (3, &[Read(CELL)])])), ["C3"]);
}
