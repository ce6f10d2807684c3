//! Parameters and local variables. One that has a view keeps its object.

use super::Checker;
use super::arrays::Value;
use super::holds::{Hold, Object, Root, Views};
use crate::Span;
use crate::javac::tree::{Kind, LocalId, Node};
use crate::policy::has_view;
use crate::syntax::Name;

impl<'a> Checker<'a> {
    pub(super) fn parameter(&mut self, node: &'a Node) {
        if let Some(view) = self.view_type(node) {
            self.hold_variable(node, &view.text, view.span);
        }
    }

    /// `given` is the view type of the interface's parameter.
    pub(super) fn lambda_parameter(&mut self, node: &'a Node, given: Option<&'a str>) {
        match (self.view_type(node), given) {
            (Some(view), _) if given != Some(&view.text) => {
                self.diagnostics
                    .error(
                        view.span,
                        format!("the lambda needs `{}`, but its callers need not hold it", view.text),
                    )
                    .help("give this view type to the parameter of the interface's method");
            }
            (_, Some(view)) => self.hold_variable(node, view, node.span),
            _ => {}
        }
    }

    pub(super) fn declare(&mut self, node: &'a Node, value: Option<&'a Node>) {
        let Kind::Variable { id, name, .. } = &node.kind else { return };
        if let Some(value) = value {
            let array = self.copy(value);
            self.body.flow.set(*id, array);
            let identity = match value.kind {
                Kind::Call { is_new: true, .. } => Some(Object::at(Root::New(*id))),
                _ => Object::of(value)
                    .filter(|it| !matches!(it.root, Root::Local(it) if self.reassigned.contains(&it))),
            };
            let identity = identity.filter(|_| !self.reassigned.contains(id)).map(|it| self.identity(&it));
            self.identities.extend(identity.map(|it| (*id, it)));
        } else {
            // A pattern or a handler may give it a value, or it may be waiting for its first assignment.
            let is_waiting = self.program.text(node.span).ends_with([';', ',']);
            self.body.flow.set(*id, if is_waiting { Value::Fresh } else { Value::UNKNOWN });
        }
        let Some(view) = self.view_type(node) else { return };
        match value {
            Some(value) => self.require_view(value, &view.text, &format!("initialising `{name}` with this")),
            None => {
                let message = format!(
                    "`{name}` has a view type, so it needs an initial value that holds `{}`",
                    view.text
                );
                self.diagnostics.error(view.span, message);
            }
        }
        self.hold_variable(node, &view.text, view.span);
    }

    pub(super) fn assign_local(&mut self, target: &'a Node, id: LocalId, value: &'a Node) -> Value<'a> {
        self.check_assignable(target, id);
        let array = self.copy(value);
        self.forbid_lasting_variable(&array, target);
        self.body.flow.set(id, array.clone());
        array
    }

    pub(super) fn check_assignable(&mut self, target: &Node, id: LocalId) {
        if let Some(hold) = self.body.holds.iter().find(|hold| hold.object.root == Root::Local(id)) {
            self.diagnostics
                .error(
                    target.span,
                    format!("`{}` cannot be assigned while it has a view", self.program.text(target.span)),
                )
                .label(hold.span, "it has one from here")
                .note("the view would seem to be held on another object");
        }
    }

    /// Sees through variables that only name some other object. It serves to find deadlocks, and grants nothing.
    pub(super) fn identity(&self, object: &Object<'a>) -> Object<'a> {
        let Root::Local(id) = object.root else { return object.clone() };
        let Some(named) = self.identities.get(&id) else { return object.clone() };
        Object { root: named.root, fields: [&named.fields[..], &object.fields].concat() }
    }

    fn view_type(&mut self, node: &Node) -> Option<&'a Name> {
        let view = self.policies.placement.view_of(node)?;
        has_view(self.policies.of(&node.class), view, &mut self.diagnostics).then_some(view)
    }

    fn hold_variable(&mut self, node: &'a Node, view: &'a str, span: Span) {
        if let Some((object, class)) = Object::of(node).zip(node.class.as_deref()) {
            self.body.holds.push(Hold { object, class, views: Views::OneOf(vec![view]), span });
        }
    }
}
