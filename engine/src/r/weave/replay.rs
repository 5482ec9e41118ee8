//! Puts a trace's results in place of running its expression, and keeps the account of both.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Flow;
use super::chunk::{Drawing, Step};
use super::session::Session;
use crate::language::rds::{Node, Reply};
use crate::model::event::Event;
use crate::model::subject::Reason;
use crate::model::trace::{Trace, Value};
use crate::model::variable::{CHUNK_DEVICE, OWN_DEVICE, is_cell, is_native};
use crate::reuse::mirror::{Binding, Recipe, Variables};

/// What R must do for some reused expressions in a row.
#[derive(Default)]
pub(super) struct Batch {
    outputs: Vec<Reply>,
    changed: BTreeSet<String>,
    load: Vec<String>,
    attach: Vec<String>,
    settings: Vec<(String, Reply)>,
}

impl Batch {
    pub fn is_empty(&self) -> bool {
        self.outputs.is_empty()
    }

    pub fn skip(&mut self) {
        self.outputs.push(Reply::Null);
    }

    pub fn changes_process(&self) -> bool {
        !(self.load.is_empty() && self.attach.is_empty() && self.settings.is_empty())
    }

    pub fn into_reply(self, variables: &Variables) -> Reply {
        let in_r = self.changed.iter().filter(|name| !is_native(name) || is_cell(name));
        let (unload, discard): (Vec<_>, Vec<_>) = in_r.partition(|name| variables.get(name).is_some());
        Reply::named([
            ("outputs", Reply::List(self.outputs)),
            ("unload", Reply::strings(unload)),
            ("discard", Reply::strings(discard)),
            ("entries", Reply::strings(variables.entries_to_restore())),
            ("load", Reply::strings(self.load)),
            ("attach", Reply::strings(self.attach)),
            ("settings", Reply::Named(self.settings)),
        ])
    }
}

impl Session<'_> {
    pub(super) fn changes_process(&self, trace: &Trace) -> bool {
        !trace.settings.is_empty() || !trace.attaches.is_empty() || self.not_loaded(trace).next().is_some()
    }

    fn not_loaded<'t>(&self, trace: &'t Trace) -> impl Iterator<Item = &'t String> {
        trace.loads.iter().filter(|package| self.mirror.packages.namespace(package).is_none())
    }

    /// Returns `false`, having changed nothing that running would not, if the store has lost part of the trace.
    pub(super) fn replay(&mut self, step: &Step, trace: &Arc<Trace>, batch: &mut Batch) -> Flow<bool> {
        let store = &self.job.disk.store;
        let output = match &trace.output {
            Some(value) => self.stored_bytes(value)?.map(Reply::Raw),
            None => Some(Reply::Null),
        };
        let mut settings = Vec::new();
        for setting in &trace.settings {
            let bytes = setting.object.map(|object| store.get(object)).transpose()?.flatten();
            settings.push(bytes.map(|bytes| (setting.name.clone(), Reply::Raw(bytes))));
        }
        let mut complete = true;
        for object in trace.files.iter().filter_map(|effect| effect.state.object()) {
            complete &= store.has(object)?;
        }
        let (Some(output), Some(settings), true) = (output, settings.into_iter().collect::<Option<Vec<_>>>(), complete)
        else {
            store.remove_trace(trace.id)?;
            return Ok(false);
        };
        {
            let mut ledger = self.job.ledger.lock();
            ledger.note_inputs(&trace.reads);
            for effect in &trace.files {
                if !ledger.apply(effect, true)? {
                    return Err(super::Stop::Retry([step.key].into()));
                }
            }
        }
        self.r.console.take();
        if let Some(console) = trace.console.map(|object| store.get(object)).transpose()?.flatten() {
            self.r.console.show(&console);
        }
        batch.outputs.push(output);
        batch.load.extend(self.not_loaded(trace).cloned());
        batch.attach.clone_from(&trace.attaches);
        batch.settings = settings;
        self.enter(step, trace, None)?;
        batch.changed.extend(self.mirror.variables.unload(trace.variables_written()));
        batch.changed.extend(self.mirror.variables.collect_garbage());
        Ok(true)
    }

    /// Splitting a chunk into rows takes evaluate longer than all else that a reused chunk needs, so it is kept too.
    /// R either sends the rows, or asks for them.
    pub(super) fn answer_rows(&mut self, message: &Node) -> Flow<()> {
        let (store, key) = (&self.job.disk.store, self.chunk()?.rows.unwrap_or_default());
        self.used.push(key);
        if let Some(bytes) = message.get("rows").bytes() {
            let trace = Trace {
                id: key,
                key,
                console: Some(store.put(bytes)?),
                origin: self.origin(None),
                made: crate::model::policy::now(),
                ..Trace::default()
            };
            return Ok(store.put_trace(key, key, &trace)?);
        }
        let object = store.trace::<Trace>(key)?.and_then(|trace| trace.console);
        Ok(self
            .r
            .pipes
            .reply(&object.map(|object| store.get(object)).transpose()?.flatten().map_or(Reply::Null, Reply::Raw))?)
    }

    /// Enters a trace's results in the mirror and the graph. `ran` is why it has just run, if it has.
    pub(super) fn enter(&mut self, step: &Step, trace: &Arc<Trace>, ran: Option<Reason>) -> Flow<()> {
        let live = ran.is_some();
        if ran.as_ref().is_some_and(Reason::is_stale) {
            let is_other = |(name, value): &&(String, Option<Arc<Value>>)| {
                let mut before = step.traces.iter().flat_map(|trace| &trace.writes).filter(|(other, _)| other == name);
                before.next().and_then(|(_, value)| value.as_ref()).map(|value| value.fingerprint)
                    != value.as_ref().map(|value| value.fingerprint)
            };
            self.changed.extend(trace.writes.iter().filter(is_other).map(|(name, _)| name.clone()));
        }
        let node = (!step.is_closing).then(|| self.count(step, trace, ran)).transpose()?;
        if trace.forks && !live {
            self.forks.remember(step.key, &self.mirror.variables);
        }
        let mut recipe: Recipe = [step.key].into();
        let makes_hollow = trace.values().any(|value| value.is_hollow);
        let is_hollowed = trace.variables_read().any(|name| self.mirror.variables.is_hollowed(name));
        // To make this again, whatever it used that is not in the store must be made again first.
        for name in trace.variables_read() {
            let transient = self.mirror.variables.get(name).filter(|binding| {
                (binding.value.object.is_none() && !name.starts_with("<table "))
                    || (binding.value.is_hollow && makes_hollow)
            });
            recipe.extend(transient.iter().flat_map(|binding| binding.recipe.iter()));
        }
        let recipe = Arc::new(recipe);
        for (name, value) in &trace.writes {
            // A cell is changed in place, so making it again takes its whole history.
            let earlier = self.mirror.variables.get(name).filter(|_| is_cell(name) || is_native(name));
            let recipe = earlier
                .map_or_else(|| recipe.clone(), |earlier| Arc::new(earlier.recipe.union(&recipe).copied().collect()));
            if name == OWN_DEVICE {
                self.own_device = (self.chunk()?.number, self.own_device.1 || trace.is_slow());
                if value.is_none() {
                    self.note_own_device_closed();
                }
            } else if let (CHUNK_DEVICE, Some(value), Some(device)) =
                (name.as_str(), value, &mut self.open()?.chunk.device)
            {
                device.drawing = Some(if live { Drawing::Done } else { Drawing::Reused });
                device.after.push((step.index, value.fingerprint));
            }
            let was_hollowed = is_cell(name) && self.mirror.variables.is_hollowed(name);
            self.mirror.variables.set(name, value.clone().map(|value| Binding { value, live, recipe, writer: node }));
            if value.as_ref().is_some_and(|value| was_hollowed || (value.is_hollow && is_hollowed)) {
                self.mirror.variables.set_hollowed(name);
            }
        }
        trace.settings.iter().for_each(|setting| self.mirror.change_setting(setting));
        self.note_inspected(trace.reads.iter().filter_map(|read| read.subject.file()).cloned());
        self.used.push(trace.id);
        self.habits.in_place |= trace.in_place;
        self.sharing.enter(trace, live);
        self.habits.hindsight.note(&step.text, trace, &self.mirror);
        if trace.footprint.graphical || trace.variables_written().any(|name| name == CHUNK_DEVICE) {
            self.drawings.push((step.key, live));
        }
        if step.is_closing {
            self.outline.add_closing_trace(self.chunk()?.node, trace.id);
        }
        self.note_policy(step, trace)?;
        Ok(())
    }

    pub(super) fn note_own_device_closed(&mut self) {
        if std::mem::take(&mut self.own_device.1) {
            self.habits
                .lazy
                .extend(self.mirror.variables.get(OWN_DEVICE).iter().flat_map(|device| device.recipe.iter()));
        }
    }

    /// Tells the caller, and adds the expression to the graph. Returns its node.
    fn count(&mut self, step: &Step, trace: &Arc<Trace>, ran: Option<Reason>) -> Flow<u32> {
        let (unit, place, code, seconds) =
            (self.job.unit.to_owned(), step.place.clone(), step.text.clone(), trace.seconds);
        if let Some(reason) = ran {
            self.progress.ran.entry(step.key).or_insert_with(|| reason.clone());
            self.job.caller.send(Event::Ran { unit, place, code, reason, seconds, trace: trace.clone() });
        } else if !self.progress.ran.contains_key(&step.key) {
            self.job.caller.send(Event::Reused { unit, place, code, seconds, trace: trace.clone() });
        }
        let reason = self.progress.ran.get(&step.key);
        match reason {
            Some(reason) if !reason.is_stale() => self.tally.repeated += 1,
            Some(_) => self.tally.ran += 1,
            None => {
                self.tally.reused += 1;
                self.tally.saved += seconds;
            }
        }
        self.seconds += seconds;
        self.marks.extend(&trace.marks);
        let chunk = self.chunk()?.node;
        Ok(self.outline.add_expression(chunk, step, trace, reason.cloned(), &self.mirror.variables))
    }
}
