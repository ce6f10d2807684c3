//! What the passes find, as plain data. It serialises to the JSON that `docs/findings.md` describes.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::Serialize;

use crate::Interleaving;

/// One cause, however often it showed.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Finding {
    pub rule: Rule,
    pub subject: String,
    /// The same for the same cause in another run, and after lines have moved.
    pub fingerprint: String,
    pub certainty: Certainty,
    pub count: u64,
    pub likely_benign: bool,
    /// The test methods that it happened in, once [`name_tests`](crate::name_tests) has looked.
    pub tests: BTreeSet<String>,
    #[serde(flatten)]
    pub evidence: Evidence,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Rule {
    Deadlock,
    DataRace,
    Atomicity,
    LockDiscipline,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Certainty {
    /// It happened in this run.
    Observed,
    /// It happens in another schedule of this run.
    Predicted,
    /// Locks and ordering do not rule it out; the program's logic might.
    Possible,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(untagged)]
pub enum Evidence {
    Conflict(Box<Conflict>),
    /// Each step waits for a lock that the next one holds, and the last for the first.
    Cycle {
        cycle: Vec<CycleStep>,
    },
    Interleaving(Box<Interleaving>),
}

/// Two accesses to one variable, at least one of them a write.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Conflict {
    pub variable: VariableKind,
    /// The element, if the variable is one.
    pub index: Option<u32>,
    /// Whether a loop spins on the variable.
    pub spin_flag: bool,
    pub accesses: [AccessReport; 2],
    /// Where else accesses conflict for the same cause.
    pub other_sites: Vec<Frame>,
    /// Where the variable is accessed under a lock, once for each such lock. These need not conflict.
    pub locked_sites: Vec<LockedSite>,
    /// The innermost frames of every conflicting pair.
    #[serde(skip)]
    pub site_pairs: BTreeSet<[Option<Frame>; 2]>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct LockedSite {
    pub site: Frame,
    /// Its stack has only the innermost frame.
    pub lock: HeldLock,
    /// Whether the lock is the very object that is accessed.
    pub own_lock: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum VariableKind {
    Field,
    StaticField,
    Element,
    /// All of an object that is not thread-safe.
    Contents,
    /// A variable of an STD trace.
    Named,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct AccessReport {
    pub kind: AccessKind,
    pub thread: ThreadReport,
    /// Innermost first, as are all stacks.
    pub stack: Vec<Frame>,
    /// Outermost first.
    pub locks: Vec<HeldLock>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum AccessKind {
    Read,
    Write,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct CycleStep {
    pub thread: ThreadReport,
    pub holds: HeldLock,
    pub wants: HeldLock,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct ThreadReport {
    pub id: u64,
    pub name: String,
    #[serde(rename = "virtual")]
    pub is_virtual: bool,
    pub started: Option<ThreadStart>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct ThreadStart {
    /// The name of the thread that started it.
    pub by: String,
    pub stack: Vec<Frame>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct HeldLock {
    /// Tells the locks of one trace apart: `com.acme.Account#12`, `com.acme.Account.class`.
    pub name: String,
    pub class: String,
    pub mode: HoldMode,
    /// Where it was acquired, or asked for.
    pub stack: Vec<Frame>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum HoldMode {
    Monitor,
    Exclusive,
    Shared,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Frame {
    /// Empty in an STD trace, where `method` names the location.
    pub class: String,
    pub method: String,
    pub file: Option<String>,
    pub line: Option<u16>,
}

/// Makes one finding of those with the same fingerprint, and puts the most pressing first.
pub fn merge(findings: impl IntoIterator<Item = Finding>) -> Vec<Finding> {
    let mut merged = BTreeMap::new();
    for finding in findings {
        match merged.entry((finding.fingerprint.clone(), finding.method().map(str::to_owned))) {
            Entry::Vacant(entry) => drop(entry.insert(finding)),
            Entry::Occupied(entry) => entry.into_mut().absorb(finding),
        }
    }
    let mut findings: Vec<Finding> = merged.into_values().collect();
    findings.sort_by_cached_key(|it| (it.rank(), it.subject.clone()));
    findings
}

impl Finding {
    /// Where it shows its threads: at the accesses, at the locks that they ask for, or at the steps.
    pub fn places(&self) -> Vec<(&ThreadReport, &[Frame])> {
        match &self.evidence {
            Evidence::Conflict(it) => it.accesses.iter().map(|it| (&it.thread, &it.stack[..])).collect(),
            Evidence::Cycle { cycle } => cycle.iter().map(|it| (&it.thread, &it.wants.stack[..])).collect(),
            Evidence::Interleaving(it) => it.steps.iter().map(|it| (&it.thread, &it.stack[..])).collect(),
        }
    }

    /// Lower is more pressing.
    pub(crate) fn rank(&self) -> impl Ord + use<> {
        let breach = match &self.evidence {
            Evidence::Interleaving(it) => Some((!it.own_state, it.breach)),
            _ => None,
        };
        (self.likely_benign, self.rule, breach, self.certainty)
    }

    /// Two lambdas of one method have one fingerprint, but each is a subject of its own.
    fn method(&self) -> Option<&str> {
        (self.rule == Rule::Atomicity).then_some(&self.subject)
    }

    fn absorb(&mut self, mut other: Finding) {
        if other.rank() < self.rank() {
            std::mem::swap(self, &mut other);
        }
        self.count += other.count;
        self.tests.extend(other.tests);
        match (&mut self.evidence, other.evidence) {
            (Evidence::Conflict(kept), Evidence::Conflict(other)) => {
                kept.spin_flag |= other.spin_flag;
                kept.site_pairs.extend(other.site_pairs);
                let mut locked = other.locked_sites;
                locked.retain(|new| kept.locked_sites.iter().all(|known| known.site != new.site));
                kept.locked_sites.extend(locked);
                let shown = other.accesses.into_iter().filter_map(|access| access.stack.into_iter().next());
                kept.add_sites(shown.chain(other.other_sites));
            }
            (Evidence::Interleaving(kept), Evidence::Interleaving(other)) => {
                kept.passes.extend(other.passes);
                kept.variables.extend(other.variables);
                kept.other_methods.extend(other.other_methods);
            }
            _ => {}
        }
    }
}

impl Conflict {
    pub(crate) fn add_sites(&mut self, sites: impl Iterator<Item = Frame>) {
        let is_shown = |site: &Frame| self.accesses.iter().any(|access| access.stack.first() == Some(site));
        self.other_sites.extend(sites.filter(|site| !is_shown(site)));
        self.other_sites.sort();
        self.other_sites.dedup();
    }
}

impl Rule {
    pub const ALL: [Rule; 4] = [Rule::Deadlock, Rule::DataRace, Rule::Atomicity, Rule::LockDiscipline];

    pub fn name(self) -> &'static str {
        match self {
            Rule::Deadlock => "deadlock",
            Rule::DataRace => "data-race",
            Rule::Atomicity => "atomicity",
            Rule::LockDiscipline => "lock-discipline",
        }
    }

    /// FNV-1a, which unlike the standard library's hashers is the same in every release.
    pub fn fingerprint<'a>(self, parts: impl IntoIterator<Item = &'a str>) -> String {
        let bytes = [self.name()].into_iter().chain(parts).flat_map(|part| part.bytes().chain([0]));
        let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01B3);
        format!("{:016x}", bytes.fold(0xCBF2_9CE4_8422_2325, step))
    }
}

impl Frame {
    /// The method, without the numbers that a compiler gives to lambdas and anonymous classes in source order.
    pub fn stable_name(&self) -> String {
        let unnumbered = |name: &str| {
            let parts = name.split('$').map(|part| part.trim_start_matches(|c: char| c.is_ascii_digit()));
            parts.collect::<Vec<_>>().join("$")
        };
        format!("{}.{}", unnumbered(&self.class), unnumbered(&self.method))
    }
}

/// As in a Java stack trace, which editors turn into a link.
impl fmt::Display for Frame {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Frame { class, method, file, line } = self;
        let file = file.as_deref().unwrap_or("Unknown Source");
        match line {
            _ if class.is_empty() => out.write_str(method),
            Some(line) => write!(out, "{class}.{method}({file}:{line})"),
            None => write!(out, "{class}.{method}({file})"),
        }
    }
}
