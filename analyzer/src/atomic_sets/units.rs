//! Finds the units of work for parameters, and lifts them to the abstract methods that they implement.

use std::collections::{BTreeMap, BTreeSet};

use unravel_trace_format::Method;
use unravel_trace_format::access_flags::{PRIVATE, STATIC, SYNTHETIC};

use super::names::{Names, Unit};
use super::paths::{Counts, Facts, Via};
use super::sets::Sets;
use super::shape::OTHER;
use super::{SetReference, UnitOfWork};

/// Each with the class that declares its method. `references` are those of the sets.
pub fn units_of_work(
    facts: &[Facts],
    sets: &Sets,
    references: &[SetReference],
    names: &Names,
) -> Vec<(String, UnitOfWork)> {
    let mut found = BTreeMap::new();
    let mut add = |class: &str, work: UnitOfWork| {
        let key = (
            class.to_owned(),
            work.method.clone(),
            work.descriptor.clone(),
            work.block,
            work.parameter,
            work.target.clone(),
        );
        let kept = found.entry(key).or_insert(UnitOfWork {
            observations: 0,
            lifted_from: Vec::new(),
            ..work.clone()
        });
        kept.observations += work.observations;
        kept.lifted_from.extend(work.lifted_from);
        kept.lifted_from.sort();
    };
    for (id, facts) in (0..).zip(facts).filter(|&(id, _)| names.units[id].access_flags & SYNTHETIC == 0) {
        let unit = &names.units[id];
        for ((parameter, set), counts) in
            uses_of_parameters(facts, sets).into_iter().filter(|(_, it)| it.interleaved == 0)
        {
            let work = UnitOfWork {
                method: unit.method.clone(),
                descriptor: unit.descriptor.clone(),
                parameter_names: names.parameter_names(id).to_vec(),
                block: unit.block,
                parameter,
                target: references[set].clone(),
                lifted_from: Vec::new(),
                observations: counts.atomic,
            };
            for (class, method) in abstract_declarations(unit, names) {
                let (descriptor, lifted_from) = (method.descriptor.clone(), vec![unit.class.clone()]);
                let names =
                    if method.parameters.is_empty() { &work.parameter_names } else { &method.parameters };
                add(
                    class,
                    UnitOfWork {
                        descriptor,
                        lifted_from,
                        parameter_names: names.clone(),
                        block: None,
                        ..work.clone()
                    },
                );
            }
            add(&unit.class, work);
        }
    }
    found
        .into_iter()
        .map(|(key, mut work)| {
            work.lifted_from.dedup();
            (key.0, work)
        })
        .collect()
}

/// By parameter and set.
fn uses_of_parameters(facts: &Facts, sets: &Sets) -> BTreeMap<(usize, usize), Counts> {
    let mut uses: BTreeMap<_, Counts> = BTreeMap::new();
    for (&(via, label), counts) in &facts.ends {
        if let (Via::Root(root @ 1..OTHER), Some(&set)) = (via, sets.set_of.get(&label)) {
            let most = uses.entry((root as usize - 1, set)).or_default();
            most.atomic = most.atomic.max(counts.atomic);
            most.interleaved = most.interleaved.max(counts.interleaved);
        }
    }
    uses
}

/// A block is only part of its method, so it says nothing of the method's contract.
fn abstract_declarations<'a>(unit: &Unit, names: &'a Names) -> Vec<(&'a str, &'a Method)> {
    let own = names.types.get(&unit.class);
    let Some(own) = own.filter(|_| unit.block.is_none() && unit.access_flags & (STATIC | PRIVATE) == 0)
    else {
        return Vec::new();
    };
    // A generic method is implemented through a bridge, which has the abstract one's descriptor.
    let implements = |method: &&Method| {
        let is_bridged =
            |bridge: &Method| (&bridge.name, &bridge.descriptor) == (&method.name, &method.descriptor);
        let parameters =
            |descriptor: &str| parameter_types(descriptor).iter().map(|it| it.len() == 1).collect::<Vec<_>>();
        method.name == unit.method
            && (method.descriptor == unit.descriptor
                || own.bridges.iter().any(is_bridged)
                    && parameters(&method.descriptor) == parameters(&unit.descriptor))
    };
    let (mut unvisited, mut seen, mut found): (Vec<&String>, _, _) =
        (own.supertypes.iter().collect(), BTreeSet::new(), Vec::new());
    while let Some(name) = unvisited.pop() {
        if let Some(supertype) = names.types.get(name).filter(|_| seen.insert(name)) {
            found.extend(
                supertype.abstract_methods.iter().filter(implements).map(|method| (name.as_str(), method)),
            );
            unvisited.extend(&supertype.supertypes);
        }
    }
    found
}

/// The descriptors of a method's parameters.
pub fn parameter_types(descriptor: &str) -> Vec<&str> {
    let mut rest = descriptor
        .strip_prefix('(')
        .and_then(|it| it.split_once(')'))
        .map_or("", |(parameters, _)| parameters);
    let next = || {
        let element = rest.trim_start_matches('[');
        let length = if element.starts_with('L') {
            element.find(';')? + 1
        } else {
            element.chars().next()?.len_utf8()
        };
        let parameter;
        (parameter, rest) = rest.split_at(rest.len() - element.len() + length);
        Some(parameter)
    };
    std::iter::from_fn(next).collect()
}
