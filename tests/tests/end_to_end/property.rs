//! The promise itself, on generated documents: after any sequence of edits, a build equals a clean run.

use orchestrate_tests::Story;

const EDITS: usize = 7;

/// Returns how many of the builds succeeded.
fn play(seed: u64) -> Result<usize, String> {
    let mut story = Story::new(seed);
    let (sandbox, mut history) = (story.sandbox(), vec!["the first build"]);
    let mut successes = 0;
    for _ in 0..=EDITS {
        let run = sandbox.try_build(&[]);
        if let Some(difference) = sandbox.difference_from_clean_run(run.code == Some(0)) {
            let ran: Vec<_> =
                run.events("ran").iter().map(|event| format!("{} {}", event["line"], event["reason"])).collect();
            let source = sandbox.read(story.paper().flavour.source());
            return Err(format!(
                "seed {seed}, after {history:?}: {difference}\n{}\n{source}\nran {ran:#?}",
                run.stderr
            ));
        }
        if run.code == Some(0) && sandbox.build().starts_of_r > 0 {
            return Err(format!("seed {seed}, after {history:?}: a second build started R"));
        }
        successes += usize::from(run.code == Some(0));
        history.push(story.edit(&sandbox));
    }
    Ok(successes)
}

#[test]
fn generated_edits_give_the_bytes_of_a_clean_run() {
    let results: Vec<_> = Story::seeds(0..8).map(play).collect();
    let failures: Vec<_> = results.iter().filter_map(|result| result.clone().err()).collect();
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
    // Where both tools fail, no bytes are compared.
    assert!(
        results.iter().flatten().sum::<usize>() * 2 > results.len() * EDITS,
        "most generated documents must build: {results:?}"
    );
}
