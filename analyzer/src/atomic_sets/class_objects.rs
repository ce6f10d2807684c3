//! Stand-ins for the objects that hold static fields. They go by name, which is all that is known of a method's class.

use rustc_hash::FxHashMap;
use unravel_trace_format::{Catalog, ObjectId};

use super::names::{Names, UnitId};

pub struct ClassObjects {
    pub by_field: Vec<ObjectId>,
    pub by_unit: Vec<ObjectId>,
    /// By the id of the `Class` object that a thread can lock.
    pub by_mirror: FxHashMap<ObjectId, ObjectId>,
}

/// Above every id in a trace.
pub const FIRST_CLASS_OBJECT: u64 = 1 << 62;

impl ClassObjects {
    pub fn new(catalog: &Catalog, names: &Names) -> ClassObjects {
        let mut by_name = FxHashMap::default();
        let mut named = |name: &str| {
            let next = ObjectId(FIRST_CLASS_OBJECT + by_name.len() as u64);
            *by_name.entry(name.to_owned()).or_insert(next)
        };
        ClassObjects {
            by_field: catalog.fields().iter().map(|field| named(&catalog.class(field.class).name)).collect(),
            by_unit: (0..names.units.len() as UnitId).map(|unit| named(&names.units[unit].class)).collect(),
            by_mirror: catalog.classes().iter().map(|class| (class.object, named(&class.name))).collect(),
        }
    }
}
