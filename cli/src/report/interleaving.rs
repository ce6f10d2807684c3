//! An `atomicity` finding as text: the method's steps on the left, and those that interrupt it on the right.

use std::io::{Result, Write};

use unravel_analyzer::{Action, Breach, Certainty, Frame, Interleaving, Turn};

use super::text::{lock_name, thread_name, write_stack};
use crate::output::{Inert, inert_line};

/// Frames shown for one step, and names in a list. The JSON report has the rest.
const FRAMES: usize = 4;
const NAMES: usize = 6;

/// One line of the two columns.
struct Row {
    number: Option<usize>,
    is_left: bool,
    text: String,
}

pub fn explanation(interleaving: &Interleaving, certainty: Certainty) -> String {
    let who = match interleaving.breach {
        Breach::OneVariable | Breach::TwoVariables => "Another thread",
        Breach::Cycle => "Other threads",
        Breach::RepeatedCheck => {
            return "Another thread made the same check. Had it come sooner, both would have acted."
                .to_owned();
        }
        Breach::Irreducible => {
            return "Another thread can run between these steps, and both touch what threads share."
                .to_owned();
        }
        Breach::Deadlock => return "These locks are part of a possible deadlock.".to_owned(),
    };
    match certainty {
        Certainty::Observed => format!("{who} got between two steps of the method in this run."),
        _ => format!("{who} can get between two steps of the method. That was not seen in this run."),
    }
}

pub fn write(interleaving: &Interleaving, out: &mut dyn Write) -> Result<()> {
    let Some(first) = interleaving.steps.iter().find(|step| step.in_method) else { return Ok(()) };
    let (heading, rows) = (Inert(thread_name(&first.thread)).to_string(), rows(interleaving));
    let left = rows.iter().filter(|row| row.is_left).map(|row| &row.text);
    let width = left.chain([&heading]).map(|text| text.chars().count()).max().unwrap_or(0);
    let others = match (interleaving.breach, interleaving.steps.iter().find(|step| !step.in_method)) {
        (Breach::Cycle, _) | (_, None) => "other threads".to_owned(),
        (_, Some(other)) => thread_name(&other.thread),
    };
    writeln!(out)?;
    inert_line!(out, "     {heading:width$} | {others}")?;
    for Row { number, is_left, text } in &rows {
        let number = number.map_or(String::new(), |number| number.to_string());
        let (left, right) = if *is_left { (text.as_str(), "") } else { ("", text.as_str()) };
        writeln!(out, "{}", format!("  {number:>2} {left:width$} | {right}").trim_end())?;
    }

    writeln!(out, "\n  the method was running")?;
    write_stack(&first.stack[first.frames_in_method.saturating_sub(1).min(first.stack.len())..], out)?;
    let is_shown = |name: &&String| interleaving.steps.iter().any(|step| step.on == **name);
    write_list("it can also be broken on", interleaving.variables.iter().filter(|it| !is_shown(it)), out)?;
    write_list("the same code breaks", interleaving.other_methods.iter(), out)?;
    if !interleaving.own_state {
        writeln!(
            out,
            "  It makes these steps through other classes; use --not-atomic if it need not be atomic."
        )?;
    }
    Ok(())
}

fn write_list<'a>(
    lead: &str,
    mut names: impl Iterator<Item = &'a String>,
    out: &mut dyn Write,
) -> Result<()> {
    let listed: Vec<&str> = names.by_ref().take(NAMES).map(String::as_str).collect();
    match names.count() {
        _ if listed.is_empty() => Ok(()),
        0 => inert_line!(out, "  {lead} {}", listed.join(", ")),
        more => inert_line!(out, "  {lead} {} and {more} more", listed.join(", ")),
    }
}

fn rows(interleaving: &Interleaving) -> Vec<Row> {
    let mut rows = Vec::new();
    let mut add =
        |number, is_left, text: String| rows.push(Row { number, is_left, text: Inert(text).to_string() });
    let mut is_first_of_method = true;
    for (number, step) in (1..).zip(&interleaving.steps) {
        let verb = match step.action {
            Action::Read => "reads",
            Action::Write => "writes",
            Action::Acquire => "locks",
            Action::Release => "unlocks",
        };
        let by = match interleaving.breach {
            Breach::Cycle if !step.in_method => format!("{} ", thread_name(&step.thread)),
            _ => String::new(),
        };
        add(Some(number), step.in_method, format!("{by}{verb} {}", without_package(&step.on)));
        frames(step).into_iter().for_each(|frame| add(None, step.in_method, format!("  {frame}")));
        if step.in_method && std::mem::take(&mut is_first_of_method) {
            interleaving
                .released
                .iter()
                .for_each(|lock| add(None, true, format!("lets go of {}", lock_name(lock))));
            if interleaving.breach == Breach::Irreducible {
                add(None, false, "may run here".to_owned());
            }
        }
    }
    rows
}

/// The innermost, and for the method's own steps the method's frame last.
fn frames(step: &Turn) -> Vec<String> {
    let short = |frame: &Frame| {
        format!("at {}", Frame { class: without_package(&frame.class).to_owned(), ..frame.clone() })
    };
    let stack =
        if step.in_method { &step.stack[..step.frames_in_method.min(step.stack.len())] } else { &step.stack };
    match stack {
        [] => vec!["in code that was not traced".to_owned()],
        [inner @ .., method] if step.in_method && stack.len() > FRAMES => {
            inner[..FRAMES - 2].iter().map(short).chain(["...".to_owned(), short(method)]).collect()
        }
        _ => stack.iter().take(FRAMES).map(short).collect(),
    }
}

/// From the first part that begins with a capital, as the name of a class does.
fn without_package(name: &str) -> &str {
    let starts = [0].into_iter().chain(name.match_indices('.').map(|(dot, _)| dot + 1));
    starts.map(|start| &name[start..]).find(|rest| rest.starts_with(char::is_uppercase)).unwrap_or(name)
}
