//! Finds all the processes that come from a child, in whatever group or session, and under whatever parent.
//!
//! The child gets a random number as its limit on file locks. Linux has ignored that limit since 2.4.25, yet hands it
//! down through every fork and exec. Unlike an environment variable, no program drops it or puts it in its output.
#![allow(unsafe_code)]

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::{fs, ptr};

use rustix::io::Errno;
use rustix::process::{Pid, PidfdFlags, Resource, Rlimit, Signal};
use rustix::process::{getrlimit, kill_process, pidfd_open, pidfd_send_signal, setrlimit};

#[derive(Clone, Copy)]
pub struct Tag(pub u64);

impl Tag {
    /// `None` where an administrator has bounded the limit.
    pub fn put_on(command: &mut Command) -> Option<Self> {
        if getrlimit(Resource::Locks).maximum.is_some() {
            return None;
        }
        let number = RandomState::new().hash_one(()) >> 2 | 1 << 62;
        let tag = move || {
            // Untagged, the program still runs, and its group is still killed.
            setrlimit(Resource::Locks, Rlimit { current: Some(number), maximum: None }).ok();
            Ok(())
        };
        // SAFETY: `tag` only makes a system call. It neither allocates nor locks, so it may run between fork and exec.
        unsafe { command.pre_exec(tag) };
        Some(Self(number))
    }

    fn is_on(self, process: Pid) -> bool {
        let mut limit = libc::rlimit64 { rlim_cur: 0, rlim_max: 0 };
        // SAFETY: with no new limit the call only writes to `limit`. rustix cannot ask without setting.
        let status = unsafe { libc::prlimit64(process.as_raw_pid(), libc::RLIMIT_LOCKS, ptr::null(), &mut limit) };
        status == 0 && limit.rlim_cur == self.0
    }

    /// A process may fork just before it is killed, so this looks until it finds no new one.
    pub fn kill_all(self) {
        let mut killed = HashSet::new();
        loop {
            let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
            let processes = entries.filter_map(|entry| Pid::from_raw(entry.file_name().to_str()?.parse().ok()?));
            let found: Vec<_> = processes.filter(|process| self.is_on(*process) && killed.insert(*process)).collect();
            if found.is_empty() {
                return;
            }
            for process in found {
                // Held by its descriptor, it cannot be another that has got its id meanwhile.
                let _ = match pidfd_open(process, PidfdFlags::empty()) {
                    Ok(handle) if self.is_on(process) => pidfd_send_signal(handle, Signal::KILL),
                    Err(Errno::NOSYS | Errno::PERM) => kill_process(process, Signal::KILL),
                    _ => Ok(()),
                };
            }
        }
    }
}
