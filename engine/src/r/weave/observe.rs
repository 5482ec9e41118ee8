//! Turns R's report of an expression into a trace.

use std::collections::BTreeSet;
use std::sync::Arc;

use orchestrate_store::{Digest, Fingerprint};

use super::chunk::Step;
use super::hidden::WORKERS;
use super::report::Report;
use super::session::{Running, Session, out_of_turn};
use super::{Flow, Stop};
use crate::disk::{FileUse, Scrutiny, editions};
use crate::language::rds::Reply;
use crate::language::{Mentions, vocabulary};
use crate::model::file::FileName;
use crate::model::policy;
use crate::model::subject::{Read, Subject};
use crate::model::trace::{Mark, Origin, Reuse, Trace, Value};
use crate::model::variable::{CHUNK_DEVICE, OWN_DEVICE, SEED, is_entry, is_hidden, is_native};
use crate::reuse::mirror::options::PRINTING;

impl Session<'_> {
    pub(super) fn take_step_report(&mut self) -> Flow<()> {
        let elapsed = self.running_mut().map(|running| running.since.elapsed().as_secs_f64() - running.waited);
        let mut report = self.read_report(elapsed)?;
        let running = self.open()?.running.take().ok_or_else(out_of_turn)?;
        if running.is_container {
            return self.apply_outside(report);
        }
        let seconds = (elapsed.unwrap_or_default() - report.summary.get("loading").number()).max(0.0);
        let trace = self.make_trace(&running, &mut report, seconds)?;
        self.check_premises(&trace, &report)?;
        let store = &self.job.disk.store;
        let is_news = running.valid.as_ref().is_none_or(|valid| !has_same_results(valid, &trace));
        if is_news {
            self.warn_of_costly_values(&running, &report, seconds);
            running.valid.iter().try_for_each(|valid| store.remove_trace(valid.id))?;
            self.store_trace(&trace)?;
        }
        if trace.is_slow() {
            store.commit()?;
        }
        let id = running.valid.as_ref().filter(|_| !is_news).map_or(trace.id, |valid| valid.id);
        self.note_files_of_loading(&running.step.code, &trace);
        self.enter(&running.step, &Arc::new(Trace { id, ..trace }), Some(running.reason))?;
        self.take_surroundings(&report);
        self.reply_to_report(&report)
    }

    /// Something that the run took to be as in a clean run, and that was only reused, has spoilt it.
    fn check_premises(&mut self, trace: &Trace, report: &Report) -> Flow<()> {
        for name in trace.variables_read().filter(|name| is_native(name) || is_entry(name)) {
            self.mirror.variables.fetch_order(name).map_err(Stop::Retry)?;
        }
        let parted = self.sharing.missing(trace.variables_written().filter(|_| trace.in_place));
        if !parted.is_empty() {
            return Err(Stop::Retry(parted));
        }
        if report.flag("counts_drawing") { self.require_all_drawing() } else { Ok(()) }
    }

    pub(super) fn reply_to_report(&mut self, report: &Report) -> Flow<()> {
        let garbage = self.mirror.variables.collect_garbage();
        Ok(self.r.pipes.reply(&Reply::named([
            ("discard", Reply::strings(garbage)),
            ("settled", Reply::strings(&report.settled)),
        ]))?)
    }

    pub(super) fn origin(&self, step: Option<&Step>) -> Origin {
        let place = step.map_or_else(|| self.locator.here(), |step| step.place.clone());
        let code = step.map(|step| step.text.trim().chars().take(200).collect()).unwrap_or_default();
        Origin { unit: self.job.unit.to_owned(), file: FileName(place.file), line: place.line as u32, code }
    }

    fn make_trace(&mut self, running: &Running, report: &mut Report, seconds: f64) -> Flow<Trace> {
        let step = &running.step;
        let loaded = self.take_namespaces(report);
        self.adopt_methods_of_loading(&step.code, report);
        let mut read = self.variables_read(report);
        let files = self.end_expression_frame(running, report, &read)?;
        let (certain, code) = self.code_run(step, &read, &files, report);
        read.extend(self.hidden_reads(&certain));
        self.drop_mere_reads(report, &code, &read, &files);
        let drew_unseeded = self.settle_generator(report, code.has(SEED) || code.words.contains(SEED));
        let attaches = self.attached_by(report).unwrap_or_default();
        let console = self.r.console.take();
        let (mut footprint, need_loaded) = self.footprint(&code, &read, report, &files, &loaded);
        if footprint.has_output || !console.is_empty() {
            footprint.options.get_or_insert_default().extend(PRINTING.iter().map(ToString::to_string));
        }
        for package in &attaches {
            // A variable with one of these names would be reported as hiding it.
            footprint.names.extend(report.exports_of(package));
            footprint.tolerant = true;
        }
        let marks = [
            (drew_unseeded, Mark::Unseeded),
            (certain.calls_any(vocabulary::READ_CLOCK), Mark::Clock),
            (files.network, Mark::Network),
        ];
        let mut trace = Trace {
            key: step.key,
            ambient: self.mirror.ambient(&footprint, &read.iter().map(String::as_str).collect()),
            loads: self.packages_to_load(report, &code, &loaded),
            settings: report.settings.iter().map(|(setting, _)| setting.clone()).collect(),
            console: (!console.is_empty()).then(|| self.job.disk.store.put(&console)).transpose()?,
            marks: marks.into_iter().filter_map(|(applies, mark)| applies.then_some(mark)).collect(),
            files: files.effects.clone(),
            footprint,
            attaches,
            seconds,
            made: policy::now(),
            in_place: report.flag("in_place")
                && report.values.iter().any(|sent| report.rechecked.contains(&sent.name) && !is_hidden(&sent.name)),
            origin: self.origin(Some(step)),
            tags: step.policy.tags.clone(),
            edition: editions::CURRENT,
            forks: report.flag("forked"),
            ..Trace::default()
        };
        let shows_function = memchr::memmem::find(&console, b"function").is_some();
        let mut subjects = self.subjects(running, &certain, &code, &read, report, &trace, shows_function);
        subjects.extend(need_loaded.into_iter().map(Subject::Loaded));
        subjects.extend(self.packages_read(&trace, &files, &loaded).into_iter().map(Subject::Package));
        for subject in subjects {
            trace.reads.push(Read { fingerprint: self.fingerprint_before(running, &subject, &loaded)?, subject });
        }
        trace.reads.splice(0..0, files.reads.into_iter().chain(self.service_reads.drain(..)));
        self.job.ledger.lock().note_inputs(&trace.reads);
        self.add_results(running, &certain, report, &mut trace);
        trace.reuse = self.reuse(running, &certain, report, &trace);
        // Running it again is cheap, so it need not be trusted once any package has come or gone. But to open or
        // close a connection or a cluster again, all that used it must run too.
        if !trace.is_slow() && trace.reuse != Reuse::Always && !read.iter().any(|name| name.starts_with("<native ")) {
            for subject in [Subject::SearchPath, Subject::Namespaces] {
                trace.reads.push(Read { fingerprint: self.fingerprint_before(running, &subject, &loaded)?, subject });
            }
        }
        trace.id = digest_reads(Digest::new("trace").part(trace.key), trace.reads.iter().chain(&trace.ambient));
        Ok(trace)
    }

    /// The mirror already has the namespaces that the expression `loaded`; all else is still as it found it.
    fn fingerprint_before(&mut self, running: &Running, subject: &Subject, loaded: &[String]) -> Flow<Fingerprint> {
        if *subject == Subject::Namespaces {
            return Ok(Digest::new("names")
                .texts(self.mirror.packages.loaded().filter(|name| !loaded.iter().any(|new| new == name)))
                .finish());
        }
        self.fingerprint(&running.step, subject)
    }

    fn end_expression_frame(&mut self, running: &Running, report: &Report, read: &BTreeSet<String>) -> Flow<FileUse> {
        let code = &running.forecast.code;
        let is_open = |name: &str| name.starts_with("<native ") || name == OWN_DEVICE;
        let is_diverted = report.summary.get("sinks").number() != 0.0;
        let scrutiny = Scrutiny {
            sizes: code.has_any(vocabulary::READ_SIZES),
            times: code.has_any(vocabulary::READ_TIMES),
            links: code.has_any(vocabulary::READ_LINKS),
            patterns: report.list("patterns"),
            held_files: read.iter().any(|name| is_open(name)),
            holds_files: !is_diverted
                && (report.values.iter().any(|sent| is_open(&sent.name))
                    || report.list("devices").contains(&"own".into())),
        };
        Ok(self.job.ledger.lock().end_frame(&scrutiny)?)
    }

    fn add_results(&self, running: &Running, code: &Mentions, report: &Report, trace: &mut Trace) {
        // What a package reads as it first gets going varies with what ran before, and must not count as the origin.
        let is_steady = |read: &&Read| match &read.subject {
            Subject::Environment(_) => read.fingerprint != Fingerprint::ABSENT,
            Subject::Package(name) => trace.footprint.packages.contains(name),
            Subject::Setting(_) => read.fingerprint != Fingerprint::ABSENT,
            subject => subject.file().is_none_or(|name| {
                name.is_in_workspace()
                    || (matches!(subject, Subject::File(_))
                        && !name.is_hidden()
                        && read.fingerprint != Fingerprint::ABSENT)
            }),
        };
        // Showing a plot draws it.
        let is_drawn = !report.list("devices").is_empty() && !report.list("classes").is_empty();
        let origin = digest_reads(
            Digest::new(if is_drawn { "shown" } else { "origin" }).part(running.step.core),
            trace.reads.iter().filter(is_steady).chain(&trace.ambient),
        );
        let texts = trace
            .reads
            .iter()
            .filter(|read| matches!(read.subject, Subject::Source(_) | Subject::Layout | Subject::File(_)))
            .filter(is_steady);
        let source = digest_reads(Digest::new("texts"), texts);
        let transient =
            |name: &str| Some(Arc::new(Value::transient(Digest::new("transient").part(origin).text(name).finish())));
        let mut writes: Vec<_> = report
            .values
            .iter()
            .map(|sent| (sent.name.clone(), Some(Arc::new(sent.complete(origin, source)))))
            .collect();
        writes.extend(report.list("gone").into_iter().map(|name| (name, None)));
        for device in report.list("devices") {
            let (name, is_open) = if device == "own" {
                (OWN_DEVICE, report.summary.get("own_device").is_true())
            } else {
                (CHUNK_DEVICE, true)
            };
            writes.push((name.to_owned(), transient(name).filter(|_| is_open)));
        }
        writes.extend(
            self.hidden_writes(running, code, report, trace).into_iter().map(|name| (name.clone(), transient(&name))),
        );
        let has_reaped = trace.variables_read().any(|name| name == WORKERS) && !report.flag("has_workers");
        writes.extend(has_reaped.then(|| (WORKERS.to_owned(), None)));
        trace.writes = writes;
        running.valid.iter().for_each(|valid| keep_identities(valid, trace));
        trace.output = report
            .output
            .as_ref()
            .map(|sent| Arc::new(Value { mentions: Mentions::default(), ..sent.complete(origin, source) }));
    }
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

fn digest_reads<'a>(digest: Digest, reads: impl Iterator<Item = &'a Read>) -> Fingerprint {
    reads.fold(digest, |digest, read| digest.text(format!("{:?}", read.subject)).part(read.fingerprint)).finish()
}

/// Whether running a valid trace's expression again has told us nothing new.
fn has_same_results(old: &Trace, new: &Trace) -> bool {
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
