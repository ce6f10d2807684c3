//! The report for a person at a terminal, in the manner of rustc. Frames are written as in a Java stack trace,
//! which editors link.

use std::fmt::Display;
use std::io::{Result, Write};

use annotate_snippets::{Annotation, AnnotationKind, Group, Level, Renderer, Snippet};
use unravel_analyzer::{Evidence, Frame, ThreadReport};

use super::Report;
use super::stack::{Stretch, fold_label};
use super::story::{Deed, Plot, Step, Story};
use crate::gate::Status;
use crate::output::{Inert, inert_line};
use crate::sources::{SourceFile, Spot};

/// Lists are cut to these lengths, unless `--full-stacks` is given. The JSON report has the rest.
const FRAMES: usize = 16;
const OTHER_SITES: usize = 6;

pub fn write(report: &Report, is_coloured: bool, out: &mut dyn Write) -> Result<()> {
    let renderer = if is_coloured { Renderer::styled() } else { Renderer::plain() };
    for story in &report.findings {
        writeln!(out, "{}\n", renderer.render(&[diagnostic(report, story)]))?;
    }
    if report.findings.len() > 1 {
        write_index(report, out)?;
    }
    report.notes().iter().try_for_each(|note| inert_line!(out, "note: {note}"))?;
    report.unused_suppressions.iter().try_for_each(|it| inert_line!(out, "warning: {}", it.as_unused()))?;
    report.acceptances().iter().try_for_each(|line| inert_line!(out, "note: {line}"))?;
    if report.failing() > 0 && report.baseline.is_none() {
        writeln!(
            out,
            "help: to accept these and fail only on new findings, run once with --update-baseline"
        )?;
    }
    writeln!(out, "unravel: {}", report.totals())
}

/// After a long report, this is what is left on the screen.
fn write_index(report: &Report, out: &mut dyn Write) -> Result<()> {
    let width = report.findings.iter().map(|story| story.finding().rule.name().len()).max().unwrap_or(0);
    for story in &report.findings {
        let spot = story.plot.focus().and_then(|step| step.spot.as_ref());
        let place = spot.map_or(String::new(), |spot| format!(" at {}:{}", spot.file.shown, spot.line));
        inert_line!(out, "{:>width$}: {}{place}", story.finding().rule.name(), story.finding().subject)?;
    }
    writeln!(out)
}

fn diagnostic<'a>(report: &Report, story: &Story<'a>) -> Group<'a> {
    let (finding, plot) = (story.finding(), &story.plot);
    let level = if story.verdict.status == Status::Failing { Level::ERROR } else { Level::WARNING };
    let title = level.primary_title(inert(&plot.headline)).id(finding.rule.name());
    let note = |text: String| Level::NOTE.message(text);
    let other_sites = match &finding.evidence {
        Evidence::Conflict(conflict) if !conflict.other_sites.is_empty() => {
            let sites = conflict.other_sites.iter().map(|frame| format!("at {frame}")).collect();
            Some(indented("it conflicts in the same way".to_owned(), cut(report, sites, OTHER_SITES)))
        }
        _ => None,
    };
    Group::with_title(title)
        .elements(snippets(story))
        .elements(stacks(report, story).into_iter().chain(other_sites).map(note))
        .elements(plot.remarks.iter().chain(&story.tests()).map(inert).map(note))
        .element(note(format!("{}; fingerprint {}", story.sightings(), finding.fingerprint)))
        .element(Level::HELP.message(inert(&story.hint)))
}

/// One for each file, that of the focus first.
fn snippets<'a>(story: &Story<'a>) -> Vec<Snippet<'a, Annotation<'a>>> {
    let plot = &story.plot;
    let mut labels: Vec<(&Spot, AnnotationKind, String)> = Vec::new();
    for (index, (number, step)) in plot.numbered().enumerate() {
        let Some(spot) = &step.spot else { continue };
        let label = sentence(story, number, step) + &releases_after(plot, index);
        if index == plot.focus {
            labels.insert(0, (spot, AnnotationKind::Primary, label));
        } else {
            labels.push((spot, AnnotationKind::Context, label));
        }
    }
    let mut files: Vec<&SourceFile> = Vec::new();
    for (spot, ..) in &labels {
        files.extend(Some(spot.file).filter(|file| files.iter().all(|known| known.path != file.path)));
    }
    let snippet = |file: &SourceFile| {
        let labels = || labels.iter().filter(|(spot, ..)| spot.file.path == file.path);
        let lines = || labels().map(|(spot, ..)| spot.line);
        let (first, last) = (lines().min().unwrap_or(1), lines().max().unwrap_or(1));
        let shown: Vec<String> =
            file.lines[first - 1..last].iter().map(|line| inert_code(line) + "\n").collect();
        let annotation = |(spot, kind, label): &(&Spot, AnnotationKind, String)| {
            let [before, marked, _] = spot.parts().map(|part| inert_code(part).len());
            let start = shown[..spot.line - first].iter().map(String::len).sum::<usize>() + before;
            kind.span(start..start + marked).label(label.clone())
        };
        let annotations: Vec<_> = labels().map(annotation).collect();
        Snippet::source(shown.concat()).line_start(first).path(inert(&file.shown)).annotations(annotations)
    };
    files.into_iter().map(snippet).collect()
}

/// One note for each key step, unless the source and a later note say all that it would.
fn stacks(report: &Report, story: &Story) -> Vec<String> {
    let plot = &story.plot;
    let mut notes = Vec::new();
    for (index, (number, step)) in plot.numbered().enumerate().filter(|(_, (_, step))| step.is_key) {
        let next = plot.steps[index + 1..].iter().find(|it| it.is_key && it.lane == step.lane);
        if step.spot.is_some() && next.is_some_and(|next| next.stack.ends_with(&step.stack[1..])) {
            continue;
        }
        let mut lines = stack_lines(report, step.stack);
        let is_unshown = |it: &&Step| !it.is_key && it.spot.is_none() && it.lane == step.lane;
        for taken in plot.steps[..index].iter().filter(is_unshown).filter(|it| it.deed == Deed::Acquire) {
            let place = taken.frame.map_or("in code that was not traced".to_owned(), |it| format!("at {it}"));
            lines.push(format!("it {} {place}", taken.text));
        }
        lines.extend(origin(report, plot.lanes[step.lane]).filter(|_| next.is_none()));
        notes.push(indented(sentence(story, number, step) + &releases_after(plot, index), lines));
    }
    notes
}

/// A trace does not say where a lock is let go, so that goes with the step before.
fn releases_after(plot: &Plot, index: usize) -> String {
    let releases = plot.steps[index + 1..].iter().take_while(|it| !it.is_key && it.deed == Deed::Release);
    releases.map(|release| format!(", then {}", Inert(&release.text))).collect()
}

fn sentence(story: &Story, number: Option<usize>, step: &Step) -> String {
    let number = number.map_or(String::new(), |number| format!("{number}. "));
    inert(number + &story.plot.sentence(step))
}

fn stack_lines(report: &Report, stack: &[Frame]) -> Vec<String> {
    if stack.is_empty() {
        return vec!["in code that was not traced".to_owned()];
    }
    let line = |stretch| match stretch {
        Stretch::Shown(frame) => format!("at {frame}"),
        Stretch::Folded(frames) => format!("... {}", fold_label(frames)),
    };
    cut(report, report.stretches(stack).into_iter().map(line).collect(), FRAMES)
}

fn origin(report: &Report, thread: &ThreadReport) -> Option<String> {
    let start = thread.started.as_ref()?;
    let own = start.stack.iter().find(|frame| !report.sources.is_library(frame)).or(start.stack.first());
    Some(format!("started by \"{}\"{}", start.by, own.map_or(String::new(), |frame| format!(" at {frame}"))))
}

fn cut(report: &Report, mut lines: Vec<String>, most: usize) -> Vec<String> {
    if lines.len() > most + 1 && !report.options.full_stacks {
        let more = lines.drain(most..).len();
        lines.push(format!("... {more} more; --full-stacks shows them"));
    }
    lines
}

fn indented(heading: String, lines: Vec<String>) -> String {
    lines.iter().fold(heading, |text, line| format!("{text}\n    {}", Inert(line)))
}

fn inert(text: impl Display) -> String {
    Inert(text).to_string()
}

/// The renderer turns tabs into spaces.
fn inert_code(line: &str) -> String {
    line.split('\t').map(inert).collect::<Vec<_>>().join("\t")
}
