//! The report as SARIF 2.1.0, which code hosts and editors read.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};
use serde_json::{Value, json};
use unravel_analyzer::{Frame, Rule};

use super::Report;
use super::story::{Deed, Step, Story, thread_name};
use crate::gate::Status;
use crate::sources::{Mark, Spot, package_of};

const SCHEMA: &str = "https://json.schemastore.org/sarif-2.1.0.json";
const ROOT: &str = "%SRCROOT%";
const FINGERPRINT: &str = "unravel/v1";
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_');

pub fn log(report: &Report) -> Value {
    let notes = report.notes().into_iter().map(|text| ("note", text));
    let unused = report.unused_suppressions.iter().map(|it| ("warning", it.as_unused()));
    let notifications =
        notes.chain(unused).map(|(level, text)| json!({"level": level, "message": message(&text)}));
    json!({
        "$schema": SCHEMA,
        "version": "2.1.0",
        "runs": [{
            "tool": {"driver": {
                "name": "unravel",
                "semanticVersion": env!("CARGO_PKG_VERSION"),
                "rules": Rule::ALL.map(descriptor),
            }},
            "invocations": [{
                "executionSuccessful": report.unreadable_traces == 0,
                "toolExecutionNotifications": Value::from_iter(notifications),
            }],
            "originalUriBaseIds": {ROOT: {"description": message("The root of the repository.")}},
            "columnKind": "unicodeCodePoints",
            "results": Value::from_iter(report.stories().map(|story| result(report, story))),
        }],
    })
}

fn descriptor(rule: Rule) -> Value {
    let (name, summary, meaning, fix) = match rule {
        Rule::Deadlock => (
            "Deadlock",
            "Threads can deadlock",
            "Threads can each hold a lock and wait for the next one's.",
            "Take the locks in one order everywhere, or let go of one before taking the next.",
        ),
        Rule::DataRace => (
            "DataRace",
            "Data race",
            "Two threads access a variable, one writes, and nothing orders them.",
            "Hold one lock at both accesses, make a flag volatile, or use a thread-safe class.",
        ),
        Rule::Atomicity => (
            "AtomicityViolation",
            "Method is not atomic",
            "Another thread can get between two steps of a method.",
            "Hold one lock across both steps, or make them in one atomic call.",
        ),
        Rule::LockDiscipline => (
            "LockDiscipline",
            "No common lock",
            "Two threads access a variable, one writes, and they hold no lock in common.",
            "Choose one lock for the variable, and hold it at every access.",
        ),
    };
    json!({
        "id": rule.name(),
        "name": name,
        "shortDescription": message(summary),
        "fullDescription": message(meaning),
        "help": message(fix),
        "defaultConfiguration": {"level": "error"},
        "properties": {"tags": ["concurrency", "reliability"]},
    })
}

fn result(report: &Report, story: &Story) -> Value {
    let (finding, plot, status) = (story.finding(), &story.plot, story.verdict.status);
    let key_steps = || plot.steps.iter().filter(|step| step.is_key);
    let sentences = [plot.headline.clone()].into_iter().chain(key_steps().map(|step| plot.sentence(step)));
    let sentences = sentences.chain(plot.remarks.clone()).chain(story.tests()).chain([story.hint.clone()]);
    let with_ids = key_steps().enumerate().map(|(id, step)| with(place_of(story, step), "id", json!(id)));
    let mut result = json!({
        "ruleId": finding.rule.name(),
        "ruleIndex": Rule::ALL.iter().position(|&rule| rule == finding.rule),
        "level": match status {
            Status::Failing => "error",
            Status::Allowed => "warning",
            Status::Baseline | Status::Suppressed => "note",
        },
        "message": message(&sentences.map(|it| capitalised(&it)).collect::<Vec<_>>().join(" ")),
        "locations": Value::from_iter(plot.focus().map(|step| place_of(story, step))),
        "relatedLocations": Value::from_iter(with_ids),
        "codeFlows": [{"threadFlows": Value::from_iter((0..plot.lanes.len()).map(|it| flow(report, story, it)))}],
        "fingerprints": {FINGERPRINT: finding.fingerprint},
        "partialFingerprints": {FINGERPRINT: finding.fingerprint},
        "occurrenceCount": finding.count.clamp(1, i32::MAX as u64),
        "suppressions": Value::from_iter(
            story.verdict.reason.iter().map(|reason| json!({"kind": "external", "justification": reason}))
        ),
        "properties": {
            "subject": finding.subject,
            "certainty": story.certainty(),
            "likelyBenign": finding.likely_benign,
            "tests": finding.tests,
        },
    });
    if report.baseline.is_some() {
        result["baselineState"] = json!(if status.is_accepted() { "unchanged" } else { "new" });
    }
    result
}

fn flow(report: &Report, story: &Story, lane: usize) -> Value {
    let step = |(order, step): (usize, &Step)| {
        let frame =
            |frame| json!({"location": place(frame, report.sources.spot(frame, &Mark::Line).as_ref())});
        json!({
            "location": place_of(story, step),
            "stack": {"frames": Value::from_iter(step.stack.iter().map(frame))},
            "executionOrder": order + 1,
            "importance": if step.is_key { "essential" } else { "important" },
            "kinds": match step.deed {
                Deed::Access => json!(["memory"]),
                Deed::Acquire | Deed::Wait => json!(["acquire", "lock"]),
                Deed::Release => json!(["release", "lock"]),
            },
        })
    };
    let (thread, steps) = (story.plot.lanes[lane], story.plot.steps.iter().enumerate());
    json!({
        "id": thread.id.to_string(),
        "message": message(&thread_name(thread)),
        "locations": Value::from_iter(steps.filter(|(_, it)| it.lane == lane).map(step)),
    })
}

fn place_of(story: &Story, step: &Step) -> Value {
    // Viewers drop a step that is nowhere, so letting go of a lock is put at the step before it.
    let earlier = story.plot.steps.iter().take_while(|it| !std::ptr::eq(*it, step));
    let shown = [step].into_iter().chain(earlier.filter(|it| !step.is_key && it.lane == step.lane).last());
    let found = shown.into_iter().find_map(|it| Some(place(it.frame?, it.spot.as_ref())));
    with(found.unwrap_or(json!({})), "message", message(&story.plot.sentence(step)))
}

fn place(frame: &Frame, spot: Option<&Spot>) -> Value {
    let dot = if frame.class.is_empty() { "" } else { "." };
    let name = format!("{}{dot}{}", frame.class, frame.method);
    let logical = json!({"logicalLocations": [{"fullyQualifiedName": name, "kind": "function"}]});
    let physical = match (spot, &frame.file) {
        (Some(spot), _) => {
            let artifact = match &spot.file.in_repository {
                Some(path) => json!({"uri": uri(path), "uriBaseId": ROOT}),
                None => json!({"uri": format!("file://{}", uri(&spot.file.path))}),
            };
            let [before, marked, _] = spot.parts().map(|part| part.chars().count());
            let region =
                json!({"startLine": spot.line, "startColumn": before + 1, "endColumn": before + marked + 1});
            json!({"artifactLocation": artifact, "region": region})
        }
        // The path under a source directory, which viewers can search for.
        (None, Some(file)) => {
            let path = Path::new(&package_of(&frame.class).replace('.', "/")).join(file.replace('/', "_"));
            let found = json!({"artifactLocation": {"uri": uri(&path)}});
            frame
                .line
                .into_iter()
                .fold(found, |found, line| with(found, "region", json!({"startLine": line})))
        }
        (None, None) => return logical,
    };
    with(logical, "physicalLocation", physical)
}

fn uri(path: &Path) -> String {
    percent_encode(path.as_os_str().as_bytes(), ESCAPED).to_string()
}

/// In SARIF's plain text, `{0}` is a placeholder and `[text](target)` is a link.
fn message(text: &str) -> Value {
    let text = text.replace('{', "{{").replace('}', "}}");
    let is_like_link = text.contains("](");
    json!({"text": if is_like_link { text.replace('\\', "\\\\").replace('[', "\\[").replace(']', "\\]") } else { text }})
}

fn capitalised(sentence: &str) -> String {
    let mut rest = sentence.chars();
    rest.next().into_iter().flat_map(char::to_uppercase).chain(rest).chain(['.']).collect()
}

fn with(mut object: Value, key: &str, value: Value) -> Value {
    object[key] = value;
    object
}
