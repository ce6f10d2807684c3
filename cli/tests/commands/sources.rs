//! The source that reports quote, and the hints that are drawn from it.

use encoding_rs::{GBK, SHIFT_JIS, WINDOWS_1251, WINDOWS_1252};
use expect_test::expect_file;

use crate::{Workspace, as_windows_saves, each, finish, sample};

const BANK: &str = "src/main/java/com/acme/Bank.java";

#[test]
fn the_text_report_quotes_the_source() {
    let workspace = Workspace::new();
    workspace.write(BANK, sample::source("in cents"));
    let report = workspace.typed("analyze bank.trace").stdout;
    let first_two: Vec<&str> = report.split_inclusive("\n\n").take(2).collect();
    expect_file!["snapshots/source.txt"].assert_eq(&first_two.concat());
}

#[test]
fn a_source_is_shown_whatever_its_encoding() {
    let workspace = Workspace::new();
    let check = |bytes: &[u8], options: &str, comment: &str| {
        workspace.write(BANK, bytes);
        let line = format!("61 |         balance = 0; // {comment}\n");
        workspace.typed(&format!("analyze bank.trace {options}")).assert_prints(66, &line);
    };
    let german = "Größe des Zählers für später";
    as_windows_saves(&sample::source(german)).iter().for_each(|bytes| check(bytes, "", german));
    check(&[sample::source(german).as_bytes(), b"// \xE9"].concat(), "", german);
    for (encoding, comment) in [
        (WINDOWS_1252, german),
        (WINDOWS_1251, "обнулить остаток на счёте клиента"),
        (SHIFT_JIS, "口座の残高をゼロに戻します"),
        (GBK, "把账户的余额设置为零"),
    ] {
        check(&encoding.encode(&sample::source(comment)).0, "", comment);
    }
    check(&WINDOWS_1251.encode(&sample::source("я")).0, "--source-encoding Cp1251", "я");
}

#[test]
fn no_source_is_shown_rather_than_the_wrong_one() {
    let workspace = Workspace::new();
    workspace.write("other/Bank.java", sample::source("elsewhere").replace("com.acme", "org.other"));
    workspace.write("stale/Bank.java", "package com.acme;\nclass Bank {}");
    assert!(!workspace.typed("analyze bank.trace").stdout.contains("-->"));

    workspace.write("one/Bank.java", sample::source("first"));
    workspace.write("two/Bank.java", sample::source("second"));
    workspace.typed("analyze bank.trace").assert_prints(66, "it could be one/Bank.java or two/Bank.java");
    workspace.typed("analyze bank.trace --source two").assert_prints(66, "// second");
    workspace.typed("analyze bank.trace --source three").assert_says(2, "cannot look for sources in three");
}

const BUGS: &str = "import java.util.*;
    import java.util.concurrent.*;
    import java.util.concurrent.locks.*;
    public class Bugs {
        private final Object lock = new Object();
        private final ReadWriteLock table = new ReentrantReadWriteLock();
        int guarded, underRead, counted, left = 9;
        final Map<String, String> plain = new HashMap<>(), safe = new ConcurrentHashMap<>();
        void one() {
            synchronized (lock) { guarded = 1; }
            synchronized (lock) { guarded = 2; }
        }
        void other() { guarded = 3; }
        public void cache() { if (!safe.containsKey(\"k\")) safe.put(\"k\", \"v\"); }
        public void take() { takeIfAny(); }
        private void takeIfAny() {
            synchronized (this) { if (left == 0) return; }
            synchronized (this) { left--; }
        }
        static void both(Runnable one, Runnable other) throws Exception {
            Thread thread = new Thread(one);
            thread.start();
            other.run();
            thread.join();
        }
        static void twice(Runnable task) throws Exception { both(task, task); }
        public static void main(String[] arguments) throws Exception {
            Bugs it = new Bugs();
            both(it::one, it::other);
            twice(() -> it.counted++);
            twice(() -> it.plain.put(\"k\", \"v\"));
            twice(() -> { it.table.readLock().lock(); it.underRead = 1; it.table.readLock().unlock(); });
            twice(it::cache);
            twice(it::take);
        }
    }";

#[test]
fn the_hint_fits_the_bug() {
    let workspace = Workspace::new();
    workspace.write("Bugs.java", BUGS);
    let mut command = workspace.command(&["run", "--json", "report.json", "--", "java", "Bugs.java"]);
    let outcome = finish(command.env_remove("UNRAVEL_AGENT"));
    // Both steps of `take` are in its helper, so that is what is quoted.
    outcome.assert_says(66, "`Bugs.take` is not atomic\n  --> Bugs.java:17:");
    let report: serde_json::Value = serde_json::from_str(&workspace.read("report.json")).unwrap();
    let (subjects, hints) = (each(&report["findings"], "subject"), each(&report["findings"], "hint"));
    for (subject, expected) in [
        ("Bugs.guarded", "the other 2 accesses hold `this.lock`; hold it in `other` too"),
        ("Bugs.counted", "`volatile` would still lose updates"),
        ("java.util.HashMap", "use a `ConcurrentHashMap`"),
        ("Bugs.underRead", "take the write lock"),
        ("Bugs.cache", "`computeIfAbsent`"),
        ("Bugs.take", "hold `this` across both steps"),
    ] {
        let hint = subjects.iter().position(|it| *it == subject).map(|index| hints[index]);
        assert!(hint.is_some_and(|hint| hint.contains(expected)), "{subject}: {}", outcome.stderr);
    }
}
