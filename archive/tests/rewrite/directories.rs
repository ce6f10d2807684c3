//! Directories and single classes as input, and what may be overwritten.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::time::{Duration, SystemTime};

use unravel_archive::Error;

use crate::support::*;

fn application() -> Dir {
    let dir = Dir::new();
    dir.write("in/p/Main.class", main_class());
    dir.write("in/p/Bad.class", REJECTED_STUB);
    dir.write("in/module-info.class", STUB);
    dir.write("in/lib/a.jar", deflated(&[("A.class", STUB)]));
    dir.write("in/lib/cut.jar", b"PK\x03\x04");
    dir.write("in/run.sh", "original");
    fs::create_dir(dir.path("in/empty")).unwrap();
    symlink("lib/a.jar", dir.path("in/link.jar")).unwrap();
    symlink("nowhere", dir.path("in/dangling")).unwrap();
    for name in ["in/run.sh", "in/empty", "in/lib/a.jar"] {
        fs::set_permissions(dir.path(name), Permissions::from_mode(0o710)).unwrap();
    }
    let long_ago = SystemTime::UNIX_EPOCH + Duration::from_secs(1_000_000_000);
    File::open(dir.path("in/p/Main.class")).unwrap().set_modified(long_ago).unwrap();
    dir
}

/// Each name under `root` with its mode, and its link target or else its time if it is a file.
fn attributes(dir: &Dir, root: &str) -> Vec<String> {
    let describe = |found: walkdir::DirEntry| {
        let metadata = found.metadata().unwrap();
        let time = metadata.is_file().then(|| metadata.modified().unwrap());
        let name = found.path().strip_prefix(dir.path(root)).unwrap();
        format!("{name:?} {:?} {:?} {time:?}", metadata.permissions(), found.path().read_link().ok())
    };
    let walk = walkdir::WalkDir::new(dir.path(root)).sort_by_file_name();
    walk.into_iter().map(|found| describe(found.unwrap())).collect()
}

#[test]
fn a_directory_is_rewritten_into_a_new_one_an_empty_one_or_itself() {
    for output in ["new", "vacant", "in"] {
        let dir = application();
        fs::create_dir(dir.path("vacant")).unwrap();
        let before = attributes(&dir, "in");

        let summary = dir.rewrite("in", output).unwrap();

        assert_eq!(summary.classes_changed, 2);
        assert_eq!(summary.failed_classes[0].path, dir.shown("in/p/Bad.class"));
        assert_eq!(summary.unreadable[0].path, dir.shown("in/lib/cut.jar"));
        assert_eq!(attributes(&dir, output), before);
        assert_eq!(dir.run(&format!("java -cp {output} p.Main")), "rewritten");
        let read = |name| dir.read(&format!("{output}/{name}"));
        assert_eq!(entry(&read("lib/a.jar"), "A.class"), REWRITTEN_STUB);
        let untouched = ["p/Bad.class", "module-info.class", "lib/cut.jar", "run.sh"].map(read);
        assert_eq!(untouched, [REJECTED_STUB, STUB, b"PK\x03\x04", b"original"]);
        assert!(dir.names_in(".").iter().all(|name| !name.starts_with('.')));
    }
}

#[test]
fn an_output_that_could_cost_the_user_files_is_refused() {
    let dir = application();
    dir.write("full/precious", "keep");
    symlink("in/p", dir.path("alias")).unwrap();
    let before = attributes(&dir, ".");
    for (input, output) in [
        ("in", "full"),
        ("in", "full/precious"),
        ("in", "in/out"),
        ("in", "in/empty"),
        ("in", "alias/out"),
        ("in/p", "in"),
        ("in/lib/a.jar", "full"),
    ] {
        let result = dir.rewrite(input, output);
        assert!(matches!(result, Err(Error::Refused { .. })), "{input} to {output}: {result:?}");
    }
    assert_eq!(attributes(&dir, "."), before);
}

#[test]
fn a_failure_midway_leaves_the_input_and_the_output_as_they_were() {
    for output in ["in", "out"] {
        let dir = Dir::new();
        dir.write("in/A.class", STUB);
        dir.write("in/B.class", STUB);
        let remove_the_next = |_| fs::remove_file(dir.path("in/B.class")).unwrap();
        let one_thread = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();

        let result = one_thread.install(|| {
            unravel_archive::rewrite(&dir.path("in"), &dir.path(output), &transform, &remove_the_next)
        });

        assert!(result.unwrap_err().to_string().starts_with(&dir.shown("in/B.class: ")));
        assert_eq!((dir.names_in("."), dir.names_in("in")), (vec!["in".into()], vec!["A.class".into()]));
        assert_eq!(dir.read("in/A.class"), STUB);
    }
}

#[test]
fn a_pipe_is_reported_and_never_opened() {
    let dir = Dir::new();
    dir.write("in/A.class", STUB);
    dir.run("mkfifo in/Pipe.class");

    assert_eq!(dir.rewrite("in", "out").unwrap().unreadable[0].path, dir.shown("in/Pipe.class"));
    assert_eq!(dir.names_in("out"), ["A.class"]);
    assert!(matches!(dir.rewrite("in/Pipe.class", "B.class"), Err(Error::Refused { .. })));
    assert!(matches!(dir.rewrite("in/A.class", "in/Pipe.class"), Err(Error::Refused { .. })));
}

#[test]
fn a_file_can_be_its_own_output_even_through_a_link() {
    let dir = Dir::new();
    dir.write("A.class", STUB);
    dir.write("a.jar", deflated(&[("A.class", STUB)]));
    symlink("a.jar", dir.path("link.jar")).unwrap();

    dir.rewrite("A.class", "A.class").unwrap();
    dir.rewrite("link.jar", "link.jar").unwrap();

    assert_eq!(dir.read("A.class"), REWRITTEN_STUB);
    assert_eq!(entry(&dir.read("a.jar"), "A.class"), REWRITTEN_STUB);
    assert!(dir.path("link.jar").is_symlink());
}

#[test]
fn a_single_class_that_fails_or_panics_is_an_error() {
    let dir = Dir::new();
    dir.write("Bad.class", REJECTED_STUB);
    dir.write("Out.class", "earlier");

    let rejected = dir.rewrite("Bad.class", "Out.class").unwrap_err();
    let panicked =
        unravel_archive::rewrite(&dir.path("Bad.class"), &dir.path("Out.class"), &|_| panic!(), &|_| {});

    assert_eq!(rejected.to_string(), dir.shown("Bad.class: rejected"));
    assert!(matches!(panicked, Err(Error::Class(_))));
    assert_eq!(dir.read("Out.class"), b"earlier");
    assert_eq!(dir.names_in("."), ["Bad.class", "Out.class"]);
}
