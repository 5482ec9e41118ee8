//! The R process that waits for the next edit.

use std::os::unix::fs::MetadataExt;

use orchestrate_tests::{Flavour, Paper, Sandbox, Saving};

use crate::watcher::{Watcher, eventually};

/// A paper that loads a package, runs `middle`, and then does something slow.
fn sandbox(flavour: Flavour, middle: &str) -> Sandbox {
    let paper =
        Paper::new(flavour).chunk("library(splines)\nk <- 1").chunk(middle).chunk("x <- slow('x', k)").chunk("x + 100");
    Sandbox::with(&paper)
}

/// The R processes that the watch has started and that have not ended.
fn workers(watcher: &Watcher) -> Vec<u32> {
    let threads = std::fs::read_dir(format!("/proc/{}/task", watcher.id())).unwrap().flatten();
    let children: Vec<_> =
        threads.filter_map(|thread| std::fs::read_to_string(thread.path().join("children")).ok()).collect();
    children.iter().flat_map(|list| list.split_whitespace()).map(|id| id.parse().unwrap()).collect()
}

/// Waits until there are workers, and none of them is using the processor.
fn await_workers(watcher: &Watcher) -> Vec<u32> {
    let clocks = || {
        workers(watcher)
            .iter()
            .map(|id| std::fs::read_to_string(format!("/proc/{id}/schedstat")).unwrap_or_default())
            .collect::<Vec<_>>()
    };
    eventually("the workers to come to rest", || {
        let before = clocks();
        std::thread::sleep(std::time::Duration::from_millis(400));
        !before.is_empty() && before == clocks()
    });
    workers(watcher)
}

#[test]
fn an_edit_of_code_is_woven_by_a_process_that_was_there_before() {
    for flavour in Flavour::ALL {
        let sandbox = sandbox(flavour, "y <- 2");
        let mut watcher = Watcher::ready(&sandbox, if flavour == Flavour::Render { &[] } else { &["--weave-only"] });
        for (old, new) in
            [("x + 100", "x + 100\ncat('process', Sys.getpid())"), ("y <- 2", "y <- 3"), ("'process'", "'process', ''")]
        {
            let waiting = await_workers(&watcher);
            sandbox.revise(old, new);
            watcher.build().exits(0).ran([]);
            let words = sandbox.read(flavour.output()).replace("process  ", "process ");
            assert!(
                old == "y <- 2" || waiting.iter().any(|id| words.contains(&format!("process {id}"))),
                "{flavour:?}: {new}"
            );
        }
        sandbox.revise("\ncat('process', '', Sys.getpid())", "");
        watcher.build().exits(0).matches_clean_run();
    }
}

#[test]
fn new_chunks_options_and_prose_find_a_process_too() {
    for (flavour, saving) in [Flavour::Knitr, Flavour::KnitrLatex, Flavour::Render].into_iter().zip(Saving::ALL) {
        let setup =
            "library(splines)\nknitr::opts_chunk$set(comment = '%%')\nknitr::read_chunk(lines = c('## ---- far', '7'))";
        let paper =
            Paper::new(flavour).prose("Opening {{1}}.").chunk(setup).prose("Middle.").chunk("x <- slow('x', 1)");
        let sandbox = Sandbox::with(&paper.figure("plot(x)").chunk_with("far", "").chunk("x + 100").prose("Closing."));
        sandbox.file(flavour.source(), saving.of(&sandbox.read(flavour.source())));
        let mut watcher = Watcher::ready(&sandbox, if flavour == Flavour::Render { &[] } else { &["--weave-only"] });
        let (inline, chunk) = match flavour.is_latex() {
            true => ("\\Sexpr{CODE}", "<<NAME, echo=FALSE>>=\nplot(2); CODE\n@"),
            false => ("`r CODE`", "```{r NAME, echo=FALSE}\nplot(2); CODE\n```"),
        };
        let edits = [
            ("Closing.", format!("Closing {inline}.")),
            ("Middle.", format!("Middle.\n\n{chunk}\n\nMore.")),
            ("Closing", format!("{chunk}\n\nThe closing")),
        ];
        for (turn, (old, new)) in edits.into_iter().enumerate() {
            let waiting = await_workers(&watcher);
            let code = format!("cat('at{turn}', Sys.getpid(), '', file = 'runs.log', append = TRUE)");
            sandbox.revise(old, &new.replace("CODE", &code).replace("NAME", &format!("new{turn}")));
            let run = watcher.build().exits(0).matches_clean_run();
            assert!(waiting.iter().any(|id| run.slow.contains(&id.to_string())), "{flavour:?}: {new}: {:?}", run.slow);
            assert!(!run.stdout.contains("Quitting"), "{}", run.stdout);
            assert!(run.slow.contains(&format!("at{turn}")) && !run.slow.contains(&"x".to_owned()));
        }
    }
}

#[test]
fn nothing_of_an_earlier_version_reaches_a_later_build() {
    let sandbox = sandbox(Flavour::Knitr, "library(MASS)\nold <- readLines('n.txt')\noptions(digits = 3)");
    sandbox.file("n.txt", "1\n").revise("x + 100", "list(search(), ls(), pi, get0('old'), 1)");
    let mut watcher = Watcher::ready(&sandbox, &["--weave-only"]);
    await_workers(&watcher);
    sandbox.file("n.txt", "2\n");
    watcher.build().exits(0).matches_clean_run();
    await_workers(&watcher);
    sandbox.revise("library(MASS)\nold <- readLines('n.txt')\noptions(digits = 3)", "NULL");
    watcher.build().exits(0).matches_clean_run();
}

#[test]
fn a_waiting_worker_changes_no_file() {
    let paper =
        Paper::new(Flavour::Sweave).chunk("cat(MASS::ginv(1), file = 'out.txt')").figure("plot(1)").chunk("1 + 1");
    let sandbox = Sandbox::with(&paper);
    sandbox.build();
    let stamps = || {
        let files = sandbox.files().into_iter().filter(|(name, _)| !name.starts_with(".orchestrate"));
        files
            .map(|(name, path)| {
                (name, path.metadata().map(|found| (found.ino(), found.ctime(), found.ctime_nsec())).unwrap())
            })
            .collect::<Vec<_>>()
    };
    let before = stamps();
    let mut watcher = Watcher::ready(&sandbox, &["--weave-only"]);
    await_workers(&watcher);
    assert_eq!(stamps(), before);
    sandbox.revise("1 + 1", "1 + 2");
    watcher.build().exits(0).matches_clean_run();
}

#[test]
fn a_chunk_that_runs_in_every_build_starts_none() {
    let sandbox = Sandbox::with(
        &Paper::new(Flavour::Sweave)
            .chunk_with("cache.always=TRUE", "cat(slow('poll', 1), file = 'out.txt')")
            .prose("Draft."),
    );
    let mut watcher = Watcher::start(&sandbox, &["--weave-only"]);
    watcher.build().exits(0).ran(["poll"]);
    watcher.linger();
    sandbox.revise("Draft", "Final");
    watcher.build_for(&["paper.Rnw"]).exits(0).ran(["poll"]);
}
