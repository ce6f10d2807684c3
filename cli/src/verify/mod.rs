//! `unravel verify`: the static check of race-free types and atomicity types.

pub mod class_path;
pub mod guards_file;
pub mod proof;
mod text;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::{Args, ValueEnum};
use serde::Serialize;
use unravel_analyzer::{Frame, Rule};
use unravel_types::{
    ActionReport, Breach, DeclarationReport, FieldReport, MethodReport, Status, Verification, World,
};

use crate::methods::MethodPatterns;
use crate::options::SettingsChoice;
use crate::output::{self, Destination};
use crate::report::{self, JSON_VERSION};
use crate::settings::Settings;
use crate::{FOUND_NOTHING, FOUND_SOMETHING};

#[derive(Args)]
pub struct VerifyArgs {
    /// Jars, class directories and class files, separated by colons
    #[arg(value_name = "CLASSPATH")]
    class_path: OsString,
    /// What `unravel infer guards` wrote, as text or JSON [default: only @GuardedBy annotations]
    #[arg(long, value_name = "FILE")]
    guards: Option<PathBuf>,
    /// Whether code off the class path, other than the JDK's, calls the program [default: by the look of it]
    #[arg(long, value_enum)]
    world: Option<WorldChoice>,
    /// Also expect these methods to be atomic, as in com.acme.Cart.add*
    #[arg(long, value_name = "PATTERN")]
    atomic: Vec<String>,
    /// Do not expect these methods to be atomic
    #[arg(long, value_name = "PATTERN")]
    not_atomic: Vec<String>,
    /// Also write what a recording can leave out, for the --proof of record, run and rewrite
    #[arg(long, value_name = "FILE")]
    proof: Option<PathBuf>,
    /// The form of the result
    #[arg(long, value_enum, default_value_t = Format::Text)]
    format: Format,
    /// Write the result to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    settings: SettingsChoice,
}

#[derive(Clone, Copy, ValueEnum)]
enum WorldChoice {
    /// The class path is the whole program, which starts at its main methods
    Closed,
    /// It is a library, or is run by a framework
    Open,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Text,
    Json,
}

#[derive(Serialize)]
struct Report<'a> {
    version: u32,
    findings: Vec<Finding<'a>>,
    world: &'static str,
    open_because: Option<&'a str>,
    fields: &'a [FieldReport],
    methods: &'a [MethodReport],
    declarations: &'a [DeclarationReport],
    notes: &'a [String],
}

#[derive(Serialize)]
struct Finding<'a> {
    rule: Rule,
    subject: &'a str,
    fingerprint: String,
    #[serde(flatten)]
    evidence: Evidence<'a>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Evidence<'a> {
    Accesses { owner: &'a str, accesses: &'a [Breach] },
    Actions { signature: &'a str, actions: &'a [ActionReport] },
}

pub fn verify(mut args: VerifyArgs) -> Result<u8> {
    Settings::load(&args.settings)?.complete_expectations(&mut args.atomic, &mut args.not_atomic);
    let entries = class_path::split(&args.class_path, Path::new(""))?;
    let read: Vec<PathBuf> = entries.iter().chain(&args.guards).cloned().collect();
    for written in args.output.iter().chain(&args.proof).filter_map(|file| file.canonicalize().ok()) {
        let is_read = read.iter().any(|file| file.canonicalize().is_ok_and(|file| file == written));
        ensure!(!is_read, "will not write over {}: it is being read", written.display());
    }
    let destination = Destination::choose(args.output, Destination::Stdout, &[])?;
    let proof_destination = Destination::choose(args.proof.clone(), Destination::Stdout, &[])?;
    let guards = args.guards.as_deref().map(guards_file::read).transpose()?.unwrap_or_default();
    let inputs = class_path::read(&entries)?;
    ensure!(!inputs.is_empty(), "there are no class files in {}", args.class_path.display());

    let world = match args.world {
        Some(WorldChoice::Closed) => World::Closed,
        Some(WorldChoice::Open) => World::Open,
        None => World::Guess,
    };
    let mut patterns = MethodPatterns::of(&args.atomic, &args.not_atomic);
    let verification =
        unravel_types::verify(&class_path::load(&inputs)?, &guards, world, |it| patterns.is_atomic(it))?;
    patterns.warn_of_unused();
    let report = Report::new(&verification);
    destination.write(|out| match args.format {
        Format::Text => text::write(&report, out),
        Format::Json => report::write_json(&report, out),
    })?;
    if let Some(file) = &args.proof {
        let text = proof::make(&verification, &inputs, &entries, file)?.to_text();
        proof_destination.write(|out| out.write_all(text.as_bytes()))?;
        let omissions = &verification.omissions;
        let instructions =
            output::counted(omissions.iter().map(|it| it.offsets.len() as u64).sum(), "instruction");
        let methods =
            output::counted(omissions.iter().filter(|it| it.is_whole).count() as u64, "whole method");
        output::tell(
            "wrote",
            format_args!("{}, which leaves out {instructions} and {methods}", file.display()),
        );
    }
    Ok(if report.findings.is_empty() { FOUND_NOTHING } else { FOUND_SOMETHING })
}

impl<'a> Report<'a> {
    fn new(verification: &'a Verification) -> Report<'a> {
        let Verification { open_because, fields, methods, declarations, notes, .. } = verification;
        let on_fields = fields.iter().filter(|field| field.status == Status::Error).map(|field| Finding {
            rule: Rule::LockDiscipline,
            subject: &field.field,
            fingerprint: Rule::LockDiscipline.fingerprint([&*field.field]),
            evidence: Evidence::Accesses {
                owner: field.owner.as_deref().unwrap_or("none"),
                accesses: &field.breaches,
            },
        });
        // Overloads have one subject.
        let broken: BTreeMap<&str, &MethodReport> =
            methods.iter().rev().filter(|it| it.is_finding).map(|it| (&*it.method, it)).collect();
        let on_methods = broken.into_iter().map(|(subject, report)| {
            let (class, method) = subject.rsplit_once('.').unwrap_or_default();
            let frame = Frame { class: class.to_owned(), method: method.to_owned(), file: None, line: None };
            Finding {
                rule: Rule::Atomicity,
                subject,
                fingerprint: Rule::Atomicity.fingerprint([&*frame.stable_name()]),
                evidence: Evidence::Actions { signature: &report.signature, actions: &report.actions },
            }
        });
        Report {
            version: JSON_VERSION,
            findings: on_fields.chain(on_methods).collect(),
            world: if open_because.is_some() { "open" } else { "closed" },
            open_because: open_because.as_deref(),
            fields,
            methods,
            declarations,
            notes,
        }
    }
}
