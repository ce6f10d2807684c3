//! Proofs, the samples of both formats, and bad input.

use std::fs;

use unravel_fixtures::path;

use crate::{Workspace, entry, fixtures, items, subjects, text};

const TALLY: &str = "public class Tally {
    static int racy;
    int sum;
    void add(int n) { sum += n; }
    static void work() { for (int i = 0; i < 500; i++) new Tally().add(i); racy++; }
    public static void main(String[] args) { new Thread(Tally::work).start(); new Thread(Tally::work).start(); }
}";

fn proved() -> Workspace {
    let workspace = Workspace::new();
    workspace.write("Tally.java", TALLY);
    workspace.compile(&["Tally.java"]);
    workspace.unravel("verify classes --proof proof").expect_success();
    workspace
}

/// Its events and notes. It must have the race.
fn record(workspace: &Workspace, directory: &str, arguments: &str) -> (u64, String) {
    let recorded = workspace.unravel(&format!("record -o {directory} {arguments}"));
    let report = workspace.json(&format!("analyze {directory}"));
    assert_eq!(Vec::from_iter(subjects(&report)), ["Tally.racy"], "{recorded:?}");
    (
        report["traces"][0]["events"].as_u64().unwrap(),
        items(&report["traces"][0], "notes").map(|it| text(it, "message")).collect(),
    )
}

#[test]
fn a_recording_leaves_out_what_is_proved_and_says_so() {
    let workspace = proved();
    workspace.unravel("rewrite classes -o rewritten --proof proof").expect_success();
    let (all, _) = record(&workspace, "a", "-- java -cp classes Tally");
    for (directory, classes) in [("b", "classes"), ("c", "rewritten")] {
        let (events, notes) =
            record(&workspace, directory, &format!("--proof proof -- java -cp {classes} Tally"));
        assert!(
            events * 10 < all && notes.contains("proved code") && !notes.contains("refused"),
            "{events} of {all}: {notes}"
        );
    }
    // Without the proof nothing vouches for the other classes.
    assert!(record(&workspace, "d", "-- java -cp rewritten Tally").0 * 2 > all);
}

#[test]
fn a_stale_proof_is_refused_with_the_reason() {
    let workspace = proved();
    let proof = workspace.read("proof");
    workspace.write("Tally.java", TALLY.replace("sum += n", "sum -= n") + "class Extra {}");
    workspace.compile(&["Tally.java"]);
    let stale = |cause: &str| {
        workspace.assert_refuses("record --proof proof -- java -cp classes Tally", cause);
        workspace.assert_refuses("rewrite classes -o rewritten --proof proof", cause);
    };
    stale("is stale: Extra was not verified");
    fs::remove_file(workspace.path("classes/Extra.class")).unwrap();
    stale("is stale: Tally has changed since it was verified");

    // Run from elsewhere, only the agent can tell.
    fs::rename(workspace.path("classes"), workspace.path("moved")).unwrap();
    let (events, notes) = record(&workspace, "a", "--proof proof -- java -cp moved Tally");
    assert!(events > 1000 && notes.contains("refused, since Tally has changed"), "{events}: {notes}");
    workspace.assert_refuses("rewrite moved -o rewritten --proof proof", "Tally has changed");

    workspace.assert_refuses("record --proof proof --detail full -- java", "give only one");
    for (edited, message) in [
        (proof.replace("\nsum", " 99\nsum"), "edited or cut short"),
        (proof.replace("proof 1", "proof 2"), "version 2"),
        ("version 1".to_owned(), "it is not one"),
    ] {
        workspace.write("proof", edited);
        workspace.assert_refuses("record --proof proof -- java", message);
    }
}

#[test]
fn the_samples_of_version_1_still_work() {
    let workspace = Workspace::new();
    for name in ["v1.guards", "v1.proof", "proved-v1.jar"] {
        fs::copy(path("samples").join(name), workspace.path(name)).unwrap();
    }
    let report = workspace.json("verify proved-v1.jar --guards v1.guards");
    assert_eq!(entry(&report, "field", "Tally.sum")["status"], "proved");
    assert_eq!(Vec::from_iter(subjects(&report)), ["Tally.racy"]);
    let (events, notes) = record(&workspace, "a", "--proof v1.proof -- java -cp proved-v1.jar Tally");
    assert!(events < 200 && !notes.contains("refused"), "{events}: {notes}");
}

#[test]
fn guards_are_read_however_an_editor_saved_them() {
    let workspace = fixtures::workspace("slides");
    let text = "# größe\r\nversion 1\r\n\tfield  slides.Acct.balance :\tthis  \r\nfield gone.A.x: self";
    let utf_16: Vec<u8> = format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [text.as_bytes(), format!("\u{FEFF}{text}").as_bytes(), &utf_16] {
        workspace.write("guards", bytes);
        let report = workspace.json("verify classes --guards guards");
        assert_eq!(entry(&report, "field", "slides.Acct.balance")["owner"], "self");
        assert!(report["notes"][0].as_str().unwrap().contains("gone.A.x"));
    }
}

#[test]
fn bad_input_is_named_with_its_cause() {
    let workspace = fixtures::workspace("slides");
    workspace.write("guards", "version 1\nfield slides.Acct.balance: selfish");
    workspace.write("cut/A.class", &fs::read(workspace.path("classes/slides/Acct.class")).unwrap()[..99]);
    workspace.write("empty/readme", "");
    workspace.write("text.std", "T1|w(x)|1\n");
    for (words, message) in [
        ("verify classes --guards guards", "guards, line 2: `selfish` is not an owner"),
        ("verify classes --guards guards -o guards", "will not write over"),
        ("verify classes:absent.jar", "cannot read absent.jar"),
        ("verify guards", "not a jar"),
        ("verify cut", "cut/A.class: invalid class file"),
        ("verify empty", "no class files in empty"),
        ("infer guards text.std", "no classes or fields"),
    ] {
        workspace.assert_refuses(words, message);
    }
}
