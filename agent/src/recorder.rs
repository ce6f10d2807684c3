//! The state of the one recording that a JVM makes.

use std::panic::{self, AssertUnwindSafe};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::{env, fs, io};

use unravel_rewriter::models::Models;
use unravel_rewriter::{KnownFields, Rewriter, Scope};
use unravel_trace_format::{Ending, Gap, Process, Record};

use crate::build_tools::is_build_tool;
use crate::jvm::Jvm;
use crate::options::Options;
use crate::output::Output;
use crate::registry::Registry;
use crate::warn;

const OLDEST_JDK: u32 = 17;

static RECORDER: OnceLock<Recorder> = OnceLock::new();

/// What the last panic said. The default hook would print it among the program's output.
static LAST_PANIC: Mutex<String> = Mutex::new(String::new());

pub struct Recorder {
    pub jvm: Jvm,
    pub rewriter: Rewriter,
    pub known_fields: KnownFields,
    pub output: Output,
    registry: Mutex<Registry>,
}

impl Recorder {
    /// An error is a mistake of the user's, which stops the JVM. Where recording is merely impossible,
    /// the program runs without it and this returns `None`.
    pub fn start(jvm: Jvm, options: &[u8]) -> Result<Option<&'static Recorder>, String> {
        let options = Options::parse(options)?;
        let unrecorded = |cause: String| {
            warn(format_args!("{cause}; this run is not recorded"));
            Ok(None)
        };
        if let Some(first) = RECORDER.get() {
            warn(format_args!(
                "the agent was given twice; recording once, to {}",
                first.output.path.display()
            ));
            return Ok(None);
        }
        let command = jvm.property("sun.java.command");
        // Scripts run `java -version`, and its empty trace would pass for a recorded program.
        let runs_nothing = command.is_empty() && jvm.property("sun.java.launcher") == "SUN_STANDARD";
        if runs_nothing || (is_build_tool(&command) && !options.build_tools) {
            return Ok(None);
        }
        let machine = jvm.property("java.vm.name");
        if machine.contains("J9") {
            return unrecorded(format!("a HotSpot JVM is needed, and this is {machine}"));
        }
        let version = jvm.property("java.vm.specification.version");
        if !version.parse().is_ok_and(|feature: u32| feature >= OLDEST_JDK) {
            return unrecorded(format!("JDK {OLDEST_JDK} or later is needed, and this is {version}"));
        }
        let mut models = Models::of_jdk();
        for path in &options.models {
            models.extend_from(path)?;
        }
        let proof = crate::proof::read(&options)?;
        let output = match Output::create(&options.out, options.detail, options.max_size) {
            Ok(output) => output,
            Err(error) => {
                use io::ErrorKind::*;
                let message = format!("cannot make a trace in {}: {error}", options.out.display());
                let lacks_room =
                    matches!(error.kind(), StorageFull | QuotaExceeded | FileTooLarge | OutOfMemory);
                return if lacks_room { unrecorded(message) } else { Err(message) };
            }
        };
        panic::set_hook(Box::new(|panic| {
            *LAST_PANIC.lock().unwrap_or_else(PoisonError::into_inner) = panic.to_string()
        }));

        let rewriter = Rewriter {
            detail: options.detail,
            scope: Scope::new(&options.include, &options.exclude).with_proof(proof),
            models,
        };
        output.record(&Record::Process(describe_process(&jvm, options)));
        let recorder = RECORDER.get_or_init(|| Recorder {
            jvm,
            rewriter,
            known_fields: KnownFields::default(),
            output,
            registry: Mutex::default(),
        });
        for pattern in recorder.rewriter.scope.unreachable() {
            recorder.note_gap(pattern, "it is not traced: the recorder itself runs on this part of the JDK");
        }
        recorder.note_proof();
        Ok(Some(recorder))
    }

    /// Runs `work` if there is a recording. A panic ends the recording, and never reaches the JVM.
    pub fn with<T>(work: impl FnOnce(&'static Recorder) -> Option<T>) -> Option<T> {
        let recorder = RECORDER.get()?;
        contained(|| work(recorder)).unwrap_or_else(|message| {
            recorder.give_up(&message);
            None
        })
    }

    pub fn registry(&self) -> MutexGuard<'_, Registry> {
        self.registry.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn note_gap(&self, subject: &str, reason: &str) {
        self.output.record(&Record::Gap(Gap { subject: subject.to_owned(), reason: reason.to_owned() }));
    }

    pub fn give_up(&self, reason: &str) {
        self.note_gap("the rest of the run", reason);
        self.output.end(Ending::Fault);
    }
}

/// Turns a panic into its message.
pub fn contained<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    panic::catch_unwind(AssertUnwindSafe(work)).map_err(|_| {
        format!("a fault in unravel: {}", LAST_PANIC.lock().unwrap_or_else(PoisonError::into_inner))
    })
}

fn describe_process(jvm: &Jvm, options: Options) -> Process {
    let arguments = fs::read("/proc/self/cmdline").unwrap_or_default();
    let arguments = arguments.strip_suffix(b"\0").unwrap_or(&arguments).split(|&byte| byte == 0);
    Process {
        pid: std::process::id(),
        command_line: arguments.map(|argument| String::from_utf8_lossy(argument).into_owned()).collect(),
        directory: env::current_dir().unwrap_or_default().to_string_lossy().into_owned(),
        jvm: format!("{} {}", jvm.property("java.vm.name"), jvm.property("java.vm.version")),
        recorder_version: env!("CARGO_PKG_VERSION").to_owned(),
        include: options.include,
        exclude: options.exclude,
    }
}
