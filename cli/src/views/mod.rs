//! `unravel views`.

mod args;
mod diagnostics;
mod explain;

use std::path::Path;

use anyhow::{Result, bail};
use unravel_views::{Output, Source, read_sources, write_files};

pub use self::args::ViewsCommand;
use crate::output::Destination;

const NO_ERRORS: u8 = 0;
const ERRORS_IN_THE_SOURCE: u8 = 1;

pub fn views(command: ViewsCommand) -> Result<u8> {
    let (ViewsCommand::Check(args) | ViewsCommand::Explain(args) | ViewsCommand::Build { sources: args, .. }) =
        &command;
    let sources = read_sources(&args.sources, &args.encoding)?;
    let options = args.options(matches!(command, ViewsCommand::Build { .. }));
    let compilation = unravel_views::compile(&sources, &options)?;
    diagnostics::tell(&compilation.diagnostics, &sources)?;
    match &command {
        // The locks depend only on the declarations, so they can be shown while the code still has errors.
        ViewsCommand::Explain(_) if !compilation.has_errors() || !compilation.locks.is_empty() => {
            Destination::Stdout.write(|out| explain::write(&compilation.locks, out))?;
        }
        ViewsCommand::Build { emit_java, .. } if !compilation.has_errors() => {
            if let Some(directory) = emit_java {
                refuse_to_overwrite(&sources, &compilation.java, directory)?;
                write_files(&compilation.java, directory)?;
            }
            write_files(&compilation.classes, &args.directory)?;
        }
        _ => {}
    }
    Ok(if compilation.has_errors() { ERRORS_IN_THE_SOURCE } else { NO_ERRORS })
}

fn refuse_to_overwrite(sources: &[Source], files: &[Output], directory: &Path) -> Result<()> {
    let read: Vec<_> = sources.iter().filter_map(|source| source.path.canonicalize().ok()).collect();
    for path in files.iter().map(|file| directory.join(&file.path)) {
        if path.canonicalize().is_ok_and(|real| read.contains(&real)) {
            bail!("will not write over {}: it is one of the sources", path.display());
        }
    }
    Ok(())
}
