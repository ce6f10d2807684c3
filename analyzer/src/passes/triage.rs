//! Tells the conflicts that Java's idioms make harmless from the rest.

use rustc_hash::FxHashSet;
use unravel_trace_format::{Access, Catalog, Idiom, ObjectId, SiteId};

use super::conflicts::Pair;
use crate::replay::{Record, Replay, Target};

/// A read through a final field sees what was written before the constructor ended, ordered or not.
///
/// A trace does not say how the reader reached the object. It is taken to be through the final field if a
/// constructor made the write, or if the writer also published some reference by a race. Otherwise merely
/// wrapping a shared object, as every inner class does, would hide the races on it.
pub fn drop_those_safe_by_final_fields(pairs: &mut Vec<(Pair, u64)>, replay: &Replay) {
    let publications =
        pairs.iter().map(|(pair, _)| pair).filter(|pair| holds_references(pair, replay.catalog));
    let publishers: FxHashSet<_> =
        publications.flat_map(writes).filter(|write| !write.is_frozen).map(|write| write.thread).collect();
    let is_in_constructor = |write: &Record| {
        replay.paths.sites(write.stack).any(|site| replay.catalog.location(site).method.name == "<init>")
    };
    pairs.retain(|(pair, _)| {
        let is_safe = |write: &Record| {
            write.is_frozen && (publishers.contains(&write.thread) || is_in_constructor(write))
        };
        !(writes(pair).count() == 1 && writes(pair).all(is_safe))
    });
}

pub struct Triage<'a> {
    catalog: &'a Catalog,
    /// The methods under which an object's state was written with a conflict, and not lazily.
    unsafe_builders: FxHashSet<(&'a str, &'a str)>,
}

impl<'a> Triage<'a> {
    pub fn new<'p>(pairs: impl Iterator<Item = &'p Pair>, replay: &Replay<'a>) -> Triage<'a> {
        let catalog = replay.catalog;
        let on_objects = pairs.filter(|pair| pair.target.object() != ObjectId::NONE);
        let eager =
            on_objects.flat_map(writes).filter(|write| idiom(write, catalog) != Some(Idiom::LazyWrite));
        let sites = eager.flat_map(|write| replay.paths.sites(write.stack));
        Triage { catalog, unsafe_builders: sites.map(|site| method(catalog, site)).collect() }
    }

    /// Whether the pair is a lazy initialisation that at worst is done twice.
    pub fn is_benign(&self, pair: &Pair) -> bool {
        let Target::Field { field, .. } = pair.target else { return false };
        // A long or double can tear, and a boolean that is checked and then set guards something else.
        if matches!(self.catalog.field(field).descriptor.as_str(), "J" | "D" | "Z") {
            return false;
        }
        let mut initialisers = writes(pair).filter_map(|write| write.stack.top());
        let publishes_racy_state = holds_references(pair, self.catalog)
            && initialisers.any(|site| self.unsafe_builders.contains(&method(self.catalog, site)));
        has_only_lazy_writes(pair, self.catalog) && !publishes_racy_state
    }
}

pub fn has_only_lazy_writes(pair: &Pair, catalog: &Catalog) -> bool {
    writes(pair).all(|write| idiom(write, catalog) == Some(Idiom::LazyWrite))
}

pub fn is_spin_read(record: &Record, catalog: &Catalog) -> bool {
    idiom(record, catalog) == Some(Idiom::SpinRead)
}

fn writes(pair: &Pair) -> impl Iterator<Item = &Record> {
    pair.records.iter().filter(|record| record.access == Access::Write)
}

fn idiom(record: &Record, catalog: &Catalog) -> Option<Idiom> {
    catalog.location(record.stack.top()?).site.idiom
}

fn method(catalog: &Catalog, site: SiteId) -> (&str, &str) {
    let location = catalog.location(site);
    (&location.class.name, &location.method.name)
}

fn holds_references(pair: &Pair, catalog: &Catalog) -> bool {
    const PRIMITIVE_ARRAYS: [&str; 8] =
        ["boolean[]", "byte[]", "char[]", "short[]", "int[]", "long[]", "float[]", "double[]"];
    match pair.target {
        Target::Field { field, .. } => catalog.field(field).descriptor.starts_with(['L', '[']),
        Target::Elements { class, .. } => !PRIMITIVE_ARRAYS.contains(&catalog.class(class).name.as_str()),
        Target::Contents { .. } => true,
    }
}
