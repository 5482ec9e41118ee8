//! After an error it goes on watching, and tries again only when there is a reason to.

use orchestrate_tests::Sandbox;

use crate::watcher::{Watcher, steps, sweave};

#[test]
fn the_last_good_output_stays_until_the_error_is_mended() {
    let sandbox = sweave("writeLines('a', 'a.txt')\nlist.files()\n1 + 1");
    let mut watcher = Watcher::ready(&sandbox, &["--weave-only"]);
    let good = sandbox.read("paper.tex");
    sandbox.revise("1 + 1", "stop('broken')");
    watcher.build_for(&["paper.Rnw"]).exits(1).prints("broken").prints(r#""failing":["paper.Rnw"]"#);
    assert_eq!(sandbox.read("paper.tex"), good);
    sandbox.revise("broken", "broken");
    watcher.linger();
    sandbox.revise("stop('broken')", "1 + 1");
    watcher.build_for(&["paper.Rnw"]).exits(0).prints(r#""failing":[]"#);
}

#[test]
fn a_missing_file_that_appears_mends_a_first_build() {
    let sandbox = sweave("readLines('data/raw.txt')");
    let mut watcher = Watcher::start(&sandbox, &["--weave-only"]);
    watcher.build_for(&[]).exits(1);
    sandbox.file("data/raw.txt", "found\n");
    watcher.build().exits(0).matches_clean_run();
}

#[test]
fn a_broken_unit_neither_holds_up_another_nor_runs_with_it() {
    let sandbox =
        steps(&[("bad", "cp none.txt bad.out"), ("after", "cp bad.out after.out"), ("good", "cp in.txt out.txt")]);
    let mut watcher = Watcher::start(sandbox.file("in.txt", "1"), &["-j1"]);
    watcher.build_for(&[]).exits(1);
    sandbox.file("in.txt", "2");
    assert_eq!(watcher.build_for(&["in.txt"]).prints(r#""bad"]"#).fields("started", "unit"), ["good"]);
    sandbox.file("none.txt", "3");
    watcher.build().exits(0);
    assert_eq!(sandbox.read("after.out"), "3");
}

#[test]
fn a_bad_config_is_shown_once_and_watched_until_it_is_mended() {
    let sandbox = Sandbox::new();
    let mut watcher = Watcher::start(sandbox.config("stepz: []"), &[]);
    watcher.build().exits(2).prints("stepz");
    sandbox.file("other.txt", "");
    watcher.linger();
    for word in ["one", "two"] {
        sandbox.config(&format!("steps: [{{ name: say, run: echo {word} > out.txt }}]"));
        assert!(watcher.build().exits(0).events("error").is_empty());
        assert_eq!(sandbox.read("out.txt").trim(), word);
    }
    sandbox.config("steps: [");
    watcher.build().exits(2);
}

#[test]
fn two_units_that_write_one_file_do_not_build_for_ever() {
    let sandbox = steps(&[("one", "echo 1 > out.txt"), ("two", "echo 2 > out.txt")]);
    let mut watcher = Watcher::start(&sandbox, &["-j1"]);
    watcher.build_for(&[]).exits(1);
    sandbox.edit("orchestrate.yaml", "2 > out.txt", "2 > other.txt");
    watcher.build().exits(0);
}

#[test]
fn a_unit_that_changes_its_own_input_in_a_dot_folder_comes_to_rest() {
    for (ending, code) in [("true", 0), ("false", 1)] {
        let sandbox = steps(&[("count", &format!("echo 1 >> ../.state/count; {ending}"))]);
        Watcher::start(sandbox.file("../.state/count", ""), &[]).build().exits(code);
    }
}

#[test]
fn a_wrong_call_ends_at_once() {
    let sandbox = sweave("1");
    sandbox.run(&["watch", "papre.Rnw"]).exits(2).says("did you mean `paper.Rnw`");
    sandbox.run(&["watch", "--serve", "99999"]).exits(2).says("not a port");
}
