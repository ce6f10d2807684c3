//! Checks race-free types and infers atomicity types, on bytecode. `docs/types.md` has the rules and what they assume.
//!
//! `program/` and `code/` read the classes. `heap/` finds the call graph and what threads can share, and the analyses
//! that `facts.rs` gathers build on that. `races/` checks the guards, and `atomicity/` uses the outcome.
//!
//! ```
//! use unravel_types::{Guards, Program, World};
//!
//! let program = Program::load(&[], |name| name.starts_with("java."))?;
//! let guards = Guards::parse("version 1\nfield Account.balance: self")?;
//! let verification = unravel_types::verify(&program, &guards, World::Guess, |_| None)?;
//! assert!(verification.notes[0].contains("Account.balance"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![forbid(unsafe_code)]

mod alone;
mod atomicity;
mod code;
mod expected;
mod facts;
mod guards;
mod heap;
mod jdk;
mod joins;
pub mod limits;
mod locks;
mod omissions;
mod paths;
mod program;
mod races;
mod regions;
mod report;
mod unique;
mod worklist;

use unravel_classfile::access::SYNTHETIC;

use crate::atomicity::Atomicity;
use crate::facts::Facts;
pub use crate::guards::{Declaration, GUARDS_VERSION, Guards, GuardsError, Owner, Target, escape_name};
use crate::heap::Heap;
pub use crate::program::{Input, LoadError, Program, source_type};
use crate::races::Races;
pub use crate::report::*;

/// Who can call the program's code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum World {
    /// Only its `main` methods, and the JDK.
    Closed,
    /// Anyone.
    Open,
    /// Closed, unless the code suggests otherwise.
    Guess,
}

#[derive(Debug, thiserror::Error)]
pub enum TooComplex {
    #[error(
        "the calls have over {} possible targets in all; check fewer classes at once",
        limits::CALL_TARGETS
    )]
    Calls,
    #[error(
        "the methods need over {} different things of their callers; check fewer classes at once",
        limits::DEMANDS
    )]
    Demands,
}

/// `is_atomic` is asked about each method, as `com.acme.Account.withdraw`, and may overrule whether it is expected to be
/// atomic.
pub fn verify(
    program: &Program,
    guards: &Guards,
    world: World,
    mut is_atomic: impl FnMut(&str) -> Option<bool>,
) -> Result<Verification, TooComplex> {
    let open_because = match world {
        World::Closed => None,
        World::Open => Some("that was asked for".to_owned()),
        World::Guess => heap::why_open(program),
    };
    let is_written = |class| program.is_written(class);
    let mut is_expected = expected::by_default(program);
    for (method, expected) in
        is_expected.iter_mut().enumerate().filter(|(it, _)| is_written(program.methods[*it].class))
    {
        *expected = is_atomic(&program.method_name(method)).unwrap_or(*expected);
    }
    let heap = Heap::of(program, open_because.is_some())?;
    let facts = Facts::new(program, &heap, guards, open_because.is_some());
    let races = Races::check(&facts).ok_or(TooComplex::Demands)?;
    let atomicity = Atomicity::infer(&races, &is_expected);

    let fields = program.fields.iter().enumerate().filter(|(_, it)| is_written(it.class));
    let fields = fields.map(|(field, it)| (races.field_report(field), it.is(SYNTHETIC)));
    let mut fields: Vec<_> = fields
        .filter(|(it, is_synthetic)| !is_synthetic || it.status == Status::Error)
        .map(|it| it.0)
        .collect();
    fields.sort_by(|one, other| one.field.cmp(&other.field));
    let is_listed = |&method: &usize| {
        let declared = &program.methods[method];
        declared.has_code() && is_written(declared.class) && (!declared.is(SYNTHETIC) || is_expected[method])
    };
    let mut methods: Vec<_> =
        (0..program.methods.len()).filter(is_listed).map(|it| atomicity.method_report(it)).collect();
    methods.sort_by(|one, other| one.signature.cmp(&other.signature));
    Ok(Verification {
        open_because,
        fields,
        methods,
        declarations: races::check_declarations(&races, guards),
        omissions: omissions::choose(&races, &atomicity, &is_expected),
        notes: facts.rules.notes.clone(),
    })
}

impl Program {
    /// The fields that have a `@GuardedBy`, with what it says.
    pub fn declared_guards(&self) -> Vec<(String, Owner)> {
        let declared = |field| Some((self.field_name(field), guards::declared_owner(self, field)?));
        (0..self.fields.len()).filter_map(declared).collect()
    }

    /// For each receiver, parameter or result, whether it is always the only reference to its object.
    pub fn are_unique(&self, targets: &[Target]) -> Result<Vec<bool>, TooComplex> {
        let heap = Heap::of(self, heap::why_open(self).is_some())?;
        let (unique, find) = (unique::Uniqueness::of(self, &heap), races::find_declaration(self));
        let is_unique = |(method, parameter): (usize, Option<usize>)| {
            parameter
                .map_or(unique.returns_unique(method), |parameter| unique.is_given_unique(method, parameter))
        };
        Ok(targets.iter().map(|target| find(target).is_some_and(is_unique)).collect())
    }
}
