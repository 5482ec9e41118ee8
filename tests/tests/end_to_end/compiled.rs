//! What compiled code does out of sight: settings, and changes in place.

use orchestrate_tests::Flavour;

use crate::case::{Case, sweave};
use crate::library::install_with;

const C: &str = "static double level = 0;
    SEXP swap(SEXP x) { double old = level; level = asReal(x); return ScalarReal(old); }
    SEXP scaled(SEXP x) { return ScalarReal(level * asReal(x)); }
    SEXP next(void) { return ScalarReal(++level); }
    SEXP fill(SEXP x, SEXP v) { REAL(x)[0] = asReal(v); return ScalarLogical(1); }";

/// No name says what its function does.
const R: &str = "state <- new.env()
    call <- function(name, ...) .Call(name, ..., PACKAGE = 'opaque')
    do_a <- function(x) call('swap', x)
    do_b <- function(x) call('scaled', x)
    do_c <- function() call('next')
    do_d <- function(x, v) call('fill', x, v)
    do_e <- function(x) { if (is.null(state$ready)) call('swap', 7); state$ready <- TRUE; call('scaled', x) }";

fn opaque(paper: &str, files: &[(&str, &str)]) -> Case {
    Case::prepared(Flavour::Sweave, &format!("library(opaque)\n{paper}"), |sandbox| {
        install_with(sandbox, "opaque", R, Some(C));
        files.iter().for_each(|(name, text)| _ = sandbox.file(name, text));
    })
}

#[test]
fn a_setter_whose_value_is_shown_or_kept_is_noticed() {
    opaque("do_a(2)\n r <- slow('r', do_b(3))\n q <- slow('q', 1)\n r", &[])
        .edit("do_a(2)", "was <- do_a(2)", [])
        .edit("do_a(2)", "do_a(4)", ["r"]);
}

#[test]
fn a_setter_in_a_script_a_loop_or_a_function_is_noticed() {
    let paper = "source('setup.R')\n a <- slow('a', do_b(1))\n for (v in c(2, 3)) do_a(v)\n b <- slow('b', do_b(2))
                 prepare <- function(v) { do_a(v); cars }\n d <- prepare(4)\n c <- slow('c', do_b(3))\n c(a, b, c)";
    opaque(paper, &[("setup.R", "do_a(1)\ne <- women\n")])
        .edit("prepare(4)", "prepare(5)", ["a", "b", "c"])
        .edit("c(2, 3)", "c(2, 6)", ["a", "b", "c"])
        .after(|sandbox| sandbox.edit("setup.R", "(1)", "(9)"), ["a", "b", "c"]);
}

#[test]
fn a_slow_script_with_a_setter_runs_again_for_code_that_needs_the_setting() {
    opaque("source('setup.R')\n do_b(2)\n 1 + 1", &[("setup.R", "do_a(3)\nd <- slow('setup', cars)\n")])
        .edit("1 + 1", "1 + 2", [])
        .edit("do_b(2)", "do_b(4)", ["setup"]);
}

#[test]
fn state_that_each_use_moves_on_is_made_again() {
    opaque("invisible(do_a(10))\n a <- slow('a', do_c())\n c(a, do_c())", &[]).edit("c(a, ", "c(0, a, ", ["a"]);
}

#[test]
fn a_flag_is_not_restored_without_the_compiled_state_that_it_stands_for() {
    opaque("a <- slow('a', do_e(1))\n c(a, do_e(2))", &[]).edit("do_e(2)", "do_e(3)", ["a"]);
}

#[test]
fn a_change_in_place_is_found_by_looking() {
    opaque(
        "d <- data.frame(x = c(1, 2))\n ok <- slow('fill', do_d(d$x, 5))\n r <- slow('r', sum(d$x))\n c(r, d$x)",
        &[],
    )
    .edit("c(r, ", "c(0, r, ", [])
    .edit("x, 5", "x, 6", ["fill", "r"]);
}

#[test]
fn a_new_change_in_place_reaches_a_second_name_that_was_reused() {
    opaque("d <- slow('d', data.frame(x = c(1, 2)))\n twin <- d\n k <- 1\n twin$x", &[]).edit(
        "k <- 1",
        "k <- do_d(d$x, 5)",
        [],
    );
}

#[test]
fn a_call_that_is_given_data_sets_nothing() {
    opaque("d <- cars\n do_b(nrow(d))\n r <- slow('r', do_b(2))\n r", &[]).edit("nrow(d)", "ncol(d)", []);
}

#[test]
fn a_hash_table_from_a_file_counts_by_how_it_was_made() {
    sweave(
        "local({ h <- hashtab(); h[['a']] <- 1; saveRDS(h, 'table.rds') })\n h <- readRDS('table.rds')
         r <- slow('r', h[['a']])\n unlink('table.rds')\n r",
    )
    .edit("<- 1;", "<- 2;", ["r"]);
}

#[test]
fn a_change_in_place_to_a_large_variable_is_found_although_the_look_is_put_off() {
    opaque("x <- slow('x', seq_len(4e7) + 0.5)\n a <- do_b(x[1])\n ok <- do_d(x, 5)\n b <- do_b(x[2])\n x[1]", &[])
        .edit("x, 5", "x, 6", []);
}

#[test]
fn a_change_in_place_reaches_the_data_set_that_a_variable_was_taken_from() {
    opaque("d <- cars\n ok <- do_d(d$speed, 50)\n r <- slow('r', sum(cars$speed))\n r", &[]).edit("50", "60", ["r"]);
}
