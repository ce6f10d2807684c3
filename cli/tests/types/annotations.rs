//! Near misses, the patch, and `@GuardedBy` as a declared guard.

use std::process::Command;

use unravel_fixtures::finish;

use crate::{Workspace, entry, items, subjects, text};

const ANNOTATION: &str =
    "package javax.annotation.concurrent; public @interface GuardedBy { String value(); }";

const CACHE: &str = "package shop;

public class Cache {
    private static final Object LOCK = new Object();
    private final Object lock = new Object();
    /** Größe. */
    private int hits;
    private static int all, made; private int size;
    private int misses;

    class Entry {
        int uses; void use() { synchronized (Cache.this) { uses++; } }
    }

    void get(Entry entry) {
        synchronized (lock) { hits++; misses = 1; }
        synchronized (this) { size++; entry.use(); }
        synchronized (LOCK) { all++; made++; }
    }

    public static void main(String[] args) {
        Cache cache = new Cache();
        Entry entry = cache.new Entry();
        new Thread(() -> { for (int i = 0; i < 206; i++) cache.get(entry); }).start();
        new Thread(() -> { for (int i = 0; i < 206; i++) cache.get(entry); cache.misses = 0; }).start();
    }
}";

fn recorded(source: &str) -> Workspace {
    let workspace = Workspace::new();
    workspace.write("my src/shop/Cache.java", source);
    workspace.write("GuardedBy.java", ANNOTATION);
    workspace.compile(&["my src/shop/Cache.java"]);
    workspace.unravel("record -o traces --detail full -- java -cp classes shop.Cache").expect_success();
    workspace
}

#[test]
fn a_near_miss_says_how_often_the_lock_was_held_and_where_it_was_not() {
    let guards = recorded(&CACHE.replace("Größe", "Size")).unravel("infer guards traces").stdout;
    let expected = "field shop.Cache.misses: none\n#   near miss: `this.lock` held at 412 of 413 accesses\n\
                    #   not at 1 write, by thread \"Thread-1\"\n#       at shop.Cache.lambda$main$1(Cache.java:25)\n";
    assert!(guards.contains(expected), "{guards}");
}

#[test]
fn git_applies_the_patch_and_its_annotations_count_as_guards() {
    let plain = CACHE.replace("Größe", "Size");
    let workspace = recorded(&plain);
    let latin_1: Vec<u8> = CACHE.replace('\n', "\r\n").chars().map(|c| c as u8).collect();
    for source in [&latin_1, &[b"\xEF\xBB\xBF", CACHE.as_bytes()].concat(), plain.as_bytes()] {
        workspace.write("my src/shop/Cache.java", source);
        workspace.unravel("infer guards traces --format patch --source . -o guards.patch").expect_success();
        finish(Command::new("git").args(["apply", "guards.patch"]).current_dir(workspace.path("")))
            .expect_success();
        let patched = std::fs::read(workspace.path("my src/shop/Cache.java")).unwrap();
        let mut rest = patched.iter();
        assert!(source.iter().all(|byte| rest.any(|it| it == byte)), "the patch only adds");
        assert_eq!(String::from_utf8_lossy(&patched).matches("@GuardedBy").count(), 4);
    }
    let patched = workspace.read("my src/shop/Cache.java");
    assert!(
        patched.contains("/** Size. */\n    @GuardedBy(\"this.lock\")\n    private int hits;"),
        "{patched}"
    );

    workspace.write(
        "my src/shop/Cache.java",
        patched.replace("    void get(", "    int peek() { return hits; }\n    void get("),
    );
    workspace.compile(&["my src/shop/Cache.java", "GuardedBy.java"]);
    let report = workspace.json("verify classes");
    assert_eq!(Vec::from_iter(subjects(&report)), ["shop.Cache.hits"]);
    for (field, owner) in
        [("Cache.all", "shop.Cache.LOCK"), ("Cache.size", "self"), ("Cache$Entry.uses", "this.this$0")]
    {
        assert_eq!(entry(&report, "field", &format!("shop.{field}"))["owner"], owner);
    }
    let inferred = workspace.json("infer guards traces");
    assert_eq!(items(&inferred, "fields").filter(|it| it["declared"] == true).count(), 5);
    assert!(workspace.unravel("infer guards traces --format patch").stderr.contains("the patch is empty"));
}

#[test]
fn in_a_library_what_is_public_can_be_called_with_no_lock() {
    let workspace = Workspace::new();
    workspace.write("GuardedBy.java", ANNOTATION);
    workspace.write(
        "Pool.java",
        r#"import javax.annotation.concurrent.GuardedBy;
        public class Pool {
            @GuardedBy("this") private int safe, reached, promised;
            @GuardedBy("this") public int exposed;
            @GuardedBy("lock()") private int unnamed;
            public synchronized void all() { help(); reach(); promise(); exposed++; }
            void help() { safe++; }
            public void reach() { reached++; unnamed++; }
            @GuardedBy("this") public void promise() { promised++; }
        }"#,
    );
    workspace.compile(&["Pool.java", "GuardedBy.java"]);
    let report = workspace.json("verify classes");
    let statuses = ["safe", "reached", "promised", "exposed", "unnamed"]
        .map(|it| text(entry(&report, "field", &format!("Pool.{it}")), "status"));
    assert_eq!(statuses, ["proved", "error", "not-proved", "not-proved", "not-proved"]);
    assert_eq!(report["open_because"], "there is no main method");
}

#[test]
fn what_a_library_does_rightly_with_its_guards_is_no_error() {
    let workspace = Workspace::new();
    workspace.write("GuardedBy.java", ANNOTATION);
    workspace.write(
        "Monitor.java",
        "package com.google.common.util.concurrent; public class Monitor { public void enter() {} }",
    );
    workspace.write(
        "Library.java",
        r#"import javax.annotation.concurrent.GuardedBy;
        public class Library {
            @GuardedBy("queue") private final java.util.Queue<String> queue = new java.util.ArrayDeque<>();
            private final com.google.common.util.concurrent.Monitor monitor = new com.google.common.util.concurrent.Monitor();
            @GuardedBy("monitor") private int entered;
            public void add() { synchronized (queue) { queue.add(""); } monitor.enter(); entered++; }
            public static void sum(java.util.zip.Checksum sum) { sum.update(1); }

            public static class Sink extends java.io.OutputStream {
                @GuardedBy("this") private int size = 1;
                private void update(int more) { size += more; }
                public synchronized void write(int b) { update(1); }
            }

            public static class Filter extends java.io.FilterOutputStream {
                @GuardedBy("this") private int size = 1;
                public Filter() { super(null); }
                public synchronized void write(int b) { size++; }
            }
        }"#,
    );
    workspace.compile(&["Library.java", "Monitor.java", "GuardedBy.java"]);
    let report = workspace.json("verify classes");
    let statuses = [".queue", ".entered", "$Sink.size", "$Filter.size"]
        .map(|it| text(entry(&report, "field", &format!("Library{it}")), "status"));
    assert_eq!(statuses, ["proved", "not-proved", "proved", "not-proved"]);
}
