//! Drives a running `orchestrate watch --json`.

use std::io::{BufRead, BufReader};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, ExitStatus, Output, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use orchestrate_tests::{Flavour, Paper, Run, Sandbox};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

/// Only a test that fails waits this long.
pub const PATIENCE: Duration = Duration::from_secs(90);

pub struct Watcher<'a> {
    sandbox: &'a Sandbox,
    child: Child,
    lines: Receiver<String>,
    /// What it has printed since the last [`Watcher::build`].
    printed: String,
}

/// For a state that no event announces.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let since = Instant::now();
    while !holds() {
        assert!(since.elapsed() < PATIENCE, "waited in vain for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// A workspace whose steps are these commands, by name.
pub fn steps(steps: &[(&str, &str)]) -> Sandbox {
    let sandbox = Sandbox::new();
    let steps: String = steps.iter().map(|(name, run)| format!("  - {{ name: {name}, run: {run:?} }}\n")).collect();
    sandbox.config(&format!("steps:\n{steps}"));
    sandbox
}

/// A workspace with a small Sweave paper, whose prose is "Draft 0.".
pub fn sweave(code: &str) -> Sandbox {
    Sandbox::with(&Paper::new(Flavour::Sweave).chunk(code).prose("Draft 0."))
}

impl<'a> Watcher<'a> {
    pub fn start(sandbox: &'a Sandbox, arguments: &[&str]) -> Self {
        let mut command = sandbox.command(&[&["watch", "--json"], arguments].concat());
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::null()).process_group(0).spawn().unwrap();
        let (stdout, (sender, lines)) = (BufReader::new(child.stdout.take().unwrap()), channel());
        std::thread::spawn(move || stdout.lines().map_while(Result::ok).try_for_each(|line| sender.send(line)));
        Self { sandbox, child, lines, printed: String::new() }
    }

    /// Starts it, and waits for a first build that must succeed.
    #[track_caller]
    pub fn ready(sandbox: &'a Sandbox, arguments: &[&str]) -> Self {
        let mut watcher = Self::start(sandbox, arguments);
        watcher.build().exits(0);
        watcher
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Waits for the next event of a kind.
    #[track_caller]
    pub fn event(&mut self, kind: &str) -> Value {
        loop {
            let Ok(line) = self.lines.recv_timeout(PATIENCE) else { panic!("no {kind} after\n{}", self.printed) };
            self.printed += &format!("{line}\n");
            let event: Value = serde_json::from_str(&line).unwrap();
            if event["event"] == kind {
                return event;
            }
        }
    }

    /// Waits until it is idle again, and returns all that it did since the last call. The exit status is that which
    /// `build` would have had for the last build.
    #[track_caller]
    pub fn build(&mut self) -> Run<'a> {
        self.event("watching");
        let stdout = std::mem::take(&mut self.printed);
        let summary = stdout.lines().rfind(|line| line.starts_with(r#"{"event":"summary""#));
        let code = summary.map_or(2, |summary| i32::from(!summary.contains(r#""success":true"#)));
        let status = ExitStatus::from_raw(code << 8);
        Run::of(self.sandbox, Output { status, stdout: stdout.into_bytes(), stderr: Vec::new() })
    }

    /// As [`Watcher::build`], where exactly one build must have started, for exactly these causes.
    #[track_caller]
    pub fn build_for(&mut self, causes: &[&str]) -> Run<'a> {
        let run = self.build();
        assert_eq!(run.fields("building", "causes"), [Value::from(causes).to_string()], "{}", run.stdout);
        run
    }

    /// Whether it has started a build, or does so in a moment.
    pub fn has_news(&mut self) -> bool {
        self.linger();
        self.lines.try_recv().map(|line| self.printed += &format!("{line}\n")).is_ok()
    }

    /// Gives it the chance to start a build that it should not. The next [`Watcher::build_for`] would show that one.
    pub fn linger(&self) {
        std::thread::sleep(Duration::from_millis(300));
    }

    fn signal(&mut self, signal: Signal) -> Option<i32> {
        if self.child.try_wait().unwrap().is_none() {
            kill_process(Pid::from_child(&self.child), signal).unwrap();
        }
        self.child.wait().unwrap().code()
    }

    /// Returns its exit status.
    pub fn stop(mut self, signal: Signal) -> Option<i32> {
        self.signal(signal)
    }
}

impl Drop for Watcher<'_> {
    fn drop(&mut self) {
        self.signal(Signal::TERM);
    }
}
