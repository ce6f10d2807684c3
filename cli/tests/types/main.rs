//! `infer guards`, `verify` and `--proof`, on real class files and JVMs.

mod annotations;
mod files;
mod fixtures;
mod handovers;
mod programs;

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;
use unravel_fixtures::{Outcome, compile, finish, newest_compiler};

struct Workspace(TempDir);

impl Workspace {
    fn new() -> Workspace {
        Workspace(TempDir::new().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// Into `classes`.
    fn compile(&self, names: &[&str]) {
        compile(&Vec::from_iter(names.iter().map(|name| self.path(name))), &self.path("classes"), 17, &[]);
    }

    /// The words are split at spaces, and `java` is the JDK's under test.
    fn unravel(&self, words: &str) -> Outcome {
        let java = newest_compiler().home.join("bin/java");
        let words = words.split_whitespace().map(|word| if word == "java" { &java } else { Path::new(word) });
        let mut command = Command::new(env!("CARGO_BIN_EXE_unravel"));
        finish(command.args(words).current_dir(self.0.path()).env_remove("JAVA_TOOL_OPTIONS"))
    }

    #[track_caller]
    fn json(&self, words: &str) -> Value {
        let outcome = self.unravel(&format!("{words} --format json"));
        let json: Value =
            serde_json::from_str(&outcome.stdout).unwrap_or_else(|_| panic!("{words}: {outcome:?}"));
        let has_findings = json["findings"].as_array().is_some_and(|findings| !findings.is_empty());
        assert_eq!(outcome.status, Some(if has_findings { 66 } else { 0 }), "{words}: {}", outcome.stderr);
        json
    }

    #[track_caller]
    fn assert_refuses(&self, words: &str, message: &str) {
        let outcome = self.unravel(words);
        assert!(outcome.status == Some(2) && outcome.stderr.contains(message), "{words}: {outcome:?}");
    }
}

fn subjects(report: &Value) -> BTreeSet<String> {
    items(report, "findings").map(|finding| text(finding, "subject").to_owned()).collect()
}

fn items<'a>(report: &'a Value, key: &str) -> impl Iterator<Item = &'a Value> + use<'a> {
    report[key].as_array().unwrap().iter()
}

fn text<'a>(item: &'a Value, key: &str) -> &'a str {
    item[key].as_str().unwrap()
}

/// The entry of `fields` or `methods` with this name.
#[track_caller]
fn entry<'a>(report: &'a Value, kind: &str, name: &str) -> &'a Value {
    items(report, &format!("{kind}s"))
        .find(|it| it[kind] == name)
        .unwrap_or_else(|| panic!("no {kind} {name}"))
}

/// Guards of every kind, right or wrong, for fields of this class.
fn every_guard(class: &str) -> [String; 8] {
    let words = ["readonly", "thisThread", "unique", "self", "this.lock", "thisOwner", "writes self"];
    std::array::from_fn(|index| words.get(index).map_or(format!("{class}.class"), |word| word.to_string()))
}
