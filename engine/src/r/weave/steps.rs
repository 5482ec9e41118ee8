//! Carries out the decision on each step: has R put a trace's results in place, or run the step and report.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Instant;

use orchestrate_store::Fingerprint;

use super::chunks::{Running, traces};
use super::reading::Reading;
use super::session::{Session, out_of_turn};
use super::{Flow, fetch, portable};
use crate::disk::{Scrutiny, env_vars};
use crate::language::Reply;
use crate::model::protocol::{Flag, Receipt, Reused, Run, Start};
use crate::model::{CHUNK_DEVICE, Event, Mark, Read, Reason, SLOW, Subject, Trace, is_cell, is_native, policy};
use crate::reuse::record::{self, Ended};
use crate::reuse::{Decision, Forecast, Mirror, Outside, Question, Recipe, Report, Step, Variables};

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
        let (unload, discard) = in_r.partition(|name| variables.get(name).is_some());
        let entries = variables.entries_to_restore().into_iter().map(str::to_owned).collect();
        let (outputs, settings) = (Reply::List(self.outputs), Reply::Named(self.settings));
        Reused { outputs, unload, discard, entries, load: self.load, attach: self.attach, settings }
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
            if !ledger.apply(effect, true)? {
                return Err(Recipe::from([step.key]).into());
            }
        }
        drop(ledger);
        self.r.console.take();
        self.r.console.show(&get(trace.console)?.unwrap_or_default());
        batch.outputs.push(output);
        (batch.load, batch.attach, batch.settings) = (self.not_loaded(trace), trace.attaches.clone(), settings);
        self.enter(step, trace, None)?;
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
        self.r.console.take();
        if !step.is_closing {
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
            inert: forecast.is_inert,
            targets: step.code.targets.iter().cloned().collect(),
            data: data.cloned().collect(),
            look_again: forecast.may_change_in_place && !is_known,
            is_known,
            dynamic: forecast.code.dynamic,
        };
        self.chunks.from_forks.clear();
        job.ledger.lock().begin_expression();
        if self.r.portable {
            portable::guess_reads(job, &self.course, &forecast)?;
        }
        let since = Instant::now();
        let service_reads = Vec::new();
        let running = Running { step, reason, forecast, valid, since, waited: 0.0, is_container: false, service_reads };
        *self.chunks.innermost_mut()?.1 = Some(running);
        Ok(self.r.pipes.say(Start { run })?)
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

    pub(super) fn take_step_report(&mut self) -> Flow<()> {
        let elapsed = self.chunks.running().map(|running| running.since.elapsed().as_secs_f64() - running.waited);
        let mut report = self.read_report(elapsed)?;
        let running = self.chunks.innermost_mut()?.1.take().ok_or_else(out_of_turn)?;

        if running.is_container {
            return self.take_between(report);
        }
        let (job, store, step, valid) = (self.job, &self.job.disk.store, &*running.step, running.valid.as_deref());
        if step.code.only_loads() {
            report.adopt_methods(&mut self.course.mirror.packages);
        }
        let read = report.variables_read(&self.course.mirror.variables);
        let mut files = job.ledger.lock().end_frame(&record::scrutiny(&running.forecast.code, &report, &read))?;
        files.reads.extend(running.service_reads);
        let console = &self.r.console.take();
        let seconds = (elapsed.unwrap_or_default() - report.summary.loading).max(0.0);
        let is_shown_by_r = job.flavour.syntax().is_none();
        let ended = Ended { step, forecast: &running.forecast, valid, read, files, console, seconds, is_shown_by_r };
        let trace = record::record(self.scene()?, ended, &mut report)?;
        let console = trace.console.map(|_| store.put(console)).transpose()?;
        let mut trace = Trace { console, made: policy::now(), origin: self.surroundings.origin(Some(step)), ..trace };
        job.ledger.lock().note_inputs(&trace.reads);
        self.course.check_premises(&trace, &report)?;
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
        let running: Vec<_> = self.chunks.running_steps().map(|step| step.key).collect();
        let defines_classes = report.has(Flag::Classes) && self.chunks.innermost().is_ok();
        self.course.enter_between(&report, &running, defines_classes.then(|| self.surroundings.locator.fingerprint()));
        self.acknowledge(report)
    }

    fn end_between(&mut self, scrutiny: &Scrutiny) -> Flow<()> {
        let (has_begun, in_step) = (self.account.outline.chunks() > 0, self.chunks.running_steps().next().is_some());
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
        self.surroundings.note_inspected(trace.reads.iter().filter_map(|read| read.subject.file()));
        Ok(account.use_trace(self.job, step, trace)?)
    }
}
