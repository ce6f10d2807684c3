//! Makes the class that the JVM would make for a lambda or method reference, so that nothing else need know of them.

use unravel_classfile::access::{FINAL, PRIVATE, PUBLIC, SYNTHETIC};
use unravel_classfile::descriptor::{self, Signature};
use unravel_classfile::{Loadable, MemberRef};

use super::{Class, Method, MethodId, Program, SignatureId, TypeId};
use crate::code::{Body, Def, Dispatch, Kind, Slot};

// The JVM's kinds of method handle.
const INVOKE_VIRTUAL: u8 = 5;
const INVOKE_STATIC: u8 = 6;
const INVOKE_SPECIAL: u8 = 7;
const NEW_INVOKE_SPECIAL: u8 = 8;
const INVOKE_INTERFACE: u8 = 9;

/// What the lambda's method calls.
struct Target {
    kind: u8,
    owner: TypeId,
    signature: SignatureId,
    line: u16,
}

impl Program {
    /// `arguments` are those of the bootstrap method. The class has a field for each value that the site captures.
    pub(crate) fn add_lambda(
        &mut self,
        (host, line): (MethodId, u16),
        site: MemberRef,
        arguments: &[Loadable],
    ) -> Option<TypeId> {
        let &[Loadable::MethodType(erased), Loadable::Handle { kind, target }, _, ref extras @ ..] =
            arguments
        else {
            return None;
        };
        let captures = Signature::parse(site.descriptor)?;
        let signature = self.intern_signature(target.name, target.descriptor).ok()?;
        let target = Target { kind, owner: self.intern_type(target.owner), signature, line };
        let name = format!("{}$$Lambda${}", self.types[self.methods[host].class].name, self.types.len());
        let id = self.intern_type(name.as_bytes());
        let mut class = Class {
            flags: FINAL | SYNTHETIC,
            superclass: Some(self.intern_type(b"java/lang/Object")),
            interfaces: vec![self.intern_type(descriptor::class_name(captures.result))],
            lambda_in: Some(host),
            ..Class::default()
        };
        for capture in &captures.parameters {
            let field = self.new_field(id, b"captured", capture.descriptor, PRIVATE | FINAL | SYNTHETIC);
            class.fields.push(self.fields.len());
            self.fields.push(field);
        }
        let mut descriptors = vec![erased];
        for extra in extras {
            match *extra {
                Loadable::Class(marker) => class.interfaces.push(self.intern_type(marker)),
                Loadable::MethodType(bridge) => descriptors.push(bridge),
                _ => {}
            }
        }
        for descriptor in descriptors {
            let (signature, method) =
                (self.intern_signature(site.name, descriptor).ok()?, self.methods.len());
            let (body, guarded_by, annotations, parameter_names) = Default::default();
            let flags = PUBLIC | SYNTHETIC;
            self.methods.push(Method {
                class: id,
                signature,
                flags,
                body,
                guarded_by,
                annotations,
                parameter_names,
            });
            self.methods[method].body = self.forwarding_body(method, &class, &target)?;
            class.methods.push(method);
            class.by_signature.insert(signature, method);
        }
        self.types[id].class = Some(class);
        self.find_ancestors(id).ok().map(|()| id)
    }

    fn forwarding_body(&self, method: MethodId, class: &Class, target: &Target) -> Option<Body> {
        let mut body = Body::straight(self.parameters(method));
        let Target { kind, owner, signature, line } = *target;
        let made = (kind == NEW_INVOKE_SPECIAL).then(|| body.define(Kind::New(owner), Some(owner), line));
        let mut operands = Vec::from_iter(made);
        for &field in &class.fields {
            let read = Kind::Read { holder: Some(0), slot: Slot::Field(field) };
            operands.push(body.define(read, self.fields[field].kind, line));
        }
        operands.extend(1..body.parameter_count);
        let dispatch = match kind {
            INVOKE_VIRTUAL | INVOKE_INTERFACE => Dispatch::Virtual,
            INVOKE_STATIC => Dispatch::Static,
            INVOKE_SPECIAL | NEW_INVOKE_SPECIAL => Dispatch::Special,
            _ => return None,
        };
        let called = &self.signatures[signature];
        if operands.len() != called.parameters.len() + usize::from(dispatch != Dispatch::Static) {
            return None;
        }
        // Numbers are boxed on the way as need be.
        let boxed = body.add_value(Def::Immutable, self.type_named("java.lang.Object"));
        operands.iter_mut().filter(|it| body.values[**it].bound.is_none()).for_each(|it| *it = boxed);
        let returned = body.define(Kind::call(dispatch, owner, signature, operands), called.result, line);
        let result = made.or(called.result.map(|_| returned)).unwrap_or(boxed);
        body.push(Kind::Return(self.signatures[self.methods[method].signature].result.map(|_| result)), line);
        Some(body)
    }
}
