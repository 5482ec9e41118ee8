//! What carries no meaning raises no alarm.

use orchestrate_tests::Sandbox;

use crate::verdict::{paper, sweave, verify, verify_with, weave};

#[test]
fn paths_addresses_and_timings_that_no_output_shows_are_only_noted() {
    let code =
        "here <- getwd()\nfile <- tempfile()\nat <- format(new.env())\ntook <- system.time(Sys.sleep(runif(1) / 50))
        fit <- list(seconds = took[3])\nlink <- file(file, 'w')\nclose(link)\nf <- local({ n <- 1; function() n })\nf()";
    verify(weave(&paper(code))).passes().has("/notes/0", "paper.Rnw:3");
}

#[test]
fn numbers_compare_exactly_unless_a_tolerance_is_set() {
    let code =
        "x <- list(a = 1 + runif(1) * 1e-10)\nsaveRDS(x, 'x.rds')\nwrite.csv(x, 'x.csv')\nprint(x$a, digits = 15)";
    let sandbox = paper(code);
    verify(weave(&sandbox)).finds(&["paper.Rnw:3 unseeded"]).has("/findings/0/differences/0/detail", "$a: 1.0000");
    verify(sandbox.config("verify: {tolerance: 1e-8}")).passes();
}

#[test]
fn the_day_that_latex_prints_under_a_title_does_not_count() {
    let sandbox = Sandbox::new();
    sandbox.file("paper.Rnw", sweave("1").replace("\\begin{document}", "\\title{A}\n\\begin{document}\\maketitle"));
    let mut long_ago = sandbox.command(&["build"]);
    assert!(
        long_ago
            .env("SOURCE_DATE_EPOCH", "1000000000")
            .env("FORCE_SOURCE_DATE", "1")
            .output()
            .unwrap()
            .status
            .success()
    );
    verify_with(sandbox.remove(".orchestrate"), &[]).passes().has("/units/0/baseline", "committed");
}

#[test]
fn the_times_in_a_word_file_do_not_count() {
    let sandbox = Sandbox::new();
    sandbox.file("note.md", "Text.\n").config("steps: [{name: word, run: 'pandoc note.md -o note.docx'}]");
    sandbox.command(&["build"]).env("SOURCE_DATE_EPOCH", "1000000000").output().unwrap();
    verify_with(sandbox.remove(".orchestrate"), &[]).passes().has("/units/0/baseline", "committed");
    verify_with(sandbox.file("note.md", "Other text.\n"), &[]).finds(&["word outdated"]);
}
