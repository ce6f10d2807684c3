//! `unravel infer`.

mod annotations;
mod guards;
mod views;

use anyhow::{Result, anyhow};
use serde::Serialize;
use unravel_analyzer::atomic_sets::{Inference, Policy, Unsuitable, Usage};

pub use self::guards::GuardsArgs;
use crate::args::{AtomicSetsArgs, InferCommand, PolicyFormat};
use crate::input::{self, HOW_TO_RECORD_IN_FULL};
use crate::output::Destination;
use crate::progress;
use crate::report::{self, JSON_VERSION, TraceReport};

#[derive(Serialize)]
struct AtomicSets {
    version: u32,
    #[serde(flatten)]
    policy: Policy,
    traces: Vec<TraceReport>,
}

pub fn infer(command: InferCommand) -> Result<()> {
    match command {
        InferCommand::AtomicSets(args) => atomic_sets(args),
        InferCommand::Guards(args) => guards::infer(args),
    }
}

/// A result that lacked one trace's witnesses would claim too much, so any that cannot be used is an error.
fn atomic_sets(args: AtomicSetsArgs) -> Result<()> {
    let files = input::expand(&args.traces)?;
    let destination = Destination::choose(args.output, Destination::Stdout, &files)?;
    let (mut inference, mut traces) = (Inference::default(), Vec::new());
    for file in &files {
        let trace = input::open(file)?;
        let observed = progress::reading(file, &trace, Inference::READINGS, || inference.observe(&trace));
        let summary = observed.map_err(|cause| match cause {
            Unsuitable::Folded => anyhow!("{}: {cause}; {HOW_TO_RECORD_IN_FULL}", file.display()),
            Unsuitable::Imported => anyhow!("{}: {cause}", file.display()),
        })?;
        traces.push(TraceReport::new(file, &trace, summary));
    }
    let result = AtomicSets { version: JSON_VERSION, policy: inference.conclude(args.rare), traces };
    let mut usage = Usage::of(&result.policy);
    for file in files.iter().filter(|_| matches!(args.format, PolicyFormat::Views)) {
        let trace = input::open(file)?;
        progress::reading(file, &trace, Usage::READINGS, || usage.observe(&trace));
    }
    destination.write(|out| match args.format {
        PolicyFormat::Text => annotations::write(&result.policy, &result.traces, out),
        PolicyFormat::Views => views::write(&usage.views(), &result.policy, &result.traces, out),
        PolicyFormat::Json => report::write_json(&result, out),
    })
}
