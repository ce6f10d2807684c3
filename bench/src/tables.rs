//! Each kind of benchmark, printed as a Markdown table as it goes.

use std::collections::BTreeSet;
use std::process::Command;

use anyhow::Result;
use serde_json::Value;
use unravel_trace_format::Detail;

use crate::measure::{Cost, cost, geometric_mean, median};
use crate::runs::Runs;

/// One round of a program's commands, which run in turn so that a slow minute slows them all.
struct Round {
    plain: Cost,
    recorded: Cost,
    analysis: Cost,
    races: Cost,
    peer: Option<Cost>,
}

pub fn overheads(all: &[Runs], rounds: usize, peer: Option<&str>) -> Result<()> {
    print_head(&[
        "Program",
        "Plain",
        "Recorded",
        "With analysis",
        "Peer",
        "JVM memory",
        "Trace",
        "Analysis memory",
        "`races`, events/s",
    ]);
    let mut java_grande = Vec::new();
    for runs in all {
        let round = |_| {
            let (plain, recorded) = (runs.plain()?, runs.record(Detail::Folded)?);
            let (analysis, races) =
                (runs.unravel(&["analyze"])?.0, runs.unravel(&["analyze", "--pass", "races"])?.0);
            let peer =
                peer.filter(|_| runs.program.is_java_grande).map(|peer| runs.peer(peer)).transpose()?;
            Ok(Round { plain, recorded, analysis, races, peer })
        };
        let rounds: Vec<Round> = (0..rounds).map(round).collect::<Result<_>>()?;
        let of = |value: fn(&Round) -> f64| median(rounds.iter().map(value));
        let (plain, recorded, trace) =
            (of(|it| it.plain.seconds), of(|it| it.recorded.seconds), runs.contents()?);
        let ratios = [
            recorded,
            of(|it| it.recorded.seconds + it.analysis.seconds),
            of(|it| it.peer.map_or(f64::NAN, |peer| peer.seconds)),
        ]
        .map(|seconds| seconds / plain);
        if runs.program.name == "trivial" {
            println!("| trivial | {plain:.2} s | {:+.2} s |", recorded - plain);
            continue;
        }
        println!(
            "| {} | {plain:.2} s | {} | {:.1}× | {:.1} MB | {:.0} MB | {:.0} M |",
            runs.program.name,
            ratios.map(ratio).join(" | "),
            of(|it| it.recorded.megabytes) / of(|it| it.plain.megabytes),
            trace.bytes / 1e6,
            of(|it| it.analysis.megabytes),
            trace.events / of(|it| it.races.seconds) / 1e6,
        );
        java_grande.extend(runs.program.is_java_grande.then_some(ratios));
    }
    if java_grande.len() > 1 {
        let means =
            [0, 1, 2].map(|column| ratio(geometric_mean(java_grande.iter().map(|ratios| ratios[column]))));
        println!("| Geometric mean of Java Grande | | {} |", means.join(" | "));
    }
    Ok(())
}

pub fn details(all: &[Runs]) -> Result<()> {
    print_head(&[
        "Program",
        "Accesses",
        "Folded, bytes/access",
        "Full, bytes/event",
        "Only in folded",
        "Only in full",
    ]);
    for runs in all {
        let record = |detail| {
            runs.record(detail)?;
            anyhow::Ok((runs.contents()?, subjects(&runs.unravel(&["analyze"])?.1)))
        };
        let ((folded, in_folded), (full, in_full)) = (record(Detail::Folded)?, record(Detail::Full)?);
        println!(
            "| {} | {:.0} M | {:.3} | {:.1} | {:?} | {:?} |",
            runs.program.name,
            full.accesses / 1e6,
            folded.bytes / full.accesses,
            full.bytes / full.events,
            Vec::from_iter(in_folded.difference(&in_full)),
            Vec::from_iter(in_full.difference(&in_folded)),
        );
    }
    Ok(())
}

pub fn inference(all: &[Runs], rounds: usize) -> Result<()> {
    print_head(&["Program", "Events", "Time", "Events/s", "Memory"]);
    for runs in all {
        runs.record(Detail::Full)?;
        let costs: Vec<Cost> =
            (0..rounds).map(|_| Ok(runs.unravel(&["infer", "atomic-sets"])?.0)).collect::<Result<_>>()?;
        let (events, seconds) = (runs.contents()?.events / 1e6, median(costs.iter().map(|it| it.seconds)));
        let megabytes = median(costs.iter().map(|it| it.megabytes));
        println!(
            "| {} | {events:.0} M | {seconds:.1} s | {:.0} M | {megabytes:.0} MB |",
            runs.program.name,
            events / seconds
        );
    }
    Ok(())
}

/// `peer` is for `sh`, and gets the file as its argument.
pub fn std_text(runs: &Runs, rounds: usize, peer: &str) -> Result<()> {
    let (file, unravel) = (runs.scratch.join("trace.std"), runs.build.join("unravel"));
    runs.record(Detail::Folded)?;
    cost(Command::new(&unravel).args(["trace", "export", "-o"]).arg(&file).arg(runs.trace()?))?;
    let round = |_| {
        let ours = cost(Command::new(&unravel).args(["analyze", "--pass", "races"]).arg(&file))?;
        Ok([ours.seconds, cost(Command::new("sh").args(["-c", peer, "sh"]).arg(&file))?.seconds])
    };
    let rounds: Vec<[f64; 2]> = (0..rounds).map(round).collect::<Result<_>>()?;
    let [ours, theirs] = [0, 1].map(|side| median(rounds.iter().map(|round| round[side])));
    let megabytes = file.metadata()?.len() as f64 / 1e6;
    println!(
        "| {} | {megabytes:.0} MB | {ours:.2} s | {theirs:.2} s | {} |",
        runs.program.name,
        ratio(theirs / ours)
    );
    Ok(())
}

pub fn print_head(columns: &[&str]) {
    println!("| {} |\n|{}", columns.join(" | "), "---|".repeat(columns.len()));
}

fn subjects(report: &Value) -> BTreeSet<String> {
    let findings = report["findings"].as_array().into_iter().flatten();
    findings
        .filter_map(|finding| Some(format!("{} {}", finding["rule"].as_str()?, finding["subject"].as_str()?)))
        .collect()
}

fn ratio(value: f64) -> String {
    if value.is_nan() { String::new() } else { format!("{value:.1}×") }
}
