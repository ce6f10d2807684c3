//! Says in which tests each finding happened.
//!
//! A test's own thread has the test in its stack. For the others, the trace is read again to see which test was
//! running when they were where the finding shows them.

use std::collections::BTreeSet;

use rustc_hash::{FxHashMap, FxHashSet};
use unravel_trace_format::{Catalog, Channel, ChannelKind, Event, SiteId, ThreadId, Trace};

use crate::expected::{is_test, method_name};
use crate::limits::REPORTED_FRAMES;
use crate::{Finding, Frame, describe};

/// Past this many, older hand-offs are forgotten: nearly all have long been received.
const HAND_OFFS: usize = 1 << 20;

/// Fills in [`Finding::tests`] for findings of this trace.
pub fn name_tests(trace: &Trace, findings: &mut [Finding]) {
    let tests = Tests::of(trace.catalog());
    if tests.names.is_empty() {
        return;
    }
    let known: FxHashSet<&String> = tests.names.iter().collect();
    for finding in findings.iter_mut() {
        let outermost = |stack: &[Frame]| {
            stack.iter().rev().map(|it| format!("{}.{}", it.class, it.method)).find(|it| known.contains(it))
        };
        finding.tests = finding.places().into_iter().filter_map(|(_, stack)| outermost(stack)).collect();
    }
    let mut unnamed: Vec<&mut Finding> = findings.iter_mut().filter(|it| it.tests.is_empty()).collect();
    if unnamed.is_empty() {
        return;
    }
    let mut search = Search::new(trace.catalog(), &tests, unnamed.iter().map(|finding| &**finding));
    trace.merged().for_each(|(thread, event)| search.follow(thread, event));
    let mut found = search.found.into_iter();
    for finding in &mut unnamed {
        let each: Vec<BTreeSet<Test>> = found.by_ref().take(finding.places().len()).collect();
        let any: BTreeSet<Test> = each.iter().flatten().copied().collect();
        let in_all = |test: &Test| each.iter().all(|tests| tests.contains(test));
        // With no test in common, a thread of one test has met a thread of another.
        let has_common = any.iter().any(in_all);
        let named = any.iter().filter(|test| !has_common || in_all(test));
        finding.tests = named.map(|&test| tests.names[test as usize].clone()).collect();
    }
}

/// An index into [`Tests::names`].
type Test = u32;

struct Tests {
    names: Vec<String>,
    by_site: Vec<Option<Test>>,
}

impl Tests {
    fn of(catalog: &Catalog) -> Tests {
        let mut tests = Tests { names: Vec::new(), by_site: Vec::with_capacity(catalog.site_count()) };
        for class in catalog.code() {
            for method in &class.methods {
                let test = is_test(class, method).then_some(tests.names.len() as Test);
                tests.names.extend(test.map(|_| method_name(class, method)));
                tests.by_site.extend(method.sites.iter().map(|_| test));
            }
        }
        tests
    }
}

/// A stack to look for, after its index into [`Search::found`].
type Wanted = (usize, Vec<Frame>);

struct Search<'a> {
    catalog: &'a Catalog,
    tests: &'a Tests,
    /// By their thread and innermost site.
    wanted: FxHashMap<(ThreadId, SiteId), Vec<Wanted>>,
    found: Vec<BTreeSet<Test>>,
    threads: FxHashMap<ThreadId, Progress>,
    running: Vec<Test>,
    hand_offs: FxHashMap<Channel, Test>,
}

#[derive(Default)]
struct Progress {
    /// Outermost first.
    sites: Vec<SiteId>,
    /// The test in the stack, and how many frames are outside it.
    inside: Option<(Test, usize)>,
    /// The test that started the thread or last handed it something.
    working_for: Option<Test>,
}

impl<'a> Search<'a> {
    fn new<'f>(catalog: &'a Catalog, tests: &'a Tests, findings: impl Iterator<Item = &'f Finding>) -> Self {
        let places: Vec<_> = findings.flat_map(Finding::places).collect();
        let mut by_top: FxHashMap<&Frame, Vec<usize>> = FxHashMap::default();
        for (index, (_, stack)) in places.iter().enumerate() {
            stack.iter().take(1).for_each(|top| by_top.entry(top).or_default().push(index));
        }
        let classes: FxHashSet<&str> = by_top.keys().map(|frame| frame.class.as_str()).collect();
        let sites = (0..catalog.site_count() as u32).map(SiteId);
        let mut wanted: FxHashMap<_, Vec<_>> = FxHashMap::default();
        for site in sites.filter(|&site| classes.contains(catalog.location(site).class.name.as_str())) {
            for &index in by_top.get(&describe::frame(catalog, site)).into_iter().flatten() {
                let (thread, stack) = places[index];
                wanted.entry((ThreadId(thread.id), site)).or_default().push((index, stack.to_vec()));
            }
        }
        let (threads, running, hand_offs) = Default::default();
        Search {
            catalog,
            tests,
            wanted,
            found: vec![BTreeSet::new(); places.len()],
            threads,
            running,
            hand_offs,
        }
    }

    fn follow(&mut self, id: ThreadId, event: Event) {
        let thread = self.threads.entry(id).or_default();
        match event {
            Event::Push { site } => {
                if let (None, Some(test)) = (thread.inside, self.tests.by_site[site.0 as usize]) {
                    thread.inside = Some((test, thread.sites.len()));
                    self.running.push(test);
                }
                thread.sites.push(site);
                self.look(id);
            }
            Event::At { site } | Event::Field { site, .. } | Event::Elements { site, .. } => {
                thread.sites.last_mut().into_iter().for_each(|top| *top = site);
                self.look(id);
            }
            Event::Pop { count } => self.pop(id, count as usize),
            Event::End => {
                self.pop(id, usize::MAX);
                self.threads.remove(&id);
            }
            Event::Start { thread: child } => {
                let working_for = thread.test(&self.running);
                self.threads.entry(child).or_default().working_for = working_for;
            }
            Event::Send(channel) if channel.kind == ChannelKind::HandOff => {
                if self.hand_offs.len() == HAND_OFFS {
                    self.hand_offs.clear();
                }
                self.hand_offs.extend(thread.test(&self.running).map(|test| (channel, test)));
            }
            Event::Receive(channel) if channel.kind == ChannelKind::HandOff => {
                thread.working_for = self.hand_offs.get(&channel).copied().or(thread.working_for);
            }
            _ => {}
        }
    }

    fn pop(&mut self, id: ThreadId, count: usize) {
        let thread = self.threads.entry(id).or_default();
        thread.sites.truncate(thread.sites.len().saturating_sub(count));
        if let Some((test, _)) = thread.inside.take_if(|(_, outside)| thread.sites.len() <= *outside)
            && let Some(position) = self.running.iter().position(|&it| it == test)
        {
            self.running.swap_remove(position);
        }
    }

    fn look(&mut self, id: ThreadId) {
        let thread = &self.threads[&id];
        let Some(wanted) = thread.sites.last().and_then(|&top| self.wanted.get(&(id, top))) else { return };
        let Some(test) = thread.test(&self.running) else { return };
        let is_at = |(&site, frame): (&SiteId, &Frame)| {
            let location = self.catalog.location(site);
            location.site.line == frame.line.unwrap_or(0)
                && location.method.name == frame.method
                && location.class.name == frame.class
        };
        for (index, stack) in wanted {
            if stack.len() == thread.sites.len().min(REPORTED_FRAMES)
                && !self.found[*index].contains(&test)
                && thread.sites.iter().rev().zip(stack).all(is_at)
            {
                self.found[*index].insert(test);
            }
        }
    }
}

impl Progress {
    /// While tests run one at a time, all threads work for the one that is running.
    fn test(&self, running: &[Test]) -> Option<Test> {
        match (self.inside, running) {
            (Some((test, _)), _) | (None, &[test]) => Some(test),
            _ => self.working_for,
        }
    }
}
