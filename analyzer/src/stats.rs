//! Counts what a trace holds, to show what makes it large.

use std::collections::BTreeMap;

use unravel_trace_format::{Access, Damage, Event, SiteId, Trace};

use crate::{Frame, Note, describe, notes};

/// The lists are in descending order of events.
#[derive(Debug)]
pub struct Stats {
    pub events: u64,
    /// Accesses to array elements, with each run counted in full.
    pub elements: u64,
    pub kinds: Vec<(&'static str, u64)>,
    /// An event is charged to the code in its thread's top frame.
    pub classes: Vec<(String, u64)>,
    pub lines: Vec<(Frame, u64)>,
    pub notes: Vec<Note>,
}

impl Stats {
    pub fn of(trace: &Trace) -> Stats {
        let catalog = trace.catalog();
        let (mut by_kind, mut by_site) = ([0; KINDS.len()], vec![0; catalog.site_count()]);
        let mut elements = 0;
        let mut damage: Option<Damage> = trace.damage().cloned();
        for thread in trace.threads() {
            let (mut events, mut frames) = (trace.events(thread), Vec::new());
            for event in &mut events {
                follow(&mut frames, event);
                by_kind[kind(event)] += 1;
                if let Some(top) = frames.last() {
                    by_site[top.0 as usize] += 1;
                }
                if let Event::Elements { indices, .. } = event {
                    elements += u64::from(indices.count);
                }
            }
            damage = damage.or(events.damage().cloned());
        }
        let used = (0..).zip(by_site).filter(|&(_, count)| count > 0);
        let lines = totals(used.map(|(site, count)| (describe::frame(catalog, SiteId(site)), count)));
        Stats {
            events: by_kind.iter().sum(),
            elements,
            kinds: totals(KINDS.into_iter().zip(by_kind).filter(|&(_, count)| count > 0)),
            classes: totals(lines.iter().map(|(frame, count)| (frame.class.clone(), *count))),
            lines,
            notes: notes::gather(trace, damage.as_ref(), &Default::default()),
        }
    }
}

/// The word for an event's kind, as `trace stats` and `trace dump` write it.
pub fn kind_name(event: Event) -> &'static str {
    KINDS[kind(event)]
}

fn follow(frames: &mut Vec<SiteId>, event: Event) {
    match event {
        Event::Push { site } => frames.push(site),
        Event::Pop { count } => frames.truncate(frames.len().saturating_sub(count as usize)),
        Event::At { site } | Event::Field { site, .. } | Event::Elements { site, .. } => {
            frames.last_mut().into_iter().for_each(|top| *top = site);
        }
        _ => {}
    }
}

fn totals<K: Ord>(counts: impl Iterator<Item = (K, u64)>) -> Vec<(K, u64)> {
    let mut totals = BTreeMap::new();
    counts.for_each(|(key, count)| *totals.entry(key).or_default() += count);
    let mut totals: Vec<(K, u64)> = totals.into_iter().collect();
    totals.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
    totals
}

/// Gives each kind of event a name and a small number from one list.
macro_rules! kinds {
    ($($variant:ident $name:literal $pattern:pat,)*) => {
        const KINDS: [&str; [$($name),*].len()] = [$($name),*];

        fn kind(event: Event) -> usize {
            enum Kind { $($variant),* }
            match event { $($pattern => Kind::$variant as usize),* }
        }
    };
}

kinds! {
    Time "time" Event::Time(_),
    Push "push" Event::Push { .. },
    Pop "pop" Event::Pop { .. },
    At "at" Event::At { .. },
    ReadField "read-field" Event::Field { access: Access::Read, .. },
    WriteField "write-field" Event::Field { access: Access::Write, .. },
    ReadElements "read-elements" Event::Elements { access: Access::Read, .. },
    WriteElements "write-elements" Event::Elements { access: Access::Write, .. },
    ReadContents "read-contents" Event::Contents { access: Access::Read, .. },
    WriteContents "write-contents" Event::Contents { access: Access::Write, .. },
    Use "use" Event::Use { .. },
    Link "link" Event::Link { .. },
    Escape "escape" Event::Escape { .. },
    Acquire "acquire" Event::Acquire { .. },
    Release "release" Event::Release { .. },
    Wait "wait" Event::Wait { .. },
    Wake "wake" Event::Wake { .. },
    Blocked "blocked" Event::Blocked { .. },
    Opaque "opaque" Event::Opaque,
    Send "send" Event::Send(_),
    Receive "receive" Event::Receive(_),
    Start "start" Event::Start { .. },
    Join "join" Event::Join { .. },
    End "end" Event::End,
    Argument "argument" Event::Argument { .. },
    Value "value" Event::Value { .. },
    Result "result" Event::Result { .. },
}
