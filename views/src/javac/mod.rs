//! Talks to javac, which runs in one JVM for the whole compilation. `bridge/` is the other end.

pub mod outline;
pub mod tree;

use std::io::{self, BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::{env, fs};

use serde::Deserialize;
use tempfile::TempDir;

use crate::classes::{Embedded, RUNTIME, embedded, write_files};
use crate::{Error, Options};

const BRIDGE: Embedded = include!(concat!(env!("OUT_DIR"), "/bridge.rs"));

pub struct Javac {
    java: PathBuf,
    process: Child,
    requests: ChildStdin,
    replies: BufReader<ChildStdout>,
    options: Vec<String>,
    /// Has the bridge, the runtime and the JVM's standard error.
    directory: TempDir,
}

#[derive(Clone, Copy)]
pub enum Request {
    Attribute = b'a' as isize,
    Compile = b'c' as isize,
}

pub struct Input<'a> {
    pub name: String,
    pub text: &'a str,
    /// The bridge leaves out the classes and files that neither have one of these places nor depend on one that has.
    pub marks: Vec<usize>,
}

/// Files count in the order of the inputs.
#[derive(Deserialize)]
pub enum Reply {
    Message(Message),
    Outline(outline::Outline),
    Unit { file: usize, nodes: Vec<tree::FlatNode> },
    Class(Class),
    Refused(String),
    Done,
}

#[derive(Deserialize)]
pub struct Message {
    pub is_error: bool,
    pub text: String,
    pub place: Option<Place>,
}

#[derive(Deserialize)]
pub struct Place {
    pub file: usize,
    pub start: usize,
    /// Where javac would put its caret.
    pub point: usize,
    pub end: usize,
}

#[derive(Deserialize)]
pub struct Class {
    pub name: String,
    pub file: usize,
    #[serde(rename = "hex", with = "hex")]
    pub bytes: Vec<u8>,
}

impl Javac {
    /// `module` is the one that the sources declare.
    pub fn start(options: &Options, module: Option<&str>) -> Result<Javac, Error> {
        let directory =
            TempDir::with_prefix("unravel-views-").map_err(|error| Error::Write(env::temp_dir(), error))?;
        let [bridge, runtime, log] = ["bridge", "runtime", "stderr"].map(|name| directory.path().join(name));
        write_files(&embedded(BRIDGE), &bridge)?;
        write_files(&embedded(RUNTIME), &runtime)?;
        let log = fs::File::create(&log).map_err(|error| Error::Write(log, error))?;

        let home = env::var_os("JAVA_HOME").filter(|home| !home.is_empty());
        let java = home.map_or("java".into(), |home| Path::new(&home).join("bin/java"));
        let mut command = Command::new(&java);
        // The variable may load the recorder.
        command.env_remove("JAVA_TOOL_OPTIONS").args(["-XX:TieredStopAtLevel=1", "-XX:-UsePerfData", "-cp"]);
        command
            .arg(bridge)
            .arg("unravel.bridge.Bridge")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(log);
        let mut process = command.spawn().map_err(|error| Error::NoJvm(java.clone(), error))?;
        let (requests, replies) = process.stdin.take().zip(process.stdout.take()).expect("both were piped");

        // Annotation processors would see the sources twice, in forms that their author did not write.
        let mut all = vec!["-g".to_owned(), "-proc:none".to_owned()];
        all.extend(module.map(|module| format!("--add-reads={module}=ALL-UNNAMED")));
        all.extend(options.javac_options.iter().cloned());
        let mut javac =
            Javac { java, process, requests, replies: BufReader::new(replies), options: all, directory };
        let mut class_path = Vec::new();
        put_strings(
            &mut class_path,
            [&runtime].into_iter().chain(&options.class_path).map(|it| it.to_string_lossy()),
        );
        javac.requests.write_all(&class_path).map_err(|error| javac.failure(error))?;
        Ok(javac)
    }

    /// `classes` have views although they have no marks.
    pub fn ask(&mut self, request: Request, inputs: &[Input], classes: &[&str]) -> Result<Vec<Reply>, Error> {
        let mut out = vec![request as u8];
        put_strings(&mut out, &self.options);
        put_strings(&mut out, classes);
        put_number(&mut out, inputs.len());
        for input in inputs {
            put_string(&mut out, &input.name);
            put_string(&mut out, input.text);
            put_number(&mut out, input.marks.len());
            input.marks.iter().for_each(|&mark| put_number(&mut out, mark));
        }
        self.requests.write_all(&out).map_err(|error| self.failure(error))?;
        let mut replies = Vec::new();
        loop {
            match self.reply().map_err(|error| self.failure(error))? {
                Reply::Done => return Ok(replies),
                Reply::Refused(reason) => {
                    return Err(Error::Javac(reason.trim_start_matches("error: ").to_owned()));
                }
                reply => replies.push(reply),
            }
        }
    }

    fn reply(&mut self) -> io::Result<Reply> {
        let mut line = Vec::new();
        // Options in the environment can make the JVM itself print.
        while !line.starts_with(b"{\"") && !line.starts_with(b"\"") {
            line.clear();
            if self.replies.read_until(b'\n', &mut line)? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
        }
        Ok(serde_json::from_slice(&line)?)
    }

    /// What the JVM said explains more than the broken pipe.
    fn failure(&mut self, error: io::Error) -> Error {
        self.stop();
        let said = fs::read(self.directory.path().join("stderr")).unwrap_or_default();
        let said = String::from_utf8_lossy(&said);
        let lines: Vec<&str> = said.lines().map(str::trim).take(3).collect();
        Error::Bridge(self.java.clone(), if lines.is_empty() { error.to_string() } else { lines.join(" ") })
    }

    fn stop(&mut self) {
        // It has no work left, and may have ended already.
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

impl Drop for Javac {
    fn drop(&mut self) {
        self.stop();
    }
}

fn put_number(out: &mut Vec<u8>, number: usize) {
    out.extend((number as u32).to_be_bytes());
}

fn put_string(out: &mut Vec<u8>, text: &str) {
    put_number(out, text.len());
    out.extend(text.as_bytes());
}

fn put_strings(out: &mut Vec<u8>, texts: impl IntoIterator<Item = impl AsRef<str>>) {
    let texts: Vec<_> = texts.into_iter().collect();
    put_number(out, texts.len());
    texts.iter().for_each(|text| put_string(out, text.as_ref()));
}
