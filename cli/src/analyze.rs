//! `unravel analyze`, and the second half of `unravel run`.

use std::path::PathBuf;

use anyhow::{Result, bail};

use crate::args::{AnalysisOptions, AnalyzeArgs};
use crate::output::{self, Destination};
use crate::report::{Report, TraceReport};
use crate::{COULD_NOT_DO_THE_JOB, FOUND_NOTHING, FOUND_SOMETHING, input};

pub fn analyze(args: AnalyzeArgs) -> Result<u8> {
    let files = input::expand(&args.traces)?;
    report_on(&files, &args.analysis, &Destination::choose(args.output, Destination::Stdout, &files)?)
}

/// One unreadable trace does not keep the others from being reported, but it decides the exit status.
pub fn report_on(files: &[PathBuf], options: &AnalysisOptions, destination: &Destination) -> Result<u8> {
    let (mut findings, mut traces) = (Vec::new(), Vec::new());
    for file in files {
        match input::open(file) {
            Ok(trace) => {
                let analysis = unravel_analyzer::analyze(&trace, &options.passes);
                findings.extend(analysis.findings);
                traces.push(TraceReport::new(file, &trace, analysis.summary));
            }
            Err(error) if files.len() == 1 => return Err(error),
            Err(error) => output::tell("error", format_args!("{error:#}")),
        }
    }
    if traces.is_empty() {
        bail!("none of the traces could be read");
    }
    let report = Report::new(&options.passes, unravel_analyzer::merge(findings), traces);
    destination.write(|out| report.write(options.format, out))?;
    Ok(match report.findings.len() {
        _ if report.traces.len() < files.len() => COULD_NOT_DO_THE_JOB,
        0 => FOUND_NOTHING,
        _ => FOUND_SOMETHING,
    })
}
