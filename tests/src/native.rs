//! The reference: what R's own tools write from the same sources in an empty folder.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use regex::bytes::Regex;

use crate::{Flavour, Sandbox};

pub(crate) fn files_under(root: &Path) -> BTreeMap<String, PathBuf> {
    let (mut files, mut folders) = (BTreeMap::new(), vec![root.to_owned()]);
    while let Some(folder) = folders.pop() {
        for path in fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path()) {
            if path.is_dir() {
                folders.push(path);
            } else {
                files.insert(path.strip_prefix(root).unwrap().to_string_lossy().into_owned(), path);
            }
        }
    }
    files
}

/// The files that say something, without the dates in a PDF.
fn results(root: &Path) -> BTreeMap<String, Vec<u8>> {
    let dates = Regex::new(r"/(CreationDate|ModDate) \(D:\d+\)").unwrap();
    let counts =
        |name: &str| !name.starts_with(".orchestrate") && !name.ends_with("runs.log") && !name.ends_with("Rplots.pdf");
    let files = files_under(root).into_iter().filter(|(name, _)| counts(name));
    files.map(|(name, path)| (name, dates.replace_all(&fs::read(path).unwrap(), b"").into_owned())).collect()
}

/// A PDF from LaTeX, or a Word file, by its text.
fn meaning(path: &Path, bytes: Vec<u8>) -> Vec<u8> {
    let mut command = match path.extension().and_then(|extension| extension.to_str()) {
        Some("pdf") => Command::new("pdftotext"),
        Some("docx") => Command::new("pandoc"),
        _ => return bytes,
    };
    let end: &[&str] = if command.get_program() == "pandoc" { &["-t", "plain"] } else { &["-"] };
    command.arg(path).args(end).output().unwrap().stdout
}

fn first_difference(expected: &BTreeMap<String, Vec<u8>>, found: &BTreeMap<String, Vec<u8>>) -> Option<String> {
    if !expected.keys().eq(found.keys()) {
        let only = |one: &BTreeMap<String, _>, other: &BTreeMap<String, _>| {
            one.keys().filter(|name| !other.contains_key(*name)).cloned().collect::<Vec<_>>()
        };
        return Some(format!("{:?} are missing, and {:?} too many", only(expected, found), only(found, expected)));
    }
    let (name, bytes) = expected.iter().find(|(name, bytes)| found[*name] != **bytes)?;
    let (expected, found) = (String::from_utf8_lossy(bytes), String::from_utf8_lossy(&found[name]));
    let mut lines = expected.lines().chain(["<end>"]).zip(found.lines().chain(["<end>"]));
    let (one, other) = lines.find(|(one, other)| one != other).unwrap_or_default();
    Some(format!("{name} differs: expected {one:.200?}, found {other:.200?}"))
}

impl Sandbox {
    /// A folder with just the sources.
    fn clean_copy(&self) -> PathBuf {
        let clean = self.outside("clean");
        fs::remove_dir_all(&clean).ok();
        for (name, bytes) in self.sources.lock().unwrap().iter() {
            fs::create_dir_all(clean.join(name).parent().unwrap()).unwrap();
            fs::write(clean.join(name), bytes).unwrap();
        }
        clean
    }

    /// Compares the files whose names match `pattern` with those that the shell `command` leaves in a clean copy.
    pub fn difference_from(&self, command: &str, pattern: &str) -> Option<String> {
        let (clean, pattern) = (self.clean_copy(), Regex::new(pattern).unwrap());
        let native = self.program("sh").args(["-c", command]).current_dir(&clean).env("HURRY", "1").output().unwrap();
        assert!(native.status.success(), "{}", String::from_utf8_lossy(&native.stderr));
        fs::remove_file(self.outside("starts.log")).ok();
        let chosen = |root: &Path| {
            let files = results(root).into_iter().filter(|(name, _)| pattern.is_match(name.as_bytes()));
            files.map(|(name, bytes)| (name.clone(), meaning(&root.join(name), bytes))).collect()
        };
        let expected: BTreeMap<_, _> = chosen(&clean);
        assert!(!expected.is_empty(), "the clean run wrote nothing that matches {pattern}");
        first_difference(&expected, &chosen(&self.root()))
    }

    /// `succeeded` is whether our build did. Where both fail, there is nothing to compare.
    pub fn difference_from_clean_run(&self, succeeded: bool) -> Option<String> {
        let (flavour, clean) = (self.flavour.expect("the sandbox has no paper"), self.clean_copy());
        let call = match flavour {
            Flavour::Sweave => "Sweave(commandArgs(TRUE), quiet = TRUE)",
            Flavour::Render => "rmarkdown::render(commandArgs(TRUE), quiet = TRUE)",
            _ => "knitr::opts_chunk$set(error = FALSE); knitr::knit(commandArgs(TRUE), quiet = TRUE)",
        };
        let native = self
            .program("Rscript")
            .args(["-e", call, flavour.source()])
            .current_dir(&clean)
            .env("HURRY", "1")
            .output()
            .unwrap();
        fs::remove_file(self.outside("starts.log")).ok();
        if native.status.success() != succeeded {
            return Some(format!(
                "the clean run ended otherwise: {}\n{}",
                native.status,
                String::from_utf8_lossy(&native.stderr)
            ));
        }
        first_difference(&results(&clean), &results(&self.root())).filter(|_| succeeded)
    }
}
