//! Runs a command as if unravel were not between it and the user.

use std::ffi::c_int;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::{Command, ExitStatus};
use std::{fs, io, thread};

use rustix::process::{Pid, Resource, Rlimit, Signal, kill_process, setrlimit};
use signal_hook::consts::{SIGCHLD, SIGHUP, SIGINT, SIGKILL, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2};
use signal_hook::iterator::SignalsInfo;
use signal_hook::iterator::exfiltrator::WithRawSiginfo;
use signal_hook::low_level::{emulate_default_handler, raise};

const FORWARDED: [c_int; 6] = [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2];

pub struct Finished {
    status: ExitStatus,
    signals: SignalsInfo<WithRawSiginfo>,
}

/// Waits for the command, passing on to it the signals that unravel gets meanwhile.
pub fn supervise(command: &mut Command) -> io::Result<Finished> {
    // Catching a signal that is ignored, as under nohup, would stop the command from ignoring it.
    let ignored = ignored_signals();
    let caught = FORWARDED.into_iter().filter(|signal| ignored >> (signal - 1) & 1 == 0);
    let mut signals = SignalsInfo::<WithRawSiginfo>::new(caught.chain([SIGCHLD]))?;
    let mut child = command.spawn()?;
    loop {
        if let Some(status) = child.try_wait()? {
            signals.pending().for_each(drop);
            return Ok(Finished { status, signals });
        }
        for info in signals.wait() {
            // The terminal sends Ctrl-C and Ctrl-\ to the command as well. Only the kernel's codes are positive.
            let is_from_keyboard = info.si_code > 0 && matches!(info.si_signo, SIGINT | SIGQUIT);
            if let Some(signal) = Signal::from_named_raw(info.si_signo)
                && info.si_signo != SIGCHLD
                && !is_from_keyboard
            {
                // It fails only if the command has ended or changed its user, and then there is no more to do.
                let _ = kill_process(Pid::from_child(&child), signal);
            }
        }
    }
}

impl Finished {
    /// As a shell would report it.
    pub fn status_code(&self) -> u8 {
        self.status.code().unwrap_or_else(|| 128 + self.status.signal().unwrap_or(0)) as u8
    }

    /// Dies of the signal that killed the command, or else returns its exit status.
    pub fn end_likewise(self) -> u8 {
        if let Some(signal) = self.status.signal() {
            // A core dump of unravel would replace the command's. If any of this fails, the status says enough.
            let _ = setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) });
            let _ = if signal == SIGKILL { raise(signal) } else { emulate_default_handler(signal) };
        }
        self.status_code()
    }

    /// From now on a signal ends unravel itself, after it has removed `scratch`.
    pub fn end_on_next_signal(mut self, scratch: Option<PathBuf>) {
        thread::spawn(move || {
            for info in self.signals.forever().filter(|info| info.si_signo != SIGCHLD) {
                // The process is about to end either way.
                let _ = scratch.as_ref().map(fs::remove_dir_all);
                let _ = emulate_default_handler(info.si_signo);
            }
        });
    }
}

/// Bit 0 is signal 1.
fn ignored_signals() -> u64 {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok()).unwrap_or(0)
}
