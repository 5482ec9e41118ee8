//! Failures of `sbatch` that pass. A relay between the real `sbatch` and the real controller loses answers and delays
//! requests. A limit on submitted jobs needs Slurm's accounts, so a script plays that.

use std::fs;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Stdio;
use std::thread;

use orchestrate_tests::{Flavour, Paper, Run, Sandbox};
use rustix::process::{Pid, Signal, kill_process};

use crate::mishaps::{calls, intercept};
use crate::{SLURM, eventually, on_cluster, slurm, submitted};

const LIMIT: &str = "echo 'sbatch: error: QOSMaxSubmitJobPerUserLimit' >&2
    echo 'sbatch: error: Batch job submission failed: Job violates accounting/QOS policy' >&2; exit 1";

/// The first `sbatch` of a sandbox speaks to this in place of the controller, and gets no answer.
struct Relay {
    listener: TcpListener,
    controller: u16,
}

/// Slurm's messages stand after their length.
fn message(from: &mut TcpStream) -> Vec<u8> {
    let mut bytes = vec![0; 4];
    from.read_exact(&mut bytes).unwrap();
    bytes.resize(4 + u32::from_be_bytes(bytes[..4].try_into().unwrap()) as usize, 0);
    from.read_exact(&mut bytes[4..]).unwrap();
    bytes
}

impl Relay {
    /// Later calls of `sbatch` run `later` first.
    fn before(sandbox: &Sandbox, later: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let config = fs::read_to_string(std::env::var("SLURM_CONF").unwrap()).unwrap();
        let line = config.lines().find(|line| line.starts_with("SlurmctldPort=")).unwrap();
        let ours = format!("SlurmctldPort={}\nMessageTimeout=2", listener.local_addr().unwrap().port());
        fs::write(sandbox.outside("relay.conf"), config.replace(line, &ours)).unwrap();
        let first = r#"SLURM_CONF="$home/relay.conf" exec "$real" "$@""#;
        let script = format!(
            "echo >> \"$home/calls\"; [ $(wc -l < \"$home/calls\") -gt 1 ] || {first}\n{later}\nexec \"$real\" \"$@\""
        );
        intercept(sandbox, "sbatch", &script);
        Self { listener, controller: line["SlurmctldPort=".len()..].parse().unwrap() }
    }

    /// Hands the request to the controller after `delay`, and keeps the answer.
    fn pass_on(&self, delay: impl FnOnce()) {
        let (mut sbatch, _) = self.listener.accept().unwrap();
        let request = message(&mut sbatch);
        delay();
        let mut controller = TcpStream::connect(("127.0.0.1", self.controller)).unwrap();
        controller.write_all(&request).unwrap();
        message(&mut controller);
        // Until it has given up.
        sbatch.read_to_end(&mut Vec::new()).ok();
    }
}

/// Each job that starts leaves a line.
fn paper() -> Sandbox {
    let sandbox = on_cluster(&Paper::new(Flavour::Sweave).chunk("slow('a', 1)"));
    sandbox.config("slurm: { preamble: ['echo $SLURM_JOB_ID >> ../.started'] }");
    sandbox
}

fn starts(sandbox: &Sandbox) -> usize {
    fs::read_to_string(sandbox.outside(".started")).unwrap_or_default().lines().count()
}

/// The state of each job that the controller has taken from this sandbox.
fn taken(sandbox: &Sandbox) -> Vec<String> {
    let jobs = slurm(sandbox, "squeue", &["--noheader", "--states=all", "--sort=i", "--format=%T %o"]);
    let ours = jobs.lines().filter(|line| line.contains(sandbox.root().to_str().unwrap()));
    ours.map(|line| line.split(' ').next().unwrap().to_owned()).collect()
}

#[test]
#[ignore = "needs scripts/with-slurm"]
fn a_job_whose_answer_is_lost_is_found_and_not_submitted_again() {
    let sandbox = paper();
    let relay = Relay::before(&sandbox, "");
    thread::spawn(move || relay.pass_on(|| ()));
    // With no ticket in sight and no answer to the first query, nothing may be concluded yet.
    sandbox.config("slurm: { options: ['--hold'] }");
    let query = r#"[ -e "$home/asked" ] || { touch "$home/asked"; echo 'Socket timed out' >&2; exit 1; }
        "$real" --noheader --format='%i %o' | grep -F "$home" | while read -r id _; do scontrol release $id; done
        exec "$real" "$@""#;
    intercept(&sandbox, "squeue", query);
    let run = sandbox.try_build(&SLURM).exits(0).ran(["a"]).prints("does not answer").prints("Socket timed out");
    assert_eq!((submitted(&run).len(), calls(&sandbox), taken(&sandbox).len()), (1, 1, 1));
    run.matches_clean_run();
}

#[test]
#[ignore = "needs scripts/with-slurm"]
fn a_job_that_has_run_meanwhile_is_known_by_its_files() {
    let sandbox = paper();
    let relay = Relay::before(&sandbox, "");
    thread::spawn(move || relay.pass_on(|| ()));
    intercept(&sandbox, "squeue", "echo 'Unable to contact slurm controller' >&2; exit 1");
    sandbox.try_build(&SLURM).exits(0).ran(["a"]);
    assert_eq!((calls(&sandbox), starts(&sandbox)), (1, 1));
}

#[test]
#[ignore = "needs scripts/with-slurm"]
fn a_request_that_the_first_query_overtakes_is_not_repeated() {
    let sandbox = paper();
    let (asked, arrived) = (sandbox.outside("asked"), sandbox.outside("arrived"));
    let query = r#""$real" "$@"; touch "$home/asked"; until [ -e "$home/arrived" ]; do sleep 0.1; done"#;
    intercept(&sandbox, "squeue", query);
    let relay = Relay::before(&sandbox, "");
    thread::spawn(move || {
        relay.pass_on(|| eventually("the controller has denied the job", || asked.exists()));
        fs::write(arrived, "").unwrap();
    });
    sandbox.try_build(&SLURM).exits(0).ran(["a"]);
    assert_eq!((calls(&sandbox), starts(&sandbox), taken(&sandbox).len()), (1, 1, 1));
}

#[test]
#[ignore = "needs scripts/with-slurm"]
fn a_request_that_arrives_after_it_was_given_up_does_no_work() {
    let sandbox = paper();
    let (asked, arrived) = (sandbox.outside("asked"), sandbox.outside("arrived"));
    let wait = r#"touch "$home/asked"; until [ -e "$home/arrived" ]; do sleep 0.1; done"#;
    let relay = Relay::before(&sandbox, wait);
    thread::spawn(move || {
        relay.pass_on(|| eventually("the second attempt has begun", || asked.exists()));
        fs::write(arrived, "").unwrap();
    });
    sandbox.try_build(&SLURM).exits(0).ran(["a"]).matches_clean_run();
    let states = taken(&sandbox);
    assert!(states.len() == 2 && ["CANCELLED", "FAILED", "COMPLETING"].contains(&states[0].as_str()), "{states:?}");
}

#[test]
#[ignore = "needs scripts/with-slurm"]
fn a_limit_on_submitted_jobs_is_waited_out() {
    let sandbox = paper();
    let twice =
        format!("echo >> \"$home/calls\"; [ $(wc -l < \"$home/calls\") -le 2 ] || exec \"$real\" \"$@\"\n{LIMIT}");
    intercept(&sandbox, "sbatch", &twice);
    let run = sandbox.try_build(&SLURM).exits(0).ran(["a"]).prints("QOSMaxSubmitJobPerUserLimit");
    assert_eq!(run.stdout.matches("takes no more jobs").count(), 1);
    assert_eq!((calls(&sandbox), starts(&sandbox), taken(&sandbox).len()), (3, 1, 1));
}

#[test]
#[ignore = "needs scripts/with-slurm"]
fn other_failures_are_not_tried_again_but_their_job_is_looked_for() {
    let sandbox = paper();
    intercept(
        &sandbox,
        "sbatch",
        r#"echo >> "$home/calls"; "$real" "$@" > /dev/null; echo 'wrapper: oops' >&2; exit 1"#,
    );
    sandbox.try_build(&SLURM).exits(0).ran(["a"]);
    sandbox.config("slurm: { partition: none }").revise("'a', 1", "'a', 2");
    sandbox.try_build(&SLURM).exits(1).says("did not take").says("oops");
    assert_eq!((calls(&sandbox), starts(&sandbox)), (2, 1));
}

#[test]
#[ignore = "needs scripts/with-slurm"]
fn ctrl_c_ends_the_wait_and_leaves_no_order() {
    let sandbox = paper();
    intercept(&sandbox, "sbatch", &format!("echo >> \"$home/calls\"\n{LIMIT}"));
    let mut build = sandbox.command(&["build", "--weave-only", "--executor", "slurm"]);
    let build = build.stderr(Stdio::piped()).spawn().unwrap();
    eventually("it has tried again", || calls(&sandbox) >= 2);
    kill_process(Pid::from_child(&build), Signal::INT).unwrap();
    Run::of(&sandbox, build.wait_with_output().unwrap()).exits(130);
    assert!(sandbox.files().keys().all(|name| !name.contains("/jobs/")));
}
