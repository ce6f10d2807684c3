//! What the literal machine lacks: locks, several traces, the threshold, warnings, and size.

use unravel_analyzer::atomic_sets::{Policy, WarningKind};

use crate::program::Op::*;
use crate::program::{Object, Op, Run, Slot, claims, infer};

const A: Slot = Slot::Field("a");
const B: Slot = Slot::Field("b");
const LEFT: Slot = Slot::Field("left");

fn turns(turns: &[(u64, &[Op])]) -> Run {
    turns.iter().flat_map(|&(thread, ops)| ops.iter().map(move |&op| (thread, op))).collect()
}

/// Two threads take turns on the objects, in a method that says nothing about them.
fn sharing(objects: &[Object]) -> Run {
    let touches = objects.iter().map(|&object| Get(object, Slot::Field("d"), 0));
    let ops: Vec<Op> = [Enter("m5", 99, 0)].into_iter().chain(touches).chain([Exit]).collect();
    turns(&[(1, &ops), (2, &ops), (1, &ops)])
}

fn verdict(objects: &[Object], order: &[(u64, &[Op])]) -> Vec<String> {
    claims(&infer(&[&[sharing(objects), turns(order)].concat()], 0.0)).into_iter().collect()
}

fn warnings(policy: &Policy) -> Vec<WarningKind> {
    policy.warnings.iter().map(|warning| warning.kind).collect()
}

#[test]
fn a_block_is_a_scope_of_its_own() {
    let write = [Enter("m1", 1, 0), Lock(1), Put(1, A, 0), Unlock(1), Exit];
    let (first, second) = (
        [Enter("m0", 1, 0), Lock(1), Get(1, A, 0), Unlock(1)],
        [Enter("m2", 1, 0), Lock(1), Get(1, B, 0), Unlock(1), Exit, Exit],
    );
    assert_eq!(verdict(&[1], &[(1, &first), (2, &write), (1, &second)]), ["set a", "set b"]);
    let unlocked = [Get(1, A, 0), Exit];
    assert_eq!(verdict(&[1], &[(1, &first), (2, &write), (1, &unlocked)]), ["non-atomic a"]);
}

#[test]
fn a_wait_splits_the_scopes_under_its_lock() {
    let before = [Enter("m0", 1, 0), Lock(1), Enter("m2", 1, 0), Get(1, A, 0), Wait(1)];
    let after = [Wake(1), Get(1, A, 0), Put(1, B, 0), Exit, Unlock(1), Exit];
    let write = [Enter("m1", 1, 0), Lock(1), Put(1, A, 0), Unlock(1), Exit];
    assert_eq!(verdict(&[1], &[(1, &before), (2, &write), (1, &after)]), ["set a b"]);
}

#[test]
fn a_lock_may_be_taken_and_released_in_helpers() {
    let lock = [Enter("m0", 1, 0), Enter("m1", 1, 0), Lock(1), Exit];
    let rest = [Get(1, A, 0), Put(1, B, 0), Enter("m2", 1, 0), Unlock(1)];
    let write = [Enter("m3", 1, 0), Lock(1), Put(1, A, 0), Unlock(1), Exit];
    assert_eq!(verdict(&[1], &[(1, &lock), (1, &rest), (2, &write), (1, &[Exit, Exit])]), ["set a b"]);
}

#[test]
fn a_monitor_is_no_witness_where_it_is_the_monitor() {
    let other = [Enter("m1", 2, 0), Put(2, A, 0), Exit];
    let with_lock = |lock| {
        let rest = [Lock(lock), Get(1, LEFT, 2), Put(2, A, 0), Unlock(lock), Exit];
        verdict(&[1, 2], &[(1, &[Enter("m0", 1, 0), Get(1, LEFT, 2)]), (2, &other), (1, &rest)])
    };
    assert!(with_lock(2).iter().any(|claim| claim.starts_with("alias left")));
    assert!(!with_lock(3).iter().any(|claim| claim.starts_with("alias left")));
}

#[test]
fn a_witness_in_any_trace_counts_unless_it_is_rare() {
    let update = [Enter("m0", 1, 0), Get(1, A, 0), Put(1, A, 0), Put(1, B, 0), Exit];
    let calm = turns(&[(1, &update[..]), (2, &update)].repeat(100));
    let rough = [
        sharing(&[1]),
        turns(&[(1, &update[..2]), (2, &[Enter("m1", 1, 0), Put(1, A, 0), Exit]), (1, &update[2..])]),
    ]
    .concat();
    assert_eq!(Vec::from_iter(claims(&infer(&[&calm], 0.0))), ["set a b"]);
    assert_eq!(Vec::from_iter(claims(&infer(&[&calm, &rough], 0.004))), ["non-atomic a", "set b"]);

    let policy = infer(&[&calm, &rough], 0.01);
    assert_eq!(Vec::from_iter(claims(&policy)), ["set a b"]);
    let field = &policy.classes[0].fields[0];
    assert_eq!((field.observations, field.witnesses, field.suspected_bug), (200, 1, true));
    let steps = field.witness.as_ref().unwrap().steps.each_ref();
    assert_eq!(
        steps.map(|it| (it.in_method, it.at.as_ref().unwrap().method.as_str())),
        [(false, "m1"), (true, "m0")]
    );
    assert_eq!(warnings(&policy), [WarningKind::SuspectedBug, WarningKind::GlobalLock]);
}

#[test]
fn too_few_turns_are_warned_of() {
    let update = [Enter("m0", 1, 0), Lock(1), Put(1, A, 0), Unlock(1), Exit];
    let with_turns = |count: u64| {
        warnings(&infer(&[&turns(&Vec::from_iter((0..count).map(|turn| (1 + turn % 2, &update[..]))))], 0.0))
    };
    assert_eq!(
        [2, 4, 40].map(with_turns),
        [vec![WarningKind::LittleConcurrency], vec![WarningKind::LittleConcurrency], vec![]]
    );
}

/// Each of these would take minutes if its cost were quadratic.
#[test]
fn deep_recursion_long_lists_and_an_endless_method_take_linear_time() {
    const NODES: Object = 60_000;
    let nodes: Vec<Object> = (100..100 + NODES).collect();
    let recursion =
        nodes.iter().flat_map(|&node| [Enter("m0", node, 0), Put(node, A, 0), Get(node, LEFT, node + 1)]);
    let recursion: Vec<Op> = recursion.chain(nodes.iter().map(|_| Exit)).collect();
    let walk = nodes.iter().flat_map(|&node| {
        [Get(node, LEFT, node + 1), Get(node, Slot::Field("right"), node - 1), Get(node, B, 0)]
    });
    let walk: Vec<Op> = [Enter("m1", 100, 0)].into_iter().chain(walk).collect();
    let fill = (0..NODES as u32).flat_map(|index| [Enter("m3", 100, 1), Put(1, Slot::Index(index), 0), Exit]);
    let fill: Vec<Op> = fill.collect();
    let last = [Enter("m2", 99, 0), Put(99 + NODES, B, 0), Get(1, Slot::Index(0), 0), Exit];
    let order = [(1, &recursion[..]), (1, &walk), (1, &fill[..3]), (2, &last), (1, &fill), (1, &[Exit])];
    let found = verdict(&nodes, &order);
    assert!(found.contains(&"set a b left right".to_owned()), "{found:?}");
}
