//! Members of a group take turns in one workspace.

use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::fs::MetadataExt;
use std::process::Stdio;

use orchestrate_tests::{Run, Sandbox, eventually};

use crate::{ANN, BOB, command_as, is_root, paper, run_as, share, shell, weave_as};

/// All in the workspace, the store included, has the folder's group, and that group may write it.
#[track_caller]
fn assert_is_the_groups(sandbox: &Sandbox) {
    let group = sandbox.root().metadata().unwrap().gid().to_string();
    let others = ["(", "!", "-perm", "-g+rw", "-o", "!", "-group", &group, ")", "-ls"];
    let found = sandbox.program("find").arg(".").args(others).output().unwrap();
    assert!(found.status.success());
    assert_eq!(String::from_utf8_lossy(&found.stdout), "");
}

#[test]
fn each_member_reuses_restores_and_clears_what_the_other_made() {
    let sandbox = paper();
    sandbox.revise("mean(x)", "mean(x)\nwrite(x[2], 'second.txt')\n@\n<<shape, fig=TRUE>>=\nplot(x[1:9])");
    share(&sandbox);
    run_as(&sandbox, ANN, &["build"]).exits(0).ran(["x"]);
    assert!(sandbox.files().keys().any(|name| name.starts_with(".orchestrate/objects/")));
    assert_is_the_groups(&sandbox);
    run_as(&sandbox, BOB, &["build"]).exits(0).started_r(0);

    sandbox.revise("mean", "max").revise("x[2]", "x[3]").revise("1:9", "1:8");
    run_as(&sandbox, BOB, &["build"]).exits(0).ran([]);
    run_as(&sandbox, ANN, &["build"]).exits(0).started_r(0);
    assert_is_the_groups(&sandbox);
    run_as(&sandbox, ANN, &["cache", "gc", "--max-size", "1GB"]).exits(0);
    run_as(&sandbox, ANN, &["clean"]).exits(0);
    weave_as(&sandbox, ANN).exits(0).ran([]).matches_clean_run();
    run_as(&sandbox, BOB, &["cache", "rm", "--all"]).exits(0);
    run_as(&sandbox, ANN, &["cache", "check"]).exits(0);
    assert_is_the_groups(&sandbox);
}

#[test]
fn a_member_is_told_whose_build_it_waits_for_and_clears_up_when_that_is_killed() {
    let sandbox = paper();
    let wait = "writeLines(dirname(tempdir()), '../.session'); while (!file.exists('../.go')) Sys.sleep(0.05)";
    share(sandbox.revise("mean(x)", &format!("write(1, 'half.txt')\n{wait}\nmean(x)")));
    let build = |member| command_as(&sandbox, member, &["build", "--weave-only"]).stderr(Stdio::piped()).spawn();
    let mut first = build(ANN).unwrap();
    let session = || fs::read_to_string(sandbox.outside(".session")).unwrap_or_default();
    eventually("R waits", || session().ends_with('\n'));
    assert_is_the_groups(&sandbox);
    // What lies in the machine's temporary folder is no business of the group.
    let temporary = session();
    assert_eq!(fs::metadata(temporary.trim()).unwrap().mode() & 0o777, 0o700);

    let mut second = build(BOB).unwrap();
    let mut lines = BufReader::new(second.stderr.take().unwrap()).lines();
    let told = lines.next().unwrap().unwrap();
    assert!(told.contains(&format!("process {}, which is building paper.Rnw (user{ANN} on ", first.id())), "{told}");
    first.kill().and_then(|()| first.wait()).unwrap();
    fs::write(sandbox.outside(".go"), "").unwrap();
    let rest: Vec<_> = lines.map(Result::unwrap).collect();
    assert!(second.wait().unwrap().success(), "{rest:?}");
    assert!(sandbox.read("paper.tex").contains("[1] 115.47"));
    assert!(sandbox.files().keys().all(|name| !name.contains("scratch/") && !name.contains("-draft-")));
    assert_is_the_groups(&sandbox);
    fs::remove_dir_all(temporary.trim()).ok();
}

#[test]
fn a_store_that_an_earlier_version_closed_to_the_group_opens_with_its_owners_next_build() {
    let sandbox = paper();
    share(&sandbox);
    weave_as(&sandbox, ANN).exits(0).ran(["x"]);
    let close_objects = "find .orchestrate/objects -type f -exec chmod 600 {} +";
    shell(&sandbox, &format!("chmod 644 .orchestrate/graph.sqlite; {close_objects}"));
    if is_root() {
        let names_the_ways_out = |run: Run| drop(run.exits(1).prints("--cache-dir").prints("chmod -R g+rwX"));
        let before = sandbox.read("paper.tex");
        weave_as(sandbox.revise("mean", "max"), BOB).exits(1).says("--cache-dir").says("chmod -R g+rwX");
        names_the_ways_out(run_as(&sandbox, BOB, &["doctor"]));
        assert_eq!(sandbox.read("paper.tex"), before);
        sandbox.revise("max", "mean");
    }
    weave_as(&sandbox, ANN).exits(0);
    assert_is_the_groups(&sandbox);
    weave_as(sandbox.revise("mean", "min"), BOB).exits(0).ran([]).matches_clean_run();
}

#[test]
fn a_value_that_a_member_keeps_to_themselves_is_computed_again_only_once() {
    let sandbox = paper();
    share(sandbox.revise("sqrt(1:3e4)", "list(sqrt(1:3e5), log(1:3e5))").revise("mean(x)", "mean(x[[1]])"));
    weave_as(&sandbox, ANN).exits(0).ran(["x"]);
    shell(&sandbox, "find .orchestrate/objects -type f -exec chmod 000 {} +");
    weave_as(sandbox.revise("mean", "max"), BOB).exits(0).ran(["x"]);
    weave_as(sandbox.revise("max", "min"), BOB).exits(0).ran([]).matches_clean_run();
}
