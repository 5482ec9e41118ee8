//! What is stored is the value, and what is read is the entry.

use orchestrate_tests::{Flavour, Paper, Sandbox};

use crate::case::{Case, sweave};

#[test]
fn a_result_keeps_its_value_under_another_name() {
    sweave("fits <- list()\n m1 <- slow('m', lm(mpg ~ wt, mtcars))\n --\n mget(setdiff(ls(), 'slow'))")
        .edit("m1 <-", "model <-", [])
        .edit("model <-", "fits$m <-", [])
        .edit("fits$m <-", "fits$n <-", [])
        .edit("fits$n <-", "last <-", []);
}

#[test]
fn a_second_result_of_the_same_code_is_its_own() {
    sweave("a <- b <- 0\n a <- slow('draw', runif(1))\n a == b").edit(
        "a <- slow",
        "b <- slow('draw', runif(1))\na <- slow",
        ["draw"],
    );
}

#[test]
fn code_that_sets_its_own_target_is_not_renamed() {
    sweave("f <- function() slow('f', { x <<- 1; 2 })\n x <- f()\n mget(c('x', 'y'), ifnotfound = 0)").edit(
        "x <- f()",
        "y <- f()",
        ["f"],
    );
}

#[test]
fn an_entry_of_a_list_does_not_depend_on_the_others() {
    sweave(
        "s <- list(draws = 1, colour = 'red'); d <- cars; d$fast <- d$speed > 9\n f <- function() s[['draws']]\n \
         a <- slow('a', f() + sum(d$dist))\n b <- slow('b', c(0, s$dr))\n c(a, b)",
    )
    .edit("'red'", "'blue'", [])
    .edit("> 9", "> 10", [])
    .edit("draws = 1,", "draws = 1, drop = 2,", ["b"])
    .edit("draws = 1,", "draws = 3,", ["a", "b"]);
}

#[test]
fn any_other_use_counts_as_one_of_the_whole() {
    sweave(
        "s <- list(a = 1, b = 2); name <- 's'\n own <- structure(s, class = 'own')\n `$.own` <- function(x, name) sum(unlist(x))\n \
         copy <- function() { s$a <- 0; length(s$a) + do.call(sum, environment()[[name]]) }\n \
         inside <- function() s$b; environment(inside) <- asNamespace('stats')\n \
         w <- slow('w', c(s$a, sum(unlist(s))))\n g <- slow('g', c(s$a, get(name)$b))\n o <- slow('o', own$a)\n \
         p <- slow('p', c(s$a, copy()))\n n <- slow('n', c(s$a, inside()))\n c(w, g, o, p, n)",
    )
    .edit("b = 2", "b = 3", ["w", "g", "o", "p", "n"]);
}

#[test]
fn a_package_that_names_the_list_reads_all_of_it() {
    sweave(
        "s <- list(a = 1, b = 2)\n inside <- function() s$b; environment(inside) <- asNamespace('stats')\n \
         n <- slow('n', c(s$a, inside()))\n n",
    )
    .edit("b = 2", "b = 3", ["n"]);
}

#[test]
fn one_parameter_does_not_depend_on_another() {
    let paper =
        Paper::new(Flavour::Render).header("params: { n: 3, label: old }").chunk("slow('n', params$n)\nparams$label");
    let sandbox = Sandbox::with(&paper);
    sandbox.build();
    Case(sandbox).edit("label: old", "label: new", []);
}
