//! Finds the class that each view was declared in, and the variable that each view type is on.

use std::collections::{BTreeMap, HashMap};

use super::{BASE, ParameterViews};
use crate::Span;
use crate::diagnostic::Diagnostics;
use crate::javac::outline::{short_class, split_id};
use crate::javac::tree::{Kind, LocalId, Node};
use crate::lower::Program;
use crate::syntax::{Name, ViewDeclaration};

#[derive(Default)]
pub struct Placement<'a> {
    /// The classes of the sources, by their binary names.
    pub sites: BTreeMap<&'a str, Site<'a>>,
    /// By file and variable.
    pub variables: HashMap<(usize, LocalId), &'a Name>,
    pub(super) parameters: ParameterViews,
}

/// A class in the sources.
pub struct Site<'a> {
    pub node: &'a Node,
    /// None if it is anonymous, or is the class of a compact source file.
    pub name: Option<Span>,
    /// Whether it is the latter, which has no braces.
    pub is_compact: bool,
    pub views: Vec<&'a ViewDeclaration>,
    /// The name of each of its methods, by id.
    methods: BTreeMap<&'a str, Span>,
}

impl<'a> Placement<'a> {
    pub(super) fn find(
        program: &'a Program,
        units: &'a [Node],
        diagnostics: &mut Diagnostics,
    ) -> Placement<'a> {
        let mut placement = Placement::default();
        for unit in units {
            placement.add_classes(program, unit, diagnostics);
            placement.add_views(program, unit, diagnostics);
            placement.add_view_types(program, unit, diagnostics);
        }
        for (class, views) in program.syntax.iter().flat_map(|syntax| &syntax.classes) {
            let is_named = |name: &str| name.replace('$', ".") == class.text.replace('$', ".");
            match placement.sites.iter_mut().find(|(name, _)| is_named(name)) {
                Some((_, site)) => site.views.extend(views),
                None => {
                    let message = format!("`{}` is not among the sources, so it gets no views", class.text);
                    diagnostics
                        .warning(class.span, message)
                        .note("a class is named with its package, as in `a.B$Inner`");
                }
            }
        }
        placement
    }

    fn add_classes(&mut self, program: &Program, unit: &'a Node, diagnostics: &mut Diagnostics) {
        for node in unit.descendants() {
            if let Kind::Class { is_quiet: true, .. } | Kind::Method { is_quiet: true, .. } = node.kind {
                diagnostics.quieten(node.span);
            }
            let Kind::Class { name: class, .. } = &node.kind else { continue };
            let is_own = |name: &&Name| node.span.contains(name.span) && class.ends_with(&name.text);
            let name = program.syntax[node.span.file].class_names.iter().find(is_own).map(|name| name.span);
            let method = |member: &'a Node| match &member.kind {
                Kind::Method { id, head, .. } => {
                    let span = Span { start: head.unwrap_or(member.span.start), ..member.span };
                    let name = split_id(id).1.split('(').next().unwrap_or_default();
                    Some((
                        id.as_str(),
                        word_before_parenthesis(
                            program,
                            span,
                            if head.is_some() { name } else { short_class(class) },
                        ),
                    ))
                }
                _ => None,
            };
            let methods = node.children.iter().filter_map(method).collect();
            let is_compact = name.is_none() && unit.children.iter().any(|it| std::ptr::eq(it, node));
            self.sites.insert(class, Site { node, name, is_compact, views: Vec::new(), methods });
        }
    }

    fn add_views(&mut self, program: &'a Program, unit: &Node, diagnostics: &mut Diagnostics) {
        for view in &program.syntax[unit.span.file].views {
            let around = unit.descendants().skip(1).filter(|node| node.span.contains(view.span));
            let site = match around
                .min_by_key(|node| (node.span.range().len(), !matches!(node.kind, Kind::Class { .. })))
            {
                Some(Node { kind: Kind::Class { name, .. }, .. }) => self.sites.get_mut(name.as_str()),
                Some(_) => None,
                None => self
                    .sites
                    .values_mut()
                    .find(|site| site.is_compact && site.node.span.file == view.span.file),
            };
            match site {
                Some(site) => site.views.push(view),
                None => {
                    _ = diagnostics.error(view.name.span, "a view is declared among the members of a class")
                }
            }
        }
    }

    fn add_view_types(&mut self, program: &'a Program, unit: &'a Node, diagnostics: &mut Diagnostics) {
        let (file, view_types) = (unit.span.file, &program.syntax[unit.span.file].view_types);
        let at = |head: usize| {
            let place = view_types.partition_point(|it| *it.head.end() < head);
            view_types.get(place).filter(|it| it.head.contains(&head)).map(|it| (place, it))
        };
        let mut is_placed = vec![false; view_types.len()];
        for node in unit.descendants() {
            let (Kind::Variable { head, .. }
            | Kind::FieldDeclaration { head, .. }
            | Kind::Method { head: Some(head), .. }) = node.kind
            else {
                continue;
            };
            let Some((place, view_type)) = at(head) else { continue };
            is_placed[place] = true;
            let problem = match node.kind {
                Kind::Variable { id, .. } if !node.is_array => {
                    self.variables
                        .extend((view_type.view.text != BASE).then_some(((file, id), &view_type.view)));
                    continue;
                }
                Kind::Variable { .. } => "the elements of an array cannot have a view type",
                Kind::Method { .. } => "a method cannot return a view type",
                _ => "a field cannot have a view type",
            };
            diagnostics
                .error(view_type.span, problem)
                .note("the reference would outlive the block that holds the view");
        }
        for (view_type, _) in view_types.iter().zip(is_placed).filter(|&(_, is_placed)| !is_placed) {
            diagnostics.error(view_type.span, "only a parameter or a local variable can have a view type");
        }
        for node in unit.descendants() {
            let Kind::Method { id, parameters, .. } = &node.kind else { continue };
            let view = |parameter| self.view_of(parameter).map(|view| view.text.clone());
            let views: Vec<Option<String>> = node.children[..*parameters].iter().map(view).collect();
            if views.iter().any(Option::is_some) {
                self.parameters.insert(id.clone(), views);
            }
        }
    }

    /// For a variable's declaration, or a use of it.
    pub fn view_of(&self, node: &Node) -> Option<&'a Name> {
        let (Kind::Variable { id, .. } | Kind::Local { id }) = node.kind else { return None };
        self.variables.get(&(node.span.file, id)).copied()
    }
}

impl Site<'_> {
    pub fn span(&self) -> Span {
        self.name.unwrap_or(Span { end: self.node.span.start, ..self.node.span })
    }

    /// None if the class does not declare it.
    pub fn span_of(&self, method: &str) -> Option<Span> {
        self.methods.get(method).copied()
    }
}

/// If it is spelled some other way, the start of `span`.
fn word_before_parenthesis(program: &Program, span: Span, word: &str) -> Span {
    let text = program.text(span);
    let found =
        text.match_indices(word).find(|(at, _)| text[at + word.len()..].trim_start().starts_with('('));
    let (at, length) = found.map_or((0, 0), |(at, _)| (at, word.len()));
    Span { start: span.start + at, end: span.start + at + length, ..span }
}
