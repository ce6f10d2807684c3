//! `unravel trace stats`.

use std::fmt::Display;
use std::io::{Result, Write};

use unravel_analyzer::stats::Stats;
use unravel_trace_format::Trace;

use crate::output::{grouped, inert_line};

pub fn write(trace: &Trace, top: usize, out: &mut dyn Write) -> Result<()> {
    let (stats, header, process) = (Stats::of(trace), trace.header(), &trace.catalog().process);
    let per_event = header.length as f64 / stats.events.max(1) as f64;
    inert_line!(out, "  command   {}", process.command_line.join(" "))?;
    inert_line!(out, "  jvm       {}", process.jvm)?;
    writeln!(out, "  detail    {}", header.detail)?;
    writeln!(out, "  threads   {}", grouped(trace.threads().len() as u64))?;
    writeln!(out, "  classes   {}", grouped(trace.catalog().code().len() as u64))?;
    writeln!(out, "  events    {}", grouped(stats.events))?;
    writeln!(out, "  elements  {}", grouped(stats.elements))?;
    writeln!(out, "  bytes     {} ({per_event:.2} an event)", grouped(header.length))?;
    stats.notes.iter().try_for_each(|note| inert_line!(out, "  note      {}", note.message))?;

    write_table("events by kind", stats.kinds.iter(), stats.events, out)?;
    write_table("costliest classes", stats.classes.iter().take(top), stats.events, out)?;
    write_table("costliest sites", stats.lines.iter().take(top), stats.events, out)
}

fn write_table<'a, K: Display + 'a>(
    title: &str,
    mut rows: impl Iterator<Item = &'a (K, u64)>,
    total: u64,
    out: &mut dyn Write,
) -> Result<()> {
    writeln!(out, "\n{title}")?;
    let width = grouped(total).len();
    rows.try_for_each(|(name, count)| {
        inert_line!(
            out,
            "  {:>width$} {:5.1}%  {name}",
            grouped(*count),
            100.0 * *count as f64 / total as f64
        )
    })
}
