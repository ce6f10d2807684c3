//! A line on the terminal that shows how long work is getting on. It goes away when the work is done.

use std::io::{self, IsTerminal};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use unravel_trace_format::Trace;

use crate::output::Inert;

/// Quicker work shows nothing.
const DELAY: Duration = Duration::from_secs(1);
const INTERVAL: Duration = Duration::from_millis(200);

/// `work` reads the trace at most `readings` times over.
pub fn reading<T>(file: &Path, trace: &Trace, readings: u64, work: impl FnOnce() -> T) -> T {
    let name = Inert(file.file_name().unwrap_or_default().display()).to_string();
    let bar = ProgressBar::new(readings * trace.header().length).with_message(name);
    show(bar, "unravel: analysing {msg} {wide_bar} {percent:>3}% {elapsed}", || trace.bytes_read(), work)
}

/// How much there is to do is not known until the last nested archive has been opened.
pub fn rewriting<T>(bytes_done: &AtomicU64, work: impl FnOnce() -> T) -> T {
    let template = "unravel: rewriting, {decimal_bytes} of classes in {elapsed}";
    show(ProgressBar::no_length(), template, || bytes_done.load(Ordering::Relaxed), work)
}

fn show<T>(
    bar: ProgressBar,
    template: &str,
    position: impl Fn() -> u64 + Send,
    work: impl FnOnce() -> T,
) -> T {
    let Some(style) = ProgressStyle::with_template(template).ok().filter(|_| io::stderr().is_terminal())
    else {
        return work();
    };
    let (running, ended) = mpsc::channel::<()>();
    std::thread::scope(move |scope| {
        // Dropping it, even in a panic, ends the other thread.
        let _running = running;
        let _ = std::thread::Builder::new().spawn_scoped(scope, move || {
            let (bar, mut wait) = (bar.with_style(style), DELAY);
            while ended.recv_timeout(std::mem::replace(&mut wait, INTERVAL)) == Err(RecvTimeoutError::Timeout)
            {
                bar.set_position(position());
            }
            bar.finish_and_clear();
        });
        work()
    })
}
