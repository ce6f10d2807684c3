//! What each class's views are, once its declarations have been resolved and its superclass's inherited.

mod declare;
mod hazards;
mod inherit;
pub mod metadata;
mod placement;
mod view;

use std::collections::{BTreeMap, BTreeSet};

pub use self::placement::{Placement, Site};
pub use self::view::{BASE, Need, View};
use crate::Error;
use crate::diagnostic::{Diagnostics, listed};
use crate::javac::outline::{Outline, short_class};
use crate::locks::{Graph, Lock};
use crate::lower::{Attributed, Program};
use crate::syntax::{Access, Name};

/// For each method that has view types, the view that each parameter needs.
pub type ParameterViews = BTreeMap<String, Vec<Option<String>>>;

pub struct Policies<'a> {
    /// Of every class that has an outline, though it may have no views.
    classes: BTreeMap<&'a str, Policy<'a>>,
    pub parameters: ParameterViews,
    pub placement: Placement<'a>,
}

pub struct Policy<'a> {
    pub outline: &'a Outline,
    /// Without the base view. The inherited ones come first.
    pub views: Vec<View>,
    /// Only what was listed in it.
    pub base: View,
    /// The members that are open only to the views that list them. Any other is in the base view in full.
    pub restricted: BTreeSet<String>,
    pub graph: Graph,
}

/// How a class's views are enforced. The graph and the locks number them by their place in `views`.
pub struct ClassLocks {
    pub class: String,
    pub views: Vec<String>,
    /// For each view, whether its incompatibilities were inferred.
    pub is_inferred: Vec<bool>,
    pub graph: Graph,
    pub locks: Vec<Lock>,
}

impl<'a> Policies<'a> {
    pub fn resolve(
        program: &'a Program,
        attributed: &'a Attributed,
        diagnostics: &mut Diagnostics,
    ) -> Result<Policies<'a>, Error> {
        let placement = Placement::find(program, &attributed.units, diagnostics);
        let mut all =
            Policies { classes: BTreeMap::new(), parameters: placement.parameters.clone(), placement };
        for outline in &attributed.outlines {
            let parent = outline.superclass.as_deref().and_then(|name| all.classes.get(name));
            let inherited = Policy::inherited(outline, parent);
            let mut policy = Policy::inherited(outline, parent);
            let site = all.placement.sites.get(&*outline.name);
            match (site, &outline.metadata) {
                (Some(site), _) => policy.declare(site, diagnostics),
                (None, Some(kept)) => metadata::read(kept, &mut policy, &mut all.parameters)?,
                (None, None) => {}
            }
            policy.graph = policy.incompatibilities();
            if let Some(site) = site {
                inherit::check(&policy, &inherited, site, &all.parameters, diagnostics);
                policy.warn_of_hazards(diagnostics);
            }
            all.classes.insert(&outline.name, policy);
        }
        Ok(all)
    }

    pub fn of(&self, class: &Option<String>) -> Option<&Policy<'a>> {
        self.named(class.as_deref()?)
    }

    pub fn named(&self, class: &str) -> Option<&Policy<'a>> {
        self.classes.get(class)
    }

    pub fn is_subclass(&self, class: &str, ancestor: &str) -> bool {
        std::iter::successors(Some(class), |&class| self.named(class)?.outline.superclass.as_deref())
            .any(|class| class == ancestor)
    }

    pub fn locks(&self) -> Vec<ClassLocks> {
        let describe = |policy: &Policy| ClassLocks {
            class: policy.outline.name.clone(),
            views: policy.views.iter().map(|view| view.name.clone()).collect(),
            is_inferred: policy.views.iter().map(|view| view.incompatible.is_none()).collect(),
            graph: policy.graph.clone(),
            locks: policy.graph.locks(),
        };
        self.classes.values().filter(|policy| policy.declares_views()).map(describe).collect()
    }
}

impl<'a> Policy<'a> {
    fn inherited(outline: &'a Outline, parent: Option<&Policy>) -> Policy<'a> {
        let (views, base, restricted) = match parent {
            Some(parent) => (parent.views.clone(), parent.base.clone(), parent.restricted.clone()),
            None => (Vec::new(), View::named(BASE), BTreeSet::new()),
        };
        let mut policy = Policy { outline, views, base, restricted, graph: Graph::default() };
        policy.views.iter_mut().chain([&mut policy.base]).for_each(|view| view.is_own = false);
        policy.follow_overrides();
        policy
    }

    /// An override takes the place of the method that it overrides, in every view.
    fn follow_overrides(&mut self) {
        let outline = self.outline;
        let latest = |id: String| outline.method(&id).map_or(id, |method| method.id.clone());
        for view in self.views.iter_mut().chain([&mut self.base]) {
            view.methods =
                std::mem::take(&mut view.methods).into_iter().map(|(id, it)| (latest(id), it)).collect();
        }
        self.restricted = std::mem::take(&mut self.restricted).into_iter().map(latest).collect();
    }

    /// Whether its source does, so that it has locks of its own.
    pub fn declares_views(&self) -> bool {
        self.all_views().any(|view| view.is_own)
    }

    pub fn all_views(&self) -> impl Iterator<Item = &View> {
        self.views.iter().chain([&self.base])
    }

    pub fn view(&self, name: &str) -> Option<&View> {
        self.all_views().find(|view| view.name == name)
    }

    pub fn preferred(&self, method: &str) -> Option<&View> {
        self.views.iter().find(|view| view.methods.get(method) == Some(&true))
    }

    /// Without the base view.
    pub fn views_with(&self, method: &str) -> impl Iterator<Item = &View> {
        self.views.iter().filter(move |view| view.methods.contains_key(method))
    }

    /// Whether a thread that holds no view may call it.
    pub fn is_open(&self, method: &str) -> bool {
        !self.restricted.contains(method)
            || self.base.methods.contains_key(method)
            || self.preferred(method).is_some()
    }

    pub fn is_array(&self, field: &str) -> bool {
        self.outline.field(field).is_some_and(|field| field.is_array)
    }

    pub fn is_encapsulated(&self, field: &str) -> bool {
        self.is_array(field)
            && self.all_views().any(|view| view.fields.get(field).is_some_and(|it| it.encapsulates()))
    }

    pub fn allows(&self, view: &View, field: &str, need: Need) -> bool {
        let unlisted = if self.restricted.contains(field) { Access::None } else { Access::FieldReadWrite };
        view.fields.get(field).unwrap_or(&unlisted).allows(need, self.is_array(field))
    }

    /// A view that the class lacks is incompatible with nothing.
    pub fn are_incompatible(&self, one: &str, other: &str) -> bool {
        let place = |name| self.views.iter().position(|view| view.name == name);
        place(one).zip(place(other)).is_some_and(|(one, other)| self.graph.are_incompatible(one, other))
    }
}

/// Reports it if not. `policy` is None for a type that has no outline.
pub fn has_view(policy: Option<&Policy>, view: &Name, diagnostics: &mut Diagnostics) -> bool {
    if view.text == BASE || policy.is_some_and(|policy| policy.view(&view.text).is_some()) {
        return true;
    }
    match policy.filter(|policy| !policy.views.is_empty()) {
        Some(policy) => diagnostics
            .error(view.span, format!("`{}` has no view `{}`", short_class(&policy.outline.name), view.text))
            .note(format!("it has {}", listed(policy.views.iter().map(|view| &view.name), "and"))),
        None => diagnostics.error(view.span, format!("this type has no views, so it has no `{}`", view.text)),
    };
    false
}
