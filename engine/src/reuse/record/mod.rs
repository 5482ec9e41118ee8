//! Turns R's report of a step into a trace.

mod dependencies;
mod footprint;
mod hidden;
mod natives;
pub(crate) mod parts;
#[cfg(test)]
mod tests;
mod trust;
mod unseen;

use std::collections::BTreeSet;
use std::sync::Arc;

use lazy_regex::regex;
use orchestrate_store::{Digest, Fingerprint};

use super::forecast::hidden_reads;
use super::mirror::options::PRINTING;

use super::whole::add_footprint;
use super::{Forecast, Mirror, Report, Scene, Sent, Step};
use crate::disk::{FileUse, Scrutiny};
use crate::language::{Does, Mentions};
use crate::model::protocol::{Canvas, Flag};
use crate::model::{
    FileName, Mark, OWN_DEVICE, Read, Result, Reuse, SEED, Subject, Trace, VALUE, Value, WORKERS, is_entry, is_hidden,
    is_native, is_pointer, trace,
};

/// A step that has just run, with all that was seen of it apart from R's report.
pub(crate) struct Ended<'a> {
    pub step: &'a Step,
    pub forecast: &'a Forecast,
    /// The valid trace, if it ran in spite of one.
    pub valid: Option<&'a Trace>,
    pub read: BTreeSet<String>,
    /// With what it read through our R package.
    pub files: FileUse,
    /// What it wrote to R's own standard output and error.
    pub console: &'a [u8],
    pub seconds: f64,
    /// R itself shows its value, on the console, as in a script.
    pub is_shown_by_r: bool,
}

/// What the rules go by. The mirror has the namespaces that the step loaded; all else is still as it found it.
struct Run<'a> {
    mirror: &'a Mirror,
    scene: Scene<'a>,
    step: &'a Step,
    forecast: &'a Forecast,
    valid: Option<&'a Trace>,
    report: &'a Report,
    read: &'a BTreeSet<String>,
    files: &'a FileUse,
    is_shown_by_r: bool,
    /// The code that it ran for certain, and that with all that its values hold.
    certain: &'a Mentions,
    possible: &'a Mentions,
}

type Rule = fn(&Run, &Trace) -> bool;

/// How closely a step that has read these variables may have looked at files.
pub(crate) fn scrutiny(code: &Mentions, report: &Report, read: &BTreeSet<String>) -> Scrutiny {
    let is_open = |name: &str| is_pointer(name) || name == OWN_DEVICE;
    let opens = report.values.iter().any(|sent| is_open(&sent.name)) || report.summary.devices.contains(&Canvas::Own);
    Scrutiny {
        sizes: code.may(Does::ReadSizes),
        times: code.may(Does::ReadTimes),
        links: code.may(Does::ReadLinks),
        patterns: report.summary.patterns.clone(),
        listed: report.summary.listed.clone(),
        held_files: read.iter().any(|name| is_open(name)),
        holds_files: opens && report.summary.sinks == 0.0,
    }
}

/// What is known of a step only as it is recorded.
pub(crate) struct Recorded {
    /// The caller fills in where and when it was made.
    pub trace: Trace,
    /// It has done something that must be done again even if the whole document around it is reused.
    pub spills: bool,
    pub is_plain_loading: bool,
}

pub(crate) fn record(scene: Scene, mut ended: Ended, report: &mut Report) -> Result<Recorded> {
    let mirror = &scene.course.mirror;
    let (certain, possible) = &footprint::code_run(scene, &ended, report);
    ended.read.extend(hidden_reads(certain).map(str::to_owned));
    natives::drop_mere_reads(scene, &ended, possible, report);
    if report.has(Flag::DrewByDefault) {
        ended.files.reads.retain(|read| !read.subject.file().is_some_and(is_page_of_device));
        ended.files.effects.retain(|effect| !is_page_of_device(&effect.name));
    }
    let drew_unseeded = report.settle_generator(&mirror.variables, possible.has(SEED) || possible.words.contains(SEED));
    let Ended { step, forecast, valid, ref read, ref files, console, seconds, is_shown_by_r } = ended;
    let run = &Run { mirror, scene, step, forecast, valid, report, read, files, is_shown_by_r, certain, possible };
    let attaches = report.attached(&mirror.packages).unwrap_or_default();
    let (mut footprint, need_loaded) = footprint::of(run);
    add_footprint(&mut footprint, &report.reused.footprint);
    if footprint.has_output || !console.is_empty() {
        footprint.options.get_or_insert_default().extend(PRINTING.iter().map(ToString::to_string));
    }
    for package in &attaches {
        // A variable with one of these names would be reported as hiding it.
        footprint.names.extend(report.exports_of(package).iter().cloned());
        footprint.tolerant = true;
    }
    let marks =
        [(drew_unseeded, Mark::Unseeded), (certain.does(Does::ReadClock), Mark::Clock), (files.network, Mark::Network)];
    let is_changed = |sent: &Sent| report.rechecked.contains(&sent.name) && !is_hidden(&sent.name);
    let mut trace = Trace {
        ambient: mirror.ambient(&footprint, &read.iter().map(String::as_str).collect()),
        loads: dependencies::packages_to_load(run),
        settings: report.settings.iter().map(|(setting, _)| setting.clone()).collect(),
        console: (!console.is_empty()).then(|| Fingerprint::of(console)),
        marks: marks
            .into_iter()
            .filter_map(|(applies, mark)| applies.then_some(mark))
            .chain(report.reused.marks.iter().copied())
            .collect(),
        files: files.effects.clone(),
        footprint,
        attaches,
        seconds,
        in_place: report.has(Flag::InPlace) && report.values.iter().any(is_changed),
        tags: step.policy.tags.clone(),
        edition: trace::EDITION,
        forks: report.has(Flag::Forked),
        result: result(run),
        ..Trace::default()
    };
    let mut subjects = dependencies::subjects(run, &trace, memchr::memmem::find(console, b"function").is_some());
    parts::narrow(run, &trace, &mut subjects);
    subjects.extend(need_loaded.into_iter().map(Subject::Loaded));
    subjects.extend(dependencies::packages_read(run, &trace));
    let found = |subject| Ok(Read { fingerprint: fingerprint_before(run, &subject)?, subject });
    trace.reads = files.reads.iter().cloned().map(Ok).chain(subjects.into_iter().map(found)).collect::<Result<_>>()?;
    add_results(run, &mut trace);
    trace.reuse = trust::reuse(run, &trace);
    // Running it again is cheap, so it need not be trusted once any package has come or gone. But to open or close a
    // connection or a cluster again, all that used it must run too.
    if !trace.is_slow() && trace.reuse != Reuse::Always && !read.iter().any(|name| is_pointer(name)) {
        trace.reads.extend([found(Subject::SearchPath)?, found(Subject::Namespaces)?]);
    }
    trace.key = step.key_for(&trace);
    trace.id = digest_reads(Digest::new("trace").part(trace.key), trace.reads.iter().chain(&trace.ambient));
    Ok(Recorded { spills: trust::spills(run, &trace), is_plain_loading: trust::is_plain_loading(run, &trace), trace })
}

/// The variable that the step assigns, if the code for its value cannot have set that too.
fn result(Run { step, possible, report, .. }: &Run) -> Option<String> {
    let (_, name) = step.value.as_ref()?;
    let is_named = possible.has(name)
        || possible.words.contains(name)
        || report.scripts.iter().any(|it| it.targets.contains(name));
    let is_open = report.summary.in_scope || possible.dynamic || possible.has_any(&["assign", "load", "list2env"]);
    (name == VALUE || !(is_named || is_open)).then(|| name.clone())
}

/// The PDF device keeps the page that it is drawing in a file of its own.
fn is_page_of_device(name: &FileName) -> bool {
    name.is_temporary() && name.path().to_str().is_some_and(|path| regex!(r"^[^/]*/pdf[0-9a-f]+$").is_match(path))
}

fn fingerprint_before(run: &Run, subject: &Subject) -> Result<Fingerprint> {
    let earlier = run.mirror.packages.loaded().filter(|name| !run.report.has_loaded(name));
    match subject {
        Subject::Namespaces => Ok(Digest::new("names").texts(earlier).finish()),
        _ => run.scene.fingerprint(run.step, subject),
    }
}

fn add_results(run: &Run, trace: &mut Trace) {
    let report = run.report;
    // What a package reads as it first gets going varies with what ran before, and must not count as the origin.
    let is_steady = |read: &&Read| match &read.subject {
        Subject::Environment(_) | Subject::Setting(_) => read.fingerprint != Fingerprint::ABSENT,
        Subject::Package(name) => trace.footprint.packages.contains(name),
        subject => subject.file().is_none_or(|name| {
            name.is_in_workspace()
                || (matches!(subject, Subject::File(_)) && !name.is_hidden() && read.fingerprint != Fingerprint::ABSENT)
        }),
    };
    // Showing a plot draws it.
    let is_drawn = !report.summary.devices.is_empty() && !report.summary.classes.is_empty();
    let start = Digest::new(if is_drawn { "shown" } else { "origin" }).part(run.step.core);
    let origin = digest_reads(start, trace.reads.iter().filter(is_steady).chain(&trace.ambient));
    let is_text = |read: &&Read| matches!(read.subject, Subject::Source(_) | Subject::Layout | Subject::File(_));
    let source = digest_reads(Digest::new("texts"), trace.reads.iter().filter(is_text).filter(is_steady));
    let transient =
        |name: &str| Some(Arc::new(Value::transient(Digest::new("transient").part(origin).text(name).finish())));
    let mut writes: Vec<_> =
        report.values.iter().map(|sent| (sent.name.clone(), Some(Arc::new(sent.complete(origin, source))))).collect();
    writes.extend(report.summary.gone.iter().map(|name| (name.clone(), None)));
    for canvas in &report.summary.devices {
        let is_open = *canvas == Canvas::Chunk || report.summary.own_device;
        writes.push((canvas.variable().to_owned(), transient(canvas.variable()).filter(|_| is_open)));
    }
    let hidden = hidden::writes(run, trace).into_iter().filter(|name| report.values.iter().all(|it| it.name != *name));
    writes.extend(hidden.map(|name| (name.clone(), transient(&name))));
    let has_reaped = trace.uses(WORKERS) && !report.has(Flag::HasWorkers);
    writes.extend(has_reaped.then(|| (WORKERS.to_owned(), None)));
    trace.writes = writes;
    run.valid.iter().for_each(|valid| keep_identities(valid, trace));
    let output = report.output.as_ref().map(|sent| sent.complete(origin, source));
    trace.output = output.map(|value| Arc::new(Value { mentions: Mentions::default(), ..value }));
}

/// An expression that runs in spite of a valid trace has done again what it did before. So its native objects, its
/// settings and the state of packages count as the same, although they may hold a time, an address or a temporary path.
fn keep_identities(valid: &Trace, trace: &mut Trace) {
    // A fit that is made again for its pointers may say how long it took.
    let is_refit = trace.marks.is_empty() && trace.values().any(|value| value.is_hollow);
    for (name, value) in trace.writes.iter_mut().filter(|(name, _)| is_refit || is_entry(name) || is_native(name)) {
        let before = valid.writes.iter().find(|(earlier, _)| earlier == name).and_then(|(_, value)| value.as_ref());
        if let (Some(before), Some(value)) = (before, value) {
            let value = Arc::make_mut(value);
            (value.fingerprint, value.source) = (before.fingerprint, before.source);
        }
    }
    for setting in trace.settings.iter_mut().filter(|setting| setting.fingerprint != Fingerprint::ABSENT) {
        let before = valid.settings.iter().find(|before| before.name == setting.name);
        let before = before.map(|before| before.fingerprint).filter(|before| *before != Fingerprint::ABSENT);
        setting.fingerprint = before.unwrap_or(setting.fingerprint);
    }
}

pub(crate) fn digest_reads<'a>(digest: Digest, reads: impl Iterator<Item = &'a Read>) -> Fingerprint {
    reads.fold(digest, |digest, read| digest.text(format!("{:?}", read.subject)).part(read.fingerprint)).finish()
}

/// Whether running a valid trace's expression again has told us nothing new.
pub(crate) fn has_same_results(old: &Trace, new: &Trace) -> bool {
    let values = |trace: &Trace| trace.values().map(|value| (value.fingerprint, value.source)).collect::<Vec<_>>();
    let settings = |trace: &Trace| trace.settings.iter().map(|setting| setting.fingerprint).collect::<Vec<_>>();
    let files =
        |trace: &Trace| trace.files.iter().map(|effect| (effect.name.clone(), effect.state)).collect::<Vec<_>>();
    old.variables_written().eq(new.variables_written())
        && values(old) == values(new)
        && settings(old) == settings(new)
        && files(old) == files(new)
        && (old.is_slow(), old.reuse, &old.loads) == (new.is_slow(), new.reuse, &new.loads)
}
