//! File systems with no locks, or with those of NFS. A preloaded library plays them.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::process::Stdio;

use orchestrate_tests::Sandbox;
use rustix::io::Errno;

use crate::{ANN, BOB, command_as, compile, paper, run_as, share, shell, weave_as};

/// As Lustre refuses a lock, and as NFS does without its lock daemon.
const REFUSALS: [Errno; 2] = [Errno::NOSYS, Errno::NOLCK];

fn on_network() -> Sandbox {
    let sandbox = paper();
    let library = compile(&sandbox, "locks.so", include_str!("locks.c"), &["-shared", "-fPIC"]);
    sandbox.env("MOUNT", sandbox.root().to_str().unwrap()).env("LD_PRELOAD", library.to_str().unwrap());
    sandbox
}

fn refuse(sandbox: &Sandbox, refusal: Errno) {
    sandbox.env("REFUSAL", &refusal.raw_os_error().to_string());
}

#[test]
fn without_locks_it_names_the_way_out_and_that_way_works() {
    let sandbox = on_network();
    for refusal in REFUSALS {
        refuse(&sandbox, refusal);
        sandbox.run(&["doctor"]).exits(1).prints("no file locks").prints("--cache-dir");
        sandbox.try_build(&[]).exits(1).started_r(0).says("no file locks").says("--cache-dir");
    }
    let elsewhere = ["--cache-dir", "../store"];
    sandbox.try_build(&elsewhere).exits(0).ran(["x"]);
    sandbox.revise("mean", "max").try_build(&elsewhere).exits(0).ran([]).matches_clean_run();
    sandbox.config("cache: { dir: ../store }").build().started_r(0);
}

#[test]
fn a_store_without_locks_can_be_read_and_is_never_changed() {
    let sandbox = on_network();
    sandbox.build();
    let database = || fs::read(sandbox.path(".orchestrate/graph.sqlite")).unwrap();
    let before = database();
    for refusal in REFUSALS {
        refuse(&sandbox, refusal);
        sandbox.run(&["status", "--check", "--weave-only"]).exits(0);
        for changing in [&["build", "-B"][..], &["cache", "rm", "--all"], &["cache", "check"], &["clean"]] {
            let run = sandbox.run(changing).says("no file locks").says("--cache-dir");
            assert_ne!(run.code, Some(0));
        }
    }
    assert!(database() == before && sandbox.has("paper.tex"));
}

#[test]
fn a_read_only_workspace_on_nfs_is_up_to_date_or_says_why_it_cannot_be() {
    let sandbox = on_network();
    share(&sandbox);
    weave_as(&sandbox, ANN).exits(0).ran(["x"]);
    let lock = File::options().write(true).open(sandbox.path(".orchestrate/lock")).unwrap();
    // As a build leaves it that is at work, or was killed.
    fs::write(sandbox.path(".orchestrate/lock"), "a build").unwrap();
    shell(&sandbox, "chmod -R a-w .");

    lock.lock().unwrap();
    let mut reader = command_as(&sandbox, BOB, &["build", "--weave-only"]).stderr(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(reader.stderr.take().unwrap()).lines();
    assert!(lines.next().unwrap().unwrap().contains("for a build"));
    lock.unlock().unwrap();
    let rest: Vec<_> = lines.map(Result::unwrap).collect();
    assert!(reader.wait().unwrap().success(), "{rest:?}");

    weave_as(&sandbox, BOB).exits(0).started_r(0);
    run_as(&sandbox, BOB, &["build", "--weave-only", "-B"]).exits(1).says("--cache-dir");
    for refusal in REFUSALS {
        refuse(&sandbox, refusal);
        weave_as(&sandbox, BOB).exits(0).started_r(0);
    }
    shell(&sandbox, "chmod -R u+w .");
}
