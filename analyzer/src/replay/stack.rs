//! Call stacks, and snapshots of them that take eight bytes.

use rustc_hash::FxHashMap;
use unravel_trace_format::SiteId;

use crate::limits::CALL_PATHS;

/// Where a thread was. [`Paths`] spells it out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Stack {
    top: SiteId,
    callers: u32,
}

const NO_SITE: SiteId = SiteId(u32::MAX);
const NO_CALLERS: u32 = u32::MAX;
/// Not `NO_CALLERS`, or a path whose outer part did not fit would pass for a shorter one.
const LOST_CALLERS: u32 = u32::MAX - 1;

impl Stack {
    pub fn top(self) -> Option<SiteId> {
        Some(self.top).filter(|&site| site != NO_SITE)
    }
}

/// Every chain of callers seen under a snapshot, each stored once.
#[derive(Default)]
pub struct Paths {
    paths: Vec<Stack>,
    numbers: FxHashMap<Stack, u32>,
}

impl Paths {
    /// Innermost first.
    pub fn sites(&self, stack: Stack) -> impl Iterator<Item = SiteId> {
        let frames =
            std::iter::successors(Some(stack), |frame| self.paths.get(frame.callers as usize).copied());
        frames.filter_map(Stack::top)
    }

    pub fn is_full(&self) -> bool {
        self.paths.len() == CALL_PATHS
    }

    fn number(&mut self, path: Stack) -> u32 {
        if self.is_full() {
            return self.numbers.get(&path).copied().unwrap_or(LOST_CALLERS);
        }
        *self.numbers.entry(path).or_insert_with(|| {
            self.paths.push(path);
            self.paths.len() as u32 - 1
        })
    }
}

/// A thread's frames now.
#[derive(Default)]
pub struct Frames {
    /// Outermost first.
    sites: Vec<SiteId>,
    /// The paths that end in the first few of those. Most frames come and go with no snapshot taken.
    paths: Vec<u32>,
}

impl Frames {
    #[inline(always)]
    pub fn depth(&self) -> usize {
        self.sites.len()
    }

    #[inline(always)]
    pub fn push(&mut self, site: SiteId) {
        self.sites.push(site);
    }

    #[inline(always)]
    pub fn pop(&mut self, count: u32) {
        self.sites.truncate(self.sites.len().saturating_sub(count as usize));
        self.paths.truncate(self.sites.len().saturating_sub(1));
    }

    #[inline(always)]
    pub fn move_to(&mut self, site: SiteId) {
        if let Some(top) = self.sites.last_mut() {
            *top = site;
        }
    }

    #[inline]
    pub fn snapshot(&mut self, paths: &mut Paths) -> Stack {
        let Some((&top, below)) = self.sites.split_last() else {
            return Stack { top: NO_SITE, callers: NO_CALLERS };
        };
        let mut callers = self.paths.last().copied().unwrap_or(NO_CALLERS);
        for &top in &below[self.paths.len()..] {
            callers = paths.number(Stack { top, callers });
            self.paths.push(callers);
        }
        Stack { top, callers }
    }
}
