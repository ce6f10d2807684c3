//! Each check has a program that fails it, with the messages beside it.

use expect_test::expect_file;
use rayon::prelude::*;
use unravel_fixtures::files_under;

use crate::{Project, fixture};

fn compare_with_snapshots(directory: &str, status: i32) {
    let programs = files_under(&fixture(directory), ".java");
    assert!(!programs.is_empty());
    programs.into_par_iter().for_each(|program| {
        let project = Project::of([program.clone()]);
        let outcome = project.run(&format!("unravel views check {}", program.file_name().unwrap().display()));
        expect_file![program.with_extension("stderr")].assert_eq(&outcome.stderr);
        assert_eq!((outcome.status, &*outcome.stdout), (Some(status), ""), "{}", program.display());
    });
}

#[test]
fn errors_point_at_the_source() {
    compare_with_snapshots("rejected", 1);
}

#[test]
fn warnings_do_not_fail_the_check() {
    compare_with_snapshots("warned", 0);
}
