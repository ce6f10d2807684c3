//! Collects the ways in which transactions can be broken, and makes one finding for each method to blame.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};
use unravel_trace_format::{Catalog, Idiom, SiteId};

use super::checks;
use super::point::Point;
use super::variable::Name;
use crate::expected::method_name;
use crate::replay::{Replay, Scope};
use crate::{Action, Breach, Certainty, Evidence, Finding, Interleaving, PassName, Rule, Turn, describe};

#[derive(Default)]
pub struct Violations {
    places: FxHashMap<Key, usize>,
    /// The first of each kind, or the first that happened.
    found: Vec<Violation>,
}

/// With the site of the blamed scope, and the variable and site at each end.
type Key = (Breach, SiteId, [(Name, Option<SiteId>); 2]);

struct Violation {
    breach: Breach,
    scope: Rc<Scope>,
    ends: [Rc<Point>; 2],
    steps: Vec<Rc<Point>>,
    is_observed: bool,
    count: u64,
}

impl Violations {
    /// `steps` are the two `ends` of one transaction and what comes between and around them, in order.
    pub fn add(&mut self, breach: Breach, ends: [&Rc<Point>; 2], steps: &[&Rc<Point>], is_observed: bool) {
        let Some((key, scope)) = key(breach, ends) else { return };
        let new = |count| {
            let (ends, steps) = (ends.map(Rc::clone), steps.iter().map(|&step| step.clone()).collect());
            Violation { breach, scope: scope.clone(), ends, steps, is_observed, count }
        };
        let place = *self.places.entry(key).or_insert_with(|| {
            self.found.push(new(0));
            self.found.len() - 1
        });
        let known = &mut self.found[place];
        if is_observed && !known.is_observed {
            *known = new(known.count);
        }
        known.count += 1;
    }

    /// Whether adding one would change nothing but a count.
    pub fn has_as_good(&self, breach: Breach, ends: [&Rc<Point>; 2], is_observed: bool) -> bool {
        let place = key(breach, ends).and_then(|(key, _)| self.places.get(&key));
        place.is_some_and(|&place| self.found[place].is_observed >= is_observed)
    }

    pub fn findings(&self, pass: PassName, replay: &Replay) -> Vec<Finding> {
        let catalog = replay.catalog;
        let relatives = Relatives::new(catalog);
        let mut found: Vec<&Violation> = self.found.iter().collect();
        found.retain(|violation| pass != PassName::Serial || violation.is_observed);
        found.sort_by_key(|violation| std::cmp::Reverse(violation.scope.depth));

        // A method is not blamed on a variable if it only calls another that is.
        let mut blamed: FxHashSet<(String, Name)> = FxHashSet::default();
        let mut by_method: BTreeMap<String, Vec<&Violation>> = BTreeMap::new();
        for violation in found {
            let method = name_of(catalog, &violation.scope);
            let is_blamed_inside = |end: &Rc<Point>| {
                let scopes = end.scope.iter().flat_map(Scope::outwards);
                let inner = scopes.take_while(|scope| scope.since > violation.scope.since);
                let mut others = inner.map(|scope| name_of(catalog, scope)).filter(|inner| *inner != method);
                others.any(|inner| blamed.contains(&(inner, end.variable.name)))
            };
            if !violation.ends.iter().any(is_blamed_inside) {
                blamed.extend(violation.ends.iter().map(|end| (method.clone(), end.variable.name)));
                by_method.entry(method).or_default().push(violation);
            }
        }
        by_method
            .into_iter()
            .filter_map(|(method, all)| finding(pass, method, &all, &relatives, replay))
            .collect()
    }
}

fn key<'a>(breach: Breach, [first, second]: [&'a Rc<Point>; 2]) -> Option<(Key, &'a Rc<Scope>)> {
    let scope = second.scope_since(first)?;
    Some(((breach, scope.site, [first, second].map(|end| (end.variable.name, end.stack.top()))), scope))
}

fn name_of(catalog: &Catalog, scope: &Scope) -> String {
    let location = catalog.location(scope.site);
    method_name(location.class, location.method)
}

fn finding(
    pass: PassName,
    subject: String,
    violations: &[&Violation],
    relatives: &Relatives,
    replay: &Replay,
) -> Option<Finding> {
    let catalog = replay.catalog;
    let rank = |it: &Violation| {
        (it.is_lazy_initialisation(catalog), !it.is_on_own_state(relatives), it.breach, !it.is_observed)
    };
    let shown = violations.iter().min_by_key(|it| (rank(it), it.ends[1].at - it.ends[0].at))?;
    let [first, second] = &shown.ends;
    let ends = violations.iter().flat_map(|violation| &violation.ends);
    let accesses = ends.filter(|end| matches!(end.action, Action::Read | Action::Write));
    let interleaving = Interleaving {
        passes: BTreeSet::from([pass]),
        breach: shown.breach,
        own_state: shown.is_on_own_state(relatives),
        steps: shown.steps.iter().map(|step| shown.turn(step, replay)).collect(),
        released: first
            .released_before(second)
            .map(|section| describe::lock(replay, &section.claim))
            .collect(),
        variables: accesses.map(|end| end.variable.name.text(catalog)).collect(),
    };
    let method = describe::frame(catalog, shown.scope.site);
    let stable_name = if method.class.is_empty() { method.method } else { method.stable_name() };
    Some(Finding {
        rule: Rule::Atomicity,
        fingerprint: Rule::Atomicity.fingerprint([stable_name.as_str()]),
        subject,
        certainty: if shown.is_observed { Certainty::Observed } else { Certainty::Possible },
        count: violations.iter().map(|violation| violation.count).sum(),
        likely_benign: shown.is_lazy_initialisation(catalog),
        evidence: Evidence::Interleaving(Box::new(interleaving)),
    })
}

impl Violation {
    fn turn(&self, step: &Point, replay: &Replay) -> Turn {
        let in_method = step.thread() == self.ends[0].thread();
        let depth = checks::depth(replay, step.stack);
        Turn {
            action: step.action,
            on: step.variable.name.text(replay.catalog),
            in_method,
            thread: describe::thread(replay, step.thread()),
            stack: describe::stack(replay, step.stack),
            frames_in_method: if in_method { depth.saturating_sub(self.scope.depth) } else { 0 },
            locks: step.held().iter().map(|section| describe::lock(replay, &section.claim)).collect(),
        }
    }

    fn is_lazy_initialisation(&self, catalog: &Catalog) -> bool {
        let is_lazy = |site| catalog.location(site).site.idiom == Some(Idiom::LazyWrite);
        let mut writes = self.steps.iter().filter(|step| step.is_write()).peekable();
        self.breach == Breach::OneVariable
            && writes.peek().is_some()
            && writes.all(|write| write.stack.top().is_some_and(is_lazy))
    }

    fn is_on_own_state(&self, relatives: &Relatives) -> bool {
        let is_own =
            |end: &Rc<Point>| end.stack.top().is_some_and(|site| relatives.has(self.scope.site, site));
        self.ends.iter().all(is_own)
    }
}

/// Tells whether two classes are parts of one: one nested in the other, or inheriting from it.
struct Relatives<'a> {
    catalog: &'a Catalog,
    superclasses: FxHashMap<&'a str, &'a str>,
}

impl<'a> Relatives<'a> {
    fn new(catalog: &'a Catalog) -> Relatives<'a> {
        let pairs =
            catalog.code().iter().filter_map(|it| Some((it.name.as_str(), it.superclass.as_deref()?)));
        Relatives { catalog, superclasses: pairs.collect() }
    }

    fn has(&self, one: SiteId, other: SiteId) -> bool {
        let [one, other] = [one, other].map(|site| self.catalog.location(site).class.name.as_str());
        // Classes of two loaders can make the names go round in a circle.
        let inherits = |class, ancestor| {
            let ancestors = std::iter::successors(Some(class), |it| self.superclasses.get(it).copied());
            ancestors.take(self.superclasses.len() + 1).any(|it| it == ancestor)
        };
        inherits(one, other)
            || inherits(other, one)
            || other.strip_prefix(one).is_some_and(|it| it.starts_with('$'))
            || one.strip_prefix(other).is_some_and(|it| it.starts_with('$'))
    }
}
