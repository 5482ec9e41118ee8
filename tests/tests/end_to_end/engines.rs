//! Chunks in languages that run inside R, and Python as R code uses it.

use orchestrate_tests::Flavour;

use crate::case::{Case, knitr};

fn with_python(paper: &str) -> Case {
    Case::prepared(Flavour::Knitr, paper, |sandbox| _ = sandbox.env("RETICULATE_PYTHON", "/usr/bin/python3"))
}

#[test]
fn python_is_started_again_only_for_code_that_uses_it() {
    with_python(
        "library(reticulate)\n x <- slow('start', { py_run_string('n = 3'); 1 })\n set.seed(1)\n s <- slow('s', runif(1))
         r <- slow('r', py$n * 2)\n c(r, s)",
    )
    .edit("* 2", "* 4", ["start", "r"])
    .edit("n = 3", "n = 5", ["start", "r"]);
}

#[test]
fn a_python_chunk_shares_values_with_r_and_leaves_other_work_alone() {
    with_python(
        "k <- 2\n -- engine='python'\n twice = r.k * 2\n --\n q <- slow('q', 1)\n r <- slow('r', reticulate::py$twice)\n c(q, r)",
    )
    .edit("c(q, r)", "c(r, q)", [])
    .edit("k <- 2", "k <- 3", ["r"]);
}

#[test]
fn a_chunk_of_sql_is_reused_without_its_database() {
    knitr(
        "db <- DBI::dbConnect(RSQLite::SQLite())\n DBI::dbWriteTable(db, 'w', slow('fill', women))
         -- engine='sql', connection=db, output.var='tall'\n select * from w where height > 65\n --\n nrow(tall)",
    )
    .edit("nrow(tall)", "dim(tall)", [])
    .edit("> 65", "> 70", ["fill"]);
}

#[test]
fn a_chunk_of_sql_follows_a_connection_among_the_defaults() {
    knitr(
        "db <- DBI::dbConnect(RSQLite::SQLite())\n knitr::opts_chunk$set(connection = db)
         DBI::dbWriteTable(db, 'w', head(women, 2))\n -- engine='sql'\n select count(*) from w",
    )
    .edit("women, 2", "women, 3", []);
}
