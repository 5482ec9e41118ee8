//! Websites, as `rmarkdown::render_site` builds them.

use orchestrate_tests::{Run, Sandbox};

use crate::{project, r, rmd};

const CONFIG: &str =
    "name: s\nexclude: [runs.log, orchestrate.yaml]\noutput:\n  html_document: {theme: null, highlight: null}\n";

fn site() -> Sandbox {
    project(
        "",
        &[
            ("_site.yml", CONFIG),
            ("notes.txt", "A resource.\n"),
            ("a.Rmd", &rmd("", &["{slow}\nlibrary(tools)\nshared <- slow('a', 1)", "plot(cars)"])),
            ("b.Rmd", &rmd("", &["slow('b', shared + 1)", "toTitleCase('b')"])),
            ("index.Rmd", &rmd("", &["1 + 1"])),
        ],
    )
}

fn native() -> String {
    r("rmarkdown::render_site(quiet = TRUE)")
}

/// The pages that went through knitr.
fn knitted(run: &Run) -> Vec<String> {
    let mut files = [run.fields("ran", "file"), run.fields("reused", "file")].concat();
    files.sort();
    files.dedup();
    files
}

#[test]
fn an_edit_redoes_its_page_and_those_that_depend_on_it() {
    let sandbox = site();
    sandbox.build().ran(["a", "b"]).matches(&native(), "");
    sandbox.build().started_r(0);
    assert_eq!(
        knitted(&sandbox.edit("index.Rmd", "1 + 1", "1 + 2").build().ran([]).matches(&native(), "")),
        ["index.Rmd"]
    );
    assert!(knitted(&sandbox.edit("a.Rmd", "Words", "Text").build().ran([]).matches(&native(), "")).is_empty());
    assert_eq!(
        knitted(&sandbox.edit("b.Rmd", "Case('b')", "Case('c')").build().ran([]).matches(&native(), "")),
        ["b.Rmd"]
    );
    let run = sandbox.edit("a.Rmd", "'a', 1", "'a', 5").build().ran(["a", "b"]).matches(&native(), "");
    assert_eq!(knitted(&run), ["a.Rmd", "b.Rmd"]);
    sandbox.run(&["show", "a.Rmd:shared"]).exits(0).prints("5");
    sandbox.run(&["verify"]).exits(0);
}

#[test]
fn pages_and_resources_come_and_go() {
    let sandbox = site();
    sandbox.build();
    sandbox.file("c.Rmd", rmd("", &["plot(1)"])).remove("notes.txt").build().ran([]).matches(&native(), "");
    sandbox.remove("b.Rmd").edit("a.Rmd", "plot(cars)", "0").build().ran([]).matches(&native(), "");
    sandbox.remove("_site").build().started_r(0).matches(&native(), "");
    sandbox.edit("_site.yml", "name: s", "name: s\noutput_dir: docs").build().ran([]).matches(&native(), "");
}

#[test]
fn a_page_that_is_reused_still_leaves_what_it_set() {
    let first = "options(digits = 3)\nset.seed(1)\nhelper <- function() 'one'\nknitr::knit_engines$set(up = function(o) toupper(o$code))";
    let second = format!("{}\n```{{up}}\nquiet\n```\n", rmd("", &["c(pi, runif(1))\nhelper()"]));
    let sandbox = project("", &[("_site.yml", CONFIG), ("a.Rmd", &rmd("", &[first])), ("index.Rmd", &second)]);
    sandbox.build().matches(&native(), "");
    sandbox.edit("index.Rmd", "c(pi,", "c(2 * pi,").build().matches(&native(), "");
    sandbox.edit("a.Rmd", "toupper", "tolower").build().matches(&native(), "");
    sandbox.edit("a.Rmd", "knitr::knit_engines$set(up = function(o) tolower(o$code))", "");
    sandbox.edit("index.Rmd", "```{up}", "```{r, eval=exists('later')}\n1\n```\n```{asis}").build();
    sandbox.edit("index.Rmd", "2 * pi", "3 * pi").build().matches(&native(), "");
    sandbox.edit("a.Rmd", "digits = 3", "digits = 4").build().matches(&native(), "");
    sandbox.edit("a.Rmd", "set.seed(1)", "set.seed(1); later <- 1").build().matches(&native(), "");
}

#[test]
fn each_page_may_have_a_session_of_its_own() {
    let config = format!("{CONFIG}new_session: true\n");
    let page = |tag| rmd("", &[&format!("{{slow}}\nexists('x')\nx <- slow('{tag}', 1)"), "x + 1"]);
    let sandbox = project("", &[("_site.yml", &config), ("a.Rmd", &page("a")), ("index.Rmd", &page("index"))]);
    sandbox.build().ran(["a", "index"]).matches(&native(), "");
    assert_eq!(knitted(&sandbox.edit("a.Rmd", "x + 1", "x + 2").build().ran([]).matches(&native(), "")), ["a.Rmd"]);
    sandbox.edit("a.Rmd", "x + 2", "x + y").run(&["build"]).exits(1).says("object 'y' not found").says("--> a.Rmd:");
    sandbox.edit("a.Rmd", "x + y", "x + 3").build().ran([]).matches(&native(), "");
}

#[test]
fn another_generator_builds_the_site() {
    let generator = "site <- function(input, ...) list(name = 's', output_dir = 'out', render = function(...) {\n\
        for (page in c('index.Rmd', 'posts/p.Rmd')) rmarkdown::render(page, output_dir = 'out', envir = new.env(parent = globalenv()), quiet = TRUE)\n})";
    let header = "output: md_document\nsite: (function(input) base::source('site.R', local = TRUE)$value(input))";
    let post = rmd("output: md_document", &["{slow}\nx <- slow('x', 1)", "x + 1"]);
    let sandbox = project("", &[("site.R", generator), ("index.Rmd", &rmd(header, &["1"])), ("posts/p.Rmd", &post)]);
    sandbox.build().ran(["x"]).matches(&native(), "");
    sandbox.edit("posts/p.Rmd", "x + 1", "x + 2").build().ran([]).matches(&native(), "");
}

#[test]
fn a_committed_site_is_replaced_with_one_warning() {
    let sandbox = site();
    assert!(sandbox.program("sh").args(["-c", &native()]).status().unwrap().success());
    ["a", "b", "index"].iter().for_each(|page| _ = sandbox.edit(&format!("{page}.Rmd"), "Words", "Text"));
    let run = sandbox.run(&["build"]).exits(0).says("no build is known to have written them").matches(&native(), "");
    assert_eq!(run.stderr.matches("warning").count(), 1, "{}", run.stderr);
    sandbox.build().started_r(0);
    let run = sandbox.remove("b.Rmd").run(&["build"]).exits(0).matches(&native(), "");
    assert!(!run.stderr.contains("arning"), "{}", run.stderr);
}

#[test]
fn a_site_that_was_committed_beside_its_sources_is_no_input() {
    let sandbox = site();
    sandbox.edit("_site.yml", "name: s", "name: s\noutput_dir: '.'");
    assert!(sandbox.program("sh").args(["-c", &native()]).status().unwrap().success());
    let run = sandbox.edit("a.Rmd", "Words", "Text").run(&["build"]).exits(0).matches(&native(), "");
    assert!(!run.stderr.contains("input"), "{}", run.stderr);
}

#[test]
fn a_folder_that_the_generator_clears_and_makes_again_leaves_the_site_fresh() {
    let generator = "site <- function(input, ...) list(name = 's', output_dir = 'out', render = function(...) {\n\
        unlink('out', recursive = TRUE)\nlist.files()\ndir.create('out')\n\
        rmarkdown::render('index.Rmd', output_dir = 'out', quiet = TRUE)\n})";
    let header = "output: html_fragment\nsite: (function(input) base::source('site.R', local = TRUE)$value(input))";
    let files = [("site.R", generator), ("index.Rmd", &rmd(header, &["1 + 1"])), ("out/index.html", "Committed.")];
    let sandbox = project("", &files);
    sandbox.build();
    sandbox.edit("index.Rmd", "1 + 1", "1 + 2").build().matches(&native(), "");
    sandbox.build().started_r(0);
}
