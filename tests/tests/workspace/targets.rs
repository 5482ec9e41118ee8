//! Asking for part of a workspace, and the flags that make has too.

use crate::pipeline::{chain, started, steps, study};

#[test]
fn a_step_builds_with_what_it_needs_and_nothing_else() {
    assert_eq!(started(&chain().try_build(&["second"]).exits(0)), ["first", "second"]);
}

#[test]
fn an_output_is_a_target_before_and_after_a_first_build() {
    let sandbox = chain();
    assert_eq!(started(&sandbox.try_build(&["middle.txt"]).exits(0)), ["first"]);
    sandbox.build();
    assert_eq!(started(&sandbox.file("raw.txt", "z\n").try_build(&["count.txt"]).exits(0)), ["first", "second"]);
}

#[test]
fn a_document_is_a_target_by_its_source_or_its_output() {
    let sandbox = study();
    assert_eq!(started(&sandbox.try_build(&["paper.Rnw"]).exits(0)), ["extract", "paper.Rnw"]);
    sandbox.remove("paper.tex").run(&["build", "paper.tex"]).exits(0).started_r(0);
    assert!(sandbox.has("paper.tex") && !sandbox.has("paper.pdf"));
}

#[test]
fn a_mistyped_target_gets_a_suggestion() {
    let sandbox = chain();
    sandbox.try_build(&["secnod"]).exits(2).says("did you mean `second`?");
    sandbox.build();
    sandbox.try_build(&["cuont.txt"]).exits(2).says("did you mean `count.txt`?");
}

#[test]
fn a_failure_stops_the_build_unless_it_is_to_keep_going() {
    let sandbox =
        steps(&[("bad", "echo > bad.txt; exit 1"), ("after", "cat bad.txt > after.txt"), ("good", "echo > good.txt")]);
    assert_eq!(started(&sandbox.try_build(&["-j", "1"]).exits(1)), ["bad"]);
    sandbox.try_build(&["-j", "1", "-k"]).exits(1);
    assert!(sandbox.has("good.txt") && !sandbox.has("after.txt"));
}

#[test]
fn what_an_interpreter_looks_for_as_it_starts_does_not_keep_a_failed_build_going() {
    let sandbox = steps(&[("bad", "python3 -c 1/0"), ("good", "echo > good.txt")]);
    assert_eq!(started(&sandbox.try_build(&["-j", "1"]).exits(1)), ["bad"]);
}

#[test]
fn a_dry_run_lists_in_order_and_writes_nothing() {
    let sandbox = chain();
    let before = sandbox.files();
    assert_eq!(sandbox.try_build(&["-n", "second"]).exits(0).fields("planned", "unit"), ["first", "second"]);
    assert_eq!(sandbox.files(), before);
    sandbox.build();
    assert_eq!(sandbox.run(&["build", "-n"]).exits(0).stdout, "");
}

#[test]
fn targets_start_from_the_folder_that_c_names() {
    let sandbox = chain();
    sandbox.file("inner/note.txt", "").run(&["-C", "inner", "build", "../middle.txt"]).exits(0);
    assert!(sandbox.has("middle.txt") && !sandbox.has("inner/.orchestrate"));
    sandbox.run(&["-C", "nowhere", "build"]).exits(2).says("nowhere");
}

#[test]
fn json_is_one_event_a_line_and_ends_with_the_summary() {
    let sandbox = steps(&[("talk", "echo '{ not json'")]);
    let run = sandbox.build();
    assert_eq!(run.fields("output", "text"), ["{ not json\n"]);
    assert_eq!(run.fields("finished", "unit"), ["talk"]);
    assert!(run.stdout.lines().last().unwrap().starts_with(r#"{"event":"summary""#));
}
