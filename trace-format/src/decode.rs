//! Turns one thread's bytes into events, and checks each against the catalog.

use crate::catalog::SiteAccess;
use crate::limits::{INDEX_END, MAX_STACK_DEPTH, OBJECT_ID_END};
use crate::wire::{FAR_SITE, Recent, RecentArray, tag, unzigzag};
use crate::{
    Access, Catalog, Channel, ChannelKind, ClassId, Event, Indices, LockMode, ObjectId, SiteId, ThreadId,
    UseKind,
};

/// Why bytes are no event. Small, so that the result of decoding stays cheap to return.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum Fault {
    #[error("an event that runs past its chunk")]
    Cut,
    #[error("an event of an unknown kind")]
    Tag,
    #[error("an event with a number out of range")]
    Number,
    #[error("an event that does not fit the thread's stack")]
    Stack,
    #[error("an event at a site that the trace does not describe")]
    Site,
    #[error("an event on a class or field that the trace does not describe")]
    Member,
}

/// It lasts for one stretch of one chunk and all its methods are inlined, so that it stays in registers.
pub struct Decoder<'a> {
    catalog: &'a Catalog,
    accesses: &'a [SiteAccess],
    recent: &'a mut Recent,
    chunk: &'a [u8],
    pub position: usize,
}

impl<'a> Decoder<'a> {
    #[inline(always)]
    pub fn new(
        catalog: &'a Catalog,
        recent: &'a mut Recent,
        chunk: &'a [u8],
        position: usize,
    ) -> Decoder<'a> {
        Decoder { catalog, accesses: catalog.accesses(), recent, chunk, position }
    }

    /// The tag of the next event, unless the chunk has no more.
    #[inline(always)]
    pub fn peek(&self) -> Option<u8> {
        self.chunk.get(self.position).copied().filter(|&tag| tag != tag::END_OF_CHUNK)
    }

    #[inline(always)]
    pub fn event(&mut self, tag: u8) -> Result<Event, Fault> {
        self.position += 1;
        match tag {
            tag::FIELD_OF_LAST.. => self.field(tag),
            tag::ELEMENT.. => {
                let site = self.site(tag)?;
                self.elements(site, false)
            }
            tag::AT.. => Ok(Event::At { site: self.site(tag)? }),
            tag::POP..tag::SEND => {
                let count = (tag & 7) + 1;
                let depth = self.recent.frames.len().checked_sub(count.into()).ok_or(Fault::Stack)?;
                self.recent.frames.truncate(depth);
                Ok(Event::Pop { count: count.into() })
            }
            tag::PUSH => {
                let number = self.number()?;
                let site = self.known_site(number)?;
                if self.recent.frames.len() == MAX_STACK_DEPTH {
                    return Err(Fault::Stack);
                }
                self.recent.frames.push(site);
                Ok(Event::Push { site })
            }
            tag::SEND.. => self.channel_event(tag),
            tag::ACQUIRE.. => self.lock_event(tag),
            _ => self.other_event(tag),
        }
    }

    #[inline(always)]
    fn field(&mut self, tag: u8) -> Result<Event, Fault> {
        let site = self.site(tag)?;
        let SiteAccess::Field(access, field) = self.accesses[site.0 as usize] else {
            return Err(Fault::Site);
        };
        let object = match tag & !FAR_SITE {
            tag::STATIC_FIELD => ObjectId::NONE,
            tag::FIELD_OF_LAST => self.recent.last_object,
            form => {
                let is_previous = form == tag::FIELD_OF_PREVIOUS;
                let object = if is_previous { self.recent.previous_object } else { self.object()? };
                self.recent.touch(object);
                object
            }
        };
        Ok(Event::Field { site, access, object, field })
    }

    #[inline(always)]
    fn elements(&mut self, site: SiteId, is_run: bool) -> Result<Event, Fault> {
        let SiteAccess::Element(access) = self.accesses[site.0 as usize] else { return Err(Fault::Site) };
        let RecentArray { mut array, mut class, index } = *self.recent.array(site);
        let step = self.number()?;
        if step & 1 == 1 {
            array = offset_object(array, self.number()?)?;
            class = self.class()?;
        } else if array == ObjectId::NONE {
            return Err(Fault::Member);
        }
        let mut indices = Indices::one(valid_index(i64::from(index) + unzigzag(step >> 1))?);
        if is_run {
            indices.stride = i32::try_from(unzigzag(self.number()?)).map_err(|_| Fault::Number)?;
            indices.count = u32::from_le_bytes([self.byte()?, self.byte()?, self.byte()?, self.byte()?]);
            if indices.stride == 0 || indices.count == 0 {
                return Err(Fault::Number);
            }
            valid_index(i64::from(indices.start) + i64::from(indices.stride) * i64::from(indices.count - 1))?;
        }
        *self.recent.array(site) = RecentArray { array, class, index: indices.start };
        Ok(Event::Elements { site, access, array, class, indices })
    }

    #[inline(always)]
    fn channel_event(&mut self, tag: u8) -> Result<Event, Fault> {
        let kind = ChannelKind::ALL[usize::from(tag & 7)];
        let channel = Channel { kind, object: self.sync_object()?, slot: self.number()? };
        match kind {
            ChannelKind::Volatile if channel.slot >= self.catalog.fields().len() as u64 => Err(Fault::Member),
            ChannelKind::ClassInit if channel.slot >= self.catalog.classes().len() as u64 => {
                Err(Fault::Member)
            }
            _ if tag < tag::RECEIVE => Ok(Event::Send(channel)),
            _ => Ok(Event::Receive(channel)),
        }
    }

    #[inline(always)]
    fn use_event(&mut self) -> Result<Event, Fault> {
        let (object, packed, slot) = (self.sync_object()?, self.number()?, self.number()?);
        let kind = *UseKind::ALL.get(packed as usize & 7).ok_or(Fault::Tag)?;
        let class = match (packed >> 3).checked_sub(1) {
            None if slot < self.catalog.fields().len() as u64 => None,
            Some(class) if class < self.catalog.classes().len() as u64 => Some(ClassId(class as u32)),
            _ => return Err(Fault::Member),
        };
        Ok(Event::Use { kind, object, class, slot })
    }

    #[inline(always)]
    fn lock_event(&mut self, tag: u8) -> Result<Event, Fault> {
        let mode = *LockMode::ALL.get(usize::from(tag & 3)).ok_or(Fault::Tag)?;
        let lock = self.sync_object()?;
        Ok(match tag & !3 {
            tag::RELEASE => Event::Release { lock, mode },
            tag::WAIT => Event::Wait { lock, mode },
            tag::WAKE => Event::Wake { lock, mode },
            tag::BLOCKED => Event::Blocked { lock, class: self.class()?, mode },
            kind => Event::Acquire { lock, class: self.class()?, mode, tried: kind == tag::TRY_ACQUIRE },
        })
    }

    #[inline(always)]
    fn other_event(&mut self, tag: u8) -> Result<Event, Fault> {
        Ok(match tag {
            tag::TIME => {
                self.recent.time = self.recent.time.checked_add(self.number()?).ok_or(Fault::Number)?;
                Event::Time(self.recent.time)
            }
            tag::RUN => {
                let distance = self.number()?;
                let site = self.move_by(distance)?;
                return self.elements(site, true);
            }
            tag::READ_CONTENTS | tag::WRITE_CONTENTS => {
                let access = if tag == tag::READ_CONTENTS { Access::Read } else { Access::Write };
                let object = self.object()?;
                self.recent.touch(object);
                Event::Contents { access, object, class: self.class()? }
            }
            tag::USE => return self.use_event(),
            tag::LINK => Event::Link { holder: self.object()?, object: self.object()? },
            tag::ESCAPE => Event::Escape { object: self.object()? },
            tag::START => Event::Start { thread: ThreadId(self.number()?) },
            tag::JOIN => Event::Join { thread: ThreadId(self.number()?) },
            tag::END => Event::End,
            tag::OPAQUE => Event::Opaque,
            tag::ARGUMENT => {
                let index = u8::try_from(self.number()?).map_err(|_| Fault::Number)?;
                Event::Argument { index, object: self.nullable()? }
            }
            tag::VALUE => Event::Value { object: self.nullable()? },
            tag::RESULT => Event::Result { object: self.nullable()? },
            _ => return Err(Fault::Tag),
        })
    }

    #[inline(always)]
    fn site(&mut self, tag: u8) -> Result<SiteId, Fault> {
        let distance = match tag & FAR_SITE {
            FAR_SITE => self.number()?,
            near => near.into(),
        };
        self.move_by(distance)
    }

    #[inline(always)]
    fn move_by(&mut self, distance: u64) -> Result<SiteId, Fault> {
        let top = self.recent.frames.len().checked_sub(1).ok_or(Fault::Stack)?;
        let from = u64::from(self.recent.frames[top].0);
        let site = self.known_site(from.wrapping_add_signed(unzigzag(distance)))?;
        self.recent.frames[top] = site;
        Ok(site)
    }

    #[inline(always)]
    fn known_site(&self, number: u64) -> Result<SiteId, Fault> {
        if number < self.accesses.len() as u64 { Ok(SiteId(number as u32)) } else { Err(Fault::Site) }
    }

    #[inline(always)]
    fn class(&mut self) -> Result<ClassId, Fault> {
        match self.number()? {
            known if known < self.catalog.classes().len() as u64 => Ok(ClassId(known as u32)),
            _ => Err(Fault::Member),
        }
    }

    #[inline(always)]
    fn object(&mut self) -> Result<ObjectId, Fault> {
        offset_object(self.recent.last_object, self.number()?)
    }

    #[inline(always)]
    fn nullable(&mut self) -> Result<ObjectId, Fault> {
        match self.number()? {
            0 => Ok(ObjectId::NONE),
            distance => offset_object(self.recent.last_object, distance - 1),
        }
    }

    #[inline(always)]
    fn sync_object(&mut self) -> Result<ObjectId, Fault> {
        self.recent.sync_object = offset_object(self.recent.sync_object, self.number()?)?;
        Ok(self.recent.sync_object)
    }

    #[inline(always)]
    fn number(&mut self) -> Result<u64, Fault> {
        let (mut value, mut shift) = (u64::from(self.byte()?), 7);
        // The bit that says that more follows is where the next byte's lowest goes.
        while value >> shift != 0 {
            value ^= 1 << shift;
            let byte = self.byte()?;
            value |= u64::from(byte) << shift;
            if shift == 63 {
                return if byte < 0x80 { Ok(value) } else { Err(Fault::Number) };
            }
            shift += 7;
        }
        Ok(value)
    }

    #[inline(always)]
    fn byte(&mut self) -> Result<u8, Fault> {
        let byte = *self.chunk.get(self.position).ok_or(Fault::Cut)?;
        self.position += 1;
        Ok(byte)
    }
}

#[inline(always)]
fn offset_object(from: ObjectId, distance: u64) -> Result<ObjectId, Fault> {
    match from.0.wrapping_add_signed(unzigzag(distance)) {
        id @ ..OBJECT_ID_END => Ok(ObjectId(id)),
        _ => Err(Fault::Number),
    }
}

#[inline(always)]
fn valid_index(index: i64) -> Result<u32, Fault> {
    if (index as u64) < INDEX_END { Ok(index as u32) } else { Err(Fault::Number) }
}
