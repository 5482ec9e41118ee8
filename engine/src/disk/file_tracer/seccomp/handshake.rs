//! Gets the listener from the forked child to the supervisor, and refuses to run a program that we could not observe.
//!
//! `Command::spawn` returns only after the exec, which is itself a trapped call. So the supervisor is already running,
//! and the child sends it the listener over a socket.
#![allow(unsafe_code)]

use std::io::{self, IoSlice, IoSliceMut, Read};
use std::mem::MaybeUninit;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::Command;

use rustix::io::{Errno, retry_on_intr};
use rustix::net::{self, RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags};
use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags};
use rustix::process::{getpid, set_child_subreaper};

use super::caller::Caller;
use super::filter;
use super::listener::Listener;

// A forked child can report only an error number. These lie above the real ones, which exec may return.
const CANNOT_INSPECT: i32 = 1 << 16;
/// The real error number is added to this.
const CANNOT_FILTER: i32 = 2 << 16;

/// The supervisor's end of the socket.
pub struct Handshake(UnixStream);

impl Handshake {
    /// Makes `command` install the filter, and wait for [`Self::complete`], before its exec.
    pub fn prepare(command: &mut Command) -> io::Result<Self> {
        let (ours, theirs) = UnixStream::pair()?;
        let program = filter::program();
        let enter = move || {
            // Under Yama we may read only the memory of our descendants. This keeps orphans among them: the workers
            // of an R cluster, for one.
            set_child_subreaper(Some(getpid()))?;
            let listener = Listener::install(&program)
                .map_err(|error| io::Error::from_raw_os_error(CANNOT_FILTER + error.raw_os_error()))?;
            offer(&theirs, listener)
        };
        // SAFETY: `enter` only makes system calls. It neither allocates nor locks, so it may run between fork and exec.
        unsafe { command.pre_exec(enter) };
        Ok(Self(ours))
    }

    /// Nothing, if the child did not get as far or cannot be inspected. Spawning it then fails.
    pub fn complete(self) -> Option<Listener> {
        let listener = self.receive().filter(|(_, child)| child.is_inspectable()).map(|(listener, _)| listener);
        retry_on_intr(|| net::send(&self.0, &[listener.is_some().into()], SendFlags::NOSIGNAL)).ok()?;
        listener
    }

    fn receive(&self) -> Option<(Listener, Caller)> {
        let (mut pid, mut holds_callers) = ([0; 4], [0]);
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut control = RecvAncillaryBuffer::new(&mut space);
        let mut parts = [IoSliceMut::new(&mut pid), IoSliceMut::new(&mut holds_callers)];
        retry_on_intr(|| net::recvmsg(&self.0, &mut parts, &mut control, RecvFlags::CMSG_CLOEXEC)).ok()?;
        let RecvAncillaryMessage::ScmRights(mut descriptors) = control.drain().next()? else { return None };
        Some((Listener::new(descriptors.next()?, holds_callers == [1]), Caller(u32::from_ne_bytes(pid))))
    }
}

/// The child's half. None of its system calls is trapped.
fn offer(mut socket: &UnixStream, listener: Listener) -> io::Result<()> {
    let (pid, holds_callers) = (std::process::id().to_ne_bytes(), [listener.holds_callers.into()]);
    let descriptors = [listener.as_fd()];
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut control = SendAncillaryBuffer::new(&mut space);
    control.push(SendAncillaryMessage::ScmRights(&descriptors));
    let parts = [IoSlice::new(&pid), IoSlice::new(&holds_callers)];
    retry_on_intr(|| net::sendmsg(socket, &parts, &mut control, SendFlags::NOSIGNAL))?;

    let mut accepted = [0];
    socket.read_exact(&mut accepted)?;
    if accepted == [1] { Ok(()) } else { Err(io::Error::from_raw_os_error(CANNOT_INSPECT)) }
}

/// Turns a failed handshake into an [`io::ErrorKind::Unsupported`] in words. Other errors of a spawn stay as they are.
pub fn explain(error: io::Error) -> io::Error {
    let reason = match error.raw_os_error() {
        Some(CANNOT_INSPECT) => "this system does not let a process read its child's memory and /proc entry".to_owned(),
        Some(code) if code > CANNOT_FILTER => match Errno::from_raw_os_error(code - CANNOT_FILTER) {
            Errno::BUSY => "another supervisor already traces this process, and the kernel allows only one".to_owned(),
            Errno::INVAL | Errno::NOSYS => "this kernel lacks seccomp user notification (Linux 5.5)".to_owned(),
            other => format!("the seccomp filter was refused: {other}"),
        },
        _ => return error,
    };
    io::Error::new(io::ErrorKind::Unsupported, reason)
}
