//! Keeps the exit of a shell's child from failing the shell's own calls.
//!
//! A signal can interrupt a trapped call until we have received it. dash, the `sh` of Debian and Ubuntu, handles
//! `SIGCHLD` without `SA_RESTART` and does not retry a `stat`, so `job & test -e file` would sometimes be false. We add
//! the flag as it installs the handler. Other programs may rely on the interruption, and are left alone.

use std::{fs, io};

use super::caller::Caller;

/// In the kernel's `struct sigaction`, the flags follow the handler.
const FLAGS_OFFSET: u64 = 8;

/// Takes a trapped `rt_sigaction` for `SIGCHLD`.
pub fn request_for_dash(call: &libc::seccomp_notif) -> io::Result<()> {
    let (caller, action) = (Caller(call.pid), call.data.args[1]);
    if action == 0 || !fs::read_link(format!("/proc/{}/exe", call.pid))?.ends_with("dash") {
        return Ok(());
    }
    // The structure is the C library's own copy, made for this call.
    let flags = action.wrapping_add(FLAGS_OFFSET);
    caller.set_word(flags, caller.word(flags)? | libc::SA_RESTART as u64)
}
