//! `record`, `run` and `agent-path`.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::symlink;
use std::os::unix::process::ExitStatusExt;
use std::process::Stdio;

use rustix::process::{Pid, Signal, kill_process};

use crate::{Outcome, Workspace};

const RACE: &str = "error[data-race]: nothing orders two accesses to `com.acme.Account.balance`";

/// Does what the agent would: leaves a trace in the directory that its options name.
const LEAVE_TRACE: &str = r#"out=${JAVA_TOOL_OPTIONS#*=out=}; cp bank.trace "${out%%,*}/new.trace""#;

#[test]
fn the_agent_is_added_to_the_users_own_options() {
    let workspace = Workspace::new();
    workspace.write("my.models", "");
    let options =
        ["record", "-o", "a b,é=%", "--detail", "full", "--include", "com.acme.*", "--exclude", "A$B"];
    let rest = ["--max-size", "2M", "--models", "my.models", "--", "printenv", "JAVA_TOOL_OPTIONS"];
    let mut command = workspace.command(&[&options[..], &rest].concat());
    let outcome = Outcome::from(command.env("JAVA_TOOL_OPTIONS", "-Xmx1g").output().unwrap());
    assert_eq!(
        outcome.stdout.replace(workspace.0.path().canonicalize().unwrap().to_str().unwrap(), ""),
        "-Xmx1g -XX:-DontCompileHugeMethods -agentpath:\"/agent dir/libtrace.so\"=out=/a%20b%2C%C3%A9%3D%25,detail=full,\
         include=com.acme.*,exclude=A$B,max-size=2097152,models=/my.models\n"
    );
    outcome.assert_says(0, "warning: no JVM left a trace");
}

#[test]
fn record_passes_on_input_output_and_status() {
    let (workspace, script) = (Workspace::new(), format!("{LEAVE_TRACE}; cat; exit 7"));
    let mut command = workspace.command(&["record", "--", "sh", "-c", &script]);
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(b"hello").unwrap();
    let outcome = Outcome::from(child.wait_with_output().unwrap());
    assert_eq!((outcome.status, &*outcome.stdout, &*outcome.stderr), (Some(7), "hello", ""));
    assert!(workspace.0.path().join("unravel-traces/new.trace").is_file());
}

#[test]
fn record_dies_as_its_command_did() {
    for signal in [9, 15] {
        let output =
            Workspace::new().command(&["record", "--", "sh", "-c", &format!("kill -{signal} $$")]).output();
        assert_eq!(output.unwrap().status.signal(), Some(signal));
    }
}

#[test]
fn run_reports_on_standard_error_and_leaves_nothing_behind() {
    let workspace = Workspace::new();
    let outcome = workspace.unravel(&["run", "--", "sh", "-c", &format!("{LEAVE_TRACE}; echo done")]);
    outcome.assert_says(66, RACE);
    assert_eq!(outcome.stdout, "done\n");
    assert_eq!(workspace.0.path().join("tmp").read_dir().unwrap().count(), 0);

    let failed = workspace.unravel(&["run", "--", "sh", "-c", &format!("{LEAVE_TRACE}; exit 3")]);
    failed.assert_says(3, RACE);
}

#[test]
fn run_reads_only_its_own_traces() {
    let workspace = Workspace::new();
    workspace.unravel(&["run", "-o", ".", "--", "true"]).assert_says(2, "no JVM left a trace");
    workspace.unravel(&["run", "-o", ".", "--", "sh", "-c", LEAVE_TRACE]).assert_says(66, "in 1 trace");
}

#[test]
fn a_build_that_leaves_no_trace_gets_advice_that_fits_it() {
    let workspace = Workspace::new();
    symlink("/bin/sh", workspace.path("gradlew")).unwrap();
    workspace.typed("run -- ./gradlew -c true").assert_says(2, "a Gradle daemon ran them without the agent");
    workspace.typed("run -- ./gradlew -c false").assert_says(1, "no JVM left a trace: the command failed");
}

#[test]
fn run_passes_a_signal_on_and_still_reports() {
    let (workspace, script) = (Workspace::new(), format!("{LEAVE_TRACE}; echo ready; exec sleep 600"));
    let mut command = workspace.command(&["run", "--", "sh", "-c", &script]);
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    kill_process(Pid::from_child(&child), Signal::TERM).unwrap();
    Outcome::from(child.wait_with_output().unwrap()).assert_says(128 + 15, RACE);
}

#[test]
fn what_prevents_recording_is_said_before_the_command_runs() {
    let workspace = Workspace::new();
    for (args, message) in [
        ("record -- no-such-command", "cannot run no-such-command: No such file"),
        ("record --models missing -- echo ran", "cannot read missing: No such file"),
        ("record --max-size lots -- echo ran", "expected a size from 64k"),
        ("record -o bank.trace -- echo ran", "cannot make the directory bank.trace"),
        ("run --report no/report -- echo ran", "there is no directory no"),
    ] {
        let outcome = workspace.unravel(&Vec::from_iter(args.split(' ')));
        outcome.assert_says(2, message);
        assert_eq!(outcome.stdout, "");
    }
}

#[test]
fn agent_path_prints_the_override_if_it_exists() {
    let workspace = Workspace::new();
    assert!(workspace.unravel(&["agent-path"]).stdout.ends_with("/agent dir/libtrace.so\n"));
    let missing = workspace.command(&["agent-path"]).env("UNRAVEL_AGENT", "gone.so").output().unwrap();
    Outcome::from(missing).assert_says(2, "gone.so, which is not a file");
}

#[test]
fn a_real_jvm_is_recorded_whatever_the_paths_hold() {
    let (workspace, agent) = (Workspace::new(), "it's \"odd\", né/libtrace.so");
    let built = workspace.command(&["agent-path"]).env_remove("UNRAVEL_AGENT").output().unwrap();
    workspace.write(agent, std::fs::read(Outcome::from(built).stdout.trim_end()).unwrap());
    let program = "class Racy { static int n; public static void main(String[] args) {
                       new Thread(() -> n++).start(); n++; } }";
    workspace.write("Racy.java", program);
    let mut command = workspace.command(&["run", "-o", "a b,é=%", "--", "java", "Racy.java"]);
    Outcome::from(command.env("UNRAVEL_AGENT", agent).output().unwrap())
        .assert_says(66, "static field `Racy.n`");
}
