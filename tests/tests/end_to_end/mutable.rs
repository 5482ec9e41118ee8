//! Values that change in place, and values that cannot outlive their process.

use orchestrate_tests::Flavour;

use crate::case::{Case, knitr, sweave};

#[test]
fn two_names_stay_one_environment() {
    sweave("a <- slow('a', new.env())\n b <- list(inner = a)\n done <- slow('set', assign('n', 1, a))\n b$inner$n <- b$inner$n + 1\n a$n")
        .edit("n + 1", "n + 2", [])
        .edit("'n', 1", "'n', 7", ["set"]);
}

#[test]
fn objects_that_hold_each_other_stay_linked() {
    sweave("a <- new.env()\n b <- new.env()\n a$other <- b\n b$other <- a\n x <- slow('x', 1)\n a$n <- 1\n b$other$n")
        .edit("a$n <- 1", "a$n <- 2", []);
}

#[test]
fn a_summary_that_shares_a_models_environment_does_not_disturb_its_readers() {
    sweave("fit <- glm(am ~ wt, binomial(), mtcars)\n s <- summary(fit)\n p <- slow('p', predict(fit, type = 'response'))\n head(p)")
        .edit("summary(fit)", "summary(fit, correlation = TRUE)", []);
}

#[test]
fn closures_of_one_factory_share_their_state() {
    sweave(
        "make <- function() { n <- 0; list(up = function() n <<- n + 1, get = function() n) }
         pair <- make()\n up <- pair$up\n look <- pair$get\n done <- slow('up', up())\n up()\n look() * 2",
    )
    .edit("* 2", "* 3", []);
}

#[test]
fn an_r6_object_and_its_clone_go_their_own_ways() {
    sweave(
        "Box <- R6::R6Class('Box', list(n = 1, grow = function() { self$n <- self$n * k; invisible(self) }))
         k <- 2\n a <- Box$new()\n b <- a$clone()\n same <- a\n done <- slow('grow', a$grow()$n)\n c(a$n, b$n, same$grow()$n)",
    )
    .edit("c(a$n", "c(0, a$n", [])
    .edit("k <- 2", "library(tools)\nk <- 2", [])
    .edit("k <- 2", "k <- 3", ["grow"]);
}

#[test]
fn two_names_stay_one_data_table() {
    sweave(
        "library(data.table)\n d <- slow('d', data.table(a = 1:3))\n alias <- d\n box <- list(t = d)
         add <- function(t, v) t[, b := v]\n invisible(add(alias, 1))\n c(d$b, box$t$b)",
    )
    .edit("alias, 1", "alias, 2", [])
    .edit("c(d$b", "setnames(d, 'a', 'z')\nnames(box$t)\nc(d$b", []);
}

#[test]
fn a_data_frame_changed_by_reference_is_noticed() {
    sweave("d <- data.frame(a = c(1L, 3L))\n done <- slow('set', { data.table::set(d, 1L, 'a', 9L); 1 })\n d$a + 1")
        .edit("+ 1", "+ 2", []);
}

#[test]
fn a_change_by_reference_reaches_a_second_name_and_a_column_taken_out() {
    sweave(
        "d <- slow('d', data.frame(a = c(1, 2)))\n twin <- d\n column <- d$a
         invisible(data.table::set(twin, 1L, 'a', 9))\n list(d, twin, column)",
    )
    .edit("'a', 9", "'a', 8", [])
    .edit("column <- d$a", "column <- d$a\nthird <- d", [])
    .edit("twin, column)", "twin, column, third)", []);
}

#[test]
fn a_data_table_skips_its_next_printing_as_in_a_clean_run() {
    knitr("library(data.table)\n d <- data.table(a = 1)\n for (i in 1) d[, b := slow('b', 2)]\n --\n d\n d$b").edit(
        "\nd\n",
        "\n{d}\n",
        [],
    );
}

#[test]
fn a_connection_is_read_on_from_where_it_was() {
    Case::new(
        Flavour::Sweave,
        "con <- file('n.txt', 'r')\n a <- slow('a', readLines(con, 1))\n b <- readLines(con, 1)\n close(con)\n c(a, b)",
        &[("n.txt", "1\n2\n3\n")],
    )
    .edit("c(a, b)", "c(b, a)", [])
    .edit("b <- readLines(con, 1)", "b <- readLines(con, 2)", ["a"])
    .after(|sandbox| sandbox.edit("n.txt", "1", "7"), ["a"]);
}

#[test]
fn a_file_written_through_a_connection_is_whole() {
    sweave("con <- file('o.txt', 'w')\n writeLines('a', con)\n done <- slow('b', writeLines('b', con))\n close(con)\n c(readLines('o.txt'), 1)")
        .edit("), 1)", "), 2)", [])
        .after(|sandbox| sandbox.remove("o.txt"), [])
        .edit("'a', con", "'z', con", ["b"]);
}

#[test]
fn a_connection_that_is_never_closed_is_still_flushed() {
    sweave("con <- file('o.txt', 'w')\n done <- slow('b', writeLines('b', con))\n 1 + 1").edit("1 + 1", "1 + 2", ["b"]);
}

#[test]
fn a_slow_change_to_a_database_is_made_again_for_a_new_query() {
    sweave(
        "db <- DBI::dbConnect(RSQLite::SQLite(), ':memory:')\n DBI::dbWriteTable(db, 'cars', cars)
         gone <- slow('delete', DBI::dbExecute(db, 'delete from cars where speed > 10'))
         n <- DBI::dbGetQuery(db, 'select count(*) from cars')\n n + 1",
    )
    .edit("n + 1", "n + 2", [])
    .edit("count(*)", "max(dist)", ["delete"]);
}

#[test]
fn a_slow_query_is_left_alone_when_another_is_edited() {
    sweave(
        "db <- DBI::dbConnect(RSQLite::SQLite(), 'cars.sqlite')\n DBI::dbWriteTable(db, 'cars', cars)
         m <- DBI::dbGetQuery(db, 'select min(dist) from cars')
         n <- slow('n', DBI::dbGetQuery(db, 'select count(*) from cars'))
         x <- DBI::dbGetQuery(db, 'select max(dist) from cars')\n DBI::dbDisconnect(db)\n c(m, n, x)",
    )
    .edit("max(dist)", "max(speed)", [])
    .edit("min(dist)", "min(speed)", [])
    .edit("'cars', cars", "'cars', head(cars)", ["n"]);
}

#[test]
fn a_document_tree_that_is_changed_in_place_is_made_again() {
    sweave(
        "box <- new.env()\n box$page <- xml2::read_xml('<p><a/><b/></p>')\n first <- xml2::xml_child(box$page)
         done <- slow('rename', { xml2::xml_set_name(first, 'z'); 1 })\n xml2::xml_name(xml2::xml_children(box$page))",
    )
    .edit("xml2::xml_name(xml2", "xml2::xml_path(xml2", ["rename"]);
}

#[test]
fn a_temporary_file_comes_back_in_the_new_process() {
    sweave(
        "path <- tempfile()\n done <- slow('write', writeLines(c('a', 'b'), path))
         writeLines('c', file.path(tempdir(), 'fixed'))\n c(readLines(path, 1), readLines(file.path(tempdir(), 'fixed')))",
    )
    .edit("path, 1", "path, 2", [])
    .edit("writeLines('c'", "writeLines('d'", []);
}

#[test]
fn data_that_is_loaded_lazily_follows_its_file() {
    Case::new(Flavour::Sweave, "box <- new.env()\n delayedAssign('n', readLines('n.txt'), assign.env = box)\n r <- slow('r', box$n)\n c(r, box$n)", &[("n.txt", "1\n")])
        .edit("c(r, ", "c(r, r, ", [])
        .after(|sandbox| sandbox.file("n.txt", "2\n"), ["r"]);
}

#[test]
fn a_change_by_reference_reaches_names_and_nested_columns() {
    sweave(
        "library(data.table)\n dt <- slow('dt', data.table(x = c(1, 2)))\n header <- names(dt)\n held <- list(dt$x)
         z <- slow('z', nrow(dt[, y := 0]))\n invisible(dt[2, x := 10])\n list(header, held)",
    )
    .edit("list(header", "list(0, header", [])
    .edit("y := 0", "w := 0", ["z"])
    .edit("x := 10", "x := 20", ["z"]);
}

#[test]
fn a_connection_that_was_reused_once_is_reused_again() {
    sweave("log <- file('log.txt', 'w')\n r <- slow('r', writeLines('a', log))\n close(log)\n 1 + 1")
        .edit("1 + 1", "1 + 2", [])
        .edit("1 + 2", "1 + 3", [])
        .edit("log <-", "library(splines)\nlog <-", []);
}

#[test]
fn a_chunk_of_sql_changes_its_database() {
    knitr(
        "db <- DBI::dbConnect(RSQLite::SQLite())\n DBI::dbWriteTable(db, 'cars', cars)\n limit <- 10
         -- engine='sql', connection=db\n delete from cars where speed > ?limit
         --\n r <- slow('r', DBI::dbGetQuery(db, 'select count(*) from cars'))\n r",
    )
    .edit("speed >", "dist >", ["r"])
    .edit("limit <- 10", "limit <- 30", ["r"]);
}

#[test]
fn the_count_of_updated_rows_is_there_for_who_asks() {
    sweave("library(data.table)\n d <- data.table(a = 1:5)\n x <- slow('u', d[a > 2, b := 1])\n 1 + 1")
        .edit("1 + 1", "1 + 2", [])
        .edit("1 + 2", ".Last.updated", ["u"]);
}

#[test]
fn two_connections_of_one_name_concern_each_other_not() {
    sweave(
        "slow('a', { con <- file('a.txt', 'w'); writeLines('1', con); close(con) })
         slow('b', { con <- file('b.txt', 'w'); writeLines('2', con); close(con) })",
    )
    .edit("'2'", "'3'", ["b"]);
}

#[test]
fn a_closure_with_forced_arguments_is_the_same_once_restored() {
    sweave("make <- function(k) { force(k); function() k }\n f <- slow('f', make(1 + 1))\n f() + 1\n r <- slow('r', f())\n r")
        .edit("f() + 1", "f() + 2", []);
}
