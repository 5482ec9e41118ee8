//! The life of a child and its process group, traced or not: start, wait, kill.

use std::path::Path;
use std::process::{Child, Command, ExitStatus};
use std::sync::{Arc, mpsc};
use std::{io, thread};

use super::Observer;
use super::backend::{self, Supervisor};
#[cfg(target_os = "linux")]
use super::descendants::Tag;
use super::watchdog::Watchdog;

/// A running command. Dropping it kills the process group and reaps the child.
pub struct Traced {
    child: Child,
    supervisor: Option<Supervisor>,
    /// Once set, the group's id may belong to someone else.
    status: Option<ExitStatus>,
    watchdog: Option<Watchdog>,
    tag: Option<u64>,
    _parent: ParentThread,
}

/// Spawns `command` in a process group of its own. The group is killed if we die.
///
/// Without an observer nothing is traced. With one, this fails with [`io::ErrorKind::Unsupported`] where tracing does
/// not work, and the program has not run.
pub fn spawn(command: Command, observer: Option<Arc<dyn Observer>>) -> io::Result<Traced> {
    spawn_with_folder(command, observer, None)
}

/// As [`spawn`]. A command with a temporary `folder` leaves nothing behind: on Linux the daemons that it has started
/// end with it, and the folder is removed if we die while it runs.
pub fn spawn_with_folder(
    mut command: Command,
    observer: Option<Arc<dyn Observer>>,
    folder: Option<&Path>,
) -> io::Result<Traced> {
    #[cfg(target_os = "linux")]
    let tag = folder.and_then(|_| Tag::put_on(&mut command)).map(|tag| tag.0);
    #[cfg(not(target_os = "linux"))]
    let tag = None;
    // Without a shell to be the watchdog, a build still works.
    let watchdog = Watchdog::start(folder, tag).ok();
    #[cfg(unix)]
    std::os::unix::process::CommandExt::process_group(&mut command, 0);
    #[cfg(target_os = "linux")]
    die_with_parent(&mut command);
    let supervisor = observer.map(|observer| Supervisor::attach(&mut command, observer)).transpose()?;
    let (child, parent) = ParentThread::spawn(command).map_err(backend::explain)?;
    let watchdog = watchdog.and_then(|mut watchdog| watchdog.watch(child.id()).is_ok().then_some(watchdog));
    Ok(Traced { child, supervisor, status: None, watchdog, tag, _parent: parent })
}

impl Traced {
    pub fn child(&mut self) -> &mut Child {
        &mut self.child
    }

    /// The id of the direct child, and of its process group.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// False once an access was lost, because a process could not be inspected or the observer panicked.
    pub fn is_complete(&self) -> bool {
        self.supervisor.as_ref().is_some_and(Supervisor::is_complete)
    }

    /// Kills the whole process group.
    pub fn kill(&mut self) {
        if self.status.is_some() {
            return;
        }
        // Both fail when there is nothing left to kill. The second reaches a child that joined another group.
        #[cfg(unix)]
        let _ = rustix::process::kill_process_group(self.pid(), rustix::process::Signal::KILL);
        let _ = self.child.kill();
    }

    /// Waits for the direct child, then kills what is left of its group. The observer is not called afterwards.
    pub fn wait(&mut self) -> io::Result<ExitStatus> {
        if let Some(status) = self.status {
            return Ok(status);
        }
        drop(self.child.stdin.take());
        #[cfg(unix)]
        {
            self.await_exit()?;
            self.kill();
        }
        #[cfg(target_os = "linux")]
        self.tag.map(Tag).into_iter().for_each(Tag::kill_all);
        // Before the group's id is free for another to take.
        self.watchdog = None;
        let status = self.child.wait()?;
        self.status = Some(status);
        if let Some(supervisor) = &self.supervisor {
            supervisor.stop();
        }
        Ok(status)
    }

    /// Leaves the child unreaped, so that the id of its group cannot be reused before we have killed the group.
    #[cfg(unix)]
    fn await_exit(&self) -> io::Result<()> {
        use rustix::io::{Errno, retry_on_intr};
        use rustix::process::{WaitId, WaitIdOptions, waitid};

        match retry_on_intr(|| waitid(WaitId::Pid(self.pid()), WaitIdOptions::EXITED | WaitIdOptions::NOWAIT)) {
            // No such child: it was reaped through `child()`, which remembers the status.
            Ok(_) | Err(Errno::CHILD) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }

    #[cfg(unix)]
    fn pid(&self) -> rustix::process::Pid {
        rustix::process::Pid::from_child(&self.child)
    }
}

impl Drop for Traced {
    fn drop(&mut self) {
        self.kill();
        let _ = self.wait();
    }
}

/// The thread that forked a child, which ends when this is dropped.
///
/// The parent-death signal comes when the forking *thread* ends, and the caller's thread may end before the child.
struct ParentThread {
    _release: mpsc::Sender<()>,
}

impl ParentThread {
    fn spawn(mut command: Command) -> io::Result<(Child, Self)> {
        let (report, outcome) = mpsc::channel();
        let (release, released) = mpsc::channel();
        thread::Builder::new().name("tracer-parent".to_owned()).spawn(move || {
            let child = command.spawn();
            // The command holds the child's ends of pipes, whose readers would never see them close.
            drop(command);
            let _ = report.send(child);
            let _ = released.recv();
        })?;
        let child = outcome.recv().map_err(io::Error::other)??;
        Ok((child, Self { _release: release }))
    }
}

#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn die_with_parent(command: &mut Command) {
    use rustix::process::{Signal, getpid, getppid, set_parent_process_death_signal};
    use std::os::unix::process::CommandExt;

    let parent = getpid();
    let arm = move || {
        set_parent_process_death_signal(Some(Signal::KILL))?;
        // No signal comes for a parent that died before the request.
        if getppid() == Some(parent) { Ok(()) } else { Err(rustix::io::Errno::SRCH.into()) }
    };
    // SAFETY: `arm` only makes system calls. It neither allocates nor locks, so it may run between fork and exec.
    unsafe { command.pre_exec(arm) };
}
