//! Variables, however they are reached, and names that appear, vanish or hide others.

use orchestrate_tests::Flavour;

use crate::case::{Case, knitr, sweave};

#[test]
fn a_change_follows_its_own_branch_and_stops_at_an_equal_value() {
    sweave("n <- 4\n a <- slow('a', n %/% 2)\n b <- slow('b', a + 1)\n other <- slow('other', 0)\n b")
        .edit("n <- 4", "n <- 5", ["a"])
        .edit("n <- 5", "n <- 8", ["a", "b"])
        .edit("n <- 8", "n <- 4", []);
}

#[test]
fn deleting_one_of_two_equal_expressions_runs_nothing() {
    sweave("k <- 1\n a <- slow('a', k)\n k <- 2\n a <- slow('a', k)\n a").edit("k <- 1\na <- slow('a', k)\n", "", []);
}

#[test]
fn a_compact_sequence_equals_its_plain_vector() {
    sweave("v <- 1:3\n s <- slow('s', sum(v))\n s").edit("1:3", "c(1L, 2L, 3L)", []);
}

#[test]
fn a_function_is_the_same_once_compiled_or_commented() {
    knitr("f <- function(n) { total <- 0; for (i in 1:n) total <- total + i # add\n total }\n r <- slow('r', f(9) + f(8) + f(7))\n r")
        .edit("# add", "# sum up", [])
        .edit("r <- slow", "f <- compiler::cmpfun(f)\nr <- slow", []);
}

#[test]
fn a_slow_expression_that_shows_a_function_sees_its_comments() {
    sweave("f <- function(x) {\n x # one\n }\n n <- slow('n', nchar(capture.output(f)))\n n[2]").edit(
        "# one",
        "# three",
        ["n"],
    );
}

#[test]
fn variables_are_seen_through_formulas_strings_and_get() {
    sweave(
        "k <- 1\n m <- 2\n j <- 3\n name <- 'j'
         a <- slow('a', coef(lm(as.formula('dist ~ poly(speed, k)'), cars)))
         b <- slow('b', as.character(glue::glue('{m}')))
         c <- slow('c', get(name))\n list(a, b, c)",
    )
    .edit("k <- 1", "k <- 2", ["a"])
    .edit("m <- 2\nj <- 3", "m <- 5\nj <- 6", ["b", "c"]);
}

#[test]
fn forked_workers_read_and_fetch_variables() {
    sweave("k <- 2\n big <- slow('big', 1:9)\n f <- function(i) big[i] * k\n r <- slow('r', unlist(parallel::mclapply(1:2, f, mc.cores = 2)))\n r")
        .edit("k <- 2", "k <- 3", ["r"])
        .edit("1:9", "2:9", ["big", "r"]);
}

#[test]
fn a_cluster_is_started_again_only_for_work_that_needs_it() {
    sweave(
        "k <- 2\n cl <- parallel::makeForkCluster(1)\n r <- slow('r', unlist(parallel::parLapply(cl, 1:2, function(i) i * k)))
         parallel::stopCluster(cl)\n r + 1",
    )
    .edit("r + 1", "r + 2", [])
    .edit("k <- 2", "k <- 3", ["r"]);
}

#[test]
fn a_new_method_for_a_class_made_in_passing_is_noticed() {
    sweave("x <- 1\n r <- slow('r', capture.output(print(summary(cars$dist))))\n r")
        .edit("x <- 1", "x <- 1\nfit.all <- function() 1\nprint.mine <- function(x) 1", ["r"])
        .edit("x <- 1", "x <- 1\nformat.summaryDefault <- function(x, ...) 'short'", ["r"]);
}

#[test]
fn a_dotted_name_that_is_no_method_changes_nothing() {
    sweave("x <- 1\n r <- slow('r', lm(dist ~ speed, cars))\n coef(r)").edit(
        "x <- 1",
        "x <- 1\nfit.all <- function() 1\nplot.mine <- function() 2",
        [],
    );
}

#[test]
fn a_registered_method_is_noticed() {
    sweave("registerS3method('format', 'money', function(x, ...) 'one')\n r <- slow('r', format(structure(1, class = 'money')))\n format(structure(2, class = 'money'))\n r")
        .edit("structure(2", "structure(3", [])
        .edit("'one'", "'two'", ["r"]);
}

#[test]
fn a_name_that_appears_reaches_only_code_that_asked_for_it() {
    sweave(
        "x <- 1\n a <- slow('a', exists('flag'))\n b <- slow('b', tryCatch(flag, error = function(e) 0))
         c <- slow('c', exists(paste0('fl', 'ag')))\n d <- slow('d', x)\n list(a, b, c, d)",
    )
    .edit("x <- 1", "x <- 1\nflag <- 7", ["a", "b", "c"]);
}

#[test]
fn a_variable_hides_a_function_that_is_named_by_a_string() {
    sweave("x <- 1\n a <- slow('a', do.call('median', list(1:3)))\n how <- 'median'\n b <- slow('b', sapply(list(1:3), how))\n c(a, b)")
        .edit("x <- 1", "median <- function(x) -1", ["a", "b"]);
}

#[test]
fn a_variable_hides_a_data_set() {
    sweave("x <- 1\n n <- slow('n', nrow(cars))\n n").edit("x <- 1", "cars <- head(cars)", ["n"]).edit(
        "cars <- head(cars)",
        "y <- 1",
        [],
    );
}

#[test]
fn the_whole_environment_can_be_listed_and_cleared() {
    sweave(
        "a <- slow('a', 1)\n b <- 2\n total <- slow('total', sum(unlist(Filter(is.numeric, as.list(globalenv())))))
         print(total)\n rm(list = setdiff(ls(), 'slow'))\n ls()",
    )
    .edit("b <- 2", "b <- 2\nc <- 4", ["total"]);
}

#[test]
fn a_variable_removed_and_made_again_in_one_expression_is_new() {
    sweave("x <- 1\n done <- slow('done', { rm(x); x <- 5 })\n x + 1").edit("x + 1", "x + 2", []);
}

#[test]
fn the_authors_promise_is_forced_when_a_clean_run_forces_it() {
    sweave("delayedAssign('p', { cat('forced\\n'); k * 2 })\n k <- 1\n a <- slow('a', p)\n k <- 50\n c(a, p)")
        .edit("c(a, p)", "c(a, p, k)", [])
        .edit("k <- 1", "k <- 2", ["a"]);
}

#[test]
fn the_authors_active_binding_keeps_counting() {
    sweave("n <- 0\n makeActiveBinding('tick', function() n <<- n + 1, environment())\n a <- tick\n b <- slow('b', 5)\n c(a, b, tick)")
        .edit("b, tick", "b, tick, tick", []);
}

#[test]
fn a_locked_binding_stays_locked() {
    knitr("x <- slow('x', 1)\n lockBinding('x', globalenv())\n -- error=TRUE\n x <- 2\n x").edit(
        "x <- 2",
        "x <- 3",
        [],
    );
}

#[test]
fn load_and_list2env_define_variables() {
    sweave("local({ u <- 1; save(u, file = 'u.rda') })\n done <- slow('load', load('u.rda'))\n invisible(list2env(list(v = 2), globalenv()))\n u + v")
        .edit("u + v", "u - v", [])
        .edit("u <- 1", "u <- 9", ["load"]);
}

#[test]
fn a_large_value_that_nothing_reads_is_not_loaded() {
    let case = sweave("big <- slow('big', as.numeric(1:2e6) + 0.5)\n m <- mean(big)\n m + 1");
    let run = case.0.revise("m + 1", "m + 2").build().matches_clean_run();
    assert_eq!(run.fields("fetched", "name"), ["m"]);
}

#[test]
fn listing_many_variables_stays_sorted() {
    knitr("for (i in 300:1) assign(paste0('v', i), i)\n --\n x <- 1\n --\n ls(globalenv(), all.names = TRUE)\n ls()")
        .edit("x <- 1", "y <- 1", []);
}

#[test]
fn a_cluster_of_new_processes_is_left_alone_by_other_edits() {
    sweave(
        "k <- 2\n cl <- parallel::makeCluster(1)\n r <- slow('r', parallel::parSapply(cl, 1:2, `*`, k))
         parallel::stopCluster(cl)\n r + 1",
    )
    .edit("r + 1", "r + 2", [])
    .edit("k <- 2", "library(splines)\nk <- 2", [])
    .edit("k <- 2", "k <- 3", ["r"]);
}

#[test]
fn a_computed_name_follows_only_packages_that_hide_something() {
    sweave("library(MASS)\n r <- slow('r', get(paste0('gi', 'nv'))(2))\n s <- slow('s', class(get(paste0('to', 'eplitz'))))\n c(r, s)")
        .edit("library(MASS)", "library(MASS)\nlibrary(splines)", [])
        .edit("library(splines)", "suppressMessages(library(Matrix))", ["r", "s"])
        .fails("library(MASS)", "");
}

#[test]
fn a_function_in_a_formula_from_a_file_can_be_hidden() {
    let text = "k <- 1\n fit <- slow('fit', lm(as.formula(readLines('model.txt')), cars))\n coef(fit)";
    Case::new(Flavour::Sweave, text, &[("model.txt", "dist ~ log(speed)\n")]).edit("k <- 1", "log <- sqrt", ["fit"]);
}
