//! The command line. The doc comments here are the text of `--help`.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum};
use clap_complete::Shell;

use crate::options::{AgentOptions, AnalysisOptions, Probing, SettingsChoice};

/// Finds concurrency bugs in JVM programs from one ordinary run.
#[derive(Parser)]
#[command(name = "unravel", version)]
#[command(after_help = "Start with:  unravel run -- java -jar app.jar\n\
                        or with:     unravel run -- mvn test\n\n\
                        Exit status: 0 nothing found, 66 findings, 2 could not do the job.")]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Record a command, then report on standard error what its JVMs did wrong
    Run(RunArgs),
    /// Run a command so that each JVM it starts leaves a trace
    Record(RecordArgs),
    /// Report what is wrong in recorded runs
    Analyze(AnalyzeArgs),
    /// Work out from recorded runs how the program means to synchronise
    #[command(subcommand)]
    Infer(InferCommand),
    /// Compile Java that declares its locking policy as views
    #[command(subcommand)]
    Views(crate::views::ViewsCommand),
    /// Check that all the code on a class path keeps to its guards, and infer which methods are atomic
    Verify(crate::verify::VerifyArgs),
    /// Put probes into a jar, war, class directory or class file ahead of time
    Rewrite(RewriteArgs),
    /// Look inside a trace
    #[command(subcommand)]
    Trace(TraceCommand),
    /// Print the path of libtrace.so, for java -agentpath
    AgentPath,
    /// Print the whole JVM option that records, for Surefire's argLine or Gradle's jvmArgs
    AgentOption(AgentOptionArgs),
    /// Print the script that completes unravel's arguments in a shell
    Completions {
        /// The shell that will read it
        shell: Shell,
    },
    /// Write the manual pages
    Man {
        /// Where the pages go
        #[arg(value_name = "DIR")]
        directory: PathBuf,
    },
}

#[derive(Args)]
pub struct RunArgs {
    /// Keep the traces in this directory [default: a temporary one, removed afterwards]
    #[arg(short, long, value_name = "DIR")]
    pub output: Option<PathBuf>,
    /// Write the report to this file instead of standard error
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,
    #[command(flatten)]
    pub analysis: AnalysisOptions,
    #[command(flatten)]
    pub recording: Recording,
}

#[derive(Args)]
pub struct RecordArgs {
    /// Where the traces go
    #[arg(short, long, value_name = "DIR", default_value = "unravel-traces")]
    pub output: PathBuf,
    #[command(flatten)]
    pub recording: Recording,
}

#[derive(Args)]
pub struct Recording {
    /// Anything that starts JVMs: java, mvn test, a script
    #[arg(required = true, trailing_var_arg = true, help_heading = None)]
    pub command: Vec<OsString>,
    #[command(flatten)]
    pub agent: AgentOptions,
    #[command(flatten)]
    pub settings: SettingsChoice,
}

#[derive(Args)]
pub struct AgentOptionArgs {
    /// Where the traces go
    #[arg(short, long, value_name = "DIR", default_value = "unravel-traces")]
    pub output: PathBuf,
    #[command(flatten)]
    pub agent: AgentOptions,
    #[command(flatten)]
    pub settings: SettingsChoice,
}

#[derive(Args)]
pub struct RewriteArgs {
    /// A jar, war, class directory or class file
    #[arg(value_name = "IN")]
    pub input: PathBuf,
    /// Where the result goes; it may be IN itself
    #[arg(short, long, value_name = "OUT")]
    pub output: PathBuf,
    #[command(flatten)]
    pub probing: Probing,
    #[command(flatten)]
    pub settings: SettingsChoice,
}

#[derive(Args)]
pub struct AnalyzeArgs {
    /// A trace, a directory of traces, or a .std text trace
    #[arg(required = true, value_name = "TRACE")]
    pub traces: Vec<PathBuf>,
    /// Write the report to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    #[command(flatten)]
    pub analysis: AnalysisOptions,
    #[command(flatten)]
    pub settings: SettingsChoice,
}

#[derive(Subcommand)]
pub enum InferCommand {
    /// Find the fields that are used as a unit, in traces recorded with --detail full
    AtomicSets(AtomicSetsArgs),
    /// Find what guards each field, for `unravel verify`
    Guards(crate::infer::GuardsArgs),
}

#[derive(Args)]
pub struct AtomicSetsArgs {
    /// A trace, or a directory of traces; all make one result
    #[arg(required = true, value_name = "TRACE")]
    pub traces: Vec<PathBuf>,
    /// Keep a field in its set, as a suspected bug, if at most this share of its observations was interleaved
    #[arg(long, value_name = "PERCENT", default_value = "0", value_parser = parse_percentage)]
    pub rare: f64,
    /// The form of the result
    #[arg(long, value_enum, default_value_t = PolicyFormat::Text)]
    pub format: PolicyFormat,
    /// Write the result to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum PolicyFormat {
    Text,
    Json,
    Views,
}

/// As a fraction.
fn parse_percentage(text: &str) -> Result<f64, String> {
    let number = text.strip_suffix('%').unwrap_or(text).parse().ok();
    let percentage = number.filter(|number| (0.0..=100.0).contains(number));
    percentage
        .map(|it: f64| it / 100.0)
        .ok_or_else(|| "expected a number from 0 to 100, such as 0.5".to_owned())
}

#[derive(Subcommand)]
pub enum TraceCommand {
    /// Count a trace's events, and name the classes and lines that cost most
    Stats {
        /// A trace, or a directory of traces
        trace: PathBuf,
        /// How many classes and lines to list
        #[arg(long, value_name = "N", default_value_t = 10)]
        top: usize,
    },
    /// Print every event, in the order of the replay
    Dump {
        /// A trace, or a directory of traces
        trace: PathBuf,
    },
    /// Write a trace as STD text for other race detectors, or as a timeline for Perfetto
    Export {
        /// A trace, or a directory that holds just one
        trace: PathBuf,
        /// Write to this file instead of standard output
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
        /// The form of the export
        #[arg(long, value_enum, default_value_t = ExportFormat::Std)]
        format: ExportFormat,
    },
}

#[derive(Clone, Copy, ValueEnum)]
pub enum ExportFormat {
    Std,
    Perfetto,
}
