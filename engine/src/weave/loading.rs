//! What a package reads as it loads, it may remember. That becomes a setting, on which its users depend.

use orchestrate_store::Fingerprint;

use super::report::Report;
use super::session::Session;
use crate::code::{Mentions, vocabulary};
use crate::environment;
use crate::subject::{Read, Subject};
use crate::trace::{Setting, Trace};

/// Whether all that the code does is to load packages.
pub(super) fn only_loads(code: &Mentions) -> bool {
    code.has_any(vocabulary::ATTACH_PACKAGES)
        && !code.calls.is_empty()
        && code.calls.iter().all(|name| vocabulary::LOADING_CALLS.contains(&name.as_str()))
}

pub(super) fn workspace_files(reads: &[Read]) -> impl Iterator<Item = &Read> {
    reads.iter().filter(|read| {
        read.fingerprint != Fingerprint::ABSENT
            && matches!(&read.subject, Subject::File(name) if name.is_in_workspace())
    })
}

impl Session<'_> {
    fn remember(&mut self, name: String, fingerprint: Fingerprint) {
        self.world.change_setting(&Setting { name, fingerprint, object: None, has_function: false });
    }

    pub(super) fn note_variables_of_loading(&mut self, report: &Report) {
        for (package, name) in report.list("loading_packages").iter().zip(report.list("loading_variables")) {
            if !vocabulary::is_base(package) && !environment::describes_surroundings(&name) {
                let set_here = self.world.fingerprint(&Subject::Setting(format!("variable:{name}")));
                let found = set_here.filter(|found| *found != Fingerprint::ABSENT);
                self.remember(format!("package:{package}:{name}"), found.unwrap_or(environment::fingerprint(&name)));
            }
        }
    }

    /// A package that reads the author's files as it loads may set anything by them, so these reach all later code.
    pub(super) fn note_files_of_loading(&mut self, code: &Mentions, trace: &Trace) {
        for read in workspace_files(&trace.reads).filter(|_| only_loads(code)) {
            let name = read.subject.file().map(ToString::to_string).unwrap_or_default();
            self.remember(format!("loading:{name}"), read.fingerprint);
        }
    }
}
