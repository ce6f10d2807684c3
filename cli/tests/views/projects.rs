//! Several files, class paths, modules, and input that is wrong.

use std::fs;

use unravel_fixtures::{files_under, finish, path};

use crate::{Project, fixture, oldest_compiler};

const MISUSE: &str = "class Misuse { void f(bank.Account it) { it.balance++; it.note = null; it.peek(); bank.Account.audit(1, it); } }";

/// `fixtures/views/library` was compiled into `library`, which is a directory or a jar.
fn assert_keeps_its_views(project: &Project, library: &str) {
    project.write("Client.java", fs::read(fixture("Client.java")).unwrap());
    project.run_cleanly(&format!("unravel views build Client.java -cp {library} -d client"));
    // Either copy of the runtime must serve both.
    for class_path in [format!("client:{library}"), format!("{library}:client")] {
        assert_eq!(project.run_cleanly(&format!("java -cp {class_path} Client")), "4000 in 4000 deposits\n");
    }
    project.write("Misuse.java", MISUSE);
    let outcome = project.run(&format!("unravel views check Misuse.java --class-path {library}"));
    let errors: Vec<&str> = outcome.stderr.lines().filter_map(|line| line.strip_prefix("error: ")).collect();
    let expected = [
        "writing `balance` needs the view `write`",
        "no view allows writing `note`",
        "calling `peek()` needs the view `read` or `write`",
        "passing this to `audit(int, Account)` needs the view `read`",
    ];
    assert_eq!((outcome.status, errors), (Some(1), expected.to_vec()));
}

#[test]
fn a_class_that_was_built_earlier_keeps_its_views() {
    let project = Project::of(files_under(&fixture("library"), ".java"));
    project.run_cleanly("unravel views build . -d library");
    assert_keeps_its_views(&project, "library");
}

#[test]
fn classes_of_version_1_still_work() {
    assert_keeps_its_views(&Project::of([path("samples/views-v1.jar")]), "views-v1.jar");
}

#[test]
fn views_of_a_later_version_or_damaged_ones_are_refused() {
    let project = Project::of([path("samples/views-v1.jar")]);
    project.write("Later.java", "@unravel.views.Compiled(version = 2, value = {}) class Later { }");
    project.write("Damaged.java", "@unravel.views.Compiled(version = 1, value = \"what\") class Damaged { }");
    project.run_cleanly("javac -cp views-v1.jar -d library Later.java Damaged.java");
    for (class, message) in [("Later", "has views of version 2"), ("Damaged", "has damaged views")] {
        project.write("User.java", format!("class User extends {class} {{ }}"));
        project.assert_says("unravel views check User.java -cp library", 2, &format!("{class} {message}"));
    }
}

#[test]
fn plain_java_comes_out_as_javac_writes_it() {
    let mut programs = files_under(&path("programs/transparency"), ".java");
    programs.retain(|file| !fs::read_to_string(file).unwrap().contains("// jdk:"));
    let project = Project::of(programs.into_iter().chain([path("programs/Threads.java")]));
    let sources = files_under(&project.path(""), ".java");
    finish(project.command(oldest_compiler(), "javac -g -encoding UTF-8 -d javac").args(&sources))
        .expect_success();
    project.run("unravel views build . -d views").expect_success();
    let classes = |directory| {
        Vec::from_iter(files_under(&project.path(directory), "").iter().map(|it| fs::read(it).unwrap()))
    };
    assert!(classes("javac").len() > 20 && classes("javac") == classes("views"));
}

#[test]
fn a_module_may_have_views() {
    let project = Project::new();
    project.write("src/module-info.java", "module app { }");
    let main = "package app; public class Main { view write { n: readwrite; } int n; public static void main(String[] a) {
        Main it = new Main(); acquire (it@write) { System.out.println(++it.n + Main.class.getModule().getName()); } } }";
    project.write("src/app/Main.java", main);
    project.run_cleanly("unravel views build src -d app");
    assert_eq!(project.run_cleanly("java -p app -m app/app.Main"), "1app\n");
}

#[test]
fn text_from_windows_keeps_its_lines_and_letters() {
    let project = Project::new();
    let text =
        "class A {\r\n view v { größe: readonly; }\r\n int größe;\r\n int f() { return größe; }\r\n}\r\n";
    project.write(
        "marked/A.java",
        Vec::from_iter(format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes)),
    );
    project.write("legacy/A.java", Vec::from_iter(text.chars().map(|it| it as u8)));
    project.assert_says("unravel views check legacy", 2, "A.java, line 2: this is not UTF-8 text");
    for (source, options) in [("marked", ""), ("legacy", " --encoding windows-1252")] {
        let message = format!("reading `größe` needs the view `v`\n --> {source}/A.java:4:19");
        project.assert_says(&format!("unravel views check {source}{options}"), 1, &message);
    }
}

#[test]
fn what_cannot_be_done_is_said_and_nothing_is_lost() {
    let (project, source) = (Project::new(), "class A { view v { } }");
    project.write("A.java", source);
    project.write("notes.txt", "");
    project.write("later.views", "version 2;");
    project.write("Wrong.java", "class Wrong { int f() { return; } }");
    project.assert_says("unravel views check Absent.java", 2, "cannot read Absent.java");
    project.assert_says("unravel views check notes.txt", 2, "notes.txt: a source is a .java file");
    project.assert_says("unravel views check later.views", 2, "no .java file");
    project.assert_says("unravel views check A.java later.views", 1, "reads version 1 of .views files");
    project.assert_says("unravel views check A.java --javac-option=-what", 2, "javac: invalid flag: -what");
    project.assert_says("unravel views build A.java -d notes.txt", 2, "cannot write notes.txt");
    project.assert_says("unravel views build A.java -d out --emit-java .", 2, "will not write over");
    project.assert_says("unravel views build A.java Wrong.java -d out", 1, "--> Wrong.java:1:");
    assert!(project.read("A.java") == source && !project.path("out").exists());

    let mut command = project.command(oldest_compiler(), "unravel views check A.java");
    let outcome = finish(command.env("JAVA_HOME", project.path("nowhere")));
    assert!(outcome.status == Some(2) && outcome.stderr.contains("set JAVA_HOME"), "{outcome:?}");
}
