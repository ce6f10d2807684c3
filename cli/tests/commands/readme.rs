//! Does what the README says, as it says it, in a clone of the last commit.

use std::process::Command;
use std::{env, fs};

use crate::{Outcome, Workspace, finish, in_repository, maven};

/// What the README's `app.jar` holds.
const APPLICATION: &str = "javac -d classes ../Inventory.java && jar cfe app.jar Inventory -C classes .";

/// The lines of the code blocks in one language.
fn blocks<'a>(page: &'a str, language: &'a str) -> impl Iterator<Item = &'a str> {
    let blocks = page.split("```").skip(1).step_by(2);
    blocks.filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n')).flat_map(str::lines)
}

/// A command must succeed, unless its comment says that it exits with 66.
fn checked(line: &str) -> String {
    let expected = if line.contains("exits with 66") { 66 } else { 0 };
    format!("{line}\n[ $? = {expected} ] || {{ echo \"wrong status at line $LINENO\"; exit 1; }}\n")
}

fn bash(workspace: &Workspace, directory: &str, script: &str) -> Outcome {
    let mut command = Command::new("bash");
    command.args(["-c", script]).current_dir(workspace.path(directory));
    let path = format!("{}:{}", workspace.path("installed/bin").display(), env::var("PATH").unwrap());
    command.env("PATH", path).env("XDG_CACHE_HOME", workspace.path("cache"));
    command.env("URL", format!("file://{}", workspace.path("clone").display()));
    command.env("CARGO_INSTALL_ROOT", workspace.path("installed"));
    // An optimised build from nothing would take several minutes.
    command.env("CARGO_TARGET_DIR", in_repository("target/install"));
    for (key, value) in [("OPT_LEVEL", "0"), ("LTO", "off"), ("CODEGEN_UNITS", "16")] {
        command.env(format!("CARGO_PROFILE_RELEASE_{key}"), value);
    }
    let outcome = finish(&mut command);
    assert_eq!(outcome.status, Some(0), "{script}\n{}\n{}", outcome.stdout, outcome.stderr);
    outcome
}

#[test]
#[ignore = "builds unravel afresh, and needs git, man, and Debian's Maven, its plugins and JUnit 5"]
fn the_readmes_commands_work_and_so_does_the_archive() {
    let workspace = Workspace::new();
    let mut git = Command::new("git");
    finish(git.arg("clone").arg(in_repository("")).arg(workspace.path("clone"))).assert_says(0, "");
    maven::use_debians_repository(&workspace, "clone/examples/shop");
    bash(&workspace, "clone/examples/shop", APPLICATION);

    let readme = fs::read_to_string(in_repository("README.md")).unwrap();
    workspace.write("shown.toml", blocks(&readme, "toml").collect::<Vec<_>>().join("\n"));
    let outcome = bash(&workspace, "clone", &blocks(&readme, "sh").map(checked).collect::<String>());
    assert!(workspace.path("cache/unravel").is_dir(), "the installed unravel did not bring its own agent");
    // Which of the accesses in `count--` and `count +=` are shown depends on the schedule.
    let steady = |text: &str| text.replace(" reads ", " writes ");
    for line in blocks(&readme, "text") {
        assert!(steady(&outcome.stderr).contains(&steady(line)), "no {line:?} in {}", outcome.stderr);
    }
    workspace.typed("analyze bank.trace --config shown.toml").assert_prints(66, "5 findings");

    let archive = bash(&workspace, "", "clone/dist/archive installed/bin/unravel out").stdout;
    let unpack =
        format!("cp clone/examples/Inventory.java . && rm -rf clone installed cache && tar xf {archive}");
    bash(&workspace, "", &unpack);
    let uses = [
        "cd unravel-*-linux",
        "[ \"$(./unravel agent-path)\" = \"$PWD/libtrace.so\" ]",
        "./unravel run -- java ../Inventory.java # exits with 66",
        "java -agentpath:\"$PWD/libtrace.so\"=out=traces ../Inventory.java",
        "./unravel analyze traces # exits with 66",
        "man -M man unravel-run | grep update-baseline",
        "source completions/unravel.bash && complete -p unravel",
    ];
    bash(&workspace, "", &uses.map(checked).concat());
}
