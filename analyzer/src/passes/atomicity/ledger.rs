//! Matches one-variable blocks with the accesses that break them, whichever comes first in the trace.
//!
//! Of a thread's blocks or accesses that differ only in when they happened, the latest is kept: whatever comes
//! later in the trace is least likely to be ordered after it.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::checks;
use super::contention::entry_within_limit;
use super::point::{Point, are_among};
use super::variable::Variable;
use super::violations::Violations;
use crate::Breach;
use crate::limits::{ATOMICITY_VARIABLES, BLOCKS_PER_VARIABLE, Cut};
use crate::replay::{Replay, sweep_map};

#[derive(Default)]
pub struct Ledger {
    histories: FxHashMap<Variable, History>,
    pub violations: Violations,
}

#[derive(Default)]
struct History {
    blocks: Vec<Block>,
    accesses: Vec<(Role, Rc<Point>)>,
    has_forgotten: bool,
}

/// Two accesses of one transaction to one variable.
pub struct Block {
    pub ends: [Rc<Point>; 2],
    pub broken_by: Role,
    /// Whether the first end chose the path to the second, by a value that the writes so far had left.
    pub depends_on_earlier_writes: bool,
}

/// What an access is to the blocks of other threads.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// One that follows no write of its own transaction. Any other is in a block with that write.
    InitialRead,
    Write,
    FinalWrite,
    /// A [query](checks::is_query).
    Query,
}

impl Ledger {
    pub fn add_block(&mut self, replay: &mut Replay, block: Block) {
        let variable = block.ends[0].variable;
        let Some(history) = entry_within_limit(replay, &mut self.histories, variable, ATOMICITY_VARIABLES)
        else {
            return;
        };
        for (role, access) in &history.accesses {
            if block.check(replay, *role, access, &mut self.violations) && history.has_forgotten {
                replay.cuts.insert(Cut::Blocks);
            }
        }
        history.blocks.retain(|old| !(old.ends[0].thread() == block.ends[0].thread() && block.is_like(old)));
        history.has_forgotten |= make_room(replay, &mut history.blocks, Block::is_like);
        history.blocks.push(block);
    }

    pub fn add_access(&mut self, replay: &mut Replay, role: Role, access: &Rc<Point>) {
        let Some(history) =
            entry_within_limit(replay, &mut self.histories, access.variable, ATOMICITY_VARIABLES)
        else {
            return;
        };
        for block in &history.blocks {
            if block.check(replay, role, access, &mut self.violations) && history.has_forgotten {
                replay.cuts.insert(Cut::Blocks);
            }
        }
        let new = (role, access.clone());
        history.accesses.retain(|old| !(old.1.thread() == access.thread() && is_like(&new, old)));
        history.has_forgotten |= make_room(replay, &mut history.accesses, is_like);
        history.accesses.push(new);
    }

    /// An open transaction may yet bring a block or a final write on an object that is not used again.
    pub fn sweep(&mut self, replay: &Replay, awaited: FxHashSet<Variable>) -> usize {
        sweep_map(&mut self.histories, |variable, _| {
            replay.is_live(variable.object) || awaited.contains(variable)
        })
    }
}

impl Block {
    pub fn new(first: &Rc<Point>, second: &Rc<Point>, broken_by: Role) -> Block {
        Block { ends: [first.clone(), second.clone()], broken_by, depends_on_earlier_writes: false }
    }

    /// Returns true if only order kept the access out, so that a like one of another thread might get in.
    #[inline]
    fn check(&self, replay: &Replay, role: Role, access: &Rc<Point>, violations: &mut Violations) -> bool {
        let [first, second] = &self.ends;
        if role != self.broken_by
            || !access.fits_between(first, second)
            || role == Role::Query && !checks::is_same_code(replay, [first, second], access)
        {
            return false;
        }
        let is_ordered = access.thread() == first.thread()
            || access.precedes(first)
            || second.precedes(access)
            || self.depends_on_earlier_writes && access.begun < first.at;
        if !is_ordered {
            let breach = if role == Role::Query { Breach::RepeatedCheck } else { Breach::OneVariable };
            let is_observed = role != Role::Query && first.ran_before(access) && access.ran_before(second);
            violations.add(breach, [first, second], &[first, access, second], is_observed);
        }
        is_ordered
    }

    /// Whether it is the same code, and no harder to break by its locks.
    fn is_like(&self, old: &Block) -> bool {
        let ([first, second], [old_first, old_second]) = (&self.ends, &old.ends);
        let method = |[first, second]: &[Rc<Point>; 2]| second.scope_since(first).map(|scope| scope.site);
        self.broken_by == old.broken_by
            && (first.stack.top(), second.stack.top()) == (old_first.stack.top(), old_second.stack.top())
            && method(&self.ends) == method(&old.ends)
            && are_among(second.held_since(first), old_second.held_since(old_first))
    }
}

/// Whether, by their locks, the new access breaks whatever the old one does.
fn is_like((role, new): &(Role, Rc<Point>), (old_role, old): &(Role, Rc<Point>)) -> bool {
    role == old_role
        && (*role != Role::Query || old.stack == new.stack)
        && are_among(new.held().iter(), old.held().iter())
}

/// Forgets, if it must, the oldest entry that a later one is like. Returns whether it forgot any.
fn make_room<T>(replay: &mut Replay, entries: &mut Vec<T>, is_like: impl Fn(&T, &T) -> bool) -> bool {
    if entries.len() < BLOCKS_PER_VARIABLE {
        return false;
    }
    let has_like = |&place: &usize| entries[place + 1..].iter().any(|later| is_like(later, &entries[place]));
    let spare = (0..BLOCKS_PER_VARIABLE / 4).find(has_like);
    replay.cuts.extend(spare.is_none().then_some(Cut::Blocks));
    entries.remove(spare.unwrap_or(0));
    true
}
