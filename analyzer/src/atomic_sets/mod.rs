//! Infers which fields a program uses as a unit, after Dinges, Charalambides and Agha, "Automated Inference of
//! Atomic Sets for Safe Concurrent Execution". `docs/atomic-sets.md` says where it departs from them.
//!
//! `machine.rs` follows each thread's scopes and `memory.rs` their accesses. When a scope ends, `shape.rs` sums up
//! what it reached from its parameters. `paths.rs` turns the distinct shapes into facts about access paths, and
//! `sets.rs` and `classes.rs` form the result from those. For views, `usage.rs` reads the traces again to see which
//! methods use each set, and `views.rs` sorts them into readers and writers.

mod class_objects;
mod classes;
mod machine;
mod memory;
mod names;
mod observations;
mod paths;
mod policy;
mod scopes;
mod sets;
mod shape;
mod units;
mod usage;
mod views;
mod warnings;

use unravel_trace_format::{Detail, Trace};

pub use self::policy::*;
pub use self::units::parameter_types;
pub use self::usage::{MethodName, Usage};
pub use self::views::{ClassViews, ViewPair};
use self::{names::Names, observations::Observations};
use crate::{Summary, notes};

/// Gathers observations from any number of traces.
#[derive(Default)]
pub struct Inference {
    names: Names,
    observations: Observations,
}

#[derive(Debug, thiserror::Error)]
pub enum Unsuitable {
    #[error("the trace is folded, and inference needs every access")]
    Folded,
    #[error("an STD trace has no classes or methods to infer anything about")]
    Imported,
}

impl Inference {
    /// How many times over it reads a trace.
    pub const READINGS: u64 = 2;

    /// A partial or damaged trace is followed as far as it goes.
    pub fn observe(&mut self, trace: &Trace) -> Result<Summary, Unsuitable> {
        if trace.header().detail == Detail::Folded {
            return Err(Unsuitable::Folded);
        }
        if crate::std_text::is_imported(trace.catalog()) {
            return Err(Unsuitable::Imported);
        }
        let run = machine::run(trace, &mut self.names, &mut self.observations);
        let notes = notes::gather(trace, run.damage.as_ref(), &run.cuts);
        Ok(Summary { events: run.events, threads: run.threads, notes })
    }

    /// A field that was interleaved in at most the fraction `rare` of its observations counts as atomic, and is
    /// listed as a suspected bug.
    pub fn conclude(&self, rare: f64) -> Policy {
        classes::policy(&self.names, &self.observations, rare)
    }
}
