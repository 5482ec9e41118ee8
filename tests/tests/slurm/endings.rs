//! Jobs that fail or are ended. What they had finished is kept.

use orchestrate_tests::{Flavour, Paper, Sandbox};
use rustix::process::Signal;

use crate::{SLURM, Waiting, on_cluster, slurm, waiting_paper};

pub fn goes_on_from_the_wait(sandbox: &Sandbox) {
    std::fs::write(sandbox.outside("go"), "").unwrap();
    sandbox.build().ran(["b"]).matches_clean_run();
}

pub fn state(sandbox: &Sandbox, job: &str) -> String {
    slurm(sandbox, "squeue", &["--noheader", "--states=all", "--format=%T", "--jobs", job])
}

#[test]
#[ignore = "needs scripts/with-slurm"]
fn an_error_in_a_job_is_shown_at_its_line() {
    let sandbox = on_cluster(&Paper::new(Flavour::Sweave).chunk("a <- slow('a', 1)\nstop('no good')"));
    sandbox.try_build(&SLURM).exits(1).ran(["a"]).says("no good").says("paper.Rnw:");
    sandbox.revise("stop('no good')", "a").build().ran([]).matches_clean_run();
}

#[test]
#[ignore = "needs scripts/with-slurm"]
fn a_job_that_is_refused_or_fails_in_its_preamble_says_why() {
    let sandbox = on_cluster(&Paper::new(Flavour::Sweave));
    sandbox.config("slurm: { partition: 'no such' }").try_build(&SLURM).exits(1).says("did not take").says("partition");
    sandbox.config("slurm: { preamble: ['echo no module', 'exit 3'] }");
    sandbox.try_build(&SLURM).exits(1).says("failed with exit code 3").says("no module").started_r(0);
    sandbox.config("slurm: { preamble: ['exit 0'], latency: 1s }").try_build(&SLURM).exits(1).says("left no result");
}

#[test]
#[ignore = "needs scripts/with-slurm"]
fn a_job_that_someone_cancels_fails_the_build() {
    let sandbox = waiting_paper();
    let waiting = Waiting::start(&sandbox);
    slurm(&sandbox, "scancel", &[&waiting.job]);
    waiting.end(&sandbox).exits(1).ran(["a"]).says("was cancelled");
    goes_on_from_the_wait(&sandbox);
}

#[test]
#[ignore = "needs scripts/with-slurm"]
fn ctrl_c_cancels_the_job() {
    let sandbox = waiting_paper();
    let waiting = Waiting::start(&sandbox);
    let job = waiting.job.clone();
    waiting.signal(Signal::INT);
    waiting.end(&sandbox).exits(130).ran(["a"]);
    assert_eq!(state(&sandbox, &job), "CANCELLED");
    goes_on_from_the_wait(&sandbox);
}

#[test]
#[ignore = "needs scripts/with-slurm"]
fn the_next_build_ends_the_job_of_one_that_was_killed() {
    let sandbox = waiting_paper();
    let waiting = Waiting::start(&sandbox);
    let job = waiting.job.clone();
    waiting.signal(Signal::KILL);
    waiting.end(&sandbox).ran(["a"]);
    sandbox.revise("!file.exists('../go')", "FALSE").build().ran(["b"]).prints("left from a build that was killed");
    assert_eq!(state(&sandbox, &job), "CANCELLED");
}

#[test]
#[ignore = "needs scripts/with-slurm"]
fn a_requeued_job_goes_on_from_where_it_was() {
    let sandbox = waiting_paper();
    let waiting = Waiting::start(&sandbox);
    slurm(&sandbox, "scontrol", &["requeue", &waiting.job]);
    while state(&sandbox, &waiting.job) != "PENDING" {
        std::thread::sleep(std::time::Duration::from_millis(100));
    }
    std::fs::write(sandbox.outside("go"), "").unwrap();
    waiting.end(&sandbox).exits(0).ran(["a", "b"]);
}
