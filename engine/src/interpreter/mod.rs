//! One R process with our runtime in it, and the pipes to it. `r/R/channel.R` is the other end.

mod console;
mod pipes;
mod runtime;

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};
use std::sync::Arc;

pub use console::Console;
pub use pipes::{ForkRequest, Incoming, Pipes};
use tempfile::TempDir;

use crate::diagnostic::{Diagnostic, Result};
use crate::files::SharedLedger;
use crate::site::Site;
use crate::tracer::{self, Traced};
use crate::{environment, install};

pub struct Interpreter {
    process: Traced,
    ledger: SharedLedger,
    pub pipes: Pipes,
    pub console: Console,
    /// The kernel's tracer is not in use.
    pub portable: bool,
    /// Holds the pipes, R's temporary folder and drafts of outputs. Dropped last, when R is gone.
    folder: TempDir,
}

/// Starts `command()` under the kernel's tracer if that is wanted and works. Returns whether it is traced.
pub fn spawn(
    site: &Site,
    ledger: &SharedLedger,
    command: impl Fn() -> io::Result<Command>,
) -> io::Result<(Traced, bool)> {
    spawn_with_folder(site, ledger, None, command)
}

/// As [`spawn`], for a command whose temporary `folder` must not outlive us.
pub(crate) fn spawn_with_folder(
    site: &Site,
    ledger: &SharedLedger,
    folder: Option<&Path>,
    command: impl Fn() -> io::Result<Command>,
) -> io::Result<(Traced, bool)> {
    if site.wants_kernel_tracer() {
        let announce = |obstacle| site.announce_tracer(obstacle).map_err(|problem| io::Error::other(problem.message));
        match tracer::spawn_with_folder(command()?, Some(Arc::new(ledger.clone())), folder) {
            Err(error) if error.kind() == io::ErrorKind::Unsupported => announce(Some(error.to_string()))?,
            traced => return announce(None).and(traced).map(|traced| (traced, true)),
        }
    }
    ledger.lock().portable = true;
    Ok((tracer::spawn_with_folder(command()?, None, folder)?, false))
}

/// A new private folder, by its real path.
pub fn temporary_folder() -> Result<TempDir> {
    let parent = std::env::temp_dir();
    let made =
        parent.canonicalize().and_then(|parent| tempfile::Builder::new().prefix("orchestrate-").tempdir_in(parent));
    made.map_err(|error| Diagnostic::io("make a temporary folder in", &parent, &error))
}

/// Loading packages makes millions of small objects, and R collects garbage at each step by which its heap grows to
/// hold them. Starting with that room saves about a fifth of the time. Other code is quicker in a small heap.
fn heap_option(loads_packages: bool) -> Option<&'static str> {
    (loads_packages && std::env::var_os("R_NSIZE").is_none()).then_some("--min-nsize=3M")
}

impl Interpreter {
    /// Starts R in `start_in`, where it finds its profile.
    pub fn start(site: &Site, ledger: &SharedLedger, start_in: &Path, loads_packages: bool) -> Result<Self> {
        let heap = heap_option(loads_packages);
        let rscript = environment::find_program("Rscript").ok_or_else(install::missing_r)?;
        let folder = temporary_folder()?;
        let session = folder.path();
        let runtime = runtime::unpack(session)?;
        ledger.lock().regions.private = vec![session.to_owned(), runtime.clone()];
        let failed = |error| Diagnostic::io("start", &rscript, &error);
        let (driver, log) = (session.join("driver.R"), session.join("console"));
        fs::write(&driver, runtime::BOOT).map_err(failed)?;
        let console = Console::create(&log).map_err(failed)?;
        let pipes = Pipes::create(session, site.caller.cancel.clone()).map_err(failed)?;
        let command = || {
            let log = File::options().append(true).open(&log)?;
            let mut command = Command::new(&rscript);
            command.args(heap).arg(&driver).current_dir(start_in);
            command.stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log);
            command.env("ORCHESTRATE_SESSION", session).env("ORCHESTRATE_RUNTIME", &runtime).env("TMPDIR", session);
            command.env("PWD", start_in);
            Ok(command)
        };
        let (process, traced) = spawn_with_folder(site, ledger, Some(session), command).map_err(failed)?;
        pipes.watch(process.id());
        Ok(Self { process, ledger: ledger.clone(), pipes, console, portable: !traced, folder })
    }

    pub fn id(&self) -> u32 {
        self.process.id()
    }

    pub fn file(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Waits for R to exit, and ends whatever it left running.
    pub fn wait(&mut self) -> io::Result<ExitStatus> {
        self.process.wait().inspect(|status| self.ledger.lock().conclude_drafts(*status))
    }

    pub fn kill(&mut self) {
        self.ledger.lock().abandon_drafts();
        self.process.kill();
        self.process.wait().ok();
    }

    /// Whether the tracer saw every access.
    pub fn was_fully_traced(&self) -> bool {
        self.portable || self.process.is_complete()
    }
}
