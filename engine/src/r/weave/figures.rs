//! Stores and restores the figures that the weaver saves. A figure is known by all that was drawn on its device, not
//! by its file's name, so renumbering one draws nothing.

use orchestrate_store::{Digest, Fingerprint, Store};

use super::{Flow, Job, Stop};
use crate::model::protocol::{Figure, FigureFound};
use crate::model::{Effect, Origin, Setting, State, Trace};
use crate::reuse::{Device, Drawing, Mirror};

/// Of the chunk that closed last, whose figures the weaver saves next.
#[derive(Default)]
pub(super) struct Figures {
    pub device: Option<Device>,
    /// The chunk's node, and all that it has shown: see `texts.rs`.
    pub shown: (u32, Fingerprint),
    /// The key of its text, while the weaver makes that.
    pub text: Option<Fingerprint>,
    pub saved: Vec<(Fingerprint, Effect)>,
}

fn stored(store: &Store, key: Fingerprint) -> Flow<Option<State>> {
    let state = store.trace::<Trace>(key)?.and_then(|trace| trace.files.first().map(|effect| effect.state));
    let is_there = state.and_then(State::object).map(|object| store.has(object)).transpose()?;
    Ok(state.filter(|_| is_there == Some(true)))
}

impl Figures {
    /// `None` if the figure cannot be stored.
    fn key(&self, mirror: &Mirror, figure: &Figure) -> Option<Fingerprint> {
        let device = self.device.as_ref().filter(|device| device.reusable && figure.path.is_some())?;
        let (_, drawn) = device.after.iter().rfind(|(index, _)| *index < figure.step)?;
        // The weaver opens the file's device under the settings of this moment.
        let counts = |setting: &&Setting| setting.name.starts_with("graphics:") || setting.name == "option:bitmapType";
        let settings = mirror.settings.values().filter(counts).map(|setting| setting.fingerprint);
        let digest = Digest::new("figure").part(*drawn).parts(settings);
        Some(digest.number(figure.plot as u64).number(figure.copy as u64).finish())
    }

    fn must_draw(&self) -> Stop {
        Stop::Retry(self.device.iter().flat_map(|device| device.recipe.iter().copied()).collect())
    }

    /// A plot that has just been `drawn` is saved anew: the weaver might have drawn it differently.
    pub fn find(&self, job: &Job, mirror: &Mirror, figure: &Figure, drawn: bool) -> Flow<FigureFound> {
        let key = self.key(mirror, figure);
        if !drawn && key.map(|key| stored(&job.disk.store, key)).transpose()?.flatten().is_none() {
            return Err(self.must_draw());
        }
        Ok(FigureFound { found: !drawn, reusable: key.is_some() })
    }

    /// The figure's device is closed. Its file is stored if it was drawn, and replaced if not.
    pub fn save(
        &self,
        job: &Job,
        mirror: &Mirror,
        figure: &Figure,
        origin: Origin,
    ) -> Flow<Option<(Fingerprint, Effect)>> {
        let (Some(key), Some(path)) = (self.key(mirror, figure), &figure.path) else { return Ok(None) };
        let (name, store) = (job.disk.name(path), &job.disk.store);
        if self.device.as_ref().is_some_and(|device| device.drawing == Some(Drawing::Reused)) {
            let effect = Effect { name, state: stored(store, key)?.ok_or_else(|| self.must_draw())? };
            let is_restored = job.ledger.lock().apply(&effect, false)?;
            return if is_restored { Ok(Some((key, effect))) } else { Err(self.must_draw()) };
        }
        job.ledger.lock().publish(path)?;
        let effect = Effect { name, state: job.disk.state(path).save(path, store)? };
        store.put_trace(key, key, &Trace { files: vec![effect.clone()], ..Trace::of_no_step(key, origin) })?;
        Ok(Some((key, effect)))
    }
}
