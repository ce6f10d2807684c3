//! One line on the likeliest fix for a finding.

use std::collections::{BTreeMap, BTreeSet};

use unravel_analyzer::{
    AccessReport, Breach, Conflict, CycleStep, Finding, Frame, HeldLock, HoldMode, Interleaving, LockedSite,
    VariableKind,
};

use super::locks::LockNames;
use super::story::{Deed, Hold, Plot, member, without_package};
use crate::sources::Sources;

/// The JDK's classes that are not thread-safe, and what to use instead.
const REPLACEMENTS: [(&str, &str); 10] = [
    ("java.util.HashMap", "a `ConcurrentHashMap`"),
    ("java.util.TreeMap", "a `ConcurrentSkipListMap`"),
    ("java.util.HashSet", "`ConcurrentHashMap.newKeySet()`"),
    ("java.util.TreeSet", "a `ConcurrentSkipListSet`"),
    ("java.util.ArrayList", "a `CopyOnWriteArrayList` or a concurrent queue"),
    ("java.util.ArrayDeque", "a `ConcurrentLinkedDeque`"),
    ("java.util.LinkedList", "a `ConcurrentLinkedDeque`"),
    ("java.util.PriorityQueue", "a `PriorityBlockingQueue`"),
    ("java.util.SplittableRandom", "`ThreadLocalRandom`"),
    ("java.text.SimpleDateFormat", "a `DateTimeFormatter`, which is immutable"),
];

pub fn for_conflict(finding: &Finding, conflict: &Conflict, plot: &Plot, sources: &Sources) -> String {
    let is_field = matches!(conflict.variable, VariableKind::Field | VariableKind::StaticField);
    let field = member(&finding.subject);
    if conflict.spin_flag && is_field {
        return format!("make `{field}` volatile, or the loop may never see the write");
    }
    if let Some(hint) = about_locks(conflict, field, sources) {
        return hint;
    }
    let is_updated = plot.steps.iter().filter_map(|step| step.spot.as_ref()).any(|spot| spot.is_updated());
    let replacement = REPLACEMENTS.iter().find(|(class, _)| *class == finding.subject);
    match (conflict.variable, replacement) {
        _ if finding.likely_benign => {
            format!("if `{field}` may be made twice, suppress this; if not, make it under a lock")
        }
        _ if is_field && is_updated => {
            format!(
                "hold one lock at both, or use an atomic class; `volatile` would still lose updates to `{field}`"
            )
        }
        _ if is_field => {
            format!("hold one lock at both, or make `{field}` volatile if no write depends on its last value")
        }
        (_, Some((_, replacement))) => format!("hold one lock at both, or use {replacement}"),
        (VariableKind::Contents, _) => "hold one lock at both, or give each thread its own".to_owned(),
        (VariableKind::Element, _) => {
            "hold one lock at both, give each thread its own elements, or use an atomic array".to_owned()
        }
        _ => "hold one lock at both".to_owned(),
    }
}

/// If the variable seems to have a lock already: which, and who does not take it.
fn about_locks(conflict: &Conflict, field: &str, sources: &Sources) -> Option<String> {
    let [one, other] = &conflict.accesses;
    let shared = |lock: &&HeldLock| other.locks.iter().any(|it| it.name == lock.name);
    if one.locks.iter().find(shared).is_some_and(|lock| lock.mode == HoldMode::Shared) {
        return Some("a read lock does not keep out other readers; take the write lock to write".to_owned());
    }

    let mut by_lock: BTreeMap<String, BTreeSet<&Frame>> = BTreeMap::new();
    for site in &conflict.locked_sites {
        by_lock.entry(guard_name(site, conflict, sources)).or_default().insert(&site.site);
    }
    // A line that has the lock for one caller may lack it for another.
    let lacks = |name: &str, access: &&AccessReport| {
        let is_held = |site: &&LockedSite| access.locks.iter().any(|it| is_same_guard(it, site, sources));
        !conflict.locked_sites.iter().filter(is_held).any(|site| guard_name(site, conflict, sources) == name)
    };
    let (name, mut sites) = by_lock.into_iter().max_by_key(|(name, sites)| (sites.len(), name.len()))?;
    let careless: Vec<&AccessReport> = conflict.accesses.iter().filter(|it| lacks(&name, it)).collect();
    if careless.is_empty() {
        return Some(match conflict.variable {
            VariableKind::StaticField => {
                format!("both hold {name}, but not the same one; a static `{field}` needs a static lock")
            }
            _ => format!("both hold {name}, but not the same one; make them share one lock"),
        });
    }
    let tops: BTreeSet<&Frame> = careless.iter().filter_map(|access| access.stack.first()).collect();
    sites.retain(|site| !tops.contains(site));
    let methods: BTreeSet<String> = tops.iter().map(|top| method_name(top)).collect();
    let methods = Vec::from_iter(methods).join(" and ");
    let is_all = conflict.other_sites.iter().all(|site| sites.contains(site)) && careless.len() == 1;
    let others = match (sites.len(), is_all) {
        (0, _) => return Some(format!("other callers of {methods} hold {name}; hold it for this one too")),
        (1, true) => "the other access holds".to_owned(),
        (1, false) => "another access holds".to_owned(),
        (count, true) => format!("the other {count} accesses hold"),
        (count, false) => format!("{count} other accesses hold"),
    };
    Some(format!("{others} {name}; hold it in {methods} too"))
}

/// The same for all the objects of a class, unlike the lock's own name.
fn guard_name(site: &LockedSite, conflict: &Conflict, sources: &Sources) -> String {
    let LockedSite { lock, own_lock, site } = site;
    let (class, expression) = (without_package(&lock.class), sources.expression_of(lock));
    let is_at_home = lock.stack.first().is_some_and(|frame| frame.class == site.class);
    let tops = || conflict.accesses.iter().filter_map(|access| access.stack.first());
    let far_away = lock.stack.first().filter(|taker| tops().all(|top| top.file != taker.file));
    match expression.as_deref() {
        _ if lock.name.ends_with(".class") || site.class.is_empty() => {
            format!("`{}`", without_package(&lock.name))
        }
        Some("this") | None if *own_lock && lock.class == site.class => "`this`".to_owned(),
        Some("this") if is_at_home => "`this`".to_owned(),
        Some(expression) if expression != "this" => match far_away {
            Some(taker) => format!("the lock that `{}` calls `{expression}`", without_package(&taker.class)),
            None => format!("`{expression}`"),
        },
        _ if *own_lock => format!("the lock of the `{class}` itself"),
        _ => format!("the lock of one `{class}`"),
    }
}

fn is_same_guard(held: &HeldLock, site: &LockedSite, sources: &Sources) -> bool {
    held.name == site.lock.name
        || held.class == site.lock.class
            && (held.stack.first() == site.lock.stack.first()
                || sources
                    .expression_of(held)
                    .is_some_and(|it| Some(it) == sources.expression_of(&site.lock)))
}

fn method_name(frame: &Frame) -> String {
    match frame.method.as_str() {
        "<init>" => "the constructor".to_owned(),
        name if name.starts_with("lambda$") => {
            frame.line.map_or("the lambda".to_owned(), |line| format!("the lambda at line {line}"))
        }
        name => format!("`{name}`"),
    }
}

pub fn for_cycle(cycle: &[CycleStep], sources: &Sources) -> String {
    let is_one_place = |step: &CycleStep| step.holds.stack.first() == cycle[0].holds.stack.first();
    let names = LockNames::new(cycle.iter().map(|step| &step.holds), None, sources);
    match cycle {
        [_] => "a read lock cannot be upgraded; release it before asking for the write lock".to_owned(),
        _ if cycle.iter().all(is_one_place) => format!(
            "lock each `{}` in a fixed order, such as by id, or let go of one before taking the next",
            without_package(&cycle[0].holds.class)
        ),
        [one, other] => {
            let mut both = [names.of(&one.holds), names.of(&other.holds)];
            both.sort();
            format!(
                "take {} before {} everywhere, or let go of one before taking the other",
                both[0], both[1]
            )
        }
        _ => format!("put these {} locks in one order, and take them in it everywhere", cycle.len()),
    }
}

pub fn for_interleaving(finding: &Finding, interleaving: &Interleaving, plot: &Plot) -> String {
    let own: Vec<&str> =
        interleaving.steps.iter().filter(|it| it.in_method).map(|it| it.on.as_str()).collect();
    let is_on =
        |part: &str| interleaving.breach != Breach::TwoVariables && own.iter().all(|it| it.contains(part));
    let first = plot.focus().filter(|step| step.deed == Deed::Access);
    let released = first.and_then(|step| {
        step.holding.iter().find(|hold| interleaving.released.iter().any(|lock| lock.name == hold.lock))
    });
    let method = member(&finding.subject);
    let others = || interleaving.steps.iter().filter(|step| !step.in_method);
    let is_ignored = |hold: &&Hold| others().all(|step| step.locks.iter().all(|it| it.name != hold.lock));
    let ignored = first.and_then(|step| step.holding.iter().find(is_ignored));
    match (released, ignored.zip(others().find_map(|step| step.stack.first()))) {
        _ if interleaving.breach == Breach::Deadlock => {
            "fix the deadlock that these locks are part of".to_owned()
        }
        _ if finding.likely_benign => {
            "if it may be made twice, suppress this; if not, make it under a lock".to_owned()
        }
        _ if is_on("Concurrent") && is_on("Map") => {
            "make both steps in one call, such as `computeIfAbsent`, `compute` or `merge`".to_owned()
        }
        _ if is_on("java.util.concurrent.atomic.") => {
            "make both steps in one call, such as `updateAndGet`, or retry with `compareAndSet`".to_owned()
        }
        (None, Some((hold, other))) if hold.name.starts_with('`') => {
            format!("`{method}` holds {} throughout; hold it in {} too", hold.name, method_name(other))
        }
        (Some(hold), _) if hold.name.starts_with('`') => {
            format!("hold {} across both steps of `{method}`", hold.name)
        }
        _ => format!(
            "hold one lock across both steps of `{method}`, and wherever other threads get between them"
        ),
    }
}
