//! Sections 5 and 6 of Dinges, Charalambides and Agha, "Automated Inference of Atomic Sets for Safe Concurrent
//! Execution", function by function and with no thought for speed. It has their arrays, shared objects and
//! constructors. Each departure from the text is marked.

use std::collections::{BTreeMap, BTreeSet};

use crate::program::{Object, Op, Run, Slot, is_static};

/// Paths may go round cycles, so they are listed only up to this length.
const PATH_LENGTH: usize = 9;

type Timestamp = usize;
type Path = Vec<&'static str>;
type Fields = BTreeSet<&'static str>;

#[derive(Clone, Copy, PartialEq)]
enum Status {
    Read,
    Written,
}

#[derive(Clone, Copy)]
struct Entry {
    status: Status,
    is_direct: bool,
    alpha: Timestamp,
    omega: Timestamp,
}

struct Frame {
    method: &'static str,
    epsilon: Timestamp,
    roots: BTreeSet<(&'static str, Object)>,
    names: BTreeSet<(Object, Slot, Object)>,
    accesses: BTreeMap<(Object, Slot), Entry>,
}

/// A path that is absent has the status "none".
#[derive(Clone, Copy, Default)]
struct Observation {
    is_interleaved: bool,
    is_direct: bool,
}

type Observations = BTreeMap<&'static str, BTreeMap<Path, Observation>>;

#[derive(Default)]
struct Configuration {
    gamma: Timestamp,
    stacks: BTreeMap<u64, Vec<Frame>>,
    last: BTreeMap<(Object, Slot), Timestamp>,
    observations: Observations,
    accessors: BTreeMap<Object, Vec<u64>>,
}

pub fn claims(run: &Run) -> BTreeSet<String> {
    let mut configuration = Configuration::default();
    for &(thread, op) in run {
        configuration.gamma += 1;
        configuration.delta(thread, op);
    }
    form(&prune(configuration.observations))
}

impl Configuration {
    fn delta(&mut self, thread: u64, op: Op) {
        match op {
            Op::Enter(method, this, other) => {
                let this = match method {
                    _ if is_static(method) => ("this", 0),
                    "<init>" => ("external", this),
                    _ => ("this", this),
                };
                let roots = [this].into_iter().chain((other != 0).then_some(("parameter", other))).collect();
                let (names, accesses) = Default::default();
                self.stacks.entry(thread).or_default().push(Frame {
                    method,
                    epsilon: self.gamma,
                    roots,
                    names,
                    accesses,
                });
            }
            Op::Get(object, slot, value) | Op::Put(object, slot, value) => {
                self.accessors.entry(object).or_default().push(thread);
                let (gamma, last) = (self.gamma, self.last(object, slot));
                let frame = self.stacks.get_mut(&thread).unwrap().last_mut().unwrap();
                frame.names.extend((value != 0).then_some((object, slot, value)));
                // Departure: statics have a path in any method, not only in their class's static ones.
                frame.roots.extend((object == 0 && !is_static(frame.method)).then_some(("external", 0)));
                let fresh = Entry { status: Status::Read, is_direct: true, alpha: last, omega: last };
                let entry = frame.accesses.entry((object, slot)).or_insert(fresh);
                // Departure: a write after an interleaving is direct too.
                entry.is_direct = true;
                if let Op::Put(..) = op {
                    if entry.omega == last {
                        (entry.status, entry.omega) = (Status::Written, gamma);
                    }
                    self.last.insert((object, slot), gamma);
                }
            }
            Op::Exit => {
                let frame = self.stacks.get_mut(&thread).unwrap().pop().unwrap();
                for (path, seen) in self.observed_access(&frame) {
                    let known = self.observations.entry(frame.method).or_default().entry(path).or_default();
                    known.is_interleaved |= seen.is_interleaved;
                    known.is_direct |= seen.is_direct;
                }
                if let Some(caller) = self.stacks.get_mut(&thread).unwrap().last_mut() {
                    for (key, callee) in frame.accesses {
                        caller
                            .accesses
                            .insert(key, merge_entries(callee, caller.accesses.get(&key).copied()));
                    }
                }
            }
            _ => unreachable!("the machine of section 5 has no locks"),
        }
    }

    fn last(&self, object: Object, slot: Slot) -> Timestamp {
        self.last.get(&(object, slot)).copied().unwrap_or(0)
    }

    fn intl(&self, frame: &Frame, (object, slot): (Object, Slot)) -> Observation {
        let (entry, last) = (frame.accesses[&(object, slot)], self.last(object, slot));
        let is_atomic = match entry.status {
            Status::Read => last < frame.epsilon,
            Status::Written => entry.alpha < frame.epsilon && last == entry.omega,
        };
        Observation { is_interleaved: !is_atomic, is_direct: entry.is_direct }
    }

    fn is_shared(&self, object: Object) -> bool {
        let mut turns = self.accessors.get(&object).cloned().unwrap_or_default();
        turns.dedup();
        BTreeSet::from_iter(&turns).len() < turns.len()
    }

    fn observed_access(&self, frame: &Frame) -> Vec<(Path, Observation)> {
        // Each with what is known of its prefixes, which count wherever they lead to a shared object.
        let start = |&(name, object): &(&'static str, Object)| (vec![name], object, Vec::new());
        let (mut paths, mut observed): (Vec<_>, Vec<(Path, Observation)>) =
            (frame.roots.iter().map(start).collect(), Vec::new());
        while let Some((path, object, prefixes)) = paths.pop() {
            let longer =
                |slot| [&path[..], &[if let Slot::Field(name) = slot { name } else { "[]" }]].concat();
            let accessed: Vec<_> = frame.accesses.keys().filter(|key| key.0 == object).collect();
            if self.is_shared(object) && !accessed.is_empty() {
                observed.extend(accessed.iter().map(|&&key| (longer(key.1), self.intl(frame, key))));
                observed.extend(prefixes.iter().cloned());
            }
            for &(_, slot, value) in
                frame.names.iter().filter(|name| name.0 == object && path.len() < PATH_LENGTH)
            {
                let private = Observation { is_interleaved: false, is_direct: true };
                let prefix = (!self.is_shared(object)).then(|| (longer(slot), private));
                paths.push((longer(slot), value, prefixes.iter().cloned().chain(prefix).collect()));
            }
        }
        observed
    }
}

fn merge_entries(callee: Entry, caller: Option<Entry>) -> Entry {
    match caller {
        None => Entry { is_direct: false, ..callee },
        Some(caller) if callee.alpha <= caller.omega && callee.status == Status::Written => {
            Entry { status: Status::Written, omega: callee.omega, ..caller }
        }
        Some(caller) => caller,
    }
}

/// Departure: the prefix is a proper one, or no witness would be left.
fn prune(mut observations: Observations) -> Observations {
    for paths in observations.values_mut() {
        let all = paths.clone();
        paths.retain(|path, _| {
            !(2..path.len()).any(|end| all.get(&path[..end]).is_some_and(|it| it.is_interleaved))
        });
    }
    observations
}

fn form(observations: &Observations) -> BTreeSet<String> {
    let ends = |method: &str, is_wanted: &dyn Fn(&[&str], Observation) -> bool| -> Fields {
        let wanted =
            observations[method].iter().filter(|(path, it)| is_wanted(&path[..path.len() - 1], **it));
        wanted.map(|(path, _)| path[path.len() - 1]).filter(|field| *field != "[]").collect()
    };
    let methods = || observations.keys().copied();
    let non_atomic: Fields = methods()
        .flat_map(|m| ends(m, &|path, it| path == ["this"] && it.is_interleaved && it.is_direct))
        .collect();
    // Departure: there is a suggestion for each method, and external ones come from the methods of any class.
    let suggestions = |is_wanted: &dyn Fn(&[&str], Observation) -> bool| {
        let by_scope = |fields: Fields| {
            <[Fields; 2]>::from(fields.difference(&non_atomic).partition(|it| is_static(it)))
        };
        merge(methods().flat_map(|m| by_scope(ends(m, is_wanted))).collect())
    };
    let internal = suggestions(&|path, it| path == ["this"] && !it.is_interleaved && it.is_direct);
    let sets = extend(internal, suggestions(&|path, it| path != ["this"] && !it.is_interleaved));

    let text = |set: &Fields| Vec::from_iter(set.iter().copied()).join(" ");
    let mut claims: BTreeSet<String> = sets.iter().map(|set| format!("set {}", text(set))).collect();
    claims.extend(non_atomic.iter().map(|field| format!("non-atomic {field}")));

    let mut successors: BTreeMap<(&str, String, &str), bool> = BTreeMap::new();
    for (path, seen) in observations.values().flatten() {
        let (last, before) = path[1..].split_last().unwrap();
        if let Some(place) = before.iter().rposition(|segment| *segment != "[]") {
            *successors.entry((before[place], before[place..].concat(), last)).or_default() |=
                seen.is_interleaved;
        }
    }
    let set_of = |field: &str| sets.iter().find(|set| set.contains(field));
    for ((field, source, target), _) in successors.iter().filter(|(_, is_interleaved)| !**is_interleaved) {
        let target = if *target == "[]" { Some("[]".to_owned()) } else { set_of(target).map(text) };
        claims.extend(set_of(field).and(target).map(|target| format!("alias {source}: {target}")));
    }
    for (method, set) in methods().flat_map(|method| sets.iter().map(move |set| (method, set))) {
        let has = |status| {
            !ends(method, &|path, it| path == ["parameter"] && it.is_interleaved == status).is_disjoint(set)
        };
        claims.extend((has(false) && !has(true)).then(|| format!("unit {method}: {}", text(set))));
    }
    claims
}

fn merge(suggestions: Vec<Fields>) -> Vec<Fields> {
    let mut sets: Vec<Fields> = Vec::new();
    for mut suggestion in suggestions.into_iter().filter(|it| !it.is_empty()) {
        let overlapping: Vec<Fields> = sets.extract_if(.., |set| !set.is_disjoint(&suggestion)).collect();
        suggestion.extend(overlapping.into_iter().flatten());
        sets.push(suggestion);
    }
    sets.sort();
    sets
}

/// The paper does not say who wins a tie, or what becomes of a suggestion that overlaps none.
fn extend(internal: Vec<Fields>, external: Vec<Fields>) -> Vec<Fields> {
    let (mut sets, taken) = (internal.clone(), Fields::from_iter(internal.iter().flatten().copied()));
    for suggestion in external {
        let overlap = |place: &usize| internal[*place].intersection(&suggestion).count();
        match (0..internal.len()).rev().max_by_key(overlap).filter(|place| overlap(place) > 0) {
            Some(place) => sets[place].extend(suggestion.difference(&taken)),
            None => sets.push(suggestion),
        }
    }
    sets
}
