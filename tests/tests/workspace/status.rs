//! `status`: what is stale, and the forecast of what will run.

use orchestrate_tests::{Flavour, Paper, Sandbox};

use crate::pipeline::{chain, json, set_steps, study};

/// The state of each expression of the paper that is not fresh, with the start of its code.
fn forecast(sandbox: &Sandbox) -> Vec<String> {
    let status = json(sandbox, &["status", "--json"]);
    let stage = &status["units"].as_array().unwrap().last().unwrap()["stages"][0];
    let expressions = stage["expressions"].as_array().unwrap().iter();
    expressions
        .map(|it| format!("{} {}", it["state"].as_str().unwrap(), it["defines"][0].as_str().unwrap_or("-")))
        .collect()
}

#[test]
fn it_makes_no_store_and_changes_none() {
    let sandbox = chain();
    let bytes =
        || sandbox.files().into_iter().map(|(name, path)| (name, std::fs::read(path).unwrap())).collect::<Vec<_>>();
    for is_built in [false, true] {
        let before = bytes();
        for view in ["status", "why", "graph", "doctor"] {
            sandbox.run(&[view]).exits(0);
        }
        assert!(bytes() == before, "built: {is_built}");
        sandbox.build();
        sandbox.file("raw.txt", "new");
    }
}

#[test]
fn check_fails_for_as_long_as_a_build_would_do_anything() {
    let sandbox = chain();
    sandbox.run(&["status", "--check"]).exits(1).prints("first: it has not been built");
    sandbox.build();
    sandbox.run(&["status", "--check"]).exits(0).prints("Up to date: 3 units.");
    sandbox.remove("other.txt").run(&["status", "--check"]).exits(1).prints("`other.txt` must come back");
    sandbox.run(&["status", "--check", "second"]).exits(0);
    sandbox
        .file("raw.txt", "c")
        .run(&["status"])
        .exits(0)
        .prints("stale  first: `raw.txt` changed")
        .prints("may be stale  second");
}

#[test]
fn the_forecast_follows_each_kind_of_edit() {
    let sandbox = study();
    sandbox.build();
    sandbox.run(&["status", "--check"]).exits(0).started_r(0).prints("(woven only)");
    sandbox.run(&["status", "--check", "paper.pdf"]).exits(1);
    let original = sandbox.read("paper.Rnw");
    let edits: [(&str, &str, &[&str]); 6] = [
        ("Some words.", "Other\nwords.", &[]),
        ("slow('alone', 2)", "slow(\"alone\", # two\n  2)", &[]),
        ("'alone', 2", "'alone', 3", &["stale alone"]),
        ("'data.csv'", "'data.csv', nrows = 1", &["stale d", "may_be_stale fit", "may_be_stale -"]),
        ("fit <- ", "d$x <- 0\nfit <- ", &["stale d", "may_be_stale fit", "may_be_stale -"]),
        ("alone <- slow('alone', 2)\n", "", &["stale alone"]),
    ];
    for (old, new, expected) in edits {
        assert_eq!(forecast(sandbox.file("paper.Rnw", &original).revise(old, new)), expected, "after {new:?}");
    }
    sandbox.file("paper.Rnw", &original).file("raw.csv", "x\n5\n");
    assert_eq!(forecast(&sandbox), ["may_be_stale d", "may_be_stale fit", "may_be_stale -"]);
    sandbox.try_build(&["extract"]).exits(0);
    assert_eq!(forecast(&sandbox), ["stale d", "may_be_stale fit", "may_be_stale -"]);
    let status = json(&sandbox, &["status", "--json"]);
    let seconds = |field: &str| status[field].as_f64().unwrap();
    let fit = status["units"][1]["stages"][0]["expressions"][1]["seconds"].as_f64().unwrap();
    assert!(status["schema"] == 1 && seconds("expected_seconds") >= seconds("least_seconds") + 0.99 * fit, "{status}");
    sandbox.build().ran(["fit"]);
}

#[test]
fn the_forecast_tells_apart_what_shares_a_line_and_sees_a_chunk_turned_on() {
    let paper = Paper::new(Flavour::Sweave).chunk("a <- 1; b <- 2").chunk_with("eval=FALSE", "a <- 5").chunk("z <- a");
    let sandbox = Sandbox::with(&paper);
    sandbox.build();
    assert_eq!(forecast(sandbox.revise("b <- 2", "b <- 3").revise("a <- 5", "a <- 6")), ["stale b"]);
    assert_eq!(forecast(sandbox.revise("eval=FALSE", "")), ["stale a", "stale b", "may_be_stale z"]);
}

#[test]
fn results_that_a_new_run_would_not_repeat_are_listed() {
    let sandbox = Sandbox::with(&Paper::new(Flavour::Sweave).chunk("noise <- runif(1)\nset.seed(1)\nfirm <- runif(1)"));
    sandbox.build();
    sandbox.run(&["status", "--check"]).exits(0).prints("noise <- runif(1)  (used unseeded random numbers)");
    assert_eq!(json(&sandbox, &["status", "--json"])["marked"].as_array().unwrap().len(), 1);
}

#[test]
fn leftover_files_are_listed() {
    let sandbox = chain();
    sandbox.build();
    set_steps(&sandbox, &[("other", "echo other > other.txt")]).build();
    sandbox.run(&["status", "--check"]).exits(0).prints("No unit writes these any more");
    assert_eq!(json(&sandbox, &["status", "--json"])["leftovers"], serde_json::json!(["count.txt", "middle.txt"]));
}

#[test]
fn a_document_whose_typesetting_failed_is_not_taken_as_woven_only() {
    let sandbox = Sandbox::new();
    sandbox.file("paper.Rnw", "\\documentclass{article}\n\\begin{document}\n\\nosuchcommand\n\\end{document}\n");
    sandbox.try_build(&[]).exits(1);
    sandbox.run(&["status", "--check", "--weave-only"]).exits(0);
    sandbox.run(&["status", "--check"]).exits(1);
}
