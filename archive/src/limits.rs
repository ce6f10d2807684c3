//! The sizes past which an input is taken for damaged or hostile. They bound what a bad file can cost.

/// Bytes in one class file or manifest, which are held in memory whole.
pub const MAX_CLASS_BYTES: u64 = 64 << 20;

/// Levels of archives inside the outermost one. A jar in a war in an ear is at level 2.
pub const MAX_NESTING: usize = 4;

/// Bytes in one archive's central directory, and again in its local headers. Both are held in memory.
pub const MAX_HEADER_BYTES: u64 = 128 << 20;

/// Bytes of launch script or launcher program in front of an archive.
pub const MAX_PREFIX_BYTES: u64 = 64 << 20;

/// Bytes that the classes and nested archives of one file may unpack to, per byte of that file.
pub const MAX_EXPANSION: u64 = 100;

/// Bytes that any file may unpack to on top of [`MAX_EXPANSION`], so that small ones have room.
pub const EXPANSION_ALLOWANCE: u64 = 256 << 20;

/// What each entry counts for towards the expansion besides its path and content: empty ones take time too.
pub(crate) const ENTRY_COST: u64 = 1024;

/// Bytes of classes, and entries of any kind, that are prepared before being written out.
pub(crate) const BATCH_BYTES: u64 = 8 << 20;
pub(crate) const BATCH_ENTRIES: usize = 4096;
