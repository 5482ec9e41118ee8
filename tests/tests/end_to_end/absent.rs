//! Packages that stay unloaded while no code that runs could tell.

use orchestrate_tests::{Flavour, Sandbox};

use crate::case::Case;
use crate::library::install;

/// Its loading counts as slow work, under the tag `load`.
fn package<'a>(sandbox: &'a Sandbox, on_load: &str) -> &'a Sandbox {
    let code = format!(
        "say_hi <- function() 'hi'\nmake_box <- function() structure(list(1), class = 'box')\n\
         format.box <- function(x, ...) 'a box'\nprint.box <- function(x, ...) cat('[box]\\n')\n\
         .onAttach <- function(...) packageStartupMessage('Welcome')\n\
         .onLoad <- function(...) {{ cat('load\\n', file = 'runs.log', append = TRUE); {on_load} }}"
    );
    install(sandbox, "greet", &code)
}

const PAPER: &str = "library(greet)\n box <- make_box()\n --\n print(box)\n say_hi()\n --\n n <- 1\n n + 100";

fn case(flavour: Flavour, on_load: &str) -> Case {
    Case::prepared(flavour, PAPER, |sandbox| _ = package(sandbox, on_load))
}

#[test]
fn an_edit_that_uses_no_package_loads_none() {
    for flavour in Flavour::ALL {
        let case = case(flavour, "");
        case.0.revise("n + 100", "n + 200").build().matches_clean_run().ran([]).started_r(1);
        case.0.revise("n + 200", "c(n, say_hi())").build().matches_clean_run().ran(["load"]).started_r(1);
        case.0.revise("n <- 1", "n <- 2").build().matches_clean_run().ran(["load"]).started_r(1);
        case.0.revise("c(n, say_hi())", "search()[2] == 0").build().matches_clean_run().ran(["load"]).started_r(1);
    }
}

#[test]
fn code_that_could_tell_gets_the_package() {
    let on_load = "options(greet.style = 'warm', greet.rule = function() say_hi()); Sys.setenv(GREETING = 'yes')\n\
                   registerS3method('toString', 'numeric', function(x, ...) 'a number')";
    let mut case = case(Flavour::Sweave, on_load);
    let looks = [
        ("c(getOption('greet.style'), Sys.getenv('GREETING'), exists('say_hi'))", false),
        ("getOption('greet.rule')()", true),
        ("toString(1)", true),
        ("format(structure(1, class = paste0('b', 'ox')))", true),
        ("match.fun(c('say_hi')[1])()", true),
        ("requireNamespace(c('greet')[1], quietly = TRUE)", true),
        ("system.file(package = 'greet') != ''", true),
        ("sessionInfo()$otherPkgs$greet$Version", true),
        ("parallel::mclapply(1:2, function(i) format(structure(i, class = paste0('b', 'ox'))), mc.cores = 2)", true),
    ];
    for (code, loads) in looks {
        case.0.revise("n + 100", code);
        case = if loads { case.after(|it| it, ["load"]) } else { case.after(|it| it, []) };
        case.0.revise(code, "n + 100").build().matches_clean_run();
    }
}

#[test]
fn a_package_that_changes_another_is_loaded_with_it() {
    let prepare = |sandbox: &Sandbox| {
        install(
            sandbox,
            "shelf",
            "items <- new.env()\nget_shelf <- function() items\nall_items <- function() ls(items)",
        );
        package(sandbox, "assign('greeting', 1, shelf::get_shelf())");
    };
    Case::prepared(Flavour::Sweave, PAPER, prepare).edit("n + 100", "shelf::all_items()", ["load"]);
}

#[test]
fn a_package_that_waits_for_another_is_loaded_with_it() {
    let on_load = "setHook(packageEvent('splines', 'onLoad'), function(...) options(greet.met = TRUE))";
    case(Flavour::Sweave, on_load).edit("n + 100", "invisible(splines::bs(1:5)); getOption('greet.met')", ["load"]);
}

#[test]
fn an_engine_of_an_absent_package_is_there_when_a_chunk_asks() {
    let case = case(Flavour::Knitr, "knitr::knit_engines$set(shout = function(options) toupper(options$code))");
    let case = case.edit("n + 100", "n + 200", []).edit("n + 200", "n\n```\n\n```{shout}\nquiet", ["load"]);
    // The weaver's need is remembered, so the next edit takes one start.
    case.0.revise("n <- 1", "n <- 2").build().matches_clean_run().ran(["load"]).started_r(1);
}

#[test]
fn what_loading_goes_by_is_not_taken_from_the_last_weave() {
    let on_load = "message('Mood: ', getOption('mood'), Sys.getenv('MOOD'))";
    let paper = format!("options(mood = 'calm')\n {PAPER}");
    Case::prepared(Flavour::Knitr, &paper, |sandbox| _ = package(sandbox, on_load))
        .edit("n + 100", "n + 200", [])
        .edit("'calm'", "'cross'", ["load"])
        .after(|sandbox| sandbox.env("MOOD", "!"), ["load"])
        .after(|sandbox| package(sandbox, "message('New')"), ["load"]);
}

#[test]
fn the_authors_hook_on_loading_runs_in_every_weave() {
    let paper = format!("setHook(packageEvent('greet', 'attach'), function(...) cat('one\\n'))\n {PAPER}");
    Case::prepared(Flavour::Sweave, &paper, |sandbox| _ = package(sandbox, "")).edit("'one", "'two", ["load"]);
}
