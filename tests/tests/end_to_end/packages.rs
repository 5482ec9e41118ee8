//! Packages: their installed copies, the search path, and the state that they keep to themselves.

use orchestrate_tests::Flavour;

use crate::case::{Case, knitr, sweave};
use crate::library::install;

#[test]
fn installing_a_package_reaches_those_that_used_or_missed_it() {
    let paper = "a <- slow('a', if (requireNamespace('greet', quietly = TRUE)) greet::say_hi() else 'none')\n b <- slow('b', 1)\n a";
    Case::prepared(Flavour::Sweave, paper, |sandbox| _ = install(sandbox, "other", "x_y <- 1"))
        .after(|sandbox| install(sandbox, "greet", "say_hi <- function() 'hi'"), ["a"])
        .after(|sandbox| install(sandbox, "greet", "say_hi <- function() 'ho'"), ["a"])
        .settles();
}

#[test]
fn a_setting_in_a_closure_is_seen_and_restored() {
    let code = "store <- local({ unit <- 'm'; list(get = function() unit, put = function(u) unit <<- u) })
                use_unit <- function(u) { old <- store$get(); store$put(u); old }
                with_unit <- function(x) paste(x, store$get())";
    let paper = "old <- slow('old', unit::use_unit('km'))\n r <- slow('r', unit::with_unit(1))\n q <- slow('q', 1)\n c(r, unit::with_unit(2))";
    Case::prepared(Flavour::Sweave, paper, |sandbox| _ = install(sandbox, "unit", code))
        .edit("unit(2)", "unit(3)", [])
        .edit("'km'", "'mi'", ["old", "r"]);
}

#[test]
fn a_setting_that_is_added_later_is_noticed() {
    let code =
        "state <- new.env()\nkeep_value <- function(v) { state$v <- v; TRUE }\nshow_value <- function() c(state$v, 0)";
    Case::prepared(Flavour::Sweave, "library(keep)\n x <- 1\n r <- slow('r', show_value())\n r", |sandbox| {
        _ = install(sandbox, "keep", code)
    })
    .edit("x <- 1", "x <- keep_value(4)", ["r"]);
}

#[test]
fn a_setting_made_through_a_generic_is_noticed() {
    let code = "state <- new.env()\nkeep_value <- function(v) UseMethod('keep_value')
                keep_value.default <- function(v) { state$v <- v; TRUE }\nshow_value <- function() c(state$v, 0)";
    Case::prepared(
        Flavour::Sweave,
        "library(keep)\n x <- keep_value(1)\n r <- slow('r', show_value())\n r",
        |sandbox| _ = install(sandbox, "keep", code),
    )
    .edit("value(1)", "value(4)", ["r"]);
}

#[test]
fn settings_in_exported_objects_and_in_the_namespace_are_noticed() {
    let code = "my_state <- new.env()\nmy_box <- local({ v <- 0; list(put = function(x) v <<- x, get = function() v) })\nlevel <- 0
                use_level <- function(x) { ns <- topenv(); unlockBinding('level', ns); assign('level', x, ns); x }
                show_all <- function() c(my_state$n, my_box$get(), level)";
    let paper = "library(mine)\n a <- my_box$put(1)\n e <- my_state\n e$n <- 2\n b <- use_level(3)\n r <- slow('r', show_all())\n c(r, show_all())";
    Case::prepared(Flavour::Sweave, paper, |sandbox| _ = install(sandbox, "mine", code))
        .edit("c(r, ", "c(0, r, ", [])
        .edit("put(1)", "put(4)", ["r"])
        .edit("n <- 2", "n <- 5", ["r"])
        .edit("level(3)", "level(6)", ["r"]);
}

#[test]
fn a_slow_expression_that_attaches_a_package_ignores_another() {
    sweave("x <- 1\n m <- slow('m', { library(MASS); ginv(diag(2)) })\n list(fractions(m), search())").edit(
        "x <- 1",
        "library(splines)",
        [],
    );
}

#[test]
fn a_setting_in_compiled_code_is_noticed() {
    sweave("old <- data.table::setNumericRounding(1)\n r <- slow('r', data.table::getNumericRounding())\n q <- slow('q', 1)\n r")
        .edit("Rounding(1)", "Rounding(2)", ["r"]);
}

#[test]
fn an_unrelated_package_leaves_a_model_alone() {
    sweave("library(MASS)\n fit <- slow('fit', rlm(dist ~ speed, cars))\n coef(fit)")
        .edit("library(MASS)", "library(xtable)\nlibrary(MASS)\nlibrary(data.table)", [])
        .fails("library(MASS)\n", "");
}

#[test]
fn a_package_that_brings_a_method_is_noticed() {
    sweave("x <- structure(list(a = 1), class = 'data.frame', row.names = 1L)\n class(x) <- c('xtable', 'data.frame')\n y <- 1
            r <- slow('r', tryCatch(length(capture.output(print(x))), error = function(e) -1))\n r")
        .edit("y <- 1", "y <- loadNamespace('xtable')", ["r"]);
}

#[test]
fn a_package_that_a_reused_expression_needed_is_loaded() {
    sweave("first <- MASS::fractions(1)\n f <- slow('f', MASS::fractions(0.5))\n f")
        .edit("first <- MASS::fractions(1)\n", "", [])
        .edit("\nf\n", "\nf / 3\n", []);
}

#[test]
fn a_setter_is_noticed_however_it_is_reached() {
    let code = "state <- new.env()\nthe.cache <- list2env(list(b = 0))
                one <- function(v) two(v)\ntwo <- function(v) three(v)\nthree <- function(v) state$a <- v
                use_a <- function(v) one(v)\nuse_b <- function(v) the.cache$b <- v\nuse_c <- function(v) state$c <- v
                show_all <- function() c(state$a, the.cache$b, state$c)";
    let paper =
        "library(far)\n a <- use_a(1)\n b <- use_b(2)\n f <- use_c\n k <- f(3)\n r <- slow('r', show_all())\n r";
    Case::prepared(Flavour::Sweave, paper, |sandbox| _ = install(sandbox, "far", code))
        .edit("a(1)", "a(4)", ["r"])
        .edit("b(2)", "b(5)", ["r"])
        .edit("f(3)", "f(6)", ["r"]);
}

#[test]
fn what_a_package_reads_once_reaches_its_later_users() {
    let code = "state <- new.env()\nmemo <- new.env()
                .onLoad <- function(...) state$a <- c(Sys.getenv('FACTOR'), if (file.exists('a.txt')) readLines('a.txt'))
                show_all <- function() { if (is.null(memo$b)) memo$b <- readLines('b.txt'); c(state$a, memo$b) }";
    let paper = "library(once)\n first <- show_all()\n r <- slow('r', show_all())\n r";
    Case::prepared(Flavour::Sweave, paper, |sandbox| _ = install(sandbox, "once", code).file("b.txt", "1\n"))
        .after(|sandbox| sandbox.env("FACTOR", "2"), ["r"])
        .after(|sandbox| sandbox.file("a.txt", "3\n"), ["r"])
        .after(|sandbox| sandbox.file("b.txt", "4\n"), ["r"]);
}

#[test]
fn a_variable_that_a_package_asks_for_is_noticed() {
    let code = "show_unit <- function() get0('my_unit', globalenv(), ifnotfound = 'm')";
    Case::prepared(Flavour::Sweave, "x <- 1\n r <- slow('r', ask::show_unit())\n r", |sandbox| {
        _ = install(sandbox, "ask", code)
    })
    .edit("x <- 1", "other <- 1", [])
    .edit("other <- 1", "my_unit <- 'km'", ["r"]);
}

#[test]
fn a_package_that_is_attached_in_part_stays_so() {
    sweave("a <- slow('a', library(MASS, include.only = 'ginv'))\n c(1, exists('fractions'))").edit(
        "c(1,",
        "c(2,",
        ["a"],
    );
}

#[test]
fn a_function_that_is_patched_into_a_package_is_noticed() {
    sweave(
        "unlockBinding('sd', asNamespace('stats'))\n assign('sd', function(x) 1, asNamespace('stats'))
         r <- slow('r', stats::sd(1:4))\n r",
    )
    .edit("(x) 1", "(x) 2", ["r"]);
}

#[test]
fn a_warning_that_comes_once_in_a_session_comes_where_a_clean_run_has_it() {
    knitr(
        "library(ggplot2)\n k <- slow('k', geom_point())\n a <- slow('a', geom_line(size = 1))
         b <- slow('b', geom_line(size = 2))",
    )
    .edit("size = 2", "size = 3", ["b"])
    .edit("size = 1", "linewidth = 1", ["a", "b"])
    .edit("linewidth = 1", "size = 1", []);
}

#[test]
fn state_that_a_method_keeps_is_seen_and_restored() {
    let code = "state <- list2env(list(n = 0))
                tick <- function() state$n <- state$n + 1
                number_of <- function(x) UseMethod('number_of')
                number_of.box <- function(x) tick()
                print.box <- function(x, ...) cat('Table', tick(), '\\n')
                methods::setGeneric('count_of', function(x) standardGeneric('count_of'))
                methods::setMethod('count_of', 'numeric', function(x) tick())";
    let paper = "library(tally)\n x <- structure(1, class = 'box')\n slow('print', x)
                 a <- slow('s3', number_of(structure(2, class = 'box')))\n b <- slow('s4', count_of(1))\n list(x, 1)";
    Case::prepared(Flavour::Sweave, paper, |sandbox| _ = install(sandbox, "tally", code))
        .edit("list(x, 1)", "list(x, 2)", [])
        .edit("count_of(1)", "count_of(2)", ["s4"])
        .edit("structure(2", "structure(3", ["s3"]);
}

#[test]
fn a_method_from_a_hook_that_a_package_adds_as_it_loads_is_part_of_it() {
    let late = "size_of <- function(x) UseMethod('size_of')
                .onLoad <- function(...) setHook(packageEvent('late', 'onLoad'), function(...) {
                  registerS3method('size_of', 'numeric', function(x) x + 1, asNamespace('late'))
                })";
    let paper = "ns <- loadNamespace('early')\n a <- slow('a', late::size_of(1))\n a";
    Case::prepared(Flavour::Sweave, paper, |sandbox| {
        install(install(sandbox, "late", late), "early", ".onLoad <- function(...) loadNamespace('late')");
    })
    .edit("'early'", "'late'", []);
}
