//! The order in which units run, and what happens when they do not fit together.

use orchestrate_tests::Sandbox;

use crate::pipeline::{set_steps, started, steps};

/// A command that waits until another has logged `word`, and fails if that never happens.
fn wait_for(word: &str) -> String {
    format!("n=0; until grep -qs {word} runs.log; do n=$((n+1)); [ $n -lt 600 ] || exit 9; sleep 0.05; done")
}

/// Its commands name no data, so only running them shows the order. The config lists them backwards.
fn hidden_diamond() -> Sandbox {
    let sandbox =
        steps(&[("join", "sh join.sh"), ("left", "sh left.sh"), ("right", "sh right.sh"), ("base", "sh base.sh")]);
    sandbox.file("base.sh", "echo 'b a' > base.out").file("join.sh", "set -e; cat left.out right.out > join.out");
    sandbox.file("left.sh", "set -e; tr a-z A-Z < base.out > left.out");
    // It does not fail without its input: it would just be wrong.
    sandbox.file("right.sh", "if [ -e base.out ]; then tr ' ' - < base.out; else echo none; fi > right.out");
    sandbox
}

#[test]
fn a_fresh_clone_gives_the_same_files_in_parallel_as_in_series() {
    for jobs in ["1", "2", "4"] {
        let sandbox = hidden_diamond();
        let run = sandbox.try_build(&["-j", jobs]).exits(0);
        assert!(run.events("error").is_empty(), "{}", run.stdout);
        assert_eq!(sandbox.read("join.out"), "B A\nb-a\n", "with {jobs} jobs");
        assert!(started(&sandbox.build()).is_empty());
    }
}

#[test]
fn once_the_edges_are_known_each_unit_runs_once_and_in_order() {
    let sandbox = hidden_diamond();
    sandbox.build();
    let order = started(&sandbox.edit("base.sh", "b a", "c a").try_build(&["-j", "4"]).exits(0));
    assert_eq!((order.len(), order[0].as_str(), order[3].as_str()), (4, "base", "join"), "{order:?}");
}

#[test]
fn among_many_units_one_that_was_fresh_at_first_follows_its_input() {
    let commands = Vec::from_iter((0..70).map(|n| (format!("copy{n}"), format!("cat in{n}.txt > out{n}.txt"))));
    let commands = commands.iter().map(|(name, run)| (name.as_str(), run.as_str()));
    let sandbox = steps(&Vec::from_iter(commands.chain([("last", "cat out7.txt > last.txt")])));
    (0..70).for_each(|n| _ = sandbox.file(&format!("in{n}.txt"), "old"));
    sandbox.try_build(&["-j", "2"]).exits(0);
    assert!(started(&sandbox.try_build(&["-j", "2"]).exits(0)).is_empty());
    assert_eq!(started(&sandbox.file("in7.txt", "new").try_build(&["-j", "2"]).exits(0)), ["copy7", "last"]);
    assert_eq!(sandbox.read("last.txt"), "new");
}

#[test]
fn a_document_waits_for_a_script_whose_file_name_it_computes() {
    let sandbox = Sandbox::new();
    sandbox.config("scripts: [make.R]").file("make.R", "writeLines('seven', paste0('da', 'ta.txt'))\n");
    sandbox.file(
        "paper.Rnw",
        "\\documentclass{article}\n\\begin{document}\n\\Sexpr{readLines(paste0('d', 'ata.txt'))}\n\\end{document}\n",
    );
    let run = sandbox.try_build(&["--weave-only", "-j", "2"]).exits(0);
    assert!(run.events("error").is_empty() && sandbox.read("paper.tex").contains("seven"), "{}", run.stdout);
}

#[test]
fn units_run_at_once_and_their_output_never_mixes() {
    let talk = |own: &str, other| format!("echo {own}-1; echo {own} >> runs.log; {}; echo {own}-2", wait_for(other));
    let sandbox = steps(&[("one", &talk("left", "right")), ("two", &talk("right", "left"))]);
    sandbox.run(&["build", "-j", "2"]).exits(0).says("left-1\nleft-2").says("right-1\nright-2");
}

#[test]
fn no_more_units_run_at_once_than_asked() {
    let sandbox = steps(&[("a", "echo a"), ("b", "echo b"), ("c", "echo c"), ("d", "echo d")]);
    let mut running = 0;
    for line in sandbox.try_build(&["-j", "2"]).exits(0).stdout.lines() {
        running += i32::from(line.contains(r#""event":"started""#)) - i32::from(line.contains(r#""event":"finished""#));
        assert!(running <= 2);
    }
}

#[test]
fn the_longest_recorded_path_starts_first() {
    let sandbox = steps(&[
        ("short", "cat in > short.out"),
        ("head", "cat in > head.out"),
        ("tail", "sleep 2; cat head.out > tail.out"),
    ]);
    sandbox.file("in", "1").build();
    assert_eq!(started(&sandbox.file("in", "2").try_build(&["-j", "1"]).exits(0)), ["head", "tail", "short"]);
}

#[test]
fn a_cycle_is_reported_as_its_whole_chain() {
    let sandbox =
        steps(&[("a", "cat c.txt > a.txt; true"), ("b", "cat a.txt > b.txt; true"), ("c", "cat b.txt > c.txt; true")]);
    for _ in 0..2 {
        sandbox.run(&["build"]).exits(1).says("a -> a.txt -> b -> b.txt -> c -> c.txt -> a");
    }
    for view in [&["status"][..], &["why"], &["graph", "--format", "html"]] {
        sandbox.run(view).exits(0);
    }
    sandbox.run(&["status", "--check"]).exits(1).says("cycle");
    sandbox.edit("orchestrate.yaml", "cat c.txt", "echo a").build();
}

#[test]
fn a_cycle_in_which_every_unit_fails_is_reported_too() {
    let sandbox = steps(&[("a", "cat b.txt > a.txt"), ("b", "cat a.txt > b.txt")]);
    sandbox.run(&["build"]).exits(1).says("a -> a.txt -> b -> b.txt -> a");
}

#[test]
fn two_writers_of_one_file_are_both_named() {
    for jobs in ["1", "2"] {
        let sandbox = steps(&[("one", "echo 1 > out.txt"), ("two", "echo 2 > out.txt")]);
        for _ in 0..2 {
            sandbox.run(&["build", "-j", jobs]).exits(1).says("one and two both write out.txt");
        }
        sandbox.run(&["status", "--check"]).exits(1).says("both write");
        set_steps(&sandbox, &[("one", "echo 1 > out.txt"), ("two", "echo 2 > two.txt")]).build();
        assert_eq!(sandbox.read("out.txt"), "1\n");
    }
}

#[test]
fn two_scripts_may_both_leave_an_rplots_pdf() {
    let sandbox = Sandbox::new();
    sandbox.config("scripts: [a.R, b.R]").file("a.R", "plot(1)\n").file("b.R", "plot(2:3)\n").build();
    sandbox.build().started_r(0);
}

#[test]
fn a_unit_that_fails_because_another_replaces_its_file_goes_again_alone() {
    let [written, removed, missed] = ["written", "removed", "missed"].map(wait_for);
    // The name is computed, so that nothing orders the two beforehand.
    let one = format!(
        "f=l$(echo ib); echo a > $f; test -e $f; echo written >> runs.log; {removed}
         test -e $f || {{ echo missed >> runs.log; exit 1; }}"
    );
    let two = format!("f=l$(echo ib); {written}; rm $f; echo removed >> runs.log; {missed}; echo a > $f");
    let sandbox = steps(&[("one", &one), ("two", &two)]);
    let run = sandbox.try_build(&["-j", "2"]).exits(0);
    assert_eq!(started(&run).iter().filter(|unit| *unit == "one").count(), 2);
    assert_eq!(sandbox.read("lib"), "a\n");
    sandbox.run(&["status", "--check"]).exits(0);
}

#[test]
fn writers_of_one_file_that_agree_are_no_conflict() {
    let (one, two) = ("cat a.txt > both.txt; cp both.txt one.txt", "cat b.txt > both.txt; cp both.txt two.txt");
    let sandbox = steps(&[("one", one), ("two", two)]);
    for text in ["1\n", "2\n"] {
        sandbox.file("a.txt", text).file("b.txt", text).run(&["build", "-j", "2"]).exits(0);
        assert_eq!(["both.txt", "one.txt", "two.txt"].map(|name| sandbox.read(name)), [text; 3]);
        sandbox.run(&["status", "--check"]).exits(0);
    }
    sandbox.file("b.txt", "3\n").run(&["build", "-j", "2"]).exits(1).says("one and two both write both.txt");
}
