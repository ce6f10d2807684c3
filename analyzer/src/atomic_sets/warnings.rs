//! Where the result needs a person's judgement.

use super::names::Names;
use super::observations::{Observations, Sharing};
use super::paths::Facts;
use super::sets::Sets;
use super::{ClassPolicy, Warning, WarningKind};

/// With fewer changes of thread on a set's objects, a missing witness means little.
const ENOUGH_TURNS: u64 = 10;

pub fn gather(
    classes: &[ClassPolicy],
    sets: &Sets,
    facts: &[Facts],
    names: &Names,
    observations: &Observations,
) -> Vec<Warning> {
    let mut warnings = Vec::new();
    let mut warn = |kind, class: Option<&String>, message| {
        warnings.push(Warning { kind, class: class.cloned(), message })
    };
    if classes.is_empty() {
        let message = "no thread came back to an object after another had used it, so there is nothing to infer; \
                       run a workload in which threads take many turns";
        warn(WarningKind::LittleConcurrency, None, message.to_owned());
    }
    for class in classes {
        let mut warn = |kind, message| warn(kind, Some(&class.name), message);
        for field in class.fields.iter().filter(|field| field.suspected_bug) {
            let (name, witnesses, all) = (&field.name, field.witnesses, field.observations);
            warn(
                WarningKind::SuspectedBug,
                format!(
                    "{name} was interleaved in only {witnesses} of {all} observations, which suggests a bug"
                ),
            );
        }
        let rivals = class
            .aliases
            .chunk_by(|one, other| (&one.field, &one.target.class) == (&other.field, &other.target.class));
        for rivals in rivals.filter(|rivals| rivals.len() > 1) {
            let candidates: Vec<&str> =
                rivals.iter().filter_map(|alias| alias.target.set.as_deref()).collect();
            let (field, target, candidates) =
                (&rivals[0].field, &rivals[0].target.class, candidates.join(", "));
            let message = format!(
                "{field} can alias only one of the sets {candidates} of {target}; pick one, merge them, or drop the alias"
            );
            warn(WarningKind::AmbiguousAlias, message);
        }
        let own_sets = sets.sets.iter().filter(|set| names.labels[set[0]].class == class.name);
        for (set, labels) in class.atomic_sets.iter().zip(own_sets) {
            let sharing: Vec<Sharing> =
                labels.iter().map(|&label| observations.sharing[label as usize]).collect();
            let has_alias = class
                .aliases
                .iter()
                .any(|alias| set.fields.iter().any(|it| it == alias.field.trim_end_matches("[]")));
            let is_written = sharing.iter().any(|it| it.is_written);
            if (has_alias || is_written)
                && sharing.iter().any(|it| it.lacks_common_lock)
                && !sharing.iter().any(|it| it.has_many_holders)
            {
                let message = format!(
                    "set {} would be a global lock: all threads use one such object, and no one lock serialises them today",
                    set.name
                );
                warn(WarningKind::GlobalLock, message);
            }
            let turns: u64 = sharing.iter().map(|it| it.turns).sum();
            if is_written && turns < ENOUGH_TURNS {
                let message = format!(
                    "threads took turns on set {} only {turns} times, which is too few to tell",
                    set.name
                );
                warn(WarningKind::LittleConcurrency, message);
            }
        }
    }
    for (unit, _) in (0..).zip(facts).filter(|(_, facts)| facts.is_approximate) {
        let unit = &names.units[unit];
        let message = format!(
            "{} has too many access paths; some of its runs were pruned only by their own witnesses",
            unit.method
        );
        warn(WarningKind::Limit, Some(&unit.class), message);
    }
    warnings
}
