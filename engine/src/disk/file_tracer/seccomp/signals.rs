//! Keeps a signal from failing a trapped call, while it still interrupts the calls that block by themselves.
//!
//! Until we have received a trapped call, a signal takes its caller out of it, and under a handler without
//! `SA_RESTART` a `stat` then fails with `EINTR`. So each handler gets that flag as it is installed, and the kernel
//! sets every interrupted call up to be made again. When such a handler returns we look at that call, and if it is
//! one that blocks, we give it the `EINTR` that the program asked for.
//!
//! The kernel's copy of the action bears our marks, so forks and threads need no account here.

use std::collections::HashMap;
use std::os::unix::fs::FileTypeExt;
use std::{fs, io, mem, thread};

use libc::{c_long, seccomp_notif};

use super::caller::Caller;
use super::decode::{Decoder, MOST_CALLERS};
use super::listener::Listener;
use crate::disk::Access;

pub const CALLS: &[c_long] = &[libc::SYS_rt_sigaction, libc::SYS_rt_sigreturn];

/// In the kernel's `struct sigaction`, after the handler.
const FLAGS: u64 = 8;
const RESTORER: u64 = 16;
const RESTART: u64 = libc::SA_RESTART as u64;
/// `SA_EXPOSE_TAGBITS`, which means nothing on x86-64. It marks `SA_RESTART` as ours in an action that a program
/// saves and later installs again.
const ADDED: u64 = 0x800;

const SYSCALL: [u8; 2] = [0x0f, 0x05];
/// `mov $15, %rax; syscall`, to which handlers return in every runtime, since debuggers know a signal's frame by it.
/// Entered one byte later it does the same, and that address in a frame marks the handler as one that we changed.
const RETURN: [u8; 9] = [0x48, 0xc7, 0xc0, 0x0f, 0, 0, 0, 0x0f, 0x05];
const REGISTERS: u64 = mem::offset_of!(libc::ucontext_t, uc_mcontext) as u64;

#[derive(Default)]
pub struct Signals {
    /// The signal whose action each thread has asked for, if it has installed none since.
    asked: HashMap<Caller, u64>,
}

impl Signals {
    /// Takes one of the [`CALLS`].
    pub fn attend(&mut self, call: &seccomp_notif, listener: &Listener) -> io::Result<()> {
        if i64::from(call.data.nr) == libc::SYS_rt_sigaction { self.install(call) } else { leave(call, listener) }
    }

    fn install(&mut self, call: &seccomp_notif) -> io::Result<()> {
        let (caller, [signal, action, ..]) = (Caller(call.pid), call.data.args);
        if action == 0 {
            if self.asked.len() >= MOST_CALLERS {
                self.asked.clear();
            }
            self.asked.insert(caller, signal);
            return Ok(());
        }
        let amends = self.asked.remove(&caller) == Some(signal);
        if caller.word(action)? <= libc::SIG_IGN as u64 {
            return Ok(());
        }
        // The structure is the runtime's own copy, made for this call.
        let (flags_at, restorer_at) = (action.wrapping_add(FLAGS), action.wrapping_add(RESTORER));
        let (flags, restorer) = (caller.word(flags_at)?, caller.word(restorer_at)?);
        if flags & RESTART != 0 && (flags & ADDED == 0 || amends) {
            // `siginterrupt` asks for restarts by installing at once what it has read, with the flag.
            return if flags & ADDED == 0 { Ok(()) } else { caller.set_word(flags_at, flags & !ADDED) };
        }
        if holds(caller, restorer, RETURN)? {
            caller.set_word(restorer_at, restorer + 1)?;
            caller.set_word(flags_at, flags | RESTART | ADDED)?;
        }
        Ok(())
    }
}

fn holds<const N: usize>(caller: Caller, address: u64, code: [u8; N]) -> io::Result<bool> {
    let mut found = [0; N];
    caller.read(address, &mut found).map(|()| found == code)
}

/// A handler returns. The registers to which it returns lie on the stack, above the address of its restorer.
fn leave(call: &seccomp_notif, listener: &Listener) -> io::Result<()> {
    let (caller, marked) = (Caller(call.pid), call.data.instruction_pointer.wrapping_sub(RETURN.len() as u64 - 1));
    let Some(stack) = stack_pointer(call, listener)? else { return Ok(()) };
    if caller.word(stack.wrapping_sub(8))? != marked {
        return Ok(());
    }
    let place = |register: i32| stack.wrapping_add(REGISTERS + 8 * register as u64);
    let saved = |register| caller.word(place(register));
    // The instruction leaves the address after it in RCX, so it has run once and is to run again.
    let (next, after) = (saved(libc::REG_RIP)?, saved(libc::REG_RCX)?);
    if next.wrapping_add(SYSCALL.len() as u64) != after || !holds(caller, next, SYSCALL)? {
        return Ok(());
    }
    let mut interrupted = *call;
    interrupted.data.nr = saved(libc::REG_RAX)? as i32;
    let registers = [libc::REG_RDI, libc::REG_RSI, libc::REG_RDX, libc::REG_R10, libc::REG_R8, libc::REG_R9];
    for (argument, register) in interrupted.data.args.iter_mut().zip(registers) {
        *argument = saved(register)?;
    }
    if may_block(&interrupted) && listener.is_pending(call.id) {
        caller.set_word(place(libc::REG_RAX), -libc::EINTR as u64)?;
        caller.set_word(place(libc::REG_RIP), after)?;
    }
    Ok(())
}

/// `None` if the caller has left the call.
fn stack_pointer(call: &seccomp_notif, listener: &Listener) -> io::Result<Option<u64>> {
    loop {
        // The call's number, six arguments, the stack pointer and the address; but only once the caller sleeps.
        let text = fs::read_to_string(format!("/proc/{}/syscall", call.pid))?;
        if !listener.is_pending(call.id) {
            return Ok(None);
        } else if !text.starts_with("running") {
            return Ok(text.split(" 0x").nth(7).and_then(|digits| u64::from_str_radix(digits, 16).ok()));
        }
        thread::yield_now();
    }
}

/// Whether a signal can fail this call when nothing traces it. Calls such as `poll` fail whatever the flags say, and
/// those such as `fork` never do.
fn may_block(call: &seccomp_notif) -> bool {
    use libc::*;

    let [first, second, third, ..] = call.data.args;
    let opens_pipe = |flags: u64| {
        let is_pipe = |access: &Access| {
            matches!(access, Access::Read(path) | Access::Write { path, .. }
                if path.metadata().is_ok_and(|found| found.file_type().is_fifo()))
        };
        flags as i32 & O_NONBLOCK == 0 && Decoder::default().decode(call).is_ok_and(|found| found.iter().any(is_pipe))
    };
    #[allow(non_upper_case_globals)]
    match c_long::from(call.data.nr) {
        SYS_read | SYS_readv | SYS_preadv2 | SYS_write | SYS_writev | SYS_pwritev2 | SYS_ioctl | SYS_accept
        | SYS_accept4 | SYS_connect | SYS_recvfrom | SYS_recvmsg | SYS_recvmmsg | SYS_sendto | SYS_sendmsg
        | SYS_sendmmsg => waits_on(call.pid, first as i32),
        SYS_wait4 | SYS_waitid | SYS_flock | SYS_mq_timedreceive | SYS_mq_timedsend | SYS_sendfile | SYS_splice
        | SYS_tee | SYS_vmsplice | SYS_futex_waitv => true,
        SYS_fcntl => matches!(second as i32, F_SETLKW | F_OFD_SETLKW),
        SYS_futex => matches!(second as i32 & FUTEX_CMD_MASK, FUTEX_WAIT | FUTEX_WAIT_BITSET),
        SYS_open => opens_pipe(second),
        SYS_openat => opens_pipe(third),
        _ => false,
    }
}

fn waits_on(thread: u32, descriptor: i32) -> bool {
    let described = fs::read_to_string(format!("/proc/{thread}/fdinfo/{descriptor}")).unwrap_or_default();
    let flags = described.lines().find_map(|line| i32::from_str_radix(line.strip_prefix("flags:")?.trim(), 8).ok());
    flags.is_none_or(|flags| flags & libc::O_NONBLOCK == 0)
        && !fs::metadata(format!("/proc/{thread}/fd/{descriptor}")).is_ok_and(|found| found.is_file())
}
