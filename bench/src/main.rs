//! Measures a release build of unravel on real programs. `docs/performance.md` has the figures.

#![forbid(unsafe_code)]

mod measure;
mod programs;
mod runs;
mod tables;

use std::num::NonZero;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::{Parser, ValueEnum};

use crate::runs::Runs;

/// Measures the unravel beside this executable, with the java on the PATH.
#[derive(Parser)]
struct Args {
    /// A folder with Java Grande's programs, each as NAME/original.jar or NAME.jar
    jars: Option<PathBuf>,
    /// What to measure
    #[arg(long, value_enum, default_value_t = Table::Overheads)]
    table: Table,
    /// Measure only these programs
    #[arg(long, value_name = "NAME,…", value_delimiter = ',')]
    only: Vec<String>,
    /// How often to run each command
    #[arg(long, default_value = "3")]
    rounds: NonZero<usize>,
    /// Multiplies the work of the programs other than Java Grande's
    #[arg(long, default_value_t = 1.0)]
    scale: f64,
    /// A shell command that runs a peer. It gets $CLASSPATH, and as "$@" the main class and its arguments, or
    /// for --table std the file
    #[arg(long, value_name = "COMMAND", required_if_eq("table", "std"))]
    peer: Option<String>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Table {
    /// Time and memory of recording and analysis, over a plain run's
    Overheads,
    /// Sizes and findings of folded and full traces; raytracer needs about 20 GB in $TMPDIR
    Details,
    /// Inferring atomic sets
    Inference,
    /// races on each trace's STD text, against the peer
    Std,
}

fn main() -> Result<()> {
    let args = Args::parse();
    let build = std::env::current_exe()?.parent().context("this executable is in no folder")?.to_owned();
    ensure!(
        build.join("libtrace.so").is_file() && build.join("unravel").is_file(),
        "run `cargo build --release` first"
    );

    let (classes, scratch) = (tempfile::tempdir()?, tempfile::tempdir()?);
    let is_wanted = |name: &str| args.only.is_empty() || args.only.iter().any(|wanted| wanted == name);
    let mut programs =
        args.jars.as_ref().map_or(Ok(Vec::new()), |jars| programs::java_grande(jars, is_wanted))?;
    programs.extend(programs::driven(classes.path(), args.scale, is_wanted)?);
    for name in &args.only {
        ensure!(programs.iter().any(|program| program.name == name), "there is no program {name} to measure");
    }
    let all: Vec<Runs> =
        programs.iter().map(|program| Runs { program, build: &build, scratch: scratch.path() }).collect();
    let (rounds, peer) = (args.rounds.get(), args.peer.as_deref());
    match args.table {
        Table::Overheads => tables::overheads(&all, rounds, peer),
        Table::Details => tables::details(&all),
        Table::Inference => tables::inference(&all, rounds),
        Table::Std => {
            tables::print_head(&["Program", "Text", "unravel", "Peer", "Faster by"]);
            all.iter().try_for_each(|runs| tables::std_text(runs, rounds, peer.unwrap_or_default()))
        }
    }
}
