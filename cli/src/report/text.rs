//! The report for a person at a terminal. Frames are written as in a Java stack trace, which editors link.

use std::io::{Result, Write};

use unravel_analyzer::{
    AccessKind, Certainty, Conflict, CycleStep, Evidence, Finding, Frame, HeldLock, HoldMode, NoteKind, Rule,
    ThreadReport, VariableKind,
};

use super::{Report, TraceReport, interleaving};
use crate::output::{counted, inert_line};

/// Lists are cut to these lengths. The JSON report has the rest.
const FRAMES: usize = 64;
const OTHER_SITES: usize = 8;
const GAPS: usize = 10;

pub fn write(report: &Report, out: &mut dyn Write) -> Result<()> {
    for finding in &report.findings {
        write_finding(finding, out)?;
    }
    for trace in &report.traces {
        write_notes(trace, report.traces.len() > 1, "", out)?;
    }
    write_summary(report, out)
}

fn write_finding(finding: &Finding, out: &mut dyn Write) -> Result<()> {
    let certainty = match finding.certainty {
        Certainty::Observed => "observed",
        Certainty::Predicted => "predicted",
        Certainty::Possible => "possible",
    };
    let benign = if finding.likely_benign { ", likely benign" } else { "" };
    inert_line!(out, "{}: {} ({certainty}{benign})", finding.rule.name(), finding.subject)?;
    inert_line!(out, "  {}", explanation(finding))?;
    if finding.likely_benign {
        writeln!(out, "  Every write is a lazy initialisation, which is harmless if it may be done twice.")?;
    }
    match &finding.evidence {
        Evidence::Conflict(conflict) => write_conflict(conflict, out)?,
        Evidence::Interleaving(it) => interleaving::write(it, out)?,
        Evidence::Cycle { cycle } => write_cycle(cycle, finding.certainty, out)?,
    }
    writeln!(out, "\n  seen {}; fingerprint {}\n", counted(finding.count, "time"), finding.fingerprint)
}

fn explanation(finding: &Finding) -> String {
    let conflict = match (&finding.evidence, finding.certainty) {
        (Evidence::Conflict(conflict), _) => conflict,
        (Evidence::Interleaving(it), certainty) => return interleaving::explanation(it, certainty),
        (_, Certainty::Observed) => return "The run ended with these threads waiting for ever.".to_owned(),
        _ => {
            return "If each thread gets its first lock before any gets its second, all wait for ever."
                .to_owned();
        }
    };
    let variable = match (conflict.variable, conflict.index) {
        (_, Some(index)) => &format!("element {index} of the array"),
        (VariableKind::StaticField, _) => "the static field",
        (VariableKind::Contents, _) => "an object that is not thread-safe",
        (VariableKind::Named, _) => "the variable",
        (VariableKind::Field | VariableKind::Element, _) => "the field",
    };
    match (finding.rule, finding.certainty) {
        (Rule::LockDiscipline, _) => format!("No common lock protects these accesses to {variable}."),
        (_, Certainty::Observed) => format!("Nothing orders these accesses to {variable}."),
        _ => format!(
            "Only the order in which threads happened to get a lock kept apart these accesses to {variable}."
        ),
    }
}

fn write_conflict(conflict: &Conflict, out: &mut dyn Write) -> Result<()> {
    if conflict.spin_flag {
        writeln!(
            out,
            "  It is a spin flag: a loop waits on it, and may never see the write unless it is volatile."
        )?;
        writeln!(out, "  The accesses that it is meant to order are not reported.")?;
    }
    for access in &conflict.accesses {
        let kind = if access.kind == AccessKind::Read { "read" } else { "write" };
        writeln!(out)?;
        let unlocked = if access.locks.is_empty() { ", holding no lock" } else { "" };
        inert_line!(out, "  {kind} by {}{unlocked}", thread_name(&access.thread))?;
        write_stack(&access.stack, out)?;
        for lock in &access.locks {
            inert_line!(out, "    holding {}, taken", lock_name(lock))?;
            write_stack(&lock.stack[..lock.stack.len().min(1)], out)?;
        }
        write_start(&access.thread, out)?;
    }
    if !conflict.other_sites.is_empty() {
        writeln!(out, "\n  also accessed in the same way")?;
        write_frames(&conflict.other_sites, OTHER_SITES, out)?;
    }
    Ok(())
}

fn write_cycle(cycle: &[CycleStep], certainty: Certainty, out: &mut dyn Write) -> Result<()> {
    for (step, next) in cycle.iter().zip(cycle.iter().cycle().skip(1)) {
        writeln!(out)?;
        inert_line!(out, "  {}", thread_name(&step.thread))?;
        inert_line!(out, "    holds {}, taken", lock_name(&step.holds))?;
        write_stack(&step.holds.stack, out)?;
        let verb = if certainty == Certainty::Observed { "waits for" } else { "then asks for" };
        inert_line!(out, "    {verb} {}, held by {}", lock_name(&step.wants), thread_name(&next.thread))?;
        write_stack(&step.wants.stack, out)?;
        write_start(&step.thread, out)?;
    }
    Ok(())
}

fn write_start(thread: &ThreadReport, out: &mut dyn Write) -> Result<()> {
    let Some(start) = &thread.started else { return Ok(()) };
    inert_line!(out, "    the thread was started by \"{}\"", start.by)?;
    write_stack(&start.stack, out)
}

pub(super) fn write_stack(stack: &[Frame], out: &mut dyn Write) -> Result<()> {
    if stack.is_empty() {
        return writeln!(out, "      in code that was not traced");
    }
    write_frames(stack, FRAMES, out)
}

fn write_frames(frames: &[Frame], most: usize, out: &mut dyn Write) -> Result<()> {
    frames.iter().take(most).try_for_each(|frame| inert_line!(out, "      at {frame}"))?;
    match frames.len().saturating_sub(most) {
        0 => Ok(()),
        more => writeln!(out, "      ... {more} more"),
    }
}

pub(super) fn thread_name(thread: &ThreadReport) -> String {
    format!("{}thread \"{}\"", if thread.is_virtual { "virtual " } else { "" }, thread.name)
}

pub(super) fn lock_name(lock: &HeldLock) -> String {
    let kind = match lock.mode {
        HoldMode::Monitor => "the monitor of",
        HoldMode::Exclusive => "the lock",
        HoldMode::Shared => "the read lock of",
    };
    format!("{kind} {}", lock.name)
}

/// Each line begins with `lead`.
pub fn write_notes(trace: &TraceReport, is_one_of_many: bool, lead: &str, out: &mut dyn Write) -> Result<()> {
    let source = if is_one_of_many { format!("{}: ", trace.path) } else { String::new() };
    let (gaps, others): (Vec<_>, Vec<_>) =
        trace.summary.notes.iter().partition(|it| it.kind == NoteKind::Gap);
    for note in others.iter().chain(gaps.iter().take(GAPS)) {
        inert_line!(out, "{lead}note: {source}{}", note.message)?;
    }
    match gaps.len().saturating_sub(GAPS) {
        0 => Ok(()),
        more => inert_line!(out, "{lead}note: {source}nor were {more} more; --format json lists them"),
    }
}

fn write_summary(report: &Report, out: &mut dyn Write) -> Result<()> {
    let findings = match report.findings.len() {
        0 => "no findings".to_owned(),
        count => counted(count as u64, "finding"),
    };
    let benign = match report.findings.iter().filter(|finding| finding.likely_benign).count() {
        0 => String::new(),
        count => format!(" ({count} likely benign)"),
    };
    let summaries = || report.traces.iter().map(|trace| &trace.summary);
    writeln!(
        out,
        "unravel: {findings}{benign} from {} in {} ({}, {})",
        report.passes.join(", "),
        counted(report.traces.len() as u64, "trace"),
        counted(summaries().map(|summary| summary.events).sum(), "event"),
        counted(summaries().map(|summary| summary.threads as u64).sum(), "thread"),
    )
}
