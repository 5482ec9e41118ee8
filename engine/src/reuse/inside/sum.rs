//! Adds up the reports on the pieces of a step, and the traces of those that were reused, to the report that R would
//! have given on the step as a whole.

use std::collections::{BTreeMap, BTreeSet};

use orchestrate_store::{Digest, Fingerprint};

use crate::disk::{FileUse, sort_effects};
use crate::language::Contents;
use crate::model::protocol::{Canvas, Flag, Summary};
use crate::model::{Effect, FileName, OWN_DEVICE, Read, SEED, State, Subject, Trace, is_cell, is_hidden};
use crate::reuse::whole::add_footprint;
use crate::reuse::{Mirror, Report, Sent, Step};

pub(crate) struct Sum {
    /// As the step found it.
    pub start: Mirror,
    report: Report,
    read: BTreeSet<String>,
    written: BTreeSet<String>,
    /// What was read apart from variables, as the step found it.
    reads: BTreeMap<Subject, Fingerprint>,
    effects: BTreeMap<FileName, State>,
    files: FileUse,
    /// A piece that was reused had made an alias, which R can then not see in the variables that it went into.
    has_alias: bool,
    /// Stands for all its pieces so far.
    pub history: Fingerprint,
}

impl Sum {
    pub fn new(start: Mirror) -> Self {
        let (report, read, written, reads, effects, files, has_alias, history) = Default::default();
        Self { start, report, read, written, reads, effects, files, has_alias, history }
    }

    /// Stands for the text of the files that it has read, in which functions may be defined.
    pub fn texts(&self) -> Fingerprint {
        let files = self
            .reads
            .iter()
            .filter(|(subject, _)| matches!(subject, Subject::File(name) if name.has_extension(&["r"])));
        Digest::new("texts").parts(files.map(|(_, content)| *content)).finish()
    }

    fn note_variables<'a>(&mut self, names: impl Iterator<Item = &'a str>) {
        self.read.extend(names.filter(|name| !self.written.contains(*name)).map(str::to_owned));
    }

    fn note_reads<'a>(&mut self, reads: impl Iterator<Item = &'a Read>) {
        for Read { subject, fingerprint } in reads {
            let is_own = !matches!(subject, Subject::Listing(..) | Subject::Tree(..))
                && subject.file().is_some_and(|name| self.effects.contains_key(name));
            if !is_own && !self.reads.contains_key(subject) {
                self.reads.insert(subject.clone(), *fingerprint);
            }
        }
    }

    fn write(&mut self, name: &str, sent: Option<Sent>) {
        if !self.written.insert(name.to_owned()) {
            self.report.values.retain(|earlier| earlier.name != name);
            self.report.summary.gone.retain(|earlier| earlier != name);
        }
        let is_gone = sent.is_none() && !is_cell(name) && self.start.variables.get(name).is_some();
        self.report.summary.gone.extend(is_gone.then(|| name.to_owned()));
        self.report.values.extend(sent);
    }

    /// For hidden variables and cells that have gone with the piece that needed them.
    pub fn forget<'a>(&mut self, names: impl Iterator<Item = &'a String>) {
        for name in names.filter(|name| self.written.contains(*name)).collect::<Vec<_>>() {
            self.report.values.retain(|earlier| earlier.name != *name);
        }
    }

    /// `read` are the variables that the piece has read.
    pub fn add_report(&mut self, mut report: Report, read: &BTreeSet<String>, files: FileUse) {
        self.note_variables(read.iter().map(String::as_str));
        self.note_reads(files.reads.iter());
        self.effects.extend(files.effects.into_iter().map(|effect| (effect.name, effect.state)));
        self.files.packages.extend(files.packages);
        self.files.started_programs |= files.started_programs;
        self.files.network |= files.network;
        self.report.rechecked.extend(report.rechecked.into_iter().filter(|name| !self.written.contains(name)));
        std::mem::take(&mut report.summary.gone).iter().for_each(|name| self.write(name, None));
        report.values.into_iter().for_each(|sent| self.write(&sent.name.clone(), Some(sent)));
        let sum = &mut self.report;
        sum.settings.retain(|(old, _)| report.settings.iter().all(|(new, _)| new.name != old.name));
        sum.settings.extend(report.settings);
        sum.scripts.extend(report.scripts);
        sum.costly.extend(report.costly);
        sum.tables.extend(report.tables);
        add_trace_totals(&mut sum.reused, &report.reused);
        (sum.settled, sum.output) = (report.settled, report.output);
        add_summary(&mut sum.summary, report.summary);
    }

    /// For what a piece's trace depends on and its report does not show. `outer` is the step that it is a piece of.
    pub fn add_subjects(&mut self, trace: &Trace, outer: &Step, was_reused: bool) {
        let found = |read: &Read| match &read.subject {
            Subject::Layout => Some(outer.layout),
            Subject::Source(name) | Subject::Holders(name) if self.written.contains(name) => None,
            Subject::Source(_) => self.start.fingerprint(&read.subject),
            Subject::Root => Some(read.fingerprint),
            _ if !was_reused => None,
            // The step around it gets these by its own code and its own time.
            Subject::Variable(_) | Subject::Part(..) | Subject::SearchPath | Subject::Namespaces | Subject::Day => None,
            Subject::Evaluation | Subject::Extra | Subject::Device => None,
            subject => self.start.fingerprint(subject).or(Some(read.fingerprint)),
        };
        let reads: Vec<_> =
            trace.reads.iter().filter_map(|it| Some(Read::new(it.subject.clone(), found(it)?))).collect();
        self.note_reads(reads.iter());
        self.history = Digest::new("pieces").parts([self.history, trace.id]).finish();
    }

    /// For a piece that was reused. R reports its settings and its packages as it puts them back.
    pub fn add_trace(&mut self, trace: &Trace, outer: &Step) {
        self.add_subjects(trace, outer, true);
        self.note_variables(trace.reads.iter().filter_map(|read| read.subject.variable()));
        self.effects.extend(trace.files.iter().map(|Effect { name, state }| (name.clone(), *state)));
        for (name, value) in &trace.writes {
            let sent = value.as_deref().map(|value| {
                let contents = Contents { has_source: value.source != value.fingerprint, ..Contents::default() };
                Sent { name: name.clone(), value: value.clone(), contents, is_complete: true, ..Sent::default() }
            });
            self.write(name, sent);
        }
        self.has_alias |= trace.values().any(|value| value.is_alias);
        let flags = &mut self.report.summary.flags;
        let seeds =
            trace.writes.iter().any(|(_, it)| it.as_ref().and_then(|it| it.generator).is_some_and(|(_, it)| it));
        flags.extend((seeds && !flags.contains(&Flag::Seeded)).then_some(Flag::Seeded));
        flags.extend((seeds && !trace.uses(SEED) && !flags.contains(&Flag::SeededFirst)).then_some(Flag::SeededFirst));
        add_trace_totals(&mut self.report.reused, trace);
    }

    /// Returns the mirror as the step found it, its report, and what it did to files.
    pub fn conclude(mut self) -> (Mirror, Report, FileUse) {
        let (start, report) = (&self.start, &mut self.report);
        (report.summary.reads, report.has_pieces) = (Vec::from_iter(self.read), true);
        report.settings.retain(|(it, _)| start.fingerprint(&Subject::Setting(it.name.clone())) != Some(it.fingerprint));
        for Sent { name, value, .. } in report.values.iter_mut().filter(|_| self.has_alias) {
            value.is_alias |= !is_hidden(name) && !value.is_function && name != SEED;
        }
        // A device that it has opened and closed again concerns no other step.
        let is_private = !report.summary.own_device && start.variables.get(OWN_DEVICE).is_none();
        if is_private {
            report.summary.devices.retain(|canvas| *canvas != Canvas::Own);
            report.summary.reads.retain(|name| name != OWN_DEVICE);
        }
        let mut effects: Vec<_> = self.effects.into_iter().map(|(name, state)| Effect { name, state }).collect();
        sort_effects(&mut effects);
        let reads = self.reads.into_iter().map(|(subject, fingerprint)| Read::new(subject, fingerprint)).collect();
        (self.start, self.report, FileUse { reads, effects, ..self.files })
    }
}

fn add_trace_totals(sum: &mut Trace, part: &Trace) {
    add_footprint(&mut sum.footprint, &part.footprint);
    add(&mut sum.loads, part.loads.clone());
    sum.marks.extend(&part.marks);
}

fn add<T: PartialEq>(sum: &mut Vec<T>, more: Vec<T>) {
    more.into_iter().for_each(|item| sum.extend((!sum.contains(&item)).then_some(item)));
}

/// Every field is named, so that a new one cannot be forgotten.
fn add_summary(sum: &mut Summary, part: Summary) {
    let Summary {
        flags,
        pinned,
        environment,
        context,
        options,
        asked,
        computed,
        computed_data,
        classes,
        requested,
        devices,
        constants,
        constant_for,
        listed,
        patterns,
        loading_packages,
        loading_variables,
        loading_options,
        registered,
        methods,
        touched,
        namespaces,
        loading,
        mut search,
        in_scope,
        libraries,
        folder,
        code,
        own_device,
        seed,
        sinks,
        // These are in the values and the scripts by now, or are summed by the caller.
        reads: _,
        gone: _,
        locals: _,
        aliases: _,
        partial_aliases: _,
        hollow: _,
        parsed: _,
    } = part;
    sum.flags.retain(|flag| *flag != Flag::HasWorkers);
    add(&mut sum.flags, flags);
    add(&mut sum.devices, devices);
    let sets = [
        (&mut sum.pinned, pinned),
        (&mut sum.environment, environment),
        (&mut sum.context, context),
        (&mut sum.options, options),
        (&mut sum.asked, asked),
        (&mut sum.computed, computed),
        (&mut sum.computed_data, computed_data),
        (&mut sum.classes, classes),
        (&mut sum.requested, requested),
        (&mut sum.touched, touched),
    ];
    sets.into_iter().for_each(|(sum, more)| add(sum, more));
    let lists = [
        (&mut sum.constants, constants),
        (&mut sum.constant_for, constant_for),
        (&mut sum.patterns, patterns),
        (&mut sum.loading_packages, loading_packages),
        (&mut sum.loading_variables, loading_variables),
        (&mut sum.loading_options, loading_options),
        (&mut sum.registered, registered),
        (&mut sum.methods, methods),
    ];
    lists.into_iter().for_each(|(sum, more)| sum.extend(more));
    sum.listed.extend(listed);
    sum.namespaces.extend(namespaces);
    sum.loading += loading;
    for entry in search.iter_mut().flatten().filter(|entry| entry.names.is_none()) {
        entry.names =
            sum.search.iter_mut().flatten().find(|old| old.name == entry.name).and_then(|old| old.names.take());
    }
    sum.search = search.or(sum.search.take());
    (sum.in_scope, sum.libraries, sum.folder, sum.code) = (in_scope, libraries, folder, code);
    (sum.own_device, sum.seed, sum.sinks) = (own_device, seed, sinks);
}
