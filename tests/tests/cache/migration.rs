//! Documents that were written for other caches build unchanged.

use orchestrate_tests::{Flavour, Paper, Sandbox};

/// The dependency of `y` on `x` is followed whatever the options say, and `z` is left alone.
fn builds_by_expression(paper: Paper, options: [&str; 3]) -> Sandbox {
    let paper = paper
        .chunk_with(options[0], "x <- slow('x', 10)")
        .chunk_with(options[1], "y <- slow('y', x * 2)")
        .chunk_with(options[2], "z <- slow('z', 1)")
        .chunk("y + z");
    let sandbox = Sandbox::with(&paper);
    sandbox.build().ran(["x", "y", "z"]);
    sandbox.revise("'x', 10", "'x', 20").build().ran(["x", "y"]);
    assert!(sandbox.read(paper.flavour.output()).contains("[1] 41"));
    sandbox
}

#[test]
fn a_document_for_weaver() {
    builds_by_expression(Paper::new(Flavour::Sweave).chunk("library(weaver)"), ["cache=TRUE"; 3]);
}

#[test]
fn a_document_for_cache_sweave() {
    let paper = Paper::new(Flavour::Sweave).chunk("library(cacheSweave)\nsetCacheDir('cache')\ngetCacheDir()");
    let sandbox = builds_by_expression(paper, ["a, cache=true", "b, cache=true, depends=a", "cache=true"]);
    assert!(!sandbox.has("cache"));
}

#[test]
fn a_document_for_the_cache_of_knitr() {
    let paper = Paper::new(Flavour::Knitr)
        .chunk("knitr::opts_chunk$set(cache = TRUE, autodep = TRUE, cache.path = 'cache/')\nknitr::dep_auto()");
    let sandbox = builds_by_expression(paper, ["a", "b, dependson='a'", "c, cache=2, cache.lazy=FALSE"]);
    assert!(!sandbox.has("cache"));
}
