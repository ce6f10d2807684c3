//! Chooses the locks for an incompatibility graph: one for each clique of a greedy edge cover (section 4.4).
//!
//! A view takes the lock of every clique that it is in. It shares that with other threads in the same view if it is
//! compatible with itself, and with nobody otherwise. So two views exclude each other just when an edge joins them.

use crate::limits::VIEWS;

/// Views are numbered from 0. An edge may join a view to itself.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Graph {
    neighbours: Vec<u64>,
}

/// The views of one clique.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lock {
    /// Each is a group of the lock, numbered by its place here.
    pub shared: Vec<usize>,
    pub exclusive: Vec<usize>,
}

impl Graph {
    /// Panics if there are more than 64 views.
    pub fn new(views: usize) -> Graph {
        assert!(views <= VIEWS);
        Graph { neighbours: vec![0; views] }
    }

    pub fn join(&mut self, one: usize, other: usize) {
        self.neighbours[one] |= 1 << other;
        self.neighbours[other] |= 1 << one;
    }

    pub fn are_incompatible(&self, one: usize, other: usize) -> bool {
        self.neighbours[one] >> other & 1 != 0
    }

    pub fn incompatible_with(&self, view: usize) -> impl Iterator<Item = usize> {
        members(self.neighbours[view])
    }

    pub fn locks(&self) -> Vec<Lock> {
        let views = 0..self.neighbours.len();
        let mut cliques = Vec::new();
        let mut uncovered = self.neighbours.clone();
        // A loop comes free with any clique that has its view, so loops are left for last.
        while let Some(first) = views.clone().find(|&view| uncovered[view] & !(1 << view) != 0) {
            let clique = self.grow(first, &uncovered);
            members(clique).for_each(|view| uncovered[view] &= !clique);
            cliques.push(clique);
        }
        cliques.extend(views.filter(|&view| uncovered[view] != 0).map(|view| 1 << view));
        // Later cliques may cover all that an earlier one did.
        for place in (0..cliques.len()).rev() {
            let clique = cliques.remove(place);
            let beside =
                |view: usize| cliques.iter().filter(|&&it| it >> view & 1 != 0).fold(0, |all, it| all | it);
            if members(clique).any(|view| clique & !beside(view) != 0) {
                cliques.insert(place, clique);
            }
        }
        let lock = |clique| {
            let (exclusive, shared) = members(clique).partition(|&view| self.are_incompatible(view, view));
            Lock { shared, exclusive }
        };
        cliques.into_iter().map(lock).collect()
    }

    /// Adds the view that covers most, until none covers anything. A tie goes to the one that leaves most candidates.
    fn grow(&self, first: usize, uncovered: &[u64]) -> u64 {
        let (mut clique, mut candidates) = (1 << first, self.neighbours[first]);
        loop {
            candidates &= !clique;
            let worth = |&view: &usize| {
                let left = self.neighbours[view] & candidates & !(1 << view);
                ((uncovered[view] & clique).count_ones(), left.count_ones(), std::cmp::Reverse(view))
            };
            let Some(best) = members(candidates).max_by_key(worth).filter(|view| worth(view).0 > 0) else {
                return clique;
            };
            clique |= 1 << best;
            candidates &= self.neighbours[best];
        }
    }
}

impl Lock {
    pub fn kind(&self) -> &'static str {
        match self.shared.len() {
            0 => "mutex",
            1 => "read-write lock",
            _ => "group lock",
        }
    }
}

fn members(set: u64) -> impl Iterator<Item = usize> {
    (0..VIEWS).filter(move |view| set >> view & 1 != 0)
}

#[cfg(test)]
mod tests {
    use super::{Graph, Lock};

    /// What the runtime's lock does: a group admits its own, and nothing else is ever let in beside a holder.
    fn excludes(lock: &Lock, one: usize, other: usize) -> bool {
        let takes = |view| lock.shared.contains(&view) || lock.exclusive.contains(&view);
        takes(one) && takes(other) && !(one == other && lock.shared.contains(&one))
    }

    #[test]
    fn views_exclude_each_other_exactly_when_incompatible_and_no_lock_is_spare() {
        let mut random = fastrand::Rng::with_seed(4);
        for round in 0..3000 {
            let (views, density) = (if round % 1000 == 0 { 64 } else { random.usize(..10) }, random.f32());
            let pairs: Vec<(usize, usize)> =
                (0..views).flat_map(|one| (one..views).map(move |it| (one, it))).collect();
            let mut graph = Graph::new(views);
            pairs.iter().filter(|_| random.f32() < density).for_each(|&(one, other)| graph.join(one, other));
            let (locks, mut needed) = (graph.locks(), std::collections::BTreeSet::new());
            for &(one, other) in &pairs {
                let by: Vec<usize> =
                    (0..locks.len()).filter(|&lock| excludes(&locks[lock], one, other)).collect();
                assert_eq!(!by.is_empty(), graph.are_incompatible(one, other), "{graph:?}");
                needed.extend(by.first().copied().filter(|_| by.len() == 1));
            }
            assert_eq!(needed.len(), locks.len(), "{graph:?}");
        }
    }
}
