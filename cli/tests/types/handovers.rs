//! Generates methods that build tasks, hand them to threads and go on using what they have. The races of a real run are
//! the oracle.

use std::collections::BTreeSet;

use fastrand::Rng;

use crate::{Workspace, items, subjects, text};

const CASES: usize = 400;

/// A task changes all that it leads to.
const CLASSES: &str = "
    static class Leaf { int x; }
    static class Part {
        int x; Leaf leaf = new Leaf(); Task owner;
        Leaf leaf() { return leaf; }
        Task task() { Task task = new Task(); task.part = this; return task; }
    }
    static class Task BASE {
        int x; Part part = new Part(); Task peer;
        Part part() { return part; }
        void take(Leaf leaf) { part.leaf = leaf; }
        void pair(Task other) { other.part = part; }
        public void run() {
            Part mine = part;
            x++; mine.x++; mine.leaf.x++;
            if (mine.owner != null) mine.owner.x++;
            if (peer != null) peer.x++;
        }
    }";

/// `T`, `P` and `L` stand for a variable of each class, and `I` for an index.
const STATEMENTS: &str = "T = new Task(); T = new Task(); P = new Part(); L = new Leaf(); T = T; P = P; \
    T.part = P; P.leaf = L; P.owner = T; T.peer = T; P = T.part; L = P.leaf; P = T.part(); L = P.leaf(); T = P.task(); \
    T.take(L); T.pair(T); T.x++; P.x++; L.x++; T.part.x++; T.part.leaf.x++; T.run(); given.leaf = L; T.part = given; \
    all[I] = T; all[I] = T; all[I] = new Task(); T = all[I]; all[I].x++; all[I].part = P; all[I].part.x++";

fn statement(random: &mut Rng, handovers: &[&str], depth: usize) -> String {
    let block =
        |random: &mut Rng| (0..random.usize(1..4)).map(|_| statement(random, handovers, depth + 1)).collect();
    let (template, inner): (&str, String) = match random.usize(0..if depth == 0 { 20 } else { 16 }) {
        0..5 => (handovers[random.usize(..handovers.len())], String::new()),
        5..16 => (random.choice(STATEMENTS.split("; ").collect::<Vec<_>>()).unwrap(), String::new()),
        16 | 17 => ("for (i = 0; i < 2; i++) { # } i = 1", block(random)),
        18 => ("if (yes) { # }", block(random)),
        _ => (
            "try { # if (yes) throw new IllegalStateException(); } catch (IllegalStateException e) { }",
            block(random),
        ),
    };
    let mut written = String::new();
    for word in template.split_inclusive(|it: char| !it.is_alphabetic()) {
        let name = word.trim_end_matches(|it: char| !it.is_alphabetic());
        written += &match name {
            "T" | "P" | "L" => format!("{}{}", name.to_lowercase(), random.usize(..2)),
            "I" if random.bool() => "i".to_owned(),
            "I" => random.usize(..2).to_string(),
            _ => name.to_owned(),
        };
        written += &word[name.len()..];
    }
    written.replace('#', &inner) + "; "
}

fn case(number: usize, random: &mut Rng) -> String {
    let (base, handovers): (_, &[_]) = match random.bool() {
        true => ("extends Thread", &["T.start()", "all[I].start()", "for (Task it : all) it.start()"]),
        false => (
            "implements Runnable",
            &[
                "new Thread(T).start()",
                "new Thread(all[I]).start()",
                "pool.execute(T)",
                "new Thread(T::run).start()",
            ],
        ),
    };
    let body: String = (0..random.usize(3..9)).map(|_| statement(random, handovers, 0)).collect();
    format!(
        "class Case{number} {{ {}
            static void hand(Part given, boolean yes, java.util.concurrent.ExecutorService pool) {{
                Task[] all = {{new Task(), new Task()}};
                Task t0 = new Task(), t1 = new Task();
                Part p0 = new Part(), p1 = new Part();
                Leaf l0 = new Leaf(), l1 = new Leaf();
                int i = 0;
                {body}
            }}
            static void go(boolean yes, java.util.concurrent.ExecutorService pool) {{
                Part given = new Part();
                try {{ hand(given, yes, pool); }} catch (IllegalThreadStateException startedTwice) {{ }}
                given.leaf.x++;
            }}
        }}\n",
        CLASSES.replace("BASE", base)
    )
}

#[test]
fn what_a_thread_shares_with_the_one_that_started_it_is_never_proved() {
    let (workspace, mut random) = (Workspace::new(), Rng::with_seed(1));
    let cases: Vec<String> = (0..CASES).map(|number| case(number, &mut random)).collect();
    let calls: String =
        (0..CASES).map(|number| format!("Case{number}.go(args.length == 0, pool);\n")).collect();
    let main = format!(
        "public class Main {{ public static void main(String[] args) {{
            var pool = java.util.concurrent.Executors.newFixedThreadPool(8);
            {calls}
            pool.shutdown();
        }} }}"
    );
    workspace.write("Main.java", main + &cases.concat());
    workspace.compile(&["Main.java"]);
    workspace.unravel("record -o traces -- java -cp classes Main").expect_success();
    let racy = subjects(&workspace.json("analyze traces --pass races"));

    let report = workspace.json("verify classes");
    let proved =
        items(&report, "fields").filter(|it| it["status"] == "proved").map(|it| text(it, "field").to_owned());
    let proved: BTreeSet<String> = proved.collect();
    if let Some(field) = proved.intersection(&racy).next() {
        let number: usize = field["Case".len()..field.find('$').unwrap()].parse().unwrap();
        panic!("{field} races in {}", cases[number]);
    }
    let count = |fields: &BTreeSet<String>| fields.iter().filter(|it| it.ends_with(".x")).count();
    assert!(count(&racy) > CASES / 2 && count(&proved) > CASES, "{} {}", count(&racy), count(&proved));
}
