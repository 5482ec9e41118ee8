//! The account of a weave: its graph, how much ran, and which traces it used. The caller hears of each step from here.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use orchestrate_store::Fingerprint;

use super::Job;
use crate::model::{Effect, Event, FileName, Mark, Reason, Result, Tally, Trace, kind};
use crate::reuse::{Attempts, Chunk, History, Outline, Step};

#[derive(Default)]
pub(super) struct Account {
    pub outline: Outline,
    pub tally: Tally,
    /// What all its steps take to run.
    pub seconds: f64,
    pub marks: BTreeSet<Mark>,
    /// From when on some result is too old.
    pub expires: Option<f64>,
    pub outdated_pins: HashMap<Fingerprint, Reason>,
    pub used: Vec<Fingerprint>,
    /// The documents in the wholes that were reused, if any was.
    pub copied: Option<BTreeSet<FileName>>,
}

impl Account {
    /// Tells the caller of a step, and counts it. `ran` is why it has just run, if it has, and reuse inside it
    /// has then `spared` so many seconds.
    pub fn count(
        &mut self,
        job: &Job,
        step: &Step,
        trace: &Arc<Trace>,
        ran: Option<&Reason>,
        spared: f64,
        attempts: &mut Attempts,
    ) {
        let (unit, place, code, seconds) = (job.unit.to_owned(), step.place.clone(), step.text.clone(), trace.seconds);
        if let Some(reason) = ran.cloned() {
            attempts.ran.entry(step.key).or_insert_with(|| reason.clone());
            job.caller.send(Event::Ran {
                unit,
                place,
                code,
                reason,
                seconds: (seconds - spared).max(0.0),
                trace: trace.clone(),
            });
        } else if !attempts.ran.contains_key(&step.key) {
            job.caller.send(Event::Reused { unit, place, code, seconds, trace: trace.clone() });
        }
        self.tally += match attempts.ran.get(&step.key) {
            Some(reason) if reason.is_stale() => Tally { ran: 1, ..Tally::default() },
            Some(_) => Tally { repeated: 1, ..Tally::default() },
            None => Tally { reused: 1, saved: seconds, ..Tally::default() },
        };
        self.seconds += seconds;
        self.marks.extend(&trace.marks);
    }

    /// Takes over from the last weave the steps inside a whole that is reused. Returns the documents that they are in.
    pub fn copy_inside(&mut self, history: &History, trace: &Trace) -> BTreeSet<FileName> {
        let inside = self.outline.copy_inside(history, trace.id);
        self.used.extend(inside.iter().flat_map(|node| node.trace.iter().chain(&node.body.more_traces)));
        let reused = inside.iter().filter(|node| node.kind == kind::EXPRESSION).count() as u32;
        self.tally += Tally { reused, saved: trace.seconds, ..Tally::default() };
        self.seconds += trace.seconds;
        self.marks.extend(&trace.marks);
        let code = inside.iter().filter(|node| !matches!(node.kind.as_str(), kind::FILE | kind::FIGURE));
        let documents: BTreeSet<_> = code.map(|node| node.body.file.clone()).collect();
        self.copied.get_or_insert_default().extend(documents.iter().cloned());
        documents
    }

    /// Takes over from the last weave the sites inside the expression that has this trace. Returns their traces.
    pub fn copy_sites(&mut self, history: &History, trace: Fingerprint) -> Vec<Fingerprint> {
        let inside = self.outline.copy_inside(history, trace).iter();
        let traces: Vec<_> = inside.flat_map(|node| node.trace.iter().chain(&node.body.more_traces)).copied().collect();
        self.used.extend(&traces);
        traces
    }

    /// Keeps a trace's tags in step with the document, and notes when the weave's result will be too old.
    pub fn use_trace(&mut self, job: &Job, step: &Step, trace: &Trace) -> Result<()> {
        self.used.push(trace.id);
        if trace.tags != step.policy.tags && !self.outdated_pins.contains_key(&step.key) {
            let tagged = Trace { tags: step.policy.tags.clone(), ..trace.clone() };
            job.disk.store.put_trace(trace.id, trace.key, &tagged)?;
        }
        let is_pinned = job.pins.iter().any(|pin| pin.key == step.key);
        self.expire_at(step.policy.expiry(trace.made).filter(|_| !is_pinned));
        Ok(())
    }

    pub fn expire_at(&mut self, time: Option<f64>) {
        self.expires = self.expires.into_iter().chain(time).reduce(f64::min);
    }

    /// Returns the key under which the chunk's rows are kept.
    pub fn use_rows(&mut self, chunk: &Chunk) -> Fingerprint {
        self.used.extend(chunk.rows);
        chunk.rows.unwrap_or_default()
    }

    /// For a trace that is no step's, and is kept for as long as the chunk is.
    pub fn use_beside(&mut self, chunk: u32, trace: Fingerprint) {
        self.used.push(trace);
        self.outline.add_beside(chunk, trace);
    }

    pub fn add_figure(&mut self, key: Fingerprint, effect: &Effect) {
        self.used.push(key);
        self.outline.add_figure(&effect.name, key, effect.state);
    }
}
