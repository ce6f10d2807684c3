//! The report on some traces, in each of its formats.

mod hint;
mod html;
mod locks;
mod sarif;
mod stack;
mod story;
mod summary;
mod text;

use std::io::{self, Write};
use std::path::Path;

use anyhow::Result;
use clap::ColorChoice;
use serde::Serialize;
use unravel_analyzer::{PassName, Summary};
use unravel_trace_format::Trace;

use self::story::Story;
pub use self::summary::write_notes;
use crate::gate::{BaselineUse, Judgement, Status, Suppression};
use crate::options::{AnalysisOptions, Format, ReportOptions};
use crate::output::{Destination, inert_line};
use crate::sources::Sources;

pub const JSON_VERSION: u32 = 1;

#[derive(Serialize)]
pub struct Report<'a> {
    version: u32,
    passes: Vec<&'static str>,
    findings: Vec<Story<'a>>,
    /// Those that are suppressed or in the baseline.
    accepted: Vec<Story<'a>>,
    unused_suppressions: &'a [Suppression],
    baseline: Option<&'a BaselineUse>,
    traces: &'a [TraceReport],
    unreadable_traces: usize,
    #[serde(skip)]
    sources: &'a Sources,
    #[serde(skip)]
    options: &'a ReportOptions,
}

#[derive(Serialize)]
pub struct TraceReport {
    path: String,
    command_line: Vec<String>,
    detail: String,
    #[serde(flatten)]
    pub summary: Summary,
}

impl<'a> Report<'a> {
    pub fn new(
        options: &'a AnalysisOptions,
        judgement: &'a Judgement,
        traces: &'a [TraceReport],
        unreadable_traces: usize,
        sources: &'a Sources,
    ) -> Report<'a> {
        let passes = PassName::ALL.into_iter().filter(|pass| options.passes.contains(pass));
        let stories = judgement.verdicts.iter().map(|verdict| Story::tell(verdict, sources));
        let (accepted, mut findings): (_, Vec<_>) = stories.partition(|it| it.verdict.status.is_accepted());
        findings.sort_by_key(|story| story.verdict.status != Status::Failing);
        Report {
            version: JSON_VERSION,
            passes: passes.map(PassName::name).collect(),
            findings,
            accepted,
            unused_suppressions: &judgement.unused_suppressions,
            baseline: judgement.baseline.as_ref(),
            traces,
            unreadable_traces,
            sources,
            options: &options.report,
        }
    }

    pub fn failing(&self) -> usize {
        self.count(Status::Failing)
    }

    pub fn write(&self, format: Format, destination: &Destination) -> Result<()> {
        let is_coloured = match self.options.color {
            ColorChoice::Auto => destination.takes_colour(),
            choice => choice == ColorChoice::Always,
        };
        destination.write(|out| match format {
            Format::Text => text::write(self, is_coloured, out),
            Format::Json => write_json(self, out),
            Format::Sarif => write_json(&sarif::log(self), out),
            Format::Html => out.write_all(html::page(self).into_string().as_bytes()),
        })
    }

    fn stories(&self) -> impl Iterator<Item = &Story<'a>> {
        self.findings.iter().chain(&self.accepted)
    }

    fn count(&self, status: Status) -> usize {
        self.stories().filter(|story| story.verdict.status == status).count()
    }
}

impl TraceReport {
    pub fn new(path: &Path, trace: &Trace, summary: Summary) -> TraceReport {
        TraceReport {
            path: path.display().to_string(),
            command_line: trace.catalog().process.command_line.clone(),
            detail: trace.header().detail.to_string(),
            summary,
        }
    }
}

pub fn write_json(value: &impl Serialize, out: &mut dyn Write) -> io::Result<()> {
    // JSON's own escapes leave some characters that a terminal obeys.
    serde_json::to_string_pretty(value)?.lines().try_for_each(|it| inert_line!(out, "{it}"))
}
