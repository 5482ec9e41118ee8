//! Works out, from a step's code and the values that it read, which names and packages it dealt in.

use std::collections::BTreeSet;

use super::{Ended, Run};
use crate::language::{Does, Mentions, is_base};
use crate::model::protocol::Flag;
use crate::model::{Entry, Footprint, Subject, is_given, is_hidden, is_native};
use crate::reuse::forecast::named_packages;
use crate::reuse::{Report, Scene};

/// All the code that a step may have run: what it ran for certain, then also what its values hold.
pub(super) fn code_run(Scene { course, outside, .. }: Scene, ended: &Ended, report: &Report) -> (Mentions, Mentions) {
    let Ended { step, read, files, .. } = ended;
    let mut certain = if step.code.only_defines { Mentions::of_definition() } else { step.code.clone() };
    let value = |name: &str| course.mirror.variables.value(name).or(course.forks.value(name));
    let values = || read.iter().filter_map(|name| Some((name, value(name)?)));
    let is_authors = |name: &str| !is_hidden(name) || is_given(name) || course.forks.value(name).is_some();
    let functions = values().filter(|(name, value)| value.is_function && is_authors(name));
    functions.for_each(|(_, value)| certain.extend(&value.mentions));
    if certain.dynamic {
        let files = files.reads.iter().filter(|read| matches!(read.subject, Subject::File(_)));
        let scripts = files.filter_map(|read| outside.script(read.subject.file()?.path()));
        scripts.for_each(|script| certain.add_script(&script));
    }
    report.scripts.iter().for_each(|script| certain.extend(script));
    let mut possible = certain.clone();
    values().for_each(|(_, value)| possible.extend(&value.mentions));
    (certain, possible)
}

/// Returns the footprint, and the packages that it needs to be loaded already because of their methods.
pub(super) fn of(run: &Run) -> (Footprint, Vec<String>) {
    let Run { mirror, report, read, files, possible: code, .. } = *run;
    let (variables, packages, summary) = (&mirror.variables, &mirror.packages, &report.summary);
    let values =
        || read.iter().filter_map(|name| variables.value(name)).chain(report.values.iter().map(|sent| &sent.value));
    let gone: Vec<&String> = summary.gone.iter().filter(|name| !is_hidden(name)).collect();
    let mut options: BTreeSet<String> = summary.options.iter().cloned().collect();
    options.extend(report.has(Flag::Graphical).then(|| "digits".to_owned()));
    // A worker that stays keeps all options as they are now.
    let leaves_workers = report.has(Flag::Forked) && report.values.iter().any(|sent| is_native(&sent.name));
    let tolerant = code.may(Does::TolerateAbsence) || report.has(Flag::Error) || !gone.is_empty();
    // A name that is found nowhere was never looked for among the variables, or the run would have failed.
    let counts = |name: &&String| tolerant || packages.provider(name).is_some();
    // A model holds the formula that it evaluated, wherever the text of that came from.
    let results = report.values.iter().map(|sent| &sent.value).filter(|value| !value.has_function);
    let evaluated = results.flat_map(|value| &value.mentions.calls);
    let found = summary.computed.iter().filter(|name| packages.provider(name).is_some());
    let names = code.names.iter().chain(code.words.iter().filter(|_| tolerant));
    let mut footprint = Footprint {
        // A string may name a function to call.
        calls: code.calls.iter().chain(&code.words).chain(evaluated).filter(counts).chain(found).cloned().collect(),
        names: names.chain(gone).chain(&summary.computed_data).filter(counts).cloned().collect(),
        classes: values().flat_map(|value| &value.classes).chain(&summary.classes).cloned().collect(),
        words: code.words.iter().chain(code.qualified.iter().map(|(_, name)| name)).cloned().collect(),

        tolerant,
        dynamic: code.dynamic,
        reads_options: options.contains("*") || code.has(".Options") || code.may(Does::CallCompiled) || leaves_workers,
        options: Some(options),
        asked: summary.asked.iter().filter(|name| !name.starts_with(".__")).cloned().collect(),

        graphical: report.has(Flag::Graphical)
            || code.symbols().any(|name| packages.providing_package(name) == Some("grDevices")),
        uses_s4: values().any(|value| value.has_s4)
            || named_packages(mirror, code).any(|package| package == "methods")
            || code.dynamic,
        starts_programs: files.started_programs || leaves_workers,
        has_output: report.output.is_some(),
        ..Footprint::default()
    };
    let is_named = |name: &str| code.has(name) || code.words.contains(name) || read.contains(name);
    let providers: Vec<String> =
        mirror.method_providers(&footprint, &is_named).into_iter().map(str::to_owned).collect();
    let attached = packages.attached().filter(|_| code.dynamic);
    let loaded = summary.namespaces.iter().map(|loaded| &loaded.name);
    let others = values().flat_map(|value| &value.packages).chain(loaded).chain(&providers).cloned();
    let changed = report.values.iter().filter_map(|sent| Entry::of(&sent.name)).filter(|entry| !entry.is_method());
    let changed = changed.map(|entry| entry.package.to_owned());
    let looked_up = footprint.asked.iter().filter_map(|name| packages.providing_package(name));
    let direct = named_packages(mirror, code).chain(attached.chain(looked_up).map(str::to_owned));
    let direct: BTreeSet<String> = direct.chain(others).chain(changed).collect();
    add_packages(run, &mut footprint, direct);
    let must_be_loaded =
        |package: &String| !report.has_loaded(package) && !code.qualified.iter().any(|(named, _)| named == package);
    (footprint, providers.into_iter().filter(must_be_loaded).collect())
}

/// Enters packages in a footprint, with those that they import, and those whose functions they could come upon in
/// the state of packages, in hooks and in options.
fn add_packages(run: &Run, footprint: &mut Footprint, mut direct: BTreeSet<String>) {
    let (mirror, read) = (run.mirror, run.read.iter().map(String::as_str).collect());
    loop {
        footprint.packages = mirror.packages.with_imports(direct.iter().cloned());
        let imported = footprint.packages.iter().flat_map(|package| mirror.packages.base_imports(package));
        footprint.base = direct.iter().filter(|package| is_base(package)).chain(imported).cloned().collect();
        let entries = mirror.variables.entries().filter(|entry| mirror.entry_reaches(entry, footprint, &read));
        let held = mirror.variables.values_behind(entries.map(|entry| entry.variable));
        let is_used = |setting: &str| match setting.split_once(':') {
            Some(("hook", _)) => footprint.graphical,
            Some(("option", name)) => footprint.options.as_ref().is_some_and(|asked| asked.contains(name)),
            _ => false,
        };
        let lent =
            run.scene.course.lenders.iter().filter(|(name, _)| mirror.settings.contains_key(*name) && is_used(name));
        let more = held.flat_map(|value| &value.packages).chain(lent.flat_map(|(_, packages)| packages));
        let count = direct.len();
        direct.extend(more.cloned());
        if direct.len() == count {
            break;
        }
    }
}
