//! The scratch build finds its inputs, and leaves the real files alone.

use std::fs;
use std::os::unix::fs::symlink;

use orchestrate_tests::Sandbox;

use crate::verdict::{paper, state, sweave, verify, weave};

#[test]
fn paths_that_leave_the_workspace_lead_to_copies() {
    let sandbox = paper("up <- '..'\nx <- readLines(file.path(up, 'in.txt'))\nwriteLines(x, file.path(up, 'out.txt'))");
    fs::write(sandbox.outside("in.txt"), "1\n").unwrap();
    verify(&sandbox).passes();
    assert!(!sandbox.outside("out.txt").exists());
    weave(&sandbox);
    let modified = || sandbox.outside("out.txt").metadata().unwrap().modified().unwrap();
    let before = modified();
    verify(&sandbox).passes().has("/notes", "[]").has("/provenance/data", "in.txt");
    assert_eq!(modified(), before);
}

#[test]
fn nothing_is_written_through_a_link() {
    let sandbox = paper("x <- readLines('shared/in.txt')\nwriteLines(format(runif(1)), 'shared/out.txt')");
    fs::create_dir(sandbox.outside("shared")).unwrap();
    fs::write(sandbox.outside("shared/in.txt"), "1\n").unwrap();
    symlink(sandbox.outside("shared"), sandbox.path("shared")).unwrap();
    let before = weave(&sandbox).read("shared/out.txt");
    verify(&sandbox).finds(&["paper.Rnw:4 unseeded"]).has("/notes", "[]");
    assert_eq!(sandbox.read("shared/out.txt"), before);
}

#[test]
fn what_an_absolute_path_overwrites_is_put_back_with_or_without_records() {
    let sandbox = Sandbox::new();
    let (inside, outside) = (sandbox.path("in.txt"), sandbox.outside("out.txt"));
    let code =
        format!("for (to in c('{}', '{}')) writeLines(format(runif(1)), to)", inside.display(), outside.display());
    let before = (state(weave(sandbox.file("paper.Rnw", sweave(&code)))), fs::read(&outside).unwrap());
    for _ in ["with records", "without"] {
        verify(&sandbox).has("/findings/0/cause", "absolute_path").has("/notes", "undone");
        assert_eq!((state(&sandbox), fs::read(&outside).unwrap()), before);
        sandbox.remove(".orchestrate");
    }
}

#[test]
fn an_input_that_the_code_changes_starts_as_it_was() {
    let sandbox = paper("n <- scan('count.txt', quiet = TRUE) + 1\ncat(n, '\\n', file = 'count.txt')\nn");
    verify(weave(sandbox.file("count.txt", "1\n"))).passes();
}
