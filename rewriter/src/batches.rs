//! Finds the accesses that can share a probe, and the reads that need none because the filter would drop them.
//!
//! A batch's probe comes before its first access and records them all. That is exact because nothing between them
//! can synchronise, jump or throw, but for the accesses themselves, and the probe stops at one that is going to fail.

use unravel_classfile::{Code, Pool};

use crate::values::{Access, Effect, Value, Values, Variable};

// The limits of the shapes that `UnravelBatches.java` reads.
pub const MAX_HOLDERS: usize = 3;
const MAX_FIELDS: usize = 10;
const MAX_ELEMENTS: i32 = 8;

/// The filter keeps as many.
const READS_KEPT: u8 = 2;

/// What is known of an instruction, if it is an access.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Candidate {
    /// It may synchronise or publish an object.
    Unsafe,
    Unprobed,
    /// It has a cheaper probe than a batch would be.
    Single,
    Batchable,
}

pub struct Batch {
    /// Instructions, in order.
    pub members: Vec<usize>,
    /// For fields, three bits for each member from the lowest up: its holder's number from 1, and below that
    /// whether it writes. For elements, four bits for each from the first: a read, a write, and a second read.
    pub shape: u32,
    /// The locals with the holders other than the first member's.
    pub other_holders: Vec<u16>,
}

#[derive(Default)]
pub struct Batches {
    /// A batch may have one member.
    pub all: Vec<Batch>,
    pub redundant_reads: Vec<usize>,
    /// The batches that can still grow, by their place in `all`: with their holders, or array and first index.
    fields: Option<(usize, Vec<Value>)>,
    elements: Option<(usize, Value, Value)>,
}

impl Batches {
    pub fn find(
        code: &Code,
        pool: &Pool,
        is_static: bool,
        is_entered: &[bool],
        candidate: impl Fn(usize) -> Candidate,
    ) -> Batches {
        let (mut batches, mut values) = (Batches::default(), Values::new(code, pool, is_static));
        for (index, &is_entered) in is_entered.iter().enumerate() {
            if is_entered {
                values.begin_stretch();
                (batches.fields, batches.elements) = (None, None);
            }
            let candidate = candidate(index);
            let (access, may_leave) = match values.step(index, candidate != Candidate::Unsafe) {
                Effect::Continues(access) => (access, false),
                Effect::MayLeave(access) => (access, true),
                Effect::Unknown => (None, true),
            };
            let mut access = access.filter(|_| candidate != Candidate::Unprobed);
            if access.take_if(|access| !access.is_write && access.earlier_reads >= READS_KEPT).is_some() {
                batches.redundant_reads.push(index);
            }
            let joined = access.filter(|_| candidate == Candidate::Batchable);
            match joined {
                Some(Access { variable: Variable::Field { holder, .. }, is_write, .. }) => {
                    batches.add_field(index, holder, is_write, &values);
                }
                _ if may_leave => batches.fields = None,
                _ => {}
            }
            match access {
                Some(Access { variable: Variable::Element { array, index: at }, is_write, .. }) => {
                    match joined {
                        Some(_) => batches.add_element(index, array, at, is_write),
                        None => batches.elements = None,
                    }
                }
                _ if may_leave => batches.elements = None,
                _ => {}
            }
        }
        batches
    }

    fn add_field(&mut self, index: usize, holder: Value, is_write: bool, values: &Values) {
        let number = self.fields.as_mut().and_then(|(place, holders)| {
            let batch = Some(&mut self.all[*place]).filter(|batch| batch.members.len() < MAX_FIELDS)?;
            if !holders.contains(&holder) && holders.len() < MAX_HOLDERS {
                batch.other_holders.push(values.local_with(holder, batch.members[0])?);
                holders.push(holder);
            }
            Some((*place, holders.iter().position(|&known| known == holder)?))
        });
        let (place, number) = number.unwrap_or_else(|| {
            let place = self.begin();
            self.fields = Some((place, vec![holder]));
            (place, 0)
        });
        let batch = &mut self.all[place];
        batch.shape |= ((number as u32 + 1) << 1 | u32::from(is_write)) << (3 * batch.members.len());
        batch.members.push(index);
    }

    /// The shape has no order of its own: elements ascend, and each is read before it is written.
    fn add_element(&mut self, index: usize, array: Value, at: Value, is_write: bool) {
        const READ: u32 = 1;
        const WRITE: u32 = 2;
        const SECOND_READ: u32 = 4;
        let bit = self.elements.filter(|open| open.1 == array).and_then(|(place, _, first)| {
            let shift = 4 * at.above(first).filter(|offset| (0..MAX_ELEMENTS).contains(offset))?;
            let bit = match (self.all[place].shape >> shift, is_write) {
                (0, false) => READ,
                (READ, false) => SECOND_READ,
                (so_far, true) if so_far & !(READ | SECOND_READ) == 0 => WRITE,
                _ => return None,
            };
            Some((place, bit << shift))
        });
        let (place, bit) = bit.unwrap_or_else(|| {
            let place = self.begin();
            self.elements = Some((place, array, at));
            (place, if is_write { WRITE } else { READ })
        });
        self.all[place].shape |= bit;
        self.all[place].members.push(index);
    }

    fn begin(&mut self) -> usize {
        self.all.push(Batch { members: Vec::new(), shape: 0, other_holders: Vec::new() });
        self.all.len() - 1
    }
}
