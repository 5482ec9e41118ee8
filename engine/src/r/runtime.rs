//! The R runtime, embedded in the binary, and where it is unpacked.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use orchestrate_store::Digest;

use super::service::package;
use crate::language::embedded;
use crate::model::{Diagnostic, Result};

pub const BOOT: &str = include_str!("../../r/inst/boot.R");

macro_rules! runtime {
    ($($name:literal)*) => {
        concat!(include_str!("../../r/inst/internals.R"), $(include_str!(concat!("../../r/R/", $name, ".R"))),*)
    };
}

const RUNTIME: &str = runtime! {
    "engine-channel" "engine-offer" "engine-standby" "engine-start" "engine-steps"
    "inside-calls" "inside-locals" "inside-maps" "inside-output" "inside-sites" "inside-sources" "inside-statements" "inside-steps" "known-pointers" "known-state"
    "known-tables" "observe-default-device" "observe-devices" "observe-files" "observe-lookups" "observe-tripwires" "state-absent" "state-entries"
    "state-generator" "state-packages" "state-places" "state-settings" "values-aliases" "values-cells" "values-pointers"
    "values-probes" "values-scopes" "values-variables" "weaver-guest" "weaver-knitr" "weaver-knitr-figures" "weaver-knitr-options" "weaver-knitr-resume" "weaver-knitr-rows" "weaver-knitr-texts"
    "weaver-knitted" "weaver-latex" "weaver-policy" "weaver-quarto" "weaver-render" "weaver-rmarkdown" "weaver-script" "weaver-sweave"
};

/// The folder that holds the runtime, its byte code and the R package. It lies in the user's cache, so that they
/// are compiled once and not for each workspace; if there is none, in `fallback`.
pub fn unpack(fallback: &Path) -> Result<PathBuf> {
    let variable = |name| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let cache = variable("XDG_CACHE_HOME").or_else(|| variable("HOME").map(|home| home.join(".cache")));
    let shared = cache.and_then(|cache| unpack_in(&cache.join("orchestrate")).ok());
    shared.map_or_else(|| unpack_in(fallback).map_err(|error| Diagnostic::io("write to", fallback, &error)), Ok)
}

fn unpack_in(parent: &Path) -> io::Result<PathBuf> {
    let version = Digest::new("runtime").text(RUNTIME).part(embedded::identity()).finish();
    let folder = parent.join(format!("runtime-{version}"));
    let path = folder.join("runtime.R");
    if fs::metadata(&path).map_or(true, |found| found.len() != RUNTIME.len() as u64) {
        package::write_source(&folder.join(embedded::NAME))?;
        // As the umask has it, since a group may share the cache.
        let mut draft = tempfile::Builder::new().make_in(&folder, |path| fs::File::create_new(path))?;
        draft.write_all(RUNTIME.as_bytes())?;
        draft.persist(&path)?;
    }
    Ok(folder)
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_file_of_the_r_package_is_embedded() {
        for file in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/r/R")).unwrap() {
            let path = file.unwrap().path();
            let text = std::fs::read_to_string(&path).unwrap();
            let is_in_package = super::embedded::FILES.iter().any(|(_, embedded)| *embedded == text);
            assert!(is_in_package || super::RUNTIME.contains(&text), "{}", path.display());
        }
    }
}
