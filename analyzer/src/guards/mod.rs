//! Discovers race-free types from runs, by the rules in Stoller's slides. `docs/types.md` says how it reads them.
//!
//! `survey.rs` goes through each thread's events for what needs no order, `names.rs` gives locks their final
//! expressions, `variables.rs` follows each shared variable through the replay, and `owners.rs` applies the rules.

mod declarations;
mod names;
mod owners;
mod survey;
mod variables;

use std::collections::BTreeMap;

use serde::Serialize;
use unravel_trace_format::{Detail, Trace};

use self::declarations::Stored;
use self::names::Names;
use self::owners::Usage;
use self::survey::Survey;
use self::variables::Variables;
use crate::limits::Cut;
use crate::replay::Replay;
use crate::survey::Census;
use crate::{AccessKind, Frame, Summary, notes, std_text};

/// Gathers observations from any number of traces.
#[derive(Default)]
pub struct Discovery {
    fields: BTreeMap<String, Usage>,
    declarations: BTreeMap<Declared, Stored>,
}

/// Gives the final expression whose monitor is taken at a line, as the class of this name would write it.
pub type Monitors<'a> = dyn Fn(&Frame, &str) -> Option<String> + 'a;

#[derive(Debug, thiserror::Error)]
#[error("an STD trace has no classes or fields to infer anything about")]
pub struct Imported;

#[derive(Clone, Debug, Serialize)]
pub struct FieldOwner {
    pub field: String,
    pub owner: String,
    /// The lock is held at every write, but not at every read.
    pub writes_only: bool,
    /// The lock that is held at every write of a volatile field.
    pub writes_under: Option<String>,
    /// Its objects went from thread to thread, and no two threads had one at once.
    pub handed_over: bool,
    pub near_miss: Option<NearMiss>,
    /// That of its class.
    #[serde(skip)]
    pub source_file: Option<String>,
}

/// A lock that was held at most of the accesses that other threads' could meet.
#[derive(Clone, Debug, Serialize)]
pub struct NearMiss {
    pub lock: String,
    pub held: u64,
    pub accesses: u64,
    /// Where it was not, the commonest first.
    pub misses: Vec<Miss>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Miss {
    pub kind: AccessKind,
    pub count: u64,
    /// Of the first.
    pub thread: String,
    pub stack: Vec<Frame>,
}

/// A receiver, parameter or result.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Declared {
    pub class: String,
    pub method: String,
    pub descriptor: String,
    /// 0 for the receiver, 1 for the first parameter, and `None` for the result.
    pub index: Option<u8>,
}

impl Discovery {
    /// How many times over it reads a trace, at most.
    pub const READINGS: u64 = 5;

    /// A partial or damaged trace is followed as far as it goes. Only a full one shows parameters and results.
    pub fn observe(&mut self, trace: &Trace, monitors: &Monitors) -> Result<Summary, Imported> {
        if std_text::is_imported(trace.catalog()) {
            return Err(Imported);
        }
        let census = Census::take_with_final_fields(trace);
        let survey = Survey::of(trace, &census);
        let names = Names::of(trace, &census, &survey);
        let is_full = trace.header().detail == Detail::Full;
        let mut variables = Variables::new(trace.catalog(), &names, is_full);
        let mut replay = Replay::run(trace, &census, None, &mut [&mut variables]);
        let objects = variables.finish(&replay, &survey, monitors, &mut self.fields);
        if is_full {
            declarations::observe(trace, &census, &names, &objects, &mut self.declarations);
        }
        replay.cuts.extend(
            (names.is_cut || objects.len() >= crate::limits::GUARDED_OBJECTS).then_some(Cut::GuardedObjects),
        );
        let notes = notes::gather(trace, replay.damage.as_ref(), &replay.cuts);
        Ok(Summary { events: replay.events, threads: replay.threads.len(), notes })
    }

    /// In order of name.
    pub fn fields(&self) -> Vec<FieldOwner> {
        self.fields.iter().map(|(field, usage)| usage.owner(field)).collect()
    }

    pub fn declarations(&self) -> Vec<(Declared, String)> {
        self.declarations
            .iter()
            .map(|(declared, stored)| (declared.clone(), stored.owner(declared)))
            .collect()
    }
}
