//! `unravel rewrite`, and the README's example, in a real JVM.

use std::fs;
use std::process::Command;

use crate::{Outcome, Workspace};

const EXAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/Inventory.java");

fn run_java(workspace: &Workspace, arguments: &[&str]) -> Outcome {
    workspace
        .command(&["run", "--", "java"])
        .args(arguments)
        .env_remove("UNRAVEL_AGENT")
        .output()
        .unwrap()
        .into()
}

#[test]
fn the_example_shows_its_race() {
    let outcome = run_java(&Workspace::new(), &[EXAMPLE]);
    assert_eq!(outcome.status, Some(66), "{}", outcome.stderr);
    assert!(outcome.stdout.starts_with("In stock: "));
    assert!(outcome.stderr.contains("nothing orders two accesses to `Inventory.stock`"));
}

#[test]
fn a_rewritten_directory_keeps_its_patterns_and_its_damaged_classes() {
    let workspace = Workspace::new();
    let file = |name: &str| workspace.0.path().join(name);
    assert!(Command::new("javac").arg("-d").arg(file("in")).arg(EXAMPLE).status().unwrap().success());
    let cut = &fs::read(file("in/Inventory.class")).unwrap()[..100];
    workspace.write("in/Cut.class", cut);

    let outcome = workspace.unravel(&["rewrite", "in", "-o", "all"]);
    assert_eq!(outcome.status, Some(0));
    assert!(
        outcome
            .stderr
            .contains("Cut.class was copied as it is: invalid class file: an unexpected end at offset")
    );
    assert!(outcome.stderr.contains("with probes for 1 of 2 class files"));
    assert_eq!(fs::read(file("all/Cut.class")).unwrap(), cut);
    assert_eq!(run_java(&workspace, &["-cp", "all", "Inventory"]).status, Some(66));

    assert_eq!(workspace.unravel(&["rewrite", "in", "-o", "none", "--exclude", "Inv*"]).status, Some(0));
    assert_eq!(run_java(&workspace, &["-cp", "none", "Inventory"]).status, Some(0));
}

#[test]
fn bad_input_is_named_and_nothing_is_written() {
    let workspace = Workspace::new();
    workspace.write("Cut.class", b"\xCA\xFE\xBA\xBE\0\0\0\x3D\0");
    workspace.write("bad.models", "class A\nbefore\n");
    let cases = [
        (&["Cut.class"][..], "at offset 8"),
        (&["missing.jar"], "missing.jar"),
        (&["Cut.class", "--models", "bad.models"], "bad.models, line 2"),
    ];
    for (arguments, message) in cases {
        let outcome = workspace.unravel(&[&["rewrite", "-o", "out"], arguments].concat());
        assert!(outcome.status == Some(2) && outcome.stderr.contains(message), "{}", outcome.stderr);
        assert!(!workspace.0.path().join("out").exists());
    }
}
