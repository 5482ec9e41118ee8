//! The store keeps itself within `keep` and `max_size`, and does not take what is quicker to make again.

use orchestrate_tests::{Flavour, Paper, Sandbox};

use crate::study::{bulky, entries, store_size};

fn edit(sandbox: &Sandbox, from: u32, to: u32) -> orchestrate_tests::Run<'_> {
    sandbox.revise(&format!("+ {from})"), &format!("+ {to})")).build()
}

#[test]
fn five_versions_are_kept_by_default() {
    let sandbox = bulky("");
    (1..6).for_each(|version| _ = edit(&sandbox, version, version + 1).ran(["big"]));
    assert_eq!(entries(&sandbox, &["paper.Rnw:big"]).len(), 5);
    edit(&sandbox, 6, 2).ran([]);
    edit(&sandbox, 2, 1).ran(["big"]);
}

#[test]
fn keep_one_leaves_nothing_of_edited_code() {
    let sandbox = bulky("cache: {keep: 1}");
    edit(&sandbox, 1, 2).ran(["big"]);
    assert_eq!(entries(&sandbox, &["paper.Rnw:big"]).len(), 1);
    assert!(store_size(&sandbox) < 1_000_000);
    // What a failed build has finished is kept for the next.
    sandbox.revise("+ 2)", "+ 3)").revise("sum(big)", "stop('no')").try_build(&[]).exits(1).ran(["big"]);
    sandbox.revise("stop('no')", "sum(big)").build().ran([]);
}

#[test]
fn a_large_store_is_reviewed_only_once_it_has_grown() {
    let many = (1..=320).map(|number| format!("x{number} <- {number}\n")).collect::<String>();
    let sandbox = Sandbox::with(&Paper::new(Flavour::Sweave).chunk(&many).chunk("big <- slow('big', sin(1:10 + 1))"));
    sandbox.config("cache: {keep: 1}").build().ran(["big"]);
    edit(&sandbox, 1, 2).ran(["big"]);
    assert_eq!(entries(&sandbox, &["paper.Rnw:big"]).len(), 2);
    sandbox.revise("1:10 ", "1:2.5e6 ").build().ran(["big"]);
    assert_eq!(entries(&sandbox, &["paper.Rnw:big"]).len(), 1);
}

#[test]
fn max_size_drops_what_is_cheap_before_what_is_dear() {
    let paper = Paper::new(Flavour::Sweave).chunk("dear <- slow('dear', sin(1:1e5 + 1))\ncheap <- cos(1:1e5 + 7)");
    let sandbox = Sandbox::with(&paper);
    sandbox.config("cache: {max_size: 3MB}").build().ran(["dear"]);
    edit(&sandbox, 1, 2).ran(["dear"]);
    edit(&sandbox, 7, 8).ran([]);
    assert!(store_size(&sandbox) <= 3_000_000);
    assert_eq!(entries(&sandbox, &["paper.Rnw:cheap"]).len(), 1);
    edit(&sandbox, 2, 1).ran([]);
}

#[test]
fn a_build_with_nothing_to_do_leaves_the_store_untouched() {
    let sandbox = bulky("cache: {keep: 1, max_size: 1KB}");
    let modified = || sandbox.path(".orchestrate/graph.sqlite").metadata().unwrap().modified().unwrap();
    let before = modified();
    sandbox.build().started_r(0);
    assert_eq!(modified(), before);
}

#[test]
fn a_value_that_costs_more_to_store_is_computed_again() {
    // R shares the copies, so they take no time to make however busy the machine is, and 240 MB to store.
    let paper = Paper::new(Flavour::Sweave)
        .chunk("x <- rep(list(rep(pi, 1e5)), 300)")
        .chunk("n <- slow('n', length(x))")
        .chunk("n + 1");
    let sandbox = Sandbox::with(&paper);
    sandbox.run(&["build", "--weave-only"]).exits(0).ran(["n"]).says("costs more to store than to compute");
    assert!(store_size(&sandbox) < 500_000);
    sandbox.revise("n + 1", "n + 2").build().ran([]);
    sandbox.revise("n + 2", "x[[1]][1]").build().ran([]);
    assert!(sandbox.read("paper.tex").contains("3.14"));
}
