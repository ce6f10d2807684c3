//! Says of each field whether it is proved, and where its guard is missing.

use rustc_hash::FxHashSet;
use unravel_classfile::access::{FINAL, VOLATILE};

use super::Races;
use super::demands::{Doubt, End, Need};
use super::shields::Shield;
use crate::code::{OpIndex, Slot};
use crate::guards::{Check, Owner};
use crate::heap::EntryKind;
use crate::program::{FieldId, MethodId};
use crate::report::{Breach, FieldReport, Status};

impl Races<'_> {
    pub fn field_report(&self, field: FieldId) -> FieldReport {
        let (program, rule, slot) = (self.facts.program, &self.facts.rules.fields[field], Slot::Field(field));
        let (holders, breaches) = (self.holders(field), self.breaches(field));
        let is_volatile = program.fields[field].is(VOLATILE);
        let (status, reason) = if !breaches.is_empty() {
            (Status::Error, None)
        } else if self.is_race_free(slot, &holders)
            || program.fields[field].is(FINAL) && self.is_disciplined(slot, &holders)
        {
            (Status::Proved, None)
        } else if self.facts.heap.exposed.contains(&field) {
            (
                Status::NotProved,
                Some("code off the class path can access it, directly or by reflection".to_owned()),
            )
        } else if !self.is_disciplined(slot, &holders) {
            (Status::NotProved, Some(rule.obstacle.clone().unwrap_or_else(|| self.doubt(field))))
        } else if matches!(rule.check, Check::Lock { writes_only: true, .. }) && !is_volatile {
            (Status::GuardKept, Some("a read without the lock races with the writes".to_owned()))
        } else {
            let way = match self.unsafely_published(slot, &holders) {
                Some(Slot::Field(way)) => program.field_name(way),
                _ => "an array, a collection or the JDK".to_owned(),
            };
            (Status::GuardKept, Some(format!("a race may publish its object, through {way}")))
        };
        let owner = rule.owner.as_ref().map(Owner::to_string);
        FieldReport { field: program.field_name(field), owner, status, reason, breaches }
    }

    /// The methods that break a guard whoever calls them.
    pub fn erring_methods(&self) -> FxHashSet<MethodId> {
        let ends = (0..self.facts.program.fields.len()).flat_map(|field| self.certain_failures(field));
        ends.filter(|end| end.entry.is_none()).map(|end| self.demands.nodes[end.node].method).collect()
    }

    fn failures(&self, field: FieldId) -> impl Iterator<Item = &End> {
        let failures = self.variables.get(&Slot::Field(field)).into_iter().flat_map(|it| &it.failures);
        failures.map(|&end| &self.demands.ends[end])
    }

    /// Those that show a field reached without its owner, rather than a limit of the check.
    fn certain_failures(&self, field: FieldId) -> Vec<&End> {
        let (facts, rule) = (self.facts, &self.facts.rules.fields[field]);
        let is_bare = |end: &&End| !self.protecting(end).iter().any(|it| matches!(it, Shield::Lock { .. }));
        let is_shared = |end: &&End| {
            let unprotected = self.demands.sets.items[end.objects]
                .intersection(&self.variables[&Slot::Field(field)].unprotected);
            unprotected.meets(&facts.heap.shared_by_program) || unprotected.contains(crate::heap::UNKNOWN)
        };
        let is_promised = |end: &&End| {
            let node = &self.demands.nodes[end.node];
            matches!((node.demand.need, facts.rules.methods.get(&node.method)), (Need::Lock(needed), Some(lock)) if lock.covers(needed))
        };
        let all = self.failures(field).filter(|end| !self.follows_join(end) && self.doubt_at(end).is_none());
        match (rule.check, &rule.owner) {
            (Check::Lock { .. }, _) => all.filter(|end| !is_promised(end)).collect(),
            _ if facts.program.fields[field].is(FINAL) => Vec::new(),
            (Check::Initial, _) => all.collect(),
            _ if facts.program.fields[field].is(VOLATILE) => Vec::new(),
            (_, Some(Owner::Volatile)) => all.collect(),
            (_, Some(Owner::None)) if self.failures(field).any(|end| is_bare(&end)) => {
                all.filter(is_bare).collect()
            }
            (_, Some(Owner::None)) => all.collect(),
            (_, Some(Owner::ThisThread | Owner::Unique | Owner::Parameter(_))) => all
                .filter(is_shared)
                .filter(is_bare)
                .filter(|end| end.entry != Some(EntryKind::Uncalled))
                .collect(),
            _ => Vec::new(),
        }
    }

    fn doubt_at(&self, end: &End) -> Option<Doubt> {
        self.demands.nodes[end.node].demand.doubt
    }

    fn follows_join(&self, end: &End) -> bool {
        let node = &self.demands.nodes[end.node];
        node.causes.iter().all(|&(op, _)| self.facts.may_follow_join[node.method][op])
    }

    fn breaches(&self, field: FieldId) -> Vec<Breach> {
        let (program, mut seen, mut found) = (self.facts.program, FxHashSet::default(), Vec::new());
        let mut ends = self.certain_failures(field);
        // A real caller says more than a possible one.
        ends.sort_by_key(|end| matches!(end.entry, Some(EntryKind::Outside | EntryKind::Uncalled)));
        for end in ends {
            let mut waiting =
                std::collections::VecDeque::from([(end.node, Vec::<(MethodId, OpIndex)>::new())]);
            while let Some((node, callers)) = waiting.pop_front() {
                let (is_new, node) = (seen.insert(node), &self.demands.nodes[node]);
                for &(op, callee) in node.causes.iter().filter(|it| {
                    is_new && !(callers.is_empty() && self.facts.may_follow_join[node.method][it.0])
                }) {
                    let stack = [&[(node.method, op)], &callers[..]].concat();
                    let Some(callee) = callee else {
                        // The class behind a lambda is in no source.
                        let is_written = |&(depth, &(it, _)): &(usize, &(MethodId, OpIndex))| {
                            depth == 0 || program.is_written(program.methods[it].class)
                        };
                        let frames = stack.iter().enumerate().filter(is_written);
                        let stack = frames
                            .map(|(_, &(it, op))| program.place(it, &self.facts.body(it).ops[op]))
                            .collect();
                        found.push(Breach {
                            is_write: node.demand.is_write,
                            stack,
                            entered: end.entry.and_then(way_in),
                        });
                        continue;
                    };
                    waiting.push_back((callee, stack));
                }
            }
        }
        found.sort_by(|one, other| (&one.stack[0], other.is_write).cmp(&(&other.stack[0], one.is_write)));
        found.dedup_by(|later, earlier| later.stack[0] == earlier.stack[0]);
        found
    }

    fn doubt(&self, field: FieldId) -> String {
        let (program, rule) = (self.facts.program, &self.facts.rules.fields[field]);
        let place = |end: &End| {
            // A node's first cause is an older node, so this ends.
            let mut node = &self.demands.nodes[end.node];
            while let Some(callee) = node.causes[0].1 {
                node = &self.demands.nodes[callee];
            }
            program.place(node.method, &self.facts.body(node.method).ops[node.causes[0].0])
        };
        let at = self
            .failures(field)
            .min_by_key(|end| (end.shields.len(), place(end)))
            .map(|end| format!(", as at {}", place(end)));
        let doubts = || self.failures(field).map(|end| self.doubt_at(end));
        let cause = match (&rule.owner, rule.check) {
            (Some(Owner::Unguarded), _) => return "it is declared unguarded".to_owned(),
            _ if self.failures(field).all(|end| self.follows_join(end)) => {
                "only a join can keep it from racing"
            }
            _ if doubts().any(|it| it == Some(Doubt::Released)) => "an earlier call may release its lock",
            _ if doubts().all(|it| it == Some(Doubt::Inherited)) => {
                "a superclass's constructor may publish its object"
            }
            _ if doubts().all(|it| it == Some(Doubt::Abandoned)) => {
                "it is reached in too many ways to follow"
            }
            (_, Check::Lock { .. }) => "callers off the class path are trusted to hold its lock",
            (_, Check::Initial) => "it may be written once its object or class is shared",
            (None, _) => "it has no guard, and nothing is known to protect every access",
            _ => "its object may be shared, and nothing is known to protect every access",
        };
        cause.to_owned() + &at.unwrap_or_default()
    }
}

fn way_in(kind: EntryKind) -> Option<&'static str> {
    match kind {
        EntryKind::Main | EntryKind::Initializer | EntryKind::Dead => None,
        EntryKind::Task => Some("which is the body of a thread or task"),
        EntryKind::Outside | EntryKind::Inspection => Some("which code off the class path can call"),
        EntryKind::Uncalled => Some("which nothing on the class path calls"),
    }
}
