//! The passes, each of which follows the replay and then says what it found.

pub(crate) mod atomicity;
mod conflicts;
mod deadlocks;
pub(crate) mod escape;
mod guards;
mod lockset;
mod predict;
mod races;
mod triage;

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;

use serde::Serialize;
use unravel_trace_format::{Damage, Detail, Trace};

use crate::Finding;
use crate::limits::Cut;
use crate::replay::{Observer, Replay};
use crate::survey::Census;

pub(crate) trait Pass: Observer {
    fn finish(self: Box<Self>, replay: &mut Replay) -> Vec<Finding>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum PassName {
    Races,
    Lockset,
    Deadlocks,
    Blocks,
    Reduction,
    ReductionOnline,
    Serial,
}

impl PassName {
    pub const ALL: [PassName; 7] = {
        use PassName::*;
        [Races, Lockset, Deadlocks, Blocks, Reduction, ReductionOnline, Serial]
    };
    pub const DEFAULT: [PassName; 3] = [PassName::Races, PassName::Deadlocks, PassName::Blocks];

    pub fn name(self) -> &'static str {
        match self {
            PassName::Races => "races",
            PassName::Lockset => "lockset",
            PassName::Deadlocks => "deadlocks",
            PassName::Blocks => "blocks",
            PassName::Reduction => "reduction",
            PassName::ReductionOnline => "reduction-online",
            PassName::Serial => "serial",
        }
    }

    /// Whether a trace of this detail has what the pass needs.
    pub fn can_read(self, detail: Detail) -> bool {
        self != PassName::Serial || detail == Detail::Full
    }

    /// The others need the accesses that no thread contends for, too.
    pub(crate) fn can_read_digest(self) -> bool {
        !matches!(self, PassName::ReductionOnline | PassName::Serial)
    }

    pub fn checks_atomicity(self) -> bool {
        !matches!(self, PassName::Races | PassName::Lockset | PassName::Deadlocks)
    }
}

/// What some passes found, and the extent of the replay that they followed.
#[derive(Default)]
pub(crate) struct Outcome {
    pub findings: Vec<Finding>,
    pub events: u64,
    pub threads: usize,
    pub damage: Option<Damage>,
    pub cuts: BTreeSet<Cut>,
}

impl Outcome {
    pub fn new(findings: Vec<Finding>, replay: Replay) -> Outcome {
        let Replay { events, threads, damage, cuts, .. } = replay;
        Outcome { findings, events, threads: threads.len(), damage, cuts }
    }

    /// With that of another replay of the same trace.
    pub fn and(mut self, other: Outcome) -> Outcome {
        self.findings.extend(other.findings);
        self.cuts.extend(other.cuts);
        Outcome { findings: self.findings, cuts: self.cuts, ..other }
    }
}

/// Runs those passes that are not about atomicity, over one replay.
pub(crate) fn run(trace: &Trace, census: &Census, names: &[PassName]) -> Outcome {
    let create = |name: &PassName| -> Option<Box<dyn Pass>> {
        match name {
            PassName::Races => Some(Box::<races::Races>::default()),
            PassName::Lockset => Some(Box::<lockset::Lockset>::default()),
            PassName::Deadlocks => Some(Box::<deadlocks::Deadlocks>::default()),
            _ => None,
        }
    };
    if names.iter().any(|name| matches!(name, PassName::Races | PassName::Lockset)) {
        census.find_freezes(trace);
    }
    let mut passes: Vec<_> = names.iter().filter_map(create).collect();
    let mut observers: Vec<&mut dyn Observer> = passes.iter_mut().map(|pass| &mut **pass as _).collect();
    let mut replay = Replay::run(trace, census, None, &mut observers);
    let findings = passes.into_iter().flat_map(|pass| pass.finish(&mut replay)).collect();
    Outcome::new(findings, replay)
}

impl fmt::Display for PassName {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.name())
    }
}

impl FromStr for PassName {
    type Err = String;

    fn from_str(name: &str) -> Result<PassName, String> {
        let known = PassName::ALL.into_iter().find(|pass| pass.name() == name);
        known.ok_or_else(|| {
            format!("there is no such pass; the passes are {}", PassName::ALL.map(PassName::name).join(", "))
        })
    }
}
