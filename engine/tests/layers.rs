//! Each part of the engine imports only those beneath it.

use std::fs;
use std::path::{Path, PathBuf};

use regex::Regex;

/// From the ground up. The parts of one layer do not know each other.
const LAYERS: &[&[&str]] = &[
    &["language"],
    &["model"],
    &["source"],
    &["disk"],
    &["reuse", "render"],
    &["r"],
    &["build"],
    &["watch", "verify", "inspect", "cache"],
    &["doctor"],
    &["released"],
];

fn files(path: PathBuf) -> Vec<PathBuf> {
    match fs::read_dir(&path) {
        Ok(entries) => entries.flat_map(|entry| files(entry.unwrap().path())).collect(),
        Err(_) => vec![path],
    }
}

/// Each source file but the tests, with its part and its code.
fn sources() -> Vec<(PathBuf, String, String)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let source = |path: PathBuf| {
        let (name, text) = (path.strip_prefix(&root).unwrap().with_extension(""), fs::read_to_string(&path).unwrap());
        let part = name.iter().next().unwrap().to_str().unwrap().to_owned();
        let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap().to_owned();
        (part != "lib" && name.iter().all(|folder| folder != "tests")).then_some((name, part, code))
    };
    files(root.clone()).into_iter().filter_map(source).collect()
}

fn layer(part: &str) -> Option<usize> {
    LAYERS.iter().position(|parts| parts.contains(&part))
}

#[test]
fn imports_point_down() {
    let import = Regex::new(r"\bcrate::(\w*)").unwrap();
    for (name, part, code) in sources() {
        let own = layer(&part).unwrap_or_else(|| panic!("`{part}` is in no layer"));
        for found in import.captures_iter(&code).filter(|found| found[1] != part) {
            assert!(layer(&found[1]).is_some_and(|other| other < own), "{} uses {}", name.display(), &found[0]);
        }
    }
}

#[test]
fn the_command_line_uses_no_released_path() {
    let import = Regex::new(r"\borchestrate_engine::([a-z_]+)").unwrap();
    for path in files(Path::new(env!("CARGO_MANIFEST_DIR")).join("../cli/src")) {
        for found in import.captures_iter(&fs::read_to_string(&path).unwrap()) {
            assert!(layer(&found[1]).is_some(), "{} uses {}", path.display(), &found[0]);
        }
    }
}
