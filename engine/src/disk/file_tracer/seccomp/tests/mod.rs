//! Traces real programs. Calls that no common program makes come from this test binary, run again as the child.

use std::ffi::OsStr;
use std::io::{BufRead, BufReader, ErrorKind, Write as _};
use std::net::{TcpListener, TcpStream};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use rustix::fs::{AtFlags, CWD, Mode, OFlags, RenameFlags, ResolveFlags};
use rustix::process::{Pid, Signal, kill_process};

use crate::disk::Access::{self, *};
use crate::disk::file_tracer::{Observer, Traced, available, spawn};

struct Callback<F>(F);

impl<F: Fn(Access) + Send + Sync + 'static> Observer for Callback<F> {
    fn observe(&self, access: Access) {
        self.0(access);
    }
}

fn observer(callback: impl Fn(Access) + Send + Sync + 'static) -> Option<Arc<dyn Observer>> {
    Some(Arc::new(Callback(callback)))
}

/// A temporary folder that holds `a`, `deep/inner/`, `deep/b` and `link`, which points at `deep/inner`.
struct Folder(tempfile::TempDir);

impl Folder {
    fn new() -> Self {
        let folder = Self(tempfile::tempdir_in(env::temp_dir().canonicalize().unwrap()).unwrap());
        let script = "echo old > a; mkdir -p deep/inner; echo b > deep/b; ln -s deep/inner link";
        assert!(folder.shell(script).status().unwrap().success());
        folder
    }

    fn at(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, keeps_content: bool) -> Access {
        Write { path: self.at(name), keeps_content }
    }

    fn shell(&self, script: &str) -> Command {
        let mut command = Command::new("sh");
        command.args(["-c", script]).current_dir(&self.0).stdin(Stdio::piped()).stdout(Stdio::piped());
        command
    }

    /// Runs the calling test again, with `is_child` true.
    fn this_test(&self) -> Command {
        let mut command = Command::new(env::current_exe().unwrap());
        command.args(["--exact", thread::current().name().unwrap(), "--nocapture"]).env("TRACER_TEST_CHILD", "1");
        command.current_dir(&self.0).stdout(Stdio::piped());
        command
    }
}

fn is_child() -> bool {
    env::var_os("TRACER_TEST_CHILD").is_some()
}

fn trace(command: Command) -> Vec<Access> {
    let log = Arc::new(Mutex::new(Vec::new()));
    let shared = log.clone();
    let mut traced = spawn(command, observer(move |access| shared.lock().unwrap().push(access))).unwrap();
    assert!(traced.wait().unwrap().success());
    assert!(traced.is_complete());
    Arc::into_inner(log).expect("waiting drops the observer").into_inner().unwrap()
}

#[track_caller]
fn assert_in_order(log: &[Access], expected: &[Access]) {
    let mut rest = log.iter();
    for access in expected {
        assert!(rest.any(|seen| seen == access), "{access:?} is missing from {log:#?}");
    }
}

/// Returns once every process that holds the pipe has ended.
fn output(traced: &mut Traced) -> String {
    std::io::read_to_string(traced.child().stdout.take().unwrap()).unwrap()
}

fn read_pid(traced: &mut Traced) -> u32 {
    let lines = BufReader::new(traced.child().stdout.as_mut().unwrap()).lines();
    lines.map_while(Result::ok).find_map(|line| line.parse().ok()).unwrap()
}

#[track_caller]
fn assert_ends(pid: u32) {
    let start = Instant::now();
    while fs::read_to_string(format!("/proc/{pid}/stat")).is_ok_and(|status| !status.contains(") Z ")) {
        assert!(start.elapsed() < Duration::from_secs(10), "process {pid} lives on");
        thread::sleep(Duration::from_millis(5));
    }
}

mod accesses;
mod lifetime;
#[cfg(target_arch = "x86_64")]
mod signals;
