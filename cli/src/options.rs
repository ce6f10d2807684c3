//! The options that several commands share, most of which `unravel.toml` can give too.
//!
//! The doc comments on the fields are the text of `--help`.

use std::path::PathBuf;
use std::str::FromStr;

use clap::{Args, ColorChoice, ValueEnum};
use encoding_rs::Encoding;
use unravel_analyzer::{PassName, Rule};
use unravel_trace_format::Detail;
use unravel_trace_format::limits::parse_max_size;

use crate::encoding;

#[derive(Args)]
#[command(next_help_heading = "Settings")]
pub struct SettingsChoice {
    /// Read these settings [default: the nearest unravel.toml in the repository]
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// Read no unravel.toml
    #[arg(long, conflicts_with = "config")]
    pub no_config: bool,
}

#[derive(Args)]
#[command(next_help_heading = "Recording")]
pub struct AgentOptions {
    #[command(flatten)]
    pub probing: Probing,
    /// Stop recording a JVM when its trace is this large [default: 4g]
    #[arg(long, value_name = "N[k|m|g]", value_parser = parse_max_size)]
    pub max_size: Option<u64>,
    /// Also record the JVMs of Maven and Gradle themselves
    #[arg(long)]
    pub build_tools: bool,
}

#[derive(Args)]
pub struct Probing {
    /// folded drops the accesses that no finding depends on; full keeps them all [default: folded]
    #[arg(long, value_name = "folded|full")]
    pub detail: Option<Detail>,
    /// Trace only these application classes, or also these JDK classes; * matches any characters
    #[arg(long, value_name = "PATTERN")]
    pub include: Vec<String>,
    /// Do not trace these classes
    #[arg(long, value_name = "PATTERN")]
    pub exclude: Vec<String>,
    /// A file that declares the program's own synchronisation
    #[arg(long, value_name = "FILE")]
    pub models: Vec<PathBuf>,
    /// Leave out what `unravel verify --proof FILE` has proved
    #[arg(long, value_name = "FILE")]
    pub proof: Option<PathBuf>,
}

impl Probing {
    pub fn detail(&self) -> Detail {
        self.detail.unwrap_or(Detail::Folded)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Analysis")]
pub struct AnalysisOptions {
    /// The passes to run, from races, lockset, deadlocks, blocks, reduction, reduction-online and serial
    /// [default: races,deadlocks,blocks]
    #[arg(long = "pass", value_name = "NAME,…", value_delimiter = ',')]
    pub passes: Vec<PassName>,
    /// Also expect these methods to be atomic, as in com.acme.Cart.add*
    #[arg(long, value_name = "PATTERN")]
    pub atomic: Vec<String>,
    /// Do not expect these methods, or the synchronized blocks in them, to be atomic
    #[arg(long, value_name = "PATTERN")]
    pub not_atomic: Vec<String>,
    #[command(flatten)]
    pub report: ReportOptions,
    #[command(flatten)]
    pub gate: GateOptions,
}

#[derive(Args)]
#[command(next_help_heading = "Report")]
pub struct ReportOptions {
    /// The form of the report
    #[arg(long, value_enum, default_value_t = Format::Text)]
    pub format: Format,
    /// Also write the report as a web page
    #[arg(long, value_name = "FILE")]
    pub html: Option<PathBuf>,
    /// Also write the report as SARIF 2.1.0
    #[arg(long, value_name = "FILE")]
    pub sarif: Option<PathBuf>,
    /// Also write the report as JSON
    #[arg(long, value_name = "FILE")]
    pub json: Option<PathBuf>,
    /// Look for source files here first
    #[arg(long = "source", value_name = "DIR")]
    pub sources: Vec<PathBuf>,
    /// The encoding of the sources that are not Unicode, such as Shift_JIS [default: a guess]
    #[arg(long, value_name = "NAME", value_parser = encoding::named)]
    pub source_encoding: Option<&'static Encoding>,
    /// Do not fold the frames of libraries
    #[arg(long)]
    pub full_stacks: bool,
    /// Colour the text report; auto follows NO_COLOR
    #[arg(long, value_name = "WHEN", default_value_t = ColorChoice::Auto)]
    pub color: ColorChoice,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Format {
    Text,
    Json,
    Sarif,
    Html,
}

#[derive(Args)]
#[command(next_help_heading = "What fails")]
pub struct GateOptions {
    /// The rules that fail, from data-race, deadlock, atomicity and lock-discipline, or none [default: all]
    #[arg(long, value_name = "RULE,…", value_delimiter = ',')]
    pub fail_on: Option<Vec<Failing>>,
    /// Do not fail on findings that are likely benign
    #[arg(long)]
    pub allow_benign: bool,
    /// Accept the findings in this file [default: the nearest unravel-baseline.json in the repository]
    #[arg(long, value_name = "FILE")]
    pub baseline: Option<PathBuf>,
    /// Add this run's findings to the baseline, so that only later ones fail
    #[arg(long)]
    pub update_baseline: bool,
    /// Read no baseline
    #[arg(long, conflicts_with_all = ["baseline", "update_baseline"])]
    pub no_baseline: bool,
}

/// One value of `--fail-on`.
#[derive(Clone, Copy, PartialEq)]
pub enum Failing {
    All,
    None,
    Rule(Rule),
}

impl FromStr for Failing {
    type Err = String;

    fn from_str(name: &str) -> Result<Failing, String> {
        match name {
            "all" => Ok(Failing::All),
            "none" => Ok(Failing::None),
            _ => rule_named(name).map(Failing::Rule),
        }
    }
}

pub fn rule_named(name: &str) -> Result<Rule, String> {
    let known = Rule::ALL.into_iter().find(|rule| rule.name() == name);
    known.ok_or_else(|| format!("there is no rule `{name}`; {}", suggest(name, &Rule::ALL.map(Rule::name))))
}

/// The choice that `wrong` is closest to, or all of them if it is like none.
pub fn suggest(wrong: &str, choices: &[&str]) -> String {
    let wrong = wrong.to_lowercase();
    let likeness = |choice: &str| match strsim::jaro(&wrong, choice) {
        score if wrong.len() > 3 && choice.contains(wrong.trim_end_matches('s')) => score.max(0.8),
        score => score,
    };
    match choices
        .iter()
        .map(|choice| (likeness(choice), choice))
        .max_by(|one, other| one.0.total_cmp(&other.0))
    {
        Some((score, choice)) if score > 0.75 => format!("did you mean `{choice}`?"),
        _ => format!("the choices are {}", choices.join(", ")),
    }
}
