//! `infer`. `downloads.trace` is a short run of `examples/Downloads.java`.

use expect_test::expect_file;
use serde_json::{Value, json};

use crate::Workspace;

fn workspace() -> Workspace {
    let workspace = Workspace::new();
    workspace.write("runs/one.trace", include_bytes!("downloads.trace"));
    workspace
}

#[test]
fn atomic_sets_read_as_annotations() {
    let outcome = workspace().unravel(&["infer", "atomic-sets", "runs"]);
    expect_file!["snapshots/atomic-sets.txt"].assert_eq(&outcome.stdout);
    assert_eq!(outcome.status, Some(0));
}

#[test]
fn several_traces_make_one_result() {
    let workspace = workspace();
    let manager = |options: &[&str]| {
        let outcome =
            workspace.unravel(&[&["infer", "atomic-sets", "runs", "--format", "json"], options].concat());
        let result: Value = serde_json::from_str(&outcome.stdout).unwrap();
        assert_eq!(result["version"], 1);
        result["classes"]
            .as_array()
            .unwrap()
            .iter()
            .find(|it| it["name"] == "Downloads$Manager")
            .unwrap()
            .clone()
    };
    let once = manager(&[]);
    let alias = &once["aliases"][0];
    assert_eq!(
        json!([alias["field"], alias["class"], alias["fields"]]),
        json!(["urls", "Downloads$UrlList", ["entries", "length"]])
    );
    assert_eq!(once["non_atomic"], json!(["attempts"]));

    workspace.write("runs/two.trace", include_bytes!("downloads.trace"));
    let twice = manager(&["--rare", "100%"]);
    assert_eq!(twice["aliases"][0]["observations"], 2 * alias["observations"].as_u64().unwrap());
    assert_eq!((&twice["non_atomic"], &twice["fields"][0]["suspected_bug"]), (&json!([]), &json!(true)));
}

#[test]
fn what_cannot_be_used_is_refused() {
    let workspace = workspace();
    let infer =
        |arguments: &[&str]| workspace.unravel(&[&["infer", "atomic-sets", "runs"], arguments].concat());
    infer(&["bank.trace"])
        .assert_says(2, "bank.trace: the trace is folded, and inference needs every access; record with");
    infer(&["clean.std"]).assert_says(2, "clean.std: an STD trace has no classes");
    infer(&["--rare", "often"]).assert_says(2, "a number from 0 to 100");
}
