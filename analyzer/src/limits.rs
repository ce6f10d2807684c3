//! The bounds on what an analysis keeps or searches. Reaching one is a [`Cut`], which the report states.

use crate::PassName;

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

/// Nested calls of methods that are expected to be atomic. Deeper ones are blamed on their callers.
pub const NESTED_SCOPES: usize = 512;

/// Variables that an atomicity pass keeps state for at once, and those of one transaction.
pub const ATOMICITY_VARIABLES: usize = 1 << 20;
pub const TRANSACTION_VARIABLES: usize = 1 << 16;

/// Elements checked for atomicity in one run of accesses.
pub const RUN_ELEMENTS: usize = 1 << 12;

/// Distinct blocks, and distinct accesses that could break them, remembered for one variable.
pub const BLOCKS_PER_VARIABLE: usize = 32;

/// Distinct transactions remembered as readers, and as writers, of one variable.
pub const TRANSACTIONS_PER_VARIABLE: usize = 16;

/// Accesses in all the transactions that are remembered for blocks of several variables.
pub const SUMMARISED_ACCESSES: usize = 1 << 19;

/// Conflicts between two transactions that are tried as the ends of a block.
pub const CONFLICTS_PER_PAIR: usize = 24;

/// Transactions in one cycle, and steps in the search for cycles through one transaction and through all.
pub const CYCLE_TRANSACTIONS: usize = 6;
pub const STEPS_PER_TRANSACTION: usize = 20_000;
pub const TRANSACTION_SEARCH_STEPS: usize = 20_000_000;

/// Elements of the arrays that threads write and share, in inferring atomic sets.
pub const INFERRED_ELEMENTS: usize = 8 << 20;

/// Steps in all the distinct shapes of scopes.
pub const SHAPE_STEPS: usize = 32 << 20;

/// Work on one method's access paths: this much, and this much more for each step of its shapes.
pub const PATH_WORK: usize = 1 << 18;
pub const PATH_WORK_PER_STEP: usize = 32;

/// References to locks, and objects whose owners are kept, in inferring guards.
pub const GUARDED_OBJECTS: usize = 4 << 20;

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
    NeedsFullDetail(PassName),
    AtomicityVariables,
    RunElements,
    Blocks,
    Transactions,
    TransactionCycles,
    InferredElements,
    Shapes,
    GuardedObjects,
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
                 later ones were compared with the latest {ACCESSES_PER_VARIABLE}"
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
            Cut::NeedsFullDetail(pass) => format!("{pass} was left out: it needs a trace of full detail"),
            Cut::AtomicityVariables => format!(
                "threads shared over {ATOMICITY_VARIABLES} variables, or {TRANSACTION_VARIABLES} in one \
                 transaction; the later ones were not checked for atomicity"
            ),
            Cut::RunElements => format!(
                "of a run through a shared array, the first {RUN_ELEMENTS} elements were checked for atomicity"
            ),
            Cut::InferredElements => format!(
                "shared arrays had over {INFERRED_ELEMENTS} elements, or one element over {ACCESSES_PER_VARIABLE} \
                 readers; interleavings on the rest were not seen"
            ),
            Cut::GuardedObjects => format!(
                "over {GUARDED_OBJECTS} objects were shared or referred to locks; some locks may have gone unnamed"
            ),
            Cut::Shapes => "methods ran in too many different ways; later ones were not observed".to_owned(),
            Cut::Blocks => format!(
                "a variable had over {BLOCKS_PER_VARIABLE} blocks or accesses that differ in thread, code or \
                 locks; later ones were checked for atomicity against the latest {BLOCKS_PER_VARIABLE}"
            ),
            Cut::Transactions => format!(
                "two-variable blocks were checked on a sample: the latest {TRANSACTIONS_PER_VARIABLE} \
                 different transactions on each variable, and {CONFLICTS_PER_PAIR} conflicts between any two"
            ),
            Cut::TransactionCycles => format!(
                "the search for cycles of three or more transactions was cut short at {CYCLE_TRANSACTIONS} \
                 transactions or {STEPS_PER_TRANSACTION} steps from one"
            ),
            Cut::CycleSearch { complete_up_to } => format!(
                "the search for lock cycles was stopped; those of over {complete_up_to} locks may be missing"
            ),
        }
    }
}
