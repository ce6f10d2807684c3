//! Which code is expected to be atomic.

use rustc_hash::FxHashSet;
use unravel_trace_format::access_flags::{PUBLIC, STATIC, SYNCHRONIZED, SYNTHETIC};
use unravel_trace_format::{Catalog, ClassCode, Coverage, Method, SiteId};

/// These are a thread's or a task's whole life, not one operation.
const DRIVERS: [&str; 4] = ["main", "run", "call", "<clinit>"];

/// Whose annotations mark tests and what sets them up.
const TEST_FRAMEWORKS: [&str; 4] = ["org.junit.", "org.testng.", "net.jqwik.", "org.spockframework."];

/// For each site, what is expected of its method.
pub struct Expected(Vec<Expectation>);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Expectation {
    Nothing,
    AtomicBlocks,
    Atomic,
}

impl Expected {
    pub fn new(catalog: &Catalog, mut is_atomic: impl FnMut(&str) -> Option<bool>) -> Expected {
        let overridden = overridden_by_synchronized(catalog);
        let mut sites = Vec::with_capacity(catalog.site_count());
        for class in catalog.code() {
            for method in &class.methods {
                let expectation = match is_atomic(&method_name(class, method)) {
                    _ if method.coverage != Coverage::Everything => Expectation::Nothing,
                    Some(false) => Expectation::Nothing,
                    Some(true) => Expectation::Atomic,
                    None if is_atomic_by_default(class, method) => Expectation::Atomic,
                    None if overridden.contains(&signature(&class.name, method)) => Expectation::Atomic,
                    None => Expectation::AtomicBlocks,
                };
                sites.extend(method.sites.iter().map(|_| expectation));
            }
        }
        Expected(sites)
    }

    #[inline(always)]
    pub fn is_atomic(&self, site: SiteId) -> bool {
        self.0[site.0 as usize] == Expectation::Atomic
    }

    pub fn has_atomic_blocks(&self, site: SiteId) -> bool {
        self.0[site.0 as usize] != Expectation::Nothing
    }
}

/// As in a finding's subject. An STD trace has no classes.
pub fn method_name(class: &ClassCode, method: &Method) -> String {
    if class.name.is_empty() { method.name.clone() } else { format!("{}.{}", class.name, method.name) }
}

/// Such a method does the work of one that only adds the lock.
fn overridden_by_synchronized(catalog: &Catalog) -> FxHashSet<[&str; 3]> {
    let mut overridden = FxHashSet::default();
    for class in catalog.code() {
        let is_wrapper = |method: &&Method| {
            method.access_flags & (SYNCHRONIZED | STATIC) == SYNCHRONIZED
                && is_atomic_by_default(class, method)
        };
        let wrappers = class.methods.iter().filter(is_wrapper);
        overridden.extend(wrappers.filter_map(|it| Some(signature(class.superclass.as_ref()?, it))));
    }
    overridden
}

/// Without the result, which an override may narrow.
fn signature<'a>(class: &'a str, method: &'a Method) -> [&'a str; 3] {
    [class, &method.name, method.descriptor.split(')').next().unwrap_or_default()]
}

fn is_atomic_by_default(class: &ClassCode, method: &Method) -> bool {
    method.access_flags & (PUBLIC | SYNCHRONIZED) != 0
        && method.access_flags & SYNTHETIC == 0
        && !DRIVERS.contains(&method.name.as_str())
        && !is_test(class, method)
}

pub fn is_test(class: &ClassCode, method: &Method) -> bool {
    let is_marked = |name: &String| {
        name.ends_with("Test") || TEST_FRAMEWORKS.iter().any(|package| name.starts_with(package))
    };
    // JUnit 3 goes by names.
    let is_named = (method.name.starts_with("test") || matches!(&*method.name, "setUp" | "tearDown"))
        && method.descriptor == "()V"
        && method.access_flags & STATIC == 0
        && class.superclass.as_ref().is_some_and(|name| name.contains("Test"));
    is_named || method.annotations.iter().any(is_marked)
}
