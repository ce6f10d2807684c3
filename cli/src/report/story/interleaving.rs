//! The plot of an atomicity violation: a method's steps, and those of other threads between them.

use unravel_analyzer::{Action, Breach, Certainty, Finding, Frame, Interleaving};

use super::{Deed, Plot, Step, holds, list, member, without_package};
use crate::report::locks::LockNames;
use crate::sources::{Mark, Sources};

pub fn plot<'a>(finding: &'a Finding, interleaving: &'a Interleaving, sources: &'a Sources) -> Plot<'a> {
    let headline = format!("`{}` is not atomic", finding.subject);
    let mut plot = Plot { headline, is_numbered: true, ..Plot::default() };
    let home = finding.subject.rsplit_once('.').map(|(class, _)| class);
    let locks = interleaving.steps.iter().flat_map(|turn| &turn.locks).chain(&interleaving.released);
    let names = LockNames::new(locks, home, sources);
    let first = interleaving.steps.iter().position(|turn| turn.in_method);
    // The method's thread has the first lane.
    first.into_iter().for_each(|first| _ = plot.lane_of(&interleaving.steps[first].thread));
    let in_common = calls_in_common(interleaving);
    for (index, turn) in interleaving.steps.iter().enumerate() {
        let (verb, deed, mark) = match turn.action {
            Action::Read => ("reads", Deed::Access, Mark::Name(member(&turn.on))),
            Action::Write => ("writes", Deed::Access, Mark::Assignment(member(&turn.on))),
            Action::Acquire => ("locks", Deed::Acquire, Mark::Line),
            Action::Release => ("unlocks", Deed::Release, Mark::Line),
        };
        let (lane, text) = (plot.lane_of(&turn.thread), format!("{verb} `{}`", without_package(&turn.on)));
        // The same method in the other thread is best shown beside it.
        let is_method =
            |frame: &Frame| Some(frame.class.as_str()) == home && frame.method == member(&finding.subject);
        let outermost =
            turn.frames_in_method.checked_sub(1).or_else(|| turn.stack.iter().position(is_method));
        let skip = outermost.map_or(0, |outermost| {
            let shared = turn.stack[..=outermost]
                .iter()
                .rev()
                .zip(&in_common)
                .take_while(|(one, other)| one == *other);
            outermost.saturating_sub(shared.count())
        });
        let step = Step::new(lane, deed, text, holds(&turn.locks, &names));
        plot.steps.push(step.at(&turn.stack, skip, mark, sources));
        if Some(index) == first {
            plot.focus = plot.steps.len() - 1;
            let mut kept: Vec<_> = turn.locks.iter().collect();
            for lock in interleaving.released.iter().rev() {
                kept.retain(|it| it.name != lock.name);
                let (text, holding) = (format!("lets go of {}", names.of(lock)), holds(kept.clone(), &names));
                plot.steps.push(Step::new(lane, Deed::Release, text, holding).in_passing());
            }
        }
    }
    let is_shown = |name: &&String| interleaving.steps.iter().any(|step| step.on == **name);
    plot.remarks.push(explanation(interleaving, finding.certainty));
    let unshown = interleaving.variables.iter().filter(|it| !is_shown(it));
    plot.remarks.extend(list("it can also be broken on", unshown.map(|it| without_package(it))));
    plot.remarks.extend(list("the same code breaks", interleaving.other_methods.iter().map(String::as_str)));
    if !interleaving.own_state {
        let remark =
            "it makes these steps through other classes; name it in --not-atomic if it need not be atomic";
        plot.remarks.push(remark.to_owned());
    }
    plot
}

/// The calls that all the method's steps are made through, outermost first. The steps are shown where they
/// part, since a line such as `return helper();` would say nothing.
fn calls_in_common(interleaving: &Interleaving) -> Vec<&Frame> {
    let own = interleaving.steps.iter().filter(|turn| turn.in_method);
    let paths: Vec<Vec<&Frame>> =
        own.map(|turn| turn.stack.iter().take(turn.frames_in_method).rev().collect()).collect();
    let Some(first) = paths.first() else { return Vec::new() };
    // Steps that never part are made by a loop, or by two calls in one line, and either may be at any depth.
    let parting =
        (0..first.len()).find(|&depth| paths.iter().any(|path| path.get(depth) != first.get(depth)));
    let is_one_method = |&depth: &usize| {
        paths.iter().all(|path| path.get(depth).is_some_and(|it| it.method == first[depth].method))
    };
    first[..parting.filter(is_one_method).unwrap_or(0)].to_vec()
}

fn explanation(interleaving: &Interleaving, certainty: Certainty) -> String {
    let who = match interleaving.breach {
        Breach::OneVariable | Breach::TwoVariables => "another thread",
        Breach::Cycle => "other threads",
        Breach::RepeatedCheck => {
            return "another thread made the same check; had it come sooner, both would have acted"
                .to_owned();
        }
        Breach::Irreducible => {
            return "another thread can run between these steps, and both touch what threads share"
                .to_owned();
        }
        Breach::Deadlock => return "these locks are part of a possible deadlock".to_owned(),
    };
    match certainty {
        Certainty::Observed => format!("{who} got between two steps of the method in this run"),
        _ => format!("{who} can get between two steps of the method, though this run was not seen to go so"),
    }
}
