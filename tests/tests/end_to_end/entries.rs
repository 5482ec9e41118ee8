//! The state that packages keep in R, however deep, and the methods that are registered out of sight.

use orchestrate_tests::{Flavour, Paper, Sandbox};

use crate::case::{Case, knitr, sweave};
use crate::library::install;

fn with_package(paper: &str, name: &str, code: &str) -> Case {
    Case::prepared(Flavour::Sweave, paper, |sandbox| _ = install(sandbox, name, code))
}

#[test]
fn state_far_from_the_called_function_is_seen_and_restored() {
    let chain: String = (1..9).map(|depth| format!("f{depth} <- function(v) f{}(v)\n", depth + 1)).collect();
    let code = format!(
        "{chain}f9 <- function(v) get(paste0('st', 'ate'))$put(v)\nstate <- NULL
         .onLoad <- function(...) state <<- local({{ v <- 0; list(put = function(x) v <<- x, get = function() v) }})
         use_value <- function(v) f1(v)\nshow_value <- function() state$get()"
    );
    with_package(
        "a <- slow('a', deep::use_value(1))\n r <- slow('r', deep::show_value())\n c(r, deep::show_value())",
        "deep",
        &code,
    )
    .edit("c(r, ", "c(0, r, ", [])
    .edit("value(1)", "value(2)", ["a", "r"]);
}

#[test]
fn state_that_is_put_back_leaves_later_work_alone() {
    let code = "state <- list2env(list(v = 0))\nswap_value <- function(v) { old <- state$v; state$v <- v; old }";
    let paper = "old <- swap::swap_value(1)\n x <- swap::swap_value(old)\n r <- slow('r', swap::swap_value(0))\n r";
    with_package(paper, "swap", code).edit("value(1)", "value(2)", []);
}

#[test]
fn an_environment_of_the_authors_stays_one_with_the_packages_copy() {
    let code =
        "state <- new.env()\nkeep_box <- function(box) state$box <- box\nfill_box <- function(v) state$box$v <- v";
    let paper = "box <- new.env()\n a <- slow('a', boxes::keep_box(box))\n b <- slow('b', boxes::fill_box(1))\n box$v";
    with_package(paper, "boxes", code).edit("box$v", "box$v + 1", []).edit("fill_box(1)", "fill_box(2)", ["b"]);
}

#[test]
fn an_objects_own_methods_are_not_called_to_look_at_it() {
    let code = "my_table <- structure(new.env(), class = 'table2')\nassign('n', 1, my_table)
                names.table2 <- function(x) stop('names')\nlength.table2 <- function(x) stop('length')";
    let paper = "library(odd)\n mine <- structure(new.env(), class = 'table2')\n assign('n', 2, my_table)
                 r <- slow('r', get('n', my_table))\n r";
    with_package(paper, "odd", code).edit("'n', 2", "'n', 3", ["r"]);
}

#[test]
fn a_method_that_a_package_registers_for_the_author_is_seen_and_restored() {
    let code = "add_format <- function(class, f) { registerS3method('format', class, f, baseenv()); TRUE }";
    let paper =
        "ok <- slow('ok', teach::add_format('coin', function(x, ...) 'heads'))\n x <- structure(1, class = 'coin')
                 r <- slow('r', format(x))\n q <- slow('q', 1)\n c(r, format(x))";
    with_package(paper, "teach", code).edit("c(r, ", "c(0, r, ", []).edit("heads", "tails", ["ok", "r"]);
}

#[test]
fn state_behind_a_plot_hook_reaches_a_plain_plot() {
    let code = "state <- new.env()\npaint <- function() graphics::par(fg = state$fg)
                use_ink <- function(fg) { state$fg <- fg; setHook('before.plot.new', paint) }";
    let paper = "ink::use_ink('red')\n q <- slow('q', 1)\n -- figure\n plot(slow('p', 1:3))";
    with_package(paper, "ink", code).edit("red", "blue", ["p"]);
}

#[test]
fn state_in_rs_own_packages_is_seen() {
    sweave(
        "entry <- bibentry('Misc', title = 'T', author = 'A Name', year = 2000)
         style <- tools::bibstyle('own', fmtPrefix = function(paper) 'see', .init = TRUE)\n r <- slow('r', format(entry))\n r",
    )
    .edit("'see'", "'cf.'", ["r"]);
}

#[test]
fn a_warning_that_any_package_gives_once_comes_where_a_clean_run_has_it() {
    let code = "said <- new.env()\nold_way <- function(x) { if (is.null(said$it)) warning('old'); said$it <- TRUE; x }";
    Case::prepared(Flavour::Knitr, "a <- slow('a', once::old_way(1))\n b <- once::old_way(2)", |sandbox| {
        _ = install(sandbox, "once", code)
    })
    .edit("way(2)", "way(3)", [])
    .edit("once::old_way(1)", "1", ["a"]);
}

#[test]
fn a_name_that_a_package_computes_may_be_hidden_later() {
    let code = "rows_of <- function(text) nrow(get(sub('from ', '', text), parent.frame()))
                rows_in <- function(text) nrow(eval(str2lang(sub('from ', '', text)), parent.frame()))";
    let paper =
        "k <- 1\n a <- slow('a', ask::rows_of('from cars'))\n b <- slow('b', ask::rows_in('from women'))\n c(a, b)";
    with_package(paper, "ask", code).edit("k <- 1", "k <- 1\ncars <- head(cars)", ["a"]).edit(
        "k <- 1",
        "k <- 1\nwomen <- head(women)",
        ["b"],
    );
}

#[test]
fn a_package_that_is_loaded_from_its_source_counts_by_that() {
    let files = [
        ("mine/DESCRIPTION", "Package: mine\nVersion: 0.1\nLazyData: true\n"),
        ("mine/NAMESPACE", ""),
        ("mine/R/f.R", "triple <- function(x) 3 * x\n"),
        ("mine/data/doses.R", "doses <- c(1, 2)\n"),
    ];
    let paper = "pkgload::load_all('mine', quiet = TRUE)\n r <- slow('r', triple(doses))\n q <- slow('q', 1)\n r";
    Case::new(Flavour::Sweave, paper, &files)
        .edit("\nr\n", "\nr + 1\n", [])
        .after(|sandbox| sandbox.edit("mine/R/f.R", "3 *", "3 +"), ["r"])
        .after(|sandbox| sandbox.edit("mine/data/doses.R", "2", "5"), ["r"]);
}

#[test]
fn the_way_to_print_data_frames_reaches_those_that_are_shown() {
    let paper = Paper::new(Flavour::Render).header("output:\n  html_document:\n    df_print: default");
    let sandbox = Sandbox::with(&paper.chunk("d <- slow('d', head(women))\nslow('shown', d)"));
    sandbox.build();
    Case(sandbox).edit("df_print: default", "df_print: kable", ["shown"]);
}

#[test]
fn code_that_runs_as_r_exits_can_read_a_reused_variable() {
    knitr(
        "name <- slow('name', 'bye.txt')\n last <- slow('last', 'last.txt')\n .Last <- function() writeLines('a', last)
         guard <- new.env()\n x <- reg.finalizer(guard, function(e) writeLines('b', name), onexit = TRUE)\n 1 + 1",
    )
    .edit("1 + 1", "1 + 2", []);
}

#[test]
fn a_variable_may_hold_the_missing_argument() {
    sweave("x <- quote(expr = )\n r <- slow('r', 1)\n identical(mget('x')[[1]], quote(expr = ))\n x <- 2\n x + r")
        .edit("x + r", "x - r", []);
}
