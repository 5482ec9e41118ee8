//! A build in the background, and ways to wait for it without counting on time.

use std::fs;
use std::process::{Child, Stdio};

pub use orchestrate_tests::eventually;
use orchestrate_tests::{Run, Sandbox};
use rustix::process::{Pid, Signal, kill_process};

/// R code that says so and then stands still, in a build from [`Running::paused`]. The build sees neither.
pub const PAUSE: &str = "if (file.exists('../.pause/on')) { file.create('../.pause/reached'); Sys.sleep(300) }";

/// Whether any process works in the sandbox's workspace.
pub fn has_processes(sandbox: &Sandbox) -> bool {
    let mut processes = fs::read_dir("/proc").unwrap().flatten();
    processes.any(|entry| fs::read_link(entry.path().join("cwd")).is_ok_and(|folder| folder == sandbox.root()))
}

pub struct Running<'a> {
    sandbox: &'a Sandbox,
    child: Option<Child>,
}

impl<'a> Running<'a> {
    pub fn start(sandbox: &'a Sandbox) -> Self {
        fs::create_dir_all(sandbox.outside("tmp")).unwrap();
        let mut command = sandbox.command(&["build", "--weave-only"]);
        command.env("TMPDIR", sandbox.outside("tmp")).stdout(Stdio::piped()).stderr(Stdio::piped());
        Self { sandbox, child: Some(command.spawn().unwrap()) }
    }

    /// Returns once R has come to [`PAUSE`]. Later builds do not stop there.
    pub fn paused(sandbox: &'a Sandbox) -> Self {
        fs::create_dir(sandbox.outside(".pause")).unwrap();
        fs::write(sandbox.outside(".pause/on"), "").unwrap();
        let running = Self::start(sandbox);
        eventually("R pauses", || sandbox.outside(".pause/reached").exists());
        fs::remove_dir_all(sandbox.outside(".pause")).unwrap();
        running
    }

    pub fn id(&self) -> u32 {
        self.child.as_ref().unwrap().id()
    }

    pub fn signal(self, signal: Signal) -> Run<'a> {
        kill_process(Pid::from_child(self.child.as_ref().unwrap()), signal).unwrap();
        self.finish()
    }

    pub fn finish(mut self) -> Run<'a> {
        Run::of(self.sandbox, self.child.take().unwrap().wait_with_output().unwrap())
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        if let Some(mut child) = self.child.take() {
            child.kill().and_then(|()| child.wait()).ok();
        }
    }
}
