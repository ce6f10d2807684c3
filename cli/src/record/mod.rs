//! `unravel record`: runs a command with the agent loaded into every JVM it starts.

mod agent;
mod child;
mod library;

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::SystemTime;
use std::{fs, io};

use anyhow::{Context, Result, anyhow};

use self::child::Finished;
use crate::args::{AgentOptionArgs, RecordArgs, Recording};
use crate::output::Destination;
use crate::settings::Settings;
use crate::{input, output};

pub struct Recorded {
    pub child: Finished,
    /// Those that were not there before.
    pub traces: Vec<PathBuf>,
}

pub fn record(mut args: RecordArgs) -> Result<u8> {
    Settings::load(&args.recording.settings)?.complete_agent(&mut args.recording.agent);
    let recorded = launch(&args.recording, &args.output)?;
    if recorded.traces.is_empty() {
        output::tell("warning", why_no_trace(&args.recording, &recorded.child));
    }
    Ok(recorded.child.end_likewise())
}

pub fn launch(recording: &Recording, directory: &Path) -> Result<Recorded> {
    let tool_options = agent::tool_options(&recording.agent, directory)?;
    fs::create_dir_all(directory)
        .with_context(|| format!("cannot make the directory {}", directory.display()))?;
    let before = traces_in(directory)?;

    let (program, arguments) = recording.command.split_first().context("no command was given")?;
    let child =
        child::supervise(Command::new(program).args(arguments).env(agent::TOOL_OPTIONS, tool_options))
            .map_err(|error| cannot_run(program, error))?;

    // The command may have removed the directory, as `mvn clean` would.
    let after = traces_in(directory).unwrap_or_default();
    Ok(Recorded { child, traces: after.difference(&before).map(|(path, _)| path.clone()).collect() })
}

pub fn print_agent_path() -> Result<()> {
    print(library::find()?.as_os_str())
}

pub fn print_agent_option(mut args: AgentOptionArgs) -> Result<()> {
    Settings::load(&args.settings)?.complete_agent(&mut args.agent);
    print(&agent::jvm_option(&args.agent, &args.output, |library| library.into())?)
}

fn print(line: &OsStr) -> Result<()> {
    Destination::Stdout.write(|out| out.write_all(&[line.as_bytes(), b"\n"].concat()))
}

pub fn why_no_trace(recording: &Recording, child: &Finished) -> String {
    let causes = match recording.command.first().and_then(|program| Path::new(program).file_name()?.to_str())
    {
        // A build that does not compile is the usual case, and advice on forks would mislead.
        _ if child.status_code() != 0 => "the command failed, and had started none that could be recorded",
        Some("gradle" | "gradlew") => {
            "Gradle found its tests up to date, or a Gradle daemon ran them without the agent; \
             try `--no-daemon cleanTest test`"
        }
        Some("mvn" | "mvnw" | "mvnd") => {
            "Maven forked no JVM for tests. If the code runs in Maven's own JVM (forkCount=0, exec:java), \
             add --build-tools and name your packages in --include"
        }
        Some("java") => "java ran no program, or is not the HotSpot JVM of JDK 17 or later",
        _ => {
            "the command started none that runs a program on JDK 17 or later, handed its work to one that was \
             already running (such as a Gradle daemon), or cleared JAVA_TOOL_OPTIONS; a build tool's own JVM \
             needs --build-tools"
        }
    };
    format!("no JVM left a trace: {causes}")
}

fn cannot_run(program: &OsStr, error: io::Error) -> anyhow::Error {
    if program == "java" && error.kind() == io::ErrorKind::NotFound {
        return anyhow!("cannot run java: there is none on the PATH; install JDK 17 or later");
    }
    anyhow!("cannot run {}: {error}", program.display())
}

/// With their times of creation, since a new trace can take the name of one that was deleted.
fn traces_in(directory: &Path) -> Result<BTreeSet<(PathBuf, Option<SystemTime>)>> {
    let created = |path: &Path| path.metadata().and_then(|it| it.created().or_else(|_| it.modified())).ok();
    Ok(input::files_in(directory, &["trace"])?
        .into_iter()
        .map(|path| (path.clone(), created(&path)))
        .collect())
}
