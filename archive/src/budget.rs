//! Stops zip bombs by counting what a file unpacks to, through all levels of nesting.

use crate::Error;
use crate::container::{Archive, Entry};
use crate::limits::{ENTRY_COST, EXPANSION_ALLOWANCE, MAX_EXPANSION};

pub(crate) struct Budget {
    limit: u64,
    spent: u64,
}

impl Budget {
    pub fn for_file_of(bytes: u64) -> Budget {
        Budget { limit: bytes.saturating_mul(MAX_EXPANSION).saturating_add(EXPANSION_ALLOWANCE), spent: 0 }
    }

    /// Pays in advance for an entry, of which `unpacked_bytes` will be read.
    pub fn spend(&mut self, archive: &Archive, entry: &Entry, unpacked_bytes: u64) -> Result<(), Error> {
        let path_bytes = (archive.path().len() + entry.name().len()) as u64;
        self.spent = self.spent.saturating_add(unpacked_bytes).saturating_add(ENTRY_COST + path_bytes);
        if self.spent <= self.limit {
            return Ok(());
        }
        let what = format!(
            "possible zip bomb: the file unpacks to more than the limit of {} bytes, \
             which is {MAX_EXPANSION} times its size plus {} MiB",
            self.limit,
            EXPANSION_ALLOWANCE >> 20
        );
        Err(Error::Bomb(archive.damage(entry, what)))
    }
}
