//! Infers atomicity types, after Flanagan and Qadeer as Stoller's slides tell it.
//!
//! A method's type is a table from the conditions that its callers can meet to its effect. The effects are the least
//! fixed point over the call graph, found with a work list for the rows that some call or the report needs.

mod effect;
mod retry;
mod show;
mod steps;

use rustc_hash::{FxHashMap, FxHashSet};
use unravel_classfile::access::SYNCHRONIZED;

use self::effect::{Action, Deed, Effect, Rank};
use self::retry::Retry;
use self::steps::{Condition, Step, Truth};
use crate::code::flow::{self, Flow};
use crate::code::{BlockIndex, Kind, OpIndex};
use crate::limits::{CONDITIONS, SHOWN_CONDITIONS};
use crate::program::MethodId;
use crate::races::{Races, Requirement};
use crate::worklist::Worklist;

/// A bit for each of a method's conditions that holds.
type Assumed = u32;

pub struct Atomicity<'a> {
    races: &'a Races<'a>,
    /// For each method, whether it is expected to be atomic.
    is_expected: &'a [bool],
    requirements: FxHashMap<MethodId, Vec<Requirement>>,
    erring: FxHashSet<MethodId>,
    let_down: FxHashSet<MethodId>,
    steps: Vec<Vec<Vec<Step>>>,
    retries: Vec<Vec<Retry>>,
    conditions: Vec<Vec<Condition>>,
    rows: Vec<Row>,
    /// Of each row's effect as a caller sees it. A virtual call may have thousands of targets, and few add anything.
    ranks: Vec<Rank>,
    row_numbers: FxHashMap<(MethodId, Assumed), usize>,
    waiting: Worklist,
}

struct Row {
    method: MethodId,
    assumed: Assumed,
    effect: Effect,
    /// The rows that its calls use, in the order of the calls and their targets. `None` until it is first computed.
    callees: Option<Vec<u32>>,
    users: Vec<u32>,
}

impl<'a> Atomicity<'a> {
    pub fn infer(races: &'a Races, is_expected: &'a [bool]) -> Atomicity<'a> {
        let (facts, methods) = (races.facts, 0..races.facts.program.methods.len());
        let steps =
            |method| (0..facts.body(method).ops.len()).map(|op| steps::steps(races, method, op)).collect();
        let mut all = Atomicity {
            races,
            is_expected,
            requirements: races.requirements(),
            erring: races.erring_methods(),
            let_down: races.let_down(),
            steps: methods.clone().map(steps).collect(),
            retries: methods.clone().map(|method| retry::find(facts, method)).collect(),
            conditions: vec![Vec::new(); methods.len()],
            rows: Vec::new(),
            ranks: Vec::new(),
            row_numbers: FxHashMap::default(),
            waiting: Worklist::default(),
        };
        all.find_conditions();
        for method in methods {
            let (given, open) = all.shown_conditions(method);
            for choice in 0..1 << open.len() {
                let chosen = open.iter().enumerate().filter(|(place, _)| choice >> place & 1 == 1);
                all.row(method, chosen.fold(given, |assumed, (_, bit)| assumed | 1 << bit));
            }
        }
        while let Some(row) = all.waiting.pop() {
            let effect = all.transfer(row);
            if all.rows[row].effect.grow(effect) {
                let Row { method, effect, .. } = &all.rows[row];
                all.ranks[row] = effect.seen_through(0, is_expected[*method]).rank();
                all.waiting.extend(all.rows[row].users.iter().map(|&user| user as usize));
            }
        }
        all
    }

    fn find_conditions(&mut self) {
        let facts = self.races.facts;
        for (method, conditions) in self.conditions.iter_mut().enumerate() {
            let required = self.requirements.get(&method).into_iter().flatten();
            let required = required.filter_map(|it| {
                if let Requirement::Lock(lock) = it { Some(Truth::If(Condition::Held(*lock))) } else { None }
            });
            let steps = || {
                self.steps[method]
                    .iter()
                    .flatten()
                    .filter(|step| step.private != Truth::Yes && step.held != Truth::Yes)
            };
            let locks = steps().map(|step| step.held);
            let privacies = steps()
                .filter(|step| !step.effect.is_mover() || step.effect.changes)
                .map(|step| step.private);
            locks.chain(privacies).chain(required).for_each(|truth| _ = note(conditions, truth));
        }
        let mut waiting = Worklist::of(0..self.conditions.len());
        while let Some(callee) = waiting.pop() {
            for condition in self.conditions[callee].clone() {
                for &(method, op) in &facts.heap.callers[callee] {
                    if self.conditions[method].len() < CONDITIONS
                        && note(&mut self.conditions[method], steps::at_call(facts, method, op, condition))
                    {
                        waiting.push(method);
                    }
                }
            }
        }
    }

    /// The conditions that hold wherever the method is rightly called, and the places of the locks that may or may not.
    fn shown_conditions(&self, method: MethodId) -> (Assumed, Vec<usize>) {
        let (name, required) = (self.races.facts.program.name_of(method), self.requirements.get(&method));
        let (mut given, mut open) = (0, Vec::new());
        for (place, &condition) in self.conditions[method].iter().enumerate() {
            let is_required =
                required.into_iter().flatten().any(|requirement| match (requirement, condition) {
                    (Requirement::Lock(held), Condition::Held(lock)) => held.covers(lock),
                    (Requirement::Unique(value), Condition::Private(parameter)) => {
                        *value == parameter && !self.let_down.contains(&method)
                    }
                    _ => false,
                });
            match condition {
                _ if is_required => given |= 1 << place,
                Condition::Private(0) if name == "<init>" => given |= 1 << place,
                // A thread begins with no lock.
                Condition::Held(_) if open.len() < SHOWN_CONDITIONS && !crate::expected::is_driver(name) => {
                    open.push(place)
                }
                _ => {}
            }
        }
        (given, open)
    }

    fn row(&mut self, method: MethodId, assumed: Assumed) -> usize {
        *self.row_numbers.entry((method, assumed)).or_insert_with(|| {
            self.waiting.push(self.rows.len());
            self.ranks.push(0);
            self.rows.push(Row {
                method,
                assumed,
                effect: Effect::default(),
                callees: None,
                users: Vec::new(),
            });
            self.rows.len() - 1
        })
    }

    fn is_true(&self, row: usize, truth: Truth) -> bool {
        let Row { method, assumed, .. } = self.rows[row];
        let mut assumptions =
            self.conditions[method].iter().enumerate().filter(|(place, _)| assumed >> place & 1 == 1);
        match truth {
            Truth::If(Condition::Held(lock)) => {
                assumptions.any(|(_, it)| matches!(it, Condition::Held(held) if held.covers(lock)))
            }
            Truth::If(condition) => assumptions.any(|(_, it)| *it == condition),
            truth => truth == Truth::Yes,
        }
    }

    fn find_callees(&mut self, row: usize) -> Vec<u32> {
        let (facts, method, mut found) = (self.races.facts, self.rows[row].method, Vec::new());
        for (op, _) in facts.body(method).calls() {
            let targets = facts.heap.targets(method, op);
            for &callee in &targets.methods {
                let holds = |&(_, &it): &(usize, &Condition)| {
                    self.is_true(row, steps::at_call(facts, method, op, it))
                };
                let held = self.conditions[callee].iter().enumerate().filter(holds);
                let assumed = held.fold(0, |all, (place, _)| all | 1 << place);
                found.push(self.row(callee, assumed) as u32);
            }
            found.extend(targets.callbacks.iter().map(|&callee| self.row(callee, 0) as u32));
        }
        for &called in &found {
            let users = &mut self.rows[called as usize].users;
            users.extend((users.last() != Some(&(row as u32))).then_some(row as u32));
        }
        found
    }

    /// The effect of one operation, given those of the callees so far.
    fn effect_of(&self, row: usize, op: OpIndex, callees: &mut std::slice::Iter<u32>) -> Effect {
        let (facts, method) = (self.races.facts, self.rows[row].method);
        let own = self.steps[method][op].iter().fold(Effect::CONSTANT, |effect, step| {
            effect.then(match (self.is_true(row, step.private), self.is_true(row, step.held)) {
                (false, false) => step.effect,
                (is_private, _) => Effect {
                    moves: step.effect.moves,
                    changes: step.effect.changes && !is_private,
                    ..Effect::CONSTANT
                },
            })
        });
        let targets = facts.heap.targets(method, op);
        let mut effect =
            if targets.apis.is_empty() && !targets.methods.is_empty() { Effect::default() } else { own };
        let mut rank = effect.rank();
        for called in callees.take(targets.methods.len()).map(|&it| it as usize) {
            if self.ranks[called] & !rank != 0 {
                let called = &self.rows[called];
                effect = effect.or(called.effect.seen_through(op, self.is_expected[called.method]));
                rank = effect.rank();
            }
        }
        if targets.callbacks.is_empty() {
            return effect;
        }
        // The JDK may call these any number of times.
        let (mut all, mut rank) = (Effect::default(), 0);
        for called in callees.take(targets.callbacks.len()).map(|&it| it as usize) {
            if self.ranks[called] & !rank != 0 {
                (all, rank) = (all.or(self.rows[called].effect), rank | self.ranks[called]);
            }
        }
        let unknown = Effect::of(Action::new(Deed::Call, method, op), false);
        let kind = if all.is_mover() { Effect::CONSTANT } else { unknown };
        effect.then(Effect { moves: all.moves, changes: all.changes, ..kind })
    }

    fn transfer(&mut self, row: usize) -> Effect {
        let method = self.rows[row].method;
        let declared = &self.races.facts.program.methods[method];
        let callees = self.rows[row].callees.take().unwrap_or_else(|| self.find_callees(row));
        let mut unread = callees.iter();
        let effects = (0..declared.body.ops.len()).map(|op| self.effect_of(row, op, &mut unread)).collect();
        self.rows[row].callees = Some(callees);
        let mut reducing = Reducing { effects, ignored: Vec::new() };
        for retry in &self.retries[method] {
            let is_pure = |&op: &OpIndex| {
                let effect = reducing.effects[op];
                let is_read = self.steps[method][op]
                    .iter()
                    .all(|step| step.effect.cautious.begins.is_none_or(|it| it.deed == Deed::Access));
                !effect.changes
                    && !effect.errs
                    && (effect.is_mover()
                        || is_read
                            && self.races.facts.heap.targets(method, op).methods.is_empty()
                            && effect.waits.is_none()
                            && self.races.facts.locks.change(method, op).is_none())
            };
            if retry.attempt.iter().all(is_pure) {
                reducing.ignored.push(retry.failure);
                if !retry.reads.is_empty() {
                    let swap = &mut reducing.effects[retry.swap];
                    (swap.certain.begins, swap.cautious.begins) = (None, None);
                }
            }
        }
        let (mut anywhere, mut at_return) = (Effect::default(), Effect::default());
        flow::solve(&reducing, &declared.body, Effect::CONSTANT, |op, _, &after| {
            anywhere = anywhere.or(after);
            if matches!(declared.body.ops[op].kind, Kind::Return(_) | Kind::Throw(_)) {
                at_return = at_return.or(after);
            }
        });
        (anywhere.certain.passes, anywhere.cautious.passes) =
            (at_return.certain.passes, at_return.cautious.passes);
        anywhere.errs |= self.erring.contains(&method);
        // The JVM releases the monitor of a synchronized method, which its first operation takes.
        let monitor = reducing
            .effects
            .first()
            .and_then(|first| first.certain.begins)
            .filter(|_| declared.is(SYNCHRONIZED));
        monitor.map_or(anywhere, |mut action| {
            action.deed = Deed::Release;
            anywhere.then(Effect::of(action, true))
        })
    }
}

/// Returns whether it is new and there was room.
fn note(conditions: &mut Vec<Condition>, truth: Truth) -> bool {
    let Truth::If(condition) = truth else { return false };
    (conditions.len() < CONDITIONS && !conditions.contains(&condition))
        .then(|| conditions.push(condition))
        .is_some()
}

/// The state is the effect of the method so far.
struct Reducing {
    effects: Vec<Effect>,
    ignored: Vec<(BlockIndex, BlockIndex)>,
}

impl Flow for Reducing {
    type State = Effect;

    fn step(&self, so_far: &mut Effect, op: OpIndex) {
        *so_far = so_far.then(self.effects[op]);
    }

    fn follow(&self, _: &mut Effect, from: BlockIndex, to: BlockIndex) -> bool {
        !self.ignored.contains(&(from, to))
    }

    fn join(so_far: &mut Effect, other: &Effect) -> bool {
        so_far.grow(*other)
    }
}
