//! The classes on a class path, with every name turned into a number.

mod lambda;
mod load;
mod monitors;
mod names;

use rustc_hash::FxHashMap;
use unravel_classfile::access::{ABSTRACT, INTERFACE, PRIVATE, PUBLIC, STATIC};

pub use self::load::{Input, LoadError};
pub use self::names::source_type;
use crate::code::Body;

pub type TypeId = usize;
pub type FieldId = usize;
pub type MethodId = usize;
pub type SignatureId = usize;

pub const PROTECTED: u16 = 0x0004;
pub const NATIVE: u16 = 0x0100;

/// The code to be checked.
pub struct Program {
    pub(crate) types: Vec<Type>,
    pub(crate) fields: Vec<Field>,
    pub(crate) methods: Vec<Method>,
    pub(crate) signatures: Vec<Signature>,
    /// Fields that the program opens by name, for reflection or a handle.
    pub(crate) reflected: Vec<FieldId>,
    type_ids: FxHashMap<String, TypeId>,
    signature_ids: FxHashMap<(String, String), SignatureId>,
    /// Fields of the JDK and of missing classes.
    foreign_fields: FxHashMap<(TypeId, String), FieldId>,
    is_jdk_name: fn(&str) -> bool,
}

pub struct Type {
    /// A binary name, or an array's descriptor.
    pub name: String,
    /// `None` if it is not on the class path.
    pub class: Option<Class>,
}

#[derive(Default)]
pub struct Class {
    pub flags: u16,
    pub superclass: Option<TypeId>,
    pub interfaces: Vec<TypeId>,
    /// Itself and its supertypes, as far as the class path shows them.
    pub ancestors: Vec<TypeId>,
    pub fields: Vec<FieldId>,
    pub methods: Vec<MethodId>,
    pub by_signature: FxHashMap<SignatureId, MethodId>,
    pub initializer: Option<MethodId>,
    pub source_file: Option<String>,
    /// For a class that stands for a lambda, the method in which that is written.
    pub lambda_in: Option<MethodId>,
}

pub struct Field {
    pub class: TypeId,
    pub name: String,
    pub descriptor: String,
    pub flags: u16,
    /// `None` for a primitive.
    pub kind: Option<TypeId>,
    pub guarded_by: Option<String>,
    /// It has a run-time annotation, by which a framework may fill it in.
    pub is_annotated: bool,
}

pub struct Method {
    pub class: TypeId,
    pub signature: SignatureId,
    pub flags: u16,
    /// Empty if the method is abstract or native.
    pub body: Body,
    pub guarded_by: Option<String>,
    /// Its run-time annotations' classes.
    pub annotations: Vec<String>,
    pub parameter_names: Vec<String>,
}

pub struct Signature {
    pub name: String,
    pub descriptor: String,
    /// `None` for a primitive.
    pub parameters: Vec<Option<TypeId>>,
    pub result: Option<TypeId>,
}

impl Field {
    pub fn is(&self, flags: u16) -> bool {
        self.flags & flags != 0
    }
}

impl Method {
    pub fn is(&self, flags: u16) -> bool {
        self.flags & flags != 0
    }

    pub fn has_code(&self) -> bool {
        !self.body.blocks.is_empty()
    }
}

impl Program {
    pub(crate) fn class(&self, id: TypeId) -> Option<&Class> {
        self.types[id].class.as_ref()
    }

    pub(crate) fn classes(&self) -> impl Iterator<Item = (TypeId, &Class)> {
        self.types.iter().enumerate().filter_map(|(id, it)| Some((id, it.class.as_ref()?)))
    }

    pub(crate) fn type_named(&self, name: &str) -> Option<TypeId> {
        self.type_ids.get(name).copied()
    }

    pub(crate) fn is_jdk(&self, id: TypeId) -> bool {
        let Type { name, class } = &self.types[id];
        class.is_none() && (name.starts_with('[') || (self.is_jdk_name)(name))
    }

    /// Whether it is one of the classes that were read, and not made up for a lambda.
    pub(crate) fn is_written(&self, id: TypeId) -> bool {
        self.class(id).is_some_and(|class| class.lambda_in.is_none())
    }

    pub(crate) fn is_foreign(&self, field: FieldId) -> bool {
        self.class(self.fields[field].class).is_none()
    }

    pub(crate) fn is_subtype(&self, id: TypeId, of: TypeId) -> bool {
        self.class(id).is_some_and(|class| class.ancestors.contains(&of))
    }

    /// The type and its superclasses, up to the first that is not on the class path.
    pub(crate) fn lineage(&self, id: TypeId) -> impl Iterator<Item = TypeId> {
        std::iter::successors(Some(id), |&id| self.class(id)?.superclass)
    }

    /// The name of the last in its lineage.
    pub(crate) fn foreign_base(&self, id: TypeId) -> &str {
        &self.types[self.lineage(id).last().unwrap_or(id)].name
    }

    pub(crate) fn instance_fields(&self, id: TypeId) -> impl Iterator<Item = FieldId> {
        let fields = self.lineage(id).filter_map(|id| self.class(id)).flat_map(|class| &class.fields);
        fields.copied().filter(|&field| !self.fields[field].is(STATIC))
    }

    /// The static initialisers that using the type may run.
    pub(crate) fn initializers(&self, id: TypeId) -> impl Iterator<Item = MethodId> {
        let ancestors = self.class(id).into_iter().flat_map(|class| &class.ancestors);
        ancestors.filter_map(|&ancestor| self.class(ancestor)?.initializer)
    }

    /// In the JVM's order: the class, its interfaces, its superclass.
    pub(crate) fn find_field(&self, id: TypeId, is_it: &impl Fn(&Field) -> bool) -> Option<FieldId> {
        let declared = |id| self.class(id)?.fields.iter().copied().find(|&field| is_it(&self.fields[field]));
        self.lineage(id).find_map(|id| {
            let interfaces = self.class(id)?.interfaces.iter().filter_map(|&it| self.class(it));
            declared(id).or_else(|| interfaces.flat_map(|it| &it.ancestors).find_map(|&it| declared(it)))
        })
    }

    /// What a call runs on an instance of the type, if that is on the class path.
    pub(crate) fn select(&self, id: TypeId, signature: SignatureId) -> Option<MethodId> {
        let declared = |id| self.class(id)?.by_signature.get(&signature).copied();
        let is_constructor = self.signatures[signature].name == "<init>";
        self.lineage(id).take(if is_constructor { 1 } else { usize::MAX }).find_map(declared).or_else(|| {
            let is_interface = |&id: &TypeId| self.class(id).is_some_and(|it| it.flags & INTERFACE != 0);
            let all = self.class(id)?.ancestors.iter().copied().filter(is_interface).filter_map(declared);
            let defaults: Vec<_> =
                all.filter(|&it| !self.methods[it].is(ABSTRACT | STATIC | PRIVATE)).collect();
            let overrides = |one: MethodId, other: MethodId| {
                one != other && self.is_subtype(self.methods[one].class, self.methods[other].class)
            };
            defaults.iter().copied().find(|&it| !defaults.iter().any(|&other| overrides(other, it)))
        })
    }

    /// Whether code in another package can name a member with these flags.
    pub(crate) fn is_exported(&self, class: TypeId, flags: u16) -> bool {
        flags & (PUBLIC | PROTECTED) != 0 && self.class(class).is_some_and(|it| it.flags & PUBLIC != 0)
    }

    pub(crate) fn name_of(&self, method: MethodId) -> &str {
        &self.signatures[self.methods[method].signature].name
    }

    /// The bound of each parameter, beginning with the receiver.
    pub(crate) fn parameters(&self, method: MethodId) -> impl Iterator<Item = Option<TypeId>> {
        let method = &self.methods[method];
        let receiver = (!method.is(STATIC)).then_some(Some(method.class));
        receiver.into_iter().chain(self.signatures[method.signature].parameters.iter().copied())
    }
}
