//! `unravel trace`: looks inside traces.

mod dump;
mod stats;
mod timeline;

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use unravel_analyzer::std_text;
use unravel_trace_format::Trace;

use crate::args::{ExportFormat, TraceCommand};
use crate::input;
use crate::output::{self, Destination, inert_line};

pub fn inspect(command: TraceCommand) -> Result<()> {
    match command {
        TraceCommand::Stats { trace, top } => print_each(trace, |trace, out| stats::write(trace, top, out)),
        TraceCommand::Dump { trace } => print_each(trace, dump::write),
        TraceCommand::Export { trace, output, format } => export(&trace, output, format),
    }
}

fn print_each(path: PathBuf, write: impl Fn(&Trace, &mut dyn Write) -> io::Result<()>) -> Result<()> {
    for (number, file) in input::expand(&[path])?.iter().enumerate() {
        let trace = input::open(file)?;
        Destination::Stdout.write(|out| {
            if number > 0 {
                writeln!(out)?;
            }
            inert_line!(out, "{}", file.display())?;
            write(&trace, out)
        })?;
    }
    Ok(())
}

fn export(path: &Path, output: Option<PathBuf>, format: ExportFormat) -> Result<()> {
    let files = input::expand(&[path.to_owned()])?;
    let [file] = &files[..] else { bail!("{} holds {} traces; name one", path.display(), files.len()) };
    let trace = input::open(file)?;
    Destination::choose(output, Destination::Stdout, &files)?.write(|out| {
        let notes = match format {
            ExportFormat::Std => {
                std_text::export(&trace, out)?.into_iter().map(|note| note.message).collect()
            }
            ExportFormat::Perfetto => timeline::write(&trace, out)?,
        };
        notes.iter().for_each(|note| output::tell("note", note));
        Ok(())
    })
}
