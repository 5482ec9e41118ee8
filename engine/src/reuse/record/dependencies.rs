//! Says what a step depends on, beyond the files that the tracer saw.

use std::collections::BTreeSet;
use std::os::unix::ffi::OsStrExt;

use super::Run;
use crate::language::{Does, is_base};
use crate::model::protocol::Flag;
use crate::model::{ARGUMENTS, DEFAULT_DEVICE, DEFAULT_PAGE, Entry, Mark, Subject, Trace, is_hidden, is_table};

/// What the step depends on, other than files and packages.
pub(super) fn subjects(run: &Run, trace: &Trace, shows_function: bool) -> BTreeSet<Subject> {
    let Run { mirror, step, report, read, certain, possible: code, .. } = *run;
    let mut subjects = BTreeSet::from([Subject::Session, Subject::Evaluation, Subject::Extra]);
    let shows_function =
        shows_function || report.sent().any(|sent| sent.contents.shows_function || sent.contents.has_source);
    for name in read {
        let is_held = is_table(name) && mirror.variables.get(name).is_some();
        subjects.insert(if is_held { Subject::Holders(name.clone()) } else { Subject::Variable(name.clone()) });
        let has_source = mirror.variables.value(name).is_some_and(|value| value.source != value.fingerprint);
        let is_passed_on = code.names.contains(name) || !code.calls.contains(name);
        if has_source && (shows_function || (is_passed_on && certain.may(Does::ShowSource))) {
            subjects.insert(Subject::Source(name.clone()));
        }
    }
    // R expands a tilde without asking `Sys.getenv`.
    let names_home =
        certain.literals.iter().chain(&certain.words).any(|text| text.starts_with("~/")) || certain.has("path.expand");
    for name in report.summary.environment.iter().cloned().chain(names_home.then(|| "HOME".to_owned())) {
        let set_by_document =
            mirror.settings.keys().filter(|setting| name == "*" && setting.starts_with("variable:")).cloned();
        subjects.extend(set_by_document.chain((name != "*").then(|| format!("variable:{name}"))).map(Subject::Setting));
        subjects.insert(Subject::Environment(name));
    }
    subjects.extend(report.summary.context.iter().cloned().map(Subject::Context));
    let root = run.scene.outside.root().as_os_str().as_bytes();
    let inspects = code.does(Does::InspectProcess);
    // A package that it attached counts by its names. One that it found attached would not be, were it reused.
    let is_named = |package: &str| code.names.contains(package) || code.words.contains(package);
    let mut attached = mirror.packages.attached();
    let attaches = code.may(Does::Attach) && (trace.attaches.is_empty() || attached.any(is_named));
    let names_root = report.sent().any(|sent| sent.contents.names_root)
        || report.settings.iter().any(|(_, contents)| contents.names_root)
        || memchr::memmem::find(step.text.as_bytes(), root).is_some()
        || (!trace.files.is_empty() && certain.may(Does::ReadFolder))
        || trace.files.iter().any(|effect| effect.name.path().is_absolute());
    // A computed name that was found is found in the same place, unless that is gone or another hides it.
    let entries = mirror.packages.search_path().filter(|_| code.dynamic);
    subjects.extend(entries.map(|entry| Subject::Attached(entry.to_owned())));
    let reads_header = code.has("metadata") && mirror.packages.namespace("rmarkdown").is_some();
    let conditions = [
        (step.code.defines_function && (shows_function || certain.has_any(&["srcref", "getSrcref"])), Subject::Layout),
        (report.has(Flag::ReadGeneratorKind) || report.has(Flag::SeededFirst), Subject::GeneratorKind),
        (!report.summary.devices.is_empty() && !step.is_closing, Subject::Device),
        (code.lists_names || report.has(Flag::ListsNames), Subject::Names),
        (code.dynamic || report.has(Flag::ListsNames), Subject::Masks),
        (code.dynamic, Subject::Conflicts),
        ((code.dynamic && trace.footprint.tolerant) || inspects || attaches, Subject::SearchPath),
        (inspects, Subject::Namespaces),
        (names_root, Subject::Root),
        (report.sent().any(|sent| sent.value.temporary.is_some()), Subject::Temporary),
        (trace.marks.contains(&Mark::Clock) && !trace.is_slow(), Subject::Day),
        (report.has(Flag::Engine) && !trace.files.is_empty(), Subject::Context("current:label".into())),
        (report.has(Flag::Error), Subject::Context("current:error".into())),
        (report.has(Flag::Error), Subject::Context("current:include".into())),
        (report.has(Flag::ReadArguments), Subject::Setting(ARGUMENTS.into())),
        (report.has(Flag::DrewByDefault), Subject::Device),
        (report.has(Flag::AddedToPage), Subject::Setting(DEFAULT_PAGE.into())),
        (run.is_shown_by_r && certain.may(Does::ReadDevices), Subject::Setting(DEFAULT_DEVICE.into())),
        (reads_header, Subject::Context("header:**".into())),
    ];
    subjects.extend(conditions.into_iter().filter_map(|(applies, subject)| applies.then_some(subject)));
    subjects
}

/// The packages whose installed copies the result depends on.
pub(super) fn packages_read(run: &Run, trace: &Trace) -> BTreeSet<Subject> {
    let (used, packages) = (&trace.footprint.packages, &run.mirror.packages);
    let weavers = ["evaluate", "knitr"].into_iter();
    let weavers = weavers.filter(|name| trace.footprint.has_output && packages.namespace(name).is_some());
    let suggested = used.iter().flat_map(|package| packages.suggested_by(package));
    let all = used.iter().chain(&run.files.packages).chain(suggested).map(String::as_str).chain(weavers);
    // Where the step loads one from its source, that is among the files that it read.
    let is_own =
        |name: &str| run.report.has_loaded(name) && packages.namespace(name).is_some_and(|it| it.is_from_source);
    all.filter(|name| !is_base(name) && !is_own(name)).map(|name| Subject::Package(name.to_owned())).collect()
}

/// What must be loaded after the step, as it would be had it run: first what it asked for, in its order.
pub(super) fn packages_to_load(Run { mirror, report, possible, .. }: &Run) -> Vec<String> {
    let loaded = report.summary.namespaces.iter().map(|loaded| &loaded.name);
    let named = possible.qualified.iter().map(|(package, _)| package);
    let in_values = report.sent().flat_map(|sent| &sent.value.packages);
    let hidden = report.values.iter().map(|sent| &sent.name).filter(|name| is_hidden(name));
    let with_state =
        hidden.filter_map(|name| Entry::of(name).map(|entry| entry.package).or(name[1..].split(' ').next()));
    let all = report
        .summary
        .requested
        .iter()
        .chain(loaded)
        .chain(&report.reused.loads)
        .chain(named)
        .chain(in_values)
        .map(String::as_str);
    let mut seen = BTreeSet::new();
    let is_new = |name: &&str| mirror.packages.namespace(name).is_some() && seen.insert(name.to_string());
    all.chain(with_state).filter(is_new).map(str::to_owned).collect()
}
