//! What a report says about the run as a whole.

use std::collections::HashMap;
use std::io::{Result, Write};
use std::slice;

use unravel_analyzer::{Note, NoteKind};

use super::{Report, TraceReport};
use crate::gate::Status;
use crate::output::{counted, inert_line};

/// The list is cut to this length. The JSON report has the rest.
const GAPS: usize = 10;

impl Report<'_> {
    /// What was found, and in how much.
    pub(super) fn totals(&self) -> String {
        let findings = match (self.findings.len(), self.accepted.is_empty()) {
            (0, true) => "no findings".to_owned(),
            (0, false) => "no new findings".to_owned(),
            (count, true) => counted(count as u64, "finding"),
            (count, false) => counted(count as u64, "new finding"),
        };
        let benign = self.findings.iter().filter(|story| story.finding().likely_benign).count();
        let kinds = listed([(benign, "likely benign"), (self.count(Status::Allowed), "not failing")]);
        let summaries = || self.traces.iter().map(|trace| &trace.summary);
        format!(
            "{findings}{} from {} in {} ({}, {})",
            kinds.map_or(String::new(), |kinds| format!(" ({kinds})")),
            self.passes.join(", "),
            counted(self.traces.len() as u64, "trace"),
            counted(summaries().map(|summary| summary.events).sum(), "event"),
            counted(summaries().map(|summary| summary.threads as u64).sum(), "thread"),
        )
    }

    /// What became of the baseline and the suppressions.
    pub(super) fn acceptances(&self) -> Vec<String> {
        let (path, added) = self.baseline.map_or(("", 0), |it| (it.path.as_str(), it.added));
        let (newly, known) = (format!("added to {path}"), format!("in {path}"));
        let accepted = listed([
            (added, newly.as_str()),
            (self.count(Status::Baseline) - added, known.as_str()),
            (self.count(Status::Suppressed), "suppressed"),
        ]);
        let unseen = self.baseline.map(|it| it.unseen.len() as u64).filter(|&count| count > 0);
        let unseen =
            unseen.map(|count| format!("this run did not show {} of {path}", counted(count, "finding")));
        accepted.map(|kinds| format!("accepted findings: {kinds}")).into_iter().chain(unseen).collect()
    }

    /// What the report does not cover.
    pub(super) fn notes(&self) -> Vec<String> {
        let of_traces = notes_on(self.traces, self.traces.len() > 1).into_iter();
        let unreadable = Some(self.unreadable_traces as u64).filter(|&count| count > 0);
        let unreadable = unreadable.map(|count| format!("{} could not be read", counted(count, "trace")));
        of_traces.chain(unreadable).chain(self.sources.notes.iter().cloned()).collect()
    }
}

/// Each line begins with `lead`.
pub fn write_notes(trace: &TraceReport, is_one_of_many: bool, lead: &str, out: &mut dyn Write) -> Result<()> {
    notes_on(slice::from_ref(trace), is_one_of_many)
        .iter()
        .try_for_each(|note| inert_line!(out, "{lead}note: {note}"))
}

/// A build may fork hundreds of JVMs, so what several traces say is said once.
fn notes_on(traces: &[TraceReport], names_traces: bool) -> Vec<String> {
    let (mut distinct, mut paths) = (Vec::new(), HashMap::<&str, Vec<&str>>::new());
    for trace in traces {
        for note in &trace.summary.notes {
            let known = paths.entry(&note.message).or_default();
            distinct.extend(known.is_empty().then_some(note));
            known.push(&trace.path);
        }
    }
    let line = |note: &&Note| match paths[note.message.as_str()][..] {
        _ if !names_traces => note.message.clone(),
        [path] => format!("{path}: {}", note.message),
        ref several => format!("in {} traces: {}", several.len(), note.message),
    };
    let (gaps, others): (Vec<_>, Vec<_>) = distinct.into_iter().partition(|it| it.kind == NoteKind::Gap);
    let shown = others.iter().chain(gaps.iter().take(GAPS)).map(line);
    let more = gaps.len().checked_sub(GAPS).filter(|&more| more > 0);
    shown.chain(more.map(|more| format!("nor were {more} more; --format json lists them"))).collect()
}

/// The kinds that there are some of, each after its count.
fn listed<const N: usize>(kinds: [(usize, &str); N]) -> Option<String> {
    let present = kinds.into_iter().filter(|(count, _)| *count > 0);
    present.map(|(count, kind)| format!("{count} {kind}")).reduce(|list, next| format!("{list}, {next}"))
}
