//! The named pipes to R, for its requests, our replies, and the requests of its forks. No wait outlasts R, or a request
//! to cancel.

mod fifo;
mod peer;

use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

pub use fifo::Pipe;
use peer::{LONGEST, MILLISECOND, Peer};
use rustix::event::{PollFd, PollFlags};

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

impl Pipes {
    pub(super) fn create(folder: &Path, cancel: Arc<AtomicBool>) -> io::Result<Self> {
        let peer = Arc::new(Peer::new(cancel));
        let pipe = |name| Pipe::create(&folder.join(name), &peer);
        let requests = Input::new(pipe("request")?);
        Ok(Self { requests, replies: pipe("reply")?, forks: pipe("forks")?, unfinished: Vec::new() })
    }

    pub(super) fn watch(&self, process: u32) {
        self.replies.peer.watch(process);
    }

    /// Returns once R or a fork has sent something, and whether a fork has.
    fn await_news(&self, longest_pause: u64) -> io::Result<bool> {
        let (requests, forks) = (self.requests.source(), &self.forks);
        if requests.has_read_ahead() || forks.has_read_ahead() {
            return forks.has_more();
        }
        let mut files = [requests, forks].map(|pipe| PollFd::new(&pipe.file, PollFlags::IN));
        self.replies.peer.wait(&mut files, longest_pause, |files| {
            // A fork's line is short, so `poll` sees it if it sees anything.
            if files.iter().any(|file| file.revents().contains(PollFlags::IN)) {
                return Ok(Some(files[1].revents().contains(PollFlags::IN)));
            }
            let (has_request, has_fork) = (requests.has_more()?, forks.has_more()?);
            Ok((has_request || has_fork).then_some(has_fork))
        })
    }

    /// Forks are heard first, so that what they read is known before their expression's report.
    pub fn receive(&mut self) -> io::Result<Incoming> {
        if !self.requests.has_buffered() && self.await_news(LONGEST)? {
            return Ok(Incoming::Forks(self.hear_forks()));
        }
        Ok(Incoming::Message(rds::read_message(&mut self.requests)?))
    }

    fn hear_forks(&mut self) -> Vec<ForkRequest> {
        self.forks.drain(&mut self.unfinished);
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
        let lingers = self.replies.peer.lingers()?;
        if !lingers || self.requests.has_buffered() {
            return Ok(lingers);
        }
        match self.await_news(MILLISECOND) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(false),
            news => news.map(|_| true),
        }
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
