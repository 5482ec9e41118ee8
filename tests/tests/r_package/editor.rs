//! `build()` at the console, the Knit button and the addins.

use std::fs;

use orchestrate_tests::{SLOW, Sandbox, eventually};

use crate::installed::{console, library, script};

fn report(code: &str) -> String {
    format!(
        "---\ntitle: T\noutput: md_document\nknit: orchestrate::knit\nparams: {{ a: 1, b: x }}\n---\n\n```{{r}}\n{code}\n```\n"
    )
}

#[test]
fn build_shows_progress_and_shares_its_results_with_the_command_line() {
    let sandbox = script("x <- ran('x', Sys.sleep(1.5))");
    sandbox.env("R_LIBS", library().to_str().unwrap());
    let code = "lines <- NULL
        built <- withCallingHandlers(build(), orchestrate_progress = function(m) lines <<- c(lines, m$message))
        stopifnot(built$built == 1, any(grepl('Running main.R:3', lines)), !exists('x'))";
    console(&sandbox, code).ran(["x"]).says("Built 1 of 1");
    sandbox.run(&["status", "--check"]).exits(0);
    assert_eq!(console(&sandbox, "stopifnot(build('main.R', quiet = TRUE)$built == 0)").ran([]).stderr, "");
}

#[test]
fn each_kind_of_problem_has_its_class() {
    let sandbox = script("stop('it broke')");
    sandbox
        .file("make.R", "writeLines('a', 'a.txt')")
        .edit("main.R", "stop(", "readLines('a.txt'); stop(")
        .file("a.txt", "a\n");
    console(
        &sandbox,
        "caught <- function(code) tryCatch(code, orchestrate_error = identity)
        warned <- NULL
        failed <- withCallingHandlers(caught(build()), orchestrate_warning = function(w) warned <<- w)
        stopifnot(
          inherits(failed, 'orchestrate_build_error'), failed$line == 3, failed$file == normalizePath('main.R'),
          startsWith(conditionMessage(failed), 'main.R:3: it broke'), basename(warned$file) == 'make.R',
          inherits(caught(build('--absent')), 'orchestrate_usage_error'),
          inherits(caught(build(1)), 'orchestrate_bad_argument'),
          inherits(caught(build(always = NA)), 'orchestrate_bad_argument'),
          inherits(caught(orchestrate::knit('main.R', output_dir = '.')), 'orchestrate_bad_argument'),
          inherits(caught(orchestrate::addin_build_all()), 'orchestrate_unavailable'),
          nrow(showConnections()) == 0
        )",
    );
    script("build()").try_build(&[]).exits(1).says("a build cannot start another");
}

#[test]
fn the_build_stops_when_r_is_interrupted_or_killed() {
    for signal in ["-INT", "-KILL"] {
        let sandbox = script("ran('begun'); Sys.sleep(600)");
        let mut r = sandbox.program("Rscript");
        let mut r = r.args(["-e", "orchestrate::build(quiet = TRUE)"]).env("R_LIBS", library()).spawn().unwrap();
        eventually("the script has begun", || sandbox.has("runs.log"));
        sandbox.program("sh").args(["-c", &format!("kill {signal} {}", r.id())]).status().unwrap();
        assert!(!r.wait().unwrap().success());
        // This would wait for the lock of a build that went on.
        sandbox.file("main.R", "1").build();
    }
}

#[test]
fn knit_names_the_output_as_the_button_expects_also_when_nothing_ran() {
    let sandbox = Sandbox::new();
    let text = report(&format!("{SLOW}\nx <- slow('fit', 1)\ndput(params)"));
    sandbox.remove("orchestrate.yaml").file("study.Rproj", "").file("my reports/r.Rmd", text);
    let call = "setwd('my reports'); orchestrate::knit(normalizePath('r.Rmd'), encoding = 'UTF-8'";
    let line = format!("\nOutput created: {}\n", sandbox.path("my reports/r.md").display());
    for _ in 0..2 {
        console(&sandbox, &format!("{call})")).prints(&line);
    }
    assert!(sandbox.has(".orchestrate") && !sandbox.has("my reports/.orchestrate"));
    console(
        &sandbox,
        &format!(r#"{call}, output_format = 'html_document', params = list(a = c(1e5, 0.1), b = 'no: "\\'))"#),
    )
    .prints("my reports/r.html\n");
    assert!(sandbox.read("my reports/r.html").contains(r"list(a = c(1e+05, 0.1), b = &quot;no: \&quot;\\&quot;)"));
}

#[test]
fn knit_of_a_page_shows_that_page() {
    let sandbox = Sandbox::new();
    let page = "---\ntitle: T\n---\n\nWords.\n";
    let site = "output:\n  html_document: { theme: null, highlight: null, mathjax: null }\n";
    sandbox.file("_site.yml", site).file("index.Rmd", page).file("about.Rmd", page);
    console(&sandbox, "orchestrate::knit('about.Rmd')").prints("_site/about.html\n");
}

#[test]
fn attaching_the_package_masks_nothing() {
    let code = "detach('package:orchestrate'); library(knitr); attach(list(build = 1)); library(orchestrate)
        stopifnot(identical(knit, knitr::knit), identical(build, 1))";
    assert!(!console(&Sandbox::new(), code).stderr.contains("knit"));
}

/// Stands in for RStudio, behind the real rstudioapi.
const RSTUDIO: &str = "unlockBinding('.Platform', baseenv())
    assign('.Platform', modifyList(.Platform, list(GUI = 'RStudio')), baseenv())
    attach(name = 'tools:rstudio', list(
      .rs.api.versionInfo = function() list(version = package_version('2024.4')),
      .rs.api.documentSaveAll = function() file.copy('unsaved', 'r.Rmd', overwrite = TRUE),
      .rs.api.getSourceEditorContext = function(...) list(path = normalizePath('r.Rmd'), contents = '', selection = list()),
      .rs.api.getActiveProject = function() getwd(),
      .rs.api.sourceMarkers = function(name, markers, ...) cat('Markers:', markers$type, markers$line, '\\n')
    ))
    options(browser = function(path) cat('Shown:', basename(path), '\\n'))
    addins <- read.dcf(system.file('rstudio/addins.dcf', package = 'orchestrate'))[, 'Binding']
    addins <- lapply(addins, getExportedValue, ns = 'orchestrate')";

#[test]
fn the_addins_save_build_mark_and_show() {
    let sandbox = Sandbox::new();
    sandbox.file("r.Rmd", report("1")).file("unsaved", report("stop('no')")).file("mended", report("2"));
    let code = "try(addins[[2]]()); invisible(file.rename('mended', 'unsaved')); addins[[1]]()";
    let run = console(&sandbox, &format!("{RSTUDIO}\n{code}"));
    assert_eq!(run.stdout, "Markers: error 9 \nShown: r.md \nMarkers: \n");
    assert!(fs::read_to_string(sandbox.path("r.md")).unwrap().contains("[1] 2"));
}
