//! Numbers for fields and methods that mean the same in every trace.

use std::collections::BTreeMap;
use std::hash::Hash;

use rustc_hash::{FxHashMap, FxHashSet};
use unravel_trace_format::access_flags::{ABSTRACT, BRIDGE, FINAL, INTERFACE, STATIC, SYNTHETIC};
use unravel_trace_format::{Catalog, Class, ClassCode, Coverage, Method};

use super::{CONTENTS, ELEMENTS};

/// One segment of an access path.
pub type LabelId = u32;
/// A method, or the code in it under one lock.
pub type UnitId = u32;

#[derive(Default)]
pub struct Names {
    pub labels: Numbered<Label>,
    pub units: Numbered<Unit>,
    pub types: BTreeMap<String, Type>,
    parameter_names: FxHashMap<UnitId, Vec<String>>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Label {
    pub class: String,
    pub name: String,
    pub descriptor: String,
    pub access_flags: u16,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Unit {
    pub class: String,
    pub method: String,
    pub descriptor: String,
    pub access_flags: u16,
    /// The line at which its lock is taken.
    pub block: Option<u16>,
}

/// What a class declares, as far as lifting a unit of work needs to know.
pub struct Type {
    pub is_interface: bool,
    pub supertypes: Vec<String>,
    pub abstract_methods: Vec<Method>,
    pub bridges: Vec<Method>,
}

pub struct Numbered<T> {
    items: Vec<T>,
    numbers: FxHashMap<T, u32>,
}

/// The same for the ids of one trace.
pub struct TraceNames {
    pub fields: Vec<LabelId>,
    /// By class: the label of what is inside its objects. A traced class has its fields instead.
    pub insides: Vec<Option<LabelId>>,
    /// By site. An accessor or bridge that the compiler made has none, and counts as part of its caller.
    pub methods: Vec<Option<UnitId>>,
}

impl Names {
    pub fn of_trace(&mut self, catalog: &Catalog) -> TraceNames {
        let mut label = |class: &str, name: &str, descriptor: &str, access_flags| {
            let (class, name, descriptor) = (class.to_owned(), name.to_owned(), descriptor.to_owned());
            self.labels.number(Label { class, name, descriptor, access_flags })
        };
        let fields = catalog.fields().iter();
        let fields = fields
            .map(|it| label(&catalog.class(it.class).name, &it.name, &it.descriptor, it.access_flags))
            .collect();
        let has_fields =
            |class: &&ClassCode| class.methods.iter().any(|it| it.coverage == Coverage::Everything);
        let traced: FxHashSet<&str> =
            catalog.code().iter().filter(has_fields).map(|it| it.name.as_str()).collect();
        let inside = |class: &Class| {
            let name = if class.name.ends_with("[]") { ELEMENTS } else { CONTENTS };
            (!traced.contains(class.name.as_str())).then(|| label(&class.name, name, "", 0))
        };
        let insides = catalog.classes().iter().map(inside).collect();

        let mut methods = Vec::with_capacity(catalog.site_count());
        for class in catalog.code() {
            self.types.entry(class.name.clone()).or_insert_with(|| Type::of(class));
            for method in class.methods.iter().filter(|method| !method.sites.is_empty()) {
                let unit = self.unit(class, method);
                methods.extend(method.sites.iter().map(|_| unit));
            }
        }
        TraceNames { fields, insides, methods }
    }

    pub fn block_in(&mut self, method: UnitId, line: u16) -> UnitId {
        let block = self.units.number(Unit { block: Some(line), ..self.units[method].clone() });
        self.parameter_names.insert(block, self.parameter_names(method).to_vec());
        block
    }

    pub fn parameter_names(&self, unit: UnitId) -> &[String] {
        self.parameter_names.get(&unit).map_or(&[], Vec::as_slice)
    }

    fn unit(&mut self, class: &ClassCode, method: &Method) -> Option<UnitId> {
        let is_glue = method.access_flags & SYNTHETIC != 0
            && (method.access_flags & BRIDGE != 0 || method.name.starts_with("access$"));
        (method.coverage == Coverage::Everything && !is_glue).then(|| {
            let unit = self.units.number(Unit {
                class: class.name.clone(),
                method: method.name.clone(),
                descriptor: method.descriptor.clone(),
                access_flags: method.access_flags,
                block: None,
            });
            self.parameter_names.insert(unit, method.parameters.clone());
            unit
        })
    }
}

impl Type {
    fn of(class: &ClassCode) -> Type {
        let marked = |flag| {
            let methods = class.methods.iter().filter(|method| method.access_flags & flag != 0);
            methods.map(|method| Method { sites: Vec::new(), ..method.clone() }).collect()
        };
        Type {
            is_interface: class.access_flags & INTERFACE != 0,
            supertypes: class.superclass.iter().chain(&class.interfaces).cloned().collect(),
            abstract_methods: marked(ABSTRACT),
            bridges: marked(BRIDGE),
        }
    }
}

impl Label {
    pub fn is_field(&self) -> bool {
        !self.descriptor.is_empty()
    }

    pub fn is_static(&self) -> bool {
        self.access_flags & STATIC != 0
    }

    pub fn is_final(&self) -> bool {
        self.access_flags & FINAL != 0
    }

    pub fn is_synthetic(&self) -> bool {
        self.access_flags & SYNTHETIC != 0
    }
}

impl<T: Clone + Eq + Hash> Numbered<T> {
    pub fn number(&mut self, item: T) -> u32 {
        *self.numbers.entry(item).or_insert_with_key(|item| {
            self.items.push(item.clone());
            self.items.len() as u32 - 1
        })
    }

    pub fn len(&self) -> usize {
        self.items.len()
    }
}

impl<T> Default for Numbered<T> {
    fn default() -> Numbered<T> {
        Numbered { items: Vec::new(), numbers: FxHashMap::default() }
    }
}

impl<T> std::ops::Index<u32> for Numbered<T> {
    type Output = T;

    fn index(&self, number: u32) -> &T {
        &self.items[number as usize]
    }
}
