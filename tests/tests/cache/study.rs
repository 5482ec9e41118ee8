//! The small paper that most of these tests start from, and ways to look at its store.

use orchestrate_tests::{Flavour, Paper, Sandbox};
use serde_json::Value;

/// `fit` reads `d`, which reads `data.txt`. `alone` reads neither. It has been built once.
pub fn study() -> Sandbox {
    let paper = Paper::new(Flavour::Sweave)
        .chunk_with("load, cache.tags=raw", "d <- slow('d', as.numeric(readLines('data.txt')))")
        .chunk_with("model", "fit <- slow('fit', d * 2)\nalone <- slow('alone', 7)")
        .chunk_with("report", "fit + alone")
        .prose("Some words.");
    let sandbox = Sandbox::with(&paper);
    sandbox.file("data.txt", "10\n").build().ran(["d", "fit", "alone"]);
    sandbox
}

/// `paper.Rnw:LINE` for the line that holds `text`.
pub fn place_of(sandbox: &Sandbox, text: &str) -> String {
    format!("paper.Rnw:{}", sandbox.read("paper.Rnw").lines().position(|line| line.contains(text)).unwrap() + 1)
}

pub fn entries(sandbox: &Sandbox, filters: &[&str]) -> Vec<Value> {
    serde_json::from_str(&sandbox.run(&[&["cache", "ls", "--json"], filters].concat()).exits(0).stdout).unwrap()
}

/// The files under `objects/`.
pub fn object_files(sandbox: &Sandbox) -> Vec<std::path::PathBuf> {
    let folders = std::fs::read_dir(sandbox.path(".orchestrate/objects")).into_iter().flatten().flatten();
    folders.flat_map(|folder| folder.path().read_dir().unwrap()).map(|file| file.unwrap().path()).collect()
}

/// The bytes that the store takes on disk.
pub fn store_size(sandbox: &Sandbox) -> u64 {
    let files = object_files(sandbox).into_iter().chain([sandbox.path(".orchestrate/graph.sqlite")]);
    files.map(|path| path.metadata().unwrap().len()).sum()
}

/// A paper whose `big` takes 800 KB, with `+ 1` to edit. It has been built once.
pub fn bulky(config: &str) -> Sandbox {
    let paper = Paper::new(Flavour::Sweave).chunk("big <- slow('big', sin(1:1e5 + 1))").chunk("sum(big)");
    let sandbox = Sandbox::with(&paper);
    sandbox.config(config).build().ran(["big"]);
    sandbox
}
