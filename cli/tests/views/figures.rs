//! Programs with the view structures of the paper's figures.

use std::collections::BTreeMap;

use expect_test::expect_file;
use unravel_fixtures::files_under;

use crate::{Project, example, fixture};

/// The figure, the class, and how many locks the paper gives it.
const FIGURES: [(u32, &str, usize); 7] = [
    (3, "Histogram", 3),
    (14, "Kitchen", 3),
    (15, "Harbour", 5),
    (16, "Archive", 3),
    (17, "Gauge", 2),
    (17, "Probe", 1),
    (18, "Tunnel", 4),
];

fn figures() -> Project {
    Project::of(files_under(&fixture("figures"), ".java").into_iter().chain([example("Histogram.java")]))
}

/// By class.
fn sections(explanation: &str) -> BTreeMap<&str, &str> {
    explanation.split("\n\n").map(|section| section.split_once(':').unwrap()).collect()
}

#[test]
fn they_build_with_no_more_locks_than_the_paper_gives() {
    let project = figures();
    let explanation = project.run_cleanly("unravel views explain .");
    expect_file![fixture("figures/explanation.txt")].assert_eq(&explanation);

    project.run_cleanly("unravel views build . -d classes --emit-java generated");
    for (figure, class, in_paper) in FIGURES {
        let locks = sections(&explanation)[class].matches("}, a ").count();
        assert!((1..=in_paper).contains(&locks), "figure {figure} has {locks} locks");
    }
    let generated = files_under(&project.path("generated"), ".java");
    let made =
        generated.iter().map(|file| std::fs::read_to_string(file).unwrap().matches("ViewLock(").count());
    assert_eq!(made.sum::<usize>(), explanation.matches("}, a ").count());
    expect_file![fixture("figures/Archive.generated")].assert_eq(&project.read("generated/Archive.java"));
    assert_eq!(project.run_cleanly("java -cp classes Histogram"), "20000 samples\n");
}

/// As in section 5.7. A view that only reads its fields, and excludes for some other reason, must say so.
#[test]
fn their_incompatibilities_can_be_inferred() {
    let project = figures();
    for file in files_under(&project.path(""), ".java") {
        let text = std::fs::read_to_string(&file).unwrap();
        let kept = text.lines().filter(|line| !line.trim().starts_with("incompatible"));
        project.write(file, Vec::from_iter(kept).join("\n"));
    }
    let inferred = project.run("unravel views explain .").expect_success().stdout.replace(" (inferred)", "");
    let declared = std::fs::read_to_string(fixture("figures/explanation.txt")).unwrap();
    let lost = declared
        .lines()
        .filter(|line| line.contains(" excludes ") && !inferred.contains(&format!("{line}\n")));
    let lost: Vec<&str> = lost.filter_map(|line| line.split_whitespace().next()).collect();
    assert_eq!(lost, ["contents", "prepare", "noise"]);
}
