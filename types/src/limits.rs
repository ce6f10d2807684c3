//! The bounds of the check. Past the first four it refuses the program; past the others it proves less.

/// Classes on one class path.
pub const CLASSES: usize = 20_000;

/// Merge points times slots in one method.
pub const MERGED_SLOTS: usize = 8 << 20;

/// Pairs of a call and a method that it can reach.
pub const CALL_TARGETS: usize = 1_000_000;

/// Distinct things that methods ask of their callers.
pub const DEMANDS: usize = 20_000_000;

/// Those that one method can ask about one variable.
pub const DEMANDS_PER_VARIABLE: usize = 16;

/// Fields in the path to a lock, as in `this.parent.lock`.
pub const PATH_FIELDS: usize = 3;

/// Parameters and allocations of one method that can be known to be unique.
pub const UNIQUE_VALUES: usize = 128;

/// Threads and tasks that one method can hand over, and still be known to have let go of.
pub const HANDOVERS: usize = 64;

/// Conditions that one method's atomicity can depend on, and the locks among them that its type shows.
pub const CONDITIONS: usize = 6;
pub const SHOWN_CONDITIONS: usize = 3;
