//! `clean` removes what builds wrote, and nothing else.

use crate::pipeline::{chain, set_steps, started, steps, study};

#[test]
fn the_next_build_restores_everything_without_r() {
    let sandbox = study();
    sandbox.build();
    let woven = sandbox.read("paper.tex");
    assert_eq!(sandbox.run(&["clean", "-n"]).exits(0).stdout, "paper.tex\ndata.csv\n");
    assert!(sandbox.has("paper.tex"));
    sandbox.run(&["clean"]).exits(0).says("Removed 2 files");
    assert!(!sandbox.has("paper.tex") && !sandbox.has("data.csv") && sandbox.has("raw.csv"));
    sandbox.run(&["status"]).prints("A build needs no R.");
    assert!(started(&sandbox.build().started_r(0)).is_empty());
    assert_eq!(sandbox.read("paper.tex"), woven);
}

#[test]
fn an_edited_output_and_an_input_changed_in_place_stay() {
    let sandbox = steps(&[("make", "echo 1 > made.txt"), ("change", "sed -i s/a/b/ input.txt")]);
    sandbox.file("input.txt", "a\n").build();
    let run = sandbox.file("made.txt", "mine").run(&["clean"]).exits(0);
    run.says("Kept made.txt: it was changed").says("Kept input.txt: it is an input");
    assert_eq!([sandbox.read("made.txt"), sandbox.read("input.txt")], ["mine", "b\n"]);
}

#[test]
fn only_folders_that_a_build_made_and_that_are_empty_go() {
    let sandbox = steps(&[(
        "make",
        "mkdir -p ours/deep shared theirs; for d in ours/deep shared theirs; do echo > $d/out; done",
    )]);
    std::fs::create_dir(sandbox.path("theirs")).unwrap();
    sandbox.build();
    sandbox.file("shared/notes.txt", "mine").run(&["clean"]).exits(0);
    assert_eq!(
        ["ours", "shared/out", "shared/notes.txt", "theirs"].map(|name| sandbox.has(name)),
        [false, false, true, true]
    );
    assert!(started(&sandbox.build()).is_empty() && sandbox.has("ours/deep/out"));
}

#[test]
fn a_target_limits_it_and_without_one_leftovers_go_too() {
    let sandbox = chain();
    sandbox.run(&["clean"]).exits(0).says("Nothing to remove");
    assert!(!sandbox.has(".orchestrate"));
    sandbox.build();
    assert_eq!(sandbox.run(&["clean", "second"]).stdout, "count.txt\n");
    set_steps(&sandbox, &[("other", "echo other > other.txt")]).build();
    assert_eq!(sandbox.run(&["clean"]).stdout, "other.txt\nmiddle.txt\n");
}
