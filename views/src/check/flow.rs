//! Carries what is known of the arrays in local variables through branches, loops, jumps and handlers.

use std::collections::{BTreeMap, HashMap};

use super::Checker;
use super::arrays::Value;
use crate::javac::tree::{Kind, LocalId, Node, StatementId};
use crate::policy::Need;

#[derive(Default)]
pub struct Flow<'a> {
    now: State<'a>,
    /// The states at the jumps to each statement that is still open, by whether they repeat it.
    jumps: HashMap<(StatementId, bool), State<'a>>,
    /// For each open `try`, every state that there has been inside it.
    attempts: Vec<State<'a>>,
}

#[derive(Clone, Default)]
struct State<'a> {
    /// Any other is [`Value::UNKNOWN`].
    variables: BTreeMap<LocalId, Value<'a>>,
    is_unreachable: bool,
}

impl<'a> Flow<'a> {
    pub fn get(&self, variable: LocalId) -> Value<'a> {
        self.now.variables.get(&variable).cloned().unwrap_or(Value::UNKNOWN)
    }

    pub fn set(&mut self, variable: LocalId, value: Value<'a>) {
        // Keeping only arrays keeps the states small.
        match value {
            Value::Shared(_) if !self.now.variables.contains_key(&variable) => return,
            value => self.now.variables.insert(variable, value),
        };
        self.attempts.iter_mut().for_each(|attempt| attempt.join(&self.now));
    }

    /// Returns the state, and leaves none.
    fn end_path(&mut self) -> State<'a> {
        std::mem::replace(&mut self.now, State::unreachable())
    }

    fn land(&mut self, target: StatementId, repeats: bool) {
        self.jumps.remove(&(target, repeats)).iter().for_each(|state| self.now.join(state));
    }
}

impl<'a> State<'a> {
    fn unreachable() -> State<'a> {
        State { variables: BTreeMap::new(), is_unreachable: true }
    }

    fn join(&mut self, other: &State<'a>) {
        if self.is_unreachable {
            self.clone_from(other);
        } else if !other.is_unreachable {
            for (variable, value) in self.variables.iter_mut() {
                *value = value.clone().or(other.variables.get(variable).cloned().unwrap_or(Value::UNKNOWN));
            }
            for (&variable, value) in &other.variables {
                self.variables.entry(variable).or_insert_with(|| Value::UNKNOWN.or(value.clone()));
            }
        }
    }

    /// Ranks only rise, so this tells whether a join changed anything.
    fn constraints(&self) -> Vec<(LocalId, u8)> {
        let ranks = self.variables.iter().map(|(&variable, value)| (variable, value.rank()));
        ranks.filter(|&(_, rank)| rank != Value::UNKNOWN.rank()).collect()
    }
}

impl<'a> Checker<'a> {
    pub(super) fn follow(&mut self, node: &'a Node) -> Value<'a> {
        match (&node.kind, &node.children[..]) {
            (Kind::Choice, [condition, branches @ ..]) => return self.choose(condition, branches),
            (&Kind::Loop { id, setup }, children) => {
                let depth = self.body.holds.len();
                children[..setup].iter().for_each(|child| self.escape(child));
                self.repeat(id, &children[setup..]);
                self.body.holds.truncate(depth);
            }
            (&Kind::ForEach { id }, [variable, collection, _]) => {
                let value = self.evaluate(collection);
                let rows =
                    self.use_elements(value, Need::Read, collection.span).filter(|_| variable.is_array);
                self.declare(variable, None);
                if let (&Kind::Variable { id, .. }, Some(rows)) = (&variable.kind, rows) {
                    self.body.flow.set(id, Value::Confined(rows));
                }
                self.repeat(id, &node.children[2..]);
            }
            (&Kind::Switch { id }, [selector, cases @ ..]) => self.switch(id, selector, cases),
            (&Kind::Labeled { id }, children) => {
                self.sequence(children);
                self.body.flow.land(id, false);
            }
            (&Kind::Jump { target, repeats }, children) => {
                self.sequence(children);
                let state = self.body.flow.end_path();
                self.body.flow.jumps.entry((target, repeats)).or_insert_with(State::unreachable).join(&state);
            }
            (Kind::Exit, children) => {
                self.sequence(children);
                self.body.flow.end_path();
            }
            (&Kind::Try { tried, catches }, children) => {
                self.attempt(
                    &children[..tried],
                    &children[tried..tried + catches],
                    &children[tried + catches..],
                );
            }
            (_, children) => self.sequence(children),
        }
        Value::UNKNOWN
    }

    fn choose(&mut self, condition: &'a Node, branches: &'a [Node]) -> Value<'a> {
        self.evaluate(condition);
        let (before, mut value) = (self.body.flow.now.clone(), Value::Fresh);
        let mut after = if branches.len() == 1 { before.clone() } else { State::unreachable() };
        for branch in branches {
            self.body.flow.now.clone_from(&before);
            value = value.or(self.evaluate(branch));
            after.join(&self.body.flow.now);
        }
        self.body.flow.now = after;
        value
    }

    /// Any part may be the condition, so the loop may end after each.
    fn repeat(&mut self, id: StatementId, parts: &'a [Node]) {
        let mut start = self.body.flow.now.clone();
        let mut after = start.clone();
        loop {
            for part in parts {
                self.escape(part);
                self.body.flow.land(id, true);
                after.join(&self.body.flow.now);
            }
            let before = start.constraints();
            start.join(&self.body.flow.now);
            if start.constraints() == before {
                break;
            }
            self.body.flow.now.clone_from(&start);
        }
        self.body.flow.now = after;
        self.body.flow.land(id, false);
    }

    fn switch(&mut self, id: StatementId, selector: &'a Node, cases: &'a [Node]) {
        self.escape(selector);
        let before = self.body.flow.end_path();
        let mut after = before.clone();
        for case in cases {
            self.body.flow.now.join(&before);
            self.evaluate(case);
            if let Kind::Case { falls_through: false } = case.kind {
                after.join(&self.body.flow.end_path());
            }
        }
        self.body.flow.now.join(&after);
        self.body.flow.land(id, false);
    }

    fn attempt(&mut self, tried: &'a [Node], handlers: &'a [Node], finally: &'a [Node]) {
        let flow = &mut self.body.flow;
        flow.attempts.extend([flow.now.clone(), flow.now.clone()]);
        self.sequence(tried);
        let (mut after, thrown) =
            (self.body.flow.end_path(), self.body.flow.attempts.pop().unwrap_or_default());
        for handler in handlers {
            self.body.flow.now.clone_from(&thrown);
            self.evaluate(handler);
            after.join(&self.body.flow.now);
        }
        // `finally` may begin in any state that there has been, but only the normal ones go on past it.
        self.body.flow.now = self.body.flow.attempts.pop().unwrap_or_default();
        self.sequence(finally);
        let flow = &mut self.body.flow;
        if !finally.is_empty() {
            flow.jumps.values_mut().for_each(|jump| jump.join(&flow.now));
        }
        flow.now = after;
        self.sequence(finally);
    }
}
