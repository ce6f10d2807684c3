//! The table of contracts for code that is not traced: what it orders, and which of its objects are not
//! thread-safe. `jdk.models` holds the JDK's, and `docs/models.md` describes the language.

mod parse;
mod rule;
mod words;

use std::fs::File;
use std::io::Read;
use std::path::Path;

use rustc_hash::FxHashMap;
use unravel_classfile::descriptor::Signature;

pub use parse::ModelError;
pub use rule::{Action, Base, ChannelName, Condition, Inner, MethodPattern, Moment, Operand, Rule, Slot};

use crate::pattern::{Pattern, any_matches};

const JDK_MODELS: &str = include_str!("jdk.models");

/// In place of a class pattern: the program's classes that have a finalizer.
const FINALIZABLE: &str = "<finalizable>";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RuleId(pub i16);

#[derive(Default)]
pub struct Models {
    rules: Vec<Rule>,
    sections: Vec<Section>,
    /// The sections that name a class outright, and those that need matching.
    by_class: FxHashMap<String, Vec<usize>>,
    /// By [`SectionKind`].
    by_pattern: [Vec<(Pattern, usize)>; 3],
    receivers: Vec<Pattern>,
    /// As `class.method`.
    pure: Vec<Pattern>,
    borrowing: Vec<Pattern>,
    /// Of all the text that was read.
    checksum: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum SectionKind {
    /// Rules on the class's own methods.
    Class,
    /// Rules on the program's calls of them.
    Calls,
    /// A family of classes that are not thread-safe.
    Unsafe,
}

struct Section {
    kind: SectionKind,
    /// The fields from `this` to the object that the program must have handled for the rules to apply.
    guard: Option<Vec<String>>,
    rules: Vec<RuleId>,
    /// Method names with what they do, the first match winning. Other methods read.
    uses: Vec<(Pattern, Use)>,
    /// By [`FieldRole`].
    fields: [Option<String>; 3],
}

/// What a method does to an object that is not thread-safe. The numbers are the probe runtime's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Use {
    Ignores = 1,
    Reads = 2,
    Writes = 3,
    WritesIfSwitched = 4,
}

/// Why the models name one of a class's fields. The numbers are the probe runtime's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FieldRole {
    /// It holds a part that goes by its owner's identity.
    OwnedPart = 0,
    /// It holds the object that this one is a view of.
    Viewed = 1,
    /// A boolean that turns some reads into writes.
    WriteSwitch = 2,
}

impl Models {
    pub fn of_jdk() -> Models {
        let mut models = Models::default();
        models.read(JDK_MODELS).expect("the built-in models are valid");
        models.read(include_str!("views.models")).expect("the built-in models are valid");
        models
    }

    /// Adds the contracts in a file that a user wrote. It may be in UTF-8 or, with a byte-order mark, UTF-16.
    pub fn extend(&mut self, file: &[u8]) -> Result<(), ModelError> {
        self.read(&parse::decode(file)?)
    }

    /// The error names the file.
    pub fn extend_from(&mut self, path: &Path) -> Result<(), String> {
        let mut bytes = Vec::new();
        let read = File::open(path)
            .and_then(|file| file.take(parse::MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes));
        read.map_err(|error| format!("cannot read {}: {error}", path.display()))?;
        self.extend(&bytes).map_err(|error| format!("{}, {error}", path.display()))
    }

    pub fn checksum(&self) -> u32 {
        self.checksum
    }

    pub fn find_rule(&self, id: RuleId) -> Option<&Rule> {
        self.rules.get(id.0 as usize)
    }

    pub(crate) fn rule(&self, id: RuleId) -> &Rule {
        &self.rules[id.0 as usize]
    }

    pub fn has_rules_for(&self, class: &str) -> bool {
        self.sections_of(class, SectionKind::Class).next().is_some()
    }

    /// Whether its rules wait for the program to handle an instance.
    pub fn is_guarded(&self, class: &str) -> bool {
        self.sections_of(class, SectionKind::Class)
            .any(|(_, it)| it.guard.as_ref().is_some_and(Vec::is_empty))
    }

    /// The family of a class that is not thread-safe.
    pub fn family(&self, class: &str) -> Option<usize> {
        self.sections_of(class, SectionKind::Unsafe).map(|(index, _)| index).max()
    }

    pub fn use_by(&self, family: usize, method: &str) -> Use {
        let uses = self.sections.get(family).map_or(&[][..], |section| &section.uses);
        uses.iter().find(|(pattern, _)| pattern.matches(method)).map_or(Use::Reads, |&(_, it)| it)
    }

    pub fn field(&self, class: &str, role: FieldRole) -> Option<&str> {
        let mut sections =
            self.sections_of(class, SectionKind::Unsafe).chain(self.sections_of(class, SectionKind::Class));
        sections.find_map(|(_, section)| section.fields[role as usize].as_deref())
    }

    pub(crate) fn rules_in(&self, class: &str, has_finalizer: bool) -> Vec<RuleId> {
        let names = [class].into_iter().chain(has_finalizer.then_some(FINALIZABLE));
        let mut rules: Vec<RuleId> = names
            .flat_map(|name| self.sections_of(name, SectionKind::Class))
            .flat_map(|(_, it)| it.rules.clone())
            .collect();
        rules.sort_by_key(|rule| rule.0);
        rules.dedup();
        rules
    }

    pub(crate) fn rules_for_call(
        &self,
        owner: &str,
        name: &str,
        signature: &Signature,
        descriptor: &[u8],
    ) -> Vec<RuleId> {
        let rules = self.sections_of(owner, SectionKind::Calls).flat_map(|(_, section)| &section.rules);
        rules
            .copied()
            .filter(|&id| self.rule(id).methods.iter().any(|it| it.matches(name, signature, descriptor)))
            .collect()
    }

    /// Whether a call through this type may have a receiver that the models know.
    pub(crate) fn is_receiver(&self, owner: &str) -> bool {
        self.family(owner).is_some() || self.is_guarded(owner) || any_matches(&self.receivers, owner)
    }

    /// Whether a receiver of this type, if the caller made it, has no rules that wait for it to be handled.
    pub(crate) fn is_only_unsafe(&self, owner: &str) -> bool {
        !owner.starts_with("java.util.concurrent.") && !self.is_guarded(owner)
    }

    pub(crate) fn is_collection_method(&self, name: &str) -> bool {
        matches!(
            name,
            "add" | "put" | "get" | "remove" | "contains" | "containsKey" | "offer" | "push" | "putIfAbsent"
        )
    }

    pub(crate) fn is_pure(&self, owner: &str, name: &str) -> bool {
        any_matches(&self.pure, &[owner, name].join("."))
    }

    pub(crate) fn borrows(&self, owner: &str, name: &str) -> bool {
        any_matches(&self.borrowing, &[owner, name].join("."))
    }

    fn sections_of(&self, class: &str, kind: SectionKind) -> impl Iterator<Item = (usize, &Section)> {
        let named = self.by_class.get(class).into_iter().flatten();
        let matched =
            self.by_pattern[kind as usize].iter().filter(move |(pattern, _)| pattern.matches(class));
        let sections =
            named.chain(matched.map(|(_, index)| index)).map(|&index| (index, &self.sections[index]));
        sections.filter(move |(_, section)| section.kind == kind)
    }
}
