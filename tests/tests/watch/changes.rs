//! What starts a build, and what does not.

use std::fs;
use std::os::unix::fs::symlink;

use orchestrate_tests::{Flavour, Paper};

use crate::watcher::{Watcher, steps, sweave};

#[test]
fn each_way_to_save_is_seen_by_events_and_by_polling() {
    for flags in [&["--weave-only"][..], &["--weave-only", "--poll"]] {
        let sandbox = sweave("fit <- slow('fit', 1)\nfit + 1");
        let (path, aside) = (sandbox.path("paper.Rnw"), sandbox.path("paper.Rnw~"));
        let mut watcher = Watcher::ready(&sandbox, flags);
        for draft in 1..=2 {
            fs::write(&aside, sandbox.read("paper.Rnw").replace("Draft ", "Draft +")).unwrap();
            fs::rename(&aside, &path).unwrap();
            // Starts of R say nothing here, since workers start in the background.
            assert_eq!(watcher.build_for(&["paper.Rnw"]).exits(0).fields("finished", "how"), ["spliced"]);
            assert!(sandbox.read("paper.tex").contains(&format!("Draft {}0", "+".repeat(draft))));
        }
        fs::rename(&path, &aside).unwrap();
        fs::copy(&aside, &path).unwrap();
        fs::remove_file(&aside).unwrap();
        sandbox.revise("+ 1", "+ 2");
        watcher.build().ran([]).matches_clean_run();
    }
}

#[test]
fn a_touch_a_swap_file_and_an_ignored_file_start_nothing() {
    let sandbox = steps(&[("copy", "cat in.txt runs.log > out.txt || true")]);
    let mut watcher = Watcher::ready(sandbox.file("in.txt", "1"), &[]);
    sandbox.file("in.txt", "1").file(".in.txt.swp", "x").file("#paper.Rmd#", "x").file("runs.log", "x");
    watcher.linger();
    sandbox.file("in.txt", "2");
    watcher.build_for(&["in.txt"]).exits(0);
}

#[test]
fn a_deleted_output_comes_back_each_time() {
    let sandbox = steps(&[("make", "mkdir -p out; echo 1 > out/one.txt")]);
    let mut watcher = Watcher::ready(&sandbox, &[]);
    for gone in ["out/one.txt", "out", "out/one.txt", "out/one.txt", "out/one.txt", "out/one.txt"] {
        sandbox.remove(gone);
        watcher.build().exits(0);
        assert_eq!(sandbox.read("out/one.txt"), "1\n");
    }
}

#[test]
fn files_outside_the_workspace_and_behind_links_are_watched() {
    let sandbox = steps(&[("copy", "cat ../far/a.txt link.txt > out.txt")]);
    for name in ["far/a.txt", "first/b.txt", "second/b.txt"] {
        sandbox.file(&format!("../{name}"), "1");
    }
    symlink("first", sandbox.outside("current")).unwrap();
    symlink("../current/b.txt", sandbox.path("link.txt")).unwrap();
    let mut watcher = Watcher::ready(&sandbox, &[]);
    let mut gives = |text: &str| {
        watcher.build().exits(0);
        assert_eq!(sandbox.read("out.txt"), text);
    };
    sandbox.file("../far/a.txt", "2");
    gives("21");
    sandbox.file("../first/b.txt", "3");
    gives("23");
    symlink("second", sandbox.outside("next")).unwrap();
    fs::rename(sandbox.outside("next"), sandbox.outside("current")).unwrap();
    gives("21");
    sandbox.file("../second/b.txt", "4");
    gives("24");
}

#[test]
fn absent_files_listings_and_replaced_folders_are_watched() {
    let sandbox = steps(&[("copy", "cat _data/* _a/b/c.txt > out.txt; true")]);
    let mut watcher = Watcher::ready(sandbox.file("_data/1", "1"), &[]);
    let mut gives = |text: &str| {
        while watcher.build().code.is_some() && sandbox.read("out.txt") != text {}
    };
    sandbox.file("_data/2", "2");
    gives("12");
    sandbox.file("_a/b/c.txt", "c");
    gives("12c");
    sandbox.remove("_data").file("_data/1", "3");
    gives("3c");
    sandbox.file("_data/1", "4");
    gives("4c");
}

#[test]
fn a_new_document_in_a_new_folder_is_built_and_a_removed_one_is_forgotten() {
    let sandbox = orchestrate_tests::Sandbox::new();
    let mut watcher = Watcher::ready(&sandbox, &["--weave-only"]);
    sandbox.file("new/deep/notes.Rnw", Paper::new(Flavour::Sweave).text());
    watcher.build_for(&["new/deep/notes.Rnw"]).exits(0);
    assert!(sandbox.has("new/deep/notes.tex"));
    sandbox.remove("new/deep/notes.Rnw");
    assert_eq!(watcher.build_for(&["new/deep/notes.Rnw"]).fields("summary", "units"), ["0"]);
}

#[test]
fn installing_a_package_mends_a_failure_and_updating_it_builds_again() {
    let sandbox = sweave("tiny::answer");
    let library = sandbox.outside("library");
    fs::create_dir(&library).unwrap();
    sandbox.env("R_LIBS", library.to_str().unwrap());
    let mut watcher = Watcher::start(&sandbox, &["--weave-only"]);
    watcher.build().exits(1);
    for answer in ["41", "42"] {
        sandbox
            .file("../tiny/DESCRIPTION", "Package: tiny\nVersion: 1.0\n")
            .file("../tiny/NAMESPACE", "export(answer)");
        sandbox.file("../tiny/R/answer.R", format!("answer <- {answer}\n"));
        let install = ["CMD", "INSTALL", "--no-test-load", "--no-byte-compile", "--no-docs", "../tiny"];
        assert!(sandbox.program("R").args(install).output().unwrap().status.success());
        watcher.build().exits(0);
        assert!(sandbox.read("paper.tex").contains(answer));
    }
}

#[test]
fn only_the_first_build_is_forced() {
    let sandbox = sweave("fit <- slow('fit', 1)\nfit + 1");
    sandbox.build();
    let mut watcher = Watcher::start(&sandbox, &["--weave-only", "-B"]);
    watcher.build().ran(["fit"]);
    sandbox.revise("+ 1", "+ 2");
    watcher.build().ran([]).matches_clean_run();
}

#[test]
fn without_the_cache_it_still_knows_what_was_read() {
    let sandbox = steps(&[("a", "cp a.txt a.out"), ("b", "echo b > b.out")]);
    let mut watcher = Watcher::ready(sandbox.file("a.txt", "1"), &["--no-cache"]);
    sandbox.file("a.txt", "2");
    assert_eq!(watcher.build_for(&["a.txt"]).fields("started", "unit"), ["a"]);
    assert!(!sandbox.has(".orchestrate"));
}
