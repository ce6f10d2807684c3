//! The report on some traces, in each of its formats.

mod interleaving;
mod text;

use std::io::{self, Write};
use std::path::Path;

use serde::Serialize;
use unravel_analyzer::{Finding, PassName, Summary};
use unravel_trace_format::Trace;

pub use self::text::write_notes;
use crate::args::Format;
use crate::output::inert_line;

pub const JSON_VERSION: u32 = 1;

#[derive(Serialize)]
pub struct Report {
    version: u32,
    passes: Vec<&'static str>,
    pub findings: Vec<Finding>,
    pub traces: Vec<TraceReport>,
}

#[derive(Serialize)]
pub struct TraceReport {
    path: String,
    command_line: Vec<String>,
    detail: String,
    #[serde(flatten)]
    pub summary: Summary,
}

impl Report {
    pub fn new(passes: &[PassName], findings: Vec<Finding>, traces: Vec<TraceReport>) -> Report {
        let passes =
            PassName::ALL.into_iter().filter(|pass| passes.contains(pass)).map(PassName::name).collect();
        Report { version: JSON_VERSION, passes, findings, traces }
    }

    pub fn write(&self, format: Format, out: &mut dyn Write) -> io::Result<()> {
        match format {
            Format::Text => text::write(self, out),
            Format::Json => write_json(self, out),
        }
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
