//! Work that only seemed to be called for.

use crate::{MARKDOWN, project, r, rmd};

#[test]
fn a_listing_counts_for_the_names_that_it_could_show() {
    let chunks = [
        "{slow}\nslow('here', readLines(here::here('d.txt')))",
        "slow('plain', list.files('../data'))",
        "slow('star', { list.files('../paper'); list.files('..', '*.CSV', ignore.case = TRUE) })",
        "slow('deep', list.files('../data', 'csv$', recursive = TRUE))",
    ];
    let files = [
        ("p.Rproj", "Version: 1.0\n"),
        ("d.txt", "1\n"),
        ("data/in/a.csv", ""),
        ("paper/a.Rmd", &rmd(MARKDOWN, &chunks)),
    ];
    let (sandbox, native) = (project("", &files), r("rmarkdown::render(\"paper/a.Rmd\")"));
    sandbox.build().ran(["here", "plain", "star", "deep"]);
    sandbox
        .file(".Rhistory", "")
        .file("todo.txt", "")
        .file("data/.DS_Store", "")
        .file("data/in/notes", "")
        .build()
        .started_r(0);
    sandbox.file("new.csv", "").build().ran(["star"]).matches(&native, "md$");
    sandbox.file("data/in/v1.2/b.csv", "").build().ran(["deep"]).matches(&native, "md$");
    sandbox.file("data/more", "").build().ran(["plain"]).matches(&native, "md$");
}

#[test]
fn a_target_is_built_without_the_drafts_that_it_lists() {
    let files = [
        ("a.Rmd", &*rmd(MARKDOWN, &["n <- length(list.files())"])),
        ("draft.Rmd", &rmd(MARKDOWN, &["stop('unfinished')"])),
    ];
    let sandbox = project("", &files);
    for _ in 0..2 {
        sandbox.edit("a.Rmd", "Words", "More Words").try_build(&["a.Rmd"]).exits(0);
    }
}
