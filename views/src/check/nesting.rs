//! Warns of acquires that can deadlock, because they are made while another view is held.
//!
//! A *nesting* is a set of views held on one object, and a view that is then wanted on that object or another. One
//! nesting waits for a second if it wants a view that is incompatible with one that the second holds. A cycle of those
//! can be a deadlock. Calls are followed only as far as they stay on one object, and within the sources.

use std::collections::{BTreeMap, BTreeSet};

use petgraph::algo::tarjan_scc;
use petgraph::graphmap::DiGraphMap;

use super::Checker;
use super::holds::{Hold, Object, Possibilities, Root, Views, possibilities};
use super::members::as_member;
use crate::Span;
use crate::diagnostic::{Diagnostics, listed};
use crate::javac::outline::short_name;
use crate::javac::tree::Node;
use crate::policy::{BASE, Policies, Policy};

/// A place that may acquire views.
pub struct Request<'a> {
    span: Span,
    policy: &'a Policy<'a>,
    wanted: Wanted<'a>,
    /// On the same object.
    held: Possibilities<'a>,
    /// Each with whether it is on the same object.
    holds: Vec<(Hold<'a>, bool)>,
    /// The method that it is in, if the object is that method's own.
    within: Option<&'a str>,
}

#[derive(Clone, Copy)]
pub enum Wanted<'a> {
    View(&'a str),
    Call(&'a str),
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Nesting<'a> {
    held_class: &'a str,
    held: Vec<&'a str>,
    is_same_object: bool,
    wanted_class: &'a str,
    wanted: &'a str,
}

/// By method: the views that its body may acquire on its own object.
type Summaries<'a> = BTreeMap<&'a str, BTreeSet<&'a str>>;

impl<'a> Checker<'a> {
    pub(super) fn request(&mut self, target: &'a Node, wanted: Wanted<'a>, span: Span) {
        let object = Object::of(target).map(|object| self.identity(&object));
        // No other thread is likely to have an object that this method made.
        let is_new = |object: &Object| matches!(object.root, Root::New(_));
        let policy = self
            .policies
            .of(&target.class)
            .filter(|it| !it.views.is_empty() && !object.as_ref().is_some_and(is_new));
        let Some(policy) = policy else { return };
        let holds =
            self.body.holds.iter().map(|hold| Hold { object: self.identity(&hold.object), ..hold.clone() });
        let holds = holds.filter(|hold| !is_new(&hold.object));
        let holds: Vec<(Hold, bool)> =
            holds.map(|hold| (hold.clone(), Some(hold.object) == object)).collect();
        let held = possibilities(holds.iter().filter(|(_, is_same)| *is_same).map(|(hold, _)| hold));
        let within = self.body.method.filter(|_| object == Some(Object::at(Root::This(self.class))));
        self.requests.push(Request { span, policy, wanted, held, holds, within });
    }

    pub(super) fn warn_of_waiting(&mut self, span: Span) {
        for hold in &self.body.holds {
            let (Views::OneOf(views), Some(policy)) = (&hold.views, self.policies.named(hold.class)) else {
                continue;
            };
            let blocks =
                |view: &&&str| policy.views.iter().any(|other| policy.are_incompatible(view, &other.name));
            if let Some(view) = views.iter().find(blocks) {
                self.diagnostics
                    .warning(span, format!("`wait` does not release `{view}`, so this can deadlock"))
                    .label(hold.span, format!("`{view}` is held from here"))
                    .note("the thread that would notify may need an incompatible view");
            }
        }
    }
}

impl<'a> Request<'a> {
    /// What it may have to acquire, if the thread holds `held` on the object.
    fn acquires(&self, held: &[&str], summaries: &Summaries<'a>) -> BTreeSet<&'a str> {
        let mut views = BTreeSet::new();
        match self.wanted {
            Wanted::View(view) => _ = views.insert(view),
            Wanted::Call(method) => {
                let (policy, method) = (self.policy, as_member(self.policy, method));
                let is_covered = policy.views_with(method).any(|view| held.contains(&view.name.as_str()));
                views.extend(policy.preferred(method).filter(|_| !is_covered).map(|view| view.name.as_str()));
                views.extend(summaries.get(method).into_iter().flatten());
            }
        }
        views.retain(|view| !held.contains(view));
        views
    }

    /// Each with where its views were acquired.
    fn nestings(&self, summaries: &Summaries<'a>) -> Vec<(Nesting<'a>, Span)> {
        let mut found = Vec::new();
        for own in &self.held {
            for (hold, is_same_object) in &self.holds {
                let on_object =
                    self.holds.iter().map(|(hold, _)| hold).filter(|other| other.object == hold.object);
                let sets = if *is_same_object { vec![own.clone()] } else { possibilities(on_object) };
                for (held, wanted) in sets
                    .iter()
                    .flat_map(|held| self.acquires(own, summaries).into_iter().map(move |it| (held, it)))
                {
                    let held = Vec::from_iter(
                        held.iter().copied().filter(|&it| it != BASE).collect::<BTreeSet<_>>(),
                    );
                    let (held_class, wanted_class) = (hold.class, self.policy.outline.name.as_str());
                    found.push((
                        Nesting { held_class, held, is_same_object: *is_same_object, wanted_class, wanted },
                        hold.span,
                    ));
                }
            }
        }
        found
    }
}

impl Nesting<'_> {
    fn waits_for(&self, other: &Nesting, policies: &Policies) -> bool {
        let (one, two) = (self.wanted_class, other.held_class);
        let subclass = [(one, two), (two, one)]
            .into_iter()
            .find(|(class, ancestor)| policies.is_subclass(class, ancestor));
        let Some(policy) = subclass.and_then(|(class, _)| policies.named(class)) else { return false };
        let is_blocked = |view: &str| other.held.iter().any(|held| policy.are_incompatible(view, held));
        // Two threads cannot both have got this far on one object if what they hold is incompatible.
        is_blocked(self.wanted) && !(self.is_same_object && self.held.iter().any(|view| is_blocked(view)))
    }
}

pub fn warn_of_deadlocks(requests: &[Request], policies: &Policies, diagnostics: &mut Diagnostics) {
    let summaries = summaries(requests);
    let mut places: BTreeMap<Nesting, Vec<(&Request, Span)>> = BTreeMap::new();
    for request in requests {
        request
            .nestings(&summaries)
            .into_iter()
            .for_each(|(it, hold)| places.entry(it).or_default().push((request, hold)));
    }
    let places = Vec::from_iter(places);
    let pairs = (0..places.len()).flat_map(|one| (0..places.len()).map(move |other| (one, other)));
    let waits: DiGraphMap<usize, ()> =
        pairs.filter(|&(one, other)| places[one].0.waits_for(&places[other].0, policies)).collect();
    let mut warned = BTreeSet::new();
    for cycle in tarjan_scc(&waits) {
        for &one in &cycle {
            let Some(&other) = [one].iter().chain(&cycle).find(|&&other| waits.contains_edge(one, other))
            else {
                continue;
            };
            let partner = (other != one).then(|| (&places[other].0, places[other].1[0].0.span));
            for &(request, hold) in places[one].1.iter().filter(|(request, _)| warned.insert(request.span)) {
                warn(&places[one].0, request, hold, partner, diagnostics);
            }
        }
    }
}

fn summaries<'a>(requests: &[Request<'a>]) -> Summaries<'a> {
    let (mut summaries, mut has_grown) = (Summaries::new(), true);
    while std::mem::take(&mut has_grown) {
        for (request, method) in requests.iter().filter_map(|request| Some((request, request.within?))) {
            for view in
                request.held.iter().flat_map(|held| request.acquires(held, &summaries)).collect::<Vec<_>>()
            {
                has_grown |= summaries.entry(method).or_default().insert(view);
            }
        }
    }
    summaries
}

/// `partner` is None if two threads in this same code are enough.
fn warn(
    nesting: &Nesting,
    request: &Request,
    hold: Span,
    partner: Option<(&Nesting, Span)>,
    diagnostics: &mut Diagnostics,
) {
    let (wanted, held) = (nesting.wanted, listed(&nesting.held, "and"));
    let other = if nesting.is_same_object { "" } else { " on another object" };
    let warning = diagnostics
        .warning(request.span, format!("acquiring `{wanted}` while holding {held}{other} can deadlock"));
    warning.label(hold, "held from here");
    if let Wanted::Call(method) = request.wanted {
        warning.note(format!("the call of `{}` acquires `{wanted}`", short_name(method)));
    }
    let together = "acquire the views together, as in `acquire (a@one, b@other)`";
    match partner {
        Some((partner, span)) => {
            let text = format!(
                "another thread may hold {} here, and want `{}`",
                listed(&partner.held, "and"),
                partner.wanted
            );
            warning.label(span, text).help(together)
        }
        None if nesting.is_same_object => warning
            .note(format!(
                "two threads can hold {held} at once, and then each waits for the other to release it"
            ))
            .help(format!(
                "acquire `{wanted}` from the start, or begin in a view that is incompatible with itself"
            )),
        None => {
            warning.note("another thread may do the same with the objects the other way round").help(together)
        }
    };
}
