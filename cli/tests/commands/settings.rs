//! `unravel.toml`.

use std::fs;

use crate::{Workspace, as_windows_saves, each, finish, in_repository};

/// A workspace with the kept samples of version 1, which are never regenerated.
fn with_samples() -> Workspace {
    let workspace = Workspace::new();
    for name in ["settings-v1.toml", "baseline-v1.json", "v1.models"] {
        let sample = fs::read(in_repository("fixtures/samples").join(name)).unwrap();
        workspace.write(&format!("kept/{name}"), sample);
    }
    workspace
}

#[test]
fn settings_and_baselines_of_version_1_are_still_read() {
    let workspace = with_samples();
    let outcome = workspace.typed("analyze bank.trace --config kept/settings-v1.toml --format json");
    let report = outcome.json();
    let statuses = ["baseline", "baseline", "suppressed", "suppressed", "suppressed"];
    assert_eq!((each(&report["accepted"], "status"), outcome.status), (statuses.to_vec(), Some(0)));
    assert_eq!(each(&report["unused_suppressions"], "name"), ["com.acme.Vault"]);

    let option = workspace.typed("agent-option --config kept/settings-v1.toml");
    let keys =
        "detail=full,include=com.acme.*,exclude=com.acme.generated.*,max-size=2097152,build-tools,models=/";
    option.assert_prints(0, keys);
    option.assert_prints(0, "/kept/v1.models\n");
}

#[test]
fn settings_read_the_same_however_they_were_saved() {
    let workspace = with_samples();
    let report = || workspace.typed("analyze bank.trace --config kept/settings-v1.toml --format json").json();
    let clean = report();
    assert!(clean.to_string().contains("Nur für die Statistik"));
    for bytes in as_windows_saves(&workspace.read("kept/settings-v1.toml")) {
        workspace.write("kept/settings-v1.toml", bytes);
        assert_eq!(report(), clean);
    }
}

#[test]
fn the_nearest_settings_in_the_repository_apply_and_the_command_line_wins() {
    let workspace = Workspace::new();
    workspace.write("repository/.git", "");
    workspace.write("repository/module/pom.xml", "");
    let status = |options: &[&str]| {
        let mut command = workspace.command(&[&["analyze", "../../bank.trace"], options].concat());
        finish(command.current_dir(workspace.path("repository/module"))).status.unwrap()
    };
    workspace.write("unravel.toml", "fail-on = []");
    assert_eq!(status(&[]), 66);
    workspace.write("repository/unravel.toml", "fail-on = []");
    assert_eq!([status(&[]), status(&["--fail-on", "deadlock"]), status(&["--no-config"])], [0, 66, 66]);
}

#[test]
fn a_mistake_is_explained_before_the_command_runs() {
    let workspace = Workspace::new();
    for (text, message) in [
        (&b"\nexlude = []"[..], "unravel.toml, line 2: there is no key `exlude`; did you mean `exclude`?"),
        (b"fail_on = []", "did you mean `fail-on`?"),
        (b"[[suppressions]]", "did you mean `suppress`?"),
        (b"[[suppress]]\nfeild = 'x'", "line 2: there is no key `feild`; did you mean `field`?"),
        (b"[[suppress]]\nfield = 'x'", "line 1: a suppression needs a reason"),
        (b"[[suppress]]\nreason = 'x'", "needs just one of field, method, class and fingerprint"),
        (b"[[suppress]]\nfield = 'x'\nexclude = []", "`exclude` must come before the first [[suppress]]"),
        (b"[suppress]\nfield = 'x'", "write [[suppress]]"),
        (b"include = 'com.acme.*'", "expected a list"),
        (b"include = ['com/acme/*']", "`com/acme/*` is no class name"),
        (b"pass = ['deadlock']", "did you mean `deadlocks`?"),
        (b"version = 2\nnovelty = true", "unravel.toml is of version 2"),
        (b"\n# Gr\xF6\xDFe", "line 2: it is not UTF-8 or UTF-16 text"),
    ] {
        workspace.write("unravel.toml", text);
        let outcome = workspace.typed("run -- echo ran");
        outcome.assert_says(2, message);
        assert_eq!(outcome.stdout, "");
    }
}
