//! Scripts that render documents.

use orchestrate_tests::Sandbox;

use crate::{project, rmd};

const NATIVE: &str = "Rscript all.R";

fn render(more: &str) -> String {
    format!("rmarkdown::render('t.Rmd', params = list(k = k), output_file = paste0(k, '.md'), quiet = TRUE{more})")
}

fn reports(script: &str, chunks: &[&str]) -> Sandbox {
    project("scripts: [all.R]", &[("all.R", script), ("t.Rmd", &rmd("output: md_document\nparams: {k: none}", chunks))])
}

#[test]
fn a_template_is_reused_in_whatever_environment_it_is_rendered() {
    let scripts = [
        format!("for (k in c('a', 'b')) {}", render("")),
        format!("for (k in c('a', 'b')) {}", render(", envir = new.env()")),
        format!("for (k in c('a', 'b')) {{ e <- new.env(); {} }}", render(", envir = e")),
        format!("invisible(lapply(c('a', 'b'), function(k) {}))", render("")),
        format!("one <- function(k) {}\nfor (k in c('a', 'b')) one(k)", render(", envir = new.env()")),
    ];
    for script in scripts {
        let chunks =
            ["{slow}\nfit <- slow(params$k, lm(dist ~ speed, cars))\nf <- function() coef(fit)", "f()\nplot(cars)"];
        let sandbox = reports(&script, &chunks);
        sandbox.build().ran(["a", "b"]).matches(NATIVE, "");
        sandbox.edit("t.Rmd", "f()\n", "f() + 1\nnobs(update(fit))\n").build().ran([]).started_r(1).matches(NATIVE, "");
        let run = sandbox.edit("all.R", "c('a'", "c('z', 'a'").build().ran(["z"]).matches(NATIVE, "");
        assert!(run.events("reused").len() + run.events("ran").len() < 25, "{script}\n{}", run.stdout);
        sandbox.build().started_r(0);
    }
}

#[test]
fn code_that_no_parameter_reaches_runs_once_unless_it_draws_unseeded_numbers() {
    let script = format!("for (k in c('a', 'b')) {}", render(", envir = new.env()"));
    let sandbox = reports(&script, &["{slow}\nd <- slow('data', 1)\nu <- slow('draw', runif(1))\nu"]);
    sandbox.build().ran(["data", "draw", "draw"]);
    assert_ne!(sandbox.read("a.md"), sandbox.read("b.md"));
    sandbox.edit("t.Rmd", "Words", "Text").build().ran([]);
}

#[test]
fn a_templates_variables_and_the_scripts_stay_apart() {
    let script = format!(
        "x <- 1\nn <- 0\nfor (k in c('a', 'b')) {}\ndput(list(x, n, y, exists('z')), 'o.txt')",
        render(", envir = new.env()")
    );
    let chunks =
        ["{slow}\nx <- slow('x', x + 10)\nz <- 1", "n <<- n + x\ny <<- x", "c(x, get('x', globalenv()))\nrm(x)\nx"];
    let sandbox = reports(&script, &chunks);
    sandbox.build().ran(["x"]).matches(NATIVE, "");
    sandbox.edit("t.Rmd", "rm(x)\nx", "rm(x)\nx + 1").build().ran([]).matches(NATIVE, "");
    sandbox.edit("all.R", "list(x,", "list(0, x,").build().ran([]).matches(NATIVE, "");
    sandbox.edit("t.Rmd", "z <- 1", "z <- 1\nn <- 7\nx <<- 3").build().matches(NATIVE, "");
    sandbox.edit("all.R", "x <- 1", "x <- 2").build().matches(NATIVE, "");
    sandbox.run(&["verify"]).exits(0);
}

#[test]
fn a_template_sees_and_changes_the_variables_of_its_function() {
    for envir in ["", ", envir = new.env()"] {
        let script = format!(
            "one <- function(k, lazy = base + 1) {{\n  size <- 2\n  count <- 0\n  {}\n  write(count, 'o.txt')\n}}\nbase <- 1\none('a')",
            render(envir)
        );
        let change = if envir.is_empty() { "count <- count + v" } else { "count <<- count + v" };
        let sandbox = reports(&script, &["{slow}\nv <- slow('v', size * 2)", "lazy", "lazy + 1", change, "1 + 1"]);
        sandbox.build().ran(["v"]).matches(NATIVE, "");
        sandbox.edit("t.Rmd", "1 + 1", "1 + 2").build().ran([]).matches(NATIVE, "");
        sandbox.edit("all.R", "base <- 1", "base <- 5").build().ran([]).matches(NATIVE, "");
        sandbox.edit("all.R", "size <- 2", "size <- 3").build().ran(["v"]).matches(NATIVE, "");
    }
}

#[test]
fn a_script_may_keep_a_templates_environment() {
    let script = format!("k <- 'a'\ne <- new.env()\n{}\nwrite(e$f() + e$v, 'o.txt')", render(", envir = e"));
    let sandbox = reports(&script, &["{slow}\nv <- slow('v', 2)\nf <- function() v * 10", "1 + 1"]);
    sandbox.build().ran(["v"]).matches(NATIVE, "");
    sandbox.edit("all.R", "+ e$v", "- e$v").build().ran([]).matches(NATIVE, "");
    sandbox.edit("t.Rmd", "1 + 1", "1 + 2").edit("all.R", "- e$v", "* e$v").build().ran([]).matches(NATIVE, "");
    sandbox.edit("t.Rmd", "'v', 2", "'v', 3").build().ran(["v"]).matches(NATIVE, "");
}

#[test]
fn a_loops_own_slow_code_is_reused_while_the_loop_is() {
    let script = format!("{{slow}}\nfor (k in 'a') {{ fit <- slow('fit', 1); {} }}\nwrite(fit, 'o.txt')", render(""));
    let sandbox = reports(&script, &["fit + 1"]);
    sandbox.build().ran(["fit"]).matches(NATIVE, "");
    sandbox.edit("all.R", "write(fit", "write(fit + 1").build().ran([]).matches(NATIVE, "");
    assert!(!sandbox.has("t.md"));
    sandbox.edit("t.Rmd", "fit + 1", "fit + oops").run(&["build"]).exits(1).says("--> t.Rmd:10");
}

#[test]
fn knitr_weaves_a_template_whose_name_is_computed() {
    let script = "for (k in 1:2) knitr::knit(list.files(pattern = 'Rnw$'), paste0(k, '.tex'), quiet = TRUE)";
    let template =
        "\\documentclass{article}\n\\begin{document}\n<<>>=\n{slow}\nv <- slow(k, k)\nv + 1\n@\n\\end{document}\n";
    let sandbox = project("scripts: [all.R]", &[("all.R", script), ("t.Rnw", template)]);
    sandbox.try_build(&["-j", "2"]).exits(0).ran(["1", "2"]).matches(NATIVE, "");
    sandbox.edit("t.Rnw", "v + 1", "v + 2").build().ran([]).matches(NATIVE, "");
}

#[test]
fn a_script_may_go_on_after_a_report_fails() {
    let script = format!("for (k in c('a', 'b', 'c')) try({})", render(", envir = new.env()"));
    let sandbox = reports(&script, &["{slow}\nv <- slow(params$k, 1)\nstopifnot(params$k != 'b')\nv + 1"]);
    sandbox.build().ran(["a", "b", "c"]).matches(NATIVE, "");
    sandbox.edit("t.Rmd", "v + 1", "v + 2").build().ran([]).matches(NATIVE, "");
}
