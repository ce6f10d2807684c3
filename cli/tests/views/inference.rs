//! From a recording to a policy, and from that to a program that runs.

use std::fs;
use std::process::Command;

use expect_test::expect_file;
use unravel_fixtures::{finish, path};

use crate::{Project, example, fixture, oldest_compiler};

/// Runs the very commands that the manual gives, and compares the policy that it shows.
#[test]
fn the_walk_through_ends_in_a_clean_recording() {
    let manual = fs::read_to_string(path("../docs/views.md")).unwrap();
    let section = manual.split_once("## From locks to views").unwrap().1.split("\n## ").next().unwrap();
    let blocks =
        |language: &'static str| section.split("```").filter_map(move |it| it.strip_prefix(language));

    let project = Project::new();
    project.write("examples/views/Catalog.java", fs::read(example("Catalog.java")).unwrap());
    let binary = std::path::Path::new(env!("CARGO_BIN_EXE_unravel")).parent().unwrap();
    let jdk = &oldest_compiler().home;
    let search = format!("{}:{}/bin:{}", binary.display(), jdk.display(), std::env::var("PATH").unwrap());
    let mut shell = Command::new("sh");
    shell.args(["-ec", &String::from_iter(blocks("sh\n"))]).current_dir(project.path(""));
    let outcome =
        finish(shell.env("XDG_CACHE_HOME", project.path("cache")).env("PATH", search).env("JAVA_HOME", jdk));

    assert_eq!(outcome.expect_success().stdout, "mean price 200, five stars 20%\n".repeat(2));
    assert!(
        outcome.stderr.contains("no findings") && !outcome.stderr.contains("warning"),
        "{}",
        outcome.stderr
    );
    assert!(!project.read("Catalog.java").contains("synchronized"));
    assert!(project.read("Catalog.views").contains(blocks("java\n").next().unwrap()));
}

#[test]
fn what_views_cannot_guard_is_left_in_comments() {
    let project = Project::of([fixture("inferred/Depot.java")]);
    project.run_cleanly("javac -g -d classes Depot.java");
    project.run("unravel record --detail full -o traces -- java -cp classes Depot").expect_success();
    project.run_cleanly("unravel infer atomic-sets traces --format views -o Depot.views");
    // Whether a run had enough concurrency is up to the scheduler.
    let policy = project.read("Depot.views");
    let steady = policy.lines().filter(|line| !line.starts_with("// warning"));
    expect_file![fixture("inferred/Depot.views")]
        .assert_eq(&(Vec::from_iter(steady).join("\n").trim_end().to_owned() + "\n"));

    project.run("unravel views build Depot.java Depot.views -d built").expect_success();
    assert_eq!(project.run("unravel run -- java -cp built Depot").expect_success().stdout, "ok\n");
}
