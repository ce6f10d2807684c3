//! Compiles Java with views, after Demsky and Lam, "Views: Synthesizing Fine-Grained Concurrency Control".
//! `docs/views.md` is the manual.
//!
//! Only the new constructs are parsed here (`syntax`). With those spliced out, javac resolves every name and hands back
//! a small tree (`javac`). `policy` works out each class's views, `check` holds the code to them, [`locks`] chooses
//! the locks, and `generate` splices those in for javac to compile.

#![forbid(unsafe_code)]

mod check;
mod classes;
mod diagnostic;
mod error;
mod generate;
mod javac;
mod limits;
pub mod locks;
mod lower;
mod policy;
mod source;
mod splice;
mod syntax;

use std::path::PathBuf;

pub use classes::{Output, write_files};
pub use diagnostic::{Diagnostic, Label, Severity, Span};
pub use error::Error;
pub use policy::ClassLocks;
pub use source::{Source, read_sources};
pub use syntax::{POLICY_VERSION, is_plain_java};

use crate::diagnostic::Diagnostics;
use crate::javac::Javac;
use crate::lower::Program;
use crate::policy::Policies;

#[derive(Clone, Debug, Default)]
pub struct Options {
    /// Directories and jars.
    pub class_path: Vec<PathBuf>,
    pub javac_options: Vec<String>,
    /// Whether to go on from checking to classes.
    pub builds: bool,
}

/// If there are errors, it has little else.
#[derive(Default)]
pub struct Compilation {
    /// In the order of their places.
    pub diagnostics: Vec<Diagnostic>,
    /// For each class of the sources that declares views.
    pub locks: Vec<ClassLocks>,
    /// With the runtime's, if they need it.
    pub classes: Vec<Output>,
    /// The plain Java that the classes were compiled from.
    pub java: Vec<Output>,
}

impl Compilation {
    pub fn has_errors(&self) -> bool {
        self.diagnostics.iter().any(|it| it.severity == Severity::Error)
    }
}

/// A mistake in the sources is a diagnostic, and not an [`Error`].
pub fn compile(sources: &[Source], options: &Options) -> Result<Compilation, Error> {
    let (mut compilation, mut diagnostics) = (Compilation::default(), Diagnostics::default());
    std::thread::scope(|scope| {
        let work = || run(sources, options, &mut compilation, &mut diagnostics);
        let thread = std::thread::Builder::new().stack_size(limits::STACK_BYTES).spawn_scoped(scope, work);
        thread.map_err(Error::Thread)?.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })?;
    Ok(Compilation { diagnostics: diagnostics.sorted(), ..compilation })
}

/// Each stage runs only if those before it found no error.
fn run(
    sources: &[Source],
    options: &Options,
    result: &mut Compilation,
    diagnostics: &mut Diagnostics,
) -> Result<(), Error> {
    let program = Program::parse(sources, diagnostics);
    if diagnostics.has_errors() {
        return Ok(());
    }
    let mut javac = Javac::start(options, program.module())?;
    let attributed = program.attribute(&mut javac, diagnostics)?;
    if diagnostics.has_errors() {
        return Ok(());
    }
    let policies = Policies::resolve(&program, &attributed, diagnostics)?;
    if diagnostics.has_errors() {
        return Ok(());
    }
    result.locks = policies.locks();
    check::check(&program, &attributed, &policies, diagnostics);
    if diagnostics.has_errors() || !options.builds {
        return Ok(());
    }
    let generated = generate::generate(&program, &attributed, &policies);
    let classes = program.compile(&generated, &mut javac, diagnostics)?;
    if !diagnostics.has_errors() {
        result.classes = classes::finish(classes, &generated, sources)?;
        result.java = classes::java_files(&program, generated);
    }
    Ok(())
}
