//! Builds a program from class files: first every declaration, then the code that refers to them.

use unravel_classfile::access::MODULE;
use unravel_classfile::{
    Attribute, ClassFile, Code, Error, Loadable, Member, MemberRef, decode_name, descriptor,
};

use super::{Class, Field, FieldId, Method, Program, Signature, SignatureId, Type, TypeId};
use crate::code::{self, Body};
use crate::{jdk, limits};

/// A class file.
pub struct Input {
    /// Where it came from, for errors.
    pub origin: String,
    pub bytes: Vec<u8>,
}

#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    #[error("{origin}: {cause}")]
    Class { origin: String, cause: Error },
    #[error("{0} is its own supertype")]
    Circular(String),
    #[error("there are over {} classes; leave out the libraries that need no check", limits::CLASSES)]
    TooLarge,
}

impl Program {
    /// Of two classes with one name the first counts, as on a class path. `is_jdk_name` tells the JDK's classes
    /// from missing ones by their binary names.
    pub fn load(inputs: &[Input], is_jdk_name: fn(&str) -> bool) -> Result<Program, LoadError> {
        if inputs.len() > limits::CLASSES {
            return Err(LoadError::TooLarge);
        }
        let (types, fields, methods, signatures, reflected, type_ids, signature_ids, foreign_fields) =
            Default::default();
        let mut program = Program {
            types,
            fields,
            methods,
            signatures,
            reflected,
            type_ids,
            signature_ids,
            foreign_fields,
            is_jdk_name,
        };
        let blame = |input: &Input, cause| LoadError::Class { origin: input.origin.clone(), cause };
        let mut declared = Vec::new();
        for input in inputs {
            let file = ClassFile::parse(&input.bytes).map_err(|cause| blame(input, cause))?;
            let id = program.declare(&file).map_err(|cause| blame(input, cause))?;
            declared.extend(id.map(|id| (id, file, input)));
        }
        declared.iter().try_for_each(|&(id, ..)| program.find_ancestors(id))?;
        for (id, file, input) in &declared {
            program.define(*id, file).map_err(|cause| blame(input, cause))?;
        }
        Ok(program)
    }

    fn declare(&mut self, file: &ClassFile) -> Result<Option<TypeId>, Error> {
        let (id, pool) = (self.intern_type(file.name()?), &file.pool);
        if file.access_flags & MODULE != 0 || self.class(id).is_some() {
            return Ok(None);
        }
        let text = |bytes| decode_name(bytes).into_owned();
        let guarded_by = |member: &Member| {
            let is_guard = |class: &[u8]| class.ends_with(b"/GuardedBy;") || class == b"LGuardedBy;";
            let is_nested_guard = |class: &[u8]| class.ends_with(b"$GuardedBy;");
            member.annotation_texts(pool, |it| is_guard(it) || is_nested_guard(it)).first().map(|it| text(it))
        };
        let annotations = |member: &Member| -> Vec<String> {
            let names = member.annotations(pool).into_iter().map(descriptor::class_name);
            names.filter(|it| !it.ends_with(b"GuardedBy")).map(|it| text(it).replace('/', ".")).collect()
        };
        let mut class = Class {
            flags: file.access_flags,
            superclass: file.superclass_name()?.map(|name| self.intern_type(name)),
            source_file: file.source_file().map(text),
            ..Class::default()
        };
        for &interface in &file.interfaces {
            class.interfaces.push(self.intern_type(pool.class_name(interface)?));
        }
        for member in &file.fields {
            let field = Field {
                guarded_by: guarded_by(member),
                is_annotated: !annotations(member).is_empty(),
                ..self.new_field(
                    id,
                    pool.utf8(member.name)?,
                    pool.utf8(member.descriptor)?,
                    member.access_flags,
                )
            };
            class.fields.push(self.fields.len());
            self.fields.push(field);
        }
        for member in &file.methods {
            let (name, method) = (pool.utf8(member.name)?, self.methods.len());
            let signature = self.intern_signature(name, pool.utf8(member.descriptor)?)?;
            class.methods.push(method);
            class.by_signature.insert(signature, method);
            class.initializer = class.initializer.or((name == b"<clinit>").then_some(method));
            self.methods.push(Method {
                class: id,
                signature,
                flags: member.access_flags,
                body: Body::default(),
                guarded_by: guarded_by(member),
                annotations: annotations(member),
                parameter_names: Vec::new(),
            });
        }
        self.types[id].class = Some(class);
        Ok(Some(id))
    }

    pub(super) fn find_ancestors(&mut self, id: TypeId) -> Result<(), LoadError> {
        let (mut ancestors, mut next) = (vec![id], 0);
        while let Some(&ancestor) = ancestors.get(next) {
            next += 1;
            let Some(class) = self.class(ancestor) else { continue };
            for &parent in class.superclass.iter().chain(&class.interfaces) {
                if parent == id {
                    return Err(LoadError::Circular(self.types[id].name.clone()));
                } else if !ancestors.contains(&parent) {
                    ancestors.push(parent);
                }
            }
        }
        self.types[id].class.iter_mut().for_each(|class| class.ancestors = std::mem::take(&mut ancestors));
        Ok(())
    }

    fn define(&mut self, id: TypeId, file: &ClassFile) -> Result<(), Error> {
        let methods = self.class(id).map(|class| class.methods.clone()).unwrap_or_default();
        let mut opens_fields = false;
        for (member, method) in file.methods.iter().zip(methods) {
            let Some(attribute) = Attribute::find(&member.attributes, &file.pool, b"Code") else { continue };
            let code = Code::parse(attribute)?;
            let names = member.parameter_names(&code, &file.pool).unwrap_or_default();
            self.methods[method].parameter_names =
                names.iter().map(|it| decode_name(it).into_owned()).collect();
            let body = code::lower(self, method, file, &code)?;
            opens_fields |= body.calls().any(|(_, it)| jdk::opens_field(&self.signatures[it.signature].name));
            self.methods[method].body = body;
        }
        for constant in file.pool.loadables().filter(|_| opens_fields) {
            let Loadable::String(name) = constant else { continue };
            let name = decode_name(name);
            self.reflected.extend((0..self.fields.len()).filter(|&field| self.fields[field].name == name));
        }
        Ok(())
    }

    /// From an internal name, or an array's descriptor.
    pub(crate) fn intern_type(&mut self, name: &[u8]) -> TypeId {
        let name = decode_name(name).replace('/', ".");
        *self.type_ids.entry(name).or_insert_with_key(|name| {
            self.types.push(Type { name: name.clone(), class: None });
            self.types.len() - 1
        })
    }

    pub(crate) fn intern_signature(&mut self, name: &[u8], text: &[u8]) -> Result<SignatureId, Error> {
        let key = (decode_name(name).into_owned(), decode_name(text).into_owned());
        if let Some(&known) = self.signature_ids.get(&key) {
            return Ok(known);
        }
        let parsed = descriptor::Signature::parse(text);
        let parsed = parsed.ok_or(Error::Invalid { what: "a bad method descriptor", offset: 0 })?;
        let parameters = parsed.parameters.iter().map(|it| self.reference_type(it.descriptor)).collect();
        let (result, (name, descriptor)) = (self.reference_type(parsed.result), key.clone());
        self.signatures.push(Signature { name, descriptor, parameters, result });
        self.signature_ids.insert(key, self.signatures.len() - 1);
        Ok(self.signatures.len() - 1)
    }

    /// A field that no class on the path declares is taken to be of the class that the instruction names.
    pub(crate) fn resolve_field(&mut self, member: MemberRef, flags: u16) -> FieldId {
        let owner = self.intern_type(member.owner);
        let (name, descriptor) = (decode_name(member.name), decode_name(member.descriptor));
        self.find_field(owner, &|it| it.name == name && it.descriptor == descriptor).unwrap_or_else(|| {
            let owner = self.lineage(owner).last().unwrap_or(owner);
            let field = self.new_field(owner, member.name, member.descriptor, flags);
            *self.foreign_fields.entry((owner, name.into_owned())).or_insert_with(|| {
                self.fields.push(field);
                self.fields.len() - 1
            })
        })
    }

    pub(super) fn new_field(&mut self, class: TypeId, name: &[u8], descriptor: &[u8], flags: u16) -> Field {
        Field {
            class,
            name: decode_name(name).into_owned(),
            descriptor: decode_name(descriptor).into_owned(),
            flags,
            kind: self.reference_type(descriptor),
            guarded_by: None,
            is_annotated: false,
        }
    }

    fn reference_type(&mut self, text: &[u8]) -> Option<TypeId> {
        matches!(text.first(), Some(b'L' | b'[')).then(|| self.intern_type(descriptor::class_name(text)))
    }
}
