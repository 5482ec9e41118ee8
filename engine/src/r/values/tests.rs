//! Values of a real build come back in a process that never saw it.

use std::fs;

use orchestrate_store::StageId;

use super::*;
use crate::build::{Options, Roster, build};
use crate::model::Caller;
use crate::source::{Workspace, config};

const SCRIPT: &str = "n <- 1
n <- 2
count <- local({ seen <- 41; function() seen + 1 })
box <- new.env(); box$self <- box; box$day <- as.Date('2020-01-02')
link <- file('notes.txt', 'w')
";

#[test]
fn values_are_printed_and_saved_as_they_stood_at_a_node() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("make.R"), SCRIPT).unwrap();
    fs::write(folder.path().join(config::FILE), "scripts: [make.R]").unwrap();
    let workspace = Workspace::find(folder.path()).unwrap();
    assert!(build(&workspace, Options::default(), Caller::silent()).unwrap().success);
    let store = Roster::inspect(&workspace, Options::default()).unwrap().context().store.clone();
    let graph = store.graph(&StageId { unit: "make.R".into(), stage: "run".into() }).unwrap();
    let at = |node, name| Scope::after(&store, &graph, node).unwrap().variable(name).unwrap();
    let [last, count, boxed, link] = ["n", "count", "box", "link"].map(|name| at(usize::MAX, name));
    let (first, saved) = (at(1, "n"), folder.path().join("count.rds"));

    let mut requests = Vec::from([&first, &last, &boxed, &link].map(|stored| Request::Print(&store, stored)));
    requests.push(Request::Save(&store, &count, &saved));
    let answers = Reader::new(Vec::new(), Default::default()).ask(&requests).unwrap();
    let text = |at: usize| answers[at].clone().map_or_else(|problem| problem.message, |answer| answer.texts.concat());
    assert_eq!([text(0), text(1)], ["[1] 1\n", "[1] 2\n"]);
    assert!(text(2).contains("2020-01-02"), "{}", text(2));
    assert!(text(3).contains("`link` is not stored"), "{}", text(3));
    let mut call = std::process::Command::new("Rscript");
    let called = call.args(["-e", "cat(readRDS('count.rds')())"]).current_dir(folder.path()).output().unwrap();
    assert_eq!(called.stdout, b"42");
}
