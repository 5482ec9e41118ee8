//! What a build was made with: the versions of R, packages and tools, and the hashes of its data.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use orchestrate_store::Fingerprint;
use serde::Serialize;

use super::cause::is_program;
use super::snapshot::Build;
use crate::disk::Disk;
use crate::language::is_base;
use crate::model::{FileName, Subject};

/// The programs that are known to answer `--version`, and to do nothing else then.
const TOOLS: &[&str] =
    &["biber", "bibtex", "git", "julia", "lualatex", "pandoc", "pdflatex", "python", "python3", "xelatex"];

#[derive(Clone, Debug, Default, Serialize)]
pub struct Provenance {
    pub r: Option<Version>,
    pub packages: Vec<Version>,
    pub tools: Vec<Version>,
    pub data: Vec<Data>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Version {
    pub name: String,
    pub version: String,
    /// The version at the last verification, if that was another.
    pub before: Option<String>,
}

/// A file that the build read and did not write.
#[derive(Clone, Debug, Serialize)]
pub struct Data {
    pub name: FileName,
    pub bytes: u64,
    /// XXH3-128, as `xxh128sum` prints it.
    pub hash: Fingerprint,
    pub is_outside: bool,
}

impl Provenance {
    /// `disk` is the real workspace's.
    pub(super) fn of(build: &Build, disk: &Disk) -> Self {
        let (mut packages, mut tools, mut data) = (BTreeMap::new(), BTreeMap::new(), BTreeMap::new());
        let outputs: BTreeSet<_> = build.records().flat_map(|record| &record.outputs).map(|file| &file.name).collect();
        // Of what lies outside, only what the author's code read is data. The rest is fonts, styles and settings.
        let traces = build.runs.iter().flat_map(|run| run.traces.values());
        let by_code: BTreeSet<_> = traces.flat_map(|trace| &trace.reads).map(|read| &read.subject).collect();
        for record in build.records() {
            let libraries: Vec<PathBuf> = record.libraries.iter().map(|name| disk.path(name)).collect();
            for read in record.reads.iter().filter(|read| read.fingerprint != Fingerprint::ABSENT) {
                match &read.subject {
                    Subject::Package(name) if !packages.contains_key(name.as_str()) => {
                        packages.extend(package_version(name, &libraries).map(|version| (name.as_str(), version)));
                    }
                    Subject::File(name) => {
                        let is_data = name.is_in_workspace() || (by_code.contains(&read.subject) && !is_program(name));
                        if let Some(tool) = tool_name(name) {
                            tools.insert(tool, name.path());
                        } else if is_data && !outputs.contains(name) && !name.is_hidden() {
                            data.extend(Data::of(name, read.fingerprint, disk).map(|found| (name, found)));
                        }
                    }
                    _ => {}
                }
            }
        }
        let version = |name: &str, version: String| Version { name: name.to_owned(), version, before: None };
        let r = packages.remove("base").map(|found| version("R", found));
        packages.retain(|name, _| !is_base(name) && *name != "translations");
        let packages = packages.into_iter().map(|(name, found)| version(name, found)).collect();
        let tools = tools.into_iter().filter_map(|(name, path)| Some(version(name, tool_version(path)?))).collect();
        Self { r, packages, tools, data: data.into_values().collect() }
    }
}

impl Data {
    fn of(name: &FileName, hash: Fingerprint, disk: &Disk) -> Option<Self> {
        let bytes = disk.path(name).metadata().ok().filter(|found| found.is_file())?.len();
        Some(Self { name: name.clone(), bytes, hash, is_outside: !name.is_in_workspace() })
    }
}

fn tool_name(name: &FileName) -> Option<&'static str> {
    TOOLS.iter().copied().find(|tool| name.path().is_absolute() && name.path().ends_with(tool))
}

fn package_version(name: &str, libraries: &[PathBuf]) -> Option<String> {
    let bytes = libraries.iter().find_map(|library| std::fs::read(library.join(name).join("DESCRIPTION")).ok())?;
    String::from_utf8_lossy(&bytes).lines().find_map(|line| Some(line.strip_prefix("Version:")?.trim().to_owned()))
}

fn tool_version(program: &Path) -> Option<String> {
    let output = Command::new(program).arg("--version").stdin(Stdio::null()).output().ok()?;
    Some(String::from_utf8_lossy(&output.stdout).lines().next()?.trim().to_owned())
}
