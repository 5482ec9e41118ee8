//! Plants each cause, and expects its line and its name.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use orchestrate_tests::Sandbox;

use crate::verdict::{paper, sweave, verify, verify_with, weave};

#[test]
fn an_unseeded_generator_is_named_once_with_all_that_follows() {
    verify(weave(&paper("a <- 1\nx <- runif(2)\ny <- x + a\nprint(y)\nset.seed(1); runif(1)")))
        .finds(&["paper.Rnw:4 unseeded"])
        .has("/findings/0/differences/0/old/text", "[1] ")
        .has("/findings/0/differences/0/new/text", "[1] ")
        .has("/findings/0/consequences/0/what", "`y`")
        .has("/findings/0/consequences/1/line", "6")
        .has("/findings/0/consequences/2/what", "paper.tex");
}

#[test]
fn a_difference_is_followed_through_a_file_into_another_unit() {
    let sandbox = paper("read.csv('draws.csv')");
    sandbox.config("scripts: [draw.R]").file("draw.R", "n <- 3\nwrite.csv(runif(n), 'draws.csv')\n");
    verify(weave(&sandbox)).finds(&["draw.R:2 unseeded"]).has("/findings/0/consequences/0/file", "paper.Rnw");
}

#[test]
fn a_figure_is_traced_to_the_expression_that_drew_at_random() {
    let sandbox = Sandbox::new();
    let code = "plot(1:9)\npoints(runif(9, 1, 9))\ntitle('last')";
    sandbox.file("paper.Rnw", sweave(code).replace("echo=FALSE", "fig=TRUE"));
    verify(weave(&sandbox)).finds(&["paper.Rnw:4 unseeded"]).has("/findings/0/consequences", "paper-001.pdf");
}

#[test]
fn a_value_inside_an_environment_is_compared() {
    verify(weave(&paper("box <- new.env()\nbox$draw <- runif(1)")))
        .finds(&["paper.Rnw:4 unseeded"])
        .has("/findings/0/differences/0/detail", "$draw");
}

#[test]
fn the_clock_is_named_at_its_line_after_prose_has_moved_it() {
    let sandbox = paper("format(Sys.time(), '%OS6')");
    weave(&sandbox).edit("paper.Rnw", "\n<<", "\nOne.\nTwo.\n<<");
    verify(&sandbox).finds(&["paper.Rnw:5 clock"]);
}

#[test]
fn the_network_is_named() {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = server.local_addr().unwrap();
    std::thread::spawn(move || {
        for (visit, mut stream) in server.incoming().flatten().enumerate() {
            BufReader::new(&stream).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).for_each(drop);
            write!(stream, "HTTP/1.0 200 OK\r\n\r\nvisit {visit}\n").ok();
        }
    });
    let sandbox = paper(&format!("site <- 'http://{address}/'\nnews <- readLines(site)"));
    sandbox.env("no_proxy", "127.0.0.1");
    verify(weave(&sandbox)).finds(&["paper.Rnw:4 network"]);
}

fn install_package(sandbox: &Sandbox, version: u32) {
    let (source, library) = (sandbox.outside("gauge"), sandbox.outside("library"));
    fs::create_dir_all(source.join("R")).and_then(|()| fs::create_dir_all(&library)).unwrap();
    fs::write(source.join("DESCRIPTION"), format!("Package: gauge\nVersion: {version}.0\n")).unwrap();
    fs::write(source.join("NAMESPACE"), "export(reading)\n").unwrap();
    fs::write(source.join("R/reading.R"), format!("reading <- function() {version}\n")).unwrap();
    let mut install = sandbox.program("R");
    install
        .args(["CMD", "INSTALL", "--no-docs", "--no-test-load", "--no-byte-compile", "-l"])
        .args([&library, &source]);
    assert!(install.output().unwrap().status.success());
    sandbox.env("R_LIBS", library.to_str().unwrap());
}

#[test]
fn a_changed_package_is_named_once_with_both_versions() {
    let sandbox = paper("library(gauge)\nx <- reading()\nx");
    install_package(&sandbox, 1);
    verify(weave(&sandbox)).passes();
    install_package(&sandbox, 2);
    verify(&sandbox).finds(&["paper.Rnw:4 package"]).has("/findings/0/message", "gauge (from 1.0 to 2.0)");
    verify(&sandbox).passes();
}

#[test]
fn a_changed_r_session_is_named() {
    let sandbox = paper("noon <- format(.POSIXct(43200))");
    weave(sandbox.env("TZ", "UTC")).env("TZ", "EST5");
    verify(&sandbox).finds(&["paper.Rnw:3 r_version"]);
}

#[test]
fn a_changed_file_outside_the_workspace_is_named() {
    let sandbox = paper("n <- 1\nrate <- readLines('../rate.txt')");
    fs::write(sandbox.outside("rate.txt"), "1\n").unwrap();
    weave(&sandbox);
    fs::write(sandbox.outside("rate.txt"), "2\n").unwrap();
    verify(&sandbox).finds(&["paper.Rnw:4 outside"]).has("/findings/0/subject", "rate.txt");
}

#[test]
fn an_absolute_path_into_the_workspace_is_named_although_the_results_agree() {
    let sandbox = Sandbox::new();
    let code = format!("n <- 1\nreadLines('{}')", sandbox.path("data.txt").display());
    sandbox.file("paper.Rnw", sweave(&code)).file("data.txt", "1\n");
    verify(weave(&sandbox)).finds(&["paper.Rnw:4 absolute_path"]);
}

#[test]
fn the_workspaces_path_is_named_where_it_entered_the_document() {
    verify(weave(&paper("unseen <- getwd()\nhere <- normalizePath('.')\ncat(here)")))
        .finds(&["paper.Rnw:4 absolute_path"]);
}

#[test]
fn a_leftover_of_an_edit_is_named() {
    let sandbox = paper("writeLines('1', 'old.txt')\nreadLines('old.txt')");
    weave(&sandbox).edit("paper.Rnw", "writeLines('1', 'old.txt')", "n <- 1");
    verify(&sandbox).finds(&["paper.Rnw:4 leftover"]).has("/units/0/outcome", "failed");
}

#[test]
fn a_leftover_of_a_removed_script_is_named() {
    let sandbox = paper("readLines('old.txt')");
    sandbox.config("scripts: [make.R]").file("make.R", "writeLines('1', 'old.txt')\n");
    weave(&sandbox).config("").remove("make.R");
    verify(&sandbox).finds(&["paper.Rnw:3 leftover"]);
}

#[test]
fn a_wrong_cache_is_called_so_and_no_longer_reused() {
    let sandbox = paper("n <- 1\nrate <- {Sys.sleep(0.26); readLines('hidden.txt')}\ncat(rate)");
    sandbox.file("orchestrate.yaml", "ignore: [hidden.txt]").file("hidden.txt", "first\n");
    weave(&sandbox).file("hidden.txt", "second\n");
    verify(&sandbox).finds(&["paper.Rnw:4 cache_wrong"]).has("/findings/0/message", "the cache was wrong");
    assert!(weave(&sandbox).read("paper.tex").contains("second"));
    sandbox.file("hidden.txt", "third\n").edit("paper.Rnw", "n <- 1", "n <- 2");
    assert!(weave(&sandbox).read("paper.tex").contains("third"));
}

#[test]
fn a_result_that_never_repeats_is_not_blamed_on_the_cache() {
    verify(weave(&paper("id <- system('echo $$', intern = TRUE)"))).finds(&["paper.Rnw:3 unknown"]);
}

#[test]
fn a_step_is_compared_by_its_files() {
    let sandbox = Sandbox::new();
    sandbox.config("steps: [{name: stamp, run: 'echo $$ > id.txt'}]").run(&["build"]).exits(0);
    verify_with(&sandbox, &[]).finds(&["stamp unknown"]).has("/findings/0/differences/0/what", "id.txt");
}

#[test]
fn knitrs_inline_code_and_messages_are_compared() {
    let sandbox = Sandbox::new();
    sandbox.file("paper.Rmd", "```{r}\nmessage(runif(1))\n```\n\nIt is `r runif(1)`.\n");
    verify(weave(&sandbox)).finds(&["paper.Rmd:2 unseeded", "paper.Rmd:5 unseeded"]);
}
