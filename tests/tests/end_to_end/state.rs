//! The state of the process: the generator, options, the environment, and settings kept in other places.

use orchestrate_tests::Flavour;

use crate::case::{Case, knitr, sweave};

#[test]
fn the_generator_goes_on_after_a_reused_draw() {
    sweave("set.seed(1)\n a <- slow('a', runif(2))\n b <- slow('b', { set.seed(2); runif(2) })\n c(a, b, runif(1))")
        .edit("runif(1)", "rnorm(1)", [])
        .edit("seed(1)", "seed(3)", ["a"]);
}

#[test]
fn the_kind_of_generator_reaches_a_seeded_draw() {
    sweave("x <- 1\n a <- slow('a', { set.seed(2); runif(2) })\n c(a, sample(9))")
        .edit("x <- 1", "RNGkind('Wichmann-Hill')", ["a"])
        .edit("sample(9)", "sample(8)", []);
}

#[test]
fn a_generator_with_hidden_state_is_never_skipped() {
    sweave("set.seed(1, normal.kind = 'Box-Muller')\n a <- slow('a', rnorm(1))\n rnorm(2)").edit(
        "rnorm(2)",
        "rnorm(3)",
        ["a"],
    );
}

#[test]
fn a_seed_that_is_added_reaches_an_unseeded_draw() {
    sweave("x <- 1\n a <- slow('a', runif(2))\n a").edit("x <- 1", "set.seed(1)", ["a"]);
}

#[test]
fn an_unseeded_result_is_kept_and_never_repeated() {
    let case = sweave("a <- slow('a', runif(1))\n b <- slow('b', runif(1))\n a == b");
    case.0
        .revise("b <- slow", "new <- runif(1)\nb <- slow")
        .revise("a == b", "new == b")
        .build()
        .ran([])
        .matches_clean_run();
}

#[test]
fn settings_made_in_a_slow_expression_come_back() {
    sweave(
        "dir.create('sub')\n writeLines('inner', 'sub/a.txt')
         done <- slow('set', { options(digits = 3); Sys.setenv(PLACE = 'x', TZ = 'Asia/Tokyo'); Sys.setlocale('LC_COLLATE', 'C'); palette(c('red', 'blue')); setwd('sub') })
         list(pi, Sys.getenv('PLACE'), format(.POSIXct(0)), Sys.getlocale('LC_COLLATE'), palette(), readLines('a.txt'), 1)\n setwd('..')",
    )
    .edit("'a.txt'), 1", "'a.txt'), 2", []);
}

#[test]
fn an_option_that_is_put_back_leaves_later_work_alone() {
    sweave("old <- options(digits = 3)\n pi\n options(old)\n r <- slow('r', format(pi))\n r").edit(
        "digits = 3",
        "digits = 4",
        [],
    );
}

#[test]
fn a_packages_option_reaches_only_its_users() {
    sweave("options(xtable.comment = FALSE, xtable.floating = TRUE)\n fit <- slow('fit', lm(dist ~ speed, cars))\n t <- slow('t', capture.output(print(xtable::xtable(fit))))\n t")
        .edit("floating = TRUE", "floating = FALSE", ["t"]);
}

#[test]
fn a_variable_set_by_the_document_reaches_those_who_ask() {
    sweave("Sys.setenv(REGION = 'north')\n a <- slow('a', Sys.getenv('REGION'))\n b <- slow('b', system('echo $REGION', intern = TRUE))\n c <- slow('c', 1)\n c(a, b)")
        .edit("north", "south", ["a", "b"]);
}

#[test]
fn a_program_sees_the_outside_environment() {
    Case::prepared(Flavour::Sweave, "r <- slow('r', system('echo $REGION', intern = TRUE))\n r", |sandbox| {
        _ = sandbox.env("REGION", "north")
    })
    .after(|sandbox| sandbox.env("REGION", "south"), ["r"])
    .after(|sandbox| sandbox.env("UNRELATED", "1"), []);
}

#[test]
fn the_locale_and_time_zone_count() {
    sweave("r <- slow('r', c(format(.POSIXct(0)), l10n_info()$codeset))\n r")
        .after(|sandbox| sandbox.env("TZ", "Asia/Tokyo"), ["r"])
        .after(|sandbox| sandbox.env("LC_ALL", "C"), ["r"]);
}

#[test]
fn the_working_folder_decides_which_file_is_read() {
    Case::new(
        Flavour::Sweave,
        "setwd('a')\n r <- slow('r', readLines('n.txt'))\n setwd('..')\n r",
        &[("a/n.txt", "1\n"), ("b/n.txt", "2\n")],
    )
    .edit("setwd('a')", "setwd('b')", ["r"]);
}

#[test]
fn a_profile_and_an_environ_file_count() {
    let files = [(".Rprofile", "greet <- function() 'hello'\n"), (".Renviron", "WHO=you\n")];
    Case::new(Flavour::Sweave, "r <- slow('r', paste(greet(), Sys.getenv('WHO')))\n r", &files)
        .edit("\nr\n", "\nc(r, greet())\n", [])
        .after(|sandbox| sandbox.edit(".Renviron", "you", "me"), ["r"]);
}

#[test]
fn attached_data_and_functions_count() {
    sweave("attach(list(h = 1:3, twice = function(v) v * 2), name = 'mine')\n r <- slow('r', twice(h))\n detach('mine')\n q <- slow('q', 1)\n r")
        .edit("v * 2", "v * 3", ["r"]);
}

#[test]
fn s4_definitions_reach_only_s4_code() {
    sweave(
        "setClass('P', representation(n = 'numeric'))\n setMethod('show', 'P', function(object) cat('one\\n'))
         fit <- slow('fit', lm(dist ~ speed, cars))\n s <- slow('s', capture.output(new('P', n = 1)))\n s",
    )
    .edit("'one", "'two", ["s"]);
}

#[test]
fn a_reference_class_object_survives() {
    sweave(
        "Account <- setRefClass('Account', fields = list(n = 'numeric'), methods = list(add = function(k) { n <<- n + k; invisible(.self) }))
         a <- Account$new(n = 1)\n done <- slow('add', { a$add(2); 1 })\n a$add(10)\n a$n",
    )
    .edit("add(10)", "add(20)", [])
    .edit("n + k", "n * k", ["add"]);
}

#[test]
fn a_hook_with_state_is_kept_whole() {
    sweave("count <- local({ n <- 0; function() n <<- n + 1 })\n setHook('plot.new', count)\n x <- slow('x', count())\n -- figure\n plot(1)\n --\n print(count())")
        .edit("print(count())", "print(count() + 10)", ["x"]);
}

#[test]
fn output_that_is_diverted_stays_out_of_the_document() {
    knitr("x <- slow('x', { sink('s.txt'); print(1); sink(); 2 })\n --\n x + 1").edit("x + 1", "x + 2", []);
}

#[test]
fn hiding_messages_runs_only_what_prints_between_them() {
    knitr(
        "-- message=TRUE, warning=TRUE\n x <- slow('x', { message('m'); warning('w'); 1 })
         y <- slow('y', { cat('a'); message('m'); cat('b\\n') })\n z <- slow('z', print(1))",
    )
    .edit("message=TRUE, warning=TRUE", "message=FALSE, warning=FALSE, comment='#'", ["y"])
    .edit("message=FALSE", "message=TRUE", []);
}

#[test]
fn code_that_asks_for_a_chunk_option_depends_on_it() {
    knitr("-- first, fig.width=3\n l <- slow('l', knitr::opts_current$get('label'))\n w <- slow('w', knitr::opts_current$get('fig.width'))\n p <- slow('p', knitr::fig_path())\n c(l, w, p)")
        .edit("first", "second", ["l", "p"]);
}

#[test]
fn chunk_hooks_read_and_write_variables() {
    knitr(
        "n <- 0\n knitr::knit_hooks$set(tally = function(before) { if (before) n <<- n + 1; NULL })
         -- tally=TRUE\n a <- slow('a', n)\n -- tally=TRUE\n c(a, n)",
    )
    .edit("c(a, n)", "c(n, a)", [])
    .edit("n + 1", "n + 5", ["a"]);
}

#[test]
fn a_child_knitted_by_code_is_reused_inside() {
    let files = [("_part.Rmd", "Part `r i`.\n\n```{r}\ny <- slow(paste0('y', i), i * 2)\nplot(y)\n```\n")];
    Case::new(
        Flavour::Knitr,
        "-- results='asis'\n for (i in 1:2) cat(knitr::knit_child('_part.Rmd', quiet = TRUE))\n --\n y + 1",
        &files,
    )
    .edit("y + 1", "y + 2", [])
    .edit("1:2", "1:3", ["y3"]);
}

#[test]
fn the_loaded_packages_are_those_of_a_clean_run() {
    knitr("a <- slow('a', { library(splines); MASS::ginv(diag(2)) })\n --\n sessionInfo()\n ls(all.names = TRUE)")
        .edit("sessionInfo()", "print(sessionInfo())", []);
}

#[test]
fn the_header_is_read_through_metadata() {
    Case::new(Flavour::Render, "t <- slow('t', rmarkdown::metadata$title)\n q <- slow('q', 1)\n t", &[]).edit(
        "A paper",
        "A study",
        ["t"],
    );
}

#[test]
fn forked_workers_go_on_through_their_random_streams() {
    sweave(
        "set.seed(1, kind = \"L'Ecuyer-CMRG\")\n a <- slow('a', parallel::mclapply(1:2, runif, mc.cores = 2))
         parallel::mccollect(parallel::mcparallel(runif(1)))[[1]]",
    )
    .edit("runif(1)", "runif(2)", []);
}

#[test]
fn the_message_of_the_last_error_is_there_for_who_asks() {
    sweave("x <- slow('x', try(stop('no'), silent = TRUE))\n 1").edit("\n1\n", "\n2\n", []).edit(
        "\n2\n",
        "\ngeterrmessage()\n",
        ["x"],
    );
}

#[test]
fn an_option_reaches_a_package_that_borrows_it() {
    sweave("options(dplyr.print_max = 5, dplyr.print_min = 2)\n slow('p', print(tibble::tibble(x = 1:30)))").edit(
        "min = 2",
        "min = 4",
        ["p"],
    );
}

#[test]
fn settings_inside_rs_own_packages_count() {
    sweave("X11.options(antialias = 'none')\n r <- slow('r', X11.options()$antialias)\n r").edit("none", "gray", ["r"]);
}

#[test]
fn a_tilde_follows_the_home_folder() {
    sweave("q <- slow('q', 1)\n r <- slow('r', path.expand('~/data'))\n r")
        .after(|sandbox| sandbox.env("HOME", sandbox.outside("bin").to_str().unwrap()), ["r"]);
}

#[test]
fn a_sink_that_spans_expressions_goes_as_it_does_in_sweave() {
    sweave("sink('out.txt')\n 1 + 1\n --\n sink()\n readLines('out.txt')").edit("1 + 1", "1 + 2", []);
}

#[test]
fn code_that_sets_the_generator_aside_depends_on_no_earlier_draw() {
    sweave(
        "set.seed(1)\n x <- rnorm(1)\n a <- slow('a', c(withr::with_seed(2, runif(1)), withr::with_seed(3, runif(1))))
         b <- slow('b', c(withr::with_seed(2, runif(1)), withr::with_preserve_seed(runif(1))))
         c <- slow('c', withr::with_preserve_seed(c(withr::with_seed(2, runif(1)), runif(1))))\n c(a, b, c, runif(1))",
    )
    .edit("rnorm(1)", "rnorm(2)", ["b", "c"]);
}

#[test]
fn a_function_keeps_its_text_as_it_does_natively() {
    knitr("f <- function(x) {\n x # kept\n }\n f\n --\n g <- function(x) x+1\n\n g").edit("x+1", "x+2", []);
}
