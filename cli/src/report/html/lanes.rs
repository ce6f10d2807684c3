//! The bad interleaving as a table: a column for each thread, a row for each step, and a bar for each lock held.

use std::ops::Range;

use maud::{Markup, html};
use unravel_analyzer::Rule;

use super::{code, prose, stack};
use crate::output::Inert;
use crate::report::Report;
use crate::report::story::{Hold, Plot, Step, Story, thread_name};
use crate::sources::Spot;

/// Threads past this many share the columns.
const COLUMNS: usize = 8;
/// As many as the style has.
const COLOURS: usize = 6;
/// Lines of source above a key step. Half as many are shown below it.
const CONTEXT: usize = 2;
/// Of a line of source. Generated code can have megabytes in one.
const CHARACTERS: usize = 400;

pub fn table(report: &Report, story: &Story) -> Markup {
    let (plot, steps) = (&story.plot, Vec::from_iter(story.plot.numbered()));
    let is_crowded = plot.lanes.len() > COLUMNS;
    let columns = if is_crowded { 1 } else { plot.lanes.len() };
    html! {
        .lanes { table {
            @if !is_crowded {
                thead { tr { @for thread in &plot.lanes {
                    th scope="col" {
                        span.thread { (Inert(thread_name(thread))) }
                        @if let Some(start) = &thread.started {
                            (stack(report, html! { "started by \"" (Inert(&start.by)) "\"" }, &start.stack))
                        }
                    }
                } } }
            }
            tbody { @for row in rows(plot) {
                tr { @for column in 0..columns {
                    @let lane = if is_crowded { plot.steps[row.start].lane } else { column };
                    td { .cell {
                        @for hold in held(story, lane, row.clone()) {
                            span.bar.{ "lock" (colour(plot, hold)) } title=(Inert(hold.name.replace('`', ""))) {}
                        }
                        @for &(number, step) in steps[row.clone()].iter().filter(|(_, it)| it.lane == lane) {
                            (card(report, plot, number, step, is_crowded))
                        }
                    } }
                } }
            } }
        } }
    }
}

/// The steps in each. Those of a race are in no order, and stand side by side.
fn rows(plot: &Plot) -> impl Iterator<Item = Range<usize>> {
    let rows = plot.steps.chunk_by(|one, next| !plot.is_numbered && one.is_key && next.is_key);
    rows.scan(0, |start, row| Some(std::mem::replace(start, *start + row.len())..*start))
}

/// What a thread is known to hold while the steps of a row are made.
fn held<'s, 'a>(story: &'s Story<'a>, lane: usize, row: Range<usize>) -> Vec<&'s Hold<'a>> {
    let (so_far, to_come) = story.plot.steps.split_at(row.end);
    let Some(last) = so_far.iter().rfind(|step| step.lane == lane) else { return Vec::new() };
    let next = to_come.iter().find(|step| step.lane == lane);
    let is_kept = |hold: &&Hold| match next {
        _ if so_far[row.start..].iter().any(|step| step.lane == lane) => true,
        Some(next) => next.holding.contains(hold),
        // One that interrupts a method goes on its way. In a race or a deadlock, the threads stay where they are.
        None => story.finding().rule != Rule::Atomicity,
    };
    last.holding.iter().filter(is_kept).collect()
}

pub fn colour(plot: &Plot, hold: &Hold) -> usize {
    let mut earlier: Vec<&str> = Vec::new();
    for other in plot.steps.iter().flat_map(|step| &step.holding).take_while(|it| it.lock != hold.lock) {
        earlier.extend(Some(other.lock).filter(|lock| !earlier.contains(lock)));
        if earlier.len() == 10 * COLOURS {
            break;
        }
    }
    earlier.len() % COLOURS
}

fn card(report: &Report, plot: &Plot, number: Option<usize>, step: &Step, names_thread: bool) -> Markup {
    html! {
        .step.key[step.is_key] {
            p.what {
                @if let Some(number) = number { span.number { (number) } }
                span.deed {
                    @if names_thread { (Inert(thread_name(plot.lanes[step.lane]))) " " }
                    (prose(&step.text))
                }
                @if step.is_key {
                    span.holding {
                        @if step.holding.is_empty() { span.chip.none { "no lock" } }
                        @for hold in &step.holding {
                            span.chip.{ "lock" (colour(plot, hold)) } { "holds " (prose(&hold.name)) }
                        }
                    }
                }
            }
            @if let Some(spot) = &step.spot { (excerpt(spot, if step.is_key { CONTEXT } else { 0 })) }
            @if step.is_key || step.frame.is_some() {
                @let place = match (&step.spot, step.frame) {
                    (Some(spot), _) => format!("{}:{}", spot.file.shown, spot.line),
                    (None, Some(frame)) => frame.to_string(),
                    (None, None) => "in code that was not traced".to_owned(),
                };
                (stack(report, html! { (Inert(place)) " · stack" }, step.stack))
            }
        }
    }
}

fn excerpt(spot: &Spot, context: usize) -> Markup {
    let numbers =
        spot.line.saturating_sub(context).max(1)..=(spot.line + context / 2).min(spot.file.lines.len());
    let line =
        |number: usize| code(&spot.file.lines[number - 1].chars().take(CHARACTERS).collect::<String>());
    let indent = |text: String| text.find(|c| c != ' ');
    let margin = numbers.clone().map(line).filter_map(indent).min().unwrap_or(0);
    let outdented = |text: String| text.get(margin..).unwrap_or_default().to_owned();
    let [before, marked, after] =
        spot.parts().map(|part| code(&part.chars().take(CHARACTERS).collect::<String>()));
    html! {
        pre { @for number in numbers {
            @if number == spot.line {
                span.line.here data-line=(number) { (outdented(before.clone())) mark { (marked) } (after) "\n" }
            } @else {
                span.line data-line=(number) { (outdented(line(number))) "\n" }
            }
        } }
    }
}
