//! The abstract objects: one for each place that makes some, and which types each can have.

use rustc_hash::FxHashMap;

use super::ObjectId;
use crate::code::{Kind, OpIndex};
use crate::jdk::{self, Family};
use crate::program::{MethodId, Program, TypeId};

/// Every object that the JDK makes, and every string or boxed number.
pub const UNKNOWN: ObjectId = 0;
pub const IMMUTABLE: ObjectId = 1;

#[derive(Clone, Copy)]
pub struct Object {
    pub class: TypeId,
    pub nature: Nature,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Nature {
    Unknown,
    Immutable,
    /// Of a class on the class path.
    Instance,
    Array,
    Jdk(Family),
    /// The iterators, entries and other views of the container that is numbered just before it.
    View,
}

#[derive(Default)]
pub struct Sites {
    pub all: Vec<Object>,
    pub made_at: FxHashMap<(MethodId, OpIndex), ObjectId>,
    /// For each class, the instances that code off the class path makes.
    pub outside: FxHashMap<TypeId, ObjectId>,
}

impl Sites {
    pub fn of(program: &Program) -> Sites {
        let mut sites = Sites::default();
        sites.all.extend([Nature::Unknown, Nature::Immutable].map(|nature| Object { class: 0, nature }));
        for (method, declared) in program.methods.iter().enumerate() {
            for (index, op) in declared.body.ops.iter().enumerate() {
                if let Kind::New(class) = op.kind {
                    let object = sites.add(program, class);
                    sites.made_at.insert((method, index), object);
                }
            }
        }
        for (class, _) in program.classes().filter(|(_, class)| class.lambda_in.is_none()) {
            sites.outside.insert(class, sites.all.len());
            sites.all.push(Object { class, nature: Nature::Instance });
        }
        sites
    }

    fn add(&mut self, program: &Program, class: TypeId) -> ObjectId {
        let (name, object) = (&program.types[class].name, self.all.len());
        let nature = match jdk::family(name) {
            _ if program.class(class).is_some() => Nature::Instance,
            _ if name.starts_with('[') => Nature::Array,
            Some(family) => Nature::Jdk(family),
            None => return if jdk::is_immutable(name) { IMMUTABLE } else { UNKNOWN },
        };
        self.all.push(Object { class, nature });
        if let Nature::Jdk(Family::Container { .. }) = nature {
            self.all.push(Object { class, nature: Nature::View });
        }
        object
    }

    /// The container, if the object is a view of one.
    pub fn viewed(&self, object: ObjectId) -> ObjectId {
        object - usize::from(self.all[object].nature == Nature::View)
    }
}

/// Supertypes in the JDK that have none of their own.
const TOPMOST: [&str; 7] = [
    "java.lang.Object",
    "java.lang.Runnable",
    "java.lang.Cloneable",
    "java.lang.Comparable",
    "java.lang.Record",
    "java.io.Serializable",
    "java.util.concurrent.Callable",
];

/// Whether a variable of the type can hold the object. Where the JDK's hierarchy would be needed, it can.
pub fn admits(program: &Program, is_open: bool, bound: TypeId) -> impl Fn(&Object) -> bool {
    let name = program.types[bound].name.as_str();
    let (is_own, is_array) = (program.class(bound).is_some(), name.starts_with('['));
    let is_interface =
        program.class(bound).is_some_and(|it| it.flags & unravel_classfile::access::INTERFACE != 0);
    let is_value = jdk::is_immutable(name) && name != "java.lang.Number";
    let (is_foreign, takes_immutable) = (!is_own && !is_array && !is_value, jdk::admits_immutable(name));
    let holds_numbers = |array: &str| array.len() == 2;
    let may_extend = move |ancestor: &TypeId| match program.types[*ancestor].name.as_str() {
        "java.lang.Thread" => name == "java.lang.Runnable",
        other => program.class(*ancestor).is_none() && !TOPMOST.contains(&other),
    };
    move |object| match object.nature {
        _ if name == "java.lang.Object" => true,
        Nature::Unknown => !is_own && !is_value || is_open && is_interface,
        Nature::Immutable => takes_immutable,
        Nature::Instance => {
            let ancestors = program.class(object.class).map_or(&[][..], |class| &class.ancestors);
            ancestors.contains(&bound) || is_foreign && ancestors.iter().any(may_extend)
        }
        Nature::Array if is_array => holds_numbers(name) == holds_numbers(&program.types[object.class].name),
        Nature::Array => matches!(name, "java.lang.Cloneable" | "java.io.Serializable"),
        Nature::Jdk(Family::Object) => false,
        Nature::Jdk(_) | Nature::View => is_foreign,
    }
}
