//! Carries out the decision on each step: has R put a trace's results in place, or run the step.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Instant;

use orchestrate_store::Fingerprint;

use super::chunks::{Running, traces};
use super::session::Session;
use super::{Flow, arrivals, fetch, portable, texts};
use crate::disk::{Access, Scrutiny};
use crate::language::{Does, Reply};
use crate::model::protocol::{Absent, Pace, Reused, Run, Start};
use crate::model::{CHUNK_DEVICE, Entry, Event, FileName, Mark, Reason, Trace, is_cell, is_native, outer};
use crate::reuse::absence::{brings_packages, lacking};
use crate::reuse::inside::may_have_sites;
use crate::reuse::record::parts;
use crate::reuse::{Decision, Forecast, Mirror, Question, Recipe, Step};

/// What R must do for some reused steps in a row.
#[derive(Default)]
pub(super) struct Batch {
    outputs: Vec<Reply>,
    pub changed: BTreeSet<String>,
    pub load: Vec<String>,
    attach: Vec<String>,
    settings: Vec<(String, Reply)>,
    absent: Option<Absent>,
    text: Option<Vec<u8>>,
}

impl Batch {
    pub fn into_reply(self, Mirror { variables, packages, .. }: &Mirror) -> Reused {
        let in_r = self.changed.into_iter().filter(|name| !is_native(name) || is_cell(name));
        let (mut unload, discard): (Vec<_>, _) = in_r.partition(|name| variables.get(name).is_some());
        let is_local = |name: &&String| variables.value(name).is_some_and(|value| value.is_local);
        let locals: Vec<_> = unload.iter().filter(is_local).cloned().collect();
        // A global variable that was set, and then hidden, or bared again.
        unload.extend(locals.iter().map(|name| outer(name)).filter(|it| variables.get(it).is_some_and(|it| !it.live)));
        let is_there = |name: &&str| Entry::of(name).is_none_or(|entry| !packages.absent.contains(entry.package));
        let entries = variables.entries_to_restore().into_iter().filter(is_there).map(str::to_owned).collect();
        let Self { load, attach, absent, text, .. } = self;
        let (outputs, settings) = (Reply::List(self.outputs), Reply::Named(self.settings));
        Reused { outputs, unload, locals, discard, entries, load, attach, settings, absent, text }
    }
}

impl Session<'_> {
    /// Replies with as many reused steps as follow in a row, or else starts the one at `index`.
    pub(super) fn answer_next(&mut self, index: usize, pace: Pace) -> Flow<()> {
        let (mut batch, chunk) = (Batch::default(), self.chunks.innermost()?);
        for index in index..chunk.steps.len() + usize::from(chunk.has_closing_step) {
            let Some(step) = self.step(index)? else {
                batch.outputs.push(Reply::Null);
                batch.text = (pace == Pace::Early).then(|| texts::recall(self)).transpose()?.flatten();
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
                        !trace.settings.is_empty() || brings_packages(&trace, &self.course.mirror.packages);
                    if (changes_process && !batch.outputs.is_empty())
                        || (pace == Pace::Early && !trace.settings.is_empty())
                    {
                        break;
                    }
                    match self.replay(&step, &trace, &mut batch)? {
                        true if changes_process => break,
                        true => continue,
                        false => (Reason::Lost, None),
                    }
                }
            };
            if batch.outputs.is_empty() && pace == Pace::Run {
                return self.start_step(step, reason, valid);
            }
            break;
        }
        Ok(self.r.pipes.say(batch.into_reply(&self.course.mirror))?)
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

    /// Puts a trace's files in place, and what it shows and sets in the batch. Returns `false`, having changed nothing
    /// that running would not, if the store has lost part of it.
    pub(super) fn restore(&mut self, step: &Step, trace: &Trace, batch: &mut Batch) -> Flow<bool> {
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
        (batch.attach, batch.settings) = (trace.attaches.clone(), settings);
        Ok(true)
    }

    /// Returns what [`Session::restore`] does.
    fn replay(&mut self, step: &Step, trace: &Arc<Trace>, batch: &mut Batch) -> Flow<bool> {
        if !self.restore(step, trace, batch)? {
            return Ok(false);
        }
        let spared = arrivals::plan(self, step, trace)?;
        let is_spared = |name: &String| spared.as_ref().is_some_and(|spared| spared.names.contains(name));
        let is_new = |name: &&String| self.course.mirror.packages.namespace(name).is_none() && !is_spared(name);
        batch.load = trace.loads.iter().filter(is_new).cloned().collect();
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
        batch.absent = spared.map(|spared| arrivals::leave_absent(self, &spared));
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
        let expected = known.map(|trace| trace.seconds).or_else(|| self.orders.history.seconds_near(&step));
        let renders = step.is_render || known.is_some_and(|trace| trace.is_whole);
        if let Some(package) = lacking(&self.course.mirror.packages, &forecast, expected.filter(|_| !renders)) {
            return Err(arrivals::miss(self, package, reason.is_stale()).into());
        }
        self.end_between(&Scrutiny::default())?;
        let console = self.r.console.mark();
        if !step.is_closing && !step.is_render {
            job.caller.send(Event::Running {
                unit: job.unit.to_owned(),
                place: step.place.clone(),
                code: step.text.clone(),
                reason: reason.clone(),
                expected,
                uses: forecast.variables.iter().cloned().collect(),
                files: job.ledger.open_files(),
            });
        }
        let is_inline = step.is_inline;
        let mut running = Running::new(step, reason, forecast, valid, console);
        running.pieces.first_node = self.account.outline.position();
        if running.is_whole {
            let marks = (console, self.surroundings.arrivals.count());
            self.wholes.begin(job, &self.course.mirror, &self.account, marks, running.since, &mut running.pieces);
        }
        if let Some([input, _]) = &running.step.knits {
            job.ledger.lock().note(Access::Read(job.disk.path(input)))?;
        }
        self.set_going(running, !is_inline)
    }

    /// Has R run the step of the innermost chunk. If `may_descend`, it may have steps inside it.
    pub(super) fn set_going(&mut self, running: Running, may_descend: bool) -> Flow<()> {
        let Running { step, forecast, valid, .. } = &running;
        let Mirror { variables, packages, .. } = &self.course.mirror;
        let data = step.code.names.iter().filter(|name| variables.get(name).is_none() && packages.is_data_set(name));
        let is_known = valid.as_ref().is_some_and(|trace| !trace.in_place);
        let is_quick = valid.as_ref().is_some_and(|trace| !trace.is_slow());
        let is_uncached = step.policy.never || step.policy.always || self.orders.distrusted.contains(&step.key);
        let is_open = may_descend && !self.r.portable;
        let has_sites = is_open && !is_quick && !is_uncached && may_have_sites(step, forecast);
        let run = Run {
            inert: forecast.is_inert && !step.is_render,
            targets: step.code.targets.iter().cloned().collect(),
            data: data.cloned().collect(),
            look_again: forecast.may_change_in_place && !is_known,
            is_known,
            dynamic: forecast.code.dynamic,
            descends: has_sites || (is_open && forecast.code.may(Does::Cache)),
            statements: has_sites,
            maps: has_sites && forecast.code.may(Does::Map),
            sources: has_sites && forecast.code.may(Does::Source),
            parted: parts::candidates(&forecast.code, variables).cloned().collect(),
        };
        self.chunks.from_forks.clear();
        *self.chunks.innermost_mut()?.1 = Some(running);
        self.hand_to_author()?;
        Ok(self.r.pipes.say(Start { run })?)
    }

    /// From here on, what happens to files is the doing of the running step, unless that is a weaver's.
    pub(super) fn hand_to_author(&mut self) -> Flow<()> {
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
}
