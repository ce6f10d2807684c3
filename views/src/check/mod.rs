//! Holds code to the views of the objects that it uses (sections 4.1 to 4.3), in one walk over each body.
//!
//! `holds.rs` knows which views are held at each point, `members.rs` checks fields and calls against those, and
//! `arrays.rs` follows encapsulated arrays along the paths of `flow.rs`. `nesting.rs` then looks for deadlocks among
//! all the acquires that were met.

mod arrays;
mod flow;
mod holds;
mod members;
mod nesting;
mod variables;

use std::collections::{HashMap, HashSet};

use self::arrays::Value;
use self::flow::Flow;
use self::holds::{Hold, Object, Root, Views};
use self::nesting::Request;
use crate::diagnostic::Diagnostics;
use crate::javac::tree::{Kind, LocalId, Node};
use crate::lower::{Attributed, Program};
use crate::policy::Policies;

struct Checker<'a> {
    program: &'a Program<'a>,
    policies: &'a Policies<'a>,
    diagnostics: Diagnostics,
    requests: Vec<Request<'a>>,
    /// The local variables of the file that are assigned after their declarations.
    reassigned: HashSet<LocalId>,
    /// For the others, the object that each was initialised with.
    identities: HashMap<LocalId, Object<'a>>,
    class: &'a str,
    body: Body<'a>,
}

/// The state within one method, initialiser or lambda.
#[derive(Default)]
struct Body<'a> {
    /// None in an initialiser or a lambda.
    method: Option<&'a str>,
    /// Outermost first.
    holds: Vec<Hold<'a>>,
    /// Those around the lambda or class that this is in. They may have ended by the time it runs.
    lost_holds: Vec<Hold<'a>>,
    flow: Flow<'a>,
}

pub fn check(program: &Program, attributed: &Attributed, policies: &Policies, diagnostics: &mut Diagnostics) {
    let mut checker = Checker {
        program,
        policies,
        diagnostics: std::mem::take(diagnostics),
        requests: Vec::new(),
        reassigned: HashSet::new(),
        identities: HashMap::new(),
        class: "",
        body: Body::default(),
    };
    let target = |node: &Node| match (&node.kind, node.children.first().map(|it| &it.kind)) {
        (Kind::Assign | Kind::Update, Some(&Kind::Local { id })) => Some(id),
        _ => None,
    };
    for unit in &attributed.units {
        checker.reassigned = unit.descendants().filter_map(target).collect();
        checker.identities.clear();
        checker.evaluate(unit);
    }
    *diagnostics = checker.diagnostics;
    nesting::warn_of_deadlocks(&checker.requests, policies, diagnostics);
}

impl<'a> Checker<'a> {
    /// Checks a statement or an expression, and says what is known of its value as an array.
    fn evaluate(&mut self, node: &'a Node) -> Value<'a> {
        match (&node.kind, &node.children[..]) {
            (Kind::Class { name, .. }, _) => self.class(node, name),
            (Kind::Lambda { implements, parameters }, _) => {
                self.lambda(node, implements.as_deref(), *parameters)
            }
            (Kind::Variable { .. }, children) => self.declare(node, children.first()),
            (Kind::Local { id }, _) => return self.body.flow.get(*id),
            (Kind::Null, _) => return Value::Fresh,
            (Kind::Field { .. }, _) => return self.read_field(node),
            (Kind::Element, _) => return self.read_element(node),
            (Kind::NewArray, children) => {
                children.iter().for_each(|child| self.escape(child));
                return Value::Fresh;
            }
            (Kind::Call { .. }, _) => return self.call(node),
            (Kind::Reference { .. }, _) => self.reference(node),
            (Kind::Assign, [target, value]) => return self.assign(target, value),
            (Kind::Update, [target, operands @ ..]) => self.update(target, operands),
            (Kind::Inspect, children) => children.iter().for_each(|child| _ = self.evaluate(child)),
            (Kind::Synchronized, [lock, block]) => self.acquire(node, lock, block),
            (Kind::Other | Kind::Case { .. }, children) => self.sequence(children),
            _ => return self.follow(node),
        }
        Value::UNKNOWN
    }

    /// The view types that were declared in it end with it.
    fn sequence(&mut self, nodes: &'a [Node]) {
        let depth = self.body.holds.len();
        nodes.iter().for_each(|node| self.escape(node));
        self.body.holds.truncate(depth);
    }

    fn class(&mut self, node: &'a Node, name: &'a str) {
        self.capture_arrays(node);
        let outer = std::mem::replace(&mut self.class, name);
        for member in &node.children {
            self.in_new_body(|checker| checker.member(member));
        }
        self.class = outer;
    }

    fn member(&mut self, member: &'a Node) {
        match (&member.kind, &member.children[..]) {
            (Kind::Method { id, is_static, is_constructor, parameters, .. }, children) => {
                self.body.method = Some(id);
                if *is_constructor {
                    self.hold_this(Views::All, member);
                } else if !is_static {
                    self.enter_method(id, member);
                }
                children[..*parameters].iter().for_each(|parameter| self.parameter(parameter));
                self.sequence(&children[*parameters..]);
            }
            (Kind::Initializer { is_static }, statements) => {
                if !is_static {
                    self.hold_this(Views::All, member);
                }
                self.sequence(statements);
            }
            (Kind::FieldDeclaration { id, is_static, .. }, [value]) => {
                if !is_static {
                    self.hold_this(Views::All, member);
                }
                self.initialise_field(id, value);
            }
            _ => self.escape(member),
        }
    }

    /// The caller holds one of the views that list the method, and the body must be right for each.
    fn enter_method(&mut self, id: &str, method: &Node) {
        let Some(policy) = self.policies.named(self.class) else { return };
        let views: Vec<&str> = policy.views_with(id).map(|view| view.name.as_str()).collect();
        if !views.is_empty() && (policy.preferred(id).is_some() || !policy.is_open(id)) {
            self.hold_this(Views::OneOf(views), method);
        }
    }

    fn hold_this(&mut self, views: Views<'a>, member: &Node) {
        let site = self.policies.placement.sites.get(self.class);
        let span =
            site.zip(self.body.method).and_then(|(site, method)| site.span_of(method)).unwrap_or(member.span);
        self.body.holds.push(Hold {
            object: Object::at(Root::This(self.class)),
            class: self.class,
            views,
            span,
        });
    }

    fn lambda(&mut self, node: &'a Node, implements: Option<&str>, parameters: usize) {
        self.capture_arrays(node);
        self.in_new_body(|checker| {
            for (place, parameter) in node.children[..parameters].iter().enumerate() {
                checker.lambda_parameter(parameter, checker.parameter_view(implements, place));
            }
            checker.sequence(&node.children[parameters..]);
        });
    }

    fn in_new_body(&mut self, check: impl FnOnce(&mut Checker<'a>)) {
        let lost_holds = [&self.body.lost_holds[..], &self.body.holds].concat();
        let outer = std::mem::replace(&mut self.body, Body { lost_holds, ..Body::default() });
        check(self);
        self.body = outer;
    }

    fn parameter_view(&self, method: Option<&str>, place: usize) -> Option<&'a str> {
        self.policies.parameters.get(method?)?.get(place)?.as_deref()
    }
}
