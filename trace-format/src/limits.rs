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

/// Reads the size at which a recording is to stop, such as `500m`.
pub fn parse_max_size(text: &str) -> Result<u64, &'static str> {
    let text = text.to_ascii_lowercase();
    let units = [('k', 10), ('m', 20), ('g', 30)];
    let with_unit = units.into_iter().find_map(|(unit, shift)| Some((text.strip_suffix(unit)?, shift)));
    let (number, shift) = with_unit.unwrap_or((&text, 0));
    let bytes = number.parse::<u64>().ok().and_then(|number| number.checked_mul(1 << shift));
    bytes
        .filter(|bytes| (64 << 10..=1 << 44).contains(bytes))
        .ok_or("expected a size from 64k to 16384g, such as 500m")
}
