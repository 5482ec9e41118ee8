//! One named pipe. We hold it open for both reading and writing, so R can open and close its end at will.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use rustix::event::{PollFd, PollFlags};

use super::peer::{LONGEST, Peer};

pub struct Pipe {
    pub(super) file: File,
    pub(super) peer: Arc<Peer>,
    /// A byte that was read only to see whether there was one.
    ahead: Mutex<Option<u8>>,
}

fn unless_blocked(result: io::Result<usize>) -> io::Result<Option<usize>> {
    match result {
        Err(error) if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => Ok(None),
        result => result.map(Some),
    }
}

impl Pipe {
    pub(super) fn create(path: &Path, peer: &Arc<Peer>) -> io::Result<Self> {
        make_fifo(path)?;
        let file = File::options().read(true).write(true).custom_flags(libc::O_NONBLOCK).open(path)?;
        // A larger pipe lets R go on serialising while we hash. Where it is refused, things are only slower.
        #[cfg(target_os = "linux")]
        rustix::pipe::fcntl_setpipe_size(&file, 1 << 20).ok();
        Ok(Self { file, peer: peer.clone(), ahead: Mutex::default() })
    }

    pub(super) fn has_read_ahead(&self) -> bool {
        self.ahead.lock().is_some()
    }

    /// Whether a read would not wait.
    pub(super) fn has_more(&self) -> io::Result<bool> {
        let (mut ahead, mut byte) = (self.ahead.lock(), [0]);
        if ahead.is_none() && unless_blocked((&self.file).read(&mut byte))? == Some(1) {
            *ahead = Some(byte[0]);
        }
        Ok(ahead.is_some())
    }

    /// Takes all that has come, without waiting.
    pub(super) fn drain(&self, into: &mut Vec<u8>) {
        into.extend(self.ahead.lock().take());
        // This ends with `WouldBlock` once the pipe is empty.
        (&self.file).read_to_end(into).ok();
    }

    fn retry(&self, ready: PollFlags, mut operation: impl FnMut(&File) -> io::Result<usize>) -> io::Result<usize> {
        let mut attempt = |_: &[PollFd]| unless_blocked(operation(&self.file));
        attempt(&[])?.map_or_else(|| self.peer.wait(&mut [PollFd::new(&self.file, ready)], LONGEST, attempt), Ok)
    }
}

#[cfg(target_os = "linux")]
fn make_fifo(path: &Path) -> io::Result<()> {
    Ok(rustix::fs::mkfifoat(rustix::fs::CWD, path, rustix::fs::Mode::RUSR | rustix::fs::Mode::WUSR)?)
}

#[cfg(not(target_os = "linux"))]
fn make_fifo(path: &Path) -> io::Result<()> {
    let made = std::process::Command::new("mkfifo").arg(path).status()?.success();
    if made { Ok(()) } else { Err(io::Error::other("mkfifo failed")) }
}

impl Read for Pipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if let Some(first) = buffer.first_mut()
            && let Some(byte) = self.ahead.get_mut().take()
        {
            *first = byte;
            return Ok(1);
        }
        self.retry(PollFlags::IN, |mut file| file.read(buffer))
    }
}

impl Write for Pipe {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.retry(PollFlags::OUT, |mut file| file.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
