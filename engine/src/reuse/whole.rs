//! One trace for a step with all the steps inside it: the page of a site, or a script's loop over reports.
//!
//! Its reads are those of its parts as the step found them at its start, and its results are how the mirror differs at
//! its end. While it holds, the weaver is spared that document altogether. When it does not, the steps inside still
//! have their own traces.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use orchestrate_store::{Digest, Fingerprint};

use super::record::digest_reads;
use super::{Mirror, Report, Scene, Step};
use crate::disk::FileUse;
use crate::language::is_base;
use crate::model::protocol::Flag;
use crate::model::{
    Footprint, OWN_DEVICE, Policy, Read, Result, Reuse, SCOPE, Setting, Subject, Trace, Value, bared, is_hidden, outer,
    state_of, trace,
};

/// With a document's text, these decide what each of its chunks finds in knitr's tables.
const TABLES: &[&str] = &["chunk", "code", "engines", "hooks", "knit", "option_hooks", "patterns", "templates"];

pub(crate) struct Whole {
    start: Mirror,
    /// What was read inside R, and beyond it apart from files.
    inside: BTreeSet<Subject>,
    beyond: BTreeMap<Subject, Fingerprint>,
    written: BTreeSet<String>,
    settings: BTreeMap<String, Setting>,
    /// The footprints, loads and marks of its parts.
    sum: Trace,
    /// Stands for all its parts so far.
    pub history: Fingerprint,
    /// No part has done what a trace cannot stand for.
    pub is_sound: bool,
    /// R has said of some part that it must run.
    pub is_refused: bool,
}

impl Whole {
    pub fn new(start: &Mirror) -> Self {
        let (inside, beyond, written, settings, sum, history) = Default::default();
        Self {
            start: start.clone(),
            inside,
            beyond,
            written,
            settings,
            sum,
            history,
            is_sound: true,
            is_refused: false,
        }
    }

    pub fn into_start(self) -> Mirror {
        self.start
    }

    fn note(&mut self, subject: &Subject) {
        match subject {
            Subject::Variable(name) | Subject::Source(name) | Subject::Holders(name) if self.written.contains(name) => {
            }
            Subject::Variable(name) | Subject::Source(name) if bared(name).is_some() => {
                self.inside.extend(bared(name).map(|name| Subject::Variable(name.to_owned())));
            }
            Subject::Part(name, _) if self.written.contains(name) => {}
            Subject::Context(_) => {}
            _ => drop(self.inside.insert(subject.clone())),
        }
    }

    /// For a step inside it, or a stretch of its own code, whether that ran or was reused.
    pub fn add_step(&mut self, step: &Step, trace: &Trace) {
        for Read { subject, fingerprint } in &trace.reads {
            match subject {
                // Those of `cache()`, which decides by the clock.
                Subject::Extra => self.is_sound &= *fingerprint == Fingerprint::ABSENT,
                Subject::Layout | Subject::Evaluation | Subject::Device => {}
                _ if subject.file().is_some() => {}
                _ if self.start.fingerprint(subject).is_some() => self.note(subject),
                _ => drop(self.beyond.entry(subject.clone()).or_insert(*fingerprint)),
            }
        }
        self.is_sound &= step.policy == Policy::default() && (!step.shuns_marks || trace.marks.is_empty());
        // A global variable is written under another name only while a template's own hides it.
        self.written.extend(trace.variables_written().map(|name| bared(name).unwrap_or(name).to_owned()));
        self.settings.extend(trace.settings.iter().map(|setting| (setting.name.clone(), setting.clone())));
        self.history = Digest::new("parts").parts([self.history, trace.id]).finish();
        add_footprint(&mut self.sum.footprint, &trace.footprint);
        self.sum.loads.extend_from_slice(&trace.loads);
        self.sum.marks.extend(&trace.marks);
        self.sum.in_place |= trace.in_place;
    }

    /// For what the weaver did between steps. Call before the report is entered in `mirror`.
    pub fn add_between(&mut self, report: &Report, mirror: &Mirror) {
        let (summary, read) = (&report.summary, report.variables_read(&mirror.variables));
        read.iter().for_each(|name| self.note(&Subject::Variable(name.clone())));
        // A hook or a chunk option may call a function that it has read.
        let code = read.iter().filter_map(|name| mirror.variables.value(name)).flat_map(|it| it.mentions.symbols());
        self.sum.footprint.asked.extend(code.chain(&summary.asked).cloned());
        self.written.extend(report.values.iter().map(|sent| &sent.name).chain(&summary.gone).cloned());
        self.settings.extend(report.settings.iter().map(|(setting, _)| (setting.name.clone(), setting.clone())));
        let loaded = summary.namespaces.iter().map(|loaded| &loaded.name);
        self.sum.loads.extend(summary.requested.iter().chain(loaded).cloned());
        self.is_refused |= report.has(Flag::MustRun);
        self.is_sound &= !report.has(Flag::MustRun) && !report.has(Flag::OptionReadClock);
    }

    /// The caller fills in its output, and where and when it was made. Also returns whether it can stand in for a run
    /// where none of the author's code comes after it.
    pub fn conclude(&mut self, scene: Scene, step: &Step, files: FileUse, seconds: f64) -> Result<(Trace, bool)> {
        let (start, end) = (&self.start, &scene.course.mirror);
        // The weaver is not watched as closely as the author's code, and may have used any package or option.
        let footprint = &mut self.sum.footprint;
        footprint.packages.extend(end.packages.loaded().filter(|name| !is_base(name)).map(str::to_owned));
        (footprint.reads_options, footprint.starts_programs, footprint.graphical) = (true, true, true);
        self.inside.extend(TABLES.iter().map(|table| Subject::Context(format!("{table}:**"))));
        self.inside.extend([Subject::Session, Subject::SearchPath, Subject::Namespaces]);
        let packages = footprint.packages.iter().chain(&files.packages).filter(|name| !is_base(name));
        let own = [Subject::Evaluation, Subject::Layout, Subject::Extra, Subject::Root, Subject::Temporary];
        for subject in packages.cloned().map(Subject::Package).chain(own) {
            self.beyond.insert(subject.clone(), scene.fingerprint(step, &subject)?);
        }
        self.inside.insert(Subject::Variable(OWN_DEVICE.into()));
        let inside = self.inside.iter().filter_map(|it| Some(Read::new(it.clone(), start.fingerprint(it)?)));
        let beyond = self.beyond.iter().map(|(subject, fingerprint)| Read::new(subject.clone(), *fingerprint));
        let reads: Vec<Read> = inside.chain(beyond).chain(files.reads).collect();
        let ambient = start.ambient(footprint, &reads.iter().filter_map(|read| read.subject.variable()).collect());
        let is_changed =
            |setting: &Setting| start.fingerprint(&Subject::Setting(setting.name.clone())) != Some(setting.fingerprint);
        let mut seen = BTreeSet::new();
        self.sum.loads.retain(|name| end.packages.namespace(name).is_some() && seen.insert(name.clone()));
        let attaches = attached(start, end);
        let mut trace = Trace {
            key: step.home.unwrap_or(step.key),
            writes: self.changes(end),
            settings: self.settings.values().filter(|setting| is_changed(setting)).cloned().collect(),
            attaches: attaches.clone().unwrap_or_default(),
            files: files.effects,
            edition: trace::EDITION,
            is_whole: true,
            reads,
            ambient,
            seconds,
            ..self.sum.clone()
        };
        let can_be_put_back = self.is_sound && attaches.is_some() && !self.leaves_too_much(&trace, end);
        let can_come_last = !self.is_refused && attaches.is_some() && !reaches_the_weaver(&trace, end);
        trace.reuse = if can_be_put_back { Reuse::Always } else { Reuse::Never };
        trace.id = digest_reads(Digest::new("whole").part(trace.key), trace.reads.iter().chain(&trace.ambient));
        Ok((trace, can_come_last))
    }

    /// A variable that a template's own has come to hide is no change, since setting that one hides it again.
    fn changes(&self, end: &Mirror) -> Vec<(String, Option<Arc<Value>>)> {
        let value = |mirror: &Mirror, name: &str| mirror.variables.get(name).map(|binding| binding.value.clone());
        let differ = |before, after| match (before, after) {
            (Some(before), Some(after)) => !Arc::ptr_eq(&before, &after),
            (before, after) => before.is_some() || after.is_some(),
        };
        let mut changed = BTreeSet::new();
        for name in &self.written {
            let (before, after) = (value(&self.start, name), value(end, name));
            let is_hidden = after.as_ref().is_some_and(|value| value.is_local);
            changed.extend((is_hidden && differ(before.clone(), value(end, &outer(name)))).then(|| outer(name)));
            changed.extend(differ(before, after).then(|| name.clone()));
        }
        changed.into_iter().map(|name| (name.clone(), value(end, &name))).collect()
    }

    fn leaves_too_much(&self, trace: &Trace, end: &Mirror) -> bool {
        let is_lazy = |name: &str, value: &Value| !is_hidden(name) && value.object.is_none() && value.is_function;
        let is_lost = |(name, value): &(String, Option<Arc<Value>>)| {
            let has_lost_scope = |value: &Value| !value.is_local && value.refs.iter().any(|name| name == SCOPE);
            bared(name).is_some()
                || [OWN_DEVICE, &state_of("methods"), &state_of("parallel")].contains(&name.as_str())
                || value.as_deref().is_some_and(|value| {
                    is_lazy(name, value) || (has_lost_scope(value) && !is_cell_of_local(name, end))
                })
        };
        let is_the_engines = |mirror: &Mirror| {
            let own =
                mirror.settings.keys().filter(|name| name.starts_with("loading:") || *name == super::course::SINK);
            own.cloned().collect::<Vec<_>>()
        };
        trace.writes.iter().any(is_lost)
            || reaches_the_weaver(trace, end)
            || end.variables.pinned != self.start.variables.pinned
            || is_the_engines(end) != is_the_engines(&self.start)
    }
}

/// Whether it leaves something that cannot be put back, and that even the weaver's own code may come upon.
fn reaches_the_weaver(trace: &Trace, end: &Mirror) -> bool {
    trace.sets(&state_of("base"))
        || trace.settings.iter().any(|setting| setting.has_function)
        || trace.reads.iter().any(|read| matches!(read.subject, Subject::Tracer(_) | Subject::Unseen(_)))
        || end.settings.contains_key(super::course::SINK)
}

fn is_cell_of_local(cell: &str, mirror: &Mirror) -> bool {
    let locals = mirror.variables.all().filter(|(_, binding)| binding.value.is_local).map(|(name, _)| name.as_str());
    mirror.variables.reach(locals).contains(cell)
}

/// The packages that were attached, in order; `None` if the search path has changed in any other way.
fn attached(start: &Mirror, end: &Mirror) -> Option<Vec<String>> {
    let after: Vec<_> = end.packages.search_path().collect();
    let (new, rest) = after.split_at(after.len().checked_sub(start.packages.search_path().count())?);
    let names = new.iter().rev().map(|entry| entry.strip_prefix("package:").map(str::to_owned));
    rest.iter().copied().eq(start.packages.search_path()).then(|| names.collect())?
}

pub(super) fn add_footprint(sum: &mut Footprint, part: &Footprint) {
    let Footprint { calls, names, classes, words, packages, asked, base, .. } = sum;
    let parts = [&part.calls, &part.names, &part.classes, &part.words, &part.packages, &part.asked, &part.base];
    for (set, more) in [calls, names, classes, words, packages, asked, base].into_iter().zip(parts) {
        set.extend(more.iter().cloned());
    }
    sum.options.get_or_insert_default().extend(part.options.iter().flatten().cloned());
    sum.tolerant |= part.tolerant;
    sum.dynamic |= part.dynamic;
    sum.reads_options |= part.reads_options;
    sum.graphical |= part.graphical;
    sum.starts_programs |= part.starts_programs;
    sum.uses_s4 |= part.uses_s4;
    sum.has_output |= part.has_output;
}
