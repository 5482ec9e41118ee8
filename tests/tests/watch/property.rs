//! The property test of `build`, with its edits going through a running watch.

use orchestrate_tests::{Flavour, Story};

use crate::watcher::Watcher;

const EDITS: usize = 6;

#[test]
fn generated_edits_give_the_bytes_of_a_clean_run() {
    for seed in Story::seeds(100..104) {
        let mut story = Story::new(seed);
        let (sandbox, flavour) = (story.sandbox(), story.paper().flavour);
        let flags: &[&str] = if flavour == Flavour::Render { &[] } else { &["--weave-only"] };
        let mut watcher = Watcher::start(&sandbox, flags);
        let (mut history, mut succeeded) = (vec!["the first build"], watcher.build().code == Some(0));
        for _ in 0..EDITS {
            // The clean run also gives the workers time to get ready.
            let difference = sandbox.difference_from_clean_run(succeeded);
            assert_eq!(difference, None, "seed {seed}, after {history:?}\n{}", sandbox.read(flavour.source()));
            let text = sandbox.read(flavour.source());
            history.push(story.edit(&sandbox));
            // An edit that makes nothing stale starts no build. One that the watch has built already makes none either.
            let is_stale = || sandbox.run(&[&["build", "-n"], flags].concat()).stdout.contains(flavour.source());
            if sandbox.read(flavour.source()) != text || (succeeded && is_stale()) || watcher.has_news() {
                succeeded = watcher.build().code == Some(0);
            }
        }
        assert_eq!(sandbox.difference_from_clean_run(succeeded), None, "seed {seed}, after {history:?}");
    }
}
