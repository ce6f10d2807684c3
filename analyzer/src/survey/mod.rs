//! What is learnt before the passes run, mostly from each thread's events on their own and on all cores.

mod census;
mod digest;
mod frozen;
mod pages;
mod sieve;

use std::num::NonZero;
use std::sync::atomic::{AtomicUsize, Ordering};

pub use census::Census;
pub use digest::Digest;
pub use pages::PageCache;

/// Calls `work` once on each core. The calls share the threads out among themselves.
fn share_out<T: Copy + Sync>(threads: &[T], work: impl Fn(&mut dyn Iterator<Item = T>) + Sync) {
    let next = AtomicUsize::new(0);
    let worker =
        || work(&mut std::iter::from_fn(|| threads.get(next.fetch_add(1, Ordering::Relaxed)).copied()));
    let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
    std::thread::scope(|scope| {
        for _ in 1..cores.min(threads.len()) {
            // If the system has no thread to spare, the others do its share.
            let _ = std::thread::Builder::new().spawn_scoped(scope, worker);
        }
        worker();
    });
}
