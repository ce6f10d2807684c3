//! What the event encoder and decoder share: tags, numbers, and the recent values that deltas refer to.
//!
//! The probe runtime has an encoder of its own, in Java, that must agree with this.

use crate::{ClassId, ObjectId, SiteId};

pub mod tag {
    pub const END_OF_CHUNK: u8 = 0x00;
    pub const TIME: u8 = 0x01;
    pub const PUSH: u8 = 0x02;
    pub const RUN: u8 = 0x03;
    pub const READ_CONTENTS: u8 = 0x04;
    pub const WRITE_CONTENTS: u8 = 0x05;
    pub const LINK: u8 = 0x06;
    pub const ESCAPE: u8 = 0x07;
    pub const START: u8 = 0x08;
    pub const JOIN: u8 = 0x09;
    pub const END: u8 = 0x0A;
    pub const OPAQUE: u8 = 0x0B;
    pub const ARGUMENT: u8 = 0x0C;
    pub const VALUE: u8 = 0x0D;
    pub const RESULT: u8 = 0x0E;
    pub const USE: u8 = 0x0F;
    // The low two bits of these are the lock mode.
    pub const ACQUIRE: u8 = 0x10;
    pub const TRY_ACQUIRE: u8 = 0x14;
    pub const RELEASE: u8 = 0x18;
    pub const WAIT: u8 = 0x1C;
    pub const WAKE: u8 = 0x20;
    pub const BLOCKED: u8 = 0x24;
    // The low three bits of these are the count less one, or the channel kind.
    pub const POP: u8 = 0x28;
    pub const SEND: u8 = 0x30;
    pub const RECEIVE: u8 = 0x38;
    // The low five bits of these are the site's distance.
    pub const AT: u8 = 0x40;
    pub const ELEMENT: u8 = 0x60;
    pub const FIELD_OF_LAST: u8 = 0x80;
    pub const FIELD_OF_PREVIOUS: u8 = 0xA0;
    pub const FIELD_OF_OTHER: u8 = 0xC0;
    pub const STATIC_FIELD: u8 = 0xE0;
}

pub const MAX_POP: u32 = 8;

/// In a tag's site bits: the distance did not fit and follows.
pub const FAR_SITE: u8 = 0x1F;

/// Carried from event to event of one thread, across its chunks.
#[derive(Default)]
pub struct Recent {
    pub time: u64,
    /// Where each frame is, outermost first.
    pub frames: Vec<SiteId>,
    pub last_object: ObjectId,
    pub previous_object: ObjectId,
    pub sync_object: ObjectId,
    /// Boxed on first use: a trace can have a great many threads that touch no array.
    arrays: Option<Box<[RecentArray; 16]>>,
}

#[derive(Clone, Copy, Default)]
pub struct RecentArray {
    pub array: ObjectId,
    pub class: ClassId,
    pub index: u32,
}

impl Recent {
    #[inline]
    pub fn array(&mut self, site: SiteId) -> &mut RecentArray {
        &mut self.arrays.get_or_insert_default()[site.0 as usize % 16]
    }

    #[inline]
    pub fn touch(&mut self, object: ObjectId) {
        self.previous_object = std::mem::replace(&mut self.last_object, object);
    }
}

#[inline]
pub fn zigzag(value: i64) -> u64 {
    ((value << 1) ^ (value >> 63)) as u64
}

#[inline]
pub fn unzigzag(value: u64) -> i64 {
    (value >> 1) as i64 ^ -((value & 1) as i64)
}
