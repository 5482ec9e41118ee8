//! Results that an earlier release stored. They stay, unless it lacked an observer that could have mattered to them.

use std::path::PathBuf;

use orchestrate_store::Fingerprint;

use super::{Disk, may_have_missed, was_traced_portably};
use crate::language::known;
use crate::model::subject::EDITION;
use crate::model::{Reason, Subject, Trace, trace};

/// The starts of the names of R's own functions that keep state, or work in processes that do.
const STATEFUL: &[&str] =
    &["bibstyle", "cite", "cluster", "makeCluster", "makeFork", "mcparallel", "parL", "parS", "parA"];

/// Why a trace of an earlier edition cannot be trusted, if it cannot. `code` is the text of its expression, and
/// `libraries` are where R looks for packages.
pub(crate) fn doubt(trace: &Trace, code: &str, disk: &Disk, libraries: &[PathBuf]) -> Option<Reason> {
    let rules = [uses_unknown_state, keeps_state_in_old_form, shows_data_frame, holds_hash_table];
    let missed_files = || {
        may_have_missed(&trace.reads, trace.footprint.words.iter().map(String::as_str).chain([code]), disk)
            || (trace.footprint.starts_programs && was_traced_portably(&trace.reads))
    };
    let is_doubtful = trace.edition < trace::EDITION
        && (rules.iter().any(|applies| applies(trace))
            || missed_files()
            || (keeps_source(trace) && drops_source(libraries)));
    let (old, new) = (Fingerprint::of([trace.edition]), Fingerprint::of([trace::EDITION]));
    is_doubtful.then(|| Reason::Changed { subject: Subject::Setting(EDITION.into()), old, new })
}

fn uses_unknown_state(trace: &Trace) -> bool {
    let footprint = &trace.footprint;
    let is_safe = |package: &String| match package.as_str() {
        "data.table" => !footprint.calls.contains(":=") || trace.in_place,
        "pkgload" | "S7" => false,
        // These were among the imports of plain packages only.
        "curl" | "openssl" | "stringi" => footprint.packages.contains("stringr") || footprint.packages.contains("httr"),
        _ => known::is_plain(package),
    };
    let mut names = footprint.calls.iter().chain(&footprint.words);
    !footprint.packages.iter().all(is_safe) || names.any(|name| STATEFUL.iter().any(|start| name.starts_with(start)))
}

/// The state of a package was a setting then, and is a variable now.
fn keeps_state_in_old_form(trace: &Trace) -> bool {
    trace.settings.iter().any(|setting| setting.name.starts_with("package:"))
}

/// Under rmarkdown, `df_print` decides how.
fn shows_data_frame(trace: &Trace) -> bool {
    trace.footprint.classes.contains("data.frame")
        && trace.reads.iter().any(|read| matches!(&read.subject, Subject::Context(name) if name == "current:*"))
}

fn holds_hash_table(trace: &Trace) -> bool {
    trace.footprint.classes.contains("hashtab")
}

/// It made functions in a chunk of knitr's that remember their text.
fn keeps_source(trace: &Trace) -> bool {
    trace.values().any(|value| value.source != value.fingerprint)
}

/// From version 1.0 on, evaluate takes that from them.
fn drops_source(libraries: &[PathBuf]) -> bool {
    let mut descriptions =
        libraries.iter().filter_map(|path| std::fs::read_to_string(path.join("evaluate/DESCRIPTION")).ok());
    descriptions.next().is_some_and(|text| !text.contains("\nVersion: 0."))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::build::{Options, Roster};
    use crate::model::{Caller, Footprint};
    use crate::source::{Config, Workspace};

    #[test]
    fn an_old_trace_is_doubted_only_if_it_could_be_wrong() {
        let folder = tempfile::tempdir().unwrap();
        let workspace = Workspace::new(folder.path(), Config::default()).unwrap();
        let roster = Roster::acquire(&workspace, Options::default(), Caller::silent()).unwrap();
        let set = |names: &str| names.split_whitespace().map(str::to_owned).collect();
        let cases = [
            (0, "", "lm", "lm", false),
            (0, "MASS dplyr rlang", "rlm", "rlm", false),
            (0, "data.table", "fread", "data.table", false),
            (0, "rjags", "coda.samples", "mcmc", true),
            (0, "study", "score", "", true),
            (0, "", "parSapply", "", true),
            (0, "", "readRDS", "hashtab", true),
            (trace::EDITION, "study", "parSapply", "hashtab", false),
        ];
        for (edition, packages, calls, classes, expected) in cases {
            let footprint =
                Footprint { packages: set(packages), calls: set(calls), classes: set(classes), ..Footprint::default() };
            let trace = Trace { edition, footprint, ..Trace::default() };
            assert_eq!(doubt(&trace, "", &roster.context().disk, &[]).is_some(), expected, "{packages} {calls}");
        }
    }
}
