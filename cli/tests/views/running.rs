//! Generated code on every JDK, plain and recorded. The programs check their own invariants.

use unravel_analyzer::PassName;
use unravel_fixtures::{Recording, files_under, finish, jdks};

use crate::{Project, example, fixture, oldest_compiler};

fn built(program: &str) -> Project {
    let project = Project::of([program, "Probe"].map(|name| fixture(&format!("programs/{name}.java"))));
    project.run_cleanly("unravel views build . -d classes");
    project
}

fn assert_passes(project: &Project, main: &str) {
    for jdk in jdks() {
        let outcome = finish(&mut project.command(jdk, &format!("java -cp classes {main}")));
        assert_eq!(outcome.expect_success().stdout, "ok\n", "JDK {}", jdk.feature);
    }
}

#[test]
fn the_right_views_are_held_at_each_point() {
    assert_passes(&built("Language"), "Language");
}

#[test]
fn waiting_threads_get_their_views_in_the_end() {
    assert_passes(&built("Waiting"), "Waiting");
}

#[test]
fn stress_keeps_the_invariants_and_unravel_finds_nothing() {
    let project = built("Stress");
    assert_passes(&project, "Stress 10000");
    let classes = project.path("classes");
    for (jdk, detail) in jdks().iter().map(|jdk| (jdk, "folded")).chain([(oldest_compiler(), "full")]) {
        let recording = Recording::new(&format!("detail={detail}"));
        finish(&mut recording.java(jdk, &["-cp", classes.to_str().unwrap(), "Stress", "200"]))
            .expect_success();
        for pass in [PassName::Races, PassName::Deadlocks, PassName::Blocks] {
            let subjects = Vec::from_iter(recording.analyze(pass).findings.into_iter().map(|it| it.subject));
            assert_eq!(subjects, [""; 0], "JDK {}, {detail}", jdk.feature);
        }
        assert_eq!(recording.notes(), "");
    }
}

/// Without this, a model that ordered everything would pass the test above.
#[test]
fn unravel_finds_what_a_bad_policy_allows_at_the_users_lines() {
    let outcome = built("Mistakes").run("unravel run -- java -cp classes Mistakes");
    assert_eq!(outcome.status, Some(66), "{}", outcome.stderr);
    let findings = [
        "data-race: Mistakes.count",
        "atomicity: Mistakes.increment",
        "deadlock: unravel.views.ViewLock,unravel.views.ViewLock",
        "unravel: 3 findings",
    ];
    for finding in findings {
        assert!(outcome.stderr.contains(finding), "no {finding} in {}", outcome.stderr);
    }
    assert!(!outcome.stderr.contains("at unravel.views."), "{}", outcome.stderr);
}

#[test]
fn the_benchmark_builds_and_its_maps_work() {
    let project = Project::of([example("MapBenchmark.java")]);
    project.run_cleanly("unravel views build . -d classes");
    for map in ["tree", "hash"] {
        let times = project.run_cleanly(&format!("java -cp classes MapBenchmark 2 1000 {map} views"));
        assert_eq!(times.lines().filter(|line| line.parse::<u64>().is_ok()).count(), 5);
    }
}

/// The sources use all the syntax of their release.
#[test]
fn each_compiler_takes_all_of_its_java() {
    for jdk in jdks().iter().filter(|jdk| jdk.home.join("bin/javac").exists()) {
        let name = |file: &std::path::Path| file.file_stem().unwrap().to_str().unwrap().to_owned();
        let mut files = files_under(&fixture("releases"), ".java");
        files.retain(|file| name(file)["Java".len()..].parse::<u32>().unwrap() <= jdk.feature);
        let project = Project::of(files.clone());
        let built = finish(&mut project.command(jdk, "unravel views build . -d classes"));
        assert_eq!(built.expect_success().stderr, "");
        for main in files.iter().map(|file| name(file)) {
            let outcome = finish(&mut project.command(jdk, &format!("java -ea -cp classes {main}")));
            assert_eq!(outcome.expect_success().stdout, "ok\n", "{main} on JDK {}", jdk.feature);
        }
    }
}
