//! The kernel's notification interface: install a filter, receive the calls that it traps, and let them proceed.
#![allow(unsafe_code)]

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::{io, mem, ptr};

use libc::{c_ulong, c_void, seccomp_notif, seccomp_notif_resp, sock_filter};
use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::{Errno, retry_on_intr};

// From `linux/seccomp.h`.
const RECEIVE: u32 = 0xc050_2100;
const SEND: u32 = 0xc018_2101;
/// The first spelling of `SECCOMP_IOCTL_NOTIF_ID_VALID`, which every kernel accepts.
const ID_VALID: u32 = 0x8008_2102;
const ADD_DESCRIPTOR: u32 = 0x4018_2103;
const SET_FLAGS: u32 = 0x4008_2104;
const SYNC_WAKE_UP: usize = 1;

pub struct Listener {
    descriptor: OwnedFd,
    /// Whether a call that we have received ignores all but fatal signals (Linux 5.19).
    pub holds_callers: bool,
}

impl Listener {
    pub fn new(descriptor: OwnedFd, holds_callers: bool) -> Self {
        Self { descriptor, holds_callers }
    }

    /// Puts this process under `program`. It does not allocate, so it may run between fork and exec.
    pub fn install(program: &[sock_filter]) -> Result<Self, Errno> {
        // SAFETY: this request takes only integers.
        check(unsafe { libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1usize, 0usize, 0usize, 0usize) }.into())?;
        // Without SPEC_ALLOW, kernels before 5.16 slow all the code of a filtered process with Spectre mitigations.
        let flags = libc::SECCOMP_FILTER_FLAG_NEW_LISTENER | libc::SECCOMP_FILTER_FLAG_SPEC_ALLOW;
        let listener = match set_filter(program, flags | libc::SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV) {
            Err(Errno::INVAL) => Self::new(set_filter(program, flags)?, false),
            descriptor => Self::new(descriptor?, true),
        };
        // Before Linux 5.5 a call can be trapped but not resumed. Those kernels reject the flag before they look for
        // the call, and later ones find that there is no such call.
        match listener.resume(0) {
            Ok(()) | Err(Errno::NOENT) => Ok(listener),
            Err(error) => Err(error),
        }
    }

    /// Has the caller and this thread take turns on one CPU (Linux 6.6), which saves waking another for each call.
    pub fn prefer_direct_switches(&self) {
        // SAFETY: this request takes its argument as an integer.
        let _ = unsafe { self.request(SET_FLAGS, ptr::without_provenance_mut(SYNC_WAKE_UP)) };
    }

    /// The trapped calls, until no process is left under the filter. Before Linux 5.9 the end is never reported.
    pub fn calls(&self) -> impl Iterator<Item = Result<seccomp_notif, Errno>> {
        // Before Linux 6.11 only `poll` notices the end, and a bare receive would block for ever.
        let always_poll = kernel_version().is_none_or(|version| version < (6, 11));
        std::iter::from_fn(move || self.next_call(always_poll).transpose())
    }

    fn next_call(&self, mut poll_first: bool) -> Result<Option<seccomp_notif>, Errno> {
        loop {
            if poll_first && !self.await_call()? {
                return Ok(None);
            }
            // SAFETY: the structure holds only integers. The kernel insists that they are zero.
            let mut call: seccomp_notif = unsafe { mem::zeroed() };
            // SAFETY: this request fills a `seccomp_notif`.
            match unsafe { self.request(RECEIVE, (&raw mut call).cast()) } {
                Ok(()) => return Ok(Some(call)),
                // The caller or this thread was interrupted, or no process is left.
                Err(Errno::NOENT | Errno::INTR) => poll_first = true,
                Err(error) => return Err(error),
            }
        }
    }

    /// False when no call will ever come.
    fn await_call(&self) -> Result<bool, Errno> {
        let mut watched = [PollFd::new(&self.descriptor, PollFlags::IN)];
        retry_on_intr(|| poll(&mut watched, None))?;
        Ok(!watched[0].revents().contains(PollFlags::HUP))
    }

    /// Whether the caller is still blocked in this call.
    pub fn is_pending(&self, mut id: u64) -> bool {
        // SAFETY: this request reads a `u64`.
        retry_on_intr(|| unsafe { self.request(ID_VALID, (&raw mut id).cast()) }).is_ok()
    }

    pub fn resume(&self, id: u64) -> Result<(), Errno> {
        self.send(seccomp_notif_resp { id, val: 0, error: 0, flags: libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as _ })
    }

    /// Ends a call with `value`, without running it. A negative one is an error's number.
    pub fn answer(&self, id: u64, value: i64) -> Result<(), Errno> {
        self.send(seccomp_notif_resp { id, val: value.max(0), error: value.min(0) as i32, flags: 0 })
    }

    /// Gives the caller of call `id` a copy of `file`, and returns its number there (Linux 5.9).
    pub fn add_descriptor(&self, id: u64, file: BorrowedFd, close_on_exec: bool) -> Result<RawFd, Errno> {
        let newfd_flags = if close_on_exec { libc::O_CLOEXEC as u32 } else { 0 };
        let mut added =
            libc::seccomp_notif_addfd { id, flags: 0, srcfd: file.as_raw_fd() as u32, newfd: 0, newfd_flags };
        let listener = self.descriptor.as_raw_fd();
        // SAFETY: both descriptors are open, and this request reads a `seccomp_notif_addfd`.
        let number =
            retry_on_intr(|| check(unsafe { libc::ioctl(listener, ADD_DESCRIPTOR as _, &raw mut added) }.into()));
        Ok(number? as RawFd)
    }

    fn send(&self, mut answer: seccomp_notif_resp) -> Result<(), Errno> {
        // SAFETY: this request reads a `seccomp_notif_resp`.
        retry_on_intr(|| unsafe { self.request(SEND, (&raw mut answer).cast()) })
    }

    /// # Safety
    ///
    /// `argument` must be what `request` takes.
    unsafe fn request(&self, request: u32, argument: *mut c_void) -> Result<(), Errno> {
        // SAFETY: the descriptor is open, and the caller vouches for the argument.
        check(unsafe { libc::ioctl(self.descriptor.as_raw_fd(), request as _, argument) }.into()).map(drop)
    }
}

impl AsFd for Listener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.descriptor.as_fd()
    }
}

fn set_filter(program: &[sock_filter], flags: c_ulong) -> Result<OwnedFd, Errno> {
    let program = libc::sock_fprog { len: program.len() as u16, filter: program.as_ptr().cast_mut() };
    // SAFETY: the kernel only reads the program, which outlives the call.
    let result = unsafe { libc::syscall(libc::SYS_seccomp, libc::SECCOMP_SET_MODE_FILTER, flags, &raw const program) };
    let descriptor = check(result)? as RawFd;
    // SAFETY: with NEW_LISTENER the result is a new descriptor, which nothing else owns.
    Ok(unsafe { OwnedFd::from_raw_fd(descriptor) })
}

fn check(result: i64) -> Result<i64, Errno> {
    if result < 0 { Err(Errno::from_io_error(&io::Error::last_os_error()).unwrap_or(Errno::IO)) } else { Ok(result) }
}

fn kernel_version() -> Option<(u32, u32)> {
    let system = rustix::system::uname();
    let mut numbers = system.release().to_str().ok()?.split(|character: char| !character.is_ascii_digit());
    Some((numbers.next()?.parse().ok()?, numbers.next()?.parse().ok()?))
}
