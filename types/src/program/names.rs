//! How members are named to people.

use unravel_classfile::access::STATIC;
use unravel_classfile::descriptor;

use super::{FieldId, MethodId, Program};
use crate::code::{Op, Value};
use crate::report::Place;

impl Program {
    pub(crate) fn field_name(&self, field: FieldId) -> String {
        format!("{}.{}", self.types[self.fields[field].class].name, self.fields[field].name)
    }

    /// As in a finding's subject. A lambda's class goes by the method in which it is written.
    pub(crate) fn method_name(&self, method: MethodId) -> String {
        let method = self.written_in(method);
        format!("{}.{}", self.types[self.methods[method].class].name, self.name_of(method))
    }

    /// With its parameters' types, as in `Bank.move(Account,int)`.
    pub(crate) fn full_name(&self, method: MethodId) -> String {
        let descriptor = &self.signatures[self.methods[method].signature].descriptor;
        let signature = descriptor::Signature::parse(descriptor.as_bytes());
        let parameters = signature.iter().flat_map(|signature| &signature.parameters);
        let types: Vec<_> =
            parameters.map(|it| source_type(&String::from_utf8_lossy(it.descriptor))).collect();
        format!("{}({})", self.method_name(method), types.join(","))
    }

    pub(crate) fn parameter_name(&self, method: MethodId, parameter: Value) -> String {
        let method = &self.methods[method];
        match parameter.checked_sub(usize::from(!method.is(STATIC))) {
            None => "this".to_owned(),
            Some(index) => {
                method.parameter_names.get(index).cloned().unwrap_or_else(|| format!("arg{index}"))
            }
        }
    }

    pub(crate) fn place(&self, method: MethodId, op: &Op) -> Place {
        let method = self.written_in(method);
        let class = self.methods[method].class;
        Place {
            class: self.types[class].name.clone(),
            method: self.name_of(method).to_owned(),
            file: self.class(class).and_then(|class| class.source_file.clone()),
            line: Some(op.line).filter(|&line| line != 0),
        }
    }

    fn written_in(&self, method: MethodId) -> MethodId {
        self.class(self.methods[method].class).and_then(|class| class.lambda_in).unwrap_or(method)
    }
}

/// A field descriptor as source writes it, but with binary names: `int[]`, `java.util.Map$Entry`.
pub fn source_type(descriptor: &str) -> String {
    let element = descriptor.trim_start_matches('[');
    let name = match element {
        "Z" => "boolean",
        "B" => "byte",
        "C" => "char",
        "S" => "short",
        "I" => "int",
        "J" => "long",
        "F" => "float",
        "D" => "double",
        _ => element.strip_prefix('L').and_then(|it| it.strip_suffix(';')).unwrap_or(element),
    };
    name.replace('/', ".") + &"[]".repeat(descriptor.len() - element.len())
}
