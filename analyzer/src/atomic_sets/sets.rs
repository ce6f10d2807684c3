//! Forms the atomic sets and aliases from the facts about every unit.

use std::collections::{BTreeMap, BTreeSet};

use petgraph::unionfind::UnionFind;

use super::names::{LabelId, Names, UnitId};
use super::paths::{Counts, Facts, Via};
use super::shape::THIS;

pub struct Sets {
    /// Each has fields of one class, all static or none, by name. They are in the order of their first fields.
    pub sets: Vec<Vec<LabelId>>,
    pub set_of: BTreeMap<LabelId, usize>,
    /// Each with a unit that witnessed it.
    pub non_atomic: BTreeMap<LabelId, UnitId>,
    /// For a field and a number of array indices: what was always atomic beyond them, and how often.
    pub aliases: BTreeMap<(LabelId, u8), BTreeMap<LabelId, u64>>,
}

const OWN: Via = Via::Root(THIS);

pub fn form(facts: &[Facts], names: &Names) -> Sets {
    let mut non_atomic = BTreeMap::new();
    let mut successors: BTreeMap<(LabelId, u8), BTreeMap<LabelId, Counts>> = BTreeMap::new();
    for (unit, facts) in (0..).zip(facts) {
        for (&(via, label), counts) in &facts.ends {
            if via == OWN && counts.interleaved > 0 && facts.direct.contains(&label) {
                non_atomic.entry(label).or_insert(unit);
            }
            if let Via::Field(field, levels) = via {
                let total = successors.entry((field, levels)).or_default().entry(label).or_default();
                total.atomic += counts.atomic;
                total.interleaved += counts.interleaved;
            }
        }
    }
    let always_atomic = |(source, all): (_, BTreeMap<LabelId, Counts>)| {
        let kept = all.into_iter().filter(|(_, counts)| counts.interleaved == 0);
        (source, kept.map(|(label, counts)| (label, counts.atomic)).collect())
    };
    let mut aliases: BTreeMap<_, BTreeMap<_, _>> = successors.into_iter().map(always_atomic).collect();

    let members = members(&aliases, &non_atomic, names);
    let suggestions = |is_internal: bool| {
        let of_unit = |facts: &Facts| {
            let ends = facts.ends.iter().filter(|&(&(via, label), counts)| {
                let counts_here =
                    if is_internal { via == OWN && facts.direct.contains(&label) } else { via != OWN };
                counts_here && counts.atomic > 0 && members[label as usize]
            });
            by_class(ends.map(|(&(_, label), _)| label), names)
        };
        merge(facts.iter().flat_map(of_unit), names)
    };
    let mut sets = extend(suggestions(true), suggestions(false));
    sets.iter_mut().for_each(|set| set.sort_by_key(|&label| &names.labels[label]));
    sets.sort_by_key(|set| &names.labels[set[0]]);

    let set_of: BTreeMap<_, _> =
        (0..).zip(&sets).flat_map(|(place, set)| set.iter().map(move |&label| (label, place))).collect();
    aliases.retain(|(field, _), targets| {
        targets.retain(|&target, _| set_of.contains_key(&target) || !names.labels[target].is_field());
        set_of.contains_key(field) && !targets.is_empty()
    });
    non_atomic.retain(|&label, _| names.labels[label].is_field() && !names.labels[label].is_synthetic());
    Sets { sets, set_of, non_atomic, aliases }
}

/// By label: whether it may be in a set. A final field needs protecting only as the way to something that does.
fn members(
    aliases: &BTreeMap<(LabelId, u8), BTreeMap<LabelId, u64>>,
    non_atomic: &BTreeMap<LabelId, UnitId>,
    names: &Names,
) -> Vec<bool> {
    let is_eligible = |id: LabelId| {
        let label = &names.labels[id];
        label.is_field() && !label.is_synthetic() && !non_atomic.contains_key(&id)
    };
    let labels = 0..names.labels.len() as LabelId;
    let mut members: Vec<bool> = labels.map(|id| is_eligible(id) && !names.labels[id].is_final()).collect();
    loop {
        let has_alias = |targets: &BTreeMap<LabelId, u64>| {
            targets.keys().any(|&target| members[target as usize] || !names.labels[target].is_field())
        };
        let joining = aliases.iter().filter(|&(&(field, _), targets)| {
            !members[field as usize] && is_eligible(field) && has_alias(targets)
        });
        let joining: Vec<LabelId> = joining.map(|(&(field, _), _)| field).collect();
        if joining.is_empty() {
            return members;
        }
        joining.into_iter().for_each(|field| members[field as usize] = true);
    }
}

/// A class's static fields are those of another object than its others.
fn by_class(labels: impl Iterator<Item = LabelId>, names: &Names) -> Vec<Vec<LabelId>> {
    let mut groups: BTreeMap<_, Vec<LabelId>> = BTreeMap::new();
    for label in labels {
        groups.entry((&names.labels[label].class, names.labels[label].is_static())).or_default().push(label);
    }
    groups.into_values().collect()
}

/// Unites the suggestions that overlap.
fn merge(suggestions: impl Iterator<Item = Vec<LabelId>>, names: &Names) -> Vec<Vec<LabelId>> {
    let (mut united, mut all) = (UnionFind::new(names.labels.len()), BTreeSet::new());
    for suggestion in suggestions {
        suggestion.iter().for_each(|&label| _ = united.union(suggestion[0], label));
        all.extend(suggestion);
    }
    let mut sets: BTreeMap<LabelId, Vec<LabelId>> = BTreeMap::new();
    all.into_iter().for_each(|label| sets.entry(united.find_mut(label)).or_default().push(label));
    let mut sets: Vec<_> = sets.into_values().collect();
    sets.sort_by_key(|set| set.iter().map(|&label| &names.labels[label]).min());
    sets
}

/// The new fields of each external set join the first internal one that it overlaps most, or else stand alone.
fn extend(mut sets: Vec<Vec<LabelId>>, external: Vec<Vec<LabelId>>) -> Vec<Vec<LabelId>> {
    let set_of: BTreeMap<_, _> =
        (0..).zip(&sets).flat_map(|(place, set)| set.iter().map(move |&label| (label, place))).collect();
    for mut suggestion in external {
        let mut overlaps: BTreeMap<usize, usize> = BTreeMap::new();
        suggestion.retain(|label| {
            set_of.get(label).inspect(|&&place| *overlaps.entry(place).or_default() += 1).is_none()
        });
        match overlaps.into_iter().rev().max_by_key(|&(_, overlap)| overlap) {
            Some((place, _)) => sets[place].extend(suggestion),
            None => sets.push(suggestion),
        }
    }
    sets
}
