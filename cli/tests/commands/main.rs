//! Runs the `unravel` binary. A shell script mostly stands in for the JVM; the fixtures cover real ones.
//!
//! The ignored tests need what `.ci/run` installs. `UPDATE_EXPECT=1 cargo test -p unravel` rewrites the snapshots.

mod formats;
mod gate;
mod inference;
mod installing;
mod maven;
mod readme;
mod recording;
mod reports;
mod rewriting;
mod sample;
mod settings;
mod sources;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;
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

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        let path = self.path(name);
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

    /// For arguments with no spaces in them.
    fn typed(&self, line: &str) -> Outcome {
        self.unravel(&Vec::from_iter(line.split_whitespace()))
    }
}

fn in_repository(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap().join(name)
}

fn finish(command: &mut Command) -> Outcome {
    command.output().unwrap_or_else(|error| panic!("{command:?}: {error}")).into()
}

/// One field of each object in a list.
fn each<'a>(list: &'a Value, field: &str) -> Vec<&'a str> {
    list.as_array().unwrap().iter().map(|item| item[field].as_str().unwrap()).collect()
}

/// The same text as editors on Windows save it.
fn as_windows_saves(text: &str) -> [Vec<u8>; 5] {
    let crlf = text.replace('\n', "\r\n");
    let marked = format!("\u{feff}{crlf}");
    let wide = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    let (little, big) = (u16::to_le_bytes, u16::to_be_bytes);
    [wide(&marked, little), wide(&marked, big), wide(&crlf, little), marked.into(), crlf.into()]
}

impl From<Output> for Outcome {
    fn from(output: Output) -> Outcome {
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Outcome { status: output.status.code(), stdout, stderr }
    }
}

impl Outcome {
    #[track_caller]
    fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {}", self.stderr))
    }

    #[track_caller]
    fn assert_prints(&self, status: i32, text: &str) {
        let Outcome { stdout, stderr, .. } = self;
        assert!(self.status == Some(status) && stdout.contains(text), "{:?}: {stdout}{stderr}", self.status);
    }

    #[track_caller]
    fn assert_says(&self, status: i32, message: &str) {
        assert!(
            self.status == Some(status) && self.stderr.contains(message),
            "{:?}: {}{}",
            self.status,
            self.stdout,
            self.stderr
        );
    }
}
