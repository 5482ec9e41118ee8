//! `cache()` at the console and under plain knitr.

use orchestrate_tests::Sandbox;

use crate::installed::console;

#[test]
fn variables_dots_functions_and_methods_are_dependencies_and_layout_is_not() {
    let sandbox = Sandbox::new();
    let code = "k <- 1; unrelated <- 1
        inner <- local({ by <- 2; function(x) x * by })
        area <- function(s) UseMethod('area')
        area.square <- function(s) s$side^2
        shape <- structure(list(side = 3), class = 'square')
        f <- function(x, ...) cache(ran(paste0('f', x), sum(x, ...) + k))
        w <- c(1, 2, 4); form <- w ~ 1
        cat(f(1), f(1, 5), f(2), f(1), cache(ran('g', inner(1))), cache(ran('m', area(shape))),
            cache(ran('lm', sum(fitted(lm(form))))), cache(ran('get', get('k'))))";
    console(&sandbox, code).ran(["f1", "f1", "f2", "g", "m", "lm", "get"]).prints("2 7 3 2 2 9 7 1");
    let same = code.replace("unrelated <- 1", "unrelated <- 2").replace("x * by", "x *  # twice\n by");
    console(&sandbox, &same).ran([]).prints("2 7 3 2 2 9 7 1");
    let other = code.replace("by <- 2", "by <- 3").replace("side^2", "side^3").replace("2, 4", "2, 5");
    console(&sandbox, &other).ran(["g", "m", "lm"]).prints("2 7 3 2 3 27 8 1");
    console(&sandbox, &code.replace("k <- 1", "k <- 2")).ran(["f1", "f1", "f2", "get"]);
}

#[test]
fn files_that_it_reads_and_writes_count() {
    let sandbox = Sandbox::new();
    let code = "cat(cache(ran('outer', cache(ran('read', readLines(paste0('in', '.txt')))))))
        cache(ran('write', writeLines('x', paste0('out', '.txt'))))";
    console(sandbox.file("in.txt", "one\n"), code).ran(["outer", "read", "write"]);
    console(&sandbox, code).ran([]).prints("one");
    console(sandbox.file("in.txt", "two\n").remove("out.txt"), code).ran(["outer", "read", "write"]).prints("two");
}

#[test]
fn a_hit_repeats_output_conditions_assignments_and_draws() {
    let sandbox = Sandbox::new();
    let code = "set.seed(1)
        cache({ ran('a'); cat('text\n'); message('note'); warning('care'); y <- runif(1) })
        cat(y, runif(1), '\n')
        cache(invisible(ran('b', 'hidden')))";
    let first = console(&sandbox, code).ran(["a", "b"]).prints("text\n0.2655087 0.3721239");
    assert_eq!(console(&sandbox, code).ran([]).says("note").says("care").stdout, first.stdout);
    console(&sandbox, &code.replace("seed(1)", "seed(2)")).ran(["a"]);
    let unseeded = "for (i in 1:2) cache(ran('draw', runif(i)))";
    console(&sandbox, unseeded).ran(["draw", "draw"]);
    console(&sandbox, unseeded).ran([]);
}

#[test]
fn options_are_inherited_and_checked() {
    let sandbox = Sandbox::new();
    let code = "verbose <- 1
        cache(ran('outer', c(1, cache(ran('inner', verbose)))), skip = 'verbose', extra = 'v1', tags = 'model')
        cache(ran('young', 1), max_age = '2 days'); cache(ran('old', 1), max_age = 0)";
    console(&sandbox, code).ran(["outer", "inner", "young", "old"]);
    console(&sandbox, &code.replace("<- 1", "<- 2").replace("c(1,", "c(2,")).ran(["outer", "old"]);
    console(&sandbox, &code.replace("v1", "v2")).ran(["outer", "inner", "old"]);
    console(&sandbox, "tryCatch(cache(1, max_age = 'soon'), orchestrate_bad_argument = print)").prints("\"30d\"");
}

#[test]
fn what_cannot_be_repeated_runs_each_time() {
    let code = "e <- new.env(); pdf(NULL)
        for (i in 1:2) {
          close(cache(ran('connection', file('runs.log'))))
          cache(ran('plot', plot(1)))
          e$n <- 0; cache(ran('change', assign('n', 1, e))); stopifnot(e$n == 1)
          try(cache({ ran('error'); stop('no') }), silent = TRUE)
        }
        stopifnot(sink.number() == 0, !any(grepl('see_file_use|unwatched', deparse(file))))";
    console(&Sandbox::new(), code)
        .ran(["connection", "connection", "plot", "plot", "change", "change", "error", "error"]);
}

#[test]
fn a_repeat_in_one_process_needs_no_store() {
    let sandbox = Sandbox::new();
    let code = "f <- function() cache(ran('f', 1)); f(); unlink('.orchestrate', TRUE); f()";
    console(&sandbox, code).ran(["f"]);
    assert!(!sandbox.has(".orchestrate"));
}

#[test]
fn a_locked_store_is_read_and_not_waited_for() {
    let sandbox = Sandbox::new();
    console(&sandbox, "cache(ran('a', 1))").ran(["a"]);
    let lock = std::fs::File::open(sandbox.path(".orchestrate/lock")).unwrap();
    lock.lock().unwrap();
    console(&sandbox, "cache(ran('a', 1)); for (i in 1:2) cache(ran('b', 2))").ran(["b"]);
}

#[test]
fn it_works_under_plain_knitr() {
    let sandbox = Sandbox::new();
    sandbox.file("a.Rmd", "```{r}\nfor (i in 1:2) cache({ ran(i); print(i); message('m') })\n```\n");
    console(&sandbox, "knitr::knit('a.Rmd')").ran(["1", "2"]);
    let first = sandbox.read("a.md");
    console(&sandbox, "knitr::knit('a.Rmd')").ran([]);
    assert!(first.contains("## [1] 2") && first.contains("## m"), "{first}");
    assert_eq!(sandbox.read("a.md"), first);
}
