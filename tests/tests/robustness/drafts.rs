//! An output stays whole until its successor is, and the code that writes it cannot tell.

use std::fs;

use orchestrate_tests::Sandbox;
use rustix::process::Signal;

use crate::running::{PAUSE, Running, eventually, has_processes};
use crate::sweave;

fn writer(name: &str) -> String {
    format!(
        "local({{ o <- file('{name}', 'w'); cat('one\\n', file = o); flush(o)\n{PAUSE}\ncat('end\\n', file = o); close(o) }})"
    )
}

#[test]
fn the_last_good_output_stays_while_the_next_is_written_and_after_an_interruption() {
    for signal in [Signal::INT, Signal::KILL] {
        let sandbox = sweave(&writer("data.txt"));
        sandbox.build();
        let running = Running::paused(sandbox.revise("one", "two"));
        assert_eq!(sandbox.read("data.txt"), "one\nend\n");
        running.signal(signal);
        assert_eq!(sandbox.read("data.txt"), "one\nend\n");
        assert!(sandbox.build().matches_clean_run().events("warning").is_empty());
        assert!(sandbox.files().keys().all(|name| !name.contains(".orchestrate-") && !name.contains("scratch/")));
    }
}

#[test]
fn a_log_grows_in_place_and_a_killed_one_is_not_taken_for_an_edit() {
    let sandbox = sweave(&writer("progress.log"));
    sandbox.build();
    Running::paused(sandbox.revise("one", "two")).signal(Signal::KILL);
    assert_eq!(sandbox.read("progress.log"), "two\n");
    sandbox.build().prints("left from a build that was killed").matches_clean_run();
    fs::write(sandbox.path("progress.log"), "mine").unwrap();
    sandbox.build().prints("changed after it was built");
}

#[test]
fn the_code_finds_its_open_files_by_every_way() {
    let sandbox = sweave(
        "v <- 'one'
         held <- function(name, look) { o <- file(name, 'w'); on.exit(close(o)); writeLines(v, o); flush(o); look }
         held('a.txt', readLines('a.txt'))
         invisible(file.symlink('b.txt', 'link'))
         held('b.txt', readLines('link'))
         held('c.txt', list.files(all.files = TRUE, pattern = 'c.txt|draft'))
         held('d.txt', system('cat d.txt', intern = TRUE))
         dir.create('from')
         held('from/e.txt', file.rename('from', 'to'))
         local({ old <- Sys.umask('077'); writeLines(v, 'f.txt'); Sys.umask(old) })
         file.mode(c('a.txt', 'f.txt'))",
    );
    sandbox.build().matches_clean_run();
    sandbox.revise("one", "two").build().matches_clean_run();
}

#[test]
fn an_output_that_comes_out_the_same_keeps_its_time() {
    let sandbox = sweave("writeLines(c('a', 'b')[1], 'data.txt')");
    sandbox.build();
    let modified = || sandbox.path("data.txt").metadata().unwrap().modified().unwrap();
    let before = modified();
    sandbox.revise("'b'", "'c'").build().matches_clean_run();
    assert_eq!(modified(), before);
}

#[test]
fn a_step_that_is_killed_leaves_its_last_output_and_no_process() {
    let sandbox = Sandbox::new();
    let pause = "if [ -e ../.pause/on ]; then touch ../.pause/reached; sleep 300; fi";
    sandbox.config(&format!("steps:\n- name: copy\n  run: (cat in.txt; {pause}; echo end) > out.txt"));
    sandbox.file("in.txt", "one\n").build();
    Running::paused(sandbox.file("in.txt", "two\n")).signal(Signal::KILL);
    eventually("all processes have ended", || !has_processes(&sandbox));
    assert_eq!(sandbox.read("out.txt"), "one\nend\n");
    sandbox.build();
    assert_eq!(sandbox.read("out.txt"), "two\nend\n");
}
