//! The inheritance checks of section 4.1: nothing that is allowed through a supertype may break a subclass's views.

use super::{BASE, ParameterViews, Policy, Site, View};
use crate::Span;
use crate::diagnostic::{Diagnostics, listed};
use crate::javac::outline::{Member, short_class, short_name, split_id};
use crate::syntax::Access;

struct Check<'a> {
    policy: &'a Policy<'a>,
    /// What the class would have if it declared nothing.
    inherited: &'a Policy<'a>,
    site: &'a Site<'a>,
    parameters: &'a ParameterViews,
    diagnostics: &'a mut Diagnostics,
}

pub fn check(
    policy: &Policy,
    inherited: &Policy,
    site: &Site,
    parameters: &ParameterViews,
    diagnostics: &mut Diagnostics,
) {
    let mut check = Check { policy, inherited, site, parameters, diagnostics };
    for (view, before) in policy.all_views().filter_map(|view| Some((view, inherited.view(&view.name)?))) {
        check.redeclared(view, before);
    }
    policy.outline.fields.iter().filter(|field| !field.is_own).for_each(|field| check.inherited_field(field));
    for method in &policy.outline.methods {
        check.parameter_views(method);
        if policy.restricted.contains(&method.id) {
            check.upcast_calls(method);
            check.inherited_body(method);
        }
    }
}

impl Check<'_> {
    fn redeclared(&mut self, view: &View, before: &View) {
        let (name, parent) = (&view.name, self.parent());
        for (field, access) in before
            .fields
            .iter()
            .filter(|(field, access)| !self.includes(view, field, **access))
            .collect::<Vec<_>>()
        {
            let (span, member, word) =
                (view.span_of(field).unwrap_or(self.site.span()), short_name(field), access.word());
            self.diagnostics
                .error(
                    span,
                    format!("`{name}` must give `{member}` at least `{word}`, as it does in `{parent}`"),
                )
                .label(before.span_of(field), "inherited from here")
                .note(format!("code that holds `{name}` on a `{parent}` relies on it"));
        }
        for (method, &was_preferred) in &before.methods {
            let problem = match view.methods.get(method) {
                None if name != BASE || self.policy.preferred(method).is_none() => "keep",
                Some(false) if was_preferred => "prefer",
                _ => continue,
            };
            let (span, member) = (view.span_of(method).unwrap_or(self.site.span()), short_name(method));
            self.diagnostics
                .error(span, format!("`{name}` must {problem} `{member}`, as it does in `{parent}`"))
                .label(before.span_of(method), "inherited from here")
                .note(format!("code that calls it on a `{parent}` relies on that"));
        }
    }

    fn inherited_field(&mut self, field: &Member) {
        let was_open =
            self.policy.restricted.contains(&field.id) && !self.inherited.restricted.contains(&field.id);
        if was_open && !self.includes(&self.policy.base, &field.id, Access::FieldReadWrite) {
            let (span, owner) = (self.entry(&field.id), short_class(split_id(&field.id).0));
            self.diagnostics
                .error(
                    span,
                    format!(
                        "`{}` is in the base view of `{owner}`, so no subclass can protect it",
                        field.name
                    ),
                )
                .note(format!("any code can reach it through a `{owner}`"))
                .help(format!("put it in a view of `{owner}`"));
        }
    }

    /// A caller that knows only the supertype holds no view, so the method must acquire its own.
    fn upcast_calls(&mut self, method: &Member) {
        let all = &self.policy.outline.methods;
        let mut declarations =
            all.iter().filter(|it| method.overrides.contains(&it.id) || it.id == method.id && !it.is_own);
        let is_exposed =
            |it: &&Member| it.is_in_interface && it.id != method.id || self.inherited.is_open(&method.id);
        let was_preferred = self.inherited.preferred(&method.id).is_some()
            || self.inherited.base.methods.contains_key(&method.id);
        if let Some(exposed) =
            declarations.find(is_exposed).filter(|_| !self.policy.is_open(&method.id) && !was_preferred)
        {
            let (span, owner) = (self.entry(&method.id), short_class(split_id(&exposed.id).0));
            self.diagnostics
                .error(
                    span,
                    format!("`{}` can be called through `{owner}` with no view held", short_name(&method.id)),
                )
                .help("make it `preferred` in a view, or leave it in `base`");
        }
    }

    /// The body was checked against the superclass's views, and may not be at hand to check again.
    fn inherited_body(&mut self, method: &Member) {
        if method.is_own || method.is("abstract") || self.inherited.preferred(&method.id).is_some() {
            return;
        }
        let (id, name) = (&method.id, short_name(&method.id));
        if self.policy.preferred(id).is_some()
            && (method.delegate.is_none() || self.parameters.contains_key(id))
        {
            let reason = if method.delegate.is_none() {
                "cannot be overridden"
            } else {
                "has view types, and is not overridden"
            };
            let span = self.entry(id);
            self.diagnostics
                .error(span, format!("the inherited `{name}` {reason}, so it cannot become preferred"));
        }
        let before: Vec<&View> = self.inherited.views_with(id).collect();
        let covers = |view: &View, old: &View| {
            old.fields.iter().all(|(field, &access)| self.includes(view, field, access))
                && old.methods.keys().all(|it| view.methods.contains_key(it) || self.policy.is_open(it))
        };
        let is_too_weak = |view: &&View| !before.iter().any(|old| old.name == view.name || covers(view, old));
        let listing = self
            .policy
            .all_views()
            .filter(|view| view.methods.contains_key(id) && !self.inherited.is_open(id));
        for view in listing.filter(is_too_weak).collect::<Vec<_>>() {
            let views = listed(before.iter().map(|view| &view.name), "or");
            self.diagnostics
                .error(
                    view.span_of(id).unwrap_or(self.site.span()),
                    format!("`{}` may not be enough for the inherited `{name}`", view.name),
                )
                .note(if before.is_empty() {
                    "it is in no view of the superclass".to_owned()
                } else {
                    format!("its body was checked against {views}")
                })
                .help(format!("override it, or give `{}` all that such a view allows", view.name));
        }
    }

    /// An override may ask for less than the method that it overrides, and not for more.
    fn parameter_views(&mut self, method: &Member) {
        for (place, view) in self.parameters.get(&method.id).into_iter().flatten().enumerate() {
            let agrees = |other: &&String| {
                self.parameters.get(*other).and_then(|views| views.get(place)) == Some(view)
            };
            if let Some((other, view)) =
                method.overrides.iter().find(|other| !agrees(other)).zip(view.as_ref())
            {
                let (name, owner) = (short_name(&method.id), short_class(split_id(other).0));
                self.diagnostics
                    .error(
                        self.site.span_of(&method.id).unwrap_or(self.site.span()),
                        format!("`{name}` needs `{view}` on parameter {}, but callers of `{owner}` need not hold it", place + 1),
                    )
                    .help("give the parameter the view type that it has there, or none");
            }
        }
    }

    fn includes(&self, view: &View, field: &str, access: Access) -> bool {
        view.access(field).includes(access, self.policy.is_array(field))
    }

    /// Where the class lists the member, or else declares it, or else begins.
    fn entry(&self, member: &str) -> Span {
        let listed =
            self.policy.all_views().filter(|view| view.is_own).find_map(|view| view.entries.get(member));
        listed.copied().or(self.site.span_of(member)).unwrap_or(self.site.span())
    }

    fn parent(&self) -> String {
        short_class(self.policy.outline.superclass.as_deref().unwrap_or_default()).to_owned()
    }
}
