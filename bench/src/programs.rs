//! The programs that can be measured, and how each is started.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

/// Each with the name in its main class.
const JAVA_GRANDE: [(&str, &str); 6] = [
    ("moldyn", "MolDyn"),
    ("raytracer", "RayTracer"),
    ("montecarlo", "MonteCarlo"),
    ("crypt", "Crypt"),
    ("lufact", "LUFact"),
    ("sparsematmult", "SparseMatmult"),
];

/// A name, a class of `fixtures/drivers/`, its argument at scale 1, and the jars from Debian that it needs.
const DRIVEN: [(&str, &str, f64, &[&str]); 5] = [
    ("h2", "H2Job", 1_500.0, &["h2"]),
    ("lucene", "LuceneJob", 5_000.0, &["lucene-core-8.7.0"]),
    (
        "jetty",
        "JettyJob",
        10_000.0,
        &["jetty9-server", "jetty9-util", "jetty9-http", "jetty9-io", "servlet-api"],
    ),
    ("collections", "SharedCollections", 20_000.0, &[]),
    ("trivial", "Trivial", 0.0, &[]),
];

pub struct Program {
    pub name: &'static str,
    pub is_java_grande: bool,
    /// montecarlo reads its data from there.
    pub directory: PathBuf,
    pub class_path: String,
    /// The main class and its arguments.
    pub main: [String; 2],
    /// Options of the recorder.
    pub includes: &'static [&'static str],
}

/// Those in `jars` as `NAME/original.jar` or `NAME.jar`. Says which are missing.
pub fn java_grande(jars: &Path, is_wanted: impl Fn(&str) -> bool) -> Result<Vec<Program>> {
    let jars = jars.canonicalize().with_context(|| format!("cannot read {}", jars.display()))?;
    let mut programs = Vec::new();
    for (name, class) in JAVA_GRANDE.into_iter().filter(|(name, _)| is_wanted(name)) {
        let places = [jars.join(name).join("original.jar"), jars.join(format!("{name}.jar"))];
        let Some(jar) = places.iter().find(|jar| jar.is_file()) else {
            eprintln!("{name} is left out: there is no {} or {}", places[0].display(), places[1].display());
            continue;
        };
        programs.push(Program {
            name,
            is_java_grande: true,
            directory: jar.parent().unwrap_or(&jars).to_owned(),
            class_path: jar.display().to_string(),
            main: [format!("JGF{class}BenchSizeA"), "2".to_owned()],
            includes: &[],
        });
    }
    Ok(programs)
}

/// Compiles their drivers into `classes`. Says which lack their jars.
pub fn driven(classes: &Path, scale: f64, is_wanted: impl Fn(&str) -> bool) -> Result<Vec<Program>> {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("../fixtures");
    let mut programs = Vec::new();
    for (name, class, size, jars) in DRIVEN.into_iter().filter(|(name, ..)| is_wanted(name)) {
        let jars: Vec<String> = jars.iter().map(|jar| format!("/usr/share/java/{jar}.jar")).collect();
        if let Some(missing) = jars.iter().find(|jar| !Path::new(jar).is_file()) {
            eprintln!("{name} is left out: there is no {missing}");
            continue;
        }
        let class_path = [vec![classes.display().to_string()], jars].concat().join(":");
        let sources =
            [fixtures.join(format!("drivers/{class}.java")), fixtures.join("programs/Threads.java")];
        let compiled = Command::new("javac")
            .args(["-nowarn", "-cp", &class_path, "-d"])
            .arg(classes)
            .args(sources)
            .status();
        ensure!(compiled.context("cannot run javac")?.success(), "{class}.java does not compile");
        programs.push(Program {
            name,
            is_java_grande: false,
            directory: classes.to_owned(),
            class_path,
            main: [class.to_owned(), (size * scale).round().to_string()],
            includes: if name == "collections" {
                &["java.util.*List*", "java.util.HashMap*", "java.util.TreeMap*"]
            } else {
                &[]
            },
        });
    }
    Ok(programs)
}
