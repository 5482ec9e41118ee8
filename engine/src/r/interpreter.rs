//! One R process with our runtime in it, and the pipes to it. `r/R/engine-channel.R` is the other end.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};

use tempfile::TempDir;

use super::pipes::Pipes;
use super::runtime;
use crate::disk::file_tracer::Traced;
use crate::disk::process::spawn;
use crate::disk::{Console, Disk, SharedLedger, env_vars, missing, temporary_folder};
use crate::language::Landmarks;
use crate::model::{Caller, Diagnostic, Result};

pub struct Interpreter {
    process: Traced,
    ledger: SharedLedger,
    pub pipes: Pipes,
    pub console: Console,
    /// The kernel's tracer is not in use.
    pub portable: bool,
    /// R's `tempdir()`, and the paths to look out for in its values, once R has said.
    pub(crate) temporary: PathBuf,
    pub(crate) landmarks: Landmarks,
    /// Holds the pipes, R's temporary folder and drafts of outputs. Dropped last, when R is gone.
    folder: TempDir,
}

/// How another program would have started R.
pub(crate) struct Manner {
    pub rscript: PathBuf,
    pub options: Vec<OsString>,
    pub environment: Vec<(OsString, OsString)>,
    /// The file that is its standard input.
    pub input: Option<PathBuf>,
}

/// Loading packages makes millions of small objects, as do thousands of variables, and R collects garbage at each step by which its heap grows to
/// hold them. Starting with that room saves about a fifth of the time. Other code is quicker in a small heap.
fn heap_options(needs_room: bool) -> Vec<&'static str> {
    let options = [("R_NSIZE", "--min-nsize=3M"), ("R_VSIZE", "--min-vsize=128M")].into_iter();
    options.filter(|(own, _)| needs_room && std::env::var_os(own).is_none()).map(|(_, option)| option).collect()
}

fn split_variable(line: &Path) -> Option<(&OsStr, &OsStr)> {
    let bytes = line.as_os_str().as_bytes();
    let at = bytes.iter().position(|byte| *byte == b'=')?;
    Some((OsStr::from_bytes(&bytes[..at]), OsStr::from_bytes(&bytes[at + 1..])))
}

impl Interpreter {
    /// Starts R in `start_in`, where it finds its profile. `environment` has a line for each variable, in place of ours.
    pub(crate) fn launch(
        disk: &Disk,
        caller: &Caller,
        ledger: &SharedLedger,
        start_in: &Path,
        needs_room: bool,
        environment: Option<&[PathBuf]>,
        manner: Option<&Manner>,
    ) -> Result<Self> {
        let heap = heap_options(needs_room);
        let rscript = manner.map(|manner| manner.rscript.clone()).or_else(|| env_vars::find_program("Rscript"));
        let rscript = rscript.ok_or_else(missing::missing_r)?;
        let folder = temporary_folder()?;
        let session = folder.path();
        let runtime = runtime::unpack(session)?;
        ledger.lock().regions.private.extend([session.to_owned(), runtime.clone()]);
        let failed = |error| Diagnostic::io("start", &rscript, &error);
        let (driver, log) = (session.join("driver.R"), session.join("console"));
        fs::write(&driver, runtime::BOOT).map_err(failed)?;
        let console = Console::create(&log).map_err(failed)?;
        let pipes = Pipes::create(session, caller.cancel.clone()).map_err(failed)?;
        let command = || {
            let log = File::options().append(true).open(&log)?;
            let mut command = Command::new(&rscript);
            if let Some(manner) = manner {
                command.args(&manner.options).env_clear().envs(manner.environment.iter().cloned());
            }
            command.args(&heap).arg(&driver).current_dir(start_in);
            if let Some(lines) = environment {
                command.env_clear().envs(lines.iter().filter_map(|line| split_variable(line)));
            }
            let input = manner.and_then(|manner| manner.input.as_ref()).map(File::open).transpose()?;
            command.stdin(input.map_or_else(Stdio::null, Stdio::from)).stdout(log.try_clone()?).stderr(log);
            command.env("ORCHESTRATE_SESSION", session).env("ORCHESTRATE_RUNTIME", &runtime).env("TMPDIR", session);
            command.env("PWD", start_in);
            Ok(command)
        };
        let (process, traced) = spawn(disk, caller, ledger, Some(session), command).map_err(failed)?;
        pipes.watch(process.id());
        let (temporary, landmarks) = (PathBuf::new(), Landmarks::new(b"\0", b"\0"));
        Ok(Self { process, ledger: ledger.clone(), pipes, console, portable: !traced, temporary, landmarks, folder })
    }

    /// Where it has its own temporary files.
    pub(crate) fn temporary(&self) -> &[u8] {
        self.temporary.as_os_str().as_encoded_bytes()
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
