//! A few bits for each object, in pages of consecutive ids.

use rustc_hash::FxHashMap;
use unravel_trace_format::ObjectId;

pub const PAGE_IDS: u64 = 512;
const WORDS: usize = PAGE_IDS as usize / 64;
const CACHED_PAGES: usize = 512;

#[derive(Default)]
pub struct Pages {
    places: FxHashMap<u64, usize>,
    pages: Vec<Page>,
}

#[derive(Default)]
pub struct Page {
    pub mentioned: Bits,
    /// Mentioned by more than one thread.
    pub shared: Bits,
    pub written: Bits,
    /// The holder in some `Link`.
    pub holders: Bits,
    /// The object of some `Link` or `Escape`.
    pub stored: Bits,
    /// A lock, or the object of some `Use` or channel.
    pub signals: Bits,
    /// Known only once the sieve has run.
    pub contended: Bits,
    /// The time of the last turn that mentions any of these objects, and of the last that writes any.
    pub last_use: u64,
    pub last_write: u64,
}

#[derive(Default)]
pub struct Bits([u64; WORDS]);

/// The places of recently used pages: nearly every event needs one, and hashing would double its cost.
pub struct PageCache(Box<[(u64, usize); CACHED_PAGES]>);

impl Pages {
    pub fn get(&self, object: ObjectId) -> Option<&Page> {
        self.places.get(&(object.0 / PAGE_IDS)).map(|&place| &self.pages[place])
    }

    #[inline(always)]
    pub fn get_cached(&self, object: ObjectId, cache: &mut PageCache) -> Option<&Page> {
        self.get_with_place(object, cache).map(|(_, page)| page)
    }

    pub fn count(&self) -> usize {
        self.pages.len()
    }

    pub fn get_mut(&mut self, object: ObjectId) -> Option<&mut Page> {
        self.places.get(&(object.0 / PAGE_IDS)).map(|&place| &mut self.pages[place])
    }

    #[inline(always)]
    pub fn get_with_place(&self, object: ObjectId, cache: &mut PageCache) -> Option<(usize, &Page)> {
        let number = object.0 / PAGE_IDS;
        let entry = &mut cache.0[number as usize % CACHED_PAGES];
        if entry.0 != number {
            *entry = (number, *self.places.get(&number)?);
        }
        Some((entry.1, self.pages.get(entry.1)?))
    }

    #[inline(always)]
    pub fn get_or_add(&mut self, object: ObjectId, cache: &mut PageCache) -> &mut Page {
        let number = object.0 / PAGE_IDS;
        let entry = &mut cache.0[number as usize % CACHED_PAGES];
        if entry.0 != number {
            *entry = (number, self.place(number));
        }
        &mut self.pages[entry.1]
    }

    /// Moves in the pages of one more thread, and clears the cache that was used to fill them.
    pub fn absorb(&mut self, thread: &mut Pages, cache: &mut PageCache) {
        for (number, from) in std::mem::take(&mut thread.places) {
            cache.0[number as usize % CACHED_PAGES] = PageCache::VACANT;
            let place = self.place(number);
            let (into, from) = (&mut self.pages[place], &thread.pages[from]);
            for word in 0..WORDS {
                into.shared.0[word] |= into.mentioned.0[word] & from.mentioned.0[word];
                into.mentioned.0[word] |= from.mentioned.0[word];
                into.written.0[word] |= from.written.0[word];
                into.holders.0[word] |= from.holders.0[word];
                into.stored.0[word] |= from.stored.0[word];
                into.signals.0[word] |= from.signals.0[word];
            }
            into.last_use = into.last_use.max(from.last_use);
            into.last_write = into.last_write.max(from.last_write);
        }
        thread.pages.clear();
    }

    #[inline(never)]
    fn place(&mut self, number: u64) -> usize {
        *self.places.entry(number).or_insert_with(|| {
            self.pages.push(Page::default());
            self.pages.len() - 1
        })
    }
}

impl Page {
    /// Whether a pass may ask when the object, or one that it leads to, escaped.
    #[inline(always)]
    pub fn matters(&self, object: ObjectId) -> bool {
        self.holders.has(object)
            | self.contended.has(object)
            | self.signals.has(object) & self.shared.has(object)
    }
}

impl Bits {
    #[inline(always)]
    pub fn has(&self, object: ObjectId) -> bool {
        self.0[(object.0 / 64) as usize % WORDS] >> (object.0 % 64) & 1 == 1
    }

    #[inline(always)]
    pub fn add_if(&mut self, condition: bool, object: ObjectId) {
        self.0[(object.0 / 64) as usize % WORDS] |= u64::from(condition) << (object.0 % 64);
    }
}

impl PageCache {
    const VACANT: (u64, usize) = (u64::MAX, 0);
}

impl Default for PageCache {
    fn default() -> PageCache {
        PageCache(Box::new([PageCache::VACANT; CACHED_PAGES]))
    }
}
