//! An edit of prose needs only the conversion, in formats whose conversion takes R.

use orchestrate_tests::{Run, Saving};

use crate::{project, r, rmd};

const RENDER: &str = "rmarkdown::render(\"doc.Rmd\", quiet = TRUE)";

#[track_caller]
fn knits_nothing(run: Run) {
    assert_eq!([run.events("ran"), run.events("reused")].concat().len(), 0, "{}", run.stdout);
}

#[test]
fn the_knitted_text_and_its_metadata_are_kept() {
    let style = "htmltools::tagList(htmltools::htmlDependency('x', '1', '.', head = '<meta name=\"kept\">', all_files = FALSE))";
    let chunks = ["{slow}\nx <- slow('x', 1)\nplot(cars)", style, "x + 1\nsessionInfo()$basePkgs"];
    let sandbox = project("", &[("doc.Rmd", &rmd("output: bookdown::html_document2", &chunks))]);
    sandbox.build().ran(["x"]);
    knits_nothing(sandbox.edit("doc.Rmd", "Words.", "Some\nmore\nwords.").build().ran([]).matches(&r(RENDER), ""));
    knits_nothing(sandbox.edit("doc.Rmd", "more", "# More").build().matches(&r(RENDER), ""));
    assert!(sandbox.read("doc.html").contains("<meta name=\"kept\">"));
    sandbox.run(&["show", "doc.Rmd:x"]).exits(0).prints("1");
    let run = sandbox.edit("doc.Rmd", "x + 1", "x + 2").build().ran([]).matches(&r(RENDER), "");
    let line = sandbox.read("doc.Rmd").lines().position(|line| line == "x + 2").unwrap() + 1;
    assert!(run.fields("ran", "line").contains(&line.to_string()), "{}", run.stdout);
    sandbox.run(&["verify"]).exits(0);
}

#[test]
fn it_makes_no_difference_how_the_file_was_saved() {
    let text = rmd("output: { bookdown::html_document2: { theme: null } }", &["1 + 1"]);
    for (saving, mark) in Saving::ALL[1..].iter().zip(["", "", "\u{FEFF}"]) {
        let sandbox = project("", &[("doc.Rmd", &(mark.to_owned() + &saving.of(&text)))]);
        sandbox.build();
        knits_nothing(sandbox.edit("doc.Rmd", "Words.", "More words.").build().matches(&r(RENDER), ""));
    }
}

#[test]
fn a_book_and_a_site_are_not_knitted_for_their_prose() {
    let page = rmd("", &["{slow}\nx <- slow('x', 1)\nplot(x)"]) + "\n# Two\n\nText.\n";
    let index = rmd("site: bookdown::bookdown_site\noutput: bookdown::gitbook", &["1"]) + "\n# One\n";
    let (book, native) =
        (project("", &[("index.Rmd", &index), ("02.Rmd", &page)]), "bookdown::render_book(\"index.Rmd\")");
    book.build();
    knits_nothing(book.edit("02.Rmd", "Text.", "See \\@ref(one).").build().matches(&r(native), "^_book/"));

    let config = "exclude: [runs.log, orchestrate.yaml]\noutput:\n  html_document: {theme: null}\n";
    let site = project("", &[("_site.yml", config), ("a.Rmd", &page), ("index.Rmd", &rmd("", &["x + 1"]))]);
    site.build();
    knits_nothing(site.edit("a.Rmd", "Text.", "More.").build().matches(&r("rmarkdown::render_site()"), ""));
    site.edit("index.Rmd", "x + 1", "x + 2").build().ran([]).matches(&r("rmarkdown::render_site()"), "");
}

#[test]
fn a_format_that_gathers_things_from_the_chunks_sees_them_all() {
    let format = "function() { labels <- NULL; rmarkdown::output_format(base_format = rmarkdown::md_document(), pandoc = NULL,\n\
        knitr = rmarkdown::knitr_options(opts_hooks = list(label = function(o) { labels <<- c(labels, o$label); o })),\n\
        post_processor = function(meta, input, output, ...) { cat(labels, file = output, append = TRUE); output }) }";
    let document = rmd("output: gathering", &["{slow}\nslow('x', 1)"]);
    let sandbox = project("", &[(".Rprofile", &format!("gathering <- {format}\n")), ("doc.Rmd", &document)]);
    sandbox.build();
    sandbox.edit("doc.Rmd", "Words", "Text").build().ran([]).matches(&r(RENDER), "");
    assert!(sandbox.read("doc.md").ends_with("unnamed-chunk-1"));
}

#[test]
fn code_that_reads_its_own_document_sees_the_new_prose() {
    let document = rmd("output: md_document", &["{slow}\nslow('x', 1)", "sum(nchar(readLines('doc.Rmd')))"]);
    let sandbox = project("", &[("doc.Rmd", &document)]);
    sandbox.build();
    sandbox.edit("doc.Rmd", "Words", "Longer words").build().ran([]).matches(&r(RENDER), "");
}
