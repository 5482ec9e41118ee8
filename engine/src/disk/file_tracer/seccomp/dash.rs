//! Stands in for `signals` on AArch64: keeps the exit of a shell's child from failing the shell's own calls.
//!
//! A signal can interrupt a trapped call until we have received it. dash, the `sh` of Debian and Ubuntu, handles
//! `SIGCHLD` without `SA_RESTART` and does not retry a `stat`, so `job & test -e file` would sometimes be false. We add
//! the flag as it installs the handler. Other programs may rely on the interruption, and are left alone.

use std::{fs, io};

use super::caller::Caller;
use super::listener::Listener;

pub const CALLS: &[libc::c_long] = &[libc::SYS_rt_sigaction];

/// In the kernel's `struct sigaction`, the flags follow the handler.
const FLAGS_OFFSET: u64 = 8;

#[derive(Default)]
pub struct Signals {}

impl Signals {
    /// Takes one of the [`CALLS`].
    pub fn attend(&mut self, call: &libc::seccomp_notif, listener: &Listener) -> io::Result<()> {
        let (caller, [signal, action, ..]) = (Caller(call.pid), call.data.args);
        let installs = signal == libc::SIGCHLD as u64 && action != 0 && listener.holds_callers;
        if !installs || !fs::read_link(format!("/proc/{}/exe", call.pid))?.ends_with("dash") {
            return Ok(());
        }
        // The structure is the C library's own copy, made for this call.
        let flags = action.wrapping_add(FLAGS_OFFSET);
        caller.set_word(flags, caller.word(flags)? | libc::SA_RESTART as u64)
    }
}
