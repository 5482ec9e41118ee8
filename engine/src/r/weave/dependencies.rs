//! Says what a finished expression depends on, beyond the files that the tracer saw.

use std::collections::BTreeSet;
use std::os::unix::ffi::OsStrExt;

use super::report::Report;
use super::session::{Running, Session};
use crate::disk::FileUse;
use crate::language::{Mentions, vocabulary};
use crate::model::subject::Subject;
use crate::model::trace::{Mark, Trace};
use crate::model::variable::{CHUNK_DEVICE, Entry, OWN_DEVICE, SEED, is_cell, is_hidden};

impl Session<'_> {
    /// What R or its forks noted on a topic.
    pub(super) fn noted(&self, report: &Report, topic: &str) -> Vec<String> {
        let from_forks = self.from_forks.iter().filter(|(about, _)| about == topic).map(|(_, name)| name.clone());
        report.list(topic).into_iter().chain(from_forks).collect()
    }

    /// The variables that were read, with the cells behind them.
    pub(super) fn variables_read(&self, report: &Report) -> BTreeSet<String> {
        let variables = &self.mirror.variables;
        let mut names = self.noted(report, "reads");
        names.extend(report.rechecked.iter().cloned());
        // To write a cell is to change it, or to take a name that must have been free.
        names.extend(report.values.iter().filter(|sent| is_cell(&sent.name)).map(|sent| sent.name.clone()));
        // With no state yet, no binding could fire.
        let uses_generator = report.values.iter().any(|sent| sent.name == SEED)
            || report.flag("asked_generator")
            || report.flag("removed");
        if variables.get(SEED).is_none() && uses_generator && !report.flag("seeded_first") {
            names.push(SEED.into());
        }
        names.extend(
            report
                .list("devices")
                .iter()
                .map(|device| if device == "own" { OWN_DEVICE } else { CHUNK_DEVICE }.to_owned()),
        );
        variables.reach(names.iter().map(String::as_str)).into_iter().map(str::to_owned).collect()
    }

    /// What the expression depends on, other than files and packages.
    #[allow(clippy::too_many_arguments)]
    pub(super) fn subjects(
        &self,
        running: &Running,
        certain: &Mentions,
        code: &Mentions,
        read: &BTreeSet<String>,
        report: &Report,
        trace: &Trace,
        shows_function: bool,
    ) -> BTreeSet<Subject> {
        let mut subjects = BTreeSet::from([Subject::Session, Subject::Evaluation, Subject::Extra]);
        let shows_function =
            shows_function || report.sent().any(|sent| sent.contents.shows_function || sent.contents.has_source);
        for name in read {
            subjects.insert(if name.starts_with("<table ") && self.mirror.variables.get(name).is_some() {
                Subject::Holders(name.clone())
            } else {
                Subject::Variable(name.clone())
            });
            let has_source = self
                .mirror
                .variables
                .get(name)
                .is_some_and(|binding| binding.value.source != binding.value.fingerprint);
            let is_passed_on = code.names.contains(name) || !code.calls.contains(name);
            if has_source && (shows_function || (is_passed_on && certain.has_any(vocabulary::SHOW_SOURCE))) {
                subjects.insert(Subject::Source(name.clone()));
            }
        }
        // R expands a tilde without asking `Sys.getenv`.
        let names_home = certain.literals.iter().chain(&certain.words).any(|text| text.starts_with("~/"))
            || certain.has("path.expand");
        for name in self.noted(report, "environment").into_iter().chain(names_home.then(|| "HOME".to_owned())) {
            let set_by_document =
                self.mirror.settings.keys().filter(|setting| name == "*" && setting.starts_with("variable:")).cloned();
            subjects
                .extend(set_by_document.chain((name != "*").then(|| format!("variable:{name}"))).map(Subject::Setting));
            subjects.insert(Subject::Environment(name));
        }
        subjects.extend(self.noted(report, "context").into_iter().map(Subject::Context));
        let root = self.job.disk.root().as_os_str().as_bytes();
        let inspects = code.calls_any(vocabulary::INSPECT_PROCESS);
        // A package that it attached counts by its names. One that it found attached would not be, were it reused.
        let is_named = |package: &str| code.names.contains(package) || code.words.contains(package);
        let mut attached = self.mirror.packages.search_path().filter_map(|entry| entry.strip_prefix("package:"));
        let attaches =
            code.has_any(vocabulary::ATTACH_PACKAGES) && (trace.attaches.is_empty() || attached.any(is_named));
        let names_root = report.sent().any(|sent| sent.contents.names_root)
            || report.settings.iter().any(|(_, contents)| contents.names_root)
            || memchr::memmem::find(running.step.text.as_bytes(), root).is_some()
            || (!trace.files.is_empty() && certain.has_any(vocabulary::READ_FOLDER))
            || trace.files.iter().any(|effect| effect.name.path().is_absolute());
        // A computed name that was found is found in the same place, unless that is gone or another hides it.
        let entries = self.mirror.packages.search_path().filter(|_| code.dynamic);
        subjects.extend(entries.map(|entry| Subject::Attached(entry.to_owned())));
        let conditions = [
            (
                running.step.code.defines_function && (shows_function || certain.has_any(&["srcref", "getSrcref"])),
                Subject::Layout,
            ),
            (report.flag("read_generator_kind") || report.flag("seeded_first"), Subject::GeneratorKind),
            (!report.list("devices").is_empty() && !running.step.is_closing, Subject::Device),
            (code.lists_names || report.flag("lists_names"), Subject::Names),
            (code.dynamic || report.flag("lists_names"), Subject::Masks),
            (code.dynamic, Subject::Conflicts),
            ((code.dynamic && trace.footprint.tolerant) || inspects || attaches, Subject::SearchPath),
            (inspects, Subject::Namespaces),
            (names_root, Subject::Root),
            (report.sent().any(|sent| sent.value.temporary.is_some()), Subject::Temporary),
            (trace.marks.contains(&Mark::Clock) && !trace.is_slow(), Subject::Day),
            (report.flag("engine") && !trace.files.is_empty(), Subject::Context("current:label".into())),
            (report.flag("error"), Subject::Context("current:error".into())),
            (report.flag("error"), Subject::Context("current:include".into())),
            (
                code.has("metadata") && self.mirror.packages.namespace("rmarkdown").is_some(),
                Subject::Context("header:**".into()),
            ),
        ];
        subjects.extend(conditions.into_iter().filter_map(|(applies, subject)| applies.then_some(subject)));
        subjects
    }

    /// The packages whose installed copies the result depends on.
    pub(super) fn packages_read(&self, trace: &Trace, files: &FileUse, loaded: &[String]) -> BTreeSet<String> {
        let used = &trace.footprint.packages;
        let weavers = ["evaluate", "knitr"]
            .into_iter()
            .filter(|name| trace.footprint.has_output && self.mirror.packages.namespace(name).is_some());
        let suggested = used.iter().flat_map(|package| self.mirror.packages.suggested_by(package));
        let all = used.iter().chain(&files.packages).chain(suggested).map(String::as_str).chain(weavers);
        // Where the expression loads one from its source, that is among the files that it read.
        let is_own = |name: &str| {
            loaded.iter().any(|new| new == name)
                && self.mirror.packages.namespace(name).is_some_and(|namespace| namespace.is_from_source())
        };
        all.filter(|name| !vocabulary::is_base(name) && !is_own(name)).map(str::to_owned).collect()
    }

    /// What must be loaded after the expression, as it would be had it run: first what it asked for, in its order.
    pub(super) fn packages_to_load(&self, report: &Report, code: &Mentions, loaded: &[String]) -> Vec<String> {
        let in_values = report.sent().flat_map(|sent| &sent.value.packages).cloned();
        let with_entries =
            report.values.iter().filter(|sent| is_hidden(&sent.name)).filter_map(|sent| {
                Entry::of(&sent.name).map(|entry| entry.package).or(sent.name[1..].split(' ').next())
            });
        let named = code.qualified.iter().map(|(package, _)| package.clone());
        let all = report
            .list("requested")
            .into_iter()
            .chain(loaded.iter().cloned())
            .chain(named)
            .chain(in_values)
            .chain(with_entries.map(str::to_owned));
        let mut seen = BTreeSet::new();
        all.filter(|name| self.mirror.packages.namespace(name).is_some() && seen.insert(name.clone())).collect()
    }
}
