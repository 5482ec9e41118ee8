//! What a package reads as it loads, it may remember. That becomes a setting, on which its users depend.

use std::path::Path;

use orchestrate_store::{Digest, Fingerprint};

use super::report::{Report, Sent};
use super::session::Session;
use crate::disk::{Disk, env_vars};
use crate::language::{Mentions, vocabulary};
use crate::model::subject::{Read, Subject};
use crate::model::trace::{Setting, Trace};
use crate::model::variable::Entry;
use crate::reuse::mirror::options::PRINTING;

/// Whether all that the code does is to load packages.
pub(super) fn only_loads(code: &Mentions) -> bool {
    code.has_any(vocabulary::ATTACH_PACKAGES)
        && !code.calls.is_empty()
        && code.calls.iter().all(|name| vocabulary::LOADING_CALLS.contains(&name.as_str()))
}

fn workspace_files(reads: &[Read]) -> impl Iterator<Item = &Read> {
    reads.iter().filter(|read| {
        read.fingerprint != Fingerprint::ABSENT
            && matches!(&read.subject, Subject::File(name) if name.is_in_workspace())
    })
}

/// The identity of a package that is loaded from the source in `folder`: all that loading takes into memory.
pub(super) fn source_identity(disk: &Disk, folder: &Path) -> Fingerprint {
    let is_built =
        |path: &Path| path.extension().is_some_and(|ending| ["o", "so", "dylib"].iter().any(|one| ending == *one));
    let mut queue =
        Vec::from(["DESCRIPTION", "NAMESPACE", "R", "data", "src", "inst/include"].map(|name| folder.join(name)));
    let mut digest = Digest::new("source package");
    while let Some(path) = queue.pop() {
        if path.is_dir() && (!path.is_symlink() || path.parent() == Some(folder)) {
            let names = disk.list(&path).into_iter().filter(|name| !name.as_encoded_bytes().starts_with(b"."));
            queue.extend(names.map(|name| path.join(name)));
        } else if !is_built(&path) {
            let name = path.strip_prefix(folder).unwrap_or(&path);
            digest = digest.text(name.as_os_str().as_encoded_bytes()).part(disk.content(&path));
        }
    }
    digest.finish()
}

impl Session<'_> {
    fn remember(&mut self, name: String, fingerprint: Fingerprint) {
        self.mirror.change_setting(&Setting { name, fingerprint, object: None, has_function: false });
    }

    pub(super) fn note_variables_of_loading(&mut self, report: &Report) {
        for (package, name) in report.list("loading_packages").iter().zip(report.list("loading_variables")) {
            if !vocabulary::is_base(package) && !env_vars::describes_surroundings(&name) {
                let set_here = self.mirror.fingerprint(&Subject::Setting(format!("variable:{name}")));
                let found = set_here.filter(|found| *found != Fingerprint::ABSENT);
                self.remember(format!("package:{package}:{name}"), found.unwrap_or(env_vars::fingerprint(&name)));
            }
        }
    }

    /// The methods that a package registers as it is attached are its own, like those of its NAMESPACE file.
    pub(super) fn adopt_methods_of_loading(&mut self, code: &Mentions, report: &mut Report) {
        let is_method = |sent: &mut Sent| Entry::of(&sent.name).is_some_and(|entry| entry.is_method());
        for sent in
            report.values.extract_if(.., |sent| only_loads(code) && is_method(sent) && sent.value.refs.is_empty())
        {
            let methods = sent.value.packages.iter().zip(Entry::of(&sent.name));
            methods.for_each(|(package, entry)| self.mirror.packages.add_method(package, entry.name));
        }
    }

    /// One that asks for all options is looking for its own.
    pub(super) fn note_options_of_loading(&mut self, report: &Report) {
        for (package, asked) in report.list("loading_options").iter().filter_map(|pair| pair.split_once(' ')) {
            let is_asked = |name: &str| name == asked || (asked == "*" && name.starts_with(package));
            let options = self.mirror.settings.values().filter_map(|setting| {
                let name =
                    setting.name.strip_prefix("option:").filter(|name| is_asked(name) && !PRINTING.contains(name))?;
                Some((format!("package:{package}:option {name}"), setting.fingerprint))
            });
            for (name, fingerprint) in options.collect::<Vec<_>>() {
                self.remember(name, fingerprint);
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
