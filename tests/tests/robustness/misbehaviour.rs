//! Whatever R does, we neither hang nor lose the exchange with it, and a failure names the line.

use std::fs;
use std::process::Command;

use orchestrate_tests::{Flavour, Paper, Sandbox};
use rustix::process::Signal;

use crate::running::{PAUSE, Running, eventually, has_processes};
use crate::sweave;

#[test]
fn a_crash_a_quit_or_a_lack_of_memory_names_the_line_and_keeps_what_was_done() {
    let sandbox = sweave("a <- slow('a', 1)\nNULL");
    sandbox.build();
    let (before, mut last) = (sandbox.read("paper.tex"), "NULL");
    for (code, message) in [
        ("tools::pskill(Sys.getpid(), 11L); Sys.sleep(9)", "segmentation fault"),
        ("tools::pskill(Sys.getpid(), 9L); Sys.sleep(9)", "run out of memory"),
        ("quit(status = 3)", "R quit with status 3"),
        ("quit('no')", "R quit with status 0"),
        ("x <- numeric(1e15)", "cannot allocate"),
    ] {
        sandbox.revise(last, code).run(&["build", "--weave-only"]).exits(1).says(message).says("paper.Rnw:15").ran([]);
        assert_eq!(sandbox.read("paper.tex"), before);
        last = code;
    }
}

#[test]
fn standard_input_is_empty_and_odd_bytes_pass_through() {
    let sandbox = sweave(
        "readLines('stdin')\nreadline('Name? ')\nsystem('cat')
         x <- slow('x', rawToChar(as.raw(c(0x61, 0xff))))\nx\nmessage(x)\nsystem(\"printf '\\\\377\\\\000'\")\n1 + 1",
    );
    sandbox.build().matches_clean_run();
    sandbox.revise("1 + 1", "1 + 2").build().ran([]).matches_clean_run();
}

#[test]
fn printing_bytes_that_are_not_utf8_ends_as_it_does_in_sweave() {
    sweave("cat(rawToChar(as.raw(c(0x61, 0xff, 0x0a))))").try_build(&[]).matches_clean_run();
}

#[test]
fn closing_all_connections_does_not_close_ours() {
    let sandbox = sweave("1");
    sandbox.remove("paper.Rnw").config("scripts: [run.R]");
    sandbox.file("run.R", "x <- 1\ncloseAllConnections()\nwriteLines(format(x + 1), 'out.txt')\n").build();
    assert_eq!(sandbox.read("out.txt"), "2\n");
    sweave("closeAllConnections()\n1 + 1").try_build(&[]).matches_clean_run();
}

/// Set `ORCHESTRATE_FLOOD=1000` for a gigabyte.
#[test]
fn of_a_flood_of_output_only_the_end_is_shown() {
    let megabytes = std::env::var("ORCHESTRATE_FLOOD").unwrap_or_else(|_| "20".to_owned());
    let sandbox = sweave(&format!("for (i in 1:{megabytes}) cat(strrep('x', 1e6), '\\n', file = stderr())"));
    let run = sandbox.build().prints("earlier output left out");
    assert!(run.stdout.len() < 5 << 20);
}

#[test]
fn a_background_child_neither_holds_the_build_up_nor_outlives_it() {
    let sandbox = sweave("system('sleep 3000', wait = FALSE)");
    sandbox.build();
    eventually("the child has ended", || !has_processes(&sandbox));
}

#[test]
fn nothing_of_ours_still_runs_when_a_build_returns() {
    let sandbox = Sandbox::with(&Paper::new(Flavour::Render).chunk("1 + 1").prose("First draft."));
    let has_ours = || {
        let mark = format!("PATH={}:", sandbox.outside("bin").display());
        let mut environments =
            fs::read_dir("/proc").unwrap().flatten().flat_map(|it| fs::read(it.path().join("environ")));
        has_processes(&sandbox) || environments.any(|bytes| String::from_utf8_lossy(&bytes).contains(&mark))
    };
    for (old, new) in [("First", "Second"), ("Second", "Third"), ("1 + 1", "1 + 2")] {
        sandbox.revise(old, new).build();
        assert!(!has_ours(), "after {new}");
    }
}

#[test]
fn a_daemon_ends_with_the_build_however_that_ends_and_no_other_process_does() {
    let daemon = "system('setsid -f env -i sh -c \": > ../.up; exec sleep 3000\"')
                  while (!file.exists('../.up')) Sys.sleep(0.01)";
    let mut bystander = Command::new("setsid").args(["sleep", "300"]).spawn().unwrap();
    for (tracer, signal) in
        [("auto", None), ("portable", None), ("auto", Some(Signal::INT)), ("auto", Some(Signal::KILL))]
    {
        let sandbox = sweave(&format!("{daemon}\n{PAUSE}"));
        sandbox.env("ORCHESTRATE_TRACER", tracer);
        match signal {
            Some(signal) => Running::paused(&sandbox).signal(signal),
            None => sandbox.build(),
        };
        eventually("the daemon has ended", || !has_processes(&sandbox));
    }
    let has_survived = bystander.try_wait().unwrap().is_none();
    bystander.kill().and_then(|()| bystander.wait()).unwrap();
    assert!(has_survived);
}
