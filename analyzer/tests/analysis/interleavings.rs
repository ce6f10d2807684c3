//! The atomicity passes on random sets of transactions, against a search of all their interleavings.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use fastrand::Rng;
use unravel_analyzer::{Certainty, PassName};
use unravel_trace_format::{Access, LockMode};

use crate::script::{self, Op, Script, Var, X, Y};

const VARS: [Var; 3] = [X, Y, Var::Field(0, "z")];
const LOCKS: [(u64, LockMode); 4] =
    [(10, LockMode::Monitor), (11, LockMode::Monitor), (12, LockMode::Exclusive), (12, LockMode::Shared)];
const METHODS: [&str; 3] = ["atomic0", "atomic1", "atomic2"];

/// A transaction and a position in it.
type Step = (usize, usize);

/// The write that each read saw, and the last write to each variable.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct View {
    sources: BTreeMap<Step, Option<Step>>,
    last_writes: BTreeMap<Var, Step>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct State {
    positions: Vec<usize>,
    view: View,
}

fn random_set(random: &mut Rng, count: usize) -> Vec<Vec<Op>> {
    let (vars, locks) = (&VARS[..random.usize(1..=3)], &LOCKS[..random.usize(1..=4)]);
    let locking = random.u32(..60);
    let transaction = |_| {
        let (mut ops, mut held) = (Vec::new(), Vec::new());
        for _ in 0..random.usize(1..=7 - count) {
            while !held.is_empty() && random.u32(..100) < 30 {
                ops.extend(held.pop().map(|(lock, mode)| Op::Unlock(lock, mode)));
            }
            while random.u32(..100) < locking {
                let (lock, mode) = locks[random.usize(..locks.len())];
                if held.iter().all(|&other| other.0 != lock || other == (lock, mode)) && held.len() < 3 {
                    held.push((lock, mode));
                    ops.push(Op::Lock(lock, mode));
                }
            }
            let var = vars[random.usize(..vars.len())];
            ops.push(if random.bool() { Op::Read(var) } else { Op::Write(var) });
        }
        ops.extend(held.iter().rev().map(|&(lock, mode)| Op::Unlock(lock, mode)));
        ops
    };
    (0..count).map(transaction).collect()
}

impl State {
    fn new(set: &[Vec<Op>]) -> State {
        State { positions: vec![0; set.len()], view: View::default() }
    }

    fn is_over(&self, set: &[Vec<Op>]) -> bool {
        self.positions.iter().zip(set).all(|(&position, ops)| position == ops.len())
    }

    fn can_step(&self, set: &[Vec<Op>], thread: usize) -> bool {
        let holds = |other: usize, lock, mode| {
            let count = |op: Op| set[other][..self.positions[other]].iter().filter(|it| **it == op).count();
            count(Op::Lock(lock, mode)) > count(Op::Unlock(lock, mode))
        };
        let Some(&Op::Lock(lock, mode)) = set[thread].get(self.positions[thread]) else {
            return self.positions[thread] < set[thread].len();
        };
        let rivals =
            LOCKS.iter().filter(|it| it.0 == lock && (it.1, mode) != (LockMode::Shared, LockMode::Shared));
        !rivals.into_iter().any(|it| (0..set.len()).any(|other| other != thread && holds(other, lock, it.1)))
    }

    fn step(mut self, set: &[Vec<Op>], thread: usize) -> State {
        let step = (thread, self.positions[thread]);
        match set[thread][step.1] {
            Op::Read(var) => _ = self.view.sources.insert(step, self.view.last_writes.get(&var).copied()),
            Op::Write(var) => _ = self.view.last_writes.insert(var, step),
            _ => {}
        }
        self.positions[thread] += 1;
        self
    }
}

fn orders(count: usize) -> Vec<Vec<usize>> {
    let longer = |order: Vec<usize>| {
        (0..count).map(move |place| [&order[..place], &[count - 1], &order[place..]].concat())
    };
    if count == 0 { vec![vec![]] } else { orders(count - 1).into_iter().flat_map(longer).collect() }
}

/// The thread of each step.
fn serial_run(set: &[Vec<Op>], order: &[usize]) -> Vec<usize> {
    order.iter().flat_map(|&thread| vec![thread; set[thread].len()]).collect()
}

/// `None` if it deadlocks.
fn random_run(random: &mut Rng, set: &[Vec<Op>]) -> Option<Vec<usize>> {
    let (mut state, mut run) = (State::new(set), Vec::new());
    while !state.is_over(set) {
        let able: Vec<usize> = (0..set.len()).filter(|&thread| state.can_step(set, thread)).collect();
        let thread = random.choice(able)?;
        run.push(thread);
        state = state.step(set, thread);
    }
    Some(run)
}

fn is_view_atomic(set: &[Vec<Op>]) -> bool {
    let view = |order: &Vec<usize>| {
        serial_run(set, order).into_iter().fold(State::new(set), |state, thread| state.step(set, thread)).view
    };
    let serial: HashSet<View> = orders(set.len()).iter().map(view).collect();
    let (mut seen, mut unexplored) = (HashSet::new(), vec![State::new(set)]);
    while let Some(state) = unexplored.pop() {
        if state.is_over(set) && !serial.contains(&state.view) {
            return false;
        }
        let next = (0..set.len()).filter(|&thread| state.can_step(set, thread));
        unexplored
            .extend(next.map(|thread| state.clone().step(set, thread)).filter(|it| seen.insert(it.clone())));
    }
    true
}

fn steps(set: &[Vec<Op>], run: &[usize]) -> Vec<(Step, Op)> {
    let mut positions = vec![0; set.len()];
    let step = |&thread: &usize| {
        positions[thread] += 1;
        ((thread, positions[thread] - 1), set[thread][positions[thread] - 1])
    };
    run.iter().map(step).collect()
}

fn is_conflict_serializable(set: &[Vec<Op>], run: &[usize]) -> bool {
    let accesses: Vec<_> =
        steps(set, run).iter().filter_map(|(step, op)| Some((step.0, op.access()?))).collect();
    let mut edges = BTreeSet::new();
    for (place, &(earlier, (kind, var))) in accesses.iter().enumerate() {
        let conflicts = |it: &&(usize, (Access, Var))| it.1.1 == var && kind.max(it.1.0) == Access::Write;
        edges.extend(accesses[place..].iter().filter(conflicts).map(|later| (earlier, later.0)));
    }
    let agrees = |order: &Vec<usize>| {
        let place = |thread| order.iter().position(|&it| it == thread);
        edges.iter().all(|&(earlier, later)| place(earlier) <= place(later))
    };
    orders(set.len()).iter().any(agrees)
}

fn script(set: &[Vec<Op>], run: &[usize]) -> Script {
    let mut script: Script = (2..).take(set.len()).map(|thread| (1, Op::Start(thread))).collect();
    for ((thread, position), op) in steps(set, run) {
        let call = (position == 0).then_some(Op::Call(METHODS[thread]));
        let exit = (position + 1 == set[thread].len()).then_some(Op::Return);
        let line = Op::Line(position as u16 + 1);
        let ops = call.map(|call| [Op::Line(1), Op::Opaque, call]).into_iter().flatten();
        script.extend(ops.chain([line, op]).chain(exit).map(|op| (thread as u64 + 2, op)));
    }
    script
}

/// `UNRAVEL_TEST_SETS` asks for more.
fn cases(count: usize) -> impl Iterator<Item = (u64, Vec<Vec<Op>>, Vec<usize>)> {
    let sets = std::env::var("UNRAVEL_TEST_SETS").map_or(2_500, |sets| sets.parse().unwrap());
    (0..sets).map(move |seed| {
        let random = &mut Rng::with_seed(seed);
        let set = random_set(random, count);
        let serial = serial_run(&set, &random.choice(orders(count)).unwrap());
        let run = if random.bool() { random_run(random, &set).unwrap_or(serial) } else { serial };
        (seed, set, run)
    })
}

fn check_predictions(count: usize) {
    let (mut broken, mut atomic, mut false_alarms) = (0, 0, [0, 0]);
    for (seed, set, run) in cases(count) {
        let script = script(&set, &run);
        let found =
            [PassName::Blocks, PassName::Reduction].map(|pass| !script::findings(&script, pass).is_empty());
        if is_view_atomic(&set) {
            atomic += 1;
            false_alarms.iter_mut().zip(found).for_each(|(alarms, found)| *alarms += u32::from(found));
        } else {
            broken += 1;
            assert_eq!(found, [true; 2], "seed {seed}: {set:?} run as {run:?}");
        }
    }
    println!(
        "sets of {count}: {broken} not atomic, {atomic} atomic; blocks and reduction wrong on {false_alarms:?}"
    );
    assert!(broken > 500 && atomic > 400 && false_alarms[0] * 100 < atomic);
}

#[test]
fn blocks_and_reduction_miss_no_broken_pair() {
    check_predictions(2);
}

#[test]
fn blocks_and_reduction_miss_no_broken_triple() {
    check_predictions(3);
}

#[test]
fn only_a_run_with_a_cycle_of_conflicts_is_said_to_have_had_one() {
    let mut cyclic = 0;
    for (seed, set, run) in cases(2).chain(cases(3)) {
        let (script, is_cyclic) = (script(&set, &run), !is_conflict_serializable(&set, &run));
        cyclic += u32::from(is_cyclic);
        assert_eq!(
            !script::findings(&script, PassName::Serial).is_empty(),
            is_cyclic,
            "seed {seed}: {set:?} {run:?}"
        );
        let predicted = script::findings(&script, PassName::Blocks);
        assert!(is_cyclic || predicted.iter().all(|it| it.certainty == Certainty::Possible), "seed {seed}");
    }
    assert!(cyclic > 300, "{cyclic}");
}
