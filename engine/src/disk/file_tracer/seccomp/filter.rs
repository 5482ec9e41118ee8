//! Builds the BPF program that picks the system calls to report.
//!
//! `seccompiler` does not fit: it has no notifying action, and it kills calls of a foreign architecture.

use std::mem::offset_of;

use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_JSET, BPF_K, BPF_LD, BPF_RET, BPF_W, seccomp_data, sock_filter};

use super::calls::{self, Call};
use super::signals;

/// `AUDIT_ARCH_*`: the ELF machine, marked as 64-bit and little-endian.
const ARCHITECTURE: u32 =
    0xc000_0000 | if cfg!(target_arch = "x86_64") { libc::EM_X86_64 } else { libc::EM_AARCH64 } as u32;

const ALLOW: sock_filter = instruction(BPF_RET | BPF_K, libc::SECCOMP_RET_ALLOW, 0, 0);
const NOTIFY: sock_filter = instruction(BPF_RET | BPF_K, libc::SECCOMP_RET_USER_NOTIF, 0, 0);

/// Other calls are allowed on their number alone, which lets the kernel cache the verdict and skip the program.
pub fn program() -> Vec<sock_filter> {
    let mut program = vec![
        load(offset_of!(seccomp_data, arch)),
        skip(BPF_JEQ, ARCHITECTURE, 1, 0),
        ALLOW,
        load(offset_of!(seccomp_data, nr)),
    ];
    for (number, call) in calls::all() {
        let verdict = verdict(call);
        program.push(skip(BPF_JEQ, number as u32, 0, verdict.len() as u8));
        program.extend(verdict);
    }
    program.extend(signals::CALLS.iter().flat_map(|number| [skip(BPF_JEQ, *number as u32, 0, 1), NOTIFY]));
    program.push(ALLOW);
    program
}

fn verdict(call: Call) -> Vec<sock_filter> {
    match call {
        // glibc spells `fstat` this way, once or more for each file that it opens.
        Call::Stat { flags, .. } => vec![
            load_argument(flags),
            skip(BPF_JSET, libc::AT_EMPTY_PATH as u32, 0, 3),
            load_argument(0),
            skip(BPF_JEQ, libc::AT_FDCWD as u32, 1, 0),
            ALLOW,
            NOTIFY,
        ],
        _ => vec![NOTIFY],
    }
}

/// Loads the low half of an argument.
fn load_argument(index: usize) -> sock_filter {
    load(offset_of!(seccomp_data, args) + index * size_of::<u64>())
}

fn load(offset: usize) -> sock_filter {
    instruction(BPF_LD | BPF_W | BPF_ABS, offset as u32, 0, 0)
}

fn skip(test: u32, value: u32, if_true: u8, if_false: u8) -> sock_filter {
    instruction(BPF_JMP | test | BPF_K, value, if_true, if_false)
}

const fn instruction(code: u32, k: u32, jt: u8, jf: u8) -> sock_filter {
    sock_filter { code: code as u16, jt, jf, k }
}
