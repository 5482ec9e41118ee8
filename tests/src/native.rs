//! The reference: what R's own tools write from the same sources in an empty folder.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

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

impl Sandbox {
    /// `succeeded` is whether our build did. Where both fail, there is nothing to compare.
    pub fn difference_from_clean_run(&self, succeeded: bool) -> Option<String> {
        let (flavour, clean) = (self.flavour.expect("the sandbox has no paper"), self.outside("clean"));
        fs::remove_dir_all(&clean).ok();
        for (name, bytes) in self.sources.lock().unwrap().iter() {
            fs::create_dir_all(clean.join(name).parent().unwrap()).unwrap();
            fs::write(clean.join(name), bytes).unwrap();
        }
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
        let (expected, found) = (results(&clean), results(&self.root()));
        if !succeeded {
            return None;
        } else if !expected.keys().eq(found.keys()) {
            return Some(format!("expected the files {:?}, found {:?}", expected.keys(), found.keys()));
        }
        let (name, bytes) = expected.iter().find(|(name, bytes)| found[*name] != **bytes)?;
        let (expected, found) = (String::from_utf8_lossy(bytes), String::from_utf8_lossy(&found[name]));
        let (one, other) = expected
            .lines()
            .chain(["<end>"])
            .zip(found.lines().chain(["<end>"]))
            .find(|(one, other)| one != other)
            .unwrap_or_default();
        Some(format!("{name} differs: expected {one:.200?}, found {other:.200?}"))
    }
}
