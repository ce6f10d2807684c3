//! Replays the edges other than locks': channels, starts and joins.

use smallvec::SmallVec;
use unravel_trace_format::{Channel, ChannelKind, ObjectId, ThreadId};

use super::order::{Order, Past};
use super::{Replay, Step, ThreadIndex};

/// All that has been sent on a channel that more than one thread uses.
#[derive(Default)]
pub struct Sent {
    pasts: [Past; Order::ALL.len()],
    count: u64,
    /// Who has received since another thread last sent. A folded trace does not show them receiving again.
    receivers: SmallVec<[ThreadIndex; 4]>,
}

/// A `Wake` names only its lock, so all the conditions of a lock are one channel.
pub fn notifications_of(lock: ObjectId) -> Channel {
    Channel { kind: ChannelKind::Notify, object: lock, slot: 0 }
}

impl Replay<'_> {
    pub(super) fn send(&mut self, channel: Channel) {
        let Some(channel) = self.shared_channel(channel) else { return };
        let sent = self.channels.entry(channel).or_default();
        sent.count += 1;
        sent.receivers.retain(|&mut receiver| {
            if receiver != self.running {
                let thread = &mut self.threads[receiver as usize];
                thread.outdated_until = thread.now().tick;
            }
            receiver == self.running
        });
        let thread = &mut self.threads[self.running as usize];
        for &order in &self.orders {
            if order != Order::Structural || channel.kind.is_structural() {
                sent.pasts[order as usize].add(thread.past(order));
            }
        }
        thread.pin_sections();
        thread.tick();
        self.steps.push(Step::Sent(channel));
    }

    pub(super) fn receive(&mut self, channel: Channel) {
        let Some(channel) = self.shared_channel(channel) else { return };
        let sent = self.channels.entry(channel).or_default();
        for &order in &self.orders {
            self.threads[self.running as usize].learn(order, &sent.pasts[order as usize]);
        }
        // A class is initialised once, so what was received from it never goes out of date.
        if channel.kind != ChannelKind::ClassInit && sent.receivers.last() != Some(&self.running) {
            if sent.receivers.len() == sent.receivers.capacity() {
                sent.receivers.sort_unstable();
                sent.receivers.dedup();
                sent.receivers.reserve(sent.receivers.len());
            }
            sent.receivers.push(self.running);
        }
        self.steps.push(Step::Received(channel));
    }

    pub(super) fn sends(&self, channel: Channel) -> u64 {
        self.channels.get(&channel).map_or(0, |sent| sent.count)
    }

    pub(super) fn start(&mut self, id: ThreadId) {
        if !self.indices.contains_key(&id) {
            let (child, stack) = (self.add_thread(id), self.stack());
            self.threads[child as usize].started = Some((self.running, stack));
            self.pass_on(self.running, child);
            self.steps.push(Step::Started(child));
        }
    }

    pub(super) fn join(&mut self, id: ThreadId) {
        if let Some(&ended) = self.indices.get(&id).filter(|&&ended| ended != self.running) {
            self.pass_on(ended, self.running);
            self.steps.push(Step::Joined(ended));
        }
    }

    /// Nothing says what a thread with no `Start` came after, so it is taken to follow all there has been.
    pub(super) fn adopt(&mut self, id: ThreadId) -> ThreadIndex {
        for index in self.recent.drain(..) {
            let thread = &mut self.threads[index as usize];
            self.everything.iter_mut().for_each(|clock| clock.raise(thread.now(), None));
            thread.is_recent = false;
            thread.pin_sections();
            thread.tick();
        }
        let index = self.add_thread(id);
        for &order in &self.orders {
            self.threads[index as usize].learn(order, &Past::of_all(self.everything[order as usize].clone()));
        }
        self.steps.push(Step::Appeared);
        index
    }

    fn pass_on(&mut self, from: ThreadIndex, to: ThreadIndex) {
        for &order in &self.orders {
            let past = self.threads[from as usize].past(order);
            self.threads[to as usize].learn(order, &past);
        }
        self.threads[from as usize].pin_sections();
        self.threads[from as usize].tick();
    }

    fn shared_channel(&mut self, channel: Channel) -> Option<Channel> {
        let channel =
            if channel.kind == ChannelKind::Notify { notifications_of(channel.object) } else { channel };
        self.census.is_shared(channel.object, &mut self.pages).then_some(channel)
    }
}

#[cfg(test)]
mod tests {
    use unravel_trace_format::{ClassId, Detail, Ending, Event, LockMode, Record, Trace, TraceWriter};

    use super::*;
    use crate::replay::{Epoch, Observer};
    use crate::survey::Census;

    struct AllOrders;

    impl Observer for AllOrders {
        fn orders(&self) -> &'static [Order] {
            &Order::ALL
        }

        fn sweep(&mut self, _: &Replay) -> usize {
            0
        }
    }

    /// The orders in which a child's events come before its parent's.
    fn orders(child: &[Event], parent: &[Event]) -> Vec<Order> {
        let mut writer = TraceWriter::new(Detail::Folded);
        writer.record(Record::Class(Default::default()));
        writer.event(ThreadId(1), Event::Start { thread: ThreadId(2) });
        child.iter().for_each(|&event| writer.event(ThreadId(2), event));
        parent.iter().for_each(|&event| writer.event(ThreadId(1), event));
        let trace = Trace::from_bytes(writer.finish(Ending::Exited)).unwrap();
        let census = Census::take(&trace);
        let replay = Replay::run(&trace, &census, None, &mut [&mut AllOrders]);
        Order::ALL
            .into_iter()
            .filter(|&order| replay.thread(0).follows(order, Epoch { thread: 1, tick: 1 }))
            .collect()
    }

    #[test]
    fn each_kind_of_edge_is_in_its_orders() {
        let through = |kind| {
            let channel = Channel { kind, object: ObjectId(1), slot: 0 };
            orders(&[Event::Send(channel)], &[Event::Receive(channel)])
        };
        let (lock, mode) = (ObjectId(1), LockMode::Monitor);
        let section =
            [Event::Acquire { lock, class: ClassId(0), mode, tried: false }, Event::Release { lock, mode }];
        assert_eq!(orders(&[Event::End], &[Event::Join { thread: ThreadId(2) }]), Order::ALL);
        assert_eq!(through(ChannelKind::HandOff), Order::ALL);
        assert_eq!(through(ChannelKind::Atomic), [Order::Publication, Order::Observed, Order::Required]);
        assert_eq!(orders(&section, &section), [Order::Observed]);
    }
}
