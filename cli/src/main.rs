//! `unravel`: records JVM programs and reports their concurrency bugs. `docs/commands.md` is the manual.

#![forbid(unsafe_code)]

mod analyze;
mod args;
mod encoding;
mod gate;
mod infer;
mod input;
mod inspect;
mod manual;
mod methods;
mod options;
mod output;
mod progress;
mod project;
mod record;
mod report;
mod rewrite;
mod run;
mod settings;
mod sources;
mod verify;
mod views;

use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;

use crate::args::{Cli, Command};

/// Rewriting and analysis both make many small allocations.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const FOUND_NOTHING: u8 = 0;
const COULD_NOT_DO_THE_JOB: u8 = 2;
/// As with the race detectors of Go and clang.
const FOUND_SOMETHING: u8 = 66;

fn main() -> ExitCode {
    let command = Cli::parse().command;
    std::panic::set_hook(Box::new(|panic| {
        let place = panic.location().map(|place| format!(" at {place}")).unwrap_or_default();
        let payload = panic.payload();
        let message =
            payload.downcast_ref::<String>().map(String::as_str).or(payload.downcast_ref().copied());
        output::tell("error", format_args!("a bug in unravel{place}: {}", message.unwrap_or("no details")));
    }));
    ExitCode::from(match std::panic::catch_unwind(|| execute(command)) {
        Ok(Ok(status)) => status,
        Ok(Err(error)) => {
            output::tell("error", format_args!("{error:#}"));
            COULD_NOT_DO_THE_JOB
        }
        Err(_) => COULD_NOT_DO_THE_JOB,
    })
}

fn execute(command: Command) -> Result<u8> {
    match command {
        Command::Run(args) => run::run(args),
        Command::Record(args) => record::record(args),
        Command::Analyze(args) => analyze::analyze(args),
        Command::Infer(command) => infer::infer(command).map(|()| FOUND_NOTHING),
        Command::Views(command) => views::views(command),
        Command::Verify(args) => verify::verify(args),
        Command::Rewrite(args) => rewrite::rewrite(args).map(|()| FOUND_NOTHING),
        Command::Trace(command) => inspect::inspect(command).map(|()| FOUND_NOTHING),
        Command::AgentPath => record::print_agent_path().map(|()| FOUND_NOTHING),
        Command::AgentOption(args) => record::print_agent_option(args).map(|()| FOUND_NOTHING),
        Command::Completions { shell } => manual::completions(shell).map(|()| FOUND_NOTHING),
        Command::Man { directory } => manual::pages(&directory).map(|()| FOUND_NOTHING),
    }
}
