//! What a reader must know to judge how much of the run an analysis covers.

use std::collections::BTreeSet;

use serde::Serialize;
use unravel_trace_format::{Damage, Ending, Trace};

use crate::limits::Cut;

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Note {
    pub kind: NoteKind,
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum NoteKind {
    /// Recording ended before the program did, or the program was killed.
    Partial,
    Damaged,
    LostEvents,
    /// Code that was not recorded.
    Gap,
    /// The analysis reached one of its bounds.
    Limit,
}

pub(crate) fn gather(trace: &Trace, damage: Option<&Damage>, cuts: &BTreeSet<Cut>) -> Vec<Note> {
    let header = trace.header();
    let mut notes = Vec::new();
    let mut note = |kind, message| notes.push(Note { kind, message });
    if let Some(cause) = early_end(header.ending) {
        note(NoteKind::Partial, format!("the trace is partial: {cause}"));
    }
    if let Some(damage) = damage {
        note(NoteKind::Damaged, format!("the trace is damaged ({damage}); only what precedes that was read"));
    }
    if header.lost_events > 0 {
        let count = header.lost_events;
        note(NoteKind::LostEvents, format!("events lost for lack of stack or heap: {count}"));
    }
    for gap in &trace.catalog().gaps {
        note(NoteKind::Gap, format!("{} was not fully recorded: {}", gap.subject, gap.reason));
    }
    cuts.iter().for_each(|cut| note(NoteKind::Limit, cut.explain()));
    notes
}

fn early_end(ending: Ending) -> Option<&'static str> {
    match ending {
        Ending::Exited => None,
        Ending::Unfinished => Some("the JVM was killed, crashed or is still running"),
        Ending::SizeLimit => Some("recording stopped at the size limit, which --max-size raises"),
        Ending::DiskFull => Some("recording stopped because the disk was full"),
        Ending::Fault => Some("the recorder could not go on"),
    }
}
