//! The two headers of an entry, kept as raw bytes so that what we do not understand survives.

pub(super) const LOCAL: Layout = Layout { signature: b"PK\x03\x04", fixed_len: 30, shared_fields: 4 };
pub(super) const CENTRAL: Layout = Layout { signature: b"PK\x01\x02", fixed_len: 46, shared_fields: 6 };

// Both headers have these fields, counted from `Layout::shared_fields`.
const VERSION_NEEDED: usize = 0;
const FLAGS: usize = 2;
const METHOD: usize = 4;
const CRC: usize = 10;
const PACKED_SIZE: usize = 14;
const SIZE: usize = 18;
const NAME_LEN: usize = 22;
const EXTRA_LEN: usize = 24;
// Only the central header has these.
const COMMENT_LEN: usize = 26;
const LOCAL_OFFSET: usize = 36;

const FLAG_ENCRYPTED: u16 = 1;
const FLAG_DESCRIPTOR: u16 = 8;

const ZIP64_EXTRA_ID: u16 = 1;
pub(super) const ZIP64_VERSION: u16 = 45;
/// In a 32-bit field, says that the value is in a zip64 record.
pub(super) const ZIP64_MARK: u32 = u32::MAX;

pub(super) struct Header {
    layout: &'static Layout,
    bytes: Vec<u8>,
}

pub(super) struct Layout {
    pub signature: &'static [u8; 4],
    pub fixed_len: usize,
    shared_fields: usize,
}

/// What the headers say about an entry's data.
#[derive(Clone, Copy)]
pub(crate) struct Sums {
    pub crc: u32,
    pub size: u64,
    pub packed_size: u64,
}

impl Sums {
    pub(super) fn need_zip64(&self) -> bool {
        self.size.max(self.packed_size) >= ZIP64_MARK.into()
    }
}

impl Layout {
    /// The whole length of the header that `bytes` start with, if its fixed part is there.
    pub fn header_len(&self, bytes: &[u8]) -> Option<usize> {
        let fields = &bytes.get(..self.fixed_len)?.strip_prefix(self.signature)?[self.shared_fields - 4..];
        let lengths = [NAME_LEN, EXTRA_LEN, COMMENT_LEN].into_iter().filter_map(|at| u16_at(fields, at));
        Some(self.fixed_len + lengths.map(usize::from).sum::<usize>())
    }

    /// The name in the header that `bytes` start with.
    pub fn name<'a>(&self, bytes: &'a [u8]) -> Option<&'a [u8]> {
        let len = u16_at(bytes, self.shared_fields + NAME_LEN)?;
        bytes.get(self.fixed_len..self.fixed_len + usize::from(len))
    }

    /// The header that `bytes` start with, if all of it is there.
    pub fn parse(&'static self, bytes: &[u8]) -> Option<Header> {
        Some(Header { layout: self, bytes: bytes.get(..self.header_len(bytes)?)?.to_vec() })
    }
}

impl Header {
    /// This header for data with the given sums. Only a central header takes a `local_offset`.
    /// `None` if the extra fields leave no room for a zip64 one that is needed.
    pub fn patched(&self, sums: Sums, local_offset: Option<u64>) -> Option<Vec<u8>> {
        let extra_start = self.layout.fixed_len + self.name().len();
        let (start, rest) = self.bytes.split_at(extra_start);
        let (old_extra, comment) = rest.split_at(self.field(EXTRA_LEN).into());

        let mut bytes = start.to_vec();
        let mut set = |field: usize, value: &[u8]| {
            bytes[self.layout.shared_fields + field..][..value.len()].copy_from_slice(value);
        };
        let mut zip64 = Vec::new();
        let mut set_wide = |field: usize, value: u64, needs_zip64: bool| {
            set(field, &if needs_zip64 { ZIP64_MARK } else { value as u32 }.to_le_bytes());
            if needs_zip64 {
                zip64.extend(value.to_le_bytes());
            }
        };
        set_wide(SIZE, sums.size, sums.need_zip64());
        set_wide(PACKED_SIZE, sums.packed_size, sums.need_zip64());
        if let Some(offset) = local_offset {
            set_wide(LOCAL_OFFSET, offset, offset >= ZIP64_MARK.into());
        }

        let (mut extra, padding) = without_zip64(old_extra);
        // Not in front: tools recognise a jar by 0xCAFE as the first extra field of its first entry.
        if !zip64.is_empty() {
            extra.extend([ZIP64_EXTRA_ID, zip64.len() as u16].map(u16::to_le_bytes).concat());
            extra.extend(zip64);
            set(VERSION_NEEDED, &self.field(VERSION_NEEDED).max(ZIP64_VERSION).to_le_bytes());
        }
        extra.extend(padding);
        set(EXTRA_LEN, &u16::try_from(extra.len()).ok()?.to_le_bytes());
        set(CRC, &sums.crc.to_le_bytes());
        if !self.keeps_descriptor() {
            set(FLAGS, &(self.field(FLAGS) & !FLAG_DESCRIPTOR).to_le_bytes());
        }
        Some([&bytes, &extra, comment].concat())
    }

    /// Sizes go in the header and not in a data descriptor, since `ZipInputStream` cannot read a stored
    /// entry otherwise. But in an encrypted entry the flag also decides how the password is checked.
    pub fn keeps_descriptor(&self) -> bool {
        self.is_encrypted() && self.field(FLAGS) & FLAG_DESCRIPTOR != 0
    }

    pub fn is_encrypted(&self) -> bool {
        self.field(FLAGS) & FLAG_ENCRYPTED != 0
    }

    pub fn method(&self) -> u16 {
        self.field(METHOD)
    }

    pub fn name(&self) -> &[u8] {
        &self.bytes[self.layout.fixed_len..][..self.field(NAME_LEN).into()]
    }

    pub fn len(&self) -> u64 {
        self.bytes.len() as u64
    }

    fn field(&self, field: usize) -> u16 {
        let at = self.layout.shared_fields + field;
        u16::from_le_bytes([self.bytes[at], self.bytes[at + 1]])
    }
}

/// The extra fields other than zip64, and any bytes after them that are not a whole field.
fn without_zip64(mut extra: &[u8]) -> (Vec<u8>, &[u8]) {
    let mut kept = Vec::new();
    while let Some((field, rest)) =
        u16_at(extra, 2).and_then(|len| extra.split_at_checked(4 + usize::from(len)))
    {
        if u16_at(field, 0) != Some(ZIP64_EXTRA_ID) {
            kept.extend(field);
        }
        extra = rest;
    }
    (kept, extra)
}

pub(super) fn u16_at(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_le_bytes(*bytes.get(at..)?.first_chunk()?))
}
