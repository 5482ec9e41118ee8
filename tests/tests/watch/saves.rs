//! Saves during a build. The slow expression waits at a gate that the test opens, so no speed is assumed.

use orchestrate_tests::{Flavour, Paper, Sandbox};

use crate::watcher::{Watcher, eventually, steps, sweave};

/// It announces itself, and waits while its value is 1 and the gate is shut. Both files are ignored.
const CODE: &str = "gate <- function(x) {
  force(x)
  cat('', file = 'waiting/starts.log')
  while (x == 1 && !file.exists('open/starts.log')) Sys.sleep(0.02)
  x
}
n <- 1
other <- 5
x <- n * scan('x.txt', quiet = TRUE)
fit <- slow('fit', gate(x * scan('own.txt', quiet = TRUE)))
last <- slow('last', other)
fit + last";

fn gated(flavour: Flavour) -> Sandbox {
    let sandbox = Sandbox::with(&Paper::new(flavour).chunk(CODE).prose("Draft 0."));
    sandbox.file("x.txt", "1\n").file("own.txt", "1\n").file("waiting/keep", "");
    sandbox
}

fn at_the_gate(sandbox: &Sandbox) -> Watcher<'_> {
    let watcher = Watcher::start(sandbox, &["--weave-only"]);
    eventually("the gate", || sandbox.has("waiting/starts.log"));
    watcher
}

#[test]
fn a_save_that_makes_the_running_expression_stale_stops_it() {
    let saves = [
        ("paper.Rnw", "gate(x *", "gate(2 * x *"),
        ("paper.Rnw", "n <- 1", "n <- 2"),
        ("paper.Rnw", "fit <- slow", "x[1] <- 2\nfit <- slow"),
        ("x.txt", "1", "2"),
        ("own.txt", "1", "2"),
    ];
    for (name, old, new) in saves {
        let sandbox = gated(Flavour::Sweave);
        let mut watcher = at_the_gate(&sandbox);
        sandbox.edit(name, old, new);
        watcher.build().exits(0).prints("superseded").ran(["fit", "last"]);
        assert!(sandbox.read("paper.tex").contains("[1] 7"), "{new}");
    }
}

#[test]
fn under_knitr_too_a_save_to_an_ancestor_stops_it() {
    let sandbox = gated(Flavour::Knitr);
    sandbox.revise("n <- 1\nother", "# Two on a line\nn <- 1; other");
    let mut watcher = at_the_gate(&sandbox);
    sandbox.revise("n <- 1", "n <- 2");
    watcher.build().exits(0).prints("superseded").ran(["fit", "last"]);
}

#[test]
fn a_stale_command_is_stopped_once_the_good_one_beside_it_has_ended() {
    for ending in ["true", "false"] {
        let good = format!("until test -e open/starts.log; do sleep 0.02; done; {ending}");
        let sandbox = steps(&[("good", &good), ("stale", "grep 2 in.txt || { touch runs.log; sleep 600; }")]);
        let mut watcher = Watcher::start(sandbox.file("in.txt", "1\n"), &["-j2"]);
        eventually("the command", || sandbox.has("runs.log"));
        sandbox.file("in.txt", "2\n");
        watcher.linger();
        sandbox.file("open/starts.log", "");
        let run = watcher.build().prints("superseded");
        assert_eq!(run.fields("started", "unit").iter().filter(|unit| *unit == "good").count(), 1, "{}", run.stdout);
    }
}

#[test]
fn any_other_save_lets_it_finish_and_keeps_its_result() {
    let sandbox = gated(Flavour::Sweave);
    let mut watcher = at_the_gate(&sandbox);
    sandbox.revise("Draft 0", "Draft 1").revise("n <- 1", "n<-1 # one").revise("other <- 5", "other <- 6");
    sandbox.file("x.txt", "1\n");
    watcher.linger();
    sandbox.file("open/starts.log", "");
    let run = watcher.build().exits(0).ran(["fit", "last"]);
    assert_eq!(run.fields("running", "code").iter().filter(|code| code.starts_with("fit <-")).count(), 1);
    let woven = sandbox.read("paper.tex");
    assert!(woven.contains("Draft 1") && woven.contains("[1] 7"), "{woven}");
}

#[test]
fn an_expression_that_appends_to_its_own_file_is_not_stopped_for_it() {
    let sandbox = sweave("for (i in 1:4) { cat(i, file = 'own.txt', append = TRUE); Sys.sleep(0.15) }");
    Watcher::start(&sandbox, &["--weave-only"]).build_for(&[]).exits(0);
}

#[test]
fn a_command_is_stopped_when_its_input_is_saved() {
    let sandbox = steps(&[("wait", "grep 2 in.txt > out.txt || { touch runs.log; sleep 600; }")]);
    let mut watcher = Watcher::start(sandbox.file("in.txt", "1\n"), &[]);
    eventually("the command", || sandbox.has("runs.log"));
    sandbox.file("in.txt", "2\n");
    watcher.build().exits(0).prints("superseded");
}

#[test]
fn the_last_of_a_burst_of_saves_is_what_is_built() {
    let sandbox = sweave("1 + 0");
    let mut watcher = Watcher::start(&sandbox, &["--weave-only"]);
    for turn in 1..=12 {
        sandbox.revise(&format!("1 + {}", turn - 1), &format!("1 + {turn}"));
        std::thread::sleep(std::time::Duration::from_millis(turn * 15));
    }
    while !(watcher.build().code == Some(0) && sandbox.read("paper.tex").contains("[1] 13")) {}
    // The watcher's workers start R at moments of their own, so the starts tell nothing.
    assert!(sandbox.build().matches_clean_run().events("started").is_empty());
}
