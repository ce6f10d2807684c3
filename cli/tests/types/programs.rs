//! Takes the programs in `fixtures/programs/` through inference, the check and a recording with the proof. What the
//! passes find in them, as their leading comments say, is the oracle.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use rayon::prelude::*;
use unravel_fixtures::{compile, files_under, path};

use crate::{Workspace, every_guard, items, subjects, text};

const PASSES: [&str; 5] = ["races", "lockset", "deadlocks", "blocks", "reduction"];

fn directive<'a>(source: &'a str, key: &str) -> Option<&'a str> {
    source
        .lines()
        .map_while(|line| line.strip_prefix("// "))
        .find_map(|line| line.strip_prefix(key)?.strip_prefix(": "))
}

fn known<'a>(source: &'a str, passes: &[&str]) -> BTreeSet<&'a str> {
    let lists = passes.iter().filter_map(|pass| directive(source, pass));
    lists.flat_map(str::split_whitespace).filter(|&subject| subject != "none").collect()
}

#[test]
fn nothing_with_a_known_finding_is_proved_and_no_finding_is_lost() {
    let is_plain = |file: &std::path::PathBuf| directive(&fs::read_to_string(file).unwrap(), "jdk").is_none();
    let files: Vec<_> = files_under(&path("programs"), ".java").into_iter().filter(is_plain).collect();
    let compiled = tempfile::tempdir().unwrap();
    compile(&files, compiled.path(), 17, &[]);
    let classes: Vec<_> =
        files_under(compiled.path(), ".class").into_iter().map(|it| (fs::read(&it).unwrap(), it)).collect();

    // They mostly sleep.
    let pool = rayon::ThreadPoolBuilder::new().num_threads(4).build().unwrap();
    let check_file = |file: &std::path::PathBuf| {
        let (source, workspace) = (fs::read_to_string(file).unwrap(), Workspace::new());
        if known(&source, &PASSES).is_empty() {
            return None;
        }
        let is_part = |name: &str| {
            file.ends_with(name)
                || path("programs").join(name).is_file() && source.contains(&name.replace(".java", "."))
        };
        let names: Vec<&str> = files
            .iter()
            .filter_map(|it| it.file_name()?.to_str())
            .filter(|it| is_part(it) || *it == "Threads.java")
            .collect();
        for (bytes, class) in &classes {
            // The name of its source file, after the low byte of its length.
            let is_from = |name: &&str| {
                bytes
                    .windows(name.len() + 1)
                    .any(|it| usize::from(it[0]) == name.len() && &it[1..] == name.as_bytes())
            };
            if names.iter().any(is_from) {
                workspace
                    .write(&format!("classes/{}", class.strip_prefix(&compiled).unwrap().display()), bytes);
            }
        }
        Some(check(&workspace, file, &source))
    };
    let omissions: Vec<bool> =
        pool.install(|| files.par_iter().with_max_len(1).filter_map(check_file).collect());
    assert!(
        omissions.len() > 30 && omissions.iter().filter(|&&it| it).count() > omissions.len() / 2,
        "{omissions:?}"
    );
}

/// Returns whether the recording left anything out.
fn check(workspace: &Workspace, file: &Path, source: &str) -> bool {
    let (name, here) =
        (file.file_stem().unwrap().to_str().unwrap(), file.parent().unwrap().to_str().unwrap());
    let agent = directive(source, "agent").unwrap_or_default().replace("$HERE", here);
    let options: String = agent.split(',').filter(|it| !it.is_empty()).map(|it| format!(" --{it}")).collect();
    let command =
        format!("{options} -- java {} -cp classes {name}", directive(source, "java").unwrap_or_default());
    workspace.unravel(&format!("record -o plain {command}"));
    workspace.unravel("infer guards plain -o guards").expect_success();

    let (racy, broken) = (known(source, &["races"]), known(source, &["blocks", "serial"]));
    let assert_sound = |arguments: &str| {
        let report = workspace.json(&format!("verify classes {arguments}"));
        for field in items(&report, "fields").filter(|it| racy.contains(text(it, "field"))) {
            assert_ne!(field["status"], "proved", "{name}: {field}");
        }
        for subject in &broken {
            let mut overloads = items(&report, "methods").filter(|it| it["method"] == *subject).peekable();
            assert!(
                overloads.peek().is_none() || overloads.any(|it| it["status"] != "proved"),
                "{name}: {subject}"
            );
        }
    };
    assert_sound("--guards guards --proof proof");
    for guard in (0..every_guard("").len()).filter(|_| !racy.is_empty()) {
        let line = |field: &&str| {
            Some(format!("field {field}: {}\n", every_guard(field.rsplit_once('.')?.0)[guard]))
        };
        workspace.write("wrong", format!("version 1\n{}", String::from_iter(racy.iter().filter_map(line))));
        assert_sound("--guards wrong");
    }

    let recorded = workspace.unravel(&format!("record -o proved --proof proof {command}"));
    for pass in PASSES.into_iter().filter(|pass| directive(source, pass).is_some()) {
        let found = subjects(&workspace.json(&format!("analyze proved --pass {pass}")));
        assert_eq!(
            BTreeSet::from_iter(found.iter().map(String::as_str)),
            known(source, &[pass]),
            "{name}: {pass}"
        );
    }
    !recorded.stderr.contains("refused") && workspace.read("proof").contains("\nomit ")
}
