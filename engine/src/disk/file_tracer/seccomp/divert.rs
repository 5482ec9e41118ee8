//! Answers an open with a file of our choosing, and tells when its writers have closed it.
#![allow(unsafe_code)]

use std::fs::{self, File};
use std::io;
use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::path::Path;

use rustix::fs::{Mode, OFlags};

use super::calls::{self, Call};
use super::listener::Listener;

/// From `fcntl.h`.
const SET_SIGNAL: i32 = 10;

/// An open that creates a file if there is none.
pub struct Creation {
    call: u64,
    thread: u32,
    flags: OFlags,
    mode: Mode,
}

impl Creation {
    pub fn of(trapped: &libc::seccomp_notif) -> Option<Self> {
        let Call::Open { flags: at, .. } = calls::find(trapped.data.nr.into())? else { return None };
        let flags = OFlags::from_bits_retain(trapped.data.args[at] as u32);
        let mode = Mode::from_bits_truncate(*trapped.data.args.get(at + 1)? as u32);
        let is_plain = flags.contains(OFlags::CREATE)
            && flags.intersects(OFlags::WRONLY | OFlags::RDWR)
            && !flags.contains(OFlags::EXCL);
        is_plain.then_some(Self { call: trapped.id, thread: trapped.pid, flags, mode })
    }

    pub fn appends(&self) -> bool {
        self.flags.contains(OFlags::APPEND)
    }

    /// Creates `draft` as the caller would have, and returns the descriptor that the caller now has for it.
    pub fn divert(&self, draft: &Path, listener: &Listener) -> io::Result<RawFd> {
        if umask(&self.thread.to_string())? != umask("self")? {
            return Err(io::ErrorKind::Unsupported.into());
        }
        drop(rustix::fs::open(draft, OFlags::CREATE | OFlags::EXCL | OFlags::RDONLY | OFlags::CLOEXEC, self.mode)?);
        let hand_over = || {
            // Network file systems grant no leases, so the end of the writing could not be told.
            if !is_closed(draft) {
                return Err(io::ErrorKind::Unsupported.into());
            }
            // Without O_TRUNC, which has ext4 flush the file when it is closed.
            let file = rustix::fs::open(draft, (self.flags - OFlags::TRUNC) | OFlags::CLOEXEC, self.mode)?;
            Ok(listener.add_descriptor(self.call, file.as_fd(), self.flags.contains(OFlags::CLOEXEC))?)
        };
        hand_over().inspect_err(|_| drop(fs::remove_file(draft)))
    }
}

fn umask(process: &str) -> io::Result<String> {
    let status = fs::read_to_string(format!("/proc/{process}/status"))?;
    let line = status.lines().find(|line| line.starts_with("Umask:"));
    line.map(str::to_owned).ok_or_else(|| io::ErrorKind::Unsupported.into())
}

/// Whether no process has the file open for writing: only then does the kernel grant a lease for reading.
pub fn is_closed(path: &Path) -> bool {
    let Ok(file) = File::open(path) else { return false };
    // SAFETY: the descriptor is open, and each request below takes only an integer.
    let request = |command, argument: i32| unsafe { libc::fcntl(file.as_raw_fd(), command, argument) } == 0;
    // A writer that breaks the lease would end us with SIGIO. SIGURG is ignored.
    let is_granted = request(SET_SIGNAL, libc::SIGURG) && request(libc::F_SETLEASE, libc::F_RDLCK);
    is_granted && request(libc::F_SETLEASE, libc::F_UNLCK)
}
