//! A finding as a reader is told it: what its threads do, in an order that goes wrong. Every format shows this.
//!
//! In its sentences, code stands between backticks.

mod conflict;
mod cycle;
mod interleaving;

use serde::Serialize;
use unravel_analyzer::{Certainty, Evidence, Finding, Frame, HeldLock, ThreadReport};

use super::hint;
use super::locks::LockNames;
use crate::gate::Verdict;
use crate::output::counted;
use crate::sources::{Mark, Sources, Spot};

/// Lists of names are cut to this length. The JSON report has the rest.
const NAMES: usize = 6;

#[derive(Serialize)]
pub struct Story<'a> {
    #[serde(flatten)]
    pub verdict: &'a Verdict,
    pub hint: String,
    #[serde(skip)]
    pub plot: Plot<'a>,
}

#[derive(Default)]
pub struct Plot<'a> {
    pub headline: String,
    pub remarks: Vec<String>,
    pub lanes: Vec<&'a ThreadReport>,
    pub steps: Vec<Step<'a>>,
    /// Whether the order of the key steps is the point.
    pub is_numbered: bool,
    /// The index of the step at which to start looking.
    pub focus: usize,
}

pub struct Step<'a> {
    pub lane: usize,
    pub deed: Deed,
    /// What the thread does: "writes `count`".
    pub text: String,
    /// Whether the bug is made of it. The others only say how a lock came to be held or free.
    pub is_key: bool,
    /// The locks that the thread has once the step is made.
    pub holding: Vec<Hold<'a>>,
    pub stack: &'a [Frame],
    /// The frame that shows it best, and where that is in the source.
    pub frame: Option<&'a Frame>,
    pub spot: Option<Spot<'a>>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Deed {
    Access,
    Acquire,
    Release,
    Wait,
}

#[derive(Clone, PartialEq)]
pub struct Hold<'a> {
    /// Tells the locks of a finding apart.
    pub lock: &'a str,
    pub name: String,
}

impl<'a> Story<'a> {
    pub fn tell(verdict: &'a Verdict, sources: &'a Sources) -> Story<'a> {
        let finding = &verdict.finding;
        let (mut plot, hint) = match &finding.evidence {
            Evidence::Conflict(it) => {
                let plot = conflict::plot(finding, it, sources);
                let hint = hint::for_conflict(finding, it, &plot, sources);
                (plot, hint)
            }
            Evidence::Cycle { cycle } => {
                (cycle::plot(finding, cycle, sources), hint::for_cycle(cycle, sources))
            }
            Evidence::Interleaving(it) => {
                let plot = interleaving::plot(finding, it, sources);
                let hint = hint::for_interleaving(finding, it, &plot);
                (plot, hint)
            }
        };
        plot.remarks.extend(verdict.caveat.clone());
        Story { verdict, hint, plot }
    }

    pub fn finding(&self) -> &'a Finding {
        &self.verdict.finding
    }

    pub fn certainty(&self) -> &'static str {
        match self.finding().certainty {
            Certainty::Observed => "observed",
            Certainty::Predicted => "predicted",
            Certainty::Possible => "possible",
        }
    }

    pub fn sightings(&self) -> String {
        let benign = if self.finding().likely_benign { ", likely benign" } else { "" };
        format!("{}{benign}; seen {}", self.certainty(), counted(self.finding().count, "time"))
    }

    pub fn tests(&self) -> Option<String> {
        let tests = &self.finding().tests;
        list(if tests.len() == 1 { "in the test" } else { "in the tests" }, tests.iter().map(String::as_str))
    }
}

impl<'a> Plot<'a> {
    pub fn focus(&self) -> Option<&Step<'a>> {
        self.steps.get(self.focus)
    }

    /// Each step, with its number if it has one.
    pub fn numbered(&self) -> impl Iterator<Item = (Option<usize>, &Step<'a>)> {
        let mut numbers = 1..;
        self.steps
            .iter()
            .map(move |step| ((self.is_numbered && step.is_key).then(|| numbers.next()).flatten(), step))
    }

    /// A step as a whole sentence.
    pub fn sentence(&self, step: &Step) -> String {
        let names: Vec<&str> = step.holding.iter().map(|hold| hold.name.as_str()).collect();
        let holding = match step.deed {
            Deed::Access if names.is_empty() => ", holding no lock".to_owned(),
            Deed::Access => format!(", holding {}", names.join(" and ")),
            _ => String::new(),
        };
        format!("{} {}{holding}", thread_name(self.lanes[step.lane]), step.text)
    }

    fn lane_of(&mut self, thread: &'a ThreadReport) -> usize {
        self.lanes.iter().position(|known| known.id == thread.id).unwrap_or_else(|| {
            self.lanes.push(thread);
            self.lanes.len() - 1
        })
    }
}

impl<'a> Step<'a> {
    fn new(lane: usize, deed: Deed, text: String, holding: Vec<Hold<'a>>) -> Step<'a> {
        Step { lane, deed, text, is_key: true, holding, stack: &[], frame: None, spot: None }
    }

    /// Shows it at the first frame from `skip` outwards that has source. `mark` is for the innermost.
    fn at(self, stack: &'a [Frame], skip: usize, mark: Mark, sources: &'a Sources) -> Step<'a> {
        let found = (skip..stack.len()).chain(0..skip.min(stack.len())).find_map(|index| {
            let callee = index.checked_sub(1).map(|inner| Mark::Name(&stack[inner].method));
            Some((&stack[index], sources.spot(&stack[index], &callee.unwrap_or(mark))?))
        });
        let (frame, spot) = found.unzip();
        Step { stack, frame: frame.or(stack.get(skip)).or(stack.first()), spot, ..self }
    }

    fn in_passing(self) -> Step<'a> {
        Step { is_key: false, ..self }
    }
}

fn holds<'a>(locks: impl IntoIterator<Item = &'a HeldLock>, names: &LockNames) -> Vec<Hold<'a>> {
    locks.into_iter().map(|lock| Hold { lock: &lock.name, name: names.of(lock) }).collect()
}

fn list<'a>(lead: &str, mut names: impl Iterator<Item = &'a str>) -> Option<String> {
    let listed: Vec<String> = names.by_ref().take(NAMES).map(|name| format!("`{name}`")).collect();
    match names.count() {
        _ if listed.is_empty() => None,
        0 => Some(format!("{lead} {}", listed.join(", "))),
        more => Some(format!("{lead} {} and {more} more", listed.join(", "))),
    }
}

pub fn thread_name(thread: &ThreadReport) -> String {
    format!("{}thread \"{}\"", if thread.is_virtual { "virtual " } else { "" }, thread.name)
}

/// From the first part that begins with a capital, as the name of a class does.
pub fn without_package(name: &str) -> &str {
    let starts = [0].into_iter().chain(name.match_indices('.').map(|(dot, _)| dot + 1));
    starts.map(|start| &name[start..]).find(|rest| rest.starts_with(char::is_uppercase)).unwrap_or(name)
}

/// A field's or method's own name.
pub fn member(name: &str) -> &str {
    name.rsplit('.').next().unwrap_or(name)
}
