//! Sets of abstract objects.

use smallvec::SmallVec;

use super::ObjectId;

/// The words of a bit set that are not zero, each with its place.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Objects(SmallVec<[(u32, u64); 1]>);

impl Objects {
    pub fn one(object: ObjectId) -> Objects {
        Objects(SmallVec::from_buf([((object / 64) as u32, 1 << (object % 64))]))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, object: ObjectId) -> bool {
        self.word((object / 64) as u32) >> (object % 64) & 1 == 1
    }

    pub fn iter(&self) -> impl Iterator<Item = ObjectId> {
        self.0.iter().flat_map(|&(place, word)| {
            let rests =
                std::iter::successors(Some(word), |rest| Some(rest & (rest - 1)).filter(|&it| it != 0));
            rests.map(move |rest| place as usize * 64 + rest.trailing_zeros() as usize)
        })
    }

    pub fn insert(&mut self, object: ObjectId) -> bool {
        !self.add(&Objects::one(object), None).is_empty()
    }

    /// Adds those of `other` that are in `filter`, and returns the new ones.
    pub fn add(&mut self, other: &Objects, filter: Option<&Mask>) -> Objects {
        let (mut added, mut at) = (Objects::default(), 0);
        for &(place, word) in &other.0 {
            let word = filter.map_or(word, |filter| word & filter.0[place as usize]);
            while self.0.get(at).is_some_and(|own| own.0 < place) {
                at += 1;
            }
            let new = match self.0.get_mut(at) {
                Some((own, bits)) if *own == place => word & !std::mem::replace(bits, *bits | word),
                _ if word == 0 => 0,
                _ => {
                    self.0.insert(at, (place, word));
                    word
                }
            };
            if new != 0 {
                added.0.push((place, new));
            }
        }
        added
    }

    pub fn intersection(&self, other: &Objects) -> Objects {
        self.filtered(|place| other.word(place))
    }

    pub fn within(&self, mask: &Mask) -> Objects {
        self.filtered(|place| mask.0[place as usize])
    }

    pub fn without(&self, other: &Objects) -> Objects {
        self.filtered(|place| !other.word(place))
    }

    pub fn meets(&self, other: &Objects) -> bool {
        self.0.iter().any(|&(place, word)| word & other.word(place) != 0)
    }

    pub fn is_within(&self, other: &Objects) -> bool {
        self.0.iter().all(|&(place, word)| word & !other.word(place) == 0)
    }

    /// `kept` gives the bits to keep of the word at each place.
    fn filtered(&self, kept: impl Fn(u32) -> u64) -> Objects {
        let words = self.0.iter().map(|&(place, word)| (place, word & kept(place)));
        Objects(words.filter(|&(_, word)| word != 0).collect())
    }

    fn word(&self, place: u32) -> u64 {
        self.0.binary_search_by_key(&place, |it| it.0).map_or(0, |at| self.0[at].1)
    }
}

impl FromIterator<ObjectId> for Objects {
    fn from_iter<T: IntoIterator<Item = ObjectId>>(objects: T) -> Objects {
        let mut set = Objects::default();
        for object in objects {
            match set.0.last_mut() {
                Some((place, word)) if *place as usize == object / 64 => *word |= 1 << (object % 64),
                _ => _ = set.insert(object),
            }
        }
        set
    }
}

/// A bit for every object.
pub struct Mask(Vec<u64>);

impl Mask {
    pub fn new(count: usize, admits: impl Fn(ObjectId) -> bool) -> Mask {
        let mut words = vec![0; count.div_ceil(64)];
        (0..count)
            .filter(|&object| admits(object))
            .for_each(|object| words[object / 64] |= 1 << (object % 64));
        Mask(words)
    }
}
