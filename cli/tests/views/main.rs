//! Runs `unravel views` with the real javac, and what it builds in real JVMs. The Java is in `fixtures/views`.
//!
//! `UPDATE_EXPECT=1 cargo test -p unravel --test views` rewrites the snapshots.

mod checks;
mod exclusion;
mod figures;
mod inference;
mod projects;
mod running;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;
use unravel_fixtures::{Jdk, Outcome, finish, jdks};

/// A directory to run commands in.
struct Project(TempDir);

/// What it builds runs on all the others.
fn oldest_compiler() -> &'static Jdk {
    jdks().iter().find(|jdk| jdk.home.join("bin/javac").exists()).expect("the tests need a JDK with javac")
}

fn fixture(relative: &str) -> PathBuf {
    unravel_fixtures::path("views").join(relative)
}

fn example(name: &str) -> PathBuf {
    unravel_fixtures::path("../examples/views").join(name)
}

impl Project {
    fn new() -> Project {
        Project(TempDir::new().unwrap())
    }

    fn of(files: impl IntoIterator<Item = PathBuf>) -> Project {
        let project = Project::new();
        for file in files {
            project.write(file.file_name().unwrap(), fs::read(&file).unwrap());
        }
        project
    }

    fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: impl AsRef<Path>, content: impl AsRef<[u8]>) {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// `line` is split at spaces. The JDK's tools are first on the path.
    fn command(&self, jdk: &Jdk, line: &str) -> Command {
        let mut words = line.split(' ');
        let mut command = match words.next().unwrap() {
            "unravel" => Command::new(env!("CARGO_BIN_EXE_unravel")),
            tool => jdk.tool(tool),
        };
        command.args(words).current_dir(self.0.path()).env("JAVA_HOME", &jdk.home);
        command.env("PATH", jdk.home.join("bin")).env_remove("CLASSPATH").env("NO_COLOR", "1");
        command.env("XDG_CACHE_HOME", self.path("cache"));
        command
    }

    fn run(&self, line: &str) -> Outcome {
        finish(&mut self.command(oldest_compiler(), line))
    }

    /// Returns the standard output of a command that has nothing to complain of.
    #[track_caller]
    fn run_cleanly(&self, line: &str) -> String {
        let outcome = self.run(line);
        assert_eq!((outcome.status, &*outcome.stderr), (Some(0), ""), "{line}\n{}", outcome.stdout);
        outcome.stdout
    }

    #[track_caller]
    fn assert_says(&self, line: &str, status: i32, message: &str) {
        let outcome = self.run(line);
        assert!(outcome.status == Some(status) && outcome.stderr.contains(message), "{line}: {outcome:?}");
    }
}
