//! Collects the distinct ways in which transactions can be broken.

use std::rc::Rc;

use rustc_hash::FxHashMap;
use unravel_trace_format::SiteId;

use super::point::Point;
use super::variable::Name;
use crate::Breach;
use crate::replay::Scope;

#[derive(Default)]
pub struct Violations {
    places: FxHashMap<Key, usize>,
    /// The first of each kind, or the first that happened.
    found: Vec<Violation>,
}

/// With the site of the blamed scope, and the variable and site at each end.
type Key = (Breach, SiteId, [(Name, Option<SiteId>); 2]);

pub struct Violation {
    pub breach: Breach,
    pub scope: Rc<Scope>,
    pub ends: [Rc<Point>; 2],
    pub steps: Vec<Rc<Point>>,
    pub is_observed: bool,
    pub count: u64,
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

    pub fn found(&self) -> &[Violation] {
        &self.found
    }
}

fn key(breach: Breach, [first, second]: [&Rc<Point>; 2]) -> Option<(Key, &Rc<Scope>)> {
    let scope = second.scope_since(first)?;
    Some(((breach, scope.site, [first, second].map(|end| (end.variable.name, end.stack.top()))), scope))
}
