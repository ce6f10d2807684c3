//! The command line. The doc comments here are the text of `--help`.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum};
use unravel_analyzer::PassName;
use unravel_trace_format::Detail;
use unravel_trace_format::limits::parse_max_size;

/// Finds concurrency bugs in JVM programs from one ordinary run.
#[derive(Parser)]
#[command(name = "unravel", version)]
#[command(after_help = "Start with:  unravel run -- java -jar app.jar\n\n\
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
    /// Put probes into a jar, war, class directory or class file ahead of time
    Rewrite(RewriteArgs),
    /// Look inside a trace
    #[command(subcommand)]
    Trace(TraceCommand),
    /// Print the path of libtrace.so, for java -agentpath
    AgentPath,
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
    #[command(flatten)]
    pub probing: Probing,
    /// Stop recording a JVM when its trace is this large [default: 4g]
    #[arg(long, value_name = "N[k|m|g]", value_parser = parse_max_size)]
    pub max_size: Option<u64>,
    /// Anything that starts JVMs: java, mvn test, a script
    #[arg(required = true, trailing_var_arg = true)]
    pub command: Vec<OsString>,
}

#[derive(Args)]
pub struct Probing {
    /// folded drops the accesses that no finding depends on; full keeps them all
    #[arg(long, value_name = "folded|full", default_value_t = Detail::Folded)]
    pub detail: Detail,
    /// Trace only these application classes, or also these JDK classes; * matches any characters
    #[arg(long, value_name = "PATTERN")]
    pub include: Vec<String>,
    /// Do not trace these classes
    #[arg(long, value_name = "PATTERN")]
    pub exclude: Vec<String>,
    /// A file that declares the program's own synchronisation
    #[arg(long, value_name = "FILE")]
    pub models: Vec<PathBuf>,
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
}

#[derive(Args)]
pub struct AnalysisOptions {
    /// The passes to run, from races, lockset, deadlocks, blocks, reduction, reduction-online and serial
    #[arg(long = "pass", value_name = "NAME,…", value_delimiter = ',', default_values_t = PassName::DEFAULT)]
    pub passes: Vec<PassName>,
    /// Also expect these methods to be atomic, as in com.acme.Cart.add*
    #[arg(long, value_name = "PATTERN")]
    pub atomic: Vec<String>,
    /// Do not expect these methods, or the synchronized blocks in them, to be atomic
    #[arg(long, value_name = "PATTERN")]
    pub not_atomic: Vec<String>,
    /// The form of the report
    #[arg(long, value_enum, default_value_t = Format::Text)]
    pub format: Format,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Format {
    Text,
    Json,
}

#[derive(Subcommand)]
pub enum InferCommand {
    /// Find the fields that are used as a unit, in traces recorded with --detail full
    AtomicSets(AtomicSetsArgs),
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
    /// Write what a trace's threads share as STD text, for other race detectors
    Export {
        /// A trace, or a directory that holds just one
        trace: PathBuf,
        /// Write to this file instead of standard output
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
    },
}
