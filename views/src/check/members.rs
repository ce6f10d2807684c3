//! Field reads and writes, and calls.

use std::rc::Rc;

use super::Checker;
use super::arrays::{Confined, Value};
use super::holds::{Object, Possibilities, Root};
use super::nesting::Wanted;
use crate::Span;
use crate::javac::outline::short_name;
use crate::javac::tree::{Kind, Node};
use crate::policy::{BASE, Need, Policy};

impl<'a> Checker<'a> {
    pub(super) fn read_field(&mut self, node: &'a Node) -> Value<'a> {
        self.field(node, Need::Read).map_or(Value::UNKNOWN, Value::Confined)
    }

    pub(super) fn assign(&mut self, target: &'a Node, value: &'a Node) -> Value<'a> {
        let destination = match target.kind {
            Kind::Local { id } => return self.assign_local(target, id, value),
            Kind::Field { .. } => self.field(target, Need::Write),
            _ => self.element(target, Need::WriteElements),
        };
        self.store(value, destination, matches!(target.kind, Kind::Element))
    }

    pub(super) fn update(&mut self, target: &'a Node, operands: &'a [Node]) {
        match target.kind {
            Kind::Local { id } => self.check_assignable(target, id),
            Kind::Field { .. } => _ = self.field(target, Need::Write),
            _ => _ = self.element(target, Need::WriteElements),
        }
        operands.iter().for_each(|operand| _ = self.evaluate(operand));
    }

    pub(super) fn initialise_field(&mut self, field: &'a str, value: &'a Node) {
        let policy = self.policies.named(self.class).filter(|policy| policy.is_encapsulated(field));
        let object = Some((Object::at(Root::This(self.class)), "this".to_owned()));
        let confined =
            |policy| Rc::new(Confined { policy, field, object, is_writable: true, origin: value.span });
        self.store(value, policy.map(confined), false);
    }

    /// Checks the access. Returns something if the field is an encapsulated array.
    fn field(&mut self, node: &'a Node, need: Need) -> Option<Rc<Confined<'a>>> {
        let (Kind::Field { id, is_static, .. }, [receiver]) = (&node.kind, &node.children[..]) else {
            return None;
        };
        self.evaluate(receiver);
        let policy =
            self.policies.of(&receiver.class).filter(|it| !is_static && it.restricted.contains(id))?;
        let (held, object) =
            (self.held(receiver), Object::of(receiver).map(|it| (it, self.spelling(receiver))));
        let is_allowed = self.require(policy, id, need, &held, object.as_ref(), node.span);
        let is_writable = held.iter().all(|views| allows(policy, views, id, Need::WriteElements));
        let confined = Confined { policy, field: id, object, is_writable, origin: node.span };
        (is_allowed && policy.is_encapsulated(id)).then(|| Rc::new(confined))
    }

    /// Reports it if not every possibility allows it.
    pub(super) fn require(
        &mut self,
        policy: &Policy,
        field: &str,
        need: Need,
        held: &Possibilities,
        object: Option<&(Object<'a>, String)>,
        span: Span,
    ) -> bool {
        let Some(lacking) = held.iter().find(|views| !allows(policy, views, field, need)) else {
            return true;
        };
        let verb = match need {
            Need::Read => "reading",
            Need::WriteElements => "writing the elements of",
            Need::Write => "writing",
        };
        let enough = policy.views.iter().filter(|view| policy.allows(view, field, need));
        let enough: Vec<&str> = enough.map(|view| view.name.as_str()).collect();
        let object = object.map(|(object, name)| (object, name.as_str()));
        let error = self.refuse(span, &format!("{verb} `{}`", short_name(field)), object, lacking, &enough);
        if need == Need::Write && policy.is_encapsulated(field) {
            error.note("`readwrite` on an array is for its elements; replacing the array takes `arraywrite`");
        }
        false
    }

    pub(super) fn call(&mut self, node: &'a Node) -> Value<'a> {
        let (Kind::Call { method, is_static, .. }, [receiver, arguments @ ..]) =
            (&node.kind, &node.children[..])
        else {
            return Value::UNKNOWN;
        };
        let value = self.pass_arrays(method, receiver, arguments);
        let span = if node.span.contains(receiver.span) && self.program.text(receiver.span).contains('\n') {
            Span { start: receiver.span.end, ..node.span }
        } else {
            node.span
        };
        if !is_static {
            let object = Object::of(receiver).map(|it| (it, self.spelling(receiver)));
            self.require_method(receiver, method, &self.held(receiver), object, span);
            self.request(receiver, Wanted::Call(method), span);
        }
        for (place, argument) in arguments.iter().enumerate() {
            if let Some(view) = self.parameter_view(Some(method), place) {
                self.require_view(argument, view, &format!("passing this to `{}`", short_name(method)));
            }
        }
        if method.starts_with("java.lang.Object.wait(") {
            self.warn_of_waiting(span);
        }
        value
    }

    /// It may be called at any time, so it holds only what its own callers must.
    pub(super) fn reference(&mut self, node: &'a Node) {
        let (Kind::Reference { method, is_static, is_unbound, implements }, [qualifier]) =
            (&node.kind, &node.children[..])
        else {
            return;
        };
        self.escape(qualifier);
        let (implements, name) = (implements.as_deref(), short_name(method));
        let given = self.parameter_view(implements.filter(|_| *is_unbound), 0).unwrap_or(BASE);
        let policy = self.policies.of(&qualifier.class).filter(|_| !is_static);
        let mut lacks = policy.is_some_and(|policy| !can_call(policy, &[given], method));
        for place in 0..self.policies.parameters.get(method).map_or(0, Vec::len) {
            let given = self.parameter_view(implements, place + usize::from(*is_unbound));
            lacks |= self.parameter_view(Some(method), place).is_some_and(|needed| given != Some(needed));
        }
        if lacks {
            self.diagnostics
                .error(
                    node.span,
                    format!("a reference to `{name}` could be called without the view that it needs"),
                )
                .help("write a lambda that acquires the view and makes the call");
        }
    }

    fn require_method(
        &mut self,
        receiver: &Node,
        method: &str,
        held: &Possibilities,
        object: Option<(Object<'a>, String)>,
        span: Span,
    ) {
        let Some(policy) = self.policies.of(&receiver.class) else { return };
        if let Some(lacking) = held.iter().find(|views| !can_call(policy, views, method)) {
            let enough: Vec<&str> =
                policy.views_with(as_member(policy, method)).map(|view| view.name.as_str()).collect();
            let object = object.as_ref().map(|(object, name)| (object, name.as_str()));
            self.refuse(span, &format!("calling `{}`", short_name(method)), object, lacking, &enough);
        }
    }

    /// For a value that goes to a variable with a view type.
    pub(super) fn require_view(&mut self, node: &'a Node, view: &str, action: &str) {
        if let Some(lacking) = self.held(node).iter().find(|views| !views.contains(&view)) {
            let (object, name) = (Object::of(node), self.spelling(node));
            self.refuse(
                node.span,
                action,
                object.as_ref().map(|object| (object, name.as_str())),
                lacking,
                &[view],
            );
        }
    }
}

/// javac may name a method that an inherited one implements.
pub fn as_member<'a>(policy: &Policy<'a>, method: &'a str) -> &'a str {
    policy.outline.method(method).map_or(method, |member| &member.id)
}

fn can_call(policy: &Policy, views: &[&str], method: &str) -> bool {
    let method = as_member(policy, method);
    policy.is_open(method) || policy.views_with(method).any(|view| views.contains(&view.name.as_str()))
}

fn allows(policy: &Policy, views: &[&str], field: &str, need: Need) -> bool {
    views.iter().filter_map(|name| policy.view(name)).any(|view| policy.allows(view, field, need))
}
