//! A queue of small numbers that holds each at most once.

use std::collections::VecDeque;

#[derive(Default)]
pub struct Worklist {
    queue: VecDeque<usize>,
    is_queued: Vec<bool>,
}

impl Worklist {
    pub fn of(items: impl IntoIterator<Item = usize>) -> Worklist {
        let mut list = Worklist::default();
        list.extend(items);
        list
    }

    pub fn push(&mut self, item: usize) {
        if item >= self.is_queued.len() {
            self.is_queued.resize(item + 1, false);
        }
        if !std::mem::replace(&mut self.is_queued[item], true) {
            self.queue.push_back(item);
        }
    }

    pub fn extend(&mut self, items: impl IntoIterator<Item = usize>) {
        items.into_iter().for_each(|item| self.push(item));
    }

    pub fn pop(&mut self) -> Option<usize> {
        self.queue.pop_front().inspect(|&item| self.is_queued[item] = false)
    }
}
