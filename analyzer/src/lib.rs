//! Replays a trace and returns what its passes find. `docs/findings.md` says how each one decides.
//!
//! ```
//! use unravel_analyzer::{PassName, analyze, std_text};
//!
//! let trace = std_text::import("T1|w(x)|1\nT2|r(x)|2\n".as_bytes())?;
//! let analysis = analyze(&trace, &[PassName::Races]);
//! assert_eq!(analysis.findings[0].subject, "x");
//! # Ok::<(), std_text::ImportError>(())
//! ```

#![forbid(unsafe_code)]

mod describe;
mod finding;
mod limits;
mod notes;
mod passes;
mod replay;
mod shadow;
pub mod stats;
pub mod std_text;
mod survey;

use serde::Serialize;
use unravel_trace_format::Trace;

pub use finding::{
    AccessKind, AccessReport, Certainty, Conflict, CycleStep, Evidence, Finding, Frame, HeldLock, HoldMode,
    Rule, ThreadReport, ThreadStart, VariableKind, merge,
};
pub use notes::{Note, NoteKind};
pub use passes::PassName;

/// Runs the passes over one replay of the trace. A partial or damaged trace is analysed as far as it goes.
pub fn analyze(trace: &Trace, names: &[PassName]) -> Analysis {
    let census = survey::Census::take(trace);
    let names: Vec<PassName> = PassName::ALL.into_iter().filter(|name| names.contains(name)).collect();
    let mut passes: Vec<_> = names.iter().map(|name| name.create()).collect();
    let mut observers: Vec<&mut dyn replay::Observer> =
        passes.iter_mut().map(|pass| &mut **pass as _).collect();
    let mut replay = replay::Replay::run(trace, &census, &mut observers);

    let findings = merge(passes.into_iter().flat_map(|pass| pass.finish(&mut replay)));
    let summary = Summary {
        events: replay.events,
        // An imported trace has one thread of ours, which starts the others.
        threads: replay.threads.len() - usize::from(std_text::is_imported(trace.catalog())),
        notes: notes::gather(trace, replay.damage.as_ref(), &replay.cuts),
    };
    Analysis { findings, summary }
}

#[derive(Clone, Debug)]
pub struct Analysis {
    /// The most pressing first.
    pub findings: Vec<Finding>,
    pub summary: Summary,
}

/// How much was analysed, and what was not.
#[derive(Clone, Debug, Serialize)]
pub struct Summary {
    pub events: u64,
    pub threads: usize,
    pub notes: Vec<Note>,
}
