//! What a build from nothing is compared with.

use orchestrate_tests::Sandbox;

use crate::verdict::{paper, state, sweave, verify, verify_with, weave};

#[test]
fn a_fresh_workspace_is_left_as_it_was_but_for_the_history() {
    let sandbox = paper("set.seed(1)\nx <- runif(2)\nsaveRDS(x, 'x.rds')\nx");
    let before = state(weave(&sandbox));
    verify(&sandbox).passes().has("/units/0/baseline", "records").has("/history", "[]");
    verify(&sandbox).passes().has("/history/0/success", "true");
    assert_eq!(state(&sandbox), before);
    sandbox.run(&["build", "--weave-only"]).started_r(0);
}

#[test]
fn a_stale_workspace_is_brought_up_to_date_first() {
    let sandbox = paper("1 + 1");
    weave(&sandbox).edit("paper.Rnw", "1 + 1", "1 + 41");
    sandbox.run(&["verify"]).exits(0).prints("paper.Rnw was stale").prints("Verified 1 unit");
    assert!(sandbox.read("paper.tex").contains("42"));
    assert!(!sandbox.has("paper.pdf"), "it has only ever been woven");
}

#[test]
fn a_clone_with_no_outputs_is_built_twice() {
    let sandbox = paper("1 + 1");
    verify(&sandbox).passes().has("/units/0/baseline", "second_build");
    assert!(!sandbox.has("paper.tex"));
    verify(sandbox.edit("paper.Rnw", "1 + 1", "runif(1)")).finds(&["paper.Rnw:3 unseeded"]);
}

#[test]
fn a_clone_is_compared_with_its_committed_outputs_which_stay() {
    let sandbox = paper("n <- scan('n.txt', quiet = TRUE)\nn * 100");
    weave(sandbox.file("n.txt", "1\n")).remove(".orchestrate");
    verify(&sandbox).passes().has("/units/0/baseline", "committed");
    let before = state(sandbox.file("n.txt", "2\n"));
    verify(&sandbox).finds(&["paper.Rnw:4 outdated"]).has("/findings/0/differences/0/old/text", "100");
    assert_eq!(state(&sandbox), before);
}

#[test]
fn a_target_is_verified_with_what_it_needs_and_no_more() {
    let sandbox = paper("readLines('made.txt')");
    sandbox
        .config("scripts: [make.R]")
        .file("make.R", "writeLines('1', 'made.txt')\n")
        .file("other.Rnw", sweave("runif(1)"));
    let verdict = verify_with(weave(&sandbox), &["paper.tex"]).passes().has("/units/0/name", "make.R");
    assert_eq!(verdict.0["units"].as_array().unwrap().len(), 2);
}

#[test]
fn a_unit_that_fails_does_not_keep_the_others_from_being_verified() {
    let sandbox = paper("1");
    weave(sandbox.file("other.Rnw", sweave("2"))).edit("paper.Rnw", "\n1\n", "\nstop('no')\n");
    verify(&sandbox).finds(&["paper.Rnw:3 error"]).has("/units", "reproduced");
}

#[test]
fn a_wrong_call_is_no_verdict() {
    Sandbox::new().run(&["verify"]).exits(2).says("nothing to verify");
    let sandbox = paper("1");
    sandbox.run(&["verify", "papr.Rnw"]).exits(2).says("did you mean");
    sandbox.run(&["verify", "--html", "."]).exits(2).says("it is a folder").started_r(0);
    sandbox.config("verify: {tolerance: -1}").run(&["verify"]).exits(2).says("at least 0");
}

#[test]
fn the_examples_pass() {
    for name in ["paper", "report"] {
        let sandbox = Sandbox::example(name);
        sandbox.run(&["build"]).exits(0);
        verify_with(&sandbox, &[]).passes().has("/provenance/data", ".csv").has("/provenance/tools/0", "version");
    }
}
