//! The fields of the classes that a JVM has loaded so far. A method that uses one can then get the probes that
//! it would get for a field of its own class, which are fewer.

use std::collections::hash_map::Entry;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rustc_hash::FxHashMap;
use unravel_classfile::{ClassFile, Error, MemberRef};

/// A hierarchy that the JVM is about to refuse can be circular.
const MAX_ANCESTORS: usize = 32;

#[derive(Default)]
pub struct KnownFields(Mutex<Tables>);

/// Keyed by digests, since the names would take several times the memory.
#[derive(Default)]
struct Tables {
    superclasses: FxHashMap<u64, u64>,
    flags: FxHashMap<u64, u16>,
}

/// The classes of one loader. Only for those is it certain what a name in its other classes means.
#[derive(Clone, Copy)]
pub struct Neighbours<'k> {
    pub known: &'k KnownFields,
    /// Any number that tells the loader from others.
    pub loader: i32,
}

impl Neighbours<'_> {
    /// The first class of a name stands, as it does in the JVM.
    pub(crate) fn learn(self, class: &ClassFile) -> Result<(), Error> {
        let key = self.class_key(class.name()?);
        let superclass = self.class_key(class.superclass_name()?.unwrap_or_default());
        let fields = class.fields.iter().map(|field| {
            let signature = digest((class.pool.utf8(field.name)?, class.pool.utf8(field.descriptor)?));
            Ok((key ^ signature, field.access_flags))
        });
        let fields = fields.collect::<Result<Vec<_>, Error>>()?;
        let mut tables = self.tables();
        if let Entry::Vacant(entry) = tables.superclasses.entry(key) {
            entry.insert(superclass);
            tables.flags.extend(fields);
        }
        Ok(())
    }

    /// The access flags of an instance field, if the classes from its owner up to its declarer are known.
    pub(crate) fn flags_of(self, field: MemberRef) -> Option<u16> {
        let (mut class, signature) = (self.class_key(field.owner), digest((field.name, field.descriptor)));
        let tables = self.tables();
        for _ in 0..MAX_ANCESTORS {
            if let Some(&flags) = tables.flags.get(&(class ^ signature)) {
                return Some(flags);
            }
            class = *tables.superclasses.get(&class)?;
        }
        None
    }

    fn class_key(self, name: &[u8]) -> u64 {
        digest((self.loader, name))
    }

    fn tables(&self) -> MutexGuard<'_, Tables> {
        self.known.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn digest(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}
