//! `cache()` in a build, with nothing installed.

use orchestrate_tests::{Flavour, Paper, Sandbox};

use crate::installed::{console, script};

#[test]
fn only_new_rounds_of_a_loop_run_and_the_loop_still_depends_on_all() {
    let paper = Paper::new(Flavour::Sweave).chunk(
        "k <- 10
         load <- function(i) as.numeric(readLines(paste0(i, '.txt'))) * k
         total <- slow('loop', sum(sapply(1:2, function(i) orchestrate::cache(slow(i, load(i))))))
         total",
    );
    let sandbox = Sandbox::with(&paper);
    sandbox.file("1.txt", "1\n").file("2.txt", "2\n").file("3.txt", "3\n").build().ran(["loop", "1", "2"]);
    sandbox.build().started_r(0);
    sandbox.revise("1:2", "1:3").build().ran(["loop", "3"]);
    sandbox.file("1.txt", "5\n").build().ran(["loop", "1"]);
    assert!(sandbox.read("paper.tex").contains("[1] 100"));
    sandbox.revise("k <- 10", "k <- 20").build().ran(["loop", "1", "2", "3"]);
}

#[test]
fn the_package_makes_no_slow_expression_stale() {
    let paper = Paper::new(Flavour::Sweave)
        .chunk("library(orchestrate)\na <- slow('a', cache(1))\nb <- slow('b', cache(a + 1))\nb + 1");
    let sandbox = Sandbox::with(&paper);
    sandbox.build().ran(["a", "b"]);
    sandbox.revise("b + 1", "b + 2").build().ran([]);
}

#[test]
fn a_document_without_the_package_sees_nothing_of_it() {
    let paper = Paper::new(Flavour::Sweave).chunk(
        ".libPaths()\ngrep('orchestrate.build', names(options()))\nsearch()\n\
         tryCatch(find.package('absent'), error = conditionCall)",
    );
    Sandbox::with(&paper).build().matches_clean_run();
}

#[test]
fn draws_and_written_files_survive_a_hit() {
    let sandbox = script(
        "set.seed(1)
         x <- c(0, cache(ran('draw', runif(1))), cache(ran('write', writeLines('kept', 'side.txt'))))
         writeLines(format(c(x[2], runif(1))), 'out.txt')",
    );
    sandbox.build().ran(["draw", "write"]);
    sandbox.edit("main.R", "c(0,", "c(1,").build().ran([]);
    assert_eq!([sandbox.read("out.txt"), sandbox.read("side.txt")], ["0.2655087\n0.3721239\n", "kept\n"]);
    sandbox.edit("main.R", "seed(1)", "seed(2)").build().ran(["draw"]);
    sandbox.try_build(&["-B"]).exits(0).ran(["draw", "write"]);
}

#[test]
fn an_expired_entry_makes_its_unit_stale() {
    let sandbox = script("x <- c(cache(ran('old', 1), max_age = 0), cache(ran('kept', 2)), Sys.sleep(0.3))");
    sandbox.build().ran(["old", "kept"]);
    sandbox.build().ran(["old"]);
}

#[test]
fn a_hit_weaves_the_same_under_knitr_and_the_portable_tracer() {
    let paper = Paper::new(Flavour::Knitr)
        .chunk("for (i in 1:2) orchestrate::cache({ print(slow(i, readLines(paste0(i, '.txt')))); message('m') })");
    let sandbox = Sandbox::with(&paper);
    sandbox.env("ORCHESTRATE_TRACER", "portable").file("1.txt", "a\n").file("2.txt", "b\n").build().ran(["1", "2"]);
    let first = sandbox.read("paper.md");
    sandbox.file("2.txt", "c\n").build().ran(["2"]);
    assert_eq!(sandbox.read("paper.md"), first.replace("\"b\"", "\"c\""));
}

#[test]
fn a_forked_worker_evaluates() {
    let sandbox =
        script("stopifnot(unlist(parallel::mclapply(1:2, function(i) cache(ran(i, i)), mc.cores = 2)) == 1:2)");
    sandbox.build().ran(["1", "2"]);
}

#[test]
fn a_call_depends_on_all_that_the_build_sees() {
    let sandbox = script(
        "invisible(setGeneric('size', function(x) standardGeneric('size')))
         invisible(setMethod('size', 'numeric', function(x) 1))
         hidden <- 10
         look <- function(x) cache(ran('name', get(readLines('name.txt')) + x))
         writeLines(format(c(cache(ran('s4', size(0))), look(1), look(1))), 'out.txt')",
    );
    sandbox.file("name.txt", "hidden\n").build().ran(["s4", "name"]);
    sandbox.edit("main.R", "<- 10", "<- 20").build().ran(["name"]);
    sandbox.edit("main.R", "function(x) 1)", "function(x) 2)").build();
    assert_eq!(sandbox.read("out.txt"), " 2\n21\n21\n");
}

#[test]
fn a_hit_in_a_function_assigns_there_and_keeps_its_frame() {
    let sandbox = script(
        "verbose <- 1
         f <- function(n, unused) {
           form <- cache({ k <- ran(n, n + 0 * verbose); cache(ran(-n, y ~ k), tags = 'inner') }, skip = 'verbose', max_age = '1d')
           c(k, identical(environment(form), environment()))
         }
         writeLines(format(c(f(2, 'a'), f(3))), 'out.txt')",
    );
    sandbox.build().ran(["2", "-2", "3", "-3"]);
    sandbox.edit("main.R", "verbose <- 1", "verbose <- 2").edit("main.R", "'a'", "'b'").build().ran([]);
    assert_eq!(sandbox.read("out.txt"), "2\n1\n3\n1\n");
    sandbox.run(&["cache", "ls", "--tag", "inner"]).exits(0).prints("ran(-n, y ~ k)");
}

#[test]
fn an_entry_from_the_console_serves_a_build() {
    let sandbox = script("x <- c(cache(ran('a', 1)), cache(ran('b', 2)))");
    console(&sandbox, "cache(ran('a', 1))").ran(["a"]);
    sandbox.build().ran(["b"]);
}
