//! The kinds of jar that Java has.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use unravel_archive::Problem;
use zip::CompressionMethod;

use crate::support::*;

#[test]
fn a_multi_release_jar_runs_its_rewritten_classes_and_keeps_its_headers() {
    let dir = Dir::new();
    dir.write("base/p/Main.class", main_class());
    dir.write("base/notes.txt", "original ".repeat(100));
    dir.write("Main.java", main_source(" for 17"));
    dir.run("javac -d v17 Main.java");
    dir.run("jar --create --file app.bin --main-class p.Main -C base . --release 17 -C v17 .");

    let summary = dir.rewrite("app.bin", "out.jar").unwrap();

    assert_eq!(summary.classes_changed, 2);
    assert_eq!(dir.run("java -jar out.jar"), "rewritten for 17");
    assert_eq!(dir.run("java -Djdk.util.jar.version=8 -jar out.jar"), "rewritten");
    for reader in ["directory", "stream"] {
        let seen = dir.inspect(reader, "out.jar");
        assert_eq!(seen, dir.inspect(reader, "app.bin"));
        assert!(seen.contains("extra=feca0000"), "the jar marker is missing from {seen}");
    }
}

#[test]
fn a_module_keeps_its_descriptor_and_recorded_hashes_are_reported() {
    let dir = Dir::new();
    dir.write("src/base/module-info.java", "module base {}");
    dir.write("src/app/module-info.java", "module app { requires base; }");
    dir.write("src/app/p/Main.java", main_source(""));
    dir.run("javac -d classes --module-source-path src --module app,base");
    fs::create_dir(dir.path("mods")).unwrap();
    dir.run("jar --create --file mods/app.jar -C classes/app .");
    dir.run("jar --create --file base.jar -C classes/base .");
    dir.run("jar --create --file mods/base.jar --module-path mods --hash-modules app -C classes/base .");

    let summary = dir.rewrite("mods", "out").unwrap();

    assert_eq!((summary.classes_changed, summary.classes_left_alone), (1, 0));
    let descriptor = |jar| entry(&dir.read(jar), "module-info.class");
    assert_eq!(descriptor("out/app.jar"), descriptor("mods/app.jar"));
    assert_eq!(dir.run("java --module-path out/app.jar:base.jar --module app/p.Main"), "rewritten");
    assert_eq!(summary.modules_with_hashes, [dir.shown("mods/base.jar!/module-info.class")]);
    let refusal = dir.try_run("java --module-path out --module app/p.Main");
    assert!(String::from_utf8_lossy(&refusal.stdout).contains("Hash of app"), "{refusal:?}");
}

#[test]
fn a_signature_goes_only_when_a_class_changes() {
    let dir = Dir::new();
    let manifest = "Manifest-Version: 1.0\r\nMain-Class: p.Main\r\n\r\nName: p/\r\nSealed: true\r\n\r\n";
    let long_name = "long".repeat(40);
    let entries = [(MANIFEST.0, manifest.as_bytes()), ("p/Main.class", main_class()), (&long_name, b"text")];
    dir.write("in.jar", deflated(&entries));
    let store = "-keystore keys -storepass for-tests";
    dir.run(&format!("keytool -genkeypair -keyalg EC -alias test -dname CN=test {store}"));
    dir.run(&format!("jarsigner {store} -digestalg SHA-512 in.jar test"));
    assert!(dir.inspect("verify", "in.jar").contains("p/Main.class signed"));

    let summary = dir.rewrite("in.jar", "out.jar").unwrap();
    assert_eq!(summary.dropped_signatures, [dir.shown("in.jar")]);
    assert_eq!(dir.inspect("verify", "out.jar"), format!("{}\np/Main.class\n{long_name}\n", MANIFEST.0));
    assert_eq!(String::from_utf8(entry(&dir.read("out.jar"), MANIFEST.0)).unwrap(), manifest);
    assert_eq!(dir.run("java -jar out.jar"), "rewritten");

    let (input, output) = (dir.path("in.jar"), dir.path("same.jar"));
    let summary = unravel_archive::rewrite(&input, &output, &|_| Ok(None), &|_| {}).unwrap();
    assert_eq!((summary.classes_left_alone, summary.dropped_signatures), (1, vec![]));
    assert_eq!(dir.read("same.jar"), dir.read("in.jar"));
}

#[test]
fn nested_jars_are_rewritten_and_keep_their_method() {
    let dir = Dir::new();
    let library = deflated(&[MANIFEST, ("p/Main.class", main_class()), ("p/Bad.class", REJECTED_STUB)]);
    let war = stored(&[("lib/a.jar", &library), ("lib/cut.jar", &library[..100]), ("data.zip", &library)]);
    dir.write("app.ear", deflated(&[("app.war", &war)]));

    let summary = dir.rewrite("app.ear", "out.ear").unwrap();

    let path = dir.shown("app.ear!/app.war!/lib/a.jar!/p/Bad.class");
    assert_eq!(summary.failed_classes, [Problem { path, message: "rejected".to_owned() }]);
    assert_eq!(summary.unreadable.len(), 1);
    assert_eq!(summary.unreadable[0].path, dir.shown("app.ear!/app.war!/lib/cut.jar"));
    dir.run("jar --extract --file out.ear");
    dir.run("jar --extract --file app.war");
    assert_eq!(dir.run("java -jar lib/a.jar"), "rewritten");
    assert_eq!(entry(&dir.read("lib/a.jar"), "p/Bad.class"), REJECTED_STUB);
    assert_eq!(dir.read("lib/cut.jar"), library[..100]);
    assert_eq!(dir.read("data.zip"), library);
    let method = |archive, name| open(&dir.read(archive)).by_name(name).unwrap().compression();
    assert_eq!(method("out.ear", "app.war"), CompressionMethod::Deflated);
    assert_eq!(method("app.war", "lib/a.jar"), CompressionMethod::Stored);
}

#[test]
fn a_launch_script_is_kept_whether_or_not_the_offsets_count_it() {
    let dir = Dir::new();
    let script = b"#!/bin/sh\nexec java -jar \"$0\"\n";
    let appended = [script.as_slice(), &deflated(&[MANIFEST, ("p/Main.class", main_class())])].concat();
    let mut adjusted = appended.clone();
    for (signature, offset_field) in [(b"PK\x01\x02", 42), (b"PK\x05\x06", 16)] {
        for at in positions(&appended, signature).into_iter().map(|at| at + offset_field) {
            let offset = u32::from_le_bytes(*appended[at..].first_chunk().unwrap());
            overwrite(&mut adjusted, at, &(offset + script.len() as u32).to_le_bytes());
        }
    }
    for executable in [appended, adjusted] {
        dir.write("app", executable);
        fs::set_permissions(dir.path("app"), Permissions::from_mode(0o750)).unwrap();
        assert_eq!(dir.run("sh app"), "original");

        dir.rewrite("app", "out").unwrap();

        assert!(dir.read("out").starts_with(script));
        assert_eq!(dir.path("out").metadata().unwrap().permissions().mode() & 0o777, 0o750);
        assert_eq!(dir.run("sh out"), "rewritten");
    }
}
