//! Decides whether an expression runs or is reused.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use orchestrate_store::{Digest, Fingerprint};

use super::chunk::{Drawing, Step, closing_key};
use super::replay::Batch;
use super::session::{Running, Session};
use super::sharing::looks_like_change_in_place;
use super::{Flow, Stop};
use crate::disk::{Scrutiny, editions};
use crate::language::Mentions;
use crate::language::rds::Reply;
use crate::model::event::Event;
use crate::model::policy::Policy;
use crate::model::subject::{Read, Reason, Subject};
use crate::model::trace::{Mark, Reuse, Trace, Value};
use crate::model::variable::{CHUNK_DEVICE, OWN_DEVICE, is_entry, is_hidden, is_native};
use crate::reuse::mirror::Recipe;

/// Up to this many seconds, running a call to a package costs about as much as reusing it.
const TRIVIAL: f64 = 0.01;
/// No more bytes than this are fetched only so that a valid expression can run again.
const LARGE: u64 = 4 << 20;

enum Decision {
    Reuse(Arc<Trace>),
    /// With the trace that is valid all the same, if one is.
    Run(Reason, Option<Arc<Trace>>),
}

fn writes(trace: &Trace, name: &str) -> bool {
    trace.variables_written().any(|written| written == name)
}

impl Session<'_> {
    /// Replies with as many reused expressions as follow in a row, or else starts the one at `index`.
    pub(super) fn answer_next(&mut self, index: usize, peek: bool) -> Flow<()> {
        let mut batch = Batch::default();
        let count = self.chunk()?.steps.len() + usize::from(self.chunk()?.has_closing_step);
        for index in index..count {
            let Some(step) = self.step(index)? else {
                batch.skip();
                break;
            };
            let (reason, valid) = match self.decide(&step)? {
                // What changes the process must do so at its own moment, and R must then say what came of it.
                Decision::Reuse(trace) if self.changes_process(&trace) && !batch.is_empty() => break,
                Decision::Reuse(trace) if self.replay(&step, &trace, &mut batch)? => {
                    if batch.changes_process() {
                        break;
                    }
                    continue;
                }
                Decision::Reuse(_) => (Reason::Lost, None),
                Decision::Run(reason, valid) => (reason, valid),
            };
            if batch.is_empty() && !peek {
                return self.start_step(step, reason, valid);
            }
            break;
        }
        let reply = batch.into_reply(&self.mirror.variables);
        Ok(self.r.pipes.reply(&reply)?)
    }

    /// `None` for the closing step of a chunk that drew nothing.
    fn step(&self, index: usize) -> Flow<Option<Arc<Step>>> {
        let chunk = self.chunk()?;
        if let Some(step) = chunk.steps.get(index) {
            return Ok(Some(step.clone()));
        }
        if !chunk.must_run && chunk.device.as_ref().is_none_or(|device| device.drawing.is_none()) {
            return Ok(None);
        }
        let key = closing_key(self.mirror.variables.fingerprint(CHUNK_DEVICE));
        Ok(Some(Arc::new(Step {
            index,
            key,
            core: key,
            is_inline: false,
            code: Mentions::default(),
            text: String::new(),
            layout: Fingerprint::ABSENT,
            place: chunk.steps.last().map(|step| step.place.clone()).unwrap_or_default(),
            is_closing: true,
            policy: Policy::default(),
            is_forced: false,
            traces: self.job.disk.store.traces(key)?.into_iter().map(Arc::new).collect(),
        })))
    }

    fn decide(&mut self, step: &Step) -> Flow<Decision> {
        if let Some(trace) =
            self.pinned_trace(step)?.filter(|_| !self.progress.force_all && !self.progress.forced.contains(&step.key))
        {
            return Ok(Decision::Reuse(trace));
        }
        let trace = match self.find_valid(step)? {
            Ok(trace) => trace,
            Err(reason) => return Ok(Decision::Run(reason, None)),
        };
        if let Some(reason) = self.reason_from_policy(step, &trace) {
            // The trace is to be replaced, with a new date, even if the result is the same.
            return Ok(Decision::Run(reason, None));
        }
        Ok(match self.reason_to_run_anyway(step, &trace)? {
            Some(reason) => Decision::Run(reason, Some(trace)),
            None => Decision::Reuse(trace),
        })
    }

    /// A valid trace, or else why the one that this unit used last is not.
    fn find_valid(&mut self, step: &Step) -> Flow<Result<Arc<Trace>, Reason>> {
        let mut reason = if step.is_forced { Reason::Forced } else { Reason::New };
        for (rank, trace) in step.traces.iter().enumerate() {
            match self.staleness(step, trace)? {
                None => return Ok(Ok(trace.clone())),
                Some(found) if rank == 0 || self.history.trace_of(step.key) == Some(trace.id) => reason = found,
                Some(_) => {}
            }
        }
        Ok(Err(reason))
    }

    /// The one walk over a trace's reads, which gives both the decision and its explanation.
    pub(super) fn staleness(&mut self, step: &Step, trace: &Trace) -> Flow<Option<Reason>> {
        if let Some(reason) = editions::doubt(trace, &step.text, self.job.disk, &self.mirror.packages.libraries) {
            return Ok(Some(reason));
        }
        let counts = |read: &&Read| !matches!(&read.subject, Subject::Variable(name) | Subject::Source(name) if step.policy.skips(name));
        for read in trace.reads.iter().filter(counts) {
            if let Some(reason) = read.against(self.fingerprint(step, &read.subject)?) {
                // A package that came or went explains less than the name that it brought.
                let is_vague = matches!(read.subject, Subject::SearchPath | Subject::Namespaces | Subject::Conflicts);
                return Ok(is_vague.then(|| self.mirror.ambient_change(trace)).flatten().or(Some(reason)));
            }
        }
        Ok(self.mirror.ambient_change(trace))
    }

    /// What `step` would find for `subject` now.
    pub(super) fn fingerprint(&mut self, step: &Step, subject: &Subject) -> Flow<Fingerprint> {
        Ok(match subject {
            Subject::Layout => step.layout,
            Subject::Extra => step.policy.extra,
            Subject::Evaluation => self.chunk()?.evaluation,
            Subject::Device if self.is_own_device_current()? => Fingerprint::of(OWN_DEVICE),
            Subject::Device if self.chunk()?.device.is_some() => Fingerprint::of(CHUNK_DEVICE),
            // Drawing would open R's default device.
            Subject::Device => Fingerprint::of("no device"),
            Subject::Temporary => Digest::new("temporary").number(self.temporary.as_os_str().len() as u64).finish(),
            Subject::Package(name) => self.identity(name),
            Subject::Variable(name) => {
                self.forks.fingerprint(name).unwrap_or_else(|| self.mirror.variables.fingerprint(name))
            }
            _ if subject.file().is_some() => self.job.ledger.lock().current(subject)?,
            _ => {
                self.mirror.fingerprint(subject).or_else(|| self.job.disk.fingerprint(subject, &[])).unwrap_or_default()
            }
        })
    }

    pub(super) fn is_own_device_current(&self) -> Flow<bool> {
        let chunk = self.chunk()?;
        Ok(self.mirror.variables.get(OWN_DEVICE).is_some()
            && (chunk.device.is_none() || self.own_device.0 == chunk.number))
    }

    fn reason_to_run_anyway(&mut self, step: &Step, trace: &Trace) -> Flow<Option<Reason>> {
        let variables = &self.mirror.variables;
        if self.progress.force_all || self.progress.forced.contains(&step.key) {
            return Ok(Some(Reason::Needed));
        }
        if self.job.distrusted.contains(&step.key) {
            return Ok(Some(Reason::Distrusted));
        }
        if self.needs_real_sharing(trace) || self.job.habits.counted.contains(&step.key) {
            return Ok(Some(Reason::Unrestorable));
        }
        let is_fixed = |(name, value): &(String, Option<Arc<Value>>)| {
            is_native(name) || (is_entry(name) && value.as_ref().is_some_and(|value| value.object.is_none()))
        };
        let uses_natives = trace.writes.iter().any(is_fixed);
        if trace.reuse == Reuse::Never
            || self.chunk()?.must_run
            || trace.variables_written().any(|name| variables.pinned.contains(name))
            || trace.settings.iter().any(|setting| setting.object.is_none())
            || (self.job.habits.eager && uses_natives && !writes(trace, CHUNK_DEVICE))
        {
            return Ok(Some(Reason::Unrestorable));
        }
        if self.is_needed_further_on(step, trace) {
            return Ok(Some(Reason::Needed));
        }
        if writes(trace, CHUNK_DEVICE) {
            return Ok((self.choose_drawing(step, trace)? == Drawing::Done).then_some(Reason::Cheap));
        }
        let Ok(to_fetch) = self.bytes_to_fetch(trace) else { return Ok(None) };
        if writes(trace, OWN_DEVICE) {
            let is_open = variables.get(OWN_DEVICE).is_some();
            return Ok(
                (is_open || !(trace.is_slow() || self.job.habits.lazy.contains(&step.key))).then_some(Reason::Cheap)
            );
        }
        // Running it again would give other numbers or names, and so make its readers stale for nothing.
        let is_unrepeatable = !trace.marks.is_empty()
            || trace.values().any(|value| value.temporary.is_some())
            // A package may give each object that it makes a new identifier.
            || trace.writes.iter().any(|(name, value)| {
                name.starts_with("<cell ") && variables.get(name).is_none() && value.is_some()
                    && !trace.footprint.packages.is_empty()
            })
            || (trace.in_place && !self.sharing.missing(trace.variables_written()).is_empty());
        let runs = match trace.reuse {
            _ if trace.is_slow() => false,
            _ if uses_natives || !trace.attaches.is_empty() => true,
            _ if is_unrepeatable => false,
            Reuse::IfSlow => to_fetch <= 8 * LARGE,
            Reuse::UnlessTrivial => trace.seconds < TRIVIAL && to_fetch <= LARGE,
            Reuse::Always | Reuse::Never => false,
        };
        Ok(runs.then_some(Reason::Cheap))
    }

    /// Whether a second attempt is likely unless the expression runs now.
    fn is_needed_further_on(&self, step: &Step, trace: &Trace) -> bool {
        let makes_unstored = |(name, value): &(String, Option<Arc<Value>>)| {
            value.as_ref().is_some_and(|value| value.object.is_none())
                && (!is_hidden(name) || name.starts_with("<native ") || name.starts_with("<state ") || is_entry(name))
        };
        if !trace.writes.iter().any(makes_unstored) || self.progress.force_unstored {
            return trace.writes.iter().any(makes_unstored);
        }
        let hindsight = &self.job.habits.hindsight;
        // Where starting again costs more than all the document's work, a likely need is reason enough.
        let is_dear = self.since.elapsed().as_secs_f64() > self.history.seconds;
        let changed = is_dear.then(|| self.changed.clone());
        hindsight.is_in_a_recipe(step.key)
            && (trace.is_slow() || !trace.marks.is_empty())
            && hindsight.foresees((step.key, &step.text), &self.locator.expressions(), changed, &self.mirror)
    }

    /// How much R would have to fetch to run the expression; or, if that cannot be done, what would have to run first.
    pub(super) fn bytes_to_fetch(&self, trace: &Trace) -> Result<u64, Recipe> {
        let variables = &self.mirror.variables;
        let (mut bytes, mut missing) = (0, None::<Recipe>);
        for name in trace.variables_read() {
            let Some(binding) = variables.get(name).filter(|binding| !binding.live) else { continue };
            bytes += binding.value.size;
            if let Err(recipe) = variables.fetch_order(name) {
                missing.get_or_insert_default().extend(recipe);
            }
        }
        missing.map_or(Ok(bytes), Err)
    }

    /// Whether the chunk's drawing is done or reused, asked at a valid expression that draws.
    fn choose_drawing(&mut self, step: &Step, trace: &Trace) -> Flow<Drawing> {
        let Some(device) = self.chunk()?.device.as_ref().filter(|device| device.reusable) else {
            return Ok(Drawing::Done);
        };
        if let Some(drawing) = device.drawing {
            return Ok(drawing);
        }
        let later = self.chunk()?.steps.get(step.index + 1..).unwrap_or_default().to_vec();
        let draws = |trace: &Arc<Trace>| writes(trace, CHUNK_DEVICE);
        let Some(stale) = self.first_stale(trace, &later)? else { return Ok(Drawing::Reused) };
        let has_slow = trace.is_slow()
            || later.iter().flat_map(|step| step.traces.first()).any(|trace| draws(trace) && trace.is_slow());
        let must_draw = |step: &Arc<Step>| {
            if step.traces.is_empty() {
                self.looks_like_drawing(&step.code)
            } else {
                step.index == stale && step.traces.iter().any(draws)
            }
        };
        // A wrong guess for `Reused` costs a second attempt, which is less than a slow plot does.
        Ok(if !has_slow || later.iter().any(must_draw) { Drawing::Done } else { Drawing::Reused })
    }

    /// A guess at the index of the first of `later` that will be stale once `first` is reused.
    fn first_stale(&mut self, first: &Trace, later: &[Arc<Step>]) -> Flow<Option<usize>> {
        let mut written: HashMap<Subject, Fingerprint> = HashMap::new();
        let apply = |written: &mut HashMap<_, _>, trace: &Trace| {
            for (name, value) in &trace.writes {
                written.insert(
                    Subject::Variable(name.clone()),
                    value.as_ref().map_or(Fingerprint::ABSENT, |value| value.fingerprint),
                );
            }
            written.extend(
                trace
                    .files
                    .iter()
                    .map(|effect| (Subject::File(effect.name.clone()), effect.state.object().unwrap_or_default())),
            );
        };
        apply(&mut written, first);
        'steps: for step in later {
            'traces: for trace in step
                .traces
                .iter()
                .filter(|trace| {
                    (trace.reuse != Reuse::Never && self.reason_from_policy(step, trace).is_none())
                        || !writes(trace, CHUNK_DEVICE)
                })
                .collect::<Vec<_>>()
            {
                for read in trace
                    .reads
                    .iter()
                    .filter(|read| matches!(read.subject, Subject::Variable(_) | Subject::File(_) | Subject::Layout))
                {
                    let now = written
                        .get(&read.subject)
                        .map_or_else(|| self.fingerprint(step, &read.subject), |now| Ok(*now))?;
                    if now != read.fingerprint {
                        continue 'traces;
                    }
                }
                apply(&mut written, trace);
                continue 'steps;
            }
            return Ok(Some(step.index));
        }
        Ok(None)
    }

    fn start_step(&mut self, step: Arc<Step>, reason: Reason, valid: Option<Arc<Trace>>) -> Flow<()> {
        if valid.as_ref().is_none_or(|trace| trace.is_slow() || trace.marks.contains(&Mark::Network)) {
            self.job.ledger.lock().await_build()?;
        }
        let forecast = self.forecast(&step);
        // Better to learn now than halfway through a slow expression that something it needs is not there.
        let known = valid.as_ref().or(step.traces.first()).and_then(|trace| self.bytes_to_fetch(trace).err());
        let draws = step.traces.is_empty() && self.looks_like_drawing(&step.code) && self.is_own_device_current()?;
        // One that it assigns may only share its name with an earlier one, as connections often do.
        let named = forecast.variables.difference(&step.code.targets).map(String::as_str);
        let named = named.chain(draws.then_some(OWN_DEVICE));
        let named = named.filter_map(|name| self.mirror.variables.fetch_order(name).err());
        let changed = forecast.variables.iter().filter(|_| looks_like_change_in_place(&forecast.code));
        let parted = self.sharing.missing(changed.map(String::as_str));
        let missing: Recipe = named.chain(known).flatten().chain(parted).collect();
        if !missing.is_empty() {
            return Err(Stop::Retry(missing));
        }
        self.end_outside_frame(&Scrutiny::default())?;
        self.r.console.take();
        if !step.is_closing {
            let (unit, place, code) = (self.job.unit.to_owned(), step.place.clone(), step.text.clone());
            let expected = valid
                .as_ref()
                .or(step.traces.first())
                .map(|trace| trace.seconds)
                .or_else(|| self.history.seconds_near(&step));
            self.job.caller.send(Event::Running {
                unit,
                place,
                code,
                reason: reason.clone(),
                expected,
                uses: forecast.variables.iter().cloned().collect(),
                files: self.job.ledger.open_files(),
            });
        }
        let is_data_set =
            |name: &str| self.mirror.variables.get(name).is_none() && self.mirror.packages.is_data_set(name);
        let is_valid = valid.as_ref().is_some_and(|trace| !trace.in_place);
        let run = Reply::named([
            ("inert", Reply::Logical(forecast.is_inert)),
            ("targets", Reply::strings(&step.code.targets)),
            ("look_again", Reply::Logical(forecast.may_change_in_place && !is_valid)),
            ("data", Reply::strings(step.code.names.iter().filter(|name| is_data_set(name)))),
            ("dynamic", Reply::Logical(forecast.code.dynamic)),
            ("is_known", Reply::Logical(is_valid)),
        ]);
        self.from_forks.clear();
        self.job.ledger.lock().begin_expression();
        if self.r.portable {
            self.guess_reads(&forecast)?;
        }
        self.open()?.running =
            Some(Running { step, reason, forecast, valid, since: Instant::now(), waited: 0.0, is_container: false });
        Ok(self.r.pipes.reply(&Reply::named([("run", run)]))?)
    }
}
