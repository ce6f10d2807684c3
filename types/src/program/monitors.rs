//! Names the lock of a synchronized block, for a run that shows only where it was taken.

use super::Program;
use crate::code::{Body, Kind, Slot, Value};
use crate::limits::PATH_FIELDS;

impl Program {
    /// The fields that lead to the monitor which a method takes at a line, as a guard of a field of `viewer`. It is a
    /// guess, since it does not ask whose fields they are.
    pub fn monitor_at(&self, (class, method, line): (&str, &str, u16), viewer: &str) -> Option<String> {
        let methods =
            self.class(self.type_named(class)?)?.methods.iter().filter(|&&it| self.name_of(it) == method);
        let mut names = methods.map(|&it| &self.methods[it].body).flat_map(|body| {
            body.ops.iter().filter_map(move |op| match op.kind {
                Kind::Enter(value) if op.line == line => self.expression(body, value, viewer),
                _ => None,
            })
        });
        names.next().filter(|first| names.all(|other| other == *first))
    }

    fn expression(&self, body: &Body, mut value: Value, viewer: &str) -> Option<String> {
        let (viewer, mut text) = (self.type_named(viewer)?, String::new());
        for _ in 0..PATH_FIELDS {
            let Kind::Read { holder, slot: Slot::Field(field) } = body.ops[body.defining_op(value)?].kind
            else {
                return None;
            };
            let Some(holder) = holder else { return Some(self.field_name(field) + &text) };
            text = format!(".{}{text}", self.fields[field].name);
            if self.is_subtype(viewer, self.fields[field].class) {
                return Some(format!("this{text}"));
            }
            value = holder;
        }
        None
    }
}
