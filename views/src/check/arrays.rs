//! Keeps encapsulated arrays inside their objects (section 4.3).
//!
//! The paper's flags are states here: [`Value::Shared`] is NO_STORE, [`Value::Confined`] adds NO_ESCAPE, and that
//! carries NO_WRITE_THRU. The rows of an encapsulated array of arrays are part of it.

use std::rc::Rc;

use super::Checker;
use super::holds::Object;
use crate::Span;
use crate::javac::outline::{short_name, split_id};
use crate::javac::tree::{Kind, LocalId, Node};
use crate::policy::{Need, Policy};

#[derive(Clone)]
pub enum Value<'a> {
    /// New, or null. Nothing else refers to it.
    Fresh,
    /// Other code may have it, and got it here if the place is known.
    Shared(Option<Span>),
    Confined(Rc<Confined<'a>>),
}

/// The array that is in an encapsulated field.
pub struct Confined<'a> {
    pub policy: &'a Policy<'a>,
    pub field: &'a str,
    /// With its spelling.
    pub object: Option<(Object<'a>, String)>,
    pub is_writable: bool,
    /// Where it was read from the field, or stored in it.
    pub origin: Span,
}

const TO_EXPOSE: &str =
    "use a copy, such as its `clone()`, or declare the field `fieldreadonly` and `fieldreadwrite`";

/// Methods that keep no reference to their arrays, with the argument that each writes.
const BORROWERS: [(&str, &str, Option<usize>); 8] = [
    ("java.lang.System", "arraycopy", Some(2)),
    ("java.util.Arrays", "fill setAll sort", Some(0)),
    ("java.util.Arrays", "binarySearch compare copyOf copyOfRange equals hashCode mismatch toString", None),
    ("java.util.Arrays", "deepEquals deepHashCode deepToString", None),
    ("java.lang.String", "<init> copyValueOf valueOf", None),
    ("java.lang.StringBuilder", "append", None),
    ("java.lang.System", "identityHashCode", None),
    ("[]", "clone", None),
];

/// Methods that return a new array.
const MAKERS: [(&str, &str); 4] = [
    ("[]", "clone"),
    ("java.util.Arrays", "copyOf copyOfRange"),
    ("java.lang.String", "getBytes split toCharArray"),
    ("java.lang.reflect.Array", "newInstance"),
];

impl<'a> Value<'a> {
    pub const UNKNOWN: Value<'a> = Value::Shared(None);

    /// Higher is more constrained. Where paths meet, the highest stands.
    pub fn rank(&self) -> u8 {
        match self {
            Value::Fresh => 0,
            Value::Shared(_) => 1,
            Value::Confined(array) => 2 + u8::from(!array.is_writable),
        }
    }

    pub fn or(self, other: Value<'a>) -> Value<'a> {
        if other.rank() > self.rank() { other } else { self }
    }
}

impl<'a> Checker<'a> {
    /// Evaluates something whose value may go anywhere.
    pub(super) fn escape(&mut self, node: &'a Node) {
        let value = self.evaluate(node);
        self.let_go(value, node, "must not escape");
    }

    fn let_go(&mut self, value: Value<'a>, node: &Node, problem: &str) {
        if let Value::Confined(array) = value {
            let error = self
                .diagnostics
                .error(node.span, format!("the array in `{}` {problem}", short_name(array.field)));
            error.label(
                Some(array.origin).filter(|&origin| !node.span.contains(origin)),
                "this is that array",
            );
            error.note("its elements could then be used without a view").help(TO_EXPOSE);
        }
        for variable in variables_in(node) {
            let value = self.body.flow.get(variable).or(Value::Shared(Some(node.span)));
            self.body.flow.set(variable, value);
        }
    }

    /// Evaluates something that goes into a local variable.
    pub(super) fn copy(&mut self, node: &'a Node) -> Value<'a> {
        let value = self.evaluate(node);
        if variables_in(node).is_empty() {
            return value;
        }
        self.let_go(value, node, "must not be copied to a second variable");
        Value::Shared(Some(node.span))
    }

    pub(super) fn forbid_lasting_variable(&mut self, value: &Value, target: &Node) {
        if let Value::Confined(array) = value {
            self.diagnostics
                .error(
                    target.span,
                    format!("the array in `{}` can only initialise a new variable", short_name(array.field)),
                )
                .note("this one could outlast the view");
        }
    }

    /// Evaluates something that goes into a field or an element, which is encapsulated if there is a `destination`.
    pub(super) fn store(
        &mut self,
        node: &'a Node,
        destination: Option<Rc<Confined<'a>>>,
        is_row: bool,
    ) -> Value<'a> {
        let Some(destination) = destination else {
            self.escape(node);
            return Value::UNKNOWN;
        };
        let message = format!("only a new array can be stored in `{}`", short_name(destination.field));
        match self.evaluate(node) {
            Value::Fresh => {}
            Value::Confined(it)
                if is_row && it.field == destination.field && it.object == destination.object => {}
            Value::Confined(other) => {
                let error = self.diagnostics.error(node.span, message);
                error.note(format!("this one is in `{}` already", short_name(other.field))).help(TO_EXPOSE);
            }
            Value::Shared(place) => {
                let error = self.diagnostics.error(node.span, message).label(place, "it was shared here");
                error.note("other code may have a reference to this one").help(TO_EXPOSE);
            }
        }
        let value = Value::Confined(destination);
        variables_in(node).into_iter().for_each(|variable| self.body.flow.set(variable, value.clone()));
        value
    }

    pub(super) fn read_element(&mut self, node: &'a Node) -> Value<'a> {
        self.element(node, Need::Read).map_or(Value::UNKNOWN, Value::Confined)
    }

    /// Checks the access. Returns something if the element is a row of an encapsulated array.
    pub(super) fn element(&mut self, node: &'a Node, need: Need) -> Option<Rc<Confined<'a>>> {
        let [array, index] = &node.children[..] else { return None };
        let value = self.evaluate(array);
        self.evaluate(index);
        self.use_elements(value, need, node.span).filter(|_| node.is_array)
    }

    /// A variable that an array was stored from may outlast the view, so the view is asked for again.
    pub(super) fn use_elements(
        &mut self,
        value: Value<'a>,
        need: Need,
        span: Span,
    ) -> Option<Rc<Confined<'a>>> {
        let Value::Confined(array) = value else { return None };
        let held = array.object.as_ref().map(|(object, _)| self.held_on(Some(object))).unwrap_or_default();
        let is_allowed = self.require(array.policy, array.field, need, &held, array.object.as_ref(), span);
        if is_allowed && need != Need::Read && !array.is_writable {
            self.diagnostics
                .error(
                    span,
                    format!("the elements of `{}` cannot be written through this", short_name(array.field)),
                )
                .label(array.origin, "it was read here, under a view that only reads");
        }
        Some(array)
    }

    /// Evaluates a call's receiver and arguments.
    pub(super) fn pass_arrays(
        &mut self,
        method: &str,
        receiver: &'a Node,
        arguments: &'a [Node],
    ) -> Value<'a> {
        let (class, signature) = split_id(method);
        let is_among = |owner: &str, names: &str| {
            owner == class && names.split(' ').any(|it| signature.split('(').next() == Some(it))
        };
        let borrower = BORROWERS.iter().find(|(owner, names, _)| is_among(owner, names));
        // An array's only other methods are Object's, which keep nothing.
        let value = self.evaluate(receiver);
        if class == "[]" {
            self.use_elements(value, Need::Read, receiver.span);
        }
        for (place, argument) in arguments.iter().enumerate() {
            match borrower {
                // The value that `fill` stores is kept.
                Some(&(.., written)) if place == 0 || !signature.starts_with("fill(") => {
                    let value = self.evaluate(argument);
                    self.use_elements(
                        value,
                        if written == Some(place) { Need::WriteElements } else { Need::Read },
                        argument.span,
                    );
                }
                _ => self.escape(argument),
            }
        }
        let is_copy_of_collection = class.starts_with("java.util.") && signature == "toArray()";
        if is_copy_of_collection || MAKERS.iter().any(|(owner, names)| is_among(owner, names)) {
            Value::Fresh
        } else {
            Value::UNKNOWN
        }
    }

    /// A lambda or a class keeps the variables that it uses.
    pub(super) fn capture_arrays(&mut self, closure: &Node) {
        for node in closure.descendants() {
            if let Kind::Local { id } = node.kind {
                self.let_go(self.body.flow.get(id), node, "must not be captured");
            }
        }
    }
}

/// The local variables that may have the expression's value.
fn variables_in(node: &Node) -> Vec<LocalId> {
    match (&node.kind, &node.children[..]) {
        (&Kind::Local { id }, _) => vec![id],
        (Kind::Choice, [_, one, other]) => [variables_in(one), variables_in(other)].concat(),
        (Kind::Assign, [target, _]) => variables_in(target),
        _ => Vec::new(),
    }
}
