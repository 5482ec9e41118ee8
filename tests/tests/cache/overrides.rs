//! `-B`, `--no-cache`, `--cache-dir` and `trust_metadata`.

use std::fs;

use orchestrate_tests::{Flavour, Paper, Sandbox};

use crate::study::{place_of, study};

#[test]
fn always_runs_everything_or_just_what_a_selector_names() {
    let sandbox = study();
    sandbox.try_build(&["-B"]).exits(0).ran(["d", "fit", "alone"]);
    sandbox.try_build(&["-B", "paper.Rnw:d"]).exits(0).ran(["d"]);
    sandbox.try_build(&["-B", "paper.Rnw:model"]).exits(0).ran(["fit", "alone"]);
    sandbox.try_build(&["-B", &place_of(&sandbox, "alone <-")]).exits(0).ran(["alone"]).matches_clean_run();
    sandbox.try_build(&["-B", "-n", "paper.Rnw:d"]).exits(0).prints("it was asked for").started_r(0);
    sandbox.build().started_r(0);
    sandbox.try_build(&["paper.Rnw:fit"]).exits(2).says("build -B paper.Rnw:fit");
    sandbox.try_build(&["-B", "paper.Rnw:fitt"]).exits(2).says("did you mean `paper.Rnw:fit`?");

    sandbox.config("steps: [{name: note, run: echo note >> runs.log}]").build().ran(["note"]);
    sandbox.try_build(&["-B", "note", "paper.Rnw:fit"]).exits(0).ran(["note", "fit"]);
}

#[test]
fn no_cache_neither_reads_nor_writes_the_store() {
    let sandbox = study();
    let database = || fs::read(sandbox.path(".orchestrate/graph.sqlite")).unwrap();
    let before = database();
    sandbox.try_build(&["--no-cache"]).exits(0).ran(["d", "fit", "alone"]).matches_clean_run();
    assert!(before == database());
    sandbox.build().started_r(0);
}

#[test]
fn the_store_may_lie_elsewhere() {
    let sandbox = Sandbox::with(&Paper::new(Flavour::Sweave).chunk("x <- slow('x', 1)"));
    let folder = sandbox.outside("store");
    let folder = folder.to_str().unwrap();
    sandbox.run(&["--cache-dir", folder, "build", "--weave-only"]).exits(0).ran(["x"]);
    sandbox.run(&["--cache-dir", folder, "cache", "ls"]).prints(&place_of(&sandbox, "x <-"));
    sandbox.run(&["cache", "gc"]).exits(0);
    sandbox.config(&format!("cache: {{dir: '{folder}'}}")).build().started_r(0);
    assert!(!sandbox.has(".orchestrate"));
}

#[test]
fn size_and_time_stand_for_a_trusted_file() {
    let sandbox = Sandbox::with(&Paper::new(Flavour::Sweave).chunk("x <- slow('x', readLines('huge.bam'))"));
    let write = |text: &str, seconds: u64| {
        let file = fs::File::options().write(true).open(sandbox.file("huge.bam", text).path("huge.bam")).unwrap();
        file.set_modified(std::time::UNIX_EPOCH + std::time::Duration::from_secs(seconds)).unwrap();
    };
    write("one\n", 1_000_000);
    sandbox.config("trust_metadata: ['*.bam']").build().ran(["x"]);
    write("two\n", 1_000_000);
    sandbox.build().started_r(0);
    write("two\n", 2_000_000);
    sandbox.build().ran(["x"]);
}
