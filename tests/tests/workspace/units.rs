//! The kinds of unit: steps, scripts, books, and documents with parameters.

use orchestrate_tests::{Flavour, Paper, SLOW, Sandbox};

use crate::pipeline::{chain, started, steps};

#[test]
fn a_step_runs_only_when_a_file_that_it_read_changed() {
    let sandbox = chain();
    sandbox.build();
    assert!(started(&sandbox.build()).is_empty());
    assert_eq!(started(&sandbox.file("raw.txt", "c\nb\na\n").build()), ["first", "second"]);
    assert_eq!(sandbox.read("count.txt").trim(), "3");
    assert_eq!(started(&sandbox.edit("orchestrate.yaml", "echo other", "echo else").build()), ["other"]);
}

#[test]
fn a_step_whose_output_is_unchanged_stops_the_build_there() {
    let sandbox = chain();
    sandbox.build();
    assert_eq!(started(&sandbox.file("raw.txt", "a\nb\n").build()), ["first"]);
}

#[test]
fn a_failing_step_shows_its_output_and_its_line_in_the_config() {
    let sandbox = steps(&[("broken", "echo no luck; exit 3")]);
    sandbox.run(&["build"]).exits(1).says("no luck").says("status 3").says("orchestrate.yaml:2");
}

#[test]
fn a_script_is_cached_by_expression() {
    let sandbox = Sandbox::new();
    let script = format!("{SLOW}\na <- slow('a', 1)\nb <- slow('b', 2)\nwriteLines(format(a + b), 'sum.txt')\n");
    sandbox.config("scripts: [sum.R]").file("sum.R", script).file("unlisted.R", "stop('never')");
    sandbox.build().ran(["a", "b"]);
    sandbox.build().started_r(0);
    sandbox.edit("sum.R", "'b', 2", "'b', 5").run(&["why", "sum.R:b"]).prints("+ b <- slow('b', 5)");
    sandbox.build().ran(["b"]);
    assert_eq!(sandbox.read("sum.txt"), "6\n");
}

#[test]
fn a_bookdown_folder_is_one_document() {
    let sandbox = Sandbox::new();
    let header = "---\ntitle: A book\nsite: bookdown::bookdown_site\noutput:\n  bookdown::html_document2:\n    theme: null\n---\n";
    sandbox.file("book/index.Rmd", format!("{header}\n# One\n\n```{{r}}\n{SLOW}\nx <- slow('x', 20)\n```\n"));
    sandbox.file("book/02-two.Rmd", "# Two\n\n```{r sum}\ny <- x + 1\n```\n\nIt is `r y`.\n");
    assert_eq!(started(&sandbox.build().ran(["x"])), ["book/index.Rmd"]);
    sandbox.build().started_r(0);
    sandbox.edit("book/02-two.Rmd", "x + 1", "x + 2").run(&["why", "book/02-two.Rmd:4"]).prints("+ y <- x + 2");
    sandbox.try_build(&["book/02-two.Rmd"]).exits(0).ran([]);
    assert!(sandbox.files().keys().any(|name| name.ends_with(".html") && sandbox.read(name).contains("It is 22.")));
}

#[test]
fn a_parameter_runs_only_the_code_that_reads_it() {
    let paper = Paper::new(Flavour::Render)
        .header("output: md_document\nparams:\n  size: 1")
        .chunk("a <- slow('a', params$size * 2)\nb <- slow('b', 1)")
        .prose("It is {{a}}.");
    let sandbox = Sandbox::with(&paper);
    sandbox.build().ran(["a", "b"]);
    let status = sandbox.run(&["status", "-P", "size=4"]).prints("a <- slow");
    assert!(!status.stdout.contains("b <- slow"), "{}", status.stdout);
    sandbox.try_build(&["-P", "size=4"]).exits(0).ran(["a"]);
    assert!(sandbox.read("paper.md").contains("It is 8."));
    sandbox.run(&["status", "--check", "-P", "size=4"]).exits(0);
    sandbox.try_build(&["-P", "sise=4"]).exits(2).says("did you mean `size`?");
}
