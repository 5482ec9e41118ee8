//! The elements of `lapply` and its kin.

use orchestrate_tests::Flavour;

use crate::case::{Case, knitr, sweave};

#[test]
fn each_map_runs_only_its_new_element() {
    knitr(
        "v <- c('wt', 'hp')\n fit <- function(x, tag, ...) slow(paste0(tag, x), lm(reformulate(x, 'mpg'), mtcars))\n \
         slope <- function(x, tag) coef(fit(x, tag))[[2]]\n \
         a <- lapply(v, fit, tag = 'l')\n b <- do.call(rbind, Map(slope, v, 'm'))\n \
         c2 <- vapply(v, slope, 0, 'v')\n d <- mapply(slope, v, MoreArgs = list(tag = 'y'))\n \
         e <- purrr::map_dbl(v, ~ slope(.x, 'p'))\n f <- purrr::pmap(list(x = v, tag = 'q'), slope)\n \
         --\n list(a, b, c2, d, e, f)",
    )
    .edit("c('wt', 'hp')", "c('am', 'wt', 'hp')", ["lam", "mam", "vam", "yam", "pam", "qam"]);
}

#[test]
fn replicates_follow_the_generator() {
    sweave("set.seed(1)\n r <- replicate(2, slow('r', runif(1)))\n c(r, runif(1))")
        .edit("replicate(2", "replicate(3", ["r"])
        .edit("seed(1)", "seed(2)", ["r", "r", "r"]);
}

#[test]
fn an_element_depends_on_its_closure_and_on_the_further_arguments() {
    sweave(
        "k <- 1\n add <- function(x, y) slow(x, x + y)\n a <- sapply(1:2, add, y = k)\n \
         run <- function(n) sapply(3:4, function(x) slow(x, x + n))\n b <- run(1)\n \
         d <- sapply(5:6, add, y = mean(c(k, 7)))\n --\n c(a, b, d)",
    )
    .edit("k <- 1", "k <- 2", ["1", "2", "5", "6"])
    .edit("run(1)", "run(2)", ["3", "4"])
    .edit("1:2", "0:2", ["0"]);
}

#[test]
fn elements_that_count_in_their_closure_all_run() {
    sweave("count <- local({ n <- 0; function(tag) slow(tag, n <<- n + 1) })\n r <- lapply(c('a', 'b'), count)\n c(unlist(r), count('c'))")
        .edit("c('a', 'b')", "c('a', 'b', 'z')", ["a", "b", "z", "c"]);
}

#[test]
fn the_function_cannot_tell() {
    knitr(
        "-- error=TRUE\n v <- c(a = 1, b = 2)\n \
         sapply(v, function(x) { warning('of ', x); slow(x, paste(deparse(substitute(x)), deparse(match.call()))) })\n \
         mapply(function(x, y) { message(x); slow(x + 10, deparse(substitute(y))) }, v, v)\n \
         sapply(v, function(x) names(v)[parent.frame()$i])\n vapply(v, function(x) toupper(x), 0)\n \
         lapply(list(cars), subset, speed < 5)\n environment(lapply(c('y ~ x'), as.formula)[[1]])$X\n \
         try(purrr::map(v, function(x) if (x > 1) stop('no')), silent = TRUE) |> attr('condition') |> getElement('location')",
    )
    .edit("b = 2)", "b = 2, c = 3)", ["3", "13"]);
}

#[test]
fn an_authors_handler_hears_every_element() {
    sweave(
        "n <- 0; v <- 1:2\n r <- withCallingHandlers(sapply(v, function(i) { message('m'); slow(i, i) }),\n \
         message = function(m) { n <<- n + 1; invokeRestart('muffleMessage') })\n n",
    )
    .edit("1:2", "1:3", ["1", "2", "3"]);
}

#[test]
fn files_that_a_map_sources_have_steps_too() {
    let files = [
        ("R/1.R", "a <- slow('a', 1)\nlabel <- 'x'\n"),
        ("R/2.R", "b <- slow('b', a)\nd <- sapply(1:2, function(i) slow(i, i))\n"),
    ];
    Case::new(
        Flavour::Sweave,
        "invisible(lapply(list.files('R', full.names = TRUE), source))\n c(a, b, d, label)",
        &files,
    )
    .after(|it| it.edit("R/1.R", "'x'", "'y'").edit("R/2.R", "1:2", "1:3"), ["3"]);
}

#[test]
fn many_quick_elements_come_out_the_same() {
    sweave("f <- function(x) x\n k <- 1\n c(sum(sapply(1:5000, function(i) f(i) + k)), sum(mapply(function(a, b) f(a), 1:500, k)))")
        .edit("k <- 1", "k <- 2", []);
}

#[test]
fn status_gives_a_map_and_its_elements_one_line() {
    let Case(sandbox) = sweave("x <- sapply(1:2, function(i) slow(i, runif(1)))");
    let status = sandbox.revise("function(i) slow", "function(i) -slow").run(&["status"]).prints("2 turns");
    let (stale, kept) = status.stdout.split_once("Kept, although").unwrap();
    assert_eq!([stale, kept].map(|part| part.matches("x <- sapply").count()), [1, 1], "{}", status.stdout);
}
