//! Puts the result together class by class, with its evidence and its warnings.

use std::collections::{BTreeMap, BTreeSet};

use super::names::{LabelId, Names, UnitId};
use super::observations::Observations;
use super::paths::{self, Counts, Facts, Via};
use super::sets::{self, Sets};
use super::shape::{OUTSIDE, THIS};
use super::units::units_of_work;
use super::{Alias, AtomicSet, ClassPolicy, FieldEvidence, Policy, SetReference, warnings};

struct Builder<'a> {
    names: &'a Names,
    sets: &'a Sets,
    references: Vec<SetReference>,
    classes: BTreeMap<String, ClassPolicy>,
}

pub fn policy(names: &Names, observations: &Observations, rare: f64) -> Policy {
    let tallies = tallies(names, observations);
    let is_rare = |it: &Counts| {
        it.interleaved > 0 && it.interleaved as f64 <= rare * (it.atomic + it.interleaved) as f64
    };
    let is_suspect: Vec<bool> =
        (0..).zip(&tallies).map(|(label, it)| names.labels[label].is_field() && is_rare(it)).collect();
    let is_witness = |step: &super::shape::Step| step.is_interleaved && !is_suspect[step.label as usize];
    let facts: Vec<Facts> =
        observations.shapes.iter().map(|shapes| paths::facts(shapes, names, &is_witness)).collect();
    let sets = sets::form(&facts, names);

    let mut builder =
        Builder { names, sets: &sets, references: references(&sets, names), classes: BTreeMap::new() };
    builder.add_sets(&facts);
    builder.add_aliases();
    for (class, work) in units_of_work(&facts, &sets, &builder.references, names) {
        builder.class(&class).units_of_work.push(work);
    }
    let mut first_witnesses: BTreeMap<LabelId, UnitId> = BTreeMap::new();
    for &(label, unit) in observations.witnesses.keys() {
        // One in the field's own method says more than one in some distant caller.
        let rank =
            |unit: UnitId| (facts.get(unit as usize).is_none_or(|it| !it.direct.contains(&label)), unit);
        let best = first_witnesses.entry(label).or_insert(unit);
        *best = std::cmp::min_by_key(*best, unit, |&unit| rank(unit));
    }
    for &id in sets.set_of.keys().chain(sets.non_atomic.keys()) {
        let (label, tally, suspected_bug) =
            (&names.labels[id], tallies[id as usize], is_suspect[id as usize]);
        let unit = sets.non_atomic.get(&id).or(first_witnesses.get(&id).filter(|_| suspected_bug));
        let class = builder.class(&label.class);
        class.non_atomic.extend(sets.non_atomic.contains_key(&id).then(|| label.name.clone()));
        class.fields.push(FieldEvidence {
            name: label.name.clone(),
            descriptor: label.descriptor.clone(),
            is_static: label.is_static(),
            observations: tally.atomic + tally.interleaved,
            witnesses: tally.interleaved,
            suspected_bug,
            witness: unit.and_then(|&unit| observations.witnesses.get(&(id, unit))).cloned(),
        });
    }
    let mut classes: Vec<ClassPolicy> = builder.classes.into_values().collect();
    for class in &mut classes {
        class.non_atomic.sort();
        class.fields.sort_by(|one, other| one.name.cmp(&other.name));
        class.aliases.sort_by(|one, other| (&one.field, &one.target).cmp(&(&other.field, &other.target)));
    }
    let warnings = warnings::gather(&classes, &sets, &facts, names, observations);
    Policy { classes, warnings }
}

/// By label: in how many runs of any unit it was atomic on every object, and was not.
fn tallies(names: &Names, observations: &Observations) -> Vec<Counts> {
    let mut tallies = vec![Counts::default(); names.labels.len()];
    for (shape, count) in observations.shapes.iter().flatten() {
        let steps = shape.iter().filter(|step| step.from != OUTSIDE);
        let mut seen: Vec<(LabelId, bool)> = steps.map(|step| (step.label, !step.is_interleaved)).collect();
        seen.sort_unstable();
        seen.dedup_by_key(|(label, _)| *label);
        for (label, is_atomic) in seen {
            let tally = &mut tallies[label as usize];
            *(if is_atomic { &mut tally.atomic } else { &mut tally.interleaved }) += count;
        }
    }
    tallies
}

/// A class's sets are named `A` to `Z`, and then `A2` and so on.
fn references(sets: &Sets, names: &Names) -> Vec<SetReference> {
    let mut counts: BTreeMap<&String, usize> = BTreeMap::new();
    let reference = |set: &Vec<LabelId>| {
        let class = &names.labels[set[0]].class;
        let count = counts.entry(class).or_default();
        let (letter, round) = (char::from(b'A' + (*count % 26) as u8), *count / 26);
        *count += 1;
        let name = if round == 0 { letter.to_string() } else { format!("{letter}{}", round + 1) };
        SetReference {
            class: class.clone(),
            set: Some(name),
            fields: set.iter().map(|&it| names.labels[it].name.clone()).collect(),
        }
    };
    sets.sets.iter().map(reference).collect()
}

impl Builder<'_> {
    fn class(&mut self, name: &str) -> &mut ClassPolicy {
        let is_interface = self.names.types.get(name).is_some_and(|it| it.is_interface);
        let blank = || ClassPolicy { name: name.to_owned(), is_interface, ..ClassPolicy::default() };
        self.classes.entry(name.to_owned()).or_insert_with(blank)
    }

    fn add_sets(&mut self, facts: &[Facts]) {
        let mut support = vec![(0, BTreeSet::new()); self.sets.sets.len()];
        for (unit, facts) in (0..).zip(facts) {
            let (mut most, mut own): (BTreeMap<usize, u64>, BTreeSet<usize>) = Default::default();
            for (&(via, label), counts) in facts.ends.iter().filter(|(_, counts)| counts.atomic > 0) {
                let Some(&set) = self.sets.set_of.get(&label) else { continue };
                most.entry(set).and_modify(|most| *most = counts.atomic.max(*most)).or_insert(counts.atomic);
                own.extend((via == Via::Root(THIS) && facts.direct.contains(&label)).then_some(set));
            }
            most.into_iter().for_each(|(set, count)| support[set].0 += count);
            let (declared, inherited): (Vec<usize>, Vec<usize>) =
                own.into_iter().partition(|&set| self.references[set].class == self.names.units[unit].class);
            declared.into_iter().for_each(|set| support[set].1.extend(inherited.iter().copied()));
        }
        for (place, (observations, inherited)) in support.into_iter().enumerate() {
            let qualified = |set: usize| {
                format!(
                    "{}.{}",
                    self.references[set].class,
                    self.references[set].set.as_deref().unwrap_or_default()
                )
            };
            let (extends, reference) =
                (inherited.into_iter().map(qualified).collect(), self.references[place].clone());
            let is_static = self.names.labels[self.sets.sets[place][0]].is_static();
            let set = AtomicSet {
                name: reference.set.unwrap_or_default(),
                fields: reference.fields,
                is_static,
                extends,
                observations,
            };
            self.class(&reference.class).atomic_sets.push(set);
        }
    }

    fn add_aliases(&mut self) {
        for (&(field, levels), targets) in &self.sets.aliases {
            let mut by_set: BTreeMap<SetReference, u64> = BTreeMap::new();
            for (&target, &count) in targets {
                let label = &self.names.labels[target];
                let inside = || SetReference {
                    class: label.class.clone(),
                    set: None,
                    fields: vec![label.name.clone()],
                };
                let reference =
                    self.sets.set_of.get(&target).map_or_else(inside, |&set| self.references[set].clone());
                by_set.entry(reference).and_modify(|most| *most = count.max(*most)).or_insert(count);
            }
            let label = &self.names.labels[field];
            let field = label.name.clone() + &"[]".repeat(levels.into());
            let aliases = by_set.into_iter().map(|(target, observations)| Alias {
                field: field.clone(),
                target,
                observations,
            });
            self.class(&label.class).aliases.extend(aliases);
        }
    }
}
