//! Builds on a real Slurm. The ignored tests need one: `scripts/with-slurm cargo test --test slurm -- --ignored`.

mod builds;
mod endings;
mod limits;
mod mishaps;
mod refusals;

use std::io::{BufRead, BufReader, Read};
use std::process::{Child, ChildStdout, Output, Stdio};

use orchestrate_tests::{Flavour, Paper, Run, Sandbox, eventually};
use serde_json::Value;

const SLURM: [&str; 2] = ["--executor", "slurm"];

/// These tests must never reach a cluster that people work on.
fn on_cluster(paper: &Paper) -> Sandbox {
    let config = std::env::var("SLURM_CONF").ok().and_then(|path| std::fs::read_to_string(path).ok());
    assert!(config.is_some_and(|text| text.contains("ClusterName=orchestrate\n")), "run this under scripts/with-slurm");
    Sandbox::with(paper)
}

/// The units that jobs were submitted for, in order.
fn submitted(run: &Run) -> Vec<String> {
    let mut seen = std::collections::BTreeSet::new();
    let jobs = run.fields("job", "id").into_iter().zip(run.fields("job", "unit"));
    jobs.filter(|(id, _)| seen.insert(id.clone())).map(|(_, unit)| unit).collect()
}

/// A paper that finishes one slow expression, and then waits for a file beside the workspace.
fn waiting_paper() -> Sandbox {
    let code = "a <- slow('a', 1)\nwhile (!file.exists('../go')) Sys.sleep(0.1)\nb <- slow('b', a + 1)\nb";
    on_cluster(&Paper::new(Flavour::Sweave).chunk(code))
}

/// A build of that paper whose job has come to the wait.
struct Waiting {
    build: Child,
    job: String,
    earlier: Vec<u8>,
    events: BufReader<ChildStdout>,
}

impl Waiting {
    fn start(sandbox: &Sandbox) -> Self {
        let mut command = sandbox.command(&["build", "--json", "--weave-only", "--executor", "slurm"]);
        let mut build = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let (mut events, mut job) = (BufReader::new(build.stdout.take().unwrap()), String::new());
        let mut earlier = Vec::new();
        let has_come = (&mut events).lines().any(|line| {
            let line = line.unwrap() + "\n";
            earlier.extend(line.bytes());
            let event: Value = serde_json::from_str(&line).unwrap();
            if event["event"] == "job" {
                job = event["id"].as_str().unwrap().to_owned();
            }
            event["event"] == "running" && event["code"].as_str().unwrap().starts_with("while")
        });
        assert!(has_come, "{:?}", build.wait_with_output());
        Self { build, job, earlier, events }
    }

    fn signal(&self, signal: rustix::process::Signal) {
        rustix::process::kill_process(rustix::process::Pid::from_child(&self.build), signal).unwrap();
    }

    fn end(mut self, sandbox: &Sandbox) -> Run<'_> {
        let mut stdout = Vec::new();
        self.events.read_to_end(&mut stdout).unwrap();
        Run::of(sandbox, Output { stdout: [self.earlier, stdout].concat(), ..self.build.wait_with_output().unwrap() })
    }
}

fn slurm(sandbox: &Sandbox, program: &str, arguments: &[&str]) -> String {
    let output = sandbox.program(program).args(arguments).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap().trim().to_owned()
}

#[test]
fn without_sbatch_it_says_so() {
    let sandbox = Sandbox::with(&Paper::new(Flavour::Sweave));
    sandbox.env("PATH", sandbox.outside("bin").to_str().unwrap());
    for command in ["build", "verify"] {
        sandbox.run(&[command, "--executor", "slurm"]).exits(2).says("needs sbatch").says("--executor local");
    }
}
