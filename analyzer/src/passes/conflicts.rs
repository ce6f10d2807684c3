//! Collects pairs of conflicting accesses, and makes one finding of all those with one cause.

use std::collections::{BTreeMap, BTreeSet};

use petgraph::unionfind::UnionFind;
use rustc_hash::FxHashMap;
use unravel_trace_format::{Access, Catalog, ClassId, FieldId, ObjectId, SiteId};

use super::guards::Guards;
use super::triage::{self, Triage};
use crate::replay::{Record, Replay, Target};
use crate::{Certainty, Conflict, Evidence, Finding, Frame, Rule, VariableKind, describe, std_text};

#[derive(Default)]
pub struct Conflicts {
    pub guards: Guards,
    places: FxHashMap<Key, usize>,
    /// The first pair of each kind, and how many there were.
    pairs: Vec<(Pair, u64)>,
}

pub struct Pair {
    /// In the order of the replay.
    pub records: [Record; 2],
    pub target: Target,
    pub index: Option<u32>,
    pub certainty: Certainty,
}

#[derive(PartialEq, Eq, Hash)]
struct Key {
    variable: Variable,
    accesses: [(Option<SiteId>, Access, bool); 2],
    certainty: Certainty,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Variable {
    Field(FieldId),
    Inside(ClassId),
}

/// Pairs that share one of these have one cause. A field is a cause, but a type such as `int[]` is not.
#[derive(PartialEq, Eq, Hash)]
enum Tie {
    Subject(String),
    Object(ObjectId),
    Line(String, Frame),
}

impl Conflicts {
    pub fn add(&mut self, pair: Pair) {
        let variable = match pair.target {
            Target::Field { field, .. } => Variable::Field(field),
            Target::Elements { class, .. } | Target::Contents { class, .. } => Variable::Inside(class),
        };
        let accesses = pair.records.each_ref().map(|it| (it.stack.top(), it.access, it.is_frozen));
        let place =
            *self.places.entry(Key { variable, accesses, certainty: pair.certainty }).or_insert_with(|| {
                self.pairs.push((pair, 0));
                self.pairs.len() - 1
            });
        self.pairs[place].1 += 1;
    }

    pub fn into_findings(mut self, rule: Rule, replay: &Replay) -> Vec<Finding> {
        triage::drop_those_safe_by_final_fields(&mut self.pairs, replay);
        let triage = Triage::new(self.pairs.iter().map(|(pair, _)| pair), replay);

        let (mut causes, mut first_with) = (UnionFind::new(self.pairs.len()), FxHashMap::default());
        for (place, (pair, _)) in self.pairs.iter().enumerate() {
            for tie in pair.ties(replay.catalog) {
                causes.union(place, *first_with.entry(tie).or_insert(place));
            }
        }
        let mut groups: BTreeMap<usize, (Vec<&Pair>, u64)> = BTreeMap::new();
        for (place, (pair, count)) in self.pairs.iter().enumerate() {
            let group = groups.entry(causes.find_mut(place)).or_default();
            group.0.push(pair);
            group.1 += count;
        }
        groups
            .into_values()
            .filter_map(|(pairs, count)| finding(rule, &pairs, count, &triage, &self.guards, replay))
            .collect()
    }
}

fn finding(
    rule: Rule,
    pairs: &[&Pair],
    count: u64,
    triage: &Triage,
    guards: &Guards,
    replay: &Replay,
) -> Option<Finding> {
    let catalog = replay.catalog;
    let shown =
        pairs.iter().min_by_key(|pair| (pair.certainty, triage::has_only_lazy_writes(pair, catalog)))?;
    let (variable, subject) = shown.subject(catalog);
    let records = || pairs.iter().flat_map(|pair| &pair.records);
    let top = |record: &Record| record.stack.top().map(|site| describe::frame(catalog, site));

    // Which reads get caught varies more from run to run than which writes do.
    let writers = records().filter(|record| record.access == Access::Write).filter_map(top);
    let writer = writers.map(|frame| frame.stable_name()).min().filter(|_| !is_own_cause(variable));
    let mut conflict = Conflict {
        variable,
        index: shown.index,
        spin_flag: records().any(|record| triage::is_spin_read(record, catalog)),
        accesses: shown.records.each_ref().map(|record| describe::access(replay, record)),
        other_sites: Vec::new(),
        locked_sites: guards.sites_of(shown.target, replay),
        site_pairs: pairs.iter().map(|pair| pair.records.each_ref().map(top)).collect(),
    };
    conflict.add_sites(records().filter_map(top));
    Some(Finding {
        rule,
        fingerprint: rule.fingerprint([subject.as_str()].into_iter().chain(writer.as_deref())),
        subject,
        certainty: shown.certainty,
        count,
        likely_benign: !conflict.spin_flag && pairs.iter().all(|pair| triage.is_benign(pair)),
        tests: BTreeSet::new(),
        evidence: Evidence::Conflict(Box::new(conflict)),
    })
}

fn is_own_cause(variable: VariableKind) -> bool {
    !matches!(variable, VariableKind::Element | VariableKind::Contents)
}

impl Pair {
    fn subject(&self, catalog: &Catalog) -> (VariableKind, String) {
        let name = |class| catalog.class(class).name.clone();
        match self.target {
            Target::Field { object, field } => {
                let kind =
                    if object == ObjectId::NONE { VariableKind::StaticField } else { VariableKind::Field };
                let field = catalog.field(field);
                (kind, format!("{}.{}", name(field.class), field.name))
            }
            Target::Elements { class, .. } => (VariableKind::Element, name(class)),
            Target::Contents { class, .. } if std_text::is_imported(catalog) => {
                (VariableKind::Named, name(class))
            }
            Target::Contents { class, .. } => (VariableKind::Contents, name(class)),
        }
    }

    fn ties(&self, catalog: &Catalog) -> Vec<Tie> {
        let (variable, subject) = self.subject(catalog);
        if is_own_cause(variable) {
            return vec![Tie::Subject(subject)];
        }
        let sites = self.records.iter().filter_map(|record| record.stack.top());
        let lines = sites.map(|site| Tie::Line(subject.clone(), describe::frame(catalog, site)));
        lines.chain([Tie::Object(self.target.object())]).collect()
    }
}
