//! `unravel record`: runs a command with the agent loaded into every JVM it starts.

mod agent;
mod child;

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::SystemTime;

use anyhow::{Context, Result};

pub use self::agent::find_agent;
use self::child::Finished;
use crate::args::{RecordArgs, Recording};
use crate::{input, output};

pub const NO_TRACE: &str = "no JVM left a trace: the command started none, handed its work to one that was \
                            already running (such as a Gradle daemon), or cleared JAVA_TOOL_OPTIONS";

pub struct Recorded {
    pub child: Finished,
    /// Those that were not there before.
    pub traces: Vec<PathBuf>,
}

pub fn record(args: RecordArgs) -> Result<u8> {
    let recorded = launch(&args.recording, &args.output)?;
    if recorded.traces.is_empty() {
        output::tell("warning", NO_TRACE);
    }
    Ok(recorded.child.end_likewise())
}

pub fn launch(recording: &Recording, directory: &Path) -> Result<Recorded> {
    let tool_options = agent::tool_options(recording, directory)?;
    fs::create_dir_all(directory)
        .with_context(|| format!("cannot make the directory {}", directory.display()))?;
    let before = traces_in(directory)?;

    let (program, arguments) = recording.command.split_first().context("no command was given")?;
    let child =
        child::supervise(Command::new(program).args(arguments).env(agent::TOOL_OPTIONS, tool_options))
            .with_context(|| format!("cannot run {}", program.display()))?;

    // The command may have removed the directory, as `mvn clean` would.
    let after = traces_in(directory).unwrap_or_default();
    Ok(Recorded { child, traces: after.difference(&before).map(|(path, _)| path.clone()).collect() })
}

/// With their times of creation, since a new trace can take the name of one that was deleted.
fn traces_in(directory: &Path) -> Result<BTreeSet<(PathBuf, Option<SystemTime>)>> {
    let created = |path: &Path| path.metadata().and_then(|it| it.created().or_else(|_| it.modified())).ok();
    Ok(input::files_in(directory, &["trace"])?
        .into_iter()
        .map(|path| (path.clone(), created(&path)))
        .collect())
}
