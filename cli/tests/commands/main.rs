//! Runs the `unravel` binary. A shell script mostly stands in for the JVM; the fixtures cover real ones.
//!
//! `UPDATE_EXPECT=1 cargo test -p unravel` rewrites the snapshots.

mod inference;
mod recording;
mod reports;
mod rewriting;
mod sample;

use std::fs;
use std::process::{Command, Output};

use tempfile::TempDir;

/// A directory that holds `bank.trace`, `clean.std` and an empty stand-in for the agent.
struct Workspace(TempDir);

struct Outcome {
    status: Option<i32>,
    stdout: String,
    stderr: String,
}

impl Workspace {
    fn new() -> Workspace {
        let workspace = Workspace(TempDir::new().unwrap());
        workspace.write("bank.trace", sample::bank("teller"));
        workspace.write("clean.std", "T1|w(x)|1\nT1|fork(2)|2\nT2|r(x)|3\n");
        workspace.write("agent dir/libtrace.so", "");
        fs::create_dir(workspace.0.path().join("tmp")).unwrap();
        workspace
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        let path = self.0.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    fn command(&self, args: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_unravel"));
        command.args(args).current_dir(self.0.path()).env_remove("JAVA_TOOL_OPTIONS");
        command.env("UNRAVEL_AGENT", "agent dir/libtrace.so").env("TMPDIR", self.0.path().join("tmp"));
        command
    }

    fn unravel(&self, args: &[&str]) -> Outcome {
        self.command(args).output().unwrap().into()
    }
}

impl From<Output> for Outcome {
    fn from(output: Output) -> Outcome {
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Outcome { status: output.status.code(), stdout, stderr }
    }
}

impl Outcome {
    #[track_caller]
    fn assert_says(&self, status: i32, message: &str) {
        assert!(
            self.status == Some(status) && self.stderr.contains(message),
            "{:?}: {}",
            self.status,
            self.stderr
        );
    }
}
