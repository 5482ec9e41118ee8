//! Edits of prose: spliced with no R where that is sure, and woven where it is not.

use orchestrate_tests::{Flavour, Sandbox};

use crate::case::{Case, paper};

#[track_caller]
fn after_prose_edit(flavour: Flavour, text: &str, starts_of_r: usize) {
    let case = Case::new(flavour, &format!("{text}\n -- prose\n Some words."), &[]);
    case.0.revise("Some words.", "Other words.").build().matches_clean_run().started_r(starts_of_r);
}

#[test]
fn a_text_or_document_hook_sends_the_edit_to_r() {
    after_prose_edit(Flavour::Knitr, "knitr::knit_hooks$set(text = function(x) gsub('Other', 'OTHER', x))", 1);
    after_prose_edit(Flavour::Knitr, "knitr::knit_hooks$set(document = function(x) gsub('Other', 'OTHER', x))", 1);
}

#[test]
fn a_chunk_that_reads_its_source_sends_the_edit_to_r() {
    after_prose_edit(Flavour::Sweave, "sum(nchar(readLines('paper.Rnw')))", 1);
    after_prose_edit(Flavour::Knitr, "file.size('paper.Rmd')", 1);
    after_prose_edit(
        Flavour::Knitr,
        "knitr::knit_hooks$set(count = function(before) if (!before) paste(sum(nchar(readLines('paper.Rmd')))))\n -- count=TRUE\n 1",
        1,
    );
}

#[test]
fn new_inline_code_is_run_by_r() {
    let case = Case::new(Flavour::Sweave, "x <- slow('x', 3)\n -- prose\n It is {{slow('inline', x)}} now.", &[]);
    case.edit("now", "or \\Sexpr{x + 1}", []);
}

#[test]
fn a_concordance_allows_edits_that_keep_the_lines() {
    let sandbox =
        Sandbox::with(&paper(Flavour::Sweave, "-- prose\n \\SweaveOpts{concordance=TRUE}\n\n Some words.\n --\n 1"));
    sandbox.build().matches_clean_run();
    sandbox.revise("Some", "Other").build().started_r(0).matches_clean_run();
    sandbox.revise("Other", "More\nlines of").build().started_r(1).matches_clean_run();
}

#[test]
fn the_prose_of_an_included_file_is_spliced_too() {
    let case = Case::new(
        Flavour::Knitr,
        "x <- 1\n -- child='part.Rmd'\n",
        &[("part.Rmd", "```{r}\nx + 1\n```\n\nWords of the part.\n\n```{r}\nx\n```\n")],
    );
    case.0.edit("part.Rmd", "Words", "Phrases").build().started_r(0).matches_clean_run();
}

#[test]
fn an_image_in_new_prose_is_embedded_by_r() {
    let case = Case::new(
        Flavour::Render,
        "plot(1)\n -- prose\n Some words.",
        &[("dot.svg", "<svg xmlns='http://www.w3.org/2000/svg'/>")],
    );
    case.edit("Some words.", "See ![](dot.svg).", []).after(|sandbox| sandbox.edit("dot.svg", "/>", " id='a'/>"), []);
}

#[test]
fn code_edited_after_a_splice_is_found_at_its_new_line() {
    let case = Case::new(Flavour::Sweave, "-- prose\n Some words.\n --\n x <- slow('x', 1)\n x", &[]);
    case.0.revise("Some words.", "Some\nmore\nwords.").build().started_r(0);
    case.edit("\nx\n", "\nx + 1\n", []);
}
