//! What fails a run: `--fail-on`, the baseline and suppressions.

use crate::{Workspace, as_windows_saves, each};

const ONE_RACE: &str = "A|w(x)|1\nB|w(x)|2\n";
/// The same race at other lines, and a second one.
const TWO_RACES: &str = "A|w(x)|11\nB|w(x)|12\nA|w(y)|13\nB|w(y)|14\n";

#[test]
fn only_the_chosen_rules_fail_and_the_others_are_warnings() {
    let workspace = Workspace::new();
    workspace.typed("analyze bank.trace --fail-on atomicity").assert_prints(0, "warning[deadlock]");
    workspace.typed("analyze bank.trace --fail-on none").assert_prints(0, "5 not failing");
    let outcome = workspace.typed("analyze bank.trace --fail-on deadlock,atomicity");
    outcome.assert_prints(66, "error[deadlock]");
    outcome.assert_prints(66, "warning[data-race]");
    workspace.typed("analyze bank.trace --allow-benign").assert_prints(66, "1 not failing");
    workspace.typed("analyze bank.trace --fail-on races").assert_says(2, "did you mean `data-race`?");
}

#[test]
fn with_a_baseline_only_new_findings_fail() {
    let workspace = Workspace::new();
    workspace.write("one.std", ONE_RACE);
    workspace.write("two.std", TWO_RACES);
    workspace.typed("analyze one.std --update-baseline").assert_prints(0, "1 added to unravel-baseline.json");
    let saved = workspace.read("unravel-baseline.json");
    workspace.typed("analyze one.std").assert_prints(0, "no new findings");
    workspace.typed("analyze one.std --no-baseline").assert_prints(66, "1 finding");

    let outcome = workspace.typed("analyze two.std --format json");
    let report = outcome.json();
    assert_eq!((each(&report["findings"], "subject"), outcome.status), (vec!["y"], Some(66)));
    assert_eq!(each(&report["accepted"], "subject"), ["x"]);
    assert_eq!(workspace.read("unravel-baseline.json"), saved);
}

#[test]
fn an_update_keeps_what_this_run_did_not_show() {
    let workspace = Workspace::new();
    workspace.write("one.std", ONE_RACE);
    workspace.typed("analyze one.std --update-baseline").assert_prints(0, "1 added");
    workspace.typed("analyze bank.trace --update-baseline").assert_prints(0, "did not show 1 finding");
    workspace.typed("analyze one.std bank.trace").assert_prints(0, "6 in unravel-baseline.json");
}

#[test]
fn a_baseline_reads_the_same_however_it_was_saved() {
    let workspace = Workspace::new();
    workspace.write("one.std", ONE_RACE.replace('x', "größe"));
    workspace.typed("analyze one.std --update-baseline --baseline known.json");
    for bytes in as_windows_saves(&workspace.read("known.json")) {
        workspace.write("known.json", bytes);
        workspace.typed("analyze one.std --baseline known.json").assert_prints(0, "1 in known.json");
    }
}

#[test]
fn a_baseline_that_cannot_be_read_is_not_written_over() {
    let workspace = Workspace::new();
    for (text, message) in [
        ("<<<<<<< HEAD\n{}", "known.json is not a baseline: expected value at line 1"),
        (r#"{"version": 2, "entries": []}"#, "known.json is of version 2"),
    ] {
        workspace.write("known.json", text);
        workspace.typed("analyze bank.trace --update-baseline --baseline known.json").assert_says(2, message);
        assert_eq!(workspace.read("known.json"), text);
    }
    workspace.typed("run --baseline gone.json -- true").assert_says(2, "there is no baseline gone.json");
}

#[test]
fn a_suppression_names_a_field_a_method_or_a_class() {
    let workspace = Workspace::new();
    let (deadlock, balance) = ("com.acme.Account,com.acme.Ledger", "com.acme.Account.balance");
    for (keys, expected) in [
        ("field = '*.balance'", &[balance][..]),
        ("method = 'com.acme.Bank.settle'", &[balance]),
        ("method = 'com.acme.Bank.reconcile'", &[deadlock]),
        ("class = 'com.acme.Ledger'", &[deadlock]),
        ("class = 'com.acme.*'\nrule = 'deadlock'", &[deadlock]),
        ("class = 'com.acme.Acc'", &[]),
    ] {
        workspace.write("unravel.toml", format!("[[suppress]]\n{keys}\nreason = 'Known'"));
        let report = workspace.typed("analyze bank.trace --format json").json();
        assert_eq!(each(&report["accepted"], "subject"), expected, "{keys}");
        assert_eq!(each(&report["accepted"], "reason"), vec!["Known"; expected.len()]);
        assert_eq!(each(&report["unused_suppressions"], "name").len(), usize::from(expected.is_empty()));
    }
    let unused = "warning: unravel.toml, line 1: the suppression of com.acme.Acc matches no finding";
    workspace.typed("analyze bank.trace").assert_prints(66, unused);
}

#[test]
fn excusing_one_method_does_not_hide_the_other_races_on_its_field() {
    let workspace = Workspace::new();
    workspace.write("unravel.toml", "[[suppress]]\nmethod = 'location 2'\nreason = 'Only for the log'");
    workspace.write("log.std", "A|w(x)|1\nB|r(x)|2\n");
    workspace.typed("analyze log.std").assert_prints(0, "1 suppressed");
    workspace.write("log.std", "A|w(x)|1\nB|r(x)|2\nC|r(x)|3\n");
    workspace.typed("analyze log.std").assert_prints(66, "unravel.toml, line 1 does not cover the conflict");
}
