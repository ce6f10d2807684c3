//! `unravel infer guards`: what the runs show, with what the classes declare and what static analysis adds.

mod java;
mod patch;
mod text;

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use clap::{Args, ValueEnum};
use serde::Serialize;
use unravel_analyzer::Frame;
use unravel_analyzer::atomic_sets::parameter_types;
use unravel_analyzer::guards::{Declared, Discovery, FieldOwner};
use unravel_trace_format::{Detail, Process};
use unravel_types::{Declaration, Guards, Owner, Program, Status, Target, TooComplex, World, source_type};

use crate::output::Destination;
use crate::report::{self, JSON_VERSION, TraceReport};
use crate::verify::class_path;
use crate::{input, progress};

#[derive(Args)]
pub struct GuardsArgs {
    /// A trace, or a directory of traces; all make one result
    #[arg(required = true, value_name = "TRACE")]
    traces: Vec<PathBuf>,
    /// The program's classes, for their @GuardedBy and to find unique references [default: those that the run named]
    #[arg(long, value_name = "CLASSPATH")]
    class_path: Option<OsString>,
    /// The form of the result
    #[arg(long, value_enum, default_value_t = Format::Text)]
    format: Format,
    /// Where the patch finds the Java sources [default: the current directory]
    #[arg(long = "source", value_name = "DIR")]
    sources: Vec<PathBuf>,
    /// The annotation that the patch imports
    #[arg(long, value_name = "CLASS", default_value = "javax.annotation.concurrent.GuardedBy", value_parser = patch::parse_annotation)]
    annotation: String,
    /// Write the result to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    /// A guards file, to edit and commit
    Text,
    Json,
    /// A patch that adds @GuardedBy to the sources, for `git apply`
    Patch,
}

#[derive(Serialize)]
struct Inferred {
    version: u32,
    fields: Vec<Field>,
    declarations: Vec<Other>,
    /// Whether the counts are of every access, as they are if every trace is full.
    exact_counts: bool,
    notes: Vec<String>,
    traces: Vec<TraceReport>,
}

#[derive(Serialize)]
struct Field {
    #[serde(flatten)]
    found: FieldOwner,
    /// The owner is that of its `@GuardedBy`.
    declared: bool,
}

/// A receiver, parameter or result.
#[derive(Serialize)]
struct Other {
    declaration: String,
    owner: String,
}

pub fn infer(args: GuardsArgs) -> Result<()> {
    let files = input::expand(&args.traces)?;
    let destination = Destination::choose(args.output.clone(), Destination::Stdout, &files)?;
    let mut entries = Vec::new();
    for file in &files {
        entries.extend(class_path_of(&input::open(file)?.catalog().process));
    }
    let mut notes = Vec::new();
    let program = match &args.class_path {
        Some(given) => Some(class_path::load(&class_path::read(&class_path::split(given, Path::new(""))?)?)?),
        None => guess_program(entries)
            .map_err(|cause| {
                notes.push(format!(
                    "without the classes, @GuardedBy, unique references and the names of some locks are not known: {cause:#}; give --class-path"
                ))
            })
            .ok(),
    };
    let monitors =
        |at: &Frame, class: &str| program.as_ref()?.monitor_at((&at.class, &at.method, at.line?), class);
    let (mut discovery, mut traces, mut exact_counts) = (Discovery::default(), Vec::new(), true);
    for file in &files {
        let trace = input::open(file)?;
        let observed =
            progress::reading(file, &trace, Discovery::READINGS, || discovery.observe(&trace, &monitors));
        let summary = observed.map_err(|cause| anyhow!("{}: {cause}", file.display()))?;
        traces.push(TraceReport::new(file, &trace, summary));
        exact_counts &= trace.header().detail == Detail::Full;
    }
    let fields = discovery.fields().into_iter().map(|found| Field { found, declared: false }).collect();
    let mut inferred =
        Inferred { version: JSON_VERSION, fields, declarations: Vec::new(), exact_counts, notes, traces };
    let mut checked = inferred.add_declarations(&discovery, program.as_ref());
    if let Some(program) = &program {
        checked = checked.and_then(|()| inferred.confirm_unique(program));
        inferred.add_annotations(program);
    }
    inferred.notes.extend(checked.err().map(|cause| format!("unique references are not checked: {cause}")));
    match args.format {
        Format::Text => destination.write(|out| text::write(&inferred, out)),
        Format::Json => destination.write(|out| report::write_json(&inferred, out)),
        Format::Patch => {
            let patch = patch::make(&inferred.fields, &args.sources, &args.annotation)?;
            destination.write(|out| out.write_all(&patch))
        }
    }
}

/// As far as its command line tells.
fn class_path_of(process: &Process) -> Vec<PathBuf> {
    let is_option = |pair: &&[String]| matches!(&*pair[0], "-cp" | "-classpath" | "--class-path" | "-jar");
    let named = process.command_line.windows(2).find(is_option).map(|pair| OsStr::new(&pair[1]));
    named.and_then(|it| class_path::split(it, Path::new(&process.directory)).ok()).unwrap_or_default()
}

fn guess_program(mut entries: Vec<PathBuf>) -> Result<Program> {
    let mut seen = BTreeSet::new();
    entries.retain(|entry| entry.exists() && seen.insert(entry.clone()));
    let inputs = class_path::read(&entries)?;
    anyhow::ensure!(!inputs.is_empty(), "the run's command line names no classes that are here");
    class_path::load(&inputs)
}

impl Inferred {
    fn add_declarations(
        &mut self,
        discovery: &Discovery,
        program: Option<&Program>,
    ) -> Result<(), TooComplex> {
        let target = |Declared { class, method, descriptor, index }: &Declared| {
            let types: Vec<String> = parameter_types(descriptor).into_iter().map(source_type).collect();
            let method = format!("{class}.{method}({})", types.join(","));
            match index {
                Some(0) => Target::Receiver(method),
                Some(index) => Target::Parameter(method, usize::from(index - 1)),
                None => Target::Result(method),
            }
        };
        let (targets, owners): (Vec<_>, Vec<_>) =
            discovery.declarations().into_iter().map(|(it, owner)| (target(&it), owner)).unzip();
        let are_unique =
            program.filter(|_| !targets.is_empty()).map_or(Ok(Vec::new()), |it| it.are_unique(&targets));
        for (index, (target, owner)) in targets.iter().zip(owners).enumerate() {
            let is_unique = are_unique.as_ref().is_ok_and(|all| all.get(index) == Some(&true));
            let owner = if is_unique && !matches!(&*owner, "readonly" | "thisThread") {
                "unique".to_owned()
            } else {
                owner
            };
            self.declarations.push(Other { declaration: target.to_string(), owner });
        }
        are_unique.map(drop)
    }

    /// A run can only suggest that a field is `unique`.
    fn confirm_unique(&mut self, program: &Program) -> Result<(), TooComplex> {
        if self.fields.iter().all(|it| it.found.owner != "unique") {
            return Ok(());
        }
        let declaration = |it: &Field| {
            Some(Declaration {
                target: Target::Field(it.found.field.clone()),
                owner: text::owner(it).parse().ok()?,
            })
        };
        let guards = Guards { declarations: self.fields.iter().filter_map(declaration).collect() };
        let verification = unravel_types::verify(program, &guards, World::Guess, |_| None)?;
        let refuted =
            verification.fields.iter().filter(|it| matches!(it.status, Status::NotProved | Status::Error));
        let refuted: BTreeSet<&str> = refuted.map(|it| &*it.field).collect();
        for field in self
            .fields
            .iter_mut()
            .filter(|it| it.found.owner == "unique" && refuted.contains(&*it.found.field))
        {
            field.found.owner = "none".to_owned();
        }
        Ok(())
    }

    fn add_annotations(&mut self, program: &Program) {
        let mut fields: BTreeMap<String, Field> =
            self.fields.drain(..).map(|it| (it.found.field.clone(), it)).collect();
        for (name, owner) in program.declared_guards() {
            let Owner::Lock { expression, .. } = owner else { continue };
            let seen = fields.remove(&name).map(|it| it.found);
            let is_contradicted = |it: &&FieldOwner| it.writes_only || !it.handed_over && it.owner == "none";
            if seen.as_ref().filter(is_contradicted).is_some() {
                self.notes.push(format!(
                    "the run accessed {name} without {expression}, which its @GuardedBy names"
                ));
            }
            let found = FieldOwner {
                field: name.clone(),
                owner: expression,
                writes_only: false,
                writes_under: None,
                handed_over: false,
                near_miss: seen.and_then(|it| it.near_miss),
                source_file: None,
            };
            fields.insert(name, Field { found, declared: true });
        }
        self.fields = fields.into_values().collect();
    }
}
