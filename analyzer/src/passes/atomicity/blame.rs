//! Makes findings of violations: one for each method to blame, or for each helper that several only call.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};
use unravel_trace_format::{Catalog, Idiom, SiteId};

use super::checks;
use super::point::Point;
use super::variable::Name;
use super::violations::{Violation, Violations};
use crate::expected::method_name;
use crate::replay::{Replay, Scope};
use crate::{Action, Breach, Certainty, Evidence, Finding, Interleaving, PassName, Rule, Turn, describe};

pub fn findings(violations: &Violations, pass: PassName, replay: &Replay) -> Vec<Finding> {
    let (catalog, relatives) = (replay.catalog, Relatives::new(replay.catalog));
    let found = violations.found().iter().filter(|it| pass != PassName::Serial || it.is_observed);
    let by_method = innermost(found.collect(), catalog);

    let (mut findings, mut by_helper) = (Vec::<Finding>::new(), FxHashMap::default());
    for (method, all) in by_method {
        let rank = |it: &Violation| {
            (it.is_lazy_initialisation(catalog), !it.is_on_own_state(&relatives), it.breach, !it.is_observed)
        };
        let shown = all.iter().min_by_key(|it| (rank(it), it.ends[1].at - it.ends[0].at));
        let Some(shown) = shown else { continue };
        let cause = shown.foreign_helper(&relatives, replay).map(|helper| (helper, variables(&all, catalog)));
        let first = cause.map_or(findings.len(), |cause| *by_helper.entry(cause).or_insert(findings.len()));
        match findings.get_mut(first) {
            Some(Finding { evidence: Evidence::Interleaving(first), .. }) => {
                first.other_methods.insert(method);
            }
            _ => findings.push(finding(pass, shown, &all, &relatives, replay)),
        }
    }
    findings
}

/// A method is not blamed on a variable if it only calls another that is.
fn innermost<'v>(mut found: Vec<&'v Violation>, catalog: &Catalog) -> BTreeMap<String, Vec<&'v Violation>> {
    found.sort_by_key(|violation| std::cmp::Reverse(violation.scope.depth));
    let mut blamed: FxHashSet<(String, Name)> = FxHashSet::default();
    let mut by_method: BTreeMap<String, Vec<&Violation>> = BTreeMap::new();
    for violation in &found {
        let method = name_of(catalog, violation.scope.site);
        let is_blamed_inside = |end: &Rc<Point>| {
            let scopes = end.scope.iter().flat_map(Scope::outwards);
            let inner = scopes.take_while(|scope| scope.since > violation.scope.since);
            let mut others = inner.map(|scope| name_of(catalog, scope.site)).filter(|inner| *inner != method);
            others.any(|inner| blamed.contains(&(inner, end.variable.name)))
        };
        if !violation.ends.iter().any(is_blamed_inside) {
            blamed.extend(violation.ends.iter().map(|end| (method.clone(), end.variable.name)));
            by_method.entry(method).or_default().push(violation);
        }
    }
    by_method
}

fn name_of(catalog: &Catalog, site: SiteId) -> String {
    let location = catalog.location(site);
    method_name(location.class, location.method)
}

fn variables(violations: &[&Violation], catalog: &Catalog) -> BTreeSet<String> {
    let ends = violations.iter().flat_map(|violation| &violation.ends);
    let accesses = ends.filter(|end| matches!(end.action, Action::Read | Action::Write));
    accesses.map(|end| end.variable.name.text(catalog)).collect()
}

fn finding(
    pass: PassName,
    shown: &Violation,
    violations: &[&Violation],
    relatives: &Relatives,
    replay: &Replay,
) -> Finding {
    let (catalog, [first, second]) = (replay.catalog, &shown.ends);
    let interleaving = Interleaving {
        passes: BTreeSet::from([pass]),
        breach: shown.breach,
        own_state: shown.is_on_own_state(relatives),
        steps: shown.steps.iter().map(|step| shown.turn(step, replay)).collect(),
        released: first
            .released_before(second)
            .map(|section| describe::lock(replay, &section.claim))
            .collect(),
        variables: variables(violations, catalog),
        other_methods: BTreeSet::new(),
    };
    let method = describe::frame(catalog, shown.scope.site);
    let stable_name = if method.class.is_empty() { method.method } else { method.stable_name() };
    Finding {
        rule: Rule::Atomicity,
        fingerprint: Rule::Atomicity.fingerprint([stable_name.as_str()]),
        subject: name_of(catalog, shown.scope.site),
        certainty: if shown.is_observed { Certainty::Observed } else { Certainty::Possible },
        count: violations.iter().map(|violation| violation.count).sum(),
        likely_benign: shown.is_lazy_initialisation(catalog),
        tests: BTreeSet::new(),
        evidence: Evidence::Interleaving(Box::new(interleaving)),
    }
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

    /// The method of another class that makes both steps by itself, if there is one.
    fn foreign_helper(&self, relatives: &Relatives, replay: &Replay) -> Option<String> {
        let [first, second] =
            self.ends.each_ref().map(|end| replay.paths.sites(end.stack).collect::<Vec<_>>());
        let (&site, &other) =
            first.iter().rev().zip(second.iter().rev()).find(|(ours, theirs)| ours != theirs)?;
        let helper = name_of(replay.catalog, site);
        (!relatives.has(self.scope.site, site) && helper == name_of(replay.catalog, other)).then_some(helper)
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
