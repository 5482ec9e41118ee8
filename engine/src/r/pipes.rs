//! The named pipes to R. We hold each open for both reading and writing, so R can open and close its end at will.
//! No wait outlasts R, or a request to cancel.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::process::{Pid, WaitId, WaitIdOptions, waitid};

use crate::language::rds::{self, Input, ToR};
use crate::language::{Node, Reply};

pub struct Pipes {
    pub requests: Input<Pipe>,
    pub replies: Pipe,
    forks: Pipe,
    /// The start of a line from a fork.
    unfinished: Vec<u8>,
}

pub enum Incoming {
    Message(Node),
    Forks(Vec<ForkRequest>),
}

pub struct ForkRequest {
    pub topic: String,
    pub process: String,
    pub name: Vec<u8>,
}

pub struct Pipe {
    file: File,
    peer: Arc<Peer>,
}

struct Peer {
    process: AtomicI32,
    cancel: Arc<AtomicBool>,
}

impl Peer {
    /// Returns once one of `files` is ready.
    fn wait(&self, files: &mut [PollFd]) -> io::Result<()> {
        let mut has_waited = false;
        loop {
            self.check_cancel()?;
            let exited = has_waited && self.has_exited();
            has_waited = true;
            let pause = Timespec { tv_sec: 0, tv_nsec: if exited { 0 } else { 20_000_000 } };
            match poll(files, Some(&pause)) {
                Ok(0) if exited => return Err(io::ErrorKind::UnexpectedEof.into()),
                Ok(0) | Err(rustix::io::Errno::INTR) => {}
                Ok(_) => return Ok(()),
                Err(error) => return Err(error.into()),
            }
        }
    }

    fn check_cancel(&self) -> io::Result<()> {
        if self.cancel.load(Ordering::Relaxed) { Err(io::Error::other("cancelled")) } else { Ok(()) }
    }

    /// Whether to go on waiting for R to exit.
    fn lingers(&self) -> io::Result<bool> {
        if self.has_exited() { Ok(false) } else { self.check_cancel().map(|()| true) }
    }

    fn has_exited(&self) -> bool {
        let Some(process) = Pid::from_raw(self.process.load(Ordering::Relaxed)) else { return false };
        let options = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
        !matches!(waitid(WaitId::Pid(process), options), Ok(None) | Err(rustix::io::Errno::INTR))
    }
}

impl Pipe {
    fn create(path: &Path, peer: &Arc<Peer>) -> io::Result<Self> {
        make_fifo(path)?;
        let file = File::options().read(true).write(true).custom_flags(libc::O_NONBLOCK).open(path)?;
        // A larger pipe lets R go on serialising while we hash. Where it is refused, things are only slower.
        #[cfg(target_os = "linux")]
        rustix::pipe::fcntl_setpipe_size(&file, 1 << 20).ok();
        Ok(Self { file, peer: peer.clone() })
    }

    fn retry(&self, ready: PollFlags, mut operation: impl FnMut(&File) -> io::Result<usize>) -> io::Result<usize> {
        loop {
            match operation(&self.file) {
                Err(error) if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => {
                    self.peer.wait(&mut [PollFd::new(&self.file, ready)])?;
                }
                result => return result,
            }
        }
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

impl Pipes {
    pub(super) fn create(folder: &Path, cancel: Arc<AtomicBool>) -> io::Result<Self> {
        let peer = Arc::new(Peer { process: AtomicI32::new(0), cancel });
        let pipe = |name| Pipe::create(&folder.join(name), &peer);
        let requests = Input::new(pipe("request")?);
        Ok(Self { requests, replies: pipe("reply")?, forks: pipe("forks")?, unfinished: Vec::new() })
    }

    pub(super) fn watch(&self, process: u32) {
        self.replies.peer.process.store(process as i32, Ordering::Relaxed);
    }

    /// Forks are heard first, so that what they read is known before their expression's report.
    pub fn receive(&mut self) -> io::Result<Incoming> {
        if !self.requests.has_buffered() {
            let files = [&self.requests.source().file, &self.forks.file];
            let mut files = files.map(|file| PollFd::new(file, PollFlags::IN));
            self.replies.peer.wait(&mut files)?;
            if !files[1].revents().is_empty() {
                return Ok(Incoming::Forks(self.hear_forks()));
            }
        }
        Ok(Incoming::Message(rds::read_message(&mut self.requests)?))
    }

    fn hear_forks(&mut self) -> Vec<ForkRequest> {
        // This ends with `WouldBlock` once the pipe is empty.
        (&self.forks.file).read_to_end(&mut self.unfinished).ok();
        let end = self.unfinished.iter().rposition(|byte| *byte == b'\n').map_or(0, |last| last + 1);
        let lines: Vec<u8> = self.unfinished.drain(..end).collect();
        let request = |line: &[u8]| {
            let mut fields = line.splitn(3, |byte| *byte == b'\t');
            let mut text = || fields.next().map(|field| String::from_utf8_lossy(field).into_owned());
            Some(ForkRequest { topic: text()?, process: text()?, name: fields.next()?.to_vec() })
        };
        lines.split(|byte| *byte == b'\n').filter_map(request).collect()
    }

    /// Waits until R has exited, or has sent more.
    pub(crate) fn has_more_to_say(&self) -> io::Result<bool> {
        let mut files = [&self.requests.source().file, &self.forks.file].map(|file| PollFd::new(file, PollFlags::IN));
        let pause = Timespec { tv_sec: 0, tv_nsec: 1_000_000 };
        while self.replies.peer.lingers()? {
            if self.requests.has_buffered() || poll(&mut files, Some(&pause)).is_ok_and(|ready| ready > 0) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Returns once R has exited.
    pub fn await_exit(&self) -> io::Result<()> {
        while self.replies.peer.lingers()? {
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
        Ok(())
    }

    pub(crate) fn say(&mut self, answer: impl ToR) -> io::Result<()> {
        self.reply(&answer.to_r())
    }

    pub fn reply(&mut self, reply: &Reply) -> io::Result<()> {
        self.replies.write_all(&reply.to_bytes())
    }
}
