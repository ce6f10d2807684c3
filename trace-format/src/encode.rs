//! Turns one thread's events into bytes.

use crate::wire::{FAR_SITE, MAX_POP, Recent, RecentArray, tag, zigzag};
use crate::{Access, Channel, Event, Indices, ObjectId, SiteId};

#[derive(Default)]
pub struct Encoder {
    recent: Recent,
    pub bytes: Vec<u8>,
}

impl Encoder {
    #[inline(always)]
    pub fn event(&mut self, event: Event) {
        match event {
            Event::Time(time) => {
                self.numbers(tag::TIME, &[time - self.recent.time]);
                self.recent.time = time;
            }
            Event::Push { site } => {
                self.numbers(tag::PUSH, &[site.0.into()]);
                self.recent.frames.push(site);
            }
            Event::Pop { count } => self.pop(count),
            Event::At { site } => self.sited(tag::AT, site),
            Event::Field { site, object, .. } => self.field(site, object),
            Event::Elements { site, array, class, indices, .. } => {
                self.elements(site, RecentArray { array, class, index: indices.start }, indices);
            }
            Event::Contents { access, object, class } => {
                let tag = if access == Access::Read { tag::READ_CONTENTS } else { tag::WRITE_CONTENTS };
                self.numbers(tag, &[self.near(object), class.0.into()]);
                self.recent.touch(object);
            }
            Event::Use { kind, object, class, slot } => {
                self.sync(tag::USE, object);
                self.number(class.map_or(0, |class| u64::from(class.0) + 1) << 3 | kind as u64);
                self.number(slot);
            }
            Event::Link { holder, object } => {
                self.numbers(tag::LINK, &[self.near(holder), self.near(object)])
            }
            Event::Escape { object } => self.numbers(tag::ESCAPE, &[self.near(object)]),
            Event::Acquire { lock, class, mode, tried } => {
                self.sync(if tried { tag::TRY_ACQUIRE } else { tag::ACQUIRE } | mode as u8, lock);
                self.number(class.0.into());
            }
            Event::Release { lock, mode } => self.sync(tag::RELEASE | mode as u8, lock),
            Event::Wait { lock, mode } => self.sync(tag::WAIT | mode as u8, lock),
            Event::Wake { lock, mode } => self.sync(tag::WAKE | mode as u8, lock),
            Event::Blocked { lock, class, mode } => {
                self.sync(tag::BLOCKED | mode as u8, lock);
                self.number(class.0.into());
            }
            Event::Opaque => self.bytes.push(tag::OPAQUE),
            Event::Send(channel) => self.channel(tag::SEND, channel),
            Event::Receive(channel) => self.channel(tag::RECEIVE, channel),
            Event::Start { thread } => self.numbers(tag::START, &[thread.0]),
            Event::Join { thread } => self.numbers(tag::JOIN, &[thread.0]),
            Event::End => self.bytes.push(tag::END),
            Event::Argument { index, object } => {
                self.numbers(tag::ARGUMENT, &[index.into(), self.nullable(object)]);
            }
            Event::Value { object } => self.numbers(tag::VALUE, &[self.nullable(object)]),
            Event::Result { object } => self.numbers(tag::RESULT, &[self.nullable(object)]),
        }
    }

    fn pop(&mut self, mut count: u32) {
        let frames = &mut self.recent.frames;
        frames.truncate(frames.len().checked_sub(count as usize).expect("only pushed frames are popped"));
        while count > 0 {
            let step = count.min(MAX_POP);
            self.bytes.push(tag::POP | (step - 1) as u8);
            count -= step;
        }
    }

    fn field(&mut self, site: SiteId, object: ObjectId) {
        if object == ObjectId::NONE {
            self.sited(tag::STATIC_FIELD, site);
        } else if object == self.recent.last_object {
            self.sited(tag::FIELD_OF_LAST, site);
        } else if object == self.recent.previous_object {
            self.sited(tag::FIELD_OF_PREVIOUS, site);
            self.recent.touch(object);
        } else {
            self.sited(tag::FIELD_OF_OTHER, site);
            self.number(self.near(object));
            self.recent.touch(object);
        }
    }

    fn elements(&mut self, site: SiteId, now: RecentArray, indices: Indices) {
        let before = std::mem::replace(self.recent.array(site), now);
        let is_run = indices != Indices::one(indices.start);
        if is_run {
            let distance = self.move_to(site);
            self.numbers(tag::RUN, &[distance]);
        } else {
            self.sited(tag::ELEMENT, site);
        }
        let is_other = (now.array, now.class) != (before.array, before.class);
        self.number(zigzag(i64::from(now.index) - i64::from(before.index)) << 1 | u64::from(is_other));
        if is_other {
            self.number(distance(before.array, now.array));
            self.number(now.class.0.into());
        }
        if is_run {
            self.number(zigzag(indices.stride.into()));
            self.bytes.extend(indices.count.to_le_bytes());
        }
    }

    fn channel(&mut self, tag: u8, channel: Channel) {
        self.sync(tag | channel.kind as u8, channel.object);
        self.number(channel.slot);
    }

    fn sync(&mut self, tag: u8, object: ObjectId) {
        self.numbers(tag, &[distance(self.recent.sync_object, object)]);
        self.recent.sync_object = object;
    }

    fn sited(&mut self, tag: u8, site: SiteId) {
        match self.move_to(site) {
            near if near < FAR_SITE.into() => self.bytes.push(tag | near as u8),
            far => self.numbers(tag | FAR_SITE, &[far]),
        }
    }

    fn move_to(&mut self, site: SiteId) -> u64 {
        let top = self.recent.frames.last_mut().expect("an event with a site follows a push");
        zigzag(i64::from(site.0) - i64::from(std::mem::replace(top, site).0))
    }

    fn near(&self, object: ObjectId) -> u64 {
        distance(self.recent.last_object, object)
    }

    fn nullable(&self, object: ObjectId) -> u64 {
        if object == ObjectId::NONE { 0 } else { self.near(object) + 1 }
    }

    #[inline(always)]
    fn numbers(&mut self, tag: u8, numbers: &[u64]) {
        self.bytes.push(tag);
        numbers.iter().for_each(|&number| self.number(number));
    }

    #[inline(always)]
    fn number(&mut self, mut value: u64) {
        while value >= 0x80 {
            self.bytes.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.bytes.push(value as u8);
    }
}

fn distance(from: ObjectId, to: ObjectId) -> u64 {
    zigzag(to.0.wrapping_sub(from.0) as i64)
}
