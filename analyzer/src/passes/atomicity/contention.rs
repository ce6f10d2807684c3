//! Sorts variables by what `lockset` makes of them. Only those that threads contend for can break atomicity.

use rustc_hash::FxHashMap;
use unravel_trace_format::Access;

use super::variable::Variable;
use crate::limits::{ACCESSES_PER_VARIABLE, ATOMICITY_VARIABLES, Cut};
use crate::passes::escape::Escapes;
use crate::passes::lockset::{self, History};
use crate::replay::{Replay, Target, sweep_map};
use crate::shadow::Shadow;

#[derive(Default)]
pub struct Contention {
    pub escapes: Escapes,
    pub contended: Contended,
    shadow: Shadow<History>,
    parts: FxHashMap<Variable, History>,
}

/// The variables with two conflicting accesses that at most locks keep apart. An array counts as a whole.
#[derive(Default)]
pub struct Contended(FxHashMap<Variable, Entry>);

#[derive(Clone, Copy)]
struct Entry {
    is_racy: bool,
    escaped_at: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sharing {
    /// Read-only, or used by one thread at a time.
    Quiet,
    Guarded,
    Racy,
}

impl Contention {
    pub fn access(&mut self, replay: &mut Replay, access: Access, target: Target) {
        let variable = Variable::whole(target);
        if self.is_undecided(replay, variable) {
            let (new, mut found) = (replay.record(access, variable.object), None);
            self.shadow.update(replay, access, target, |replay, history, _| {
                // Readers that are forgotten matter only to a write that follows them all.
                let may_have_forgotten = history.len() == ACCESSES_PER_VARIABLE && access == Access::Write;
                lockset::remember(replay, history, &new, |_, is_protected| {
                    found = found.max(Some(!is_protected))
                });
                if may_have_forgotten && found.is_none() && !self.contended.0.contains_key(&variable) {
                    replay.cuts.insert(Cut::LocksetAccesses);
                }
            });
            found.into_iter().for_each(|is_racy| self.note(replay, variable, is_racy));
        }
    }

    pub fn access_part(&mut self, replay: &mut Replay, access: Access, variable: Variable) {
        if self.is_undecided(replay, variable)
            && !self.contended.0.contains_key(&variable)
            && let Some(history) = entry_within_limit(replay, &mut self.parts, variable, ATOMICITY_VARIABLES)
        {
            let (new, mut is_contended) = (replay.record(access, variable.object), false);
            lockset::remember(replay, history, &new, |_, _| is_contended = true);
            if is_contended {
                self.parts.remove(&variable);
                self.note(replay, variable, false);
            }
        }
    }

    pub fn sweep(&mut self, replay: &Replay) -> usize {
        self.shadow.sweep(replay)
            + sweep_map(&mut self.parts, |variable, _| replay.is_live(variable.object))
            + self.escapes.sweep(|object| replay.is_live(object))
    }

    fn is_undecided(&mut self, replay: &Replay, variable: Variable) -> bool {
        self.escapes.touch(variable.object, replay.running)
            && self.contended.0.get(&variable).is_none_or(|entry| !entry.is_racy)
    }

    fn note(&mut self, replay: &mut Replay, variable: Variable, is_racy: bool) {
        if let Some(entry) = self.contended.0.get_mut(&variable) {
            entry.is_racy |= is_racy;
        } else if self.contended.0.len() < ATOMICITY_VARIABLES {
            let escaped_at = self.escapes.escaped_at(variable.object);
            self.contended.0.insert(variable, Entry { is_racy, escaped_at });
        } else {
            replay.cuts.insert(Cut::AtomicityVariables);
        }
    }
}

impl Contended {
    /// Of an access by the current event.
    #[inline]
    pub fn sharing(&self, replay: &Replay, variable: Variable) -> Sharing {
        match self.0.get(&variable).filter(|entry| entry.escaped_at <= replay.events) {
            None => Sharing::Quiet,
            Some(Entry { is_racy: false, .. }) => Sharing::Guarded,
            Some(_) => Sharing::Racy,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

pub fn entry_within_limit<'m, V: Default>(
    replay: &mut Replay,
    map: &'m mut FxHashMap<Variable, V>,
    variable: Variable,
    limit: usize,
) -> Option<&'m mut V> {
    if map.len() >= limit && !map.contains_key(&variable) {
        replay.cuts.insert(Cut::AtomicityVariables);
        return None;
    }
    Some(map.entry(variable).or_default())
}
