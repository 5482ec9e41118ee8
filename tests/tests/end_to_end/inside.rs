//! Steps inside an expression: the statements of blocks, loops and sourced files.

use orchestrate_tests::{Flavour, SLOW, Sandbox};

use crate::case::{Case, knitr, paper, sweave};

const MODELS: &str = "a <- slow('a', 1)\nlabel <- 'x'\nb <- slow('b',\n  a * 0 + 2)\nslow('shown', c(a, b))\n";

#[test]
fn a_sourced_file_runs_only_its_stale_statements() {
    let text = "name <- 'models'\n source(file.path('R', paste0(name, '.R')), echo = TRUE, chdir = TRUE)\n --\n c(a, b, label)";
    let sandbox = Sandbox::with(&paper(Flavour::Knitr, text));
    sandbox.file("R/models.R", MODELS);
    sandbox.revise("\"runs.log\"", "file.path(sub('/R$', '', getwd()), 'runs.log')").build();
    Case(sandbox)
        .after(|it| it.edit("R/models.R", "'x'", "'y'"), [])
        .after(|it| it.edit("R/models.R", "+ 2", "+ 3"), ["b", "shown"])
        .after(|it| it.edit("R/models.R", "b <- slow", "# A comment\nb <- slow"), [])
        .settles();
}

#[test]
fn statements_in_an_environment_of_their_own_are_reused() {
    let text = "e <- new.env()\n sys.source('models.R', e)\n f <- function(k) { source('more.R', local = TRUE); z }\n \
                r <- f(1)\n q <- local({ u <- slow('u', 1); v <- u + 1; v })\n --\n list(as.list(e), r, q, exists('u'))";
    Case::new(
        Flavour::Sweave,
        text,
        &[("models.R", "m <- slow('m', 1)\nend <- 1\n"), ("more.R", "k\nz <- slow('z', k)\nz <- z + 1\n")],
    )
    .after(|it| it.edit("models.R", "end <- 1", "end <- 2").edit("more.R", "+ 1", "+ 2").revise("u + 1", "u + 2"), [])
    .edit("f(1)", "f(2)", ["z"]);
}

#[test]
fn errors_and_commands_name_the_line_of_a_sourced_file() {
    let case = Case::new(Flavour::Sweave, "source('models.R')", &[("models.R", MODELS)]);
    let sandbox = &case.0;
    sandbox.edit("models.R", "+ 2", "+ 3");
    sandbox.run(&["status"]).prints("models.R:3").prints("its code changed");
    sandbox.build().ran(["b", "shown"]);
    sandbox.run(&["why", "models.R:5"]).exits(0).prints("`b` changed").prints("models.R:3");
    sandbox.run(&["graph", "--level", "expression", "--format", "json"]).exits(0).prints("\"file\": \"models.R\"");
    sandbox.try_build(&["-B", "models.R:a"]).exits(0).ran(["a"]);
    sandbox.run(&["why", "models.R:2"]).exits(2).says("`models.R:1`");
    sandbox.edit("models.R", "'x'", "unknown").run(&["build", "--weave-only"]).exits(1).says("models.R:2");
    sandbox.edit("models.R", "unknown", "log('x')").run(&["build", "--weave-only"]).exits(1).says("models.R:2");
    sandbox.edit("models.R", "log('x')", "stop('no')").run(&["build", "--weave-only"]).exits(1).says("models.R:2");
}

#[test]
fn a_loop_runs_only_its_new_turns() {
    for flavour in [Flavour::Sweave, Flavour::Knitr] {
        let text = "set.seed(1)\n out <- list(); all <- NULL\n for (n in c(10, 20)) {\n set.seed(n)\n cat('size', n, '')\n \
                    fit <- slow(n, { message('fitting'); cat('...'); lm(y ~ 1, list(y = rnorm(n))) })\n \
                    out[[paste(n)]] <- fit\n all <- rbind(all, data.frame(n, m = slow(-n, coef(fit))))\n }\n \
                    --\n out; all; n; runif(1)";
        Case::new(flavour, text, &[]).edit("c(10, 20)", "c(5, 10, 20)", ["5", "-5"]).edit("'size'", "'n'", []);
    }
}

#[test]
fn control_flow_is_rs_own() {
    sweave(
        "i <- 0; seen <- c()\n while (slow(paste0('c', i), i < 9)) {\n i <- i + 1\n if (i == 2) next\n \
         switch(paste(i), '3' = break)\n seen <- c(seen, slow(i, i))\n }\n \
         repeat { i <- i + 1; tryCatch(if (slow(i, i) > 4) break, error = identity) }\n \
         x <- if (i > 0) { slow('x', invisible(1)) } else 2\n if (TRUE) { 0; slow('hidden', 1); invisible(2) }\n \
         { 0; slow('shown', 'shown') }\n --\n c(i, seen, x)",
    )
    .edit("i <- 0", "i <- 0L + 0", [])
    .edit("{ 0; slow('shown'", "{ 1; slow('shown'", [])
    .edit("i == 2", "i == 1", ["2"]);
}

#[test]
fn a_loop_goes_on_after_an_error() {
    let text = "total <- 0\n for (i in 1:3) total <- total + slow(i, scan(paste0(i, '.txt'), quiet = TRUE))\n total";
    let sandbox = Sandbox::with(&paper(Flavour::Sweave, text));
    sandbox.file("1.txt", "1\n").file("2.txt", "2\n").try_build(&[]).exits(1).ran(["1", "2"]);
    sandbox.file("3.txt", "3\n").build().matches_clean_run().ran(["3"]);
}

#[test]
fn a_loop_goes_on_after_a_kill() {
    let sandbox = Sandbox::new();
    let script =
        "for (i in 1:3) {\n if (i == 3 && file.exists('kill')) tools::pskill(Sys.getpid(), 9)\n x <- slow(i, i)\n}";
    sandbox.config("scripts: [run.R]").file("run.R", format!("{SLOW}\n{script}\n")).file("kill", "");
    sandbox.try_build(&[]).exits(1).ran(["1", "2"]);
    let run = sandbox.remove("kill").build().ran(["3"]);
    let last = run.events("turn").pop().unwrap();
    assert_eq!((last["turn"].as_u64(), last["of"].as_u64()), (Some(3), Some(3)));
    assert!(last["left"].as_f64().is_some_and(|seconds| seconds >= 0.26), "{last}");
}

#[test]
fn conditions_show_the_calls_that_the_author_wrote() {
    knitr(
        "-- error=TRUE\n x <- 1:3\n for (i in 1:2) x[1:2] <- slow(i, 1:3)\n for (i in 1) x[[1]] <- slow('none', NULL)\n \
         if (slow('na', NA)) print(1)\n local({ slow('l', 1); warning('here') })\n for (i in slow('f', sum)) print(i)\n \
         suppressWarnings({ y <- slow('y', as.integer('a')); message('said') })\n \
         tryCatch({ x[[1]] <- slow('t', NULL) }, error = function(e) conditionCall(e))\n \
         try({ slow('try', 1); stop('tried') }, silent = TRUE) |> print()\n { print(0); try({ x[[1]] <- NULL; 0 }) }\n \
         tried <- try({ slow('try', 2); stop('tried') }, silent = TRUE); tried\n \
         all <- NULL; for (i in 1:2) all <- rbind(all, slow(-i, i), deparse.level = 2); all\n x",
    )
    .edit("x <- 1:3", "x <- 1:4", [])
    .edit("suppressWarnings({", "suppressMessages({", ["y"]);
}

#[test]
fn drawing_inside_a_loop_is_done_again_and_its_slow_work_is_not() {
    knitr(
        "-- figure\n for (i in 1:2) {\n v <- slow(i, { cat('text'); i })\n plot(v)\n cat('more')\n abline(h = 1)\n }",
    )
    .edit("h = 1", "h = 2", []);
}

#[test]
fn equal_turns_do_not_share_a_result() {
    let case = sweave("x <- numeric()\n for (i in 1:3) x[i] <- slow('draw', runif(1))\n length(unique(x))").edit(
        "1:3",
        "1:4",
        ["draw"],
    );
    let second = "y <- numeric(); for (j in 1:2) y[j] <- slow('draw', runif(1))\nx <- numeric()";
    case.after(|it| it.revise("x <- numeric()", second).revise("unique(x)", "unique(c(x, y))"), ["draw", "draw"]);
}

#[test]
fn objects_that_change_in_place_stay_themselves() {
    sweave(
        "box <- new.env(); box$n <- 0; all <- list(box)\n for (i in 1:4) {\n all[[1]]$n <- i * 10\n all[[i + 1]] <- slow(i, box$n)\n }\n \
         for (i in 1:2) slow('set', box$n <- box$n + 1)\n --\n c(box$n, all[[1]]$n, unlist(all[-1]))",
    )
    .edit("1:4", "1:5", ["5", "set", "set"])
    .edit("i * 10", "i * 10 + (i == 4)", ["4"]);
}

#[test]
fn a_connection_and_a_device_last_across_statements() {
    let script = "out <- file('out.txt', 'w')\npng('p.png', 99, 99, pointsize = 2)\nv <- slow('v', 1)\nplot(v)\nwriteLines('a', out)\n\
                  invisible(dev.off())\nclose(out)\ninput <- textConnection(letters)\n";
    Case::new(Flavour::Sweave, "source('s.R')\n --\n readLines(input, 1)", &[("s.R", script)])
        .after(|it| it.edit("s.R", "'a'", "'b'"), [])
        .edit("input, 1", "input, 2", []);
}

#[test]
fn a_hot_loop_ends_as_it_would_have() {
    sweave(
        "f <- function(x) x\n s <- 0\n for (i in 1:5000) { s <- s + f(i); if (i %% 2) next; s <- s - f(1) }\n \
         for (w in as.list(1:200)) s <- s + f(w)\n k <- 0\n while (f(k) < 999) k <- f(k + 1)\n \
         repeat { k <- f(k - 1); if (k < 5) break }\n for (a in 1:50) for (b in factor(1:50)) s <- f(s + nchar(b))\n \
         for (none in f(NULL)) f(1)\n list(s, i, w, k, a, b, exists('none'))",
    )
    .edit("s <- 0", "s <- 1", []);
}

#[test]
fn a_turn_that_turns_out_slow_is_a_step_from_then_on() {
    sweave("f <- function(i) if (i > 3) slow(i, i) else i\n r <- c()\n for (i in 1:5) r[i] <- f(i)\n r")
        .edit("1:5", "1:6", ["4", "6"])
        .edit("1:6", "1:7", ["7"]);
}

#[test]
fn a_growing_list_takes_store_in_proportion() {
    let size = |turns: usize| {
        let text =
            format!("set.seed(1)\n out <- list()\n for (i in 1:{turns}) out[[i]] <- {{ Sys.sleep(0.02); runif(2e4) }}");
        let case = sweave(&text);
        let usage = case.0.program("du").args(["-sb", ".orchestrate"]).output().unwrap().stdout;
        String::from_utf8_lossy(&usage).split('\t').next().unwrap().parse::<u64>().unwrap()
    };
    let (few, many) = (size(10), size(60));
    assert!(many < 8 * few, "{few} and {many}");
}

#[test]
fn a_loop_that_renders_keeps_its_slow_turns() {
    let sandbox = Sandbox::new();
    let script =
        "for (r in c('a', 'b')) {\n d <- slow(r, toupper(r))\n knitr::knit('t.Rmd', paste0(r, '.md'), quiet = TRUE)\n}";
    sandbox.config("scripts: [run.R]").file("run.R", format!("{SLOW}\n{script}\n")).file("t.Rmd", "One `r d`\n");
    sandbox.build().ran(["a", "b"]);
    sandbox.edit("t.Rmd", "One", "Two").build().ran([]).matches("Rscript run.R", "[.]md$");
    sandbox.edit("run.R", "'a', 'b'", "'c', 'a', 'b'").build().ran(["c"]).matches("Rscript run.R", "[.]md$");
    assert_eq!(sandbox.read("b.md"), "Two B\n");
}

#[test]
fn an_alias_that_a_statement_made_is_made_again_for_a_change_in_place() {
    sweave("d <- data.frame(x = c(1, 2))\n if (TRUE) { twin <- slow('twin', d); k <- 1 }\n k")
        .edit("k <- 1", "k <- 2", [])
        .edit("}\nk", "}\ndata.table::set(d, 1L, 'x', 9)\ntwin", ["twin"]);
}

#[test]
fn a_local_step_depends_on_the_variables_that_it_can_have_used() {
    sweave(
        "k <- 1; name <- 'x'\n r <- local({\n label <- 'old'\n x <- c(1, 2, 4)\n a <- slow('a', k)\n \
         m <- slow('m', lm(dist ~ speed, cars))\n same <- identical(environment(formula(m)), environment())\n \
         list(label, a, same)\n })\n \
         s <- local({\n x <- c(1, 2, 4) + 0\n f <- function() sum(x)\n b <- slow('b', f())\n \
         d <- slow('d', coef(lm(reformulate('1', name))))\n e <- slow('e', get(name))\n c(b, d, e)\n })\n \
         run <- function(v, n = 1) { force(n); sapply(v, function(i) slow(i, i + n)) }\n sizes <- 1:2\n u <- run(sizes)\n \
         --\n list(r, s, u)",
    )
    .edit("'old'", "'new'", [])
    .edit("label <- 'new'", "label <- k <- 2", ["a"])
    .edit("+ 0", "+ 1", ["b", "d", "e"])
    .edit("1:2", "0:2", ["0"]);
}
