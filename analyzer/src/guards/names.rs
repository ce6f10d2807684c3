//! Finds the final expressions that a lock is the value of. A field counts as final if the run gave it one value.

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;
use unravel_trace_format::access_flags::FINAL;
use unravel_trace_format::{Catalog, ClassId, Event, FieldId, ObjectId, Operation, SiteId, Trace};

use super::Monitors;
use super::survey::Survey;
use crate::describe;
use crate::limits::GUARDED_OBJECTS;
use crate::survey::{Census, PageCache};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Name {
    /// The object's own lock.
    Own,
    /// In a field of the object, or in a field of what that holds.
    Member(FieldId, Option<FieldId>),
    Static(FieldId, Option<FieldId>),
    Class(ClassId),
    /// By where it was taken. A folded trace does not tell where a plain `Object` or a boxed number is stored.
    TakenAt(SiteId),
}

pub struct Names {
    /// For each holder, its fields that lead to locks. One that has changed holds null.
    references: FxHashMap<ObjectId, SmallVec<[(FieldId, ObjectId); 2]>>,
    globals: FxHashMap<ObjectId, Vec<Name>>,
    stored: FxHashSet<ObjectId>,
    pub is_cut: bool,
}

impl Names {
    pub fn of(trace: &Trace, census: &Census, survey: &Survey) -> Names {
        let (catalog, mut cache) = (trace.catalog(), PageCache::default());
        let mut names = Names {
            references: FxHashMap::default(),
            globals: FxHashMap::default(),
            stored: FxHashSet::default(),
            is_cut: false,
        };
        for thread in trace.threads().filter(|_| !survey.locks.is_empty()) {
            // The store that a link would be of. That to a final field is not itself in a folded trace.
            let (mut storing, mut written) = (None, ObjectId::NONE);
            for event in trace.events(thread) {
                if let Event::Field { object, .. } = event {
                    written = object;
                }
                let (holder, value) = match event {
                    Event::Field { site, .. } | Event::At { site } | Event::Push { site } => {
                        storing = catalog
                            .operation(site)
                            .filter(|it| it.0 == Operation::WriteField)
                            .and_then(|it| it.1);
                        continue;
                    }
                    Event::Pop { .. } | Event::Elements { .. } => {
                        storing = None;
                        continue;
                    }
                    Event::Value { object } => (written, object),
                    Event::Link { holder, object } => (holder, object),
                    Event::Escape { object } => (ObjectId::NONE, object),
                    _ => continue,
                };
                let Some(field) = storing else { continue };
                let is_final = catalog.field(field).access_flags & FINAL != 0;
                // A constructor that runs again may link with no event between.
                storing = storing.filter(|_| is_final && !matches!(event, Event::Value { .. }));
                let is_known =
                    names.references.get(&holder).is_some_and(|it| it.iter().any(|it| it.0 == field));
                if is_known
                    || survey.locks.contains(&value)
                    || is_final && census.is_shared(value, &mut cache)
                {
                    names.store(holder, field, value);
                }
            }
        }
        let statics: Vec<_> = names.paths(ObjectId::NONE).filter(|it| survey.locks.contains(&it.2)).collect();
        for (first, second, lock) in statics {
            names.globals.entry(lock).or_default().push(Name::Static(first, second));
        }
        for (class, mirror) in
            (0..).zip(catalog.classes()).filter(|(_, class)| survey.locks.contains(&class.object))
        {
            names.globals.entry(mirror.object).or_default().push(Name::Class(ClassId(class)));
        }
        names
    }

    /// The names of a lock, as seen from an object.
    pub fn of_lock(&self, lock: ObjectId, from: ObjectId) -> impl Iterator<Item = Name> {
        let members =
            self.paths(from).take_while(move |_| from != ObjectId::NONE).filter(move |it| it.2 == lock);
        let globals = self.globals.get(&lock).into_iter().flatten().copied();
        (lock == from)
            .then_some(Name::Own)
            .into_iter()
            .chain(members.map(|it| Name::Member(it.0, it.1)))
            .chain(globals)
    }

    /// Whether the trace tells of any field that holds it.
    pub fn has(&self, lock: ObjectId) -> bool {
        self.stored.contains(&lock)
    }

    fn store(&mut self, holder: ObjectId, field: FieldId, value: ObjectId) {
        self.is_cut |= self.references.len() >= GUARDED_OBJECTS;
        if self.is_cut {
            return;
        }
        self.stored.insert(value);
        let fields = self.references.entry(holder).or_default();
        match fields.iter_mut().find(|it| it.0 == field) {
            Some((_, known)) if *known != value => *known = ObjectId::NONE,
            Some(_) => {}
            None => fields.push((field, value)),
        }
    }

    /// The paths of one and two fields from the holder, each with where it leads.
    fn paths(&self, holder: ObjectId) -> impl Iterator<Item = (FieldId, Option<FieldId>, ObjectId)> {
        let from = |holder| {
            self.references.get(&holder).into_iter().flatten().copied().filter(|it| it.1 != ObjectId::NONE)
        };
        from(holder).flat_map(move |(first, value)| {
            [(first, None, value)]
                .into_iter()
                .chain(from(value).map(move |(second, end)| (first, Some(second), end)))
        })
    }
}

impl Name {
    /// As a guards file writes it for code in `class`. `None` if it is in a field that only a subclass has.
    pub fn spell(self, catalog: &Catalog, class: &str, own: &str, monitors: &Monitors) -> Option<String> {
        let class_of = |field| &*catalog.class(catalog.field(field).class).name;
        let path = |head: &str, first, second: Option<FieldId>| {
            [first]
                .into_iter()
                .chain(second)
                .fold(head.to_owned(), |text, it| text + "." + &catalog.field(it).name)
        };
        let superclass =
            |name: &&str| catalog.code().iter().find(|code| code.name == **name)?.superclass.as_deref();
        Some(match self {
            Name::Own => own.to_owned(),
            Name::TakenAt(site) => monitors(&describe::frame(catalog, site), class)?,
            Name::Member(first, second) => {
                let mut lineage =
                    std::iter::successors(Some(class), superclass).take(catalog.code().len() + 1);
                lineage.any(|it| it == class_of(first)).then(|| path("this", first, second))?
            }
            Name::Static(first, second) => path(class_of(first), first, second),
            Name::Class(class) => format!("{}.class", catalog.class(class).name),
        })
    }
}

/// Orders the names of locks that are all held: the object's own, then its fields', then the shortest.
pub fn rank(name: &str) -> (bool, bool, usize, &str) {
    (name != "self", name != "this" && !name.starts_with("this."), name.matches('.').count(), name)
}
