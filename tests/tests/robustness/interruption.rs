//! Ctrl-C, `kill -9`, and builds that race each other.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::time::Instant;

use orchestrate_tests::{Flavour, Paper, Sandbox};
use rustix::process::Signal;

use crate::running::{PAUSE, Running, eventually, has_processes};
use crate::sweave;

#[test]
fn ctrl_c_and_a_kill_both_keep_the_finished_expressions() {
    for (signal, code) in [(Signal::INT, Some(130)), (Signal::KILL, None)] {
        let sandbox = sweave(&format!("a <- slow('a', 1)\n{PAUSE}\nb <- slow('b', a + 1)\nb"));
        assert_eq!(Running::paused(&sandbox).signal(signal).ran(["a"]).code, code);
        sandbox.build().ran(["b"]).matches_clean_run();
    }
}

#[test]
fn a_loop_goes_on_after_ctrl_c() {
    let sandbox = sweave(&format!("x <- 0\nfor (i in 1:3) {{\nif (i == 3) {{ {PAUSE} }}\nx <- x + slow(i, i)\n}}\nx"));
    assert_eq!(Running::paused(&sandbox).signal(Signal::INT).ran(["1", "2"]).code, Some(130));
    sandbox.build().ran(["3"]).matches_clean_run();
}

#[test]
fn no_worker_grandchild_or_temporary_folder_survives_a_kill() {
    let code = format!("system('sleep 300', wait = FALSE)\nparallel::mclapply(1:2, function(i) {{ {PAUSE} }})");
    let sandbox = sweave(&code);
    Running::paused(&sandbox).signal(Signal::KILL);
    eventually("all processes have ended", || !has_processes(&sandbox));
    eventually("the temporary folder is gone", || fs::read_dir(sandbox.outside("tmp")).unwrap().next().is_none());
}

/// Set `ORCHESTRATE_KILLS=200` for the full number.
#[test]
fn after_a_kill_at_any_moment_outputs_are_whole_and_the_next_build_is_right() {
    let kills = std::env::var("ORCHESTRATE_KILLS").map_or(12, |count| count.parse().unwrap());
    let code = "version <- 1000\nx <- seq(version, length.out = 3e4) + 0\nwriteLines(paste(version, x), 'data.txt')";
    let in_place = "write(scan('n.txt', quiet = TRUE) + version, 'n.txt')\nwrite(version, 'notes.txt', append = TRUE)";
    let paper = Paper::new(Flavour::Sweave).chunk(code).chunk(in_place).figure("plot(version)").prose("{{sum(x)}}");
    let sandbox = Sandbox::with(&paper);
    sandbox.file("n.txt", "1\n");
    let since = Instant::now();
    sandbox.build();
    let (mut duration, mut random) = (since.elapsed(), fastrand::Rng::with_seed(9));
    for version in 1001..=1000 + kills {
        sandbox.revise(&format!("<- {}", version - 1), &format!("<- {version}"));
        let running = Running::start(&sandbox);
        // More often late, when there is more to break.
        std::thread::sleep(duration.mul_f64(random.f64().sqrt()));
        running.signal(Signal::KILL);
        eventually("all processes have ended", || !has_processes(&sandbox));
        assert!(sandbox.read("paper.tex").ends_with("\\end{document}\n"));
        assert!(!sandbox.has("data.txt") || sandbox.read("data.txt").lines().count() == 30_000);
        assert!(!sandbox.has("paper-003.pdf") || sandbox.read("paper-003.pdf").ends_with("%%EOF\n"));

        let since = Instant::now();
        let run = sandbox.build();
        duration = if run.starts_of_r > 0 { since.elapsed() } else { duration };
        assert!(!run.stdout.contains("changed after"), "{}", run.stdout);
        run.matches_clean_run();
        let is_stray = |name: &String| name.contains(".orchestrate-") || name.contains("scratch/");
        assert_eq!(sandbox.files().into_keys().find(is_stray), None);
    }
}

#[test]
fn four_builds_at_once_all_succeed_and_share_the_work() {
    let sandbox = sweave("a <- slow('a', 1)\nb <- slow('b', a + 1)\nb");
    let start = |_| sandbox.command(&["build", "--weave-only"]).stderr(Stdio::piped()).spawn().unwrap();
    for output in [(); 4].map(start).map(|build| build.wait_with_output().unwrap()) {
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }
    sandbox.build().ran(["a", "b"]).started_r(1).matches_clean_run();
}

#[test]
fn a_waiting_build_says_for_whom_and_takes_over_when_that_one_dies() {
    let sandbox = sweave(PAUSE);
    let first = Running::paused(&sandbox);
    let mut second = sandbox.command(&["build", "--weave-only"]).stderr(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(second.stderr.take().unwrap()).lines();
    assert!(lines.next().unwrap().unwrap().contains(&format!("for process {}, which is building", first.id())));
    drop(first);
    assert!(second.wait().unwrap().success());
}

#[test]
fn gc_beside_a_build_takes_nothing_from_it() {
    let wait = "file.create('../.reached')\nwhile (!file.exists('../.go')) Sys.sleep(0.01)";
    let sandbox = sweave(&format!("a <- slow('a', sqrt(1:2e4))\n{{ {wait} }}\na[1]"));
    let build = Running::start(&sandbox);
    eventually("R waits", || sandbox.outside(".reached").exists());
    let mut gc = sandbox.command(&["cache", "gc"]).stderr(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(gc.stderr.take().unwrap()).lines();
    assert!(lines.next().unwrap().unwrap().contains(&format!("for process {}", build.id())));
    fs::write(sandbox.outside(".go"), "").unwrap();
    build.finish().exits(0).ran(["a"]);
    assert!(gc.wait().unwrap().success());
    sandbox.revise("a[1]", "a[2]").build().ran([]).matches_clean_run();
}
