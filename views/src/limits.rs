//! Every bound of the compiler.

pub const SOURCE_BYTES: u64 = 64 << 20;

/// In one class, with those that it inherits. A set of views is a `u64`.
pub const VIEWS: usize = 64;

/// The checks recurse over expressions, which generated sources nest thousands deep. It is only reserved.
pub const STACK_BYTES: usize = 1 << 30;
