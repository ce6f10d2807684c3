//! The sizes past which a reader takes a trace for damaged. They bound what a bad file can cost.

/// Bytes in one chunk, its header included.
pub const MAX_CHUNK_BYTES: usize = 32 << 20;

/// Bytes that one metadata record may decode to.
pub const MAX_RECORD_BYTES: usize = 64 << 20;

/// Frames on one thread's stack.
pub const MAX_STACK_DEPTH: usize = 1 << 24;

/// One more than the largest object id.
pub const OBJECT_ID_END: u64 = 1 << 40;

/// One more than the largest index of a Java array.
pub const INDEX_END: u64 = 1 << 31;
