//! The commands that are measured for one program.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use unravel_trace_format::{Detail, Ending, Event, Trace};

use crate::measure::{Cost, cost};
use crate::programs::Program;

pub struct Runs<'a> {
    pub program: &'a Program,
    /// Holds `unravel` and `libtrace.so`.
    pub build: &'a Path,
    pub scratch: &'a Path,
}

pub struct Contents {
    pub bytes: f64,
    pub events: f64,
    pub accesses: f64,
}

impl Runs<'_> {
    pub fn plain(&self) -> Result<Cost> {
        cost(&mut self.java(&[]))
    }

    /// With the options that `unravel record` gives, so that the process measured is the JVM itself.
    pub fn record(&self, detail: Detail) -> Result<Cost> {
        let traces = self.scratch.join("traces");
        if traces.exists() {
            fs::remove_dir_all(&traces)?;
        }
        let includes: String =
            self.program.includes.iter().map(|pattern| format!(",include={pattern}")).collect();
        let (agent, traces) = (self.build.join("libtrace.so"), traces.display());
        let agent =
            format!("-agentpath:{}=out={traces},detail={detail},max-size=64g{includes}", agent.display());
        cost(&mut self.java(&["-XX:-DontCompileHugeMethods", &agent]))
    }

    /// `command` is for `sh`, which finds the class path in `CLASSPATH` and the rest in its arguments.
    pub fn peer(&self, command: &str) -> Result<Cost> {
        let mut shell = Command::new("sh");
        shell.args(["-c", command, "sh"]).args(&self.program.main).env("CLASSPATH", &self.program.class_path);
        cost(shell.current_dir(&self.program.directory))
    }

    /// Runs `unravel` with these words and then the last trace. Also returns what it reports.
    pub fn unravel(&self, words: &[&str]) -> Result<(Cost, Value)> {
        let report = self.scratch.join("report.json");
        let mut command = Command::new(self.build.join("unravel"));
        let cost =
            cost(command.args(words).arg(self.trace()?).args(["--format", "json", "-o"]).arg(&report))?;
        Ok((cost, serde_json::from_reader(std::io::BufReader::new(File::open(report)?))?))
    }

    pub fn trace(&self) -> Result<PathBuf> {
        Ok(fs::read_dir(self.scratch.join("traces"))?.next().context("the JVM left no trace")??.path())
    }

    pub fn contents(&self) -> Result<Contents> {
        let trace = Trace::open(&self.trace()?)?;
        ensure!(trace.header().ending == Ending::Exited, "the trace of {} is partial", self.program.name);
        let (mut events, mut accesses) = (0u64, 0u64);
        for event in trace.threads().flat_map(|thread| trace.events(thread)) {
            events += 1;
            accesses += match event {
                Event::Field { .. } | Event::Contents { .. } => 1,
                Event::Elements { indices, .. } => indices.count.into(),
                _ => 0,
            };
        }
        Ok(Contents {
            bytes: self.trace()?.metadata()?.len() as f64,
            events: events as f64,
            accesses: accesses as f64,
        })
    }

    fn java(&self, options: &[&str]) -> Command {
        let mut java = Command::new("java");
        java.args(options).args(["-cp", &self.program.class_path]).args(&self.program.main);
        java.current_dir(&self.program.directory).env_remove("JAVA_TOOL_OPTIONS");
        java
    }
}
