//! `why`: the chain from a result back to the edit.

use crate::pipeline::{assert_in_order, chain, study};

#[test]
fn the_chain_leads_across_units_to_the_data_that_changed() {
    let sandbox = study();
    sandbox.build();
    let now = sandbox.file("raw.csv", "x\n1\n5\n").run(&["why", "paper.Rnw:fit"]).exits(0).started_r(0);
    assert_in_order(
        &now.stdout,
        &["`fit`", "`d` may change", "`data.csv` may change", "step `extract` is stale because `raw.csv` changed"],
    );
    sandbox.build().ran(["fit"]);
    let past = sandbox.run(&["why", "paper.Rnw:fit"]).exits(0);
    assert_in_order(
        &past.stdout,
        &["is fresh", "`fit`", "ran because `d$x` changed", "ran because `data.csv` changed", "step `extract` ran"],
    );
    assert_in_order(&past.stdout, &["nearest stored trace: ran ", " ago, took ", "differs in `d$x`"]);
    sandbox.run(&["why", "paper.Rnw:alone"]).prints("ran because it was new");
}

#[test]
fn an_edit_of_code_shows_as_a_diff_before_and_after_the_build() {
    let sandbox = study();
    sandbox.build();
    sandbox.revise("'data.csv'", "'data.csv', nrows = 1");
    let diff =
        ["`fit`", "`d`", "its code changed", "- d <- read.csv('data.csv')\n", "+ d <- read.csv('data.csv', nrows = 1)"];
    assert_in_order(&sandbox.run(&["why"]).stdout, &diff);
    sandbox.build();
    assert_in_order(&sandbox.run(&["why", "paper.Rnw"]).stdout, &diff);
    sandbox.revise(", nrows = 1", "").run(&["why"]).prints("its code changed back");
}

#[test]
fn a_step_says_why_it_last_ran() {
    let sandbox = chain();
    sandbox.run(&["why", "first"]).prints("it has not been built");
    sandbox.build();
    sandbox.file("raw.txt", "c\n").build();
    let told = sandbox.run(&["why", "count.txt"]).stdout;
    assert_in_order(
        &told,
        &["step `second` ran because `middle.txt` changed", "step `first` ran because `raw.txt` changed"],
    );
}
