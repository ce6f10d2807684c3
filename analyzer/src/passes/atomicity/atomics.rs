//! Blocks on variables that are themselves synchronisation: volatiles, atomics, and keys of concurrent maps.
//!
//! Only structural order counts for these, since every two accesses to one publish to each other. They are
//! meant to be seen half way and updated by all, so a block needs a stale value: it begins or ends with a plain
//! get, or sets what an update returned. Only a write breaks it.

use std::rc::Rc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use unravel_trace_format::UseKind;

use super::checks;
use super::contention::entry_within_limit;
use super::ledger::{Block, Ledger, Role};
use super::point::Point;
use super::variable::Variable;
use super::violations::Violations;
use crate::limits::{BLOCKS_PER_VARIABLE, Cut, TRANSACTION_VARIABLES};
use crate::replay::{Replay, ThreadIndex};

#[derive(Default)]
pub struct Atomics {
    open: FxHashMap<ThreadIndex, FxHashMap<Variable, Seen>>,
    ledger: Ledger,
}

/// What a transaction has done to one variable.
#[derive(Default)]
struct Seen {
    last: Option<(UseKind, Rc<Point>)>,
    /// Blocks that end in a get, which a compare-and-set may yet validate.
    unsettled: SmallVec<[Block; 1]>,
    has_checked_again: bool,
}

impl Atomics {
    pub fn access(&mut self, replay: &mut Replay, kind: UseKind, access: Point) {
        let access = Rc::new(access);
        if access.scope.is_some() {
            let variables = self.open.entry(access.thread()).or_default();
            if let Some(seen) = entry_within_limit(replay, variables, access.variable, TRANSACTION_VARIABLES)
            {
                seen.add(replay, kind, &access, &mut self.ledger);
            }
        }
        if access.is_write() {
            self.ledger.add_access(replay, Role::Write, &access);
        }
    }

    pub fn end_transaction(&mut self, replay: &mut Replay, thread: ThreadIndex) {
        let variables = self.open.remove(&thread).unwrap_or_default();
        let blocks = variables.into_values().flat_map(|seen| seen.unsettled);
        blocks.for_each(|block| self.ledger.add_block(replay, block));
    }

    pub fn sweep(&mut self, replay: &Replay) -> usize {
        let awaited = self.open.values().flatten().filter(|(_, seen)| !seen.unsettled.is_empty());
        self.open.values().map(FxHashMap::len).sum::<usize>()
            + self.ledger.sweep(replay, awaited.map(|(variable, _)| *variable).collect())
    }

    pub fn into_violations(self) -> Violations {
        self.ledger.violations
    }
}

impl Seen {
    fn add(&mut self, replay: &mut Replay, kind: UseKind, access: &Rc<Point>, ledger: &mut Ledger) {
        if kind == UseKind::Retry || !checks::is_traced(replay, access.stack) {
            return *self = Seen::default();
        }
        match (self.last.take(), kind) {
            (_, UseKind::Confirm) => self.unsettled.clear(),
            // The thread has won the variable, as it would a lock, until it writes it again.
            (last @ Some((UseKind::Confirm, _)), UseKind::Get) => return self.last = last,
            (Some((last_kind, last)), UseKind::Get) => self.get_again(replay, last_kind, &last, access),
            // The method looks at what the update found, and so does not rely on what it had read.
            (Some((UseKind::Get, _)), UseKind::Update)
                if checks::testing_frame(replay, access) == Some(0) =>
            {
                self.unsettled.clear();
            }
            (Some((UseKind::Get, last)), _) | (Some((UseKind::Update, last)), UseKind::Set) => {
                self.unsettled.drain(..).for_each(|block| ledger.add_block(replay, block));
                ledger.add_block(replay, Block::new(&last, access, Role::Write));
                if !last.is_write() && checks::is_query(replay, &last) {
                    ledger.add_block(replay, Block::new(&last, access, Role::Query));
                }
            }
            _ => {}
        }
        if kind == UseKind::Get && checks::is_query(replay, access) {
            ledger.add_access(replay, Role::Query, access);
        }
        self.last = Some((kind, access.clone()));
    }

    fn get_again(&mut self, replay: &mut Replay, last_kind: UseKind, last: &Rc<Point>, get: &Rc<Point>) {
        let follows_get = last_kind == UseKind::Get;
        let is_polling = replay.paths.sites(last.stack).take(2).eq(replay.paths.sites(get.stack).take(2));
        // A get that is tested checks the one before it. If the two differ the method starts again.
        let is_tested = follows_get && checks::testing_frame(replay, get).is_some();
        let is_new_attempt = std::mem::replace(&mut self.has_checked_again, is_tested);
        if follows_get && (is_polling || is_tested || is_new_attempt) {
            return;
        }
        let stacks = |block: &Block| block.ends.each_ref().map(|end| end.stack);
        let depends_on_earlier_writes = follows_get && checks::testing_frame(replay, last).is_some();
        let block = Block { depends_on_earlier_writes, ..Block::new(last, get, Role::Write) };
        self.unsettled.retain(|old| stacks(old) != stacks(&block));
        if self.unsettled.len() == BLOCKS_PER_VARIABLE {
            self.unsettled.remove(0);
            replay.cuts.insert(Cut::Blocks);
        }
        self.unsettled.push(block);
    }
}
