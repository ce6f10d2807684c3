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

pub mod atomic_sets;
mod describe;
mod expected;
mod finding;
pub mod guards;
mod interleaving;
mod limits;
mod notes;
mod passes;
mod replay;
mod shadow;
pub mod stats;
pub mod std_text;
mod survey;
mod test_names;

use serde::Serialize;
use unravel_trace_format::Trace;

pub use finding::{
    AccessKind, AccessReport, Certainty, Conflict, CycleStep, Evidence, Finding, Frame, HeldLock, HoldMode,
    LockedSite, Rule, ThreadReport, ThreadStart, VariableKind, merge,
};
pub use interleaving::{Action, Breach, Interleaving, Turn};
pub use notes::{Note, NoteKind};
use passes::Outcome;
pub use passes::PassName;
pub use test_names::name_tests;

/// Runs the passes. A partial or damaged trace is analysed as far as it goes. A pass that
/// [cannot read](PassName::can_read) the trace is left out, and a note says so.
pub fn analyze(trace: &Trace, names: &[PassName]) -> Analysis {
    analyze_expecting(trace, names, |_| None)
}

/// Like [`analyze`]. `is_atomic` is asked about each method, as `com.acme.Account.withdraw`, and may overrule
/// whether it is expected to be atomic.
pub fn analyze_expecting(
    trace: &Trace,
    names: &[PassName],
    is_atomic: impl FnMut(&str) -> Option<bool>,
) -> Analysis {
    let chosen = PassName::ALL.into_iter().filter(|name| names.contains(name));
    let (names, skipped): (Vec<_>, Vec<_>) = chosen.partition(|name| name.can_read(trace.header().detail));
    let digest = wants_digest(&names, trace).then(|| survey::Digest::of(trace)).flatten();
    let mut outcome = run(digest.as_ref().map_or(trace, |digest| &digest.trace), &names, is_atomic);
    outcome.events = digest.map_or(outcome.events, |digest| digest.original_events);
    outcome.cuts.extend(skipped.into_iter().map(limits::Cut::NeedsFullDetail));

    let summary = Summary {
        events: outcome.events,
        // An imported trace has one thread of ours, which starts the others.
        threads: outcome.threads - usize::from(std_text::is_imported(trace.catalog())),
        notes: notes::gather(trace, outcome.damage.as_ref(), &outcome.cuts),
    };
    Analysis { findings: merge(outcome.findings), summary }
}

/// STD text has nothing but accesses and locks, so there is little to leave out of it.
fn wants_digest(names: &[PassName], trace: &Trace) -> bool {
    names.iter().all(|name| name.can_read_digest()) && !std_text::is_imported(trace.catalog())
}

fn run(trace: &Trace, names: &[PassName], is_atomic: impl FnMut(&str) -> Option<bool>) -> Outcome {
    let census = survey::Census::take(trace);
    let run_others = || passes::run(trace, &census, names);
    if !names.iter().any(|name| name.checks_atomicity()) {
        return run_others();
    }
    let expected = expected::Expected::new(trace.catalog(), is_atomic);
    let run_atomicity = || passes::atomicity::run(trace, &census, &expected, names);
    if names.iter().all(|name| name.checks_atomicity()) {
        run_atomicity()
    } else {
        side_by_side(run_others, run_atomicity)
    }
}

/// How many times over these passes read a trace, at most.
pub fn readings(names: &[PassName]) -> u64 {
    let any = |test: fn(&PassName) -> bool| u64::from(names.iter().any(test));
    let (census, freezes) = (1, any(|name| matches!(name, PassName::Races | PassName::Lockset)));
    let second_replay = any(|name| matches!(name, PassName::Blocks | PassName::Reduction));
    let digest = if names.iter().all(|name| name.can_read_digest()) { 3 } else { 0 };
    digest
        + census
        + freezes
        + any(|name| !name.checks_atomicity())
        + any(|name| name.checks_atomicity())
        + second_replay
}

fn side_by_side(first: impl FnOnce() -> Outcome, second: impl Fn() -> Outcome + Sync) -> Outcome {
    std::thread::scope(|scope| {
        let spawned = std::thread::Builder::new().stack_size(8 << 20).spawn_scoped(scope, &second);
        first().and(match spawned {
            Ok(thread) => thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
            Err(_) => second(),
        })
    })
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
