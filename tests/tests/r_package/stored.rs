//! `value()` and `restore()`.

use orchestrate_tests::{Flavour, Paper, Sandbox};

use crate::installed::{console, script};

#[test]
fn a_value_of_another_unit_is_an_edge() {
    let sandbox = script("writeLines(cache(ran('reader', value(paste0('sou', 'rce.R'), 'fit'))), 'out.txt')");
    sandbox.config("scripts: [main.R, source.R]").file("source.R", "fit <- 'one'\nother <- 1\n");
    sandbox.try_build(&["-j", "1"]).exits(0);
    assert_eq!(sandbox.read("out.txt"), "one\n");
    sandbox.edit("source.R", "other <- 1", "other <- 2").build().ran([]).started_r(1);
    sandbox.edit("source.R", "one", "two").build().ran(["reader"]);
    assert_eq!(sandbox.read("out.txt"), "two\n");
}

#[test]
fn the_console_gets_values_and_the_state_at_a_chunk() {
    let paper = Paper::new(Flavour::Sweave)
        .chunk("library(splines)\nx <- slow('x', 1)\ne <- new.env()\nsame <- e\ncon <- textConnection('a')")
        .chunk_with("later", "x <- 2\nfit <- lm(mpg ~ wt, mtcars)");
    let sandbox = Sandbox::with(&paper);
    sandbox.build().ran(["x"]);
    let code = "stopifnot(value('paper.Rnw', 'x') == 2, length(predict(value('paper.Rnw', 'fit'))) == 32)
        restore('paper.Rnw', at = 'later')
        stopifnot(x == 1, !exists('fit'), identical(e, same), 'package:splines' %in% search())
        restore('paper.Rnw', at = 'later', after = TRUE)
        stopifnot(x == 2)
        say <- function(code) tryCatch(code, orchestrate_error = function(condition) cat(conditionMessage(condition)))
        say(con); say(value('paper.Rnw', 'y')); say(value('other.Rnw', 'x')); say(restore('paper.Rnw', 'none'))";
    let run = console(&sandbox, code).ran([]).prints("cannot outlive").prints("its variables are: con, e");
    run.prints("orchestrate build other.Rnw").prints("its labels are: later");
}
