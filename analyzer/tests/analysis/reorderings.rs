//! Finds every race of a run by trying all its valid reorderings.
//!
//! A reordering runs a prefix of each thread. It respects locks, starts and joins; each read sees the write
//! it saw and each receive the sends it saw; and a section that is opaque or waits keeps its place among the
//! sections on its lock.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use unravel_trace_format::Access;

use crate::naive::{self, Hold};
use crate::random::{excludes, is_same_lock};
use crate::script::{Op, Script, Var};

/// The pairs of conflicting steps that some reordering leaves next to run.
pub fn races(script: &Script) -> BTreeSet<(usize, usize)> {
    let rules = Rules::new(script);
    let conflicts: Vec<_> = naive::conflicts(script).collect();
    let (mut races, mut seen, mut unexplored) = (BTreeSet::new(), HashSet::new(), vec![State::default()]);
    while let Some(state) = unexplored.pop() {
        let is_next = |step: usize| state.done >> step & 1 == 0 && rules.needs[step] & !state.done == 0;
        races.extend(conflicts.iter().filter(|&&(early, late)| is_next(early) && is_next(late)));
        for step in (0..script.len()).filter(|&step| is_next(step) && rules.allow(&state, step)) {
            let mut next = state.clone();
            next.done |= 1 << step;
            if let Op::Write(var) = script[step].1 {
                next.last_writes.insert(var, step);
            }
            if seen.insert(next.clone()) {
                unexplored.push(next);
            }
        }
    }
    races
}

#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct State {
    done: u128,
    last_writes: BTreeMap<Var, usize>,
}

struct Section {
    thread: u64,
    hold: Hold,
    begin: usize,
    end: Option<usize>,
}

struct Rules<'a> {
    script: &'a Script,
    /// For each step, those that must be done first.
    needs: Vec<u128>,
    sections: Vec<Section>,
}

impl Rules<'_> {
    fn new(script: &Script) -> Rules<'_> {
        let sources = |late| (0..late).filter(move |&early| naive::signals(script, early, late));
        let mut needs: Vec<u128> =
            (0..script.len()).map(|late| sources(late).map(|it| 1 << it).sum()).collect();
        let sections = sections(script);
        for fixed in &sections {
            let inside = fixed.begin..fixed.end.map_or(script.len(), |end| end + 1);
            for step in inside.filter(|&step| script[step].0 == fixed.thread) {
                let op = script[step].1;
                let looks_back = op == Op::Opaque || step == fixed.begin && matches!(op, Op::Wake(_));
                let is_fixed = looks_back || Some(step) == fixed.end && matches!(op, Op::Wait(_));
                for other in sections.iter().filter(|other| is_fixed && is_same_lock(other.hold, fixed.hold))
                {
                    if let Some(end) = other.end.filter(|&end| looks_back && end < step) {
                        needs[step] |= 1 << end;
                    }
                    if let Some(end) = fixed.end.filter(|&end| end < other.begin) {
                        needs[other.begin] |= 1 << end;
                    }
                }
            }
        }
        Rules { script, needs, sections }
    }

    fn allow(&self, state: &State, step: usize) -> bool {
        let (is_done, (thread, op)) = (|step: usize| state.done >> step & 1 == 1, self.script[step]);
        if let Some(wanted) = naive::acquired(op) {
            let mut open =
                self.sections.iter().filter(|it| is_done(it.begin) && !it.end.is_some_and(is_done));
            return !open.any(|section| section.thread != thread && excludes(section.hold, wanted));
        }
        match op {
            Op::Read(var) => {
                let source =
                    self.script[..step].iter().rposition(|it| it.1.access() == Some((Access::Write, var)));
                state.last_writes.get(&var).copied() == source
            }
            Op::Receive(kind, object) => !(step..self.script.len())
                .any(|later| self.script[later].1 == Op::Send(kind, object) && is_done(later)),
            _ => true,
        }
    }
}

fn sections(script: &Script) -> Vec<Section> {
    let (held, mut sections) = (naive::holds(script), Vec::<Section>::new());
    for (step, &(thread, op)) in script.iter().enumerate() {
        let depth = |hold| held[step].iter().filter(|&&it| it == hold).count();
        if let Some(hold) = naive::acquired(op).filter(|&hold| depth(hold) == 0) {
            sections.push(Section { thread, hold, begin: step, end: None });
        }
        if let Some(hold) = naive::released(op).filter(|&hold| depth(hold) == 1 || matches!(op, Op::Wait(_)))
        {
            sections.iter_mut().rfind(|it| (it.thread, it.hold) == (thread, hold)).unwrap().end = Some(step);
        }
    }
    sections
}
