//! Jobs that meet a limit of time or memory, or of `-j`.

use std::fs;

use orchestrate_tests::{Flavour, Paper};

use crate::endings::goes_on_from_the_wait;
use crate::{SLURM, Waiting, on_cluster, slurm, submitted, waiting_paper};

#[test]
#[ignore = "needs scripts/with-slurm"]
fn a_job_that_runs_out_of_time_says_so() {
    let sandbox = waiting_paper();
    let waiting = Waiting::start(sandbox.config("slurm: { time: '5:00' }"));
    // The shortest limit is a minute, which we need not sit out.
    slurm(&sandbox, "scontrol", &["update", &format!("JobId={}", waiting.job), "EndTime=now+1"]);
    waiting.end(&sandbox).exits(1).ran(["a"]).says("ran out of time").says("raise `time`");
    goes_on_from_the_wait(&sandbox);
}

#[test]
#[ignore = "needs scripts/with-slurm"]
fn a_job_that_runs_out_of_memory_says_so() {
    let greedy = "local({ x <- rep(1.5, 5e7); Sys.sleep(60) })";
    let sandbox = on_cluster(&Paper::new(Flavour::Sweave).chunk(&format!("a <- slow('a', 1)\n{greedy}\na")));
    let run = sandbox.config("slurm: { mem: 300M }").try_build(&SLURM);
    run.exits(1).ran(["a"]).says("ran out of memory").says("raise `mem`").says("300M");
    sandbox.revise(greedy, "").build().ran([]).matches_clean_run();
}

#[test]
#[ignore = "needs scripts/with-slurm"]
fn jobs_run_at_once_up_to_the_bound() {
    let sandbox = on_cluster(&Paper::new(Flavour::Sweave));
    fs::create_dir(sandbox.outside(".met")).unwrap();
    // None ends before two have started.
    let meet = "touch ../.met/$0; until [ $(ls ../.met | wc -l) -ge 2 ]; do sleep 0.1; done; echo > $0.txt";
    let steps = ["a", "b", "c", "d"].map(|name| format!("- name: {name}\n  run: {}\n", meet.replace("$0", name)));
    sandbox.remove("paper.Rnw").config(&format!("slurm: {{ time: '2:00' }}\nsteps:\n{}", steps.concat()));
    let run = sandbox.try_build(&["--executor", "slurm", "-j2"]).exits(0);
    assert!(submitted(&run).len() >= 4);
    let open = run.stdout.lines().scan(0, |open, line| {
        let is = |kind: &str| i32::from(line.contains(&format!(r#""event":"{kind}""#)));
        *open += is("started") - is("finished");
        Some(*open)
    });
    assert_eq!(open.max(), Some(2));
}
