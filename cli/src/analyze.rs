//! `unravel analyze`, and the second half of `unravel run`.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use unravel_analyzer::{PassName, analyze_expecting, readings};
use unravel_trace_format::Trace;

use crate::args::{AnalysisOptions, AnalyzeArgs};
use crate::input::HOW_TO_RECORD_IN_FULL;
use crate::methods::MethodPatterns;
use crate::output::{self, Destination};
use crate::report::{Report, TraceReport};
use crate::{COULD_NOT_DO_THE_JOB, FOUND_NOTHING, FOUND_SOMETHING, input, progress};

pub fn analyze(args: AnalyzeArgs) -> Result<u8> {
    let files = input::expand(&args.traces)?;
    report_on(&files, &args.analysis, &Destination::choose(args.output, Destination::Stdout, &files)?)
}

/// One unreadable trace does not keep the others from being reported, but it decides the exit status.
pub fn report_on(files: &[PathBuf], options: &AnalysisOptions, destination: &Destination) -> Result<u8> {
    let (mut findings, mut traces) = (Vec::new(), Vec::new());
    let mut patterns = MethodPatterns::new(options);
    for file in files {
        match open_for(file, &options.passes) {
            Ok(trace) => {
                let analysis = progress::reading(file, &trace, readings(&options.passes), || {
                    analyze_expecting(&trace, &options.passes, |method| patterns.is_atomic(method))
                });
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
    if options.passes.iter().any(|pass| pass.checks_atomicity()) {
        patterns.warn_of_unused();
    }
    let report = Report::new(&options.passes, unravel_analyzer::merge(findings), traces);
    destination.write(|out| report.write(options.format, out))?;
    Ok(match report.findings.len() {
        _ if report.traces.len() < files.len() => COULD_NOT_DO_THE_JOB,
        0 => FOUND_NOTHING,
        _ => FOUND_SOMETHING,
    })
}

fn open_for(file: &Path, passes: &[PassName]) -> Result<Trace> {
    let trace = input::open(file)?;
    if let Some(pass) = passes.iter().find(|pass| !pass.can_read(trace.header().detail)) {
        bail!(
            "{}: the trace is folded, and {pass} needs every access; {HOW_TO_RECORD_IN_FULL}",
            file.display()
        );
    }
    Ok(trace)
}
