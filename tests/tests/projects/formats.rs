//! `--to`, and `formats` in the config.

use orchestrate_tests::Sandbox;

use crate::{project, r, rmd};

fn report(config: &str) -> Sandbox {
    let chunks = ["{slow}\nx <- slow('x', 1)", "slow('own', knitr::pandoc_to())", "library(MASS)\nx + 1"];
    project(config, &[("a.Rmd", &rmd("output:\n  word_document: default\n  md_document: default", &chunks))])
}

fn all() -> String {
    r("rmarkdown::render(\"a.Rmd\", \"all\", quiet = TRUE)")
}

#[test]
fn only_code_that_asks_for_the_format_runs_for_each() {
    let sandbox = report("");
    sandbox.try_build(&["--to", "all"]).exits(0).ran(["x", "own", "own"]).matches(&all(), "");
    sandbox.edit("a.Rmd", "x + 1", "x + 2").try_build(&["--to", "all"]).exits(0).ran([]).matches(&all(), "");
    sandbox.run(&["status", "--check", "--to", "all"]).exits(0);
    sandbox.run(&["verify", "--to", "all"]).exits(0);
}

#[test]
fn one_format_leaves_the_others_output_alone() {
    let sandbox = report("");
    sandbox.build().ran(["x", "own"]);
    assert!(!sandbox.has("a.md"));
    sandbox.try_build(&["--to", "md"]).exits(0).ran(["own"]).matches(&all(), "");
    sandbox.build().started_r(0);
    sandbox.try_build(&["--to", "html"]).exits(0).ran(["own"]);
    assert!(["a.html", "a.md", "a.docx"].iter().all(|name| sandbox.has(name)));
}

#[test]
fn the_config_chooses_formats_by_name_or_glob() {
    let sandbox = report("formats:\n  '*.Rmd': [word_document, md_document]");
    sandbox.build().matches(&all(), "");
    sandbox.run(&["status", "--check"]).exits(0);
}

#[test]
fn a_format_that_is_none_is_refused_with_the_choices() {
    let sandbox = report("");
    sandbox
        .run(&["build", "--to", "wrod"])
        .exits(1)
        .says("no output format `wrod`: choose among word_document, md_document");
    sandbox.run(&["build", "--to", "md", "--weave-only"]).exits(2).says("--to is for R Markdown");
}
