//! Takes R's report on each step, and on what happens between steps, and enters it.

use std::sync::Arc;

use orchestrate_store::{Digest, Fingerprint};

use super::chunks::Running;
use super::reading::Reading;
use super::session::{Session, out_of_turn};
use super::{Flow, arrivals, inside, knitted};
use crate::disk::{Scrutiny, env_vars};
use crate::model::protocol::{Flag, Receipt};
use crate::model::{Read, SLOW, Subject, Trace, policy};
use crate::reuse::record::{self, Ended, Recorded};
use crate::reuse::{Outside, Recipe, Report, Scene, Step};

impl Session<'_> {
    /// `seconds` is how long the step took, if the report is of one.
    pub(super) fn read_report(&mut self, seconds: Option<f64>) -> Flow<Report> {
        let Self { job, r, course, probes, attempts, .. } = self;
        let is_urgent =
            seconds.is_some_and(|seconds| seconds >= SLOW) || attempts.always_probes || job.lessons.always_probes;
        let (variables, elapsed) = (&course.mirror.variables, self.surroundings.elapsed());
        let Some(mut report) =
            (Reading { job, r, variables, last: self.inside.last.as_deref(), probes, seconds, is_urgent, elapsed })
                .read()?
        else {
            attempts.always_probes = true;
            let running = self.chunks.running().map(|running| running.step.key);
            return Err(Recipe::from_iter(self.probes.doubtful().chain(running)).into());
        };
        report.add_from_forks(std::mem::take(&mut self.chunks.from_forks));
        self.surroundings.take_namespaces(&mut self.course.mirror.packages, &mut report);
        Ok(report)
    }

    /// The report on the running step, and how many seconds that is of.
    pub(super) fn read_step_report(&mut self) -> Flow<(Report, f64)> {
        let running = self.chunks.running().ok_or_else(out_of_turn)?;
        let elapsed =
            running.since.elapsed().as_secs_f64() - std::mem::take(&mut running.waited) + running.pieces.saved;
        let report = self.read_report(Some(elapsed))?;
        let report = inside::fold(self, report)?;
        let seconds = (elapsed - report.summary.loading).max(0.0);
        Ok((report, seconds))
    }

    /// The trace of what `step` has just done. That is the running one, or a part of it.
    fn record(&mut self, running: &mut Running, step: &Step, report: &mut Report, seconds: f64) -> Flow<Trace> {
        let job = self.job;
        if step.code.only_loads() {
            report.adopt_methods(&mut self.course.mirror.packages);
        }
        let read = report.variables_read(&self.course.mirror.variables);
        let (files, console) = inside::end_frame(self, running, report, &read)?;
        let (console, is_shown_by_r) = (&console, self.chunks.innermost()?.is_script);
        let valid = running.valid.as_deref().filter(|trace| !trace.is_whole);
        let ended = Ended { step, forecast: &running.forecast, valid, read, files, console, seconds, is_shown_by_r };
        let Recorded { trace, spills, is_plain_loading } = record::record(self.scene()?, ended, report)?;
        running.is_plain_loading = is_plain_loading;
        if report.has(Flag::MustRun) {
            self.wholes.refuse();
        }
        if spills || self.r.portable || (is_shown_by_r && report.has(Flag::ChangedTables)) {
            self.wholes.spoil();
        }
        let console = trace.console.map(|_| job.disk.store.put(console)).transpose()?;
        let trace =
            Trace { console, made: running.pieces.made(), origin: self.surroundings.origin(Some(step)), ..trace };
        job.ledger.lock().note_inputs(&trace.reads);
        self.course.check_premises(&trace, report)?;
        Ok(trace)
    }

    /// The running step is about to render a document, or has rendered its last. This enters its own code so far.
    pub(super) fn take_part(&mut self) -> Flow<()> {
        let running = self.chunks.running().ok_or_else(out_of_turn)?;
        if !std::mem::replace(&mut running.is_whole, true) {
            self.wholes.begin(
                self.job,
                &self.course.mirror,
                &self.account,
                (running.console, self.surroundings.arrivals.count()),
                running.since,
                &mut running.pieces,
            );
        }
        let (mut report, seconds) = self.read_step_report()?;
        let mut running = self.chunks.innermost_mut()?.1.take().ok_or_else(out_of_turn)?;
        // What it makes may come from the variables of its functions, and so from any part before.
        let core = Digest::new("part").parts([running.step.core, self.wholes.history()]).finish();
        let step = Step { core, traces: Vec::new(), ..Step::clone(&running.step) };
        let recorded = self.record(&mut running, &step, &mut report, seconds);
        let reason = running.reason.clone();
        *self.chunks.innermost_mut()?.1 = Some(running);
        let trace = recorded?;
        arrivals::log(self, &report, &trace.attaches, false)?;
        let chunk = self.chunks.innermost_mut()?.0;
        self.wholes.add_step(&step, &trace);
        self.course.enter(chunk, &step, &trace, Some(&reason), None);
        self.account.seconds += seconds;
        self.chunks.running().into_iter().for_each(|running| running.pieces.saved = 0.0);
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
            if report.has(Flag::ChangedTables) {
                self.wholes.spoil_innermost();
            }
            self.take_between(report)?;
        } else {
            self.take_part()?;
        }
        if self.r.portable {
            self.wholes.spoil();
        }
        let Running { step, reason, .. } = self.chunks.innermost_mut()?.1.take().ok_or_else(out_of_turn)?;
        let scene = Scene { course: &self.course, chunk: self.chunks.innermost()?, outside: &self.surroundings };
        let ended = self.wholes.end(self.job, scene, &step, &self.account, &mut self.r.console)?;
        let (node, origin) = (scene.chunk.node, self.surroundings.origin(Some(&step)));
        let mut trace = Trace { output, made: policy::now(), origin, ..ended.trace };
        if let Some(names) = &step.knits {
            knitted::conclude(&mut trace, names, ended.can_come_last, self.job, &self.surroundings)?;
        }
        let trace = Arc::new(trace);
        arrivals::take_whole(self, &trace, &ended.arrivals)?;
        self.job.disk.store.put_trace(trace.id, trace.key, &*trace)?;
        self.account.used.push(trace.id);
        self.account.outline.add_whole(node, ended.first_node, &step, &trace, Some(reason.clone()));
        if !step.is_render {
            let seconds = self.account.seconds;
            self.account.count(self.job, &step, &trace, Some(&reason), 0.0, self.attempts);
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
        arrivals::take_run(self, &trace, &report, running.is_plain_loading)?;
        self.enter(step, &Arc::new(trace), Some(&running))?;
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
        arrivals::take_between(self, &report)?;
        self.wholes.add_between(&report, &self.course.mirror);
        let running: Vec<_> = self.chunks.running_steps().map(|step| step.key).collect();
        let defines_classes = report.has(Flag::Classes) && self.chunks.innermost().is_ok();
        self.course.enter_between(&report, &running, defines_classes.then(|| self.surroundings.locator.fingerprint()));
        self.acknowledge(report)
    }

    pub(super) fn end_between(&mut self, scrutiny: &Scrutiny) -> Flow<()> {
        let (has_begun, in_step) = (self.chunks.has_begun, self.chunks.is_in_step());
        let contents = self.surroundings.end_between(scrutiny, has_begun, in_step)?;
        contents.into_iter().for_each(|content| self.course.read_between(content));
        Ok(())
    }

    fn acknowledge(&mut self, report: Report) -> Flow<()> {
        self.course.take_surroundings(&report, env_vars::fingerprint);
        let discard = self.inside.catch_up(&mut self.course.mirror.variables);
        Ok(self.r.pipes.say(Receipt { discard, settled: report.settled })?)
    }

    /// Enters a trace in the account and the course. Its step has just been `running`, or else is reused.
    pub(super) fn enter(&mut self, step: &Step, trace: &Arc<Trace>, running: Option<&Running>) -> Flow<()> {
        let ran = running.map(|running| &running.reason);
        let first = running.map_or(self.account.outline.position(), |running| running.pieces.first_node);
        if first == self.account.outline.position() {
            let inner = self.account.copy_sites(self.orders.history, trace.id);
            self.sites.taken.extend(inner);
        }
        if step.code.only_loads() {
            self.course.note_files_of_loading(trace);
        }
        let (account, (chunk, _)) = (&mut self.account, self.chunks.innermost_mut()?);
        let node = if step.is_closing {
            account.outline.add_beside(chunk.node, trace.id);
            None
        } else {
            let spared = running.map_or(0.0, |running| running.pieces.saved);
            account.count(self.job, step, trace, ran, spared, self.attempts);
            let reason = self.attempts.ran.get(&step.key).cloned();
            let node = account.outline.add_expression(chunk.node, step, trace, reason, &self.course.mirror.variables);
            account.outline.enclose(first, node);
            Some(node)
        };
        self.course.enter(chunk, step, trace, ran, node);
        self.wholes.add_step(step, trace);
        self.surroundings.note_inspected(trace.reads.iter().filter_map(|read| read.subject.file()));
        account.use_trace(self.job, step, trace)?;
        arrivals::note_demand(self, step, trace, ran)
    }
}
