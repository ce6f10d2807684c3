//! Finds cycles of nestings that different threads can be in at once, the shortest first.

use std::collections::BTreeSet;

use petgraph::algo::kosaraju_scc;
use petgraph::graphmap::DiGraphMap;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::nesting::{Nesting, Use};
use super::{Cause, Wait, code};
use crate::limits::{CYCLE_SEARCH_STEPS, Cut};
use crate::replay::{Claim, LockId};

/// A nesting, as a step from one of the locks it holds to the one it wants.
#[derive(Clone, Copy)]
struct Edge<'a> {
    number: usize,
    nesting: &'a Nesting,
    held: usize,
}

struct Search<'a> {
    /// By the lock they start from, in order of the lock they lead to.
    edges: &'a FxHashMap<LockId, Vec<Edge<'a>>>,
    /// The causes of shorter cycles. A longer one that involves all of a known cause adds nothing.
    known: Vec<Cause>,
    found: Vec<(Cause, Vec<Wait>, u64)>,
    steps: u64,
    has_longer_paths: bool,
    has_rejected_sample: bool,
}

/// One cycle for each cause that is not `known`, with the number of equally short ones.
pub fn cycles(nestings: &[Nesting], known: Vec<Cause>, cuts: &mut BTreeSet<Cut>) -> Vec<(Vec<Wait>, u64)> {
    let all = edges_on_cycles(nestings);
    let mut edges: FxHashMap<LockId, Vec<Edge>> = FxHashMap::default();
    all.iter().for_each(|edge| edges.entry(edge.holds().lock).or_default().push(*edge));
    edges.values_mut().for_each(|edges| edges.sort_by_key(|edge| edge.nesting.wants().lock));
    let mut search = Search {
        edges: &edges,
        known,
        found: Vec::new(),
        steps: 0,
        has_longer_paths: true,
        has_rejected_sample: false,
    };

    let (mut cycles, mut covered) = (Vec::new(), 1);
    while std::mem::take(&mut search.has_longer_paths) {
        // One length at a time while cycles are short, then in strides: a ring may have thousands of locks.
        let longest = if covered < 4 { covered + 1 } else { covered * 2 };
        all.iter().for_each(|&first| search.explore(first, covered, longest));
        for (cause, cycle, count) in std::mem::take(&mut search.found) {
            search.known.push(cause);
            cycles.push((cycle, count));
        }
        if search.steps > CYCLE_SEARCH_STEPS {
            cuts.insert(Cut::CycleSearch { complete_up_to: covered });
            break;
        }
        covered = longest;
    }
    if search.has_rejected_sample {
        cuts.insert(Cut::NestingOccasions);
    }
    cycles
}

/// A program that takes its locks in one order has none.
fn edges_on_cycles(nestings: &[Nesting]) -> Vec<Edge<'_>> {
    let places =
        nestings.iter().flat_map(|nesting| (0..nesting.held().len()).map(move |held| (nesting, held)));
    let mut edges: Vec<Edge> =
        places.zip(0..).map(|((nesting, held), number)| Edge { number, nesting, held }).collect();
    let ends = |edge: &Edge| (edge.holds().lock, edge.nesting.wants().lock);
    let graph = DiGraphMap::<LockId, (), FxBuildHasher>::from_edges(edges.iter().map(ends));
    let components = kosaraju_scc(&graph).into_iter().zip(0..);
    let component: FxHashMap<LockId, usize> =
        components.flat_map(|(locks, number)| locks.into_iter().map(move |lock| (lock, number))).collect();
    edges.retain(|edge| component[&ends(edge).0] == component[&ends(edge).1]);
    edges
}

impl<'a> Search<'a> {
    /// Tries the cycles longer than `covered` whose lowest-numbered edge is `first`.
    fn explore(&mut self, first: Edge<'a>, covered: usize, longest: usize) {
        if self.steps > CYCLE_SEARCH_STEPS || !self.may_extend(&[], first) {
            return;
        }
        let (mut path, mut untried) = (vec![first], vec![self.successors(&[first], longest)]);
        while let (Some(candidates), Some(last)) = (untried.last_mut(), path.last()) {
            let Some(&next) = candidates.next().filter(|_| self.steps <= CYCLE_SEARCH_STEPS) else {
                path.pop();
                untried.pop();
                continue;
            };
            self.steps += 1;
            let closes = next.nesting.wants().excludes(first.holds());
            let is_too_long = !closes && path.len() + 1 == longest;
            if next.number <= first.number
                || is_too_long && self.has_longer_paths
                || !last.nesting.wants().excludes(next.holds())
                || !self.may_extend(&path, next)
            {
                continue;
            }
            path.push(next);
            if closes && path.len() > covered {
                self.record(&path);
            }
            self.has_longer_paths |= is_too_long;
            untried.push(if closes || is_too_long { [].iter() } else { self.successors(&path, longest) });
        }
    }

    fn successors(&self, path: &[Edge], longest: usize) -> std::slice::Iter<'a, Edge<'a>> {
        let mut edges =
            self.edges.get(&path[path.len() - 1].nesting.wants().lock).map_or(&[][..], Vec::as_slice);
        // Once another round is certain, a last edge matters only if it closes the cycle.
        if self.has_longer_paths && path.len() + 1 == longest {
            let goal = path[0].holds().lock;
            edges = &edges[edges.partition_point(|edge| edge.nesting.wants().lock < goal)..];
            edges = &edges[..edges.partition_point(|edge| edge.nesting.wants().lock == goal)];
        }
        edges.iter()
    }

    fn may_extend(&mut self, path: &[Edge], next: Edge) -> bool {
        let held: usize = path.iter().map(|edge| edge.nesting.held().len()).sum();
        self.steps += (held * next.nesting.held().len() + self.known.len()) as u64;
        let is_gated = |edge: &Edge| {
            edge.nesting
                .held()
                .iter()
                .any(|ours| next.nesting.held().iter().any(|theirs| ours.excludes(theirs)))
        };
        let is_same_thread = |edge: &Edge| match (&edge.nesting.uses[..], &next.nesting.uses[..]) {
            ([ours], [theirs]) => ours.thread == theirs.thread,
            _ => false,
        };
        let is_on_path = |wanted| path.iter().chain([&next]).any(|edge| edge.code() == wanted);
        !path
            .iter()
            .any(|edge| edge.holds().lock == next.holds().lock || is_same_thread(edge) || is_gated(edge))
            && !self.known.iter().any(|cause| cause.iter().copied().all(is_on_path))
    }

    fn record(&mut self, path: &[Edge<'a>]) {
        let Some(uses) = self.concurrent_uses(path) else {
            self.has_rejected_sample |= path.iter().any(|edge| edge.nesting.is_sample);
            return;
        };
        let wait = |(edge, used): (&Edge, &Use)| Wait {
            thread: used.thread,
            holds: used.held()[edge.held],
            wants: *used.wants(),
        };
        let cycle: Vec<Wait> = path.iter().zip(uses).map(wait).collect();
        let cause: Cause = path.iter().map(Edge::code).collect();
        self.steps += self.found.len() as u64;
        match self.found.iter_mut().find(|found| found.0 == cause) {
            Some(found) if cycle.len() < found.1.len() => *found = (cause, cycle, 1),
            Some(found) => found.2 += u64::from(cycle.len() == found.1.len()),
            None => self.found.push((cause, cycle, 1)),
        }
    }

    /// Picks a thread for each edge such that no order keeps them apart.
    fn concurrent_uses(&mut self, path: &[Edge<'a>]) -> Option<Vec<&'a Use>> {
        let (mut chosen, mut untried) = (Vec::new(), vec![path[0].nesting.uses.iter()]);
        while self.steps <= CYCLE_SEARCH_STEPS {
            let Some(next) = untried.last_mut()?.next() else {
                untried.pop();
                chosen.pop();
                continue;
            };
            self.steps += chosen.len() as u64;
            let fits =
                chosen.iter().all(|&other: &&Use| other.thread != next.thread && can_overlap(&[other, next]));
            if !fits {
                continue;
            }
            chosen.push(next);
            match path.get(chosen.len()) {
                Some(edge) => untried.push(edge.nesting.uses.iter()),
                None if can_overlap(&chosen) => return Some(chosen),
                None => {
                    self.steps += (path.len() * path.len()) as u64;
                    chosen.pop();
                }
            }
        }
        None
    }
}

/// Whether each use has an occasion such that none precedes another. An occasion that precedes another
/// use's earliest remaining one precedes all its later ones too, so it can be dropped.
fn can_overlap(uses: &[&Use]) -> bool {
    let mut remaining: smallvec::SmallVec<[_; 4]> = uses.iter().map(|used| &used.occasions[..]).collect();
    loop {
        let mut is_settled = true;
        for (ours, used) in uses.iter().enumerate() {
            let others = remaining.iter().enumerate().filter(|&(theirs, _)| theirs != ours);
            let known = others.map(|(_, occasions)| occasions[0].clock.get(used.thread)).max().unwrap_or(0);
            let dropped = remaining[ours].partition_point(|occasion| occasion.tick <= known);
            remaining[ours] = &remaining[ours][dropped..];
            if remaining[ours].is_empty() {
                return false;
            }
            is_settled &= dropped == 0;
        }
        if is_settled {
            return true;
        }
    }
}

impl Edge<'_> {
    fn holds(&self) -> &Claim {
        &self.nesting.held()[self.held]
    }

    fn code(&self) -> super::Code {
        code(self.holds(), self.nesting.wants())
    }
}
