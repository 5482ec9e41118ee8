//! Chunks that show the same as last time, and so do not go through knitr again.

use orchestrate_tests::Flavour;

use crate::case::{Case, knitr};

/// With this profile, each chunk that knitr goes over logs its label as slow work.
const COUNTING: &str = "setHook(packageEvent('knitr', 'onLoad'), function(...) invisible(trace('chunk_device', \
    quote(cat(options$label, '\\n', file = 'runs.log', append = TRUE)), where = asNamespace('knitr'), print = FALSE)))\n";

#[test]
fn only_the_edited_chunk_goes_through_knitr() {
    let text =
        "-- a\n x <- 1\n y <- 2\n x\n -- b\n plot(cars)\n -- c, fig.cap='Cars'\n plot(cars[1:9, ])\n -- d\n y + 1";
    let case = Case::new(Flavour::Render, text, &[(".Rprofile", COUNTING)]);
    case.0.revise("y + 1", "y + 2").build();
    let run = case.0.revise("y + 2", "y + 3").build().matches_clean_run();
    assert!(run.slow.contains(&"d".to_owned()) && !run.slow.contains(&"c".to_owned()), "{:?}", run.slow);
    let run = case.0.revise("'Cars'", "'Old cars'").build().matches_clean_run();
    assert!(run.slow.contains(&"c".to_owned()) && !run.slow.contains(&"a".to_owned()), "{:?}", run.slow);
}

#[test]
fn all_that_knitr_goes_by_reaches_a_reused_chunk() {
    let text = "knitr::opts_chunk$set(comment = '#>')\n -- echo=TRUE\n slow('a', 1)\n warning('Take care')\n \
                --\n plot(1:3)\n --\n knitr::kable(cars[1:2, ])\n --\n 'end'";
    for flavour in [Flavour::Knitr, Flavour::KnitrLatex] {
        let new_chunk = if flavour.is_latex() { "\n@\n<<>>=\n0" } else { "\n```\n```{r}\n0" };
        Case::new(flavour, text, &[])
            .edit("'end'", "'End'", [])
            .edit("'#>'", "'%%'", [])
            .edit("echo=TRUE", "echo=FALSE", [])
            .edit("'%%')", &format!("'%%'){new_chunk}"), [])
            .edit("'%%')", "'%%', fig.path = 'plots/')", [])
            .after(|sandbox| sandbox.remove("plots").revise("'End'", "'Fin'"), []);
    }
}

#[test]
fn the_authors_hooks_see_every_chunk() {
    knitr(
        "count <- 0\n knitr::knit_hooks$set(source = function(x, options) paste0(count <<- count + 1, ': ', x, collapse = ''))
         --\n 1\n --\n 2\n --\n count",
    )
    .edit("count <- 0", "count <- 5", [])
    .edit("\n2\n", "\n3\n", []);
}

#[test]
fn the_tangled_script_has_every_chunk() {
    knitr("knitr::knit_hooks$set(purl = knitr::hook_purl)\n --\n 1\n --\n 2\n --\n 3").edit("\n3\n", "\n4\n", []);
}

#[test]
fn a_hook_of_knitrs_counts_with_what_it_was_made_with() {
    knitr("knitr::knit_hooks$set(knitr::hooks_markdown(fence_char = '`')[c('source', 'output')])\n --\n 1\n --\n 2")
        .edit("\n2\n", "\n3\n", [])
        .edit("'`'", "'~'", []);
}

#[test]
fn options_of_one_chunk_reach_no_other() {
    knitr("-- \n 0\n -- R.options=list(digits=3)\n pi\n --\n pi + 1\n -- eval={options(digits=5); TRUE}\n 1\n --\n pi + 2\n --\n 'end'")
        .edit("'end'", "'End'", [])
        .edit("digits=3", "digits=4", [])
        .edit("digits=5", "digits=6", []);
}

#[test]
fn what_an_assignment_prints_or_draws_stays_in_its_place() {
    knitr(
        "'+.loud' <- function(a, b) { cat('adding', b); plot(b); a }
         x <- structure(1, class = 'loud')
         --\n a <- 1\n b <- x + 2\n c <- as.integer('c')\n d <- x + 3\n e <- 4",
    )
    .after(|sandbox| sandbox, [])
    .edit("e <- 4", "e <- 5", [])
    .edit("x + 3", "x + 6", [])
    .fails("e <- 5", "e <- missing + 1\nf <- 1");
}
