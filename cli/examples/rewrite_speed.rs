//! Measures rewriting on one core: `cargo run --release --example rewrite_speed -- JAR_OR_DIRECTORY`.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use unravel_archive::Transform;
use unravel_rewriter::models::Models;
use unravel_rewriter::{Rewriter, Scope};
use unravel_trace_format::Detail;

/// As in `unravel` itself.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const ROUNDS: usize = 3;

fn main() -> Result<()> {
    let input = PathBuf::from(std::env::args_os().nth(1).context("name a jar, or a directory of jars")?);
    rayon::ThreadPoolBuilder::new().num_threads(1).build_global()?;
    let rewriter = Rewriter { detail: Detail::Folded, scope: Scope::default(), models: Models::of_jdk() };
    let probe = |class: &[u8]| Ok(rewriter.rewrite_ahead(class).map_err(|it| it.to_string())?.map(|it| it.0));
    let steps: [(&str, &Transform); 3] = [
        ("unpack only", &|_| Ok(None)),
        ("unpack and probe", &|class| probe(class).map(|_| None)),
        ("unpack, probe and pack", &probe),
    ];

    let (mut times, mut bytes) = ([[Duration::ZERO; ROUNDS]; 3], 0);
    for round in 0..ROUNDS {
        for ((_, transform), times) in steps.iter().zip(&mut times) {
            let (scratch, start) = (tempfile::tempdir()?, Instant::now());
            bytes = unravel_archive::rewrite(&input, &scratch.path().join("out"), transform, &|_| {})?
                .class_bytes;
            times[round] = start.elapsed();
        }
    }
    let medians = times.map(|mut times| times.select_nth_unstable(ROUNDS / 2).1.as_secs_f64());
    println!("{:.1} MB of class files", bytes as f64 / 1e6);
    for ((name, _), seconds) in steps.iter().zip(medians) {
        println!("{name:24}{:7.1} MB/s{:6.1}×", bytes as f64 / 1e6 / seconds, seconds / medians[0]);
    }
    println!("{:24}{:7.1} MB/s", "probing alone", bytes as f64 / 1e6 / (medians[1] - medians[0]));
    Ok(())
}
