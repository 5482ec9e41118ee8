//! Runs a program, and has the ledger told of its files.

use std::fs::{File, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Command, ExitStatus, Stdio};
use std::sync::Arc;
use std::time::Duration;

use orchestrate_store::Store;
use rustix::process::{Pid, WaitId, WaitIdOptions, waitid};
use tempfile::TempDir;

use super::file_tracer::{self, Traced};
use super::{Console, Disk, SharedLedger};
use crate::model::{Caller, Diagnostic, Halt, Result};

/// Starts `command()` under the kernel's tracer if that is wanted and works. Returns whether it is traced.
/// The temporary `folder` will not outlive us.
pub(crate) fn spawn(
    disk: &Disk,
    caller: &Caller,
    ledger: &SharedLedger,
    folder: Option<&Path>,
    command: impl Fn() -> io::Result<Command>,
) -> io::Result<(Traced, bool)> {
    if disk.wants_kernel_tracer() {
        let announce = |obstacle| {
            announce_tracer(&disk.store, caller, obstacle).map_err(|problem| io::Error::other(problem.message))
        };
        match file_tracer::spawn_with_folder(command()?, Some(Arc::new(ledger.clone())), folder) {
            Err(error) if error.kind() == io::ErrorKind::Unsupported => announce(Some(error.to_string()))?,
            traced => return announce(None).and(traced).map(|traced| (traced, true)),
        }
    }
    ledger.lock().portable = true;
    Ok((file_tracer::spawn_with_folder(command()?, None, folder)?, false))
}

/// A new private folder, by its real path.
pub fn temporary_folder() -> Result<TempDir> {
    let parent = std::env::temp_dir();
    // It holds code that R will run, and copies of data. A umask that suits a group's folder must not open it to others.
    let mut builder = tempfile::Builder::new();
    builder.prefix("orchestrate-").permissions(Permissions::from_mode(0o700));
    let made = parent.canonicalize().and_then(|parent| builder.tempdir_in(parent));
    made.map_err(|error| Diagnostic::io("make a temporary folder in", &parent, &error))
}

/// Tells that the portable tracer stands in for the kernel's, unless that is known from an earlier build.
fn announce_tracer(store: &Store, caller: &Caller, obstacle: Option<String>) -> Result<()> {
    const NOTE: (&str, &str) = ("tracer", "obstacle");
    if store.note::<String>(NOTE.0, NOTE.1)? == obstacle {
        return Ok(());
    }
    let Some(obstacle) = obstacle else { return Ok(store.remove_note(NOTE.0, NOTE.1)?) };
    let notice = Diagnostic::new(format!("the portable file tracer takes over, since {obstacle}"))
        .note("units run one at a time, and code that calls a package or a program depends on all the data files");
    caller.notice(None, notice);
    Ok(store.put_note(NOTE.0, NOTE.1, &obstacle)?)
}

pub(crate) struct Run {
    pub status: ExitStatus,
    /// Standard output and error, as they came.
    pub output: String,
    pub was_traced: bool,
}

pub(crate) fn execute(
    disk: &Disk,
    caller: &Caller,
    ledger: &SharedLedger,
    command: impl Fn() -> Command,
) -> Result<Run, Halt> {
    let folder = temporary_folder()?;
    let log = folder.path().join("console");
    let failed = |error| Diagnostic::io("run", Path::new(command().get_program()), &error);
    let mut console = Console::create(&log).map_err(failed)?;
    let with_log = || {
        let (mut command, log) = (command(), File::options().append(true).open(&log)?);
        command.stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log);
        Ok(command)
    };
    let (mut process, was_traced) = spawn(disk, caller, ledger, Some(folder.path()), with_log).map_err(failed)?;
    let (id, options) =
        (Pid::from_raw(process.id() as i32), WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT);
    let mut pause = Duration::from_micros(200);
    while id.is_some_and(|id| matches!(waitid(WaitId::Pid(id), options), Ok(None))) {
        if caller.is_cancelled() {
            ledger.lock().abandon_drafts();
            return Err(Halt::Cancelled);
        }
        std::thread::sleep(pause);
        pause = (pause + pause / 64).min(Duration::from_millis(20));
    }
    let status = process.wait().map_err(failed)?;
    ledger.lock().conclude_drafts(status);
    Ok(Run { status, output: console.text(), was_traced })
}
