//! The report as one web page that loads nothing. `html!` escapes all that it is given but the style and script.

mod cycle;
mod lanes;

use maud::{DOCTYPE, Markup, PreEscaped, html};
use unravel_analyzer::{Evidence, Frame, Rule};

use super::Report;
use super::stack::{Stretch, fold_label};
use super::story::Story;
use crate::gate::Status;
use crate::output::Inert;
use crate::sources::Mark;

const POLICY: &str =
    "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; img-src data:";

/// With more findings than this, the page opens as a list.
const OPEN_FINDINGS: usize = 10;

pub fn page(report: &Report) -> Markup {
    let unused = report.unused_suppressions.iter().map(|it| it.as_unused());
    let notes: Vec<String> = report.acceptances().into_iter().chain(unused).chain(report.notes()).collect();
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta http-equiv="Content-Security-Policy" content=(POLICY);
                meta name="viewport" content="width=device-width, initial-scale=1";
                link rel="icon" href="data:,";
                title { "unravel: " (report.totals()) }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body {
                header {
                    h1 { "unravel" }
                    p { (report.totals()) }
                }
                @if !notes.is_empty() {
                    ul.notes { @for note in &notes { li { (Inert(note)) } } }
                }
                @if report.stories().next().is_some() { (filters(report)) }
                main {
                    @for story in report.stories() { (finding(report, story)) }
                    p #nothing hidden { "No finding passes the filters." }
                }
                script { (PreEscaped(include_str!("filter.js"))) }
            }
        }
    }
}

/// Without the script they could do nothing, so it is the script that shows them.
fn filters(report: &Report) -> Markup {
    let statuses = [Status::Failing, Status::Allowed, Status::Baseline, Status::Suppressed].map(status_name);
    html! {
        form #filters hidden {
            (choices(report, "rule", &Rule::ALL.map(Rule::name), |story| story.finding().rule.name()))
            (choices(report, "certainty", &["observed", "predicted", "possible"], |story| story.certainty()))
            (choices(report, "status", &statuses, |story| status_name(story.verdict.status)))
            input #search type="search" placeholder="Class, field, thread or test" aria-label="Search";
            output #shown {}
        }
    }
}

fn choices(report: &Report, name: &str, values: &[&str], value_of: fn(&Story) -> &'static str) -> Markup {
    html! {
        fieldset aria-label=(name) {
            @for value in values {
                @let count = report.stories().filter(|story| value_of(story) == *value).count();
                @if count > 0 {
                    label {
                        input type="checkbox" name=(name) value=(value) checked;
                        (value) " " span.count { (count) }
                    }
                }
            }
        }
    }
}

fn finding(report: &Report, story: &Story) -> Markup {
    let (finding, plot, status) = (story.finding(), &story.plot, story.verdict.status);
    let is_open = !status.is_accepted() && report.findings.len() <= OPEN_FINDINGS;
    html! {
        details.finding id=(finding.fingerprint) open[is_open]
            data-rule=(finding.rule.name()) data-certainty=(story.certainty()) data-status=(status_name(status)) {
            summary {
                span.rule { (finding.rule.name()) }
                h2 { (prose(&plot.headline)) }
                @if finding.likely_benign { span.tag { "likely benign" } }
                span.tag { (story.certainty()) }
                span.tag.status { (status_name(status)) }
            }
            .body {
                p.hint { strong { "Fix: " } (prose(&story.hint)) }
                @if let Some(reason) = &story.verdict.reason { p.reason { "Suppressed: " (Inert(reason)) } }
                .picture {
                    (lanes::table(report, story))
                    @if let Evidence::Cycle { cycle } = &finding.evidence { (cycle::diagram(plot, cycle.len())) }
                }
                ul.remarks {
                    @for remark in plot.remarks.iter().chain(&story.tests()) { li { (prose(remark)) } }
                    li {
                        (story.sightings()) "; fingerprint "
                        a href={ "#" (finding.fingerprint) } { code { (finding.fingerprint) } }
                    }
                }
                @if let Evidence::Conflict(conflict) = &finding.evidence && !conflict.other_sites.is_empty() {
                    details.stack {
                        summary { "other places that conflict in the same way (" (conflict.other_sites.len()) ")" }
                        ol { @for site in &conflict.other_sites { (frame(report, site)) } }
                    }
                }
            }
        }
    }
}

fn stack(report: &Report, label: Markup, stack: &[Frame]) -> Markup {
    html! {
        details.stack {
            summary { (label) }
            ol {
                @if stack.is_empty() { li { "in code that was not traced" } }
                @for stretch in report.stretches(stack) {
                    @match stretch {
                        Stretch::Shown(shown) => (frame(report, shown)),
                        Stretch::Folded(frames) => li {
                            details.fold {
                                summary { (Inert(fold_label(frames))) }
                                ol { @for folded in frames { (frame(report, folded)) } }
                            }
                        },
                    }
                }
            }
        }
    }
}

fn frame(report: &Report, frame: &Frame) -> Markup {
    html! {
        li {
            (Inert(frame))
            @if let Some(spot) = report.sources.spot(frame, &Mark::Line) { samp { (code(spot.parts()[1])) } }
        }
    }
}

/// A sentence of a story, with what is between backticks as code.
fn prose(sentence: &str) -> Markup {
    html! {
        @for (index, part) in sentence.split('`').enumerate() {
            @if index % 2 == 1 { code { (Inert(part)) } } @else { (Inert(part)) }
        }
    }
}

fn code(text: &str) -> String {
    Inert(text.replace('\t', "    ")).to_string()
}

fn status_name(status: Status) -> &'static str {
    match status {
        Status::Failing => "failing",
        Status::Allowed => "not failing",
        Status::Baseline => "in baseline",
        Status::Suppressed => "suppressed",
    }
}

impl<T: std::fmt::Display> maud::Render for Inert<T> {
    fn render_to(&self, page: &mut String) {
        self.to_string().render_to(page);
    }
}
