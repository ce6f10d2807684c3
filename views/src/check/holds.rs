//! Which views the running thread is sure to hold on an expression's object.

use super::Checker;
use super::nesting::Wanted;
use crate::Span;
use crate::diagnostic::{Diagnostic, listed};
use crate::javac::outline::short_name;
use crate::javac::tree::{Kind, LocalId, Node};
use crate::policy::{BASE, has_view};
use crate::syntax::Name;

/// An expression that means the same object for as long as a view is held on it.
#[derive(Clone, PartialEq, Eq)]
pub struct Object<'a> {
    pub root: Root<'a>,
    /// Final ones.
    pub fields: Vec<&'a str>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Root<'a> {
    /// Of this enclosing class.
    This(&'a str),
    Local(LocalId),
    Statics,
    /// What a local variable was initialised with by `new`.
    New(LocalId),
}

#[derive(Clone)]
pub struct Hold<'a> {
    pub object: Object<'a>,
    pub class: &'a str,
    pub views: Views<'a>,
    pub span: Span,
}

#[derive(Clone)]
pub enum Views<'a> {
    /// The object is under construction.
    All,
    OneOf(Vec<&'a str>),
}

/// The sets of views that may be held, each of which includes `base`. An operation must be allowed by every set. So an
/// object under construction has none, and allows everything.
pub type Possibilities<'a> = Vec<Vec<&'a str>>;

impl<'a> Object<'a> {
    pub fn at(root: Root<'a>) -> Object<'a> {
        Object { root, fields: Vec::new() }
    }

    pub fn of(node: &'a Node) -> Option<Object<'a>> {
        match &node.kind {
            Kind::This { of } => Some(Object::at(Root::This(of))),
            Kind::Local { id } | Kind::Variable { id, .. } => Some(Object::at(Root::Local(*id))),
            Kind::Field { id, is_static, is_final: true } => {
                let mut object =
                    if *is_static { Object::at(Root::Statics) } else { Object::of(node.children.first()?)? };
                object.fields.push(id);
                Some(object)
            }
            _ => None,
        }
    }
}

/// What some holds of one object add up to.
pub fn possibilities<'a: 'b, 'b>(holds: impl IntoIterator<Item = &'b Hold<'a>>) -> Possibilities<'a> {
    holds.into_iter().fold(vec![vec![BASE]], |so_far, hold| match &hold.views {
        Views::All => Vec::new(),
        Views::OneOf(views) => so_far
            .iter()
            .flat_map(|set| views.iter().map(move |&view| [&set[..], &[view]].concat()))
            .collect(),
    })
}

impl<'a> Checker<'a> {
    pub(super) fn held_on(&self, object: Option<&Object<'a>>) -> Possibilities<'a> {
        possibilities(self.body.holds.iter().filter(|hold| Some(&hold.object) == object))
    }

    pub(super) fn held(&self, node: &'a Node) -> Possibilities<'a> {
        match (&node.kind, &node.children[..]) {
            (Kind::Null, _) => Vec::new(),
            (Kind::Choice, [_, one, other]) => [self.held(one), self.held(other)].concat(),
            _ => self.held_on(Object::of(node).as_ref()),
        }
    }

    /// It may be a real `synchronized`.
    pub(super) fn acquire(&mut self, node: &'a Node, lock: &'a Node, block: &'a Node) {
        self.evaluate(lock);
        let (depth, acquires) = (self.body.holds.len(), &self.program.syntax[node.span.file].acquires);
        let place = acquires.binary_search_by_key(&node.span.start, |acquire| acquire.span.start);
        let targets = place.map_or(&[][..], |place| &acquires[place].targets);
        // Views that are acquired together do not nest in each other.
        let holds: Vec<Hold> =
            lock.children.iter().zip(targets).filter_map(|(it, (_, view))| self.target(it, view)).collect();
        self.body.holds.extend(holds);
        self.evaluate(block);
        self.body.holds.truncate(depth);
    }

    fn target(&mut self, node: &'a Node, view: &'a Name) -> Option<Hold<'a>> {
        let Some(object) = Object::of(node) else {
            self.diagnostics
                .error(node.span, "a view is acquired on `this`, a variable or a final field")
                .note("this could be another object before the block ends")
                .help("make it final, or put the object in a local variable first");
            return None;
        };
        if view.text == BASE {
            self.diagnostics.error(view.span, "`base` is always held, and cannot be acquired");
            return None;
        }
        let class = has_view(self.policies.of(&node.class), view, &mut self.diagnostics)
            .then_some(node.class.as_deref()?)?;
        let span = node.span.to(view.span);
        self.request(node, Wanted::View(&view.text), span);
        Some(Hold { object, class, views: Views::OneOf(vec![&view.text]), span })
    }

    /// An error for something that `held`, one of the possibilities for `object`, does not allow. `enough` would.
    pub(super) fn refuse(
        &mut self,
        span: Span,
        action: &str,
        object: Option<(&Object<'a>, &str)>,
        held: &[&str],
        enough: &[&str],
    ) -> &mut Diagnostic {
        let message = match enough {
            [] => format!("no view allows {action}"),
            _ => format!("{action} needs the view {}", listed(enough, "or")),
        };
        let error = self.diagnostics.error(span, message);
        let is_same = |hold: &&Hold| object.is_some_and(|(object, _)| hold.object == *object);
        for hold in self.body.holds.iter().filter(is_same) {
            let Views::OneOf(views) = &hold.views else { continue };
            let view = views.iter().find(|view| held.contains(view)).unwrap_or(&views[0]);
            let text = match self.body.method.filter(|_| views.len() > 1) {
                Some(method) => format!("a caller of `{}` may hold only `{view}`", short_name(method)),
                None => format!("`{view}` is held from here"),
            };
            error.label(hold.span, text);
        }
        if let Some(lost) = self.body.lost_holds.iter().rfind(is_same) {
            error
                .note("a lambda or an inner class holds none of the views around it, since it may run later");
            if let Views::OneOf(_) = lost.views {
                error.label(lost.span, "this does not reach inside");
            }
        }
        let is_in_no_view = !self.body.holds.iter().any(|hold| is_same(&hold));
        match (object, enough.first()) {
            (_, None) => error,
            (Some((_, "this")), Some(view)) if is_in_no_view && self.body.method.is_some() => {
                let method = short_name(self.body.method.unwrap_or_default());
                error.help(format!(
                    "add `{method} preferred;` to `{view}`, or put it inside `acquire (this@{view}) {{ … }}`"
                ))
            }
            (Some((_, name)), Some(view)) => {
                error.help(format!("put it inside `acquire ({name}@{view}) {{ … }}`"))
            }
            (None, Some(view)) => {
                error.help(format!("put the object in a local variable, and acquire `{view}` on that"))
            }
        }
    }

    /// As it would be written in an `acquire`.
    pub(super) fn spelling(&self, node: &Node) -> String {
        match &node.kind {
            Kind::This { of } if of == self.class => "this".to_owned(),
            Kind::This { of } => format!("{}.this", crate::javac::outline::short_class(of)),
            _ => self.program.text(node.span).to_owned(),
        }
    }
}
