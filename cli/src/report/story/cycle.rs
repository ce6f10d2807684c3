//! The plot of a deadlock: each thread takes its first lock, and then each asks for the next one's.

use std::collections::BTreeSet;

use unravel_analyzer::{Certainty, CycleStep, Finding};

use super::{Deed, Plot, Step, holds, thread_name};
use crate::report::locks::LockNames;
use crate::sources::{Mark, Sources};

pub fn plot<'a>(finding: &'a Finding, cycle: &'a [CycleStep], sources: &'a Sources) -> Plot<'a> {
    let is_observed = finding.certainty == Certainty::Observed;
    let lanes = cycle.iter().map(|step| &step.thread).collect();
    let mut plot =
        Plot { headline: headline(cycle, is_observed), lanes, is_numbered: true, ..Plot::default() };
    let names = LockNames::new(cycle.iter().map(|step| &step.holds), None, sources);
    for (lane, CycleStep { holds: lock, .. }) in cycle.iter().enumerate() {
        let step = Step::new(lane, Deed::Acquire, format!("takes {}", names.of(lock)), holds([lock], &names));
        plot.steps.push(step.at(&lock.stack, 0, Mark::Lock(lock), sources));
    }
    for (lane, (step, next)) in cycle.iter().zip(cycle.iter().cycle().skip(1)).enumerate() {
        let verb = if is_observed { "waits for" } else { "asks for" };
        let text = format!("{verb} {}, held by {}", names.of(&step.wants), thread_name(&next.thread));
        let waiting = Step::new(lane, Deed::Wait, text, holds([&step.holds], &names));
        plot.steps.push(waiting.at(
            &step.wants.stack,
            calls_since_holding(step),
            Mark::Lock(&step.wants),
            sources,
        ));
    }
    // A cycle has no first thread, so the same place is chosen whichever the analysis began with.
    let waits = plot.steps.iter().enumerate().skip(cycle.len());
    plot.focus =
        waits.min_by_key(|(_, step)| (step.spot.is_none(), step.frame)).map_or(0, |(index, _)| index);
    if !is_observed {
        plot.remarks.push("this run got through, but in the order above no thread can go on".to_owned());
    }
    plot
}

fn headline(cycle: &[CycleStep], is_observed: bool) -> String {
    let classes: BTreeSet<String> = cycle.iter().map(|step| format!("`{}`", step.holds.class)).collect();
    let classes = Vec::from_iter(classes).join(" and ");
    match (cycle.len(), is_observed) {
        (1, _) => format!("a thread waits for ever for a `{}` that it holds itself", cycle[0].holds.class),
        (count, true) => format!("the run ended with {count} threads deadlocked on {classes}"),
        (count, false) => format!("{count} threads can deadlock on {classes}"),
    }
}

/// The call that is made with the first lock held says more than the place, deep inside, that takes the second.
fn calls_since_holding(step: &CycleStep) -> usize {
    let calls = step.wants.stack.len().saturating_sub(step.holds.stack.len());
    let frames = step.wants.stack.get(calls).zip(step.holds.stack.first());
    if frames.is_some_and(|(now, then)| (&now.class, &now.method) == (&then.class, &then.method)) {
        calls
    } else {
        0
    }
}
