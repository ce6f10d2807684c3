//! `unravel run`: records a command, then analyses what it left.

use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;

use anyhow::{Context, Result, anyhow, bail};
use tempfile::TempDir;

use crate::analyze::Job;
use crate::args::RunArgs;
use crate::output::{self, Destination};
use crate::record;
use crate::settings::Settings;

pub fn run(mut args: RunArgs) -> Result<u8> {
    let settings = Settings::load(&args.recording.settings)?;
    settings.complete_agent(&mut args.recording.agent);
    let job = Job::prepare(args.analysis, settings, args.report, Destination::Stderr, &[])?;
    if let Some(pass) = job.passes().iter().find(|pass| !pass.can_read(args.recording.agent.probing.detail()))
    {
        bail!("{pass} needs every access; add --detail full");
    }
    let (directory, scratch) = match args.output {
        Some(directory) => (directory, None),
        None => private_directory().map(|scratch| (scratch.path().to_owned(), Some(scratch)))?,
    };
    let recorded = record::launch(&args.recording, &directory)?;
    let (status, why_no_trace) =
        (recorded.child.status_code(), record::why_no_trace(&args.recording, &recorded.child));
    recorded.child.end_on_next_signal(scratch.as_ref().map(|scratch| scratch.path().to_owned()));

    let outcome = match &recorded.traces[..] {
        [] => Err(anyhow!(why_no_trace)),
        traces => job.report_on(traces),
    };
    if status == 0 {
        return outcome;
    }
    if let Err(error) = outcome {
        output::tell("error", format_args!("{error:#}"));
    }
    Ok(status)
}

fn private_directory() -> Result<TempDir> {
    let made =
        tempfile::Builder::new().prefix("unravel-").permissions(Permissions::from_mode(0o700)).tempdir();
    made.context("cannot make a temporary directory for the traces; name one with -o")
}
