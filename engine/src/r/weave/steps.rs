//! Carries out the decision on each step: has R put a trace's results in place, or run the step and report.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Instant;

use orchestrate_store::{Digest, Fingerprint};

use super::chunks::{Running, traces};
use super::reading::Reading;
use super::session::{Session, out_of_turn};
use super::{Flow, fetch, portable};
use crate::disk::{Scrutiny, env_vars};
use crate::language::Reply;
use crate::model::protocol::{Flag, Receipt, Reused, Run, Start};
use crate::model::{
    CHUNK_DEVICE, Event, FileName, Mark, Read, Reason, SLOW, Subject, Trace, is_cell, is_native, outer, policy,
};
use crate::reuse::record::{self, Ended};
use crate::reuse::{Decision, Forecast, Mirror, Outside, Question, Recipe, Report, Scene, Step, Variables};

/// What R must do for some reused steps in a row.
#[derive(Default)]
struct Batch {
    outputs: Vec<Reply>,
    changed: BTreeSet<String>,
    load: Vec<String>,
    attach: Vec<String>,
    settings: Vec<(String, Reply)>,
}

impl Batch {
    fn into_reply(self, variables: &Variables) -> Reused {
        let in_r = self.changed.into_iter().filter(|name| !is_native(name) || is_cell(name));
        let (mut unload, discard): (Vec<_>, _) = in_r.partition(|name| variables.get(name).is_some());
        let is_local = |name: &&String| variables.value(name).is_some_and(|value| value.is_local);
        let locals: Vec<_> = unload.iter().filter(is_local).cloned().collect();
        // A global variable that was set, and then hidden, or bared again.
        unload.extend(locals.iter().map(|name| outer(name)).filter(|it| variables.get(it).is_some_and(|it| !it.live)));
        let entries = variables.entries_to_restore().into_iter().map(str::to_owned).collect();
        let (outputs, settings) = (Reply::List(self.outputs), Reply::Named(self.settings));
        Reused { outputs, unload, locals, discard, entries, load: self.load, attach: self.attach, settings }
    }
}

impl Session<'_> {
    /// Replies with as many reused steps as follow in a row, or else starts the one at `index`.
    pub(super) fn answer_next(&mut self, index: usize, peek: bool) -> Flow<()> {
        let (mut batch, chunk) = (Batch::default(), self.chunks.innermost()?);
        for index in index..chunk.steps.len() + usize::from(chunk.has_closing_step) {
            let Some(step) = self.step(index)? else {
                batch.outputs.push(Reply::Null);
                break;
            };
            let question = Question { scene: self.scene()?, orders: self.orders, attempts: self.attempts, step: &step };
            let (decision, outdated_pin) = question.decide()?;
            self.account.outdated_pins.extend(outdated_pin.map(|reason| (step.key, reason)));
            let (reason, valid) = match decision {
                Decision::Run(reason, valid) => (reason, valid),
                Decision::Reuse(trace) => {
                    // What changes the process must do so at its own moment, and R must then say what came of it.
                    let changes_process =
                        !trace.settings.is_empty() || !trace.attaches.is_empty() || !self.not_loaded(&trace).is_empty();
                    if changes_process && !batch.outputs.is_empty() {
                        break;
                    }
                    match self.replay(&step, &trace, &mut batch)? {
                        true if changes_process => break,
                        true => continue,
                        false => (Reason::Lost, None),
                    }
                }
            };
            if std::env::var_os("ODEBUG").is_some() {
                eprintln!("RUN {} :: {reason:?} valid={}", step.text, valid.is_some());
            }
            if batch.outputs.is_empty() && !peek {
                return self.start_step(step, reason, valid);
            }
            break;
        }
        Ok(self.r.pipes.say(batch.into_reply(&self.course.mirror.variables))?)
    }

    /// `None` for the closing step of a chunk that drew nothing.
    fn step(&self, index: usize) -> Flow<Option<Arc<Step>>> {
        let chunk = self.chunks.innermost()?;
        if let Some(step) = chunk.steps.get(index) {
            return Ok(Some(step.clone()));
        }
        let device = self.course.mirror.variables.fingerprint(CHUNK_DEVICE);
        let Some(step) = chunk.closing_step(device) else { return Ok(None) };
        Ok(Some(Arc::new(Step { traces: traces(&self.job.disk.store, &step, None)?, ..step })))
    }

    fn not_loaded(&self, trace: &Trace) -> Vec<String> {
        trace.loads.iter().filter(|package| self.course.mirror.packages.namespace(package).is_none()).cloned().collect()
    }

    /// Returns `false`, having changed nothing that running would not, if the store has lost part of the trace.
    fn replay(&mut self, step: &Step, trace: &Arc<Trace>, batch: &mut Batch) -> Flow<bool> {
        let store = &self.job.disk.store;
        let get = |object: Option<Fingerprint>| object.map(|object| store.get(object)).transpose().map(Option::flatten);
        let output = match &trace.output {
            Some(value) => fetch::stored_bytes(store, value, self.r.temporary())?.map(Reply::Raw),
            None => Some(Reply::Null),
        };
        let mut settings = Vec::new();
        for setting in &trace.settings {
            let bytes = get(setting.object)?.and_then(|bytes| fetch::relocate_setting(bytes, self.r.temporary()));
            settings.extend(bytes.map(|bytes| (setting.name.clone(), Reply::Raw(bytes))));
        }
        let mut is_whole = settings.len() == trace.settings.len();
        for object in trace.files.iter().filter_map(|effect| effect.state.object()) {
            is_whole &= store.has(object)?;
        }
        let Some(output) = output.filter(|_| is_whole) else {
            store.remove_trace(trace.id)?;
            return Ok(false);
        };
        let mut ledger = self.job.ledger.lock();
        ledger.note_inputs(&trace.reads);
        for effect in &trace.files {
            let by_author = !trace.is_whole || ledger.was_by_author(&effect.name).unwrap_or(!step.is_render);
            if !ledger.apply(effect, by_author)? {
                return Err(Recipe::from([step.key]).into());
            }
        }
        drop(ledger);
        self.r.console.take();
        self.r.console.show(&get(trace.console)?.unwrap_or_default());
        batch.outputs.push(output);
        (batch.load, batch.attach, batch.settings) = (self.not_loaded(trace), trace.attaches.clone(), settings);
        if trace.is_whole {
            let first = self.account.outline.position();
            let documents = self.account.copy_inside(self.orders.history, trace);
            let is_data = |name: &&FileName| !documents.contains(*name) && name.path() != step.place.file;
            self.surroundings.note_inspected(trace.reads.iter().filter_map(|read| read.subject.file()).filter(is_data));
            let (account, (chunk, _)) = (&mut self.account, self.chunks.innermost_mut()?);
            let node = account.outline.add_whole(chunk.node, first, step, trace, None);
            account.used.push(trace.id);
            self.wholes.add_step(step, trace);
            self.course.enter(chunk, step, trace, None, Some(node));
        } else {
            self.enter(step, trace, None)?;
        }
        let variables = &mut self.course.mirror.variables;
        batch.changed.extend(variables.unload(trace.variables_written()));
        batch.changed.extend(variables.collect_garbage());
        Ok(true)
    }

    fn start_step(&mut self, step: Arc<Step>, reason: Reason, valid: Option<Arc<Trace>>) -> Flow<()> {
        let job = self.job;
        if valid.as_ref().is_none_or(|trace| trace.is_slow() || trace.marks.contains(&Mark::Network)) {
            job.ledger.lock().await_build()?;
        }
        let (forecast, known) = (Forecast::of(&step, self.scene()?), valid.as_ref().or(step.traces.first()));
        let missing = forecast.missing(&step, known.map(Arc::as_ref), self.scene()?);
        if !missing.is_empty() {
            return Err(missing.into());
        }
        self.end_between(&Scrutiny::default())?;
        let console = self.r.console.mark();
        if !step.is_closing && !step.is_render {
            job.caller.send(Event::Running {
                unit: job.unit.to_owned(),
                place: step.place.clone(),
                code: step.text.clone(),
                reason: reason.clone(),
                expected: known.map(|trace| trace.seconds).or_else(|| self.orders.history.seconds_near(&step)),
                uses: forecast.variables.iter().cloned().collect(),
                files: job.ledger.open_files(),
            });
        }
        let Mirror { variables, packages, .. } = &self.course.mirror;
        let data = step.code.names.iter().filter(|name| variables.get(name).is_none() && packages.is_data_set(name));
        let is_known = valid.as_ref().is_some_and(|trace| !trace.in_place);
        let run = Run {
            inert: forecast.is_inert && !step.is_render,
            targets: step.code.targets.iter().cloned().collect(),
            data: data.cloned().collect(),
            look_again: forecast.may_change_in_place && !is_known,
            is_known,
            dynamic: forecast.code.dynamic,
        };
        self.chunks.from_forks.clear();
        let (since, service_reads, is_whole) = (Instant::now(), Vec::new(), step.is_render);
        if is_whole {
            self.wholes.begin(job, &self.course.mirror, &self.account, console, since);
        }
        let (waited, is_container) = (0.0, false);
        let running =
            Running { step, reason, forecast, valid, since, console, waited, is_container, is_whole, service_reads };
        *self.chunks.innermost_mut()?.1 = Some(running);
        self.hand_to_author()?;
        Ok(self.r.pipes.say(Start { run })?)
    }

    /// From here on, what happens to files is the doing of the running step, unless that is a weaver's.
    fn hand_to_author(&mut self) -> Flow<()> {
        let Some(running) = self.chunks.running().filter(|running| !running.step.is_render) else { return Ok(()) };
        self.job.ledger.lock().begin_expression();
        if self.r.portable {
            portable::guess_reads(self.job, &self.course, &running.forecast)?;
        }
        Ok(())
    }

    /// A document is rendered, and the step that asked for it goes on.
    pub(super) fn resume_step(&mut self) -> Flow<()> {
        if self.chunks.running().is_some_and(|running| running.is_whole) {
            self.surroundings.end_between(&Scrutiny::default(), false, false)?;
            self.r.console.take();
            self.chunks.running().into_iter().for_each(|running| running.since = Instant::now());
            self.hand_to_author()?;
        }
        Ok(())
    }

    /// `seconds` is how long the step took, if the report is of one.
    pub(super) fn read_report(&mut self, seconds: Option<f64>) -> Flow<Report> {
        let Self { job, r, course, probes, attempts, .. } = self;
        let is_urgent =
            seconds.is_some_and(|seconds| seconds >= SLOW) || attempts.always_probes || job.lessons.always_probes;
        let (variables, elapsed) = (&course.mirror.variables, self.surroundings.elapsed());
        let Some(mut report) = (Reading { job, r, variables, probes, seconds, is_urgent, elapsed }).read()? else {
            attempts.always_probes = true;
            let running = self.chunks.running().map(|running| running.step.key);
            return Err(Recipe::from_iter(self.probes.doubtful().chain(running)).into());
        };
        report.add_from_forks(std::mem::take(&mut self.chunks.from_forks));
        self.surroundings.take_namespaces(&mut self.course.mirror.packages, &mut report);
        Ok(report)
    }

    /// The report on the running step, and how many seconds that is of.
    fn read_step_report(&mut self) -> Flow<(Report, f64)> {
        let running = self.chunks.running().ok_or_else(out_of_turn)?;
        let elapsed = running.since.elapsed().as_secs_f64() - std::mem::take(&mut running.waited);
        let report = self.read_report(Some(elapsed))?;
        let seconds = (elapsed - report.summary.loading).max(0.0);
        Ok((report, seconds))
    }

    /// The trace of what `step` has just done. That is the running one, or a part of it.
    fn record(&mut self, running: &mut Running, step: &Step, report: &mut Report, seconds: f64) -> Flow<Trace> {
        let (job, valid) = (self.job, running.valid.as_deref().filter(|trace| !trace.is_whole));
        if step.code.only_loads() {
            report.adopt_methods(&mut self.course.mirror.packages);
        }
        let read = report.variables_read(&self.course.mirror.variables);
        let mut files = job.ledger.lock().end_frame(&record::scrutiny(&running.forecast.code, report, &read))?;
        files.reads.append(&mut running.service_reads);
        let (console, is_shown_by_r) = (&self.r.console.take(), self.chunks.innermost()?.is_script);
        let ended = Ended { step, forecast: &running.forecast, valid, read, files, console, seconds, is_shown_by_r };
        let (trace, spills) = record::record(self.scene()?, ended, report)?;
        if spills || self.r.portable || (is_shown_by_r && report.has(Flag::ChangedTables)) {
            self.wholes.spoil();
        }
        let console = trace.console.map(|_| job.disk.store.put(console)).transpose()?;
        let trace = Trace { console, made: policy::now(), origin: self.surroundings.origin(Some(step)), ..trace };
        job.ledger.lock().note_inputs(&trace.reads);
        self.course.check_premises(&trace, report)?;
        Ok(trace)
    }

    /// The running step is about to render a document, or has rendered its last. This enters its own code so far.
    pub(super) fn take_part(&mut self) -> Flow<()> {
        let running = self.chunks.running().ok_or_else(out_of_turn)?;
        if !std::mem::replace(&mut running.is_whole, true) {
            self.wholes.begin(self.job, &self.course.mirror, &self.account, running.console, running.since);
        }
        let (mut report, seconds) = self.read_step_report()?;
        let mut running = self.chunks.innermost_mut()?.1.take().ok_or_else(out_of_turn)?;
        // What it makes may come from the variables of its functions, and so from any part before.
        let core = Digest::new("part").parts([running.step.core, self.wholes.history()]).finish();
        let step = Step { core, traces: Vec::new(), ..Step::clone(&running.step) };
        let recorded = self.record(&mut running, &step, &mut report, seconds);
        let (reason, (chunk, slot)) = (running.reason.clone(), self.chunks.innermost_mut()?);
        *slot = Some(running);
        let trace = recorded?;
        self.wholes.add_step(&step, &trace);
        self.course.enter(chunk, &step, &trace, Some(&reason), None);
        self.account.seconds += seconds;
        self.surroundings.note_inspected(trace.reads.iter().filter_map(|read| read.subject.file()));
        self.acknowledge(report)
    }

    /// Ends a step with others inside it.
    fn take_whole(&mut self) -> Flow<()> {
        let mut output = None;
        if self.chunks.running().is_some_and(|running| running.step.is_render) {
            let report = self.read_report(None)?;
            output =
                report.output.as_ref().map(|sent| Arc::new(sent.complete(Fingerprint::ABSENT, Fingerprint::ABSENT)));
            self.take_between(report)?;
        } else {
            self.take_part()?;
        }
        if self.r.portable {
            self.wholes.spoil();
        }
        let Running { step, reason, .. } = self.chunks.innermost_mut()?.1.take().ok_or_else(out_of_turn)?;
        let scene = Scene { course: &self.course, chunk: self.chunks.innermost()?, outside: &self.surroundings };
        let (trace, first) = self.wholes.end(self.job, scene, &step, &self.account, &mut self.r.console)?;
        let trace =
            Arc::new(Trace { output, made: policy::now(), origin: self.surroundings.origin(Some(&step)), ..trace });
        self.job.disk.store.put_trace(trace.id, trace.key, &*trace)?;
        self.account.used.push(trace.id);
        self.account.outline.add_whole(scene.chunk.node, first, &step, &trace, Some(reason.clone()));
        if !step.is_render {
            let seconds = self.account.seconds;
            self.account.count(self.job, &step, &trace, Some(&reason), self.attempts);
            self.account.seconds = seconds;
        }
        self.account.expire_at(step.policy.expiry(trace.made));
        Ok(())
    }

    pub(super) fn take_step_report(&mut self) -> Flow<()> {
        if self.chunks.running().is_some_and(|running| running.is_whole) {
            return self.take_whole();
        }
        let (mut report, seconds) = self.read_step_report()?;
        let mut running = self.chunks.innermost_mut()?.1.take().ok_or_else(out_of_turn)?;
        if running.is_container {
            self.wholes.spoil();
            return self.take_between(report);
        }
        let (job, store, step) = (self.job, &self.job.disk.store, &*running.step.clone());
        let mut trace = self.record(&mut running, step, &mut report, seconds)?;
        let valid = running.valid.as_deref();
        match valid {
            Some(valid) if record::has_same_results(valid, &trace) => trace.id = valid.id,
            _ => {
                report.warnings(step, seconds).for_each(|warning| job.caller.notice(Some(job.unit), warning));
                valid.iter().try_for_each(|valid| store.remove_trace(valid.id))?;
                self.probes.store(store, &trace)?;
            }
        }
        if trace.is_slow() {
            store.commit()?;
        }
        if step.code.only_loads() {
            self.course.note_files_of_loading(&trace);
        }
        self.enter(step, &Arc::new(trace), Some(&running.reason))?;
        self.acknowledge(report)
    }

    /// For what happens outside steps: in chunk options, hooks and the weaver itself.
    pub(super) fn take_between(&mut self, mut report: Report) -> Flow<()> {
        report.settle_generator(&self.course.mirror.variables, false);
        let (patterns, listed) = (report.summary.patterns.clone(), report.summary.listed.clone());
        self.end_between(&Scrutiny {
            patterns,
            listed,
            times: report.has(Flag::OptionReadTimes),
            ..Scrutiny::default()
        })?;
        let asked = report.summary.environment.iter().filter(|name| *name != "*").cloned().map(Subject::Environment);
        let asked = asked.chain(report.has(Flag::OptionReadClock).then_some(Subject::Day));
        let reads: Vec<Read> = asked.filter_map(|subject| self.job.disk.read(subject, &[])).collect();
        self.job.ledger.lock().note_inputs(&reads);
        self.wholes.add_between(&report, &self.course.mirror);
        let running: Vec<_> = self.chunks.running_steps().map(|step| step.key).collect();
        let defines_classes = report.has(Flag::Classes) && self.chunks.innermost().is_ok();
        self.course.enter_between(&report, &running, defines_classes.then(|| self.surroundings.locator.fingerprint()));
        self.acknowledge(report)
    }

    fn end_between(&mut self, scrutiny: &Scrutiny) -> Flow<()> {
        let (has_begun, in_step) = (self.account.outline.chunks() > 0, self.chunks.is_in_step());
        let contents = self.surroundings.end_between(scrutiny, has_begun, in_step)?;
        contents.into_iter().for_each(|content| self.course.read_between(content));
        Ok(())
    }

    fn acknowledge(&mut self, report: Report) -> Flow<()> {
        self.course.take_surroundings(&report, env_vars::fingerprint);
        let discard = self.course.mirror.variables.collect_garbage();
        Ok(self.r.pipes.say(Receipt { discard, settled: report.settled })?)
    }

    /// Enters a trace in the account and the course. `ran` is why its step has just run, if it has.
    fn enter(&mut self, step: &Step, trace: &Arc<Trace>, ran: Option<&Reason>) -> Flow<()> {
        let (account, (chunk, _)) = (&mut self.account, self.chunks.innermost_mut()?);
        let node = if step.is_closing {
            account.outline.add_closing_trace(chunk.node, trace.id);
            None
        } else {
            account.count(self.job, step, trace, ran, self.attempts);
            let reason = self.attempts.ran.get(&step.key).cloned();
            Some(account.outline.add_expression(chunk.node, step, trace, reason, &self.course.mirror.variables))
        };
        self.course.enter(chunk, step, trace, ran, node);
        self.wholes.add_step(step, trace);
        self.surroundings.note_inspected(trace.reads.iter().filter_map(|read| read.subject.file()));
        Ok(account.use_trace(self.job, step, trace)?)
    }
}
