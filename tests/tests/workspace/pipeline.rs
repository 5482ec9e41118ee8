//! The small workspaces that the tests start from.

use orchestrate_tests::{Flavour, Paper, Run, Sandbox};
use serde_json::Value;

/// Sets the config to these steps, each a name and a command.
pub fn set_steps<'a>(sandbox: &'a Sandbox, steps: &[(&str, &str)]) -> &'a Sandbox {
    let steps: Vec<_> = steps.iter().map(|(name, run)| serde_json::json!({ "name": name, "run": run })).collect();
    sandbox.config(&format!("steps: {}\n", Value::Array(steps)))
}

pub fn steps(steps: &[(&str, &str)]) -> Sandbox {
    let sandbox = Sandbox::new();
    set_steps(&sandbox, steps);
    sandbox
}

/// `raw.txt`, then the steps `first` and `second`, and `other` beside them.
pub fn chain() -> Sandbox {
    let sandbox = steps(&[
        ("second", "wc -l < middle.txt > count.txt"),
        ("first", "sort raw.txt > middle.txt"),
        ("other", "echo other > other.txt"),
    ]);
    sandbox.file("raw.txt", "b\na\n");
    sandbox
}

/// `raw.csv`, the step `extract`, `data.csv`, and a paper in which `d` leads to `fit`, and `alone` stands apart.
pub fn study() -> Sandbox {
    let paper = Paper::new(Flavour::Sweave)
        .chunk_with("load", "d <- read.csv('data.csv')")
        .prose("Some words.")
        .chunk_with("model", "fit <- slow('fit', sum(d$x))\nalone <- slow('alone', 2)")
        .prose("It is {{fit}}.");
    let sandbox = Sandbox::with(&paper);
    set_steps(&sandbox, &[("extract", "grep -v '#' raw.csv > data.csv")]).file("raw.csv", "x\n1\n2\n");
    sandbox
}

/// The units that a build ran, in the order in which they started.
pub fn started(run: &Run) -> Vec<String> {
    run.fields("started", "unit")
}

#[track_caller]
pub fn json(sandbox: &Sandbox, arguments: &[&str]) -> Value {
    serde_json::from_str(&sandbox.run(arguments).exits(0).stdout).unwrap()
}

/// The line of the paper that holds `text`.
pub fn line_of(sandbox: &Sandbox, file: &str, text: &str) -> usize {
    sandbox.read(file).lines().position(|line| line.contains(text)).unwrap() + 1
}

#[track_caller]
pub fn assert_in_order(text: &str, parts: &[&str]) {
    parts
        .iter()
        .fold(text, |rest, part| rest.split_once(part).unwrap_or_else(|| panic!("no {part:?} in order in\n{text}")).1);
}
