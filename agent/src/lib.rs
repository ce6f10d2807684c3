//! `libtrace.so`: the JVMTI agent that rewrites classes as they load and owns the trace file.
//!
//! Events never pass through here. The probe runtime, written in Java under `runtime/`, stores them
//! straight into the mapped file, and calls back only for a chunk or to describe something new.

mod build_tools;
mod jvm;
mod loading;
mod natives;
mod options;
mod output;
mod proof;
mod recorder;
mod registry;
mod runtime;

/// Tells the user something that must not wait for the report. A closed stderr is no reason to fail.
fn warn(message: impl std::fmt::Display) {
    use std::io::Write;
    _ = writeln!(std::io::stderr(), "unravel: {message}");
}
