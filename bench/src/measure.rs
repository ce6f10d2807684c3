//! Times a whole process, and watches its memory.

use std::fs;
use std::io::{Read, Seek};
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

const POLL: Duration = Duration::from_millis(20);

/// What `unravel` exits with when it has findings.
const FOUND_SOMETHING: i32 = 66;

#[derive(Clone, Copy, Default)]
pub struct Cost {
    pub seconds: f64,
    /// The most seen of the process's own memory, which leaves out mapped files.
    pub megabytes: f64,
}

pub fn cost(command: &mut Command) -> Result<Cost> {
    let mut output = tempfile::tempfile()?;
    command.stdin(Stdio::null()).stdout(output.try_clone()?).stderr(output.try_clone()?);
    let start = Instant::now();
    let mut child = command.spawn().with_context(|| format!("cannot run {command:?}"))?;
    let (status_file, (stop, stopped)) = (format!("/proc/{}/status", child.id()), mpsc::channel::<()>());
    let watcher = std::thread::spawn(move || {
        let mut kilobytes = 0;
        while stopped.recv_timeout(POLL) == Err(mpsc::RecvTimeoutError::Timeout) {
            kilobytes =
                kilobytes.max(anonymous_kilobytes(&fs::read_to_string(&status_file).unwrap_or_default()));
        }
        kilobytes
    });
    let (status, seconds) = (child.wait()?, start.elapsed().as_secs_f64());
    drop(stop);

    let mut printed = Vec::new();
    output.rewind().and_then(|()| output.take(4096).read_to_end(&mut printed))?;
    let printed = String::from_utf8_lossy(&printed);
    ensure!(
        matches!(status.code(), Some(0 | FOUND_SOMETHING)),
        "{command:?} ended with {status}:\n{}",
        printed.escape_debug()
    );
    Ok(Cost { seconds, megabytes: watcher.join().unwrap_or(0) as f64 / 1024.0 })
}

fn anonymous_kilobytes(status: &str) -> u64 {
    let line = status.lines().find_map(|line| line.strip_prefix("RssAnon:"));
    line.and_then(|line| line.split_whitespace().next()?.parse().ok()).unwrap_or(0)
}

pub fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    match values.len() {
        0 => f64::NAN,
        count => (values[(count - 1) / 2] + values[count / 2]) / 2.0,
    }
}

pub fn geometric_mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    (values.map(f64::ln).sum::<f64>() / count).exp()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn averages() {
        assert_eq!([median([9.0, 1.0, 2.0].into_iter()), median([4.0, 1.0].into_iter())], [2.0, 2.5]);
        assert!((geometric_mean([2.0, 8.0].into_iter()) - 4.0).abs() < 1e-9);
    }

    #[test]
    fn a_failing_command_is_no_measurement() {
        let error = cost(Command::new("sh").args(["-c", "echo broken; exit 3"])).err().unwrap();
        assert!(error.to_string().contains("broken"), "{error}");
    }
}
