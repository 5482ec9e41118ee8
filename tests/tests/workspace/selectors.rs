//! The ways to name a part of a workspace, and what a wrong one is told.

use orchestrate_tests::Sandbox;

use crate::pipeline::{line_of, study};

#[test]
fn a_line_a_label_a_variable_and_a_file_each_find_their_expressions() {
    let sandbox = study();
    sandbox.build();
    // Lines move, first by an edit that is not built and then by one that needed no R.
    sandbox.revise("Some words.", "Some\nmore\nwords.");
    for _ in 0..2 {
        let line = line_of(&sandbox, "paper.Rnw", "alone <-");
        sandbox.run(&["why", &format!("paper.Rnw:{line}")]).prints(&format!("`alone` (paper.Rnw:{line})"));
        sandbox.run(&["why", &format!("paper.Rnw:{}", line - 2)]).prints("`alone`").prints("`fit`");
        sandbox.build().started_r(0);
    }
    sandbox.run(&["why", "paper.Rnw:load"]).prints("`d`");
    sandbox.run(&["why", "data.csv"]).prints("step `extract`");
    sandbox.run(&["why", "raw.csv"]).prints("step `extract`");
    sandbox.file("inner/note.txt", "").run(&["-C", "inner", "why", "../paper.Rnw:fit"]).prints("`fit`");

    let words = line_of(&sandbox, "paper.Rnw", "words.");
    for (selector, advice) in [
        ("papr.Rnw:fit", "did you mean `paper.Rnw:fit`?"),
        ("paper.Rnw:modle", "did you mean `paper.Rnw:model`?"),
        ("paper.Rnw:nothing_like_it", "it has alone, d, fit"),
        ("fit", "did you mean `paper.Rnw:fit`?"),
        (&format!("paper.Rnw:{words}"), "the nearest is `paper.Rnw:"),
        ("paper.Rnw:0", "no code on line 0"),
        ("paper.Rnw:18446744073709551615", "no code on line"),
        ("paper.Rnw:", "`paper.Rnw:12`"),
        ("extract:3", "is a step"),
        (":", "names no source"),
        ("", "names no source"),
    ] {
        sandbox.run(&["why", selector]).exits(2).says(advice);
    }
    sandbox.run(&["-C", "inner", "why", "paper.Rnw"]).exits(2).says("did you mean `../paper.Rnw`?");
    sandbox.revise("alone <- ", "extra <- 1\nalone <- ").run(&["why", "paper.Rnw:extra"]).prints("it is new");
}

#[test]
fn a_line_of_a_child_belongs_to_the_document_that_includes_it() {
    let sandbox = Sandbox::new();
    sandbox
        .file("paper.Rnw", "\\documentclass{article}\n\\begin{document}\n\\SweaveInput{part.Rnw}\n\\end{document}\n");
    sandbox.file("part.Rnw", "Words.\n<<inner>>=\nx <- 1\n@\n").try_build(&["--weave-only"]).exits(0);
    sandbox.edit("part.Rnw", "x <- 1", "x <- 2");
    for selector in ["part.Rnw", "part.Rnw:3", "part.Rnw:inner", "paper.Rnw:inner", "paper.Rnw:x"] {
        sandbox.run(&["why", selector]).exits(0).prints("`x` (part.Rnw:3) is stale");
    }
}
