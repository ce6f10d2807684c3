//! `blocks`, for plain variables: cuts each transaction into one-variable blocks, and sums it up for `cycles.rs`.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::checks;
use super::contention::entry_within_limit;
use super::cycles::Cycles;
use super::ledger::{Block, Ledger, Role};
use super::point::Point;
use super::variable::Variable;
use super::violations::Violations;
use crate::limits::TRANSACTION_VARIABLES;
use crate::replay::{Replay, ThreadIndex};

#[derive(Default)]
pub struct Blocks {
    open: FxHashMap<ThreadIndex, Transaction>,
    ledger: Ledger,
    cycles: Cycles,
    /// Counts the accesses, to tell whether any other thread's fell inside a transaction.
    accesses: u64,
}

#[derive(Default)]
struct Transaction {
    variables: FxHashMap<Variable, Seen>,
    /// Those whose last write has not been passed on as final.
    written: Vec<Variable>,
    /// The count of accesses that there would be if no other thread had made any.
    accesses_if_alone: u64,
}

/// What a transaction has done to one variable.
#[derive(Default)]
struct Seen {
    last: Option<Rc<Point>>,
    last_write: Option<Rc<Point>>,
    /// The first and the last of the reads that follow no write.
    initial_reads: Option<[Rc<Point>; 2]>,
    query: Option<Rc<Point>>,
    is_racy: bool,
    is_in_written: bool,
}

impl Blocks {
    pub fn access(&mut self, replay: &mut Replay, access: Point, is_racy: bool) {
        let access = Rc::new(access);
        self.accesses += 1;
        if access.scope.is_none() {
            return self.access_alone(replay, access);
        }
        let begin = || Transaction { accesses_if_alone: self.accesses - 1, ..Transaction::default() };
        let transaction = self.open.entry(access.thread()).or_insert_with(begin);
        transaction.accesses_if_alone += 1;
        let Some(seen) =
            entry_within_limit(replay, &mut transaction.variables, access.variable, TRANSACTION_VARIABLES)
        else {
            return;
        };
        seen.is_racy = is_racy;
        if access.is_write() {
            seen.write(replay, &access, &mut self.ledger);
            if !std::mem::replace(&mut seen.is_in_written, true) {
                transaction.written.push(access.variable);
            }
        } else {
            seen.read(replay, &access, &mut self.ledger);
        }
        seen.last = Some(access);
    }

    /// Takes the thread's writes so far to be final. A send cannot wait for the end of the transaction, because
    /// blocks that are ordered after it would meanwhile replace those that are not.
    pub fn settle_writes(&mut self, replay: &mut Replay, thread: ThreadIndex) {
        let Some(Transaction { variables, written, .. }) = self.open.get_mut(&thread) else { return };
        for variable in written.drain(..) {
            let Some(seen) = variables.get_mut(&variable) else { continue };
            seen.is_in_written = false;
            seen.last_write.iter().for_each(|write| self.ledger.add_access(replay, Role::FinalWrite, write));
        }
    }

    pub fn end_transaction(&mut self, replay: &mut Replay, thread: ThreadIndex) {
        self.settle_writes(replay, thread);
        let Some(transaction) = self.open.remove(&thread) else { return };
        let ends = |seen: Seen| {
            let first_read = seen.initial_reads.map(|[first, _]| first);
            first_read.into_iter().chain(seen.last_write).map(move |access| (access, seen.is_racy))
        };
        let was_interrupted = transaction.accesses_if_alone != self.accesses;
        let accesses = transaction.variables.into_values().flat_map(ends).collect();
        self.cycles.add(replay, accesses, was_interrupted, &mut self.ledger.violations);
    }

    pub fn sweep(&mut self, replay: &Replay) -> usize {
        let awaited: FxHashSet<Variable> = self.open.values().flat_map(|it| &it.written).copied().collect();
        self.open.len() + awaited.len() + self.ledger.sweep(replay, awaited) + self.cycles.sweep()
    }

    pub fn into_violations(self) -> Violations {
        self.ledger.violations
    }

    /// Outside a transaction, an access is one by itself.
    fn access_alone(&mut self, replay: &mut Replay, access: Rc<Point>) {
        if access.is_write() {
            self.ledger.add_access(replay, Role::Write, &access);
            self.ledger.add_access(replay, Role::FinalWrite, &access);
            self.cycles.add(replay, vec![(access, false)], false, &mut self.ledger.violations);
        } else {
            self.ledger.add_access(replay, Role::InitialRead, &access);
        }
    }
}

impl Seen {
    fn read(&mut self, replay: &mut Replay, read: &Rc<Point>, ledger: &mut Ledger) {
        let last = self.last.as_ref();
        let is_double_check =
            last.is_some_and(|it| !it.is_write() && checks::is_double_check(replay, it, read));
        if is_double_check {
            self.query = None;
            self.initial_reads.take_if(|_| self.last_write.is_none());
        } else if let Some(last) = last {
            ledger.add_block(replay, Block::new(last, read, Role::Write));
        }
        if self.last_write.is_none() {
            self.initial_reads.get_or_insert_with(|| [read.clone(), read.clone()])[1] = read.clone();
            ledger.add_access(replay, Role::InitialRead, read);
            if self.query.is_none() && !read.held().is_empty() && checks::is_query(replay, read) {
                self.query = Some(read.clone());
                ledger.add_access(replay, Role::Query, read);
            }
        }
    }

    fn write(&mut self, replay: &mut Replay, write: &Rc<Point>, ledger: &mut Ledger) {
        if let Some(earlier) = self.last_write.replace(write.clone()) {
            ledger.add_block(replay, Block::new(&earlier, write, Role::InitialRead));
        }
        // If this write is not the final one, what fits before it fits before that too.
        if let Some([_, read]) = &self.initial_reads {
            ledger.add_block(replay, Block::new(read, write, Role::FinalWrite));
        }
        if let Some(query) = self.query.take().filter(|query| query.released_before(write).next().is_some()) {
            ledger.add_block(replay, Block::new(&query, write, Role::Query));
        }
        ledger.add_access(replay, Role::Write, write);
    }
}
