//! An option counts for the expressions that could read it.

use orchestrate_tests::Flavour;

use crate::case::{Case, sweave};
use crate::library::{install, install_with};

#[test]
fn options_for_printing_leave_a_model_alone() {
    sweave(
        "options(width = 60, digits = 5, my.own = 1)\n fit <- slow('fit', lm(dist ~ speed, cars))
         w <- slow('w', capture.output(1:40))\n d <- slow('d', format(pi))\n o <- slow('o', getOption('my.own'))\n list(w, d, o)",
    )
    .edit("width = 60", "width = 50", ["w"])
    .edit("digits = 5", "digits = 3", ["w", "d"])
    .edit("own = 1", "own = 2", ["o"]);
}

#[test]
fn options_that_rs_compiled_code_reads_count() {
    sweave("k <- 1\n p <- slow('p', paste(1e6))\n slow('c', cat(pi, file = 'pi.txt'))\n p")
        .edit("k <- 1", "options(scipen = 9)", ["p", "c"])
        .edit("scipen = 9", "scipen = 9, digits = 3", ["c"]);
}

#[test]
fn an_option_that_a_packages_compiled_code_reads_counts_for_its_users() {
    let (r, c) = ("show_it <- function() .Call('ask')", "SEXP ask(void) { return GetOption1(install(\"far.away\")); }");
    Case::prepared(
        Flavour::Sweave,
        "options(far.away = 1)\n r <- slow('r', asks::show_it())\n q <- slow('q', 1)\n r",
        |sandbox| _ = install_with(sandbox, "asks", r, Some(c)),
    )
    .edit("away = 1", "away = 2", ["r"]);
}

#[test]
fn an_option_that_a_package_reads_from_the_list_or_as_it_loads_counts() {
    let code = "state <- new.env()\n.onLoad <- function(...) state$a <- getOption('early')
                show_a <- function() state$a\nshow_b <- function() .Options$at.call";
    let paper = "options(early = 1)\n library(reads)\n options(early = NULL, at.call = 1)
                 a <- slow('a', show_a())\n b <- slow('b', show_b())\n c(a, b)";
    Case::prepared(Flavour::Sweave, paper, |sandbox| _ = install(sandbox, "reads", code))
        .edit("at.call = 1", "at.call = 2", ["b"])
        .edit("early = 1", "early = 2", ["a", "b"]);
}

#[test]
fn a_connection_in_an_option_is_used_by_those_who_ask() {
    sweave(
        "con <- textConnection(c('a', 'b', 'c'))\n options(my.input = con)\n a <- slow('a', readLines(getOption('my.input'), 1))
         q <- slow('q', 1)\n b <- readLines(con, 1)\n close(con)\n c(a, b)",
    )
    .edit("con, 1", "con, 2", ["a"]);
}

#[test]
fn the_watched_functions_fail_and_find_as_rs_own_do() {
    Case::new(
        Flavour::Knitr,
        "-- error=TRUE\n get('absent')\n get(1)\n exists()\n cat(absent)\n str2lang('a b')\n options(1)
         f <- function() { here <- 1; c(get('here'), get0('here'), exists('here'), do.call('f2', list())) }
         f2 <- function() 2\n f()\n x <- 1",
        &[],
    )
    .edit("x <- 1", "x <- 2", []);
}

#[test]
fn the_options_of_cpp11s_own_workings_are_no_effect() {
    sweave("library(tidyr)\n a <- slow('a', gather(cars))\n nrow(a)").edit("nrow", "ncol", []);
}

#[test]
fn a_setting_that_names_the_temporary_folder_names_that_of_this_process() {
    sweave(
        "old <- slow('moves', setwd(tempdir()))\n writeLines('a', 'a.txt')\n setwd(old)
         slow('names', {options(my.folder = tempdir()); Sys.setenv(MY_FOLDER = tempdir())})
         a <- slow('a', dir.exists(getOption('my.folder')))\n c(a, dir.exists(c(getOption('my.folder'), Sys.getenv('MY_FOLDER'))))",
    )
    .edit("c(a, ", "c(a, TRUE, ", [])
    .edit("'a', 'a.txt'", "'b', 'a.txt'", []);
}
