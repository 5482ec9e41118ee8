//! R outside a build, with the package installed.

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use orchestrate_tests::{Run, Sandbox};

/// `ran(tag, value)` logs its tag.
pub const PRELUDE: &str = r#"library(orchestrate)
ran <- function(tag, value = NULL) { cat(tag, "\n", file = "runs.log", append = TRUE); value }
"#;

/// A library with the package, installed once for all tests.
pub fn library() -> &'static Path {
    static LIBRARY: OnceLock<PathBuf> = OnceLock::new();
    LIBRARY.get_or_init(|| {
        let library = Path::new(env!("CARGO_TARGET_TMPDIR")).join("r-library");
        std::fs::remove_dir_all(&library).ok();
        let sandbox = Sandbox::new();
        sandbox.run(&["r-package", "install", "--library", library.to_str().unwrap()]).exits(0).says("Installed");
        library
    })
}

/// Runs code after the prelude in a new R process. It must succeed.
#[track_caller]
pub fn console<'a>(sandbox: &'a Sandbox, code: &str) -> Run<'a> {
    let script = sandbox.outside("console.R");
    std::fs::write(&script, format!("{PRELUDE}{code}\n")).unwrap();
    Run::of(sandbox, sandbox.program("Rscript").arg(script).env("R_LIBS", library()).output().unwrap()).exits(0)
}

/// A workspace whose one unit is `main.R`: the prelude, and `code`.
pub fn script(code: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.config("scripts: [main.R]").file("main.R", format!("{PRELUDE}{code}\n"));
    sandbox
}

#[test]
fn a_library_that_cannot_be_made_is_reported() {
    let sandbox = Sandbox::new();
    sandbox.file("taken", "").run(&["r-package", "install", "--library", "taken/lib"]).exits(1).says("--library DIR");
}

#[test]
fn the_help_pages_are_installed() {
    console(
        &Sandbox::new(),
        "for (topic in getNamespaceExports('orchestrate')) stopifnot(length(help((topic), 'orchestrate')) == 1)",
    );
}

#[test]
fn a_file_that_is_no_request_is_left_alone() {
    let sandbox = Sandbox::new();
    sandbox.file("notes", "mine").run(&["r-package", "serve", "notes"]).exits(2);
    assert_eq!(sandbox.read("notes"), "mine");
}
