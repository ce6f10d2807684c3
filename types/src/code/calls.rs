//! Lowers calls. Those that the JDK answers by moving references about become the operations that they stand for.

use unravel_classfile::descriptor::Signature;
use unravel_classfile::opcode::{INVOKEDYNAMIC, INVOKESPECIAL, INVOKESTATIC};
use unravel_classfile::{Instruction, MemberRef};

use super::lower::{ANY_ARRAY, Lowering};
use super::{Dispatch, Kind, Slot, Value};
use crate::jdk::{CONCATENATION, UNKNOWN_LINKAGE};
use crate::program::TypeId;

impl Lowering<'_, '_> {
    pub fn call(
        &mut self,
        instruction: &Instruction,
        taken: &[Value],
        cast: Option<TypeId>,
    ) -> Option<Option<Value>> {
        let member = self.file.pool.member(instruction.constant()).ok()?;
        let dispatch = match instruction.opcode {
            INVOKESTATIC | INVOKEDYNAMIC => Dispatch::Static,
            INVOKESPECIAL => Dispatch::Special,
            _ => Dispatch::Virtual,
        };
        let (receivers, parsed) =
            (usize::from(dispatch != Dispatch::Static), Signature::parse(member.descriptor)?);
        let arguments = parsed.parameters.iter().map(|it| taken[receivers + usize::from(it.offset)]);
        let operands: Vec<Value> = taken[..receivers].iter().copied().chain(arguments).collect();
        let owner = match instruction.opcode {
            INVOKEDYNAMIC => match self.file.bootstrap_method(instruction.constant())?.owner {
                b"java/lang/invoke/LambdaMetafactory" => {
                    return self.lambda(instruction, member, &operands).map(Some);
                }
                b"java/lang/invoke/StringConcatFactory" | b"java/lang/runtime/SwitchBootstraps" => {
                    CONCATENATION.as_bytes()
                }
                // A record's `equals` and the like look into its components.
                owner @ b"java/lang/runtime/ObjectMethods" => {
                    return self.inspect_record(owner, member, &operands);
                }
                _ => UNKNOWN_LINKAGE.as_bytes(),
            },
            _ => match self.expand(member, &operands) {
                Some(result) => return Some(result),
                None => member.owner,
            },
        };
        let signature = self.program.intern_signature(member.name, member.descriptor).ok()?;
        let bound = self.program.signatures[signature].result.map(|declared| cast.unwrap_or(declared));
        let kind = Kind::call(dispatch, self.program.intern_type(owner), signature, operands);
        Some(Some(self.body.define(kind, bound, self.line)))
    }

    /// A call that could reach anything.
    pub fn link_unknown(&mut self, operands: &[Value]) -> Option<Value> {
        self.call_static(UNKNOWN_LINKAGE.as_bytes(), b"link", operands)
    }

    fn call_static(&mut self, owner: &[u8], name: &[u8], operands: &[Value]) -> Option<Value> {
        let descriptor = format!("({})Ljava/lang/Object;", "Ljava/lang/Object;".repeat(operands.len()));
        let signature = self.program.intern_signature(name, descriptor.as_bytes()).ok()?;
        let kind =
            Kind::call(Dispatch::Static, self.program.intern_type(owner), signature, operands.to_vec());
        Some(self.body.define(kind, Some(self.object), self.line))
    }

    fn inspect_record(&mut self, owner: &[u8], site: MemberRef, operands: &[Value]) -> Option<Option<Value>> {
        let fields: Vec<_> = self.program.instance_fields(self.program.methods[self.method].class).collect();
        for (&record, &field) in operands.iter().flat_map(|record| fields.iter().map(move |it| (record, it)))
        {
            let read = Kind::Read { holder: Some(record), slot: Slot::Field(field) };
            let component = self.body.define(read, self.program.fields[field].kind, self.line);
            self.call_static(owner, site.name, &[component])?;
        }
        Some(
            site.descriptor
                .ends_with(b";")
                .then(|| self.body.add_value(super::Def::Immutable, Some(self.object))),
        )
    }

    fn lambda(&mut self, instruction: &Instruction, site: MemberRef, captured: &[Value]) -> Option<Value> {
        let arguments = self.file.bootstrap_arguments(instruction.constant())?;
        let Some(class) = self.program.add_lambda((self.method, self.line), site, &arguments) else {
            return self.link_unknown(captured);
        };
        let lambda = self.body.define(Kind::New(class), Some(class), self.line);
        for (&field, &value) in self.program.class(class)?.fields.iter().zip(captured) {
            self.body.push(Kind::Write { holder: Some(lambda), slot: Slot::Field(field), value }, self.line);
        }
        Some(lambda)
    }

    /// `None` if the call is to stay one.
    fn expand(&mut self, member: MemberRef, operands: &[Value]) -> Option<Option<Value>> {
        let of_numbers = |array: &[u8]| !matches!(array, [b'[', b'[' | b'L', ..]);
        let (array, source, target) = match (member.owner, member.name, operands) {
            (b"java/util/Objects", b"requireNonNull", &[value, ..])
                if !member.descriptor.starts_with(b"(Ljava/lang/Object;Ljava/util/") =>
            {
                return Some(Some(value));
            }
            (b"java/lang/System", b"arraycopy", &[source, _, target, _, _]) => {
                (&b"[L"[..], source, Some(target))
            }
            ([b'[', ..], b"clone", &[source]) => (member.owner, source, None),
            (b"java/util/Arrays", b"copyOf" | b"copyOfRange", &[source, ..]) => {
                (&member.descriptor[1..], source, None)
            }
            (b"java/util/Arrays", b"fill", &[array, .., value]) => {
                self.body.push(Kind::Write { holder: Some(array), slot: Slot::Contents, value }, self.line);
                self.read_element(array, None);
                return Some(None);
            }
            (b"java/util/Arrays", b"sort", &[array, ..]) if of_numbers(&member.descriptor[1..]) => {
                (&member.descriptor[1..], array, Some(array))
            }
            _ => return None,
        };
        let value = self.read_element(source, (!of_numbers(array)).then_some(self.object));
        let holder = target.unwrap_or_else(|| self.make(if of_numbers(array) { b"[I" } else { ANY_ARRAY }));
        self.body.push(Kind::Write { holder: Some(holder), slot: Slot::Contents, value }, self.line);
        // There are many elements, so even one array's part of the call is more than one step.
        self.read_element(source, None);
        self.read_element(holder, None);
        Some(target.is_none().then_some(holder))
    }
}
