//! Stores and restores the figures that the weaver saves. A figure is known by all that was drawn on its device, not
//! by its file's name, so renumbering one draws nothing.

use orchestrate_store::{Digest, Fingerprint};

use super::chunk::Drawing;
use super::session::Session;
use super::{Flow, Stop};
use crate::language::rds::{Node, Reply};
use crate::model::file::{Effect, State};
use crate::model::trace::Trace;
use crate::model::variable::{CHUNK_DEVICE, OWN_DEVICE};

impl Session<'_> {
    /// R is about to draw. That needs the device to hold what was drawn on it before.
    pub(super) fn answer_draw(&mut self, device: &str) -> Flow<()> {
        let own_is_current = !self.chunks.is_empty() && self.is_own_device_current()?;
        for name in
            [(device == "own" || own_is_current).then_some(OWN_DEVICE), (device == "chunk").then_some(CHUNK_DEVICE)]
        {
            name.map(|name| self.mirror.variables.fetch_order(name)).transpose().map_err(Stop::Retry)?;
        }
        Ok(self.r.pipes.reply(&Reply::Null)?)
    }

    /// An SVG file counts the surfaces that the process has drawn on, and grid's names count its graphical objects.
    /// Whatever shows such a count needs all earlier drawing to be done.
    pub(super) fn require_all_drawing(&mut self) -> Flow<()> {
        self.habits.counted.extend(self.drawings.iter().map(|(key, _)| *key));
        if self.drawings.iter().all(|(_, has_run)| *has_run) {
            return Ok(());
        }
        Err(Stop::Retry(self.habits.counted.clone()))
    }

    /// `None` if the figure cannot be stored.
    fn figure_key(&self, message: &Node) -> Option<Fingerprint> {
        let device = self.last_device.as_ref().filter(|device| device.reusable && !message.get("path").is_null())?;
        let (_, drawn) = device.after.iter().rfind(|(index, _)| *index < message.get("step").number() as usize)?;
        // The weaver opens the file's device under the settings of this moment.
        let settings = self
            .mirror
            .settings
            .values()
            .filter(|setting| setting.name.starts_with("graphics:") || setting.name == "option:bitmapType");
        let digest = Digest::new("figure").part(*drawn).parts(settings.map(|setting| setting.fingerprint));
        Some(digest.number(message.get("plot").number() as u64).number(message.get("copy").number() as u64).finish())
    }

    fn stored_figure(&self, key: Option<Fingerprint>) -> Flow<Option<State>> {
        let store = &self.job.disk.store;
        let trace: Option<Trace> = key.map(|key| store.trace(key)).transpose()?.flatten();
        let state = trace.and_then(|trace| trace.files.first().map(|effect| effect.state));
        Ok(if state.and_then(State::object).map(|object| store.has(object)).transpose()? == Some(true) {
            state
        } else {
            None
        })
    }

    fn must_draw(&self) -> Stop {
        Stop::Retry(self.last_device.iter().flat_map(|device| device.recipe.iter().copied()).collect())
    }

    /// A plot that has just been drawn is saved anew: the weaver might have drawn it differently.
    pub(super) fn answer_has_figure(&mut self, message: &Node) -> Flow<()> {
        let key = self.figure_key(message);
        let found = !message.get("drawn").is_true();
        if found && self.stored_figure(key)?.is_none() {
            return Err(self.must_draw());
        }
        Ok(self
            .r
            .pipes
            .reply(&Reply::named([("found", Reply::Logical(found)), ("reusable", Reply::Logical(key.is_some()))]))?)
    }

    /// The figure's device is closed. Its file is stored if it was drawn, and replaced if not.
    pub(super) fn answer_figure(&mut self, message: &Node) -> Flow<()> {
        let (disk, store) = (self.job.disk, &self.job.disk.store);
        if let (Some(key), Some(path)) = (self.figure_key(message), message.get("path").path()) {
            let name = disk.name(&path);
            let state = if self.last_device.as_ref().is_some_and(|device| device.drawing == Some(Drawing::Reused)) {
                let state = self.stored_figure(Some(key))?.ok_or_else(|| self.must_draw())?;
                if !self.job.ledger.lock().apply(&Effect { name: name.clone(), state }, false)? {
                    return Err(self.must_draw());
                }
                state
            } else {
                self.job.ledger.lock().publish(&path)?;
                let state = disk.state(&path).save(&path, store)?;
                store.put_trace(
                    key,
                    key,
                    &Trace {
                        id: key,
                        key,
                        origin: self.origin(None),
                        made: crate::model::policy::now(),
                        files: vec![Effect { name: name.clone(), state }],
                        ..Trace::default()
                    },
                )?;
                state
            };
            self.used.push(key);
            self.outline.add_figure(&name, key, state);
        }
        Ok(self.r.pipes.reply(&Reply::Null)?)
    }
}
