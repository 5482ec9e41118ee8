//! Opens and closes chunks: finds their place, their policy and the traces of their expressions.

use std::sync::Arc;

use orchestrate_store::{Digest, Fingerprint};

use super::Flow;
use super::chunk::{Chunk, Device, Step};
use super::overrides::Named;
use super::session::{Open, Session};
use crate::language::Mentions;
use crate::language::rds::Node;
use crate::model::trace::{Trace, Value};
use crate::model::variable::CHUNK_DEVICE;
use crate::reuse::mirror::Binding;

impl Session<'_> {
    pub(super) fn open_chunk(&mut self, message: &Node) -> Flow<()> {
        let (kind, lines) = (message.get("kind").string(), message.get("code").strings());
        let (texts, layouts) = (message.get("texts").strings(), message.get("layouts").strings());
        self.locator.learn_sources(self.job.ledger.lock().files_read());
        let (start, places) = self.locator.locate(&kind, &lines, &texts);
        let label = message.get("label").string();
        let named = Named { label: &label, start: &start, policy: self.chunk_policy(message.get("policy"), &start)? };
        let mut steps = Vec::new();
        for (index, (code, place)) in message.get("exprs").items().zip(places).enumerate() {
            let [key, next_key] = self.occurrences.keys(&kind, code);
            let is_fresh = (self.job.always || self.job.forced.contains(&key)) && !self.progress.ran.contains_key(&key);
            let mut traces: Vec<Trace> = self.job.disk.store.traces(key)?;
            if is_fresh {
                traces.iter().try_for_each(|trace| self.job.disk.store.remove_trace(trace.id))?;
            }
            // If an earlier occurrence was deleted, this was the next one last time.
            if let Some(id) = self.history.trace_of(next_key) {
                let is_repeatable = |trace: &Trace| {
                    trace.is_slow() && trace.marks.is_empty() && trace.values().all(|value| value.temporary.is_none())
                };
                traces.extend(self.job.disk.store.trace(id)?.filter(is_repeatable));
            }
            let core = self.occurrences.core(&kind, code);
            let code = if kind == "engine" { Mentions::of_foreign(&texts[index]) } else { Mentions::of(code) };
            steps.push(Arc::new(Step {
                index,
                key,
                core,
                is_inline: kind == "inline",
                policy: self.step_policy(&named, &code, &texts[index], &place),
                is_forced: is_fresh,
                code,
                text: texts[index].clone(),
                layout: Fingerprint::of(&layouts[index]),
                place,
                is_closing: false,
                traces: traces.into_iter().filter(|_| !is_fresh).map(Arc::new).collect(),
            }));
        }
        if let Some(running) = self.running_mut() {
            running.is_container = true;
        }
        let number = self.outline.chunks() + 1;
        let rows = (kind == "knitr")
            .then(|| Digest::new("rows").parts([message.get("code").digest, self.identity("evaluate")]).finish());
        let node = self.outline.add_chunk(&kind, &label, &start, &lines, rows);
        let outer_device = self.mirror.variables.take(CHUNK_DEVICE);
        let described = message.get("device");
        if message.get("counts_drawing").is_true() {
            self.require_all_drawing()?;
        }
        let device = (!described.is_null()).then(|| {
            let hooks = ["hooks:**", "current:*"].map(|name| self.mirror.context.fingerprint(name));
            let hooked = message.get("hooked").is_true().then_some([hooks[0], hooks[1], self.outside_reads]);
            let value = Value::transient(
                Digest::new("device").part(described.digest).parts(hooked.into_iter().flatten()).finish(),
            );
            self.mirror.variables.set(
                CHUNK_DEVICE,
                Some(Binding { value: value.into(), live: true, recipe: Arc::default(), writer: None }),
            );
            Device {
                reusable: described.get("reusable").is_true(),
                drawing: None,
                after: Vec::new(),
                recipe: Arc::default(),
            }
        });
        self.job.ledger.lock().device_file = message.get("device_file").path();
        let chunk = Chunk {
            number,
            node,
            steps,
            evaluation: message.get("context").digest,
            device,
            has_closing_step: kind == "knitr",
            rows,
            must_run: message.get("must_run").is_true(),
        };
        self.chunks.push(Open { chunk, running: None, outer_device });
        self.unparsed = None;
        self.culprit = None;
        Ok(())
    }

    pub(super) fn close_chunk(&mut self) {
        let Some(open) = self.chunks.pop() else { return };
        let recipe = self.mirror.variables.take(CHUNK_DEVICE).map(|binding| binding.recipe).unwrap_or_default();
        self.mirror.variables.set(CHUNK_DEVICE, open.outer_device);
        self.last_device = open.chunk.device.map(|device| Device { recipe, ..device });
        self.outline.close_chunk(open.chunk.node);
    }
}
