//! A controller that does not answer or has forgotten, and files that show late. The jobs are real; a script in front
//! of Slurm's command makes the trouble.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;

use orchestrate_tests::{Flavour, Paper, Sandbox};
use rustix::process::Signal;

use crate::endings::state;
use crate::{SLURM, Waiting, eventually, on_cluster, slurm, waiting_paper};

/// Runs `script` in place of Slurm's `program`. It finds the real one as `$real`, and the sandbox's folder as `$home`.
pub fn intercept(sandbox: &Sandbox, program: &str, script: &str) {
    let path = std::env::var_os("PATH").unwrap();
    let real = std::env::split_paths(&path).map(|folder| folder.join(program)).find(|path| path.is_file()).unwrap();
    let (shim, home) = (sandbox.outside("bin").join(program), sandbox.outside(""));
    fs::write(&shim, format!("#!/bin/sh\nreal='{}' home='{}'\n{script}\n", real.display(), home.display())).unwrap();
    fs::set_permissions(shim, fs::Permissions::from_mode(0o755)).unwrap();
}

pub fn calls(sandbox: &Sandbox) -> usize {
    fs::read_to_string(sandbox.outside("calls")).unwrap_or_default().lines().count()
}

#[test]
#[ignore = "needs scripts/with-slurm"]
fn a_failed_query_is_not_a_finished_job() {
    let sandbox = waiting_paper();
    intercept(&sandbox, "squeue", r#"echo >> "$home/calls"; echo 'Socket timed out' >&2; exit 1"#);
    let waiting = Waiting::start(sandbox.config("slurm: { latency: 1s }"));
    eventually("five queries have failed", || calls(&sandbox) >= 5);
    fs::write(sandbox.outside("go"), "").unwrap();
    waiting.end(&sandbox).exits(0).ran(["a", "b"]).prints("Slurm does not answer").prints("Socket timed out");
}

#[test]
#[ignore = "needs scripts/with-slurm"]
fn a_result_that_shows_only_after_the_job_has_ended_counts() {
    let sandbox = on_cluster(&Paper::new(Flavour::Sweave).chunk("slow('a', 1)"));
    // The job reports into a copy of its folder, as a node does that the submitter does not see yet.
    let apart = r#"for script; do :; done; folder=${script%/*}; cp -r "$folder" "$home/node"
        echo "$folder" > "$home/folder"; sed -i "s|$folder|$home/node|" "$script"; exec "$real" "$@""#;
    intercept(&sandbox, "sbatch", apart);
    let late = r#""$real" "$@" | tee "$home/answer"; grep COMPLETED "$home/answer" >> "$home/calls"
        [ $(wc -l < "$home/calls") -lt 4 ] || (cd "$home/node" && cp changes messages result "$(cat ../folder)")"#;
    intercept(&sandbox, "squeue", late);
    sandbox.try_build(&SLURM).exits(0).ran(["a"]).matches_clean_run();
    assert!(calls(&sandbox) >= 4);
    sandbox.revise("slow('a', 1)", "slow('a', 1)\n2").build().ran([]);
}

#[test]
#[ignore = "needs scripts/with-slurm"]
fn a_job_that_the_controller_has_forgotten_is_judged_by_its_files() {
    let sandbox = on_cluster(&Paper::new(Flavour::Sweave).chunk("slow('a', 1)"));
    let forgetful = r#""$real" "$@" | grep -E 'PENDING|RUNNING' || { echo 'Invalid job id specified' >&2; exit 1; }"#;
    intercept(&sandbox, "squeue", forgetful);
    sandbox.try_build(&SLURM).exits(0).ran(["a"]);
    sandbox.config("slurm: { preamble: ['echo no module', 'exit 3'], latency: 1s }");
    sandbox.try_build(&SLURM).exits(1).says("left no result").says("no module");
}

#[test]
#[ignore = "needs scripts/with-slurm"]
fn the_files_of_a_job_that_cannot_be_ended_are_left_alone() {
    let sandbox = waiting_paper();
    let waiting = Waiting::start(&sandbox);
    let (job, in_use) = (waiting.job.clone(), sandbox.path(".orchestrate/scratch/in-use"));
    waiting.signal(Signal::KILL);
    waiting.end(&sandbox).ran(["a"]);
    fs::create_dir_all(&in_use).unwrap();
    intercept(&sandbox, "scancel", "echo 'Unable to contact slurm controller' >&2; exit 1");
    sandbox.run(&["cache", "gc", "--max-size", "1GB"]).exits(0).says("may still be running");
    assert!(in_use.exists() && state(&sandbox, &job) == "RUNNING");

    fs::remove_file(sandbox.outside("bin/scancel")).unwrap();
    sandbox.revise("!file.exists('../go')", "FALSE").build().ran(["b"]).matches_clean_run();
    assert!(!in_use.exists() && state(&sandbox, &job) == "CANCELLED");
}

#[test]
#[ignore = "needs scripts/with-slurm"]
fn the_job_of_a_killed_verify_is_ended_before_its_copy_is_removed() {
    let sandbox = on_cluster(&Paper::new(Flavour::Sweave));
    let told = sandbox.outside("job");
    let wait = format!("echo $SLURM_JOB_ID > {0}.new; mv {0}.new {0}; sleep 300", told.display());
    sandbox.config(&format!("slurm: {{ preamble: ['{wait}'] }}")).build();
    let mut verify = sandbox.command(&["verify", "--weave-only", "--executor", "slurm"]);
    let mut verify = verify.stderr(Stdio::null()).spawn().unwrap();
    eventually("the job runs", || told.exists() && sandbox.files().keys().any(|name| name.ends_with("/ticket")));
    verify.kill().and_then(|()| verify.wait()).unwrap();
    sandbox.build().prints("left from a build that was killed");
    let job = fs::read_to_string(told).unwrap();
    assert_eq!(slurm(&sandbox, "squeue", &["--noheader", "--jobs", job.trim()]), "");
    assert!(sandbox.files().keys().all(|name| !name.contains("scratch/")));
}
