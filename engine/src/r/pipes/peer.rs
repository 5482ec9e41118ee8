//! Waiting for R at the other end of the pipes.
//!
//! `poll` only shortens a wait. Whether a pipe is ready is told by trying it, since Darwin's `poll` is reported to miss
//! a write to a FIFO that exceeds its buffer. Once it has missed one, we try again at short pauses until it sees one.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU64, Ordering};
use std::time::Duration;

use rustix::event::{PollFd, Timespec, poll};
use rustix::io::Errno;
use rustix::process::{Pid, WaitId, WaitIdOptions, waitid};

/// Pauses, in microseconds. The longest is how soon we notice that R has died, or that we are to cancel.
const SHORTEST: u64 = 20;
pub(super) const LONGEST: u64 = 20_000;
/// Darwin's `poll` waits for no less.
pub(super) const MILLISECOND: u64 = 1000;

pub(super) struct Peer {
    process: AtomicI32,
    cancel: Arc<AtomicBool>,
    pause: AtomicU64,
}

impl Peer {
    pub fn new(cancel: Arc<AtomicBool>) -> Self {
        Self { process: AtomicI32::new(0), cancel, pause: AtomicU64::new(LONGEST) }
    }

    pub fn watch(&self, process: u32) {
        self.process.store(process as i32, Ordering::Relaxed);
    }

    /// Returns what `attempt` gives, once it gives something. It is told what `poll` made of `files`. No pause between
    /// two attempts exceeds `longest`.
    pub fn wait<T>(
        &self,
        files: &mut [PollFd],
        longest: u64,
        mut attempt: impl FnMut(&[PollFd]) -> io::Result<Option<T>>,
    ) -> io::Result<T> {
        let mut has_exited = false;
        loop {
            self.check_cancel()?;
            let pause = self.pause.load(Ordering::Relaxed);
            let is_seen = self.rest(files, if has_exited { 0 } else { pause.min(longest) })?;
            let result = attempt(files)?;
            let next = match (is_seen, &result) {
                (true, _) => LONGEST,
                (false, Some(_)) => SHORTEST,
                (false, None) => (pause * 2).min(LONGEST),
            };
            self.pause.store(next, Ordering::Relaxed);
            match result {
                Some(result) => return Ok(result),
                None if has_exited => return Err(io::ErrorKind::UnexpectedEof.into()),
                // What it wrote before it exited gets one more attempt.
                None => has_exited = self.has_exited(),
            }
        }
    }

    /// Returns whether `poll` found one of `files` ready.
    fn rest(&self, files: &mut [PollFd], mut pause: u64) -> io::Result<bool> {
        if pause < MILLISECOND {
            std::thread::sleep(Duration::from_micros(std::mem::take(&mut pause)));
        }
        match poll(files, Some(&Timespec { tv_sec: 0, tv_nsec: (pause * 1000) as _ })) {
            Err(Errno::INTR) => Ok(false),
            ready => Ok(ready? > 0),
        }
    }

    fn check_cancel(&self) -> io::Result<()> {
        if self.cancel.load(Ordering::Relaxed) { Err(io::Error::other("cancelled")) } else { Ok(()) }
    }

    /// Whether to go on waiting for R to exit.
    pub fn lingers(&self) -> io::Result<bool> {
        if self.has_exited() { Ok(false) } else { self.check_cancel().map(|()| true) }
    }

    fn has_exited(&self) -> bool {
        let Some(process) = Pid::from_raw(self.process.load(Ordering::Relaxed)) else { return false };
        let options = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
        !matches!(waitid(WaitId::Pid(process), options), Ok(None) | Err(Errno::INTR))
    }
}
