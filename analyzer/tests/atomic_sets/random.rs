//! The real machine against the literal one, on seeded random runs over small heaps with cycles.

use std::collections::BTreeMap;

use fastrand::Rng;

use crate::literal;
use crate::program::{self, METHODS, Object, Op, Run, Slot, is_static};

const ARRAY: Object = 9;

/// A frame's method, the objects that it has a reference to, and how many more steps it takes.
type Frame = (usize, Vec<Object>, usize);

fn run(seed: u64) -> Run {
    let random = &mut Rng::with_seed(seed);
    let (objects, threads) = (random.u64(2..6), random.u64(2..4));
    let (switching, writing) = (random.u32(1..25), random.u32(5..40));
    // A method keeps to a few fields, or every run would give one big set.
    let slots = ["a", "b", "c", "d", "left", "left", "right", "array", "Count", "First"];
    let habits = METHODS.map(|_| [(); 3].map(|()| slots[random.usize(..slots.len())]));

    let (mut run, mut heap) = (vec![(7, Op::Enter("<init>", 1, 0))], BTreeMap::new());
    let links =
        (1..=objects).flat_map(|object| ["left", "right", "array"].map(|name| (object, Slot::Field(name))));
    for (holder, slot) in
        links.chain([(0, Slot::Field("First")), (ARRAY, Slot::Index(0)), (ARRAY, Slot::Index(1))])
    {
        let value = if slot == Slot::Field("array") { ARRAY } else { random.u64(1..=objects) };
        heap.insert((holder, slot), value);
        run.push((7, Op::Put(holder, slot, value)));
    }
    run.push((7, Op::Exit));

    let (mut stacks, mut thread) = (BTreeMap::<u64, Vec<Frame>>::new(), 1);
    for _ in 0..random.usize(30..200) {
        if random.u32(..100) < switching {
            thread = random.u64(1..=threads);
        }
        let stack = stacks.entry(thread).or_default();
        if stack.is_empty() || stack.len() < 4 && random.u32(..6) == 0 {
            let (method, this, other) =
                (random.usize(..METHODS.len()), random.u64(1..=objects), random.u64(..=objects));
            stack.push((
                method,
                [this, other].into_iter().filter(|&it| it != 0).collect(),
                random.usize(1..6),
            ));
            run.push((thread, Op::Enter(METHODS[method], this, other)));
            continue;
        }
        let (method, known, steps) = stack.last_mut().unwrap();
        if *steps == 0 {
            stack.pop();
            run.push((thread, Op::Exit));
            continue;
        }
        *steps -= 1;
        let name = habits[*method][random.usize(..3)];
        let (holder, slot) = match known[random.usize(..known.len())] {
            ARRAY => (ARRAY, Slot::Index(random.u32(..2))),
            holder => (if is_static(name) { 0 } else { holder }, Slot::Field(name)),
        };
        let mut value = heap.get(&(holder, slot)).copied().unwrap_or(0);
        if random.u32(..100) < writing {
            if value != 0 && value != ARRAY {
                value = random.u64(1..=objects);
                heap.insert((holder, slot), value);
            }
            run.push((thread, Op::Put(holder, slot, value)));
        } else {
            known.extend((value != 0).then_some(value));
            run.push((thread, Op::Get(holder, slot, value)));
        }
    }
    run.extend(stacks.iter().flat_map(|(&thread, stack)| stack.iter().map(move |_| (thread, Op::Exit))));
    run
}

/// `UNRAVEL_TEST_RUNS` asks for more.
#[test]
fn the_machine_agrees_with_the_literal_one() {
    let mut kinds: BTreeMap<String, u64> = BTreeMap::new();
    let runs = std::env::var("UNRAVEL_TEST_RUNS").map_or(2_000, |runs| runs.parse().unwrap());
    for seed in 0..runs {
        let run = run(seed);
        let claims = program::claims(&program::infer(&[&run], 0.0));
        assert_eq!(claims, literal::claims(&run), "seed {seed}");
        claims
            .iter()
            .for_each(|claim| *kinds.entry(claim.split(' ').next().unwrap().to_owned()).or_default() += 1);
    }
    println!("{kinds:?}");
    assert!(kinds.len() == 4 && kinds.values().all(|&count| count > runs / 4), "{kinds:?}");
}
