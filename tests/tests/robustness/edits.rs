//! What a person wrote is kept before a build replaces it.

use std::fs;

use orchestrate_tests::{Run, Sandbox};

use crate::sweave;

/// The text of each copy that the run's notices point to.
pub fn kept(sandbox: &Sandbox, run: &Run) -> Vec<String> {
    let paths = run.stderr.lines().filter_map(|line| line.split_once("kept as "));
    paths.map(|(_, path)| sandbox.read(path)).collect()
}

pub fn build(sandbox: &Sandbox) -> Run<'_> {
    sandbox.run(&["build", "--weave-only"]).exits(0)
}

#[test]
fn an_edited_output_is_kept_whether_it_is_restored_or_written_again() {
    let sandbox = sweave("writeLines('one', 'data.txt')");
    sandbox.build();
    fs::write(sandbox.path("paper.tex"), "my text").unwrap();
    assert_eq!(kept(&sandbox, &build(&sandbox).started_r(0)), ["my text"]);
    fs::write(sandbox.path("data.txt"), "my data").unwrap();
    assert_eq!(kept(&sandbox, &build(sandbox.revise("'one'", "'two'")).matches_clean_run()), ["my data"]);
}

#[test]
fn a_file_that_no_record_tells_of_is_kept_unless_it_comes_out_the_same() {
    let sandbox = sweave("writeLines('one', 'data.txt')\nwriteLines('same', 'same.txt')");
    for (name, text) in [("paper.tex", "my text"), ("data.txt", "my data"), ("same.txt", "same\n")] {
        fs::write(sandbox.path(name), text).unwrap();
    }
    assert_eq!(kept(&sandbox, &build(&sandbox).matches_clean_run()), ["my data", "my text"]);
}

#[test]
fn a_document_that_overwrites_its_input_is_warned_and_does_not_loop() {
    let sandbox = sweave("n <- scan('n.txt', quiet = TRUE)\nwrite(n + 1, 'n.txt')");
    build(sandbox.file("n.txt", "1\n")).says("n.txt is an input, and the code changes it");
    sandbox.build().started_r(0).matches_clean_run();
}
