//! Damage to the store costs only a recomputation, with a notice.

use std::fs;
use std::path::PathBuf;

use orchestrate_tests::Sandbox;

use crate::sweave;

const DATABASE: &str = ".orchestrate/graph.sqlite";

fn built() -> Sandbox {
    let sandbox = sweave("x <- slow('x', sqrt(1:2e4))\nx[1]");
    sandbox.build();
    sandbox
}

fn change(path: &PathBuf, how: impl Fn(&mut Vec<u8>)) {
    let mut bytes = fs::read(path).unwrap();
    how(&mut bytes);
    fs::write(path, bytes).unwrap();
}

#[test]
fn a_flipped_truncated_or_missing_object_is_computed_again() {
    let sandbox = built();
    let harms: [fn(&PathBuf); 3] = [
        |path| change(path, |bytes| *bytes.last_mut().unwrap() ^= 1),
        |path| change(path, |bytes| bytes.truncate(bytes.len() / 2)),
        |path| fs::remove_file(path).unwrap(),
    ];
    for (round, harm) in (1..).zip(harms) {
        let objects = sandbox.files().into_iter().filter(|(name, _)| name.contains("objects/"));
        harm(&objects.map(|(_, path)| path).max_by_key(|path| path.metadata().unwrap().len()).unwrap());
        sandbox.revise(&format!("x[{round}]"), &format!("x[{}]", round + 1));
        sandbox.build().ran(["x"]).prints("damaged or missing").matches_clean_run();
    }
}

#[test]
fn the_stray_copies_of_a_sync_tool_do_no_harm() {
    let sandbox = built();
    for (_, path) in sandbox.files().into_iter().filter(|(name, _)| name.starts_with(".orchestrate/")) {
        fs::copy(&path, format!("{} (conflicted copy)", path.display())).unwrap();
    }
    sandbox.revise("x[1]", "x[2]").build().ran([]).matches_clean_run();
}

#[test]
fn a_database_that_cannot_be_opened_is_set_aside() {
    let sandbox = built();
    let harms: [fn(&mut Vec<u8>); 2] = [|bytes| bytes.fill(b'?'), |bytes| bytes.truncate(5000)];
    for (round, harm) in (1..).zip(harms) {
        change(&sandbox.path(DATABASE), harm);
        let damaged = fs::read(sandbox.path(DATABASE)).unwrap();
        sandbox.run(&["status", "--check"]).exits(1).prints("paper.Rnw");
        sandbox.build().ran(["x"]).prints("set aside as").matches_clean_run();
        assert_eq!(fs::read(sandbox.path(&format!(".orchestrate/damaged-{round}.sqlite"))).unwrap(), damaged);
    }
}

/// Overwrites a table's root page, whose number is in its row of the schema.
fn spoil(sandbox: &Sandbox, table: &str) {
    change(&sandbox.path(DATABASE), |bytes| {
        let row = format!("table{table}{table}");
        let page = bytes[bytes.windows(row.len()).position(|found| found == row.as_bytes()).unwrap() + row.len()];
        bytes[(usize::from(page) - 1) * 4096..][..4096].fill(0xFF);
    });
}

#[test]
fn a_view_that_meets_damage_points_to_the_check_which_sets_it_aside() {
    let sandbox = built();
    spoil(&sandbox, "traces");
    sandbox.run(&["cache", "ls"]).says("orchestrate cache check");
    sandbox.run(&["cache", "check"]).says("set aside as");
    sandbox.run(&["cache", "ls"]).exits(0);
    sandbox.build().ran(["x"]).matches_clean_run();
}

#[test]
fn damage_that_shows_in_the_middle_of_a_build_costs_only_a_notice() {
    for table in ["traces", "objects", "nodes", "edges"] {
        let sandbox = sweave("x <- slow('x', 1:2)\ncat('more\\n', file = 'notes.txt', append = TRUE)\nx[1]");
        sandbox.build();
        spoil(&sandbox, table);
        let run = sandbox.revise("x[1]", "x[2]").build().prints("set aside as").matches_clean_run();
        assert_eq!((run.events("warning").len(), run.stderr.as_str()), (1, ""), "{table}: {}", run.stdout);
        assert!(run.events("error").is_empty(), "{table}: {}", run.stdout);
        sandbox.build().started_r(0);
    }
}

#[test]
fn a_store_of_a_newer_format_is_refused_untouched() {
    let sandbox = built();
    // Where SQLite keeps `user_version`.
    change(&sandbox.path(DATABASE), |bytes| bytes[60..64].copy_from_slice(&999_u32.to_be_bytes()));
    sandbox.remove(".orchestrate/lock");
    let contents =
        || sandbox.files().into_iter().map(|(name, path)| (name, fs::read(path).unwrap())).collect::<Vec<_>>();
    let before = contents();
    sandbox.run(&["build"]).exits(1).says("has format 999").says("install a newer orchestrate");
    assert!(contents() == before);
}

#[test]
fn a_flipped_bit_in_a_record_is_not_believed() {
    let sandbox = sweave("done <- slow('done', writeLines('a', paste0('data', '.txt')))");
    sandbox.build();
    change(&sandbox.path(DATABASE), |bytes| {
        // As MessagePack spells it.
        let name = b"\xC4\x08data.txt";
        while let Some(at) = bytes.windows(name.len()).position(|found| found == name) {
            bytes[at + 2] ^= 1;
        }
    });
    sandbox.remove("data.txt").build().ran(["done"]).prints("damaged or missing").matches_clean_run();
}
