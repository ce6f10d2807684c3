//! The passes against their definitions, on seeded random runs. `UNRAVEL_TEST_ROUNDS` multiplies their number.

use std::collections::BTreeSet;

use unravel_analyzer::{Certainty, Finding, PassName, Rule, analyze};

use crate::random::{self, Shape};
use crate::script::{self, Script, conflict, findings};
use crate::{naive, reorderings};

const MIXED: Shape = Shape { threads: 4, steps: 60, locking: 35, signalling: 25, is_careful: false };

fn runs(count: u64, shapes: &[Shape]) -> impl Iterator<Item = (u64, Script)> {
    let rounds = std::env::var("UNRAVEL_TEST_ROUNDS").map_or(1, |rounds| rounds.parse().unwrap());
    (0..count * rounds).map(|seed| (seed, random::run(seed, shapes[seed as usize % shapes.len()])))
}

fn subjects<'a>(findings: impl IntoIterator<Item = &'a Finding>) -> BTreeSet<String> {
    findings.into_iter().map(|finding| finding.subject.clone()).collect()
}

fn shown_steps(finding: &Finding) -> (usize, usize) {
    conflict(finding).accesses.each_ref().map(|access| usize::from(access.stack[0].line.unwrap()) - 1).into()
}

fn observed(mut findings: Vec<Finding>) -> Vec<Finding> {
    findings.retain(|finding| finding.certainty == Certainty::Observed);
    findings
}

fn assert_agrees(script: &Script, found: &[Finding], expected: &BTreeSet<(usize, usize)>) {
    assert_eq!(subjects(found), naive::subjects(script, expected), "{script:?}");
    assert!(found.iter().all(|finding| expected.contains(&shown_steps(finding))), "{script:?}");
}

#[test]
fn observed_races_are_those_of_happens_before() {
    let crowd = Shape { threads: 24, steps: 128, locking: 50, signalling: 30, ..MIXED };
    for (_, script) in runs(1500, &[MIXED, Shape { is_careful: true, ..MIXED }, crowd]) {
        assert_agrees(&script, &observed(findings(&script, PassName::Races)), &naive::races(&script));
    }
}

#[test]
fn lockset_agrees_with_its_definition() {
    for (_, script) in runs(2000, &[MIXED, Shape { locking: 20, signalling: 50, ..MIXED }]) {
        assert_agrees(&script, &findings(&script, PassName::Lockset), &naive::lockset(&script));
    }
}

#[test]
fn deadlocks_agrees_with_its_definition() {
    let mut with_cycles = 0;
    for (_, script) in runs(2000, &[Shape { steps: 100, locking: 75, signalling: 20, ..MIXED }]) {
        let expected = naive::can_deadlock(&script);
        assert_eq!(!findings(&script, PassName::Deadlocks).is_empty(), expected, "{script:?}");
        with_cycles += u32::from(expected);
    }
    assert!(with_cycles > 100, "only {with_cycles} runs had a cycle");
}

#[test]
fn every_predicted_race_has_a_reordering() {
    let small = Shape { threads: 3, steps: 32, locking: 60, signalling: 8, is_careful: true };
    let shapes = [
        small,
        Shape { threads: 2, signalling: 0, ..small },
        Shape { threads: 4, steps: 36, locking: 50, signalling: 20, ..small },
        Shape { is_careful: false, ..small },
    ];
    let (mut hidden, mut found, mut after_observed) = (0, 0, 0);
    for (_, script) in runs(3000, &shapes) {
        let (real, all) = (reorderings::races(&script), findings(&script, PassName::Races));
        let predicted: Vec<&Finding> = all.iter().filter(|it| it.certainty == Certainty::Predicted).collect();
        for finding in &predicted {
            assert!(real.contains(&shown_steps(finding)), "{:?} in {script:?}", shown_steps(finding));
            for site in &conflict(finding).other_sites {
                let step = usize::from(site.line.unwrap()) - 1;
                assert!(real.iter().any(|pair| pair.0 == step || pair.1 == step), "{step} in {script:?}");
            }
        }
        if predicted.len() == all.len() {
            hidden += naive::subjects(&script, &real).len();
            found += subjects(predicted).len();
        } else {
            after_observed += predicted.len();
        }
    }
    println!("predicted {found} of {hidden} hidden races, and {after_observed} beside observed ones");
    assert!(hidden > 200 && after_observed > 20 && found * 100 >= hidden * 80);
}

#[test]
fn folding_changes_no_finding() {
    let repetitive = Shape { threads: 3, steps: 128, locking: 12, signalling: 8, is_careful: false };
    let mut dropped = 0;
    for (seed, script) in runs(500, &[repetitive, Shape { is_careful: true, ..repetitive }, MIXED]) {
        let full = random::as_recorded(&script);
        let folded = random::fold(seed, &full);
        dropped += full.len() - folded.len();
        let [full_findings, folded_findings] = [&full, &folded].map(|script| {
            let findings = analyze(&script::trace(script), &PassName::ALL).findings;
            BTreeSet::from_iter(
                findings.into_iter().map(|it| (it.rule, it.subject, it.certainty, it.fingerprint)),
            )
        });
        assert_eq!(full_findings, folded_findings, "seed {seed}: {full:?}");
    }
    assert!(dropped > 2500, "only {dropped} steps were folded away");
}

#[test]
fn export_keeps_happens_before() {
    for (_, script) in runs(1000, &[MIXED, Shape { is_careful: true, ..MIXED }]) {
        let mut text = Vec::new();
        unravel_analyzer::std_text::export(&script::trace(&script), &mut text).unwrap();
        let imported = unravel_analyzer::std_text::import(&text[..]).unwrap();
        let found = observed(analyze(&imported, &[PassName::Races]).findings);
        let found: BTreeSet<String> =
            found.iter().map(|it| it.subject.split('#').next().unwrap().into()).collect();
        assert_eq!(found, naive::subjects(&script, &naive::races(&script)), "{script:?}");
    }
}

/// `serial` needs every access, so with it the other passes replay the whole trace too.
#[test]
fn abridging_a_trace_changes_no_finding() {
    let quiet = Shape { steps: 100, locking: 20, signalling: 55, ..MIXED };
    let mut with_atomicity = 0;
    for (seed, script) in runs(600, &[MIXED, quiet, Shape { is_careful: true, ..quiet }]) {
        let script = random::with_calls(seed, &script);
        let trace = script::trace(&script);
        let found = |passes: &[PassName]| -> (Vec<_>, Vec<_>) {
            analyze(&trace, passes).findings.into_iter().partition(|it| it.rule == Rule::Atomicity)
        };
        let [races, lockset, deadlocks, blocks, reduction, _, serial] = PassName::ALL;
        let (abridged, whole) = (
            found(&[races, lockset, deadlocks, blocks, reduction]),
            found(&[races, lockset, deadlocks, blocks, reduction, serial]),
        );
        assert_eq!(abridged.1, whole.1, "seed {seed}: {script:?}");
        let by_serial = found(&[serial]).0;
        assert_eq!(
            subjects(abridged.0.iter().chain(&by_serial)),
            subjects(&whole.0),
            "seed {seed}: {script:?}"
        );
        with_atomicity += u32::from(abridged.0.len() > by_serial.len());
    }
    assert!(with_atomicity > 50, "only {with_atomicity} runs showed more than `serial` does");
}
