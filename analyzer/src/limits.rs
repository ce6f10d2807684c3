//! The bounds on what an analysis keeps or searches. Reaching one is a [`Cut`], which the report states.

/// Locks that one thread holds at once.
pub const HELD_LOCKS: usize = 1024;

/// Distinct call paths.
pub const CALL_PATHS: usize = 4 << 20;

/// Earlier accesses that a pass remembers for one variable.
pub const ACCESSES_PER_VARIABLE: usize = 64;

/// Nodes, of 16 entries each, in one pass's shadows of the live arrays.
pub const ARRAY_NODES: usize = 3 << 20;

/// Distinct pairs of a lock asked for and the locks held meanwhile, counted by their locks.
pub const NESTED_LOCKS: usize = 2 << 20;

/// Threads, and occasions for each thread, remembered for one such pair.
pub const NESTING_THREADS: usize = 16;
pub const NESTING_OCCASIONS: usize = 32;

/// Steps in the search for lock cycles.
pub const CYCLE_SEARCH_STEPS: u64 = 50_000_000;

/// Frames reported for one stack, as in a Java stack trace.
pub const REPORTED_FRAMES: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cut {
    HeldLocks,
    CallPaths,
    Readers,
    LocksetAccesses,
    ArrayNodes,
    NestedLocks,
    NestingOccasions,
    CycleSearch { complete_up_to: usize },
}

impl Cut {
    pub fn explain(self) -> String {
        match self {
            Cut::HeldLocks => format!(
                "a thread held over {HELD_LOCKS} locks at once; the oldest were taken as released, \
                 so findings on what they guard may be false"
            ),
            Cut::CallPaths => {
                format!("the run had over {CALL_PATHS} call paths; later stacks may lack their callers")
            }
            Cut::Readers => format!(
                "over {ACCESSES_PER_VARIABLE} threads read a variable between two writes; \
                 races checked the second write against the latest {ACCESSES_PER_VARIABLE}"
            ),
            Cut::LocksetAccesses => format!(
                "a variable had over {ACCESSES_PER_VARIABLE} accesses that differ in thread or locks; \
                 lockset compared later ones with the latest {ACCESSES_PER_VARIABLE}"
            ),
            Cut::ArrayNodes => "shared arrays were too large to follow element by element; some elements \
                                were not checked, and no races were predicted from then on"
                .to_owned(),
            Cut::NestedLocks => {
                "locks were nested in too many different ways; deadlocks ignored the later ones".to_owned()
            }
            Cut::NestingOccasions => format!(
                "a lock cycle was ruled out on a sample of {NESTING_THREADS} threads and \
                 {NESTING_OCCASIONS} occasions per thread for each of its steps"
            ),
            Cut::CycleSearch { complete_up_to } => format!(
                "the search for lock cycles was stopped; those of over {complete_up_to} locks may be missing"
            ),
        }
    }
}
