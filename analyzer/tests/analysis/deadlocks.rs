//! What `deadlocks` says about small runs with known verdicts.

use unravel_analyzer::PassName::Deadlocks;
use unravel_analyzer::{Evidence, analyze};
use unravel_trace_format::ChannelKind;
use unravel_trace_format::LockMode::{self, Exclusive, Monitor, Shared};

use crate::script::Op::*;
use crate::script::{self, Op, Script, findings, lock, turns, unlock, verdicts};

const NONE: [&str; 0] = [];
const INVERSION: [&str; 1] = ["C1,C2 Possible"];

fn nest(outer: u64, inner: u64) -> [Op; 4] {
    nest_as((outer, Monitor), (inner, Monitor))
}

fn nest_as(outer: (u64, LockMode), inner: (u64, LockMode)) -> [Op; 4] {
    [Lock(outer.0, outer.1), Lock(inner.0, inner.1), Unlock(inner.0, inner.1), Unlock(outer.0, outer.1)]
}

fn between(first: &[Op], second: &[Op]) -> Vec<String> {
    verdicts(&turns(&[(2, first), (3, second)]), Deadlocks)
}

/// Each step as its thread, and the lines at which it took one lock and asked for the next.
fn steps(script: &Script) -> Vec<(u64, u16, u16)> {
    let Evidence::Cycle { cycle } = findings(script, Deadlocks).remove(0).evidence else {
        panic!("no cycle")
    };
    for (step, next) in cycle.iter().zip(cycle.iter().cycle().skip(1)) {
        assert_eq!(step.wants.name, next.holds.name);
    }
    cycle
        .iter()
        .map(|it| (it.thread.id, it.holds.stack[0].line.unwrap(), it.wants.stack[0].line.unwrap()))
        .collect()
}

#[test]
fn an_inversion_shows_both_acquisitions_of_each_thread() {
    assert_eq!(between(&nest(1, 2), &nest(2, 1)), INVERSION);
    assert_eq!(steps(&turns(&[(2, &nest(1, 2)), (3, &nest(2, 1))])), [(2, 3, 4), (3, 7, 8)]);
}

#[test]
fn a_gate_one_thread_ordering_or_try_lock_rules_a_cycle_out() {
    let gated = |mode, ops: [Op; 4]| [&[Lock(9, mode)], &ops[..], &[Unlock(9, mode)]].concat();
    assert_eq!(between(&gated(Exclusive, nest(1, 2)), &gated(Shared, nest(2, 1))), NONE);
    assert_eq!(between(&gated(Shared, nest(1, 2)), &gated(Shared, nest(2, 1))), INVERSION);
    assert_eq!(between(&[nest(1, 2), nest(2, 1)].concat(), &[lock(1), unlock(1), lock(2), unlock(2)]), NONE);
    let (done, after) = ([Send(ChannelKind::HandOff, 5)], [Receive(ChannelKind::HandOff, 5)]);
    assert_eq!(between(&[&nest(1, 2)[..], &done].concat(), &[&after[..], &nest(2, 1)].concat()), NONE);
    assert_eq!(between(&nest(1, 2), &[lock(2), TryLock(1, Monitor), unlock(1), unlock(2)]), NONE);
}

#[test]
fn readers_do_not_wait_for_each_other() {
    let first = nest_as((1, Shared), (2, Exclusive));
    assert_eq!(between(&first, &nest_as((2, Exclusive), (1, Shared))), NONE);
    assert_eq!(between(&first, &nest_as((2, Shared), (1, Exclusive))), INVERSION);
}

#[test]
fn waking_asks_for_the_lock_again() {
    assert_eq!(between(&[lock(1), lock(2), Wait(1), Wake(1), unlock(2), unlock(1)], &nest(1, 2)), INVERSION);
}

#[test]
fn a_ring_of_any_length_is_found() {
    for seats in [3, 5, 300] {
        let meals: Vec<_> = (0..seats).map(|seat| nest(seat + 1, (seat + 1) % seats + 1)).collect();
        let script = turns(&Vec::from_iter((2..).zip(meals.iter().map(|meal| &meal[..]))));
        assert_eq!(steps(&script).len() as u64, seats);
    }
}

#[test]
fn transfers_among_many_accounts_are_one_finding() {
    let accounts = || (1..=150).map(|number| number * 64);
    let pairs =
        || accounts().flat_map(|from| accounts().filter(move |&to| to != from).map(move |to| (from, to)));
    let transfers: Vec<Op> =
        [Line(9)].into_iter().chain(pairs().flat_map(|(from, to)| nest(from, to))).collect();
    let analysis =
        analyze(&script::trace(&turns(&[(2, &transfers), (3, &transfers), (4, &transfers)])), &[Deadlocks]);
    let found = Vec::from_iter(analysis.findings.iter().map(|finding| (&*finding.subject, finding.count)));
    assert_eq!((found, analysis.summary.notes), (vec![("C0,C0", 150 * 149 / 2)], vec![]));
}

#[test]
fn a_run_that_ended_in_a_deadlock_says_who_waited_for_whom() {
    let stuck = |held, wanted| [lock(held), Blocked(wanted, Monitor)];
    let script = turns(&[(2, &stuck(1, 2)), (3, &stuck(3, 1)), (4, &stuck(2, 3)), (5, &stuck(4, 1))]);
    assert_eq!(verdicts(&script, Deadlocks), ["C1,C2,C3 Observed"]);
    assert_eq!(steps(&script), [(2, 5, 6), (4, 9, 10), (3, 7, 8)]);
    assert_eq!(between(&[Lock(1, Shared), Blocked(1, Exclusive)], &[]), ["C1 Observed"]);
}

#[test]
fn a_thread_that_went_on_or_waits_for_a_running_one_is_not_stuck() {
    assert_eq!(
        between(&[lock(1), Blocked(2, Monitor), Call("interrupted")], &[lock(2), Blocked(1, Monitor)]),
        NONE
    );
    assert_eq!(between(&[lock(1)], &[lock(2), Blocked(1, Monitor)]), NONE);
}
