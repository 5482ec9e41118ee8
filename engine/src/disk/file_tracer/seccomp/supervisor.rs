//! The thread that shows each trapped call to the observer and then lets it proceed.

use std::collections::HashMap;
use std::os::fd::RawFd;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::{io, thread};

use libc::seccomp_notif;

use super::caller::Caller;
use super::decode::Decoder;
use super::divert::Creation;
use super::handshake::Handshake;
use super::listener::Listener;
use super::signals::{self, Signals};
use crate::disk::Access;
use crate::disk::file_tracer::{Answer, Divert, Observer};

/// A handle on the thread. It is never joined: it ends with the last traced process, which may be a daemon whose path
/// calls would all fail if no one answered them.
pub struct Supervisor(Arc<Shared>);

struct Shared {
    /// Locked while a call is observed, and empty once stopped.
    observer: Mutex<Option<Arc<dyn Observer>>>,
    lost_access: AtomicBool,
}

impl Supervisor {
    /// Arranges for `command` to be traced when it is spawned.
    pub fn attach(command: &mut Command, observer: Arc<dyn Observer>) -> io::Result<Self> {
        let handshake = Handshake::prepare(command)?;
        let shared = Arc::new(Shared { observer: Mutex::new(Some(observer)), lost_access: AtomicBool::new(false) });
        let supervisor = Self(shared.clone());
        thread::Builder::new().name("tracer".to_owned()).spawn(move || {
            if let Some(listener) = handshake.complete() {
                shared.serve(&listener);
            }
        })?;
        Ok(supervisor)
    }

    pub fn is_complete(&self) -> bool {
        !self.0.lost_access.load(Ordering::SeqCst)
    }

    /// Waits for an observation in progress, and drops the observer.
    pub fn stop(&self) {
        self.0.observer().take();
    }
}

impl Drop for Supervisor {
    fn drop(&mut self) {
        self.stop();
    }
}

impl Shared {
    fn observer(&self) -> MutexGuard<'_, Option<Arc<dyn Observer>>> {
        self.observer.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn serve(&self, listener: &Listener) {
        listener.prefer_direct_switches();
        let (mut decoding, mut signals) = (Default::default(), Signals::default());
        for call in listener.calls() {
            // Giving up closes the listener, so that callers fail rather than hang.
            let Ok(call) = call else { return self.lost_access.store(true, Ordering::SeqCst) };
            let mut diverted = None;
            if signals::CALLS.contains(&call.data.nr.into()) {
                // No access is lost if this fails.
                let _ = signals.attend(&call, listener);
            } else if let Some(observer) = self.observer().as_deref() {
                let report = AssertUnwindSafe(|| report(&call, listener, &mut decoding, observer, &mut diverted));
                if !matches!(catch_unwind(report), Ok(Ok(()))) {
                    self.lost_access.store(true, Ordering::SeqCst);
                }
            }
            // This fails only if the caller is no longer waiting.
            let _ = diverted.map_or_else(|| listener.resume(call.id), |file| listener.answer(call.id, file.into()));
        }
    }
}

/// `diverted` becomes what the call is to return, if the observer chose its file or answered it. `listers` are the
/// threads that may still be in a call that lists a folder, each with that call's number.
fn report(
    call: &seccomp_notif,
    listener: &Listener,
    (decoder, listers): &mut (Decoder, HashMap<u32, i32>),
    observer: &dyn Observer,
    diverted: &mut Option<RawFd>,
) -> io::Result<()> {
    match decoder.decode(call) {
        // A caller that a signal took out of the call may have reused the memory that we read.
        Ok(accesses) if listener.holds_callers || listener.is_pending(call.id) => {
            // A caller that a signal can take out of the call would be left with a descriptor that it knows nothing of.
            let creation = Creation::of(call).filter(|_| listener.holds_callers);
            let is_alone = accesses.len() == 1;
            if accesses.iter().any(|access| matches!(access, Access::List(_))) {
                listers.insert(call.pid, call.data.nr);
            } else if !listers.is_empty() {
                // A thread of a pool, or a program that then ends, may never make another call that we see.
                listers.retain(|thread, number| *thread != call.pid && Caller(*thread).may_be_in(*number));
                listers.is_empty().then(|| observer.observe_end_of_listings());
            }
            for access in accesses {
                match (access, &creation) {
                    (Access::Write { path, keeps_content }, Some(creation)) => {
                        let divert: &mut Divert =
                            &mut |draft| creation.divert(draft, listener).map(|file| *diverted = Some(file));
                        match keeps_content {
                            true if creation.appends() => observer.observe(Access::Write { path, keeps_content }),
                            true => observer.observe_update(path, divert),
                            false => observer.observe_creation(path, divert),
                        }
                    }
                    (access, _) if is_alone => {
                        let value = |answer| if answer == Answer::Done { 0 } else { -libc::ENOENT };
                        *diverted = observer.observe_alone(access).map(value);
                    }
                    (access, _) => observer.observe(access),
                }
            }
            Ok(())
        }
        Err(error) if listener.is_pending(call.id) => {
            observer.observe_closed(Caller(call.pid).command_line());
            Err(error)
        }
        _ => Ok(()),
    }
}
