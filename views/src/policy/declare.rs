//! Resolves the names in a class's view declarations, and checks that the declarations agree with each other.

use std::collections::BTreeSet;

use super::{BASE, Policy, Site, View, has_view};
use crate::diagnostic::{Diagnostics, listed};
use crate::javac::outline::{Member, short_class, short_name};
use crate::limits::VIEWS;
use crate::syntax::{Access, MethodEntry, Name, ViewDeclaration};

const PER_OBJECT: &str = "a view is held on one object";

impl<'a> Policy<'a> {
    /// A view that is declared again replaces the inherited one.
    pub(super) fn declare(&mut self, site: &Site, diagnostics: &mut Diagnostics) {
        let Some(first) = site.views.first() else { return };
        if !matches!(&*self.outline.kind, "CLASS" | "ENUM") {
            let kind = if self.outline.kind == "RECORD" { "a record" } else { "an interface" };
            diagnostics
                .error(first.name.span, format!("{kind} cannot have views"))
                .note("it has nowhere to keep the locks");
            return;
        }
        for declaration in &site.views {
            let (view, name) = (self.resolve(declaration, diagnostics), &declaration.name);
            let count = self.views.len();
            let existing = self.views.iter_mut().chain([&mut self.base]).find(|it| it.name == name.text);
            match existing {
                Some(earlier) if earlier.is_own => {
                    let message = format!("the view `{}` is declared twice", name.text);
                    diagnostics.error(name.span, message).label(earlier.span, "first here");
                }
                Some(inherited) => *inherited = view,
                None if count == VIEWS => {
                    diagnostics.error(name.span, format!("a class may have at most {VIEWS} views"));
                    return;
                }
                None => self.views.push(view),
            }
        }
        let listed = self.all_views().flat_map(|view| view.fields.keys().chain(view.methods.keys()));
        let members = self.outline.fields.iter().chain(&self.outline.methods);
        let left_out = members.filter(|member| self.base.is_own && member.is_own && !member.is("static"));
        self.restricted =
            listed.chain(left_out.map(|member| &member.id)).chain(&self.restricted).cloned().collect();

        site.views.iter().for_each(|declaration| self.check_incompatible(declaration, diagnostics));
        for view in self.all_views().filter(|view| view.is_own) {
            self.check_arrays(view, diagnostics);
            self.check_preferred(view, site, diagnostics);
        }
    }

    fn resolve(&self, declaration: &ViewDeclaration, diagnostics: &mut Diagnostics) -> View {
        let mut view = View {
            incompatible: declaration
                .incompatible
                .as_ref()
                .map(|all| all.iter().map(|it| it.text.clone()).collect()),
            is_own: true,
            span: Some(declaration.name.span),
            ..View::named(&declaration.name.text)
        };
        let mut enter = |id: &str, name: &Name, diagnostics: &mut Diagnostics| {
            if let Some(first) = view.entries.insert(id.to_owned(), name.span) {
                let message = format!("`{}` is listed twice in one view", short_name(id));
                diagnostics.error(name.span, message).label(first, "first here");
            }
        };
        for (name, access) in &declaration.fields {
            if let Some(field) = self.find_field(name, *access, diagnostics) {
                enter(&field.id, name, diagnostics);
                view.fields.insert(field.id.clone(), *access);
            }
        }
        for entry in &declaration.methods {
            if let Some(method) = self.find_method(entry, diagnostics) {
                enter(&method.id, &entry.name, diagnostics);
                view.methods.insert(method.id.clone(), entry.is_preferred);
            }
        }
        // A subclass should not have to know its superclass's private members.
        if let Some(inherited) = self.view(&view.name) {
            let is_private = |member: Option<&Member>| member.is_none_or(|member| member.is("private"));
            for (id, &access) in inherited.fields.iter().filter(|(id, _)| is_private(self.outline.field(id)))
            {
                view.fields.entry(id.clone()).or_insert(access);
            }
            for (id, &it) in inherited.methods.iter().filter(|(id, _)| is_private(self.outline.method(id))) {
                view.methods.entry(id.clone()).or_insert(it);
            }
        }
        view
    }

    fn find_field(&self, name: &Name, access: Access, diagnostics: &mut Diagnostics) -> Option<&'a Member> {
        let Name { text, span } = name;
        match self.outline.fields.iter().find(|field| field.name == *text) {
            None => diagnostics
                .error(*span, format!("`{}` has no field `{text}`", short_class(&self.outline.name))),
            Some(field) if field.is("static") => diagnostics
                .error(*span, format!("the static field `{text}` cannot be in a view"))
                .note(PER_OBJECT),
            Some(field) if !field.is_array && (access.exposes() || access == Access::ArrayWrite) => {
                diagnostics
                    .error(*span, format!("`{text}` is not an array, so it cannot be `{}`", access.word()))
                    .help("use `readonly`, `readwrite` or `none`")
            }
            found => return found,
        };
        None
    }

    fn find_method(&self, entry: &MethodEntry, diagnostics: &mut Diagnostics) -> Option<&'a Member> {
        let (outline, Name { text, span }) = (self.outline, &entry.name);
        let named = || outline.methods.iter().filter(|method| method.name == *text);
        let matching = |test: fn(&str, &str) -> bool| {
            let fits = |(forms, written): (&Vec<String>, &String)| {
                forms.iter().any(|form| test(&form.replace('$', "."), &written.replace('$', ".")))
            };
            let is_match = |method: &&Member| {
                method.parameters.len() == entry.parameters.len()
                    && method.parameters.iter().zip(&entry.parameters).all(fits)
            };
            let mut found: Vec<&Member> = Vec::new();
            for method in named().filter(is_match).filter_map(|method| outline.method(&method.id)) {
                // One with the same erasure is further up, and hidden.
                let erasure = |method: &'a Member| method.parameters.iter().map(|forms| forms.first());
                found.extend(found.iter().all(|other| erasure(other).ne(erasure(method))).then_some(method));
            }
            found
        };
        let mut found = matching(|form, written| form == written);
        if found.is_empty() {
            found = matching(|form, written| form == written || is_simple_name_of(form, written));
        }
        let written = format!("{text}({})", entry.parameters.join(", "));
        match found[..] {
            [method] if !method.is("static") => return Some(method),
            [_] => diagnostics
                .error(*span, format!("the static method `{written}` cannot be in a view"))
                .note(PER_OBJECT),
            [] => {
                let error = diagnostics
                    .error(*span, format!("`{}` has no method `{written}`", short_class(&outline.name)));
                let others: BTreeSet<String> = named().map(|method| short_name(&method.id)).collect();
                if others.is_empty() {
                    error
                } else {
                    error.note(format!("it has {}", listed(others, "and")))
                }
            }
            _ => diagnostics
                .error(
                    *span,
                    format!("`{written}` could be {}", listed(found.iter().map(|method| &method.id), "or")),
                )
                .help("give the packages of the parameters' classes"),
        };
        None
    }

    fn check_incompatible(&self, declaration: &ViewDeclaration, diagnostics: &mut Diagnostics) {
        for other in declaration.incompatible.iter().flatten() {
            if has_view(Some(self), other, diagnostics)
                && (other.text == BASE || declaration.name.text == BASE)
            {
                diagnostics
                    .error(other.span, "no view can be incompatible with `base`")
                    .note("every thread holds it");
            }
        }
    }

    fn check_arrays(&self, view: &View, diagnostics: &mut Diagnostics) {
        for (field, access) in &view.fields {
            let clashes = |other: &&View| {
                let theirs = other.access(field);
                access.exposes() && theirs.encapsulates()
                    || access.encapsulates() && theirs.exposes() && !other.is_own
            };
            if let Some((other, &span)) = self.all_views().find(clashes).zip(view.entries.get(field)) {
                let message = format!(
                    "the array `{}` is encapsulated in one view and not in another",
                    short_name(field)
                );
                diagnostics
                    .error(span, message)
                    .label(other.span_of(field), format!("`{}` here", other.access(field).word()))
                    .help("use only `readonly`, `readwrite` and `arraywrite`, or only `fieldreadonly` and `fieldreadwrite`");
            }
        }
    }

    fn check_preferred(&self, view: &View, site: &Site, diagnostics: &mut Diagnostics) {
        for (id, &span) in view.entries.iter().filter(|(id, _)| view.methods.get(*id) == Some(&true)) {
            let (name, is) =
                (short_name(id), |modifier| self.outline.method(id).is_some_and(|it| it.is(modifier)));
            match self.preferred(id) {
                _ if view.name == BASE => {
                    _ = diagnostics.error(span, "`base` is always held, so it has no preferred methods")
                }
                Some(first) if first.name != view.name => {
                    diagnostics
                        .error(span, format!("`{name}` is preferred in two views"))
                        .label(first.span_of(id), "the other")
                        .note("a call must know which one to acquire");
                }
                _ if is("native") => {
                    _ = diagnostics.error(span, format!("the native method `{name}` cannot be preferred"))
                }
                _ if is("synchronized") && !view.excludes(view) => {
                    let Some(method) = site.span_of(id) else { continue };
                    diagnostics
                        .warning(
                            method,
                            format!(
                                "`{name}` is still synchronized, so its callers cannot share `{}`",
                                view.name
                            ),
                        )
                        .label(span, "preferred here")
                        .help("remove `synchronized`, if the view guards all that the monitor did");
                }
                _ => {}
            }
        }
    }
}

/// Or a partly qualified one. The binary name of a local class has a number before its simple name.
fn is_simple_name_of(qualified: &str, name: &str) -> bool {
    qualified
        .strip_suffix(name)
        .is_some_and(|rest| rest.trim_end_matches(|c: char| c.is_ascii_digit()).ends_with('.'))
}
