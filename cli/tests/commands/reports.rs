//! `analyze` and `trace`.

use std::io;
use std::process::Command;

use expect_test::expect_file;
use serde_json::json;

use crate::{Outcome, Workspace, finish, sample};

#[test]
fn the_text_report() {
    let outcome = Workspace::new().unravel(&["analyze", "bank.trace"]);
    expect_file!["snapshots/report.txt"].assert_eq(&outcome.stdout);
    assert_eq!(outcome.status, Some(66));
}

#[test]
fn the_lockset_report() {
    let workspace = Workspace::new();
    workspace.write("locks.std", "A|acq(l)|1\nA|w(x)|2\nA|rel(l)|3\nB|r(x)|4\nB|w(x)|5\n");
    let outcome = workspace.unravel(&["analyze", "locks.std", "--pass", "lockset"]);
    expect_file!["snapshots/lockset.txt"].assert_eq(&outcome.stdout);
}

#[test]
fn statistics_dump_and_export() {
    let workspace = Workspace::new();
    let [stats, dump, export] =
        ["stats", "dump", "export"].map(|it| workspace.unravel(&["trace", it, "bank.trace"]));
    expect_file!["snapshots/stats.txt"].assert_eq(&stats.stdout);
    expect_file!["snapshots/dump.txt"].assert_eq(&dump.stdout);
    export.assert_says(0, "note: the trace is partial");
    workspace.write("bank.std", export.stdout);
    let report =
        workspace.unravel(&["analyze", "bank.std", "--pass", "deadlocks", "--format", "json"]).json();
    assert_eq!(report["findings"][0]["subject"], "monitor#1,monitor#2");
}

#[test]
fn json_merges_traces_and_keeps_their_notes() {
    let workspace = Workspace::new();
    workspace.write("more/again.trace", sample::bank("teller"));
    let args = ["analyze", "bank.trace", "more", "./bank.trace", "--pass", "races", "--format", "json"];
    let report = workspace.unravel(&args).json();
    assert_eq!((&report["version"], report["findings"].as_array().unwrap().len()), (&json!(1), 4));
    let first = &report["findings"][0];
    let summary = json!([first["rule"], first["subject"], first["certainty"], first["count"]]);
    assert_eq!(summary, json!(["data-race", "com.acme.Account.balance", "observed", 2]));
    let frame = json!({"class": "com.acme.Bank", "method": "settle", "file": "Bank.java", "line": 61});
    assert_eq!(first["accesses"][0]["stack"][0], frame);
    assert_eq!(report["traces"][1]["notes"][0]["kind"], "partial");
    workspace.typed("analyze bank.trace more").assert_prints(66, "note: in 2 traces: the trace is partial");
}

#[test]
fn a_clean_trace_exits_with_zero_and_the_report_can_go_to_a_file() {
    let workspace = Workspace::new();
    let outcome = workspace.unravel(&["analyze", "clean.std", "-o", "report.txt"]);
    assert_eq!((outcome.status, &*outcome.stdout), (Some(0), ""));
    let report = std::fs::read_to_string(workspace.0.path().join("report.txt")).unwrap();
    assert!(report.starts_with("unravel: no findings from races, deadlocks, blocks in 1 trace"), "{report}");
}

#[test]
fn bad_input_is_named_with_its_cause() {
    let workspace = Workspace::new();
    workspace.write("text.trace", "T1|r(x)|1");
    workspace.write("bad.std", "T1|r(x)|1\nT1|r(x)\n");
    for (args, message) in [
        ("analyze nowhere", "cannot read nowhere: No such file"),
        ("analyze tmp", "tmp holds no *.trace or *.std file"),
        ("analyze text.trace", "cannot read text.trace: not an unravel trace"),
        ("analyze bad.std", "cannot read bad.std: line 2: expected thread|op|location"),
        ("analyze bank.trace --pass block", "the passes are races, lockset, deadlocks, blocks"),
        ("analyze bank.trace -o no/report", "cannot write no/report: there is no directory no"),
        ("analyze bank.trace -o ./bank.trace", "will not write over ./bank.trace"),
        ("trace export .", ". holds 4 traces; name one"),
    ] {
        workspace.unravel(&Vec::from_iter(args.split(' '))).assert_says(2, message);
    }
    let outcome = workspace.unravel(&["analyze", "text.trace", "bank.trace"]);
    outcome.assert_says(2, "cannot read text.trace");
    assert!(outcome.stdout.contains("com.acme.Account.balance"));
}

#[test]
fn the_programs_text_cannot_control_the_terminal() {
    let (workspace, name) = (Workspace::new(), "a\x1b[2J\u{9b}\r\n\x7f\u{202e}z");
    workspace.write("odd.trace", sample::bank(name));
    for args in ["analyze", "analyze --format json", "trace stats", "trace dump", "trace export"] {
        let outcome = workspace.unravel(&Vec::from_iter(args.split(' ').chain(["odd.trace"])));
        let shown = outcome.stdout + &outcome.stderr;
        assert!(shown.contains("a\\u001b[2J\\u009b"), "{args}: {shown}");
        assert!(shown.chars().all(|c| c == '\n' || c.is_ascii() && !c.is_control()), "{args}: {shown:?}");
    }
    let report = workspace.unravel(&["analyze", "odd.trace", "--format", "json"]).json();
    assert_eq!(report["traces"][0]["command_line"][2], name);
}

#[test]
fn a_closed_pipe_changes_no_exit_status() {
    let workspace = Workspace::new();
    for (args, status) in [
        ("analyze bank.trace", 66),
        ("analyze bank.trace --format html", 66),
        ("trace dump bank.trace", 0),
        ("trace export bank.trace --format perfetto", 0),
        ("completions bash", 0),
    ] {
        let args = &Vec::from_iter(args.split(' '));
        let (reader, writer) = io::pipe().unwrap();
        drop(reader);
        let outcome = Outcome::from(workspace.command(args).stdout(writer).output().unwrap());
        assert_eq!((outcome.status, &*outcome.stderr), (Some(status), ""));
    }
}

pub const CHECK_THEN_ACT: &str = "A|begin|1\nA|acq(l)|2\nA|r(x)|3\nA|rel(l)|4\nB|acq(l)|10\nB|w(x)|11\nB|rel(l)|12\n\
                              A|acq(l)|5\nA|w(x)|6\nA|rel(l)|7\nA|end|8\n";

#[test]
fn an_atomicity_finding_numbers_its_steps_and_is_made_once_by_all_passes() {
    let workspace = Workspace::new();
    workspace.write("steps.std", CHECK_THEN_ACT);
    let text = ["blocks", "reduction"]
        .map(|pass| workspace.unravel(&["analyze", "steps.std", "--pass", pass]).stdout);
    expect_file!["snapshots/atomicity.txt"].assert_eq(&text.concat());
    let all = "serial,reduction,blocks";
    let report = workspace.unravel(&["analyze", "steps.std", "--pass", all, "--format", "json"]).json();
    assert_eq!(report["findings"].as_array().unwrap().len(), 1);
    assert_eq!(report["findings"][0]["passes"], json!(["blocks", "reduction", "serial"]));
}

#[test]
fn patterns_say_which_methods_should_be_atomic() {
    let workspace = Workspace::new();
    workspace.write("steps.std", CHECK_THEN_ACT);
    let with = |options: &[&str]| workspace.unravel(&[&["analyze", "steps.std"], options].concat());
    assert_eq!(with(&["--atomic", "trans*", "--not-atomic", "* 1"]).status, Some(0));
    with(&["--not-atomic", "Typo.*"]).assert_says(66, "--not-atomic Typo.* matches no traced method");
}

#[test]
fn serial_says_how_to_record_what_it_needs() {
    let workspace = Workspace::new();
    workspace
        .unravel(&["analyze", "bank.trace", "--pass", "serial"])
        .assert_says(2, "bank.trace: the trace is folded");
    workspace.unravel(&["run", "--pass", "serial", "--", "true"]).assert_says(2, "add --detail full");
}

#[test]
fn a_terminal_gets_colour_unless_no_color_is_set() {
    let workspace = Workspace::new();
    for (options, no_color, is_coloured) in [("", "", true), ("", "1", false), ("--color always", "1", true)]
    {
        // `script` gives its command a terminal.
        let mut command = Command::new("script");
        command.args(["-qec", &format!("\"$UNRAVEL\" analyze bank.trace {options}"), "/dev/null"]);
        command.current_dir(workspace.path("")).env("UNRAVEL", env!("CARGO_BIN_EXE_unravel"));
        let outcome = finish(command.env("TERM", "xterm").env("NO_COLOR", no_color));
        outcome.assert_prints(66, "nothing orders");
        assert_eq!(outcome.stdout.contains("\x1b[91m"), is_coloured, "{options} {no_color}");
    }
}
