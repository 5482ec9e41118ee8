//! Some files cannot be written under another name. After a kill the next build is right all the same, and nothing
//! of the author's is lost.

use std::fs::{self, File};
use std::time::{Duration, SystemTime};

use orchestrate_tests::Sandbox;
use rustix::process::Signal;

use crate::edits::{build, kept};
use crate::running::{PAUSE, Running, eventually};
use crate::sweave;

/// Code that stops halfway through writing `data.txt`, and does `meanwhile` first.
fn writer(mode: &str, meanwhile: &str) -> String {
    format!(
        "local({{ o <- file('data.txt', '{mode}'); cat('one\\n', file = o); flush(o); {meanwhile}
         {PAUSE}\ncat('end\\n', file = o); close(o) }})"
    )
}

/// As a person would, well after the build has ended.
fn edit_later(sandbox: &Sandbox, name: &str, text: &str) {
    let file = File::options().write(true).open(sandbox.file(name, text).path(name)).unwrap();
    file.set_modified(SystemTime::now() + Duration::from_secs(60)).unwrap();
}

#[test]
fn a_half_written_output_is_made_again() {
    for (tracer, code) in [
        ("portable", writer("w", "")),
        ("auto", writer("a", "")),
        ("auto", writer("w", "file.size('data.txt')")),
        // No draft is made, just as where there are no leases.
        ("auto", format!("old <- Sys.umask('077')\n{}", writer("w", ""))),
    ] {
        let sandbox = sweave(&code);
        sandbox.env("ORCHESTRATE_TRACER", tracer);
        for text in ["one\n", "two\n"] {
            Running::paused(&sandbox).signal(Signal::KILL);
            assert_eq!(sandbox.read("data.txt"), text, "{code}");
            sandbox.build().matches_clean_run();
            sandbox.file("paper.Rnw", sandbox.read("paper.Rnw").replace("'one", "'two"));
        }
    }
}

#[test]
fn an_input_that_a_killed_build_had_changed_is_put_back() {
    let overwrite = format!("n <- readLines('data.txt')\n{}\nn", writer("w", ""));
    for (tracer, code) in [("auto", &overwrite), ("auto", &writer("a", "")), ("portable", &overwrite)] {
        let sandbox = sweave(code);
        sandbox.env("ORCHESTRATE_TRACER", tracer).file("data.txt", "mine\n");
        for _ in ["the first build", "a later one"] {
            let running = Running::paused(&sandbox);
            let changed = |path: &std::path::Path| path.metadata().unwrap().modified().unwrap();
            eventually("the build has noted the time", || {
                let mut lists = sandbox.files().into_iter().filter(|(name, _)| name.contains("originals/"));
                lists.any(|(_, list)| changed(&list) > changed(&sandbox.path("data.txt")))
            });
            running.signal(Signal::KILL);
            let left = sandbox.read("data.txt");
            let run = build(&sandbox).says("data.txt is an input that a killed build had changed").matches_clean_run();
            assert_eq!(kept(&sandbox, &run), [left]);
            sandbox.file("paper.Rnw", sandbox.read("paper.Rnw").replace("'one", "'two"));
        }
    }
}

#[test]
fn an_input_that_the_author_has_replaced_since_the_kill_stays() {
    let sandbox = sweave(&writer("a", ""));
    Running::paused(sandbox.file("data.txt", "old\n")).signal(Signal::KILL);
    edit_later(&sandbox, "data.txt", "new\n");
    assert_eq!(kept(&sandbox, &build(&sandbox).says("taken as it is now").matches_clean_run()), ["old\n"]);
}

#[test]
fn the_copy_that_a_killed_build_made_of_a_persons_file_is_told_of() {
    let sandbox = sweave(&writer("w", ""));
    fs::write(sandbox.path("data.txt"), "mine").unwrap();
    Running::paused(&sandbox).signal(Signal::KILL);
    assert!(kept(&sandbox, &build(&sandbox).matches_clean_run()).contains(&"mine".to_owned()));
}

#[test]
fn a_persons_file_is_kept_although_a_failed_build_came_first() {
    let sandbox = sweave("writeLines('one', 'data.txt')\nwriteLines('two', 'new.txt')\nstop('no')");
    fs::write(sandbox.path("data.txt"), "mine").unwrap();
    sandbox.try_build(&[]).exits(1);
    assert_eq!(sandbox.read("data.txt"), "mine");
    edit_later(&sandbox, "new.txt", "my notes");
    assert_eq!(kept(&sandbox, &build(sandbox.revise("stop('no')", "1"))), ["my notes", "mine"]);
}

#[test]
fn a_save_that_the_portable_tracer_takes_for_the_codes_is_kept() {
    let sandbox = sweave(&format!("n <- readLines('data.txt')\n{PAUSE}"));
    let running = Running::paused(sandbox.env("ORCHESTRATE_TRACER", "portable").file("data.txt", "old\n"));
    sandbox.file("data.txt", "new\n");
    let run = running.signal(Signal::INT).exits(130);
    assert!(sandbox.read("data.txt") == "new\n" || kept(&sandbox, &run) == ["new\n"]);
}
