//! The plot of a race: each thread takes its locks, and then both reach the variable.

use unravel_analyzer::{AccessKind, Certainty, Conflict, Finding, Rule, VariableKind};

use super::{Deed, Plot, Step, holds, member, without_package};
use crate::report::locks::LockNames;
use crate::sources::{Mark, Sources};

pub fn plot<'a>(finding: &'a Finding, conflict: &'a Conflict, sources: &'a Sources) -> Plot<'a> {
    let mut plot = Plot { headline: headline(finding, conflict), ..Plot::default() };
    let classes =
        conflict.accesses.each_ref().map(|access| access.stack.first().map(|top| top.class.as_str()));
    let locks = conflict.accesses.iter().flat_map(|access| &access.locks);
    let names = LockNames::new(locks, classes[0].filter(|_| classes[0] == classes[1]), sources);
    for access in &conflict.accesses {
        let lane = plot.lane_of(&access.thread);
        for (depth, lock) in access.locks.iter().enumerate() {
            let (text, holding) =
                (format!("takes {}", names.of(lock)), holds(&access.locks[..=depth], &names));
            let step = Step::new(lane, Deed::Acquire, text, holding);
            plot.steps.push(step.at(&lock.stack, 0, Mark::Lock(lock), sources).in_passing());
        }
    }
    let (field, subject) = (member(&finding.subject), without_package(&finding.subject));
    let variable = match (conflict.variable, conflict.index) {
        (_, Some(index)) => format!("element {index}"),
        (VariableKind::Field | VariableKind::StaticField, _) => format!("`{field}`"),
        (VariableKind::Named, _) => format!("`{}`", finding.subject),
        (VariableKind::Element | VariableKind::Contents, _) => format!("the `{subject}`"),
    };
    for access in &conflict.accesses {
        let (verb, mark) = match access.kind {
            AccessKind::Read => ("reads", Mark::Name(field)),
            AccessKind::Write => ("writes", Mark::Assignment(field)),
        };
        let is_field = matches!(conflict.variable, VariableKind::Field | VariableKind::StaticField);
        let (lane, holding) = (plot.lane_of(&access.thread), holds(&access.locks, &names));
        let step = Step::new(lane, Deed::Access, format!("{verb} {variable}"), holding);
        plot.steps.push(step.at(&access.stack, 0, if is_field { mark } else { Mark::Line }, sources));
    }
    // The access under fewer locks is the likelier mistake, and then a write.
    let accesses = plot.steps.len() - 2..plot.steps.len();
    let suspects = accesses.zip(&conflict.accesses).min_by_key(|(index, access)| {
        let top = access.stack.first();
        (plot.steps[*index].spot.is_none(), access.locks.len(), access.kind == AccessKind::Read, top)
    });
    plot.focus = suspects.map_or(0, |(index, _)| index);
    plot.remarks = remarks(finding, conflict);
    plot
}

fn headline(finding: &Finding, conflict: &Conflict) -> String {
    let subject = &finding.subject;
    let accesses = match (conflict.variable, conflict.index) {
        (_, Some(index)) => format!("two accesses to element {index} of one `{subject}`"),
        (VariableKind::StaticField, _) => format!("two accesses to the static field `{subject}`"),
        (VariableKind::Contents, _) => format!("two calls on one `{subject}`, which is not thread-safe"),
        _ => format!("two accesses to `{subject}`"),
    };
    match (finding.rule, finding.certainty) {
        (Rule::LockDiscipline, _) => format!("no common lock protects {accesses}"),
        (_, Certainty::Observed) => format!("nothing orders {accesses}"),
        _ => format!("only luck orders {accesses}"),
    }
}

fn remarks(finding: &Finding, conflict: &Conflict) -> Vec<String> {
    let remarks = [
        (
            finding.certainty == Certainty::Predicted,
            "in this run they were kept apart only by which thread got a lock first",
        ),
        (
            conflict.spin_flag,
            "it is a spin flag: a loop waits on it, and the accesses that it is meant to order are not reported",
        ),
        (
            finding.likely_benign,
            "every write is a lazy initialisation, which is harmless if it may be done twice",
        ),
    ];
    remarks.into_iter().filter(|(applies, _)| *applies).map(|(_, remark)| remark.to_owned()).collect()
}
