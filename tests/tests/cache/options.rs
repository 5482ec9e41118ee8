//! The chunk options, in each syntax and through `rules`.

use std::time::Duration;

use orchestrate_tests::{Flavour, Paper, SLOW, Sandbox};

use crate::study::entries;

const SETUP: &str = "version <- 1\ncores <- 2";
/// Each sets the variable that it logs. `reader` comes last, and has no option.
const CODE: [&str; 7] = [
    "never <- slow('never', 1)",
    "always <- slow('always', 1)",
    "extra <- slow('extra', 1)",
    "skip <- slow('skip', cores * 0)",
    "old <- slow('old', 1)",
    "young <- slow('young', 1)",
    "reader <- slow('reader', never + always + old)",
];
const YAML: [&str; 7] = [
    "cache: false",
    "cache.always: true",
    "cache.extra: !expr version",
    "cache.skip: [cores, verbose]",
    "cache.max.age: 1s",
    "cache.max.age: 1d\n#| cache.tags: [raw, big]",
    "echo: true",
];

/// Takes a source with all the options through an edit that `cache.skip` hides, and one that `cache.extra` shows.
fn each_option_holds(sandbox: &Sandbox, source: &str, change_extra: impl Fn()) {
    let age = || std::thread::sleep(Duration::from_secs(1));
    sandbox.build().ran(["never", "always", "extra", "skip", "old", "young", "reader"]);
    age();
    sandbox.edit(source, "cores <- 2", "cores <- 4").build().ran(["never", "always", "old"]);
    age();
    change_extra();
    sandbox.build().ran(["never", "always", "old", "extra"]);
    for tag in ["raw", "big"] {
        let tagged = entries(sandbox, &["--tag", tag]);
        assert!(tagged.len() == 1 && tagged[0]["variables"][0] == "young", "{tagged:?}");
    }
}

fn holds_in_a_paper(flavour: Flavour, chunks: impl Iterator<Item = (&'static str, String)>) {
    let paper = Paper::new(flavour).chunk(SETUP);
    let sandbox = Sandbox::with(&chunks.fold(paper, |paper, (options, code)| paper.chunk_with(options, &code)));
    each_option_holds(&sandbox, flavour.source(), || _ = sandbox.revise("version <- 1", "version <- 2"));
}

#[test]
fn options_in_sweave_headers() {
    let options = [
        "cache=FALSE",
        "cache.always=TRUE",
        "cache.extra=version",
        "cache.skip=cores+verbose",
        "cache.max.age=1s",
        "cache.max.age=1d, cache.tags=raw+big",
        "",
    ];
    holds_in_a_paper(Flavour::Sweave, options.into_iter().zip(CODE.map(String::from)));
}

#[test]
fn options_in_knitr_headers() {
    let options = [
        "cache=FALSE",
        "cache.always=TRUE",
        "cache.extra=version",
        "cache.skip=c('cores', 'verbose')",
        "cache.max.age=as.difftime(1, units='secs')",
        "cache.max.age='1d', cache.tags=c('raw', 'big')",
        "",
    ];
    holds_in_a_paper(Flavour::Knitr, options.into_iter().zip(CODE.map(String::from)));
}

#[test]
fn options_as_yaml_comments() {
    holds_in_a_paper(Flavour::Knitr, YAML.into_iter().zip(CODE).map(|(yaml, code)| ("", format!("#| {yaml}\n{code}"))));
}

#[test]
fn options_in_a_script() {
    let body = YAML.into_iter().zip(CODE).map(|(yaml, code)| format!("#| {yaml}\n{code}"));
    let text = format!("{SLOW}\n{SETUP}\n{}\n", body.collect::<Vec<_>>().join("\n"));
    let sandbox = Sandbox::new();
    sandbox.config("scripts: [run.R]").file("run.R", text.replace("cache.always: true", "cache.always=TRUE"));
    each_option_holds(&sandbox, "run.R", || _ = sandbox.edit("run.R", "version <- 1", "version <- 2"));
}

#[test]
fn options_through_rules() {
    let paper = Paper::new(Flavour::Sweave).chunk(SETUP).chunk_with("first", CODE[0]).chunk(&CODE[1..].join("\n"));
    let sandbox = Sandbox::with(&paper);
    sandbox.config(
        "rules:
  paper.Rnw:first: {cache: false}
  paper.Rnw:always: {always: true}
  paper.Rnw:extra: {extra: one}
  paper.Rnw:skip: {skip: [cores]}
  paper.Rnw:old: {max_age: 1s}
  paper.Rnw:young: {max_age: 1d, tags: [raw, big]}",
    );
    each_option_holds(&sandbox, "paper.Rnw", || _ = sandbox.edit("orchestrate.yaml", "extra: one", "extra: two"));
}

#[test]
fn rules_apply_to_steps() {
    let sandbox = Sandbox::new();
    let step = |name| format!("  - {{name: {name}, run: echo {name} >> runs.log}}\n");
    let steps = ["never", "always", "old", "young", "extra"].map(step).concat();
    let rules =
        "{never: {cache: false}, always: {always: true}, old: {max_age: 0s}, young: {max_age: 1d}, extra: {extra: 1}}";
    sandbox.config(&format!("steps:\n{steps}rules: {rules}")).build().ran(["never", "always", "old", "young", "extra"]);
    sandbox.build().ran(["never", "always", "old"]);
    sandbox.edit("orchestrate.yaml", "extra: 1", "extra: 2").build().ran(["never", "always", "old", "extra"]);
}

#[test]
fn always_and_max_age_call_for_a_build_by_themselves() {
    let paper =
        Paper::new(Flavour::Sweave).chunk_with("cache.always=TRUE", "x <- slow('x', 1)").chunk("y <- slow('y', x)");
    let sandbox = Sandbox::with(&paper);
    sandbox.build().ran(["x", "y"]);
    sandbox.build().ran(["x"]);
    sandbox.revise("cache.always=TRUE", "cache.max.age=1d").build().ran([]);
    sandbox.build().started_r(0);
    sandbox.revise("1d", "0s").build().ran(["x"]);
    sandbox.build().ran(["x"]);
}

#[test]
fn cache_false_as_the_default_of_a_document_holds_only_for_results_that_vary() {
    let sweave = Paper::new(Flavour::Sweave).prose("\\SweaveOpts{cache=FALSE}");
    let knitr = Paper::new(Flavour::Knitr).chunk("knitr::opts_chunk$set(cache = FALSE)");
    for paper in [sweave, knitr] {
        let paper = paper.chunk("x <- slow('x', 1)\nu <- slow('u', runif(1))");
        let paper =
            paper.chunk_with("cache=TRUE", "y <- slow('y', runif(1))").chunk_with("cache=FALSE", "slow('own', 1)");
        let sandbox = Sandbox::with(&paper.chunk("x + y"));
        sandbox.build().ran(["x", "u", "y", "own"]);
        sandbox.build().started_r(0);
        sandbox.revise("x + y", "x - y").build().ran(["u", "own"]);
    }
}

#[test]
fn a_bad_option_is_shown_the_right_form() {
    let sandbox = Sandbox::with(&Paper::new(Flavour::Sweave).chunk_with("cache.max.age=soon", "x <- 1"));
    let build = || sandbox.run(&["build", "--weave-only"]);
    build().exits(1).says("such as 90m or 30d").says("cache.max.age=soon");
    sandbox.revise("cache.max.age=soon", "cache.always=perhaps");
    build().exits(1).says("must be TRUE or FALSE");
    for (config, advice) in [
        ("rules: {paper.Rnw: {max_age: 3}}", "such as 90m"),
        ("cache: {max_size: huge}", "such as 500MB"),
        ("cache: {keep: 0}", "from 1 on"),
    ] {
        sandbox.config(config);
        build().exits(2).says(advice);
    }
}
