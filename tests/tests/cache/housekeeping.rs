//! `cache ls`, `rm`, `gc` and `check`.

use std::fs;

use orchestrate_tests::{Flavour, Paper, Sandbox};
use serde_json::json;

use crate::study::{bulky, entries, object_files, place_of, store_size, study};

#[test]
fn ls_describes_entries_and_rm_makes_them_run_again() {
    let sandbox = study();
    sandbox.run(&["cache", "ls"]).started_r(0).prints("LAST USED").prints(&place_of(&sandbox, "d <- ")).prints("raw");
    let [entry] = &entries(&sandbox, &["--tag", "raw"])[..] else { panic!("one entry has the tag") };
    assert_eq!(
        [&entry["variables"], &entry["tags"], &entry["current"]],
        [&json!(["d"]), &json!(["raw"]), &json!(true)]
    );
    assert!(["size", "seconds", "made", "last_used"].iter().all(|field| entry[field].as_f64() > Some(0.0)), "{entry}");
    assert_eq!(entries(&sandbox, &["paper.Rnw:model"]).len(), 2);

    sandbox.run(&["cache", "rm", "paper.Rnw:fit"]).exits(0).says("Removed 1 entry");
    sandbox.run(&["status", "--check"]).exits(1).prints("its stored result is lost");
    sandbox.build().ran(["fit"]);
    sandbox.run(&["cache", "rm", "--tag", "raw"]).exits(0);
    sandbox.revise("Some words.", "Other words.").build().ran(["d"]);

    sandbox.revise("'alone', 7", "'alone', 8").build().ran(["alone"]);
    assert_eq!(entries(&sandbox, &["paper.Rnw:alone"]).len(), 2);
    sandbox.run(&["cache", "rm", "--unused-for", "30d"]).says("Removed 0 entries");
    sandbox.run(&["cache", "rm", "--unused-for", "0s", "paper.Rnw:alone"]).says("Removed 1 entry");
    sandbox.build().started_r(0);

    sandbox.run(&["cache", "rm", "--all"]).exits(0);
    assert!(entries(&sandbox, &[]).is_empty());
    sandbox.build().ran(["d", "fit", "alone"]).matches_clean_run();
}

#[test]
fn a_wrong_call_is_shown_the_right_form() {
    let sandbox = Sandbox::with(&Paper::new(Flavour::Sweave));
    sandbox.run(&["cache", "rm"]).exits(2).says("--all");
    sandbox.run(&["cache", "rm", "--all", "--tag", "raw"]).exits(2);
    sandbox.run(&["cache", "ls", "--unused-for", "30"]).exits(2).says("such as 90m or 30d");
    sandbox.run(&["cache", "gc", "--max-size", "big"]).exits(2).says("such as 500MB or 2GB");
    for command in [&["cache", "ls"][..], &["cache", "rm"], &["pin"], &["unpin"], &["show"]] {
        sandbox.run(&[command, &["paper.Rnw:"]].concat()).exits(2).says("`paper.Rnw:12`");
    }
    sandbox.run(&["cache", "check"]).exits(0);
    assert!(entries(&sandbox, &[]).is_empty() && !sandbox.has(".orchestrate"));
}

#[test]
fn gc_frees_all_but_what_the_current_build_uses() {
    let sandbox = bulky("");
    sandbox.revise("+ 1)", "+ 2)").build();
    sandbox.revise("+ 2)", "+ 3)").build();
    let foreign = [".orchestrate/kept/1/paper.tex", ".orchestrate/objects/00/notes.txt"].map(|name| sandbox.path(name));
    for path in &foreign {
        fs::create_dir_all(path.parent().unwrap()).and_then(|()| fs::write(path, "mine")).unwrap();
    }
    sandbox.run(&["cache", "gc", "--max-size", "1GB"]).says("Removed 0 entries");
    sandbox.run(&["cache", "gc", "--max-size", "2MB"]).exits(0);
    assert!((1_500_000..=2_000_000).contains(&store_size(&sandbox)), "{}", store_size(&sandbox));
    sandbox.run(&["cache", "gc", "--max-size", "1KB"]).exits(0).says("the current build uses all of it");
    assert!(store_size(&sandbox) < 1_000_000 && foreign.iter().all(|path| path.exists()));
    sandbox.remove("paper.tex").build().started_r(0);
    sandbox.revise("sum(big)", "mean(big)").build().ran([]);
    sandbox.run(&["cache", "rm", "paper.Rnw:big"]).exits(0);
    assert!(store_size(&sandbox) < 200_000);
}

#[test]
fn gc_keeps_figures_and_shrinks_the_database() {
    let many = (1..=30).map(|number| format!("x{number} <- sin(1:4000 + {number})\n")).collect::<String>();
    let sandbox = Sandbox::with(&Paper::new(Flavour::Sweave).chunk(&many).figure("plot(slow('plot', 1:3))"));
    sandbox.build().ran(["plot"]);
    sandbox.revise(&many, "x <- 1\n").build().ran([]);
    let before = store_size(&sandbox);
    sandbox.run(&["cache", "gc"]).exits(0).says("Removed 30 entries");
    assert!(store_size(&sandbox) + 900_000 < before);
    sandbox.revise("x <- 1", "x <- 2").build().ran([]);
}

#[test]
fn check_drops_what_is_damaged_and_names_strays() {
    let sandbox = bulky("");
    sandbox.run(&["cache", "check"]).exits(0).prints("all are sound");
    let largest = object_files(&sandbox).into_iter().max_by_key(|path| path.metadata().unwrap().len()).unwrap();
    let stray = largest.with_extension("sync-conflict");
    fs::copy(&largest, &stray).unwrap();
    let mut bytes = fs::read(&largest).unwrap();
    bytes[1000] ^= 1;
    fs::write(&largest, bytes).unwrap();
    sandbox.run(&["cache", "check"]).exits(0).prints("damaged object").prints("1 trace").prints("sync-conflict");
    sandbox.run(&["cache", "check"]).exits(0).prints("all are sound");
    sandbox.build().ran(["big"]).matches_clean_run();
    assert!(stray.exists());
}

#[test]
fn gc_waits_for_whoever_has_the_lock() {
    use std::io::{BufRead, BufReader};
    let sandbox = Sandbox::new();
    sandbox.config("steps: [{name: note, run: 'true'}]").build();
    fs::write(sandbox.path(".orchestrate/lock"), "a build").unwrap();
    let lock = fs::File::open(sandbox.path(".orchestrate/lock")).unwrap();
    lock.lock().unwrap();
    let mut gc = sandbox.command(&["cache", "gc"]).stderr(std::process::Stdio::piped()).spawn().unwrap();
    let first = BufReader::new(gc.stderr.take().unwrap()).lines().next().unwrap().unwrap();
    lock.unlock().unwrap();
    assert!(gc.wait().unwrap().success());
    assert_eq!(first, "Waiting for a build");
}
