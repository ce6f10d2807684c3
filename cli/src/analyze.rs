//! `unravel analyze`, and the second half of `unravel run`.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use unravel_analyzer::{PassName, analyze_expecting, name_tests, readings};
use unravel_trace_format::Trace;

use crate::args::AnalyzeArgs;
use crate::gate::Gate;
use crate::input::HOW_TO_RECORD_IN_FULL;
use crate::methods::MethodPatterns;
use crate::options::{AnalysisOptions, Format};
use crate::output::{self, Destination};
use crate::project::Project;
use crate::report::{Report, TraceReport};
use crate::settings::Settings;
use crate::sources::Sources;
use crate::{COULD_NOT_DO_THE_JOB, FOUND_NOTHING, FOUND_SOMETHING, input, progress};

pub fn analyze(args: AnalyzeArgs) -> Result<u8> {
    let (files, settings) = (input::expand(&args.traces)?, Settings::load(&args.settings)?);
    Job::prepare(args.analysis, settings, args.output, Destination::Stdout, &files)?.report_on(&files)
}

/// An analysis whose options have been checked, so that a mistake in them does not waste a long run.
pub struct Job {
    options: AnalysisOptions,
    project: Project,
    gate: Gate,
    outputs: Vec<(Format, Destination)>,
}

impl Job {
    pub fn prepare(
        mut options: AnalysisOptions,
        settings: Settings,
        file: Option<PathBuf>,
        default: Destination,
        inputs: &[PathBuf],
    ) -> Result<Job> {
        settings.complete_analysis(&mut options);
        if options.passes.is_empty() {
            options.passes.extend(PassName::DEFAULT);
        }
        let (project, report) = (Project::here()?, &options.report);
        for directory in &report.sources {
            ensure!(
                directory.is_dir(),
                "cannot look for sources in {}: it is no directory",
                directory.display()
            );
        }
        let mut outputs = vec![(report.format, Destination::choose(file, default, inputs)?)];
        for (format, file) in
            [(Format::Html, &report.html), (Format::Sarif, &report.sarif), (Format::Json, &report.json)]
        {
            if file.is_some() {
                outputs.push((format, Destination::choose(file.clone(), Destination::Stdout, inputs)?));
            }
        }
        let gate = Gate::new(&options.gate, settings.suppressions, &project)?;
        Ok(Job { options, project, gate, outputs })
    }

    pub fn passes(&self) -> &[PassName] {
        &self.options.passes
    }

    /// One unreadable trace does not keep the others from being reported, but it decides the exit status.
    pub fn report_on(self, files: &[PathBuf]) -> Result<u8> {
        let Job { options, project, gate, outputs } = self;
        let (mut findings, mut traces, mut processes) = (Vec::new(), Vec::new(), Vec::new());
        let mut patterns = MethodPatterns::new(&options);
        for file in files {
            match open_for(file, &options.passes) {
                Ok(trace) => {
                    let analysis = progress::reading(file, &trace, readings(&options.passes), || {
                        let mut analysis =
                            analyze_expecting(&trace, &options.passes, |method| patterns.is_atomic(method));
                        name_tests(&trace, &mut analysis.findings);
                        analysis
                    });
                    if !analysis.findings.is_empty() {
                        processes.push(trace.catalog().process.clone());
                    }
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
        let findings = unravel_analyzer::merge(findings);
        let sources = Sources::find(&findings, &processes, &options.report, &project);
        let judgement = gate.judge(findings, &options.passes)?;
        let unread = files.len() - traces.len();
        let report = Report::new(&options, &judgement, &traces, unread, &sources);
        // One that cannot be written must not cost the others, since `run` is about to remove the traces.
        let written = outputs.iter().map(|(format, destination)| report.write(*format, destination));
        written.collect::<Vec<_>>().into_iter().collect::<Result<()>>()?;
        Ok(match report.failing() {
            _ if unread > 0 => COULD_NOT_DO_THE_JOB,
            0 => FOUND_NOTHING,
            _ => FOUND_SOMETHING,
        })
    }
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
