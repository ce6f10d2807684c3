//! Says of a unit's access paths which were atomic and which interleaved, without listing them.
//!
//! A path is interleaved if it was in any run of the unit, and is pruned if a shorter one was. A cyclic structure
//! has paths without end, so the interleaved ones are kept as an automaton, and each shape is walked beside it.
//! All that is then needed of a path is where it leads and what it came through last.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

use super::ELEMENTS;
use super::names::{LabelId, Names, Numbered};
use super::shape::{Node, OUTSIDE, Root, Step, THIS, mark_those_leading_to_marked, steps_from};
use crate::limits::{PATH_WORK, PATH_WORK_PER_STEP};

/// How a path reached the object whose field it ends in.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Via {
    Root(Root),
    /// A field, and then this many array indices.
    Field(LabelId, u8),
    /// The elements of an array that is a parameter.
    Elements,
}

/// Arrays nested deeper than this, as in a cycle, count as this deep.
const ARRAY_LEVELS: u8 = 4;

#[derive(Default)]
pub struct Facts {
    /// In how many runs an unpruned path that ends so was atomic, and was interleaved.
    pub ends: BTreeMap<(Via, LabelId), Counts>,
    /// The fields of its own object that the unit ever accessed by itself.
    pub direct: FxHashSet<LabelId>,
    /// Whether some runs were pruned only by their own witnesses.
    pub is_approximate: bool,
}

#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub atomic: u64,
    pub interleaved: u64,
}

/// The places, in the shapes that have witnesses, that some path leads to and a witness can follow.
type State = u32;
const NO_WITNESS_AHEAD: State = 0;

/// Made deterministic as far as it is asked.
struct Automaton<'a> {
    /// Each with the nodes that lead to a witness.
    shapes: Vec<(&'a [Step], Vec<bool>)>,
    is_witness: &'a dyn Fn(&Step) -> bool,
    states: Numbered<Vec<(usize, Node)>>,
    moves: FxHashMap<(State, LabelId), (State, bool)>,
    work_left: usize,
}

pub fn facts(
    shapes: &FxHashMap<Box<[Step]>, u64>,
    names: &Names,
    is_witness: &dyn Fn(&Step) -> bool,
) -> Facts {
    let mut automaton = Automaton::new(shapes, is_witness);
    let start = automaton.states.number((0..automaton.shapes.len()).map(|shape| (shape, OUTSIDE)).collect());
    let mut facts = Facts::default();
    for (shape, count) in shapes {
        let roots = steps_from(shape, OUTSIDE).iter();
        let mut unvisited: Vec<_> =
            roots.map(|it| (it.to, automaton.follow(start, it.label).0, Via::Root(it.label))).collect();
        let (mut visited, mut ends) = (FxHashSet::default(), FxHashSet::default());
        while let Some(place @ (node, state, via)) = unvisited.pop() {
            for step in if visited.insert(place) { steps_from(shape, node) } else { &[] } {
                let (next, was_ever_interleaved) = automaton.follow(state, step.label);
                let is_interleaved = was_ever_interleaved || is_witness(step);
                ends.insert((via, step.label, is_interleaved));
                facts.direct.extend((via == Via::Root(THIS) && step.is_direct).then_some(step.label));
                if !is_interleaved && step.to != OUTSIDE {
                    unvisited.push((step.to, next, via.then(step.label, names)));
                }
            }
        }
        for (via, label, is_interleaved) in ends {
            let counts = facts.ends.entry((via, label)).or_default();
            *(if is_interleaved { &mut counts.interleaved } else { &mut counts.atomic }) += count;
        }
    }
    facts.is_approximate = automaton.work_left == 0;
    facts
}

impl Via {
    fn then(self, label: LabelId, names: &Names) -> Via {
        match self {
            _ if names.labels[label].name != ELEMENTS => Via::Field(label, 0),
            Via::Field(field, levels) => Via::Field(field, ARRAY_LEVELS.min(levels + 1)),
            _ => Via::Elements,
        }
    }
}

impl<'a> Automaton<'a> {
    fn new(shapes: &'a FxHashMap<Box<[Step]>, u64>, is_witness: &'a dyn Fn(&Step) -> bool) -> Automaton<'a> {
        let with_witnesses = shapes.keys().filter(|shape| shape.iter().any(is_witness)).map(|shape| {
            let nodes = shape.iter().flat_map(|step| [step.from, step.to]).filter(|&node| node != OUTSIDE);
            let mut leads = vec![false; nodes.max().map_or(0, |last| last as usize + 1)];
            shape.iter().filter(|step| is_witness(step)).for_each(|step| leads[step.from as usize] = true);
            mark_those_leading_to_marked(shape, &mut leads);
            (&**shape, leads)
        });
        let mut states = Numbered::default();
        states.number(Vec::new());
        let work_left =
            PATH_WORK + PATH_WORK_PER_STEP * shapes.keys().map(|shape| shape.len()).sum::<usize>();
        Automaton {
            shapes: with_witnesses.collect(),
            is_witness,
            states,
            moves: FxHashMap::default(),
            work_left,
        }
    }

    /// Also says whether the path so far, with this label, is interleaved.
    fn follow(&mut self, state: State, label: LabelId) -> (State, bool) {
        if state == NO_WITNESS_AHEAD || self.work_left == 0 {
            return (NO_WITNESS_AHEAD, false);
        }
        self.work_left -= 1;
        if let Some(&known) = self.moves.get(&(state, label)) {
            return known;
        }
        let (mut places, mut is_interleaved) = (Vec::new(), false);
        for &(place, node) in &self.states[state] {
            let (shape, leads) = &self.shapes[place];
            let steps = steps_from(shape, node);
            self.work_left = self.work_left.saturating_sub(steps.len());
            for step in steps.iter().filter(|step| step.label == label) {
                is_interleaved |= (self.is_witness)(step);
                places.extend(
                    leads.get(step.to as usize).is_some_and(|&leads| leads).then_some((place, step.to)),
                );
            }
        }
        places.sort_unstable();
        places.dedup();
        let outcome =
            (if is_interleaved { NO_WITNESS_AHEAD } else { self.states.number(places) }, is_interleaved);
        self.moves.insert((state, label), outcome);
        outcome
    }
}
