//! Runs a command and reports each path that its process tree uses, before the system call proceeds.
//!
//! Tracing uses seccomp user notification (Linux 5.5 or later, on x86_64 and aarch64). It observes; it is no sandbox.
//!
//! # What is not seen
//!
//! - Calls of a foreign architecture (32-bit programs), and files opened through io_uring.
//! - What the kernel opens by itself: the interpreter of a `#!` script, and the dynamic loader.
//! - Shared memory that the programs make, and semaphores.
//! - Work on an open descriptor (other than listing it), and changes of owner or times.
//! - Processes whose memory we may not read. [`Traced::is_complete`] says when there was one.
//!
//! # What a traced process can notice
//!
//! - Set-user-ID programs gain no privileges, and it cannot start a tracer of this kind itself.
//! - `/proc/self/fd` shows the real name of a file whose open was diverted.
//! - The direct child adopts the orphans of its tree.
//! - On x86_64, `sigaction` reports `SA_RESTART` for a handler that was installed without it.
//! - On aarch64, and in a process whose memory we may not read, a signal whose handler lacks that flag fails a call
//!   with `EINTR` if it comes before the supervisor has taken the call up. dash on aarch64 is spared.
//! - Under plain [`spawn`], a daemon that left the process group survives [`Traced::wait`], and its calls are let
//!   through unobserved for as long as we live. The kernel cannot remove a filter, so after our exit they fail with
//!   `ENOSYS`.

mod access;
#[cfg(target_os = "linux")]
mod descendants;
mod process;
mod watchdog;

#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64")))]
#[path = "seccomp/mod.rs"]
mod backend;
#[cfg(not(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64"))))]
#[path = "unsupported.rs"]
mod backend;

use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

pub use access::{Access, Answer, Divert, Observer};
pub use backend::is_closed;
pub use process::{Traced, spawn, spawn_with_folder};

/// Ok if tracing works here, else the reason in words. It is really tried, once.
pub fn available() -> Result<(), String> {
    static VERDICT: OnceLock<Result<(), String>> = OnceLock::new();
    VERDICT.get_or_init(try_tracing).clone()
}

fn try_tracing() -> Result<(), String> {
    struct Seen(AtomicBool);
    impl Observer for Seen {
        fn observe(&self, _: Access) {
            self.0.store(true, Ordering::SeqCst);
        }
    }

    // An attempt to execute the root folder is traced like any other, and needs no program to be installed.
    let seen = Arc::new(Seen(AtomicBool::new(false)));
    let outcome = spawn(Command::new("/"), Some(seen.clone()));
    if seen.0.load(Ordering::SeqCst) {
        return Ok(());
    }
    Err(outcome.map_or_else(|error| error.to_string(), |_| "a traced system call was not reported".to_owned()))
}
