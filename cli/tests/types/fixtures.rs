//! The programs in `fixtures/types/`, each in a package of its name. Their leading comments, which are model-labelled,
//! say what to expect:
//!
//! ```text
//! // inferred field p.A.x: self     a line of the guards file
//! // proved: A.x A.y                fields that verify proves; likewise `unproved`
//! // type A.f: atomic               a method's atomicity type
//! // findings: A.x A.f              exactly the subjects, or `none`
//! ```

use std::collections::BTreeSet;
use std::fs;
use std::sync::LazyLock;

use unravel_fixtures::{compile, files_under, path};

use crate::{Workspace, entry, every_guard, items, subjects, text};

/// The name and bytes of each class file.
static CLASSES: LazyLock<Vec<(String, Vec<u8>)>> = LazyLock::new(|| {
    let directory = tempfile::tempdir().unwrap();
    compile(&files_under(&path("types"), ".java"), directory.path(), 17, &[]);
    let name = |file: &std::path::Path| file.strip_prefix(&directory).unwrap().display().to_string();
    files_under(directory.path(), ".class").iter().map(|file| (name(file), fs::read(file).unwrap())).collect()
});

pub fn workspace(package: &str) -> Workspace {
    let workspace = Workspace::new();
    for (name, bytes) in CLASSES.iter().filter(|(name, _)| name.starts_with(&format!("{package}/"))) {
        workspace.write(&format!("classes/{name}"), bytes);
    }
    workspace
}

fn check(name: &str) {
    let (package, source) =
        (name.to_lowercase(), fs::read_to_string(path(&format!("types/{name}.java"))).unwrap());
    let directives = |key: &'static str| {
        source.lines().filter_map(move |line| line.strip_prefix("// ")?.strip_prefix(key))
    };
    let names = |key| {
        directives(key)
            .flat_map(str::split_whitespace)
            .filter(|&it| it != "none")
            .map(|it| format!("{package}.{it}"))
    };
    let workspace = workspace(&package);
    for detail in ["folded", "full"] {
        workspace
            .unravel(&format!("record -o {detail} --detail {detail} -- java -cp classes {package}.{name}"))
            .expect_success();
        workspace.unravel(&format!("infer guards {detail} -o guards")).expect_success();
        let guards = workspace.read("guards");
        for expected in directives("inferred ").filter(|line| detail == "full" || line.starts_with("field")) {
            assert!(
                guards.lines().any(|line| line.split("  #").next() == Some(expected)),
                "{detail}: {expected}\n{guards}"
            );
        }
        let report = workspace.json("verify classes --guards guards");
        assert_eq!(subjects(&report), names("findings:").collect::<BTreeSet<_>>(), "{detail}");
        for (key, is_proved) in [("proved:", true), ("unproved:", false)] {
            for field in names(key).map(|name| entry(&report, "field", &name)) {
                assert_eq!(field["status"] == "proved", is_proved, "{field}");
            }
        }
        for (method, expected) in directives("type ").map(|line| line.split_once(": ").unwrap()) {
            let method = entry(&report, "method", &format!("{package}.{method}"));
            assert_eq!(method["type"], expected, "{method}");
        }
        workspace.write("guards.json", workspace.json(&format!("infer guards {detail}")).to_string());
        assert_eq!(workspace.json("verify classes --guards guards.json"), report);
    }
}

#[test]
fn the_account_of_the_slides_gets_their_types() {
    check("Slides");
}

#[test]
fn each_rule_of_discovery_gives_a_guard_that_checks() {
    check("Owners");
}

#[test]
fn code_that_did_not_run_is_checked() {
    check("Unexecuted");
}

#[test]
fn what_only_a_join_orders_is_neither_proved_nor_an_error() {
    check("Joins");
}

#[test]
fn a_lock_that_a_callee_may_have_released_gives_neither_a_proof_nor_an_error() {
    check("Releases");
}

#[test]
fn what_moves_with_a_task_is_its_own() {
    check("Workers");
}

#[test]
fn each_atomicity_type_is_inferred() {
    check("Atomicities");
}

#[test]
fn no_guard_proves_a_field_that_can_race() {
    let workspace = workspace("traps");
    let report = workspace.json("verify classes");
    let classes: Vec<&str> =
        items(&report, "fields").filter_map(|it| text(it, "field").strip_suffix(".x")).collect();
    assert!(classes.len() > 30);
    for (guard, world) in (0..every_guard("").len()).flat_map(|guard| [(guard, "closed"), (guard, "open")]) {
        let lines = classes.iter().map(|class| format!("field {class}.x: {}\n", every_guard(class)[guard]));
        workspace.write("guards", format!("version 1\n{}", String::from_iter(lines)));
        let report = workspace.json(&format!("verify classes --guards guards --world {world}"));
        for field in classes.iter().map(|class| entry(&report, "field", &format!("{class}.x"))) {
            assert_ne!(field["status"], "proved", "in the {world} world: {field}");
        }
    }
}

#[test]
fn an_error_names_the_field_the_line_and_the_guard_and_a_cmpd_its_two_actions() {
    let unexecuted = workspace("unexecuted");
    unexecuted.write("guards", "version 1\nfield unexecuted.Ledger.inHelper: self");
    let output = unexecuted.unravel("verify classes --guards guards").stdout;
    let line = |file: &str, code: &str| {
        fs::read_to_string(path(&format!("types/{file}")))
            .unwrap()
            .lines()
            .position(|it| it.contains(code))
            .unwrap()
            + 1
    };
    let expected = format!(
        "lock-discipline: unexecuted.Ledger.inHelper\n  Its guard is the lock of its own object (self), which is not held here.\n    \
         write\n        at unexecuted.Ledger.help(Unexecuted.java:{})\n        at unexecuted.Ledger.post(Unexecuted.java:{})\n",
        line("Unexecuted.java", "inHelper++"),
        line("Unexecuted.java", "inBranch--") + 1
    );
    assert!(output.contains(&expected), "{output}");

    let report = workspace("atomicities").json("verify classes --not-atomic *.Counter.*");
    let actions = items(entry(&report, "method", "atomicities.Bank.withdraw"), "actions");
    let actions: Vec<_> =
        actions.map(|it| [text(it, "action"), text(it, "on"), text(&it["stack"][0], "method")]).collect();
    assert_eq!(actions, [["releases", "this", "balance"], ["acquires", "this", "add"]]);
    assert!(subjects(&report).iter().all(|subject| !subject.contains("Counter")));
}

#[test]
fn damaged_classes_are_refused_or_checked_and_never_panic() {
    let mut random = 1_usize;
    let mut below = |bound: usize| {
        (random = random.wrapping_mul(6364136223846793005).wrapping_add(1), (random >> 33) % bound).1
    };
    let originals: Vec<_> = CLASSES
        .iter()
        .filter(|(name, _)| name.starts_with("owners/") || name.starts_with("atomicities/"))
        .collect();
    let mut checked = 0;
    for _ in 0..1500 {
        let input = |(origin, bytes): &&(String, Vec<u8>)| unravel_types::Input {
            origin: origin.clone(),
            bytes: bytes.clone(),
        };
        let mut inputs: Vec<_> = originals.iter().map(input).collect();
        let bytes = &mut inputs[below(originals.len())].bytes;
        let (at, byte) = (below(bytes.len()), below(256) as u8);
        bytes[at] = if byte > 200 { bytes[at] ^ 1 } else { byte };
        if let Ok(program) = unravel_types::Program::load(&inputs, unravel_rewriter::is_jdk_name) {
            checked += usize::from(
                unravel_types::verify(&program, &<_>::default(), unravel_types::World::Guess, |_| None)
                    .is_ok(),
            );
        }
    }
    assert!(checked > 300, "{checked}");
}

#[test]
fn too_large_a_call_graph_is_refused() {
    let (workspace, tasks) = (Workspace::new(), "task(() -> {});".repeat(1001));
    let body = format!("static void task(Runnable it) {{ {} }}", "it.run();".repeat(1000));
    workspace.write(
        "Wide.java",
        format!("class Wide {{ {body} public static void main(String[] args) {{ {tasks} }} }}"),
    );
    workspace.compile(&["Wide.java"]);
    workspace.assert_refuses("verify classes", "over 1000000 possible targets");
}

#[test]
#[ignore = "needs Debian's libh2-java"]
fn a_large_library_is_checked() {
    let report = Workspace::new().json("verify /usr/share/java/h2.jar");
    assert_eq!(report["world"], "open");
    assert!(items(&report, "methods").filter(|it| it["status"] == "proved").count() > 1000);
}
