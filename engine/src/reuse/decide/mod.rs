//! Decides whether a step runs or is reused.

mod drawing;
#[cfg(test)]
mod tests;

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use orchestrate_store::Fingerprint;

use super::{Drawing, History, Lessons, Recipe, Scene, Step, absence};
use crate::language::known;
use crate::model::{
    CHUNK_DEVICE, FRAMES, OWN_DEVICE, Pin, Read, Reason, Result, Reuse, Trace, Value, is_entry, is_hidden, is_native,
    is_pointer, policy,
};

/// Up to this many seconds, running a call to a package costs about as much as reusing it.
const TRIVIAL: f64 = 0.01;
/// No more bytes than this are fetched only so that a valid step can run again.
const LARGE: u64 = 4 << 20;
/// Each attempt starts R again, so past this many, running everything is likely to be quicker than finding out what is
/// needed.
const MOST_ATTEMPTS: usize = 6;

/// What holds for a whole weave.
#[derive(Clone, Copy)]
pub(crate) struct Orders<'a> {
    pub pins: &'a [Pin],
    /// The keys of steps that are never reused.
    pub distrusted: &'a BTreeSet<Fingerprint>,
    /// Of the last weave.
    pub lessons: &'a Lessons,
    pub history: &'a History<'a>,
}

/// What carries over from one attempt to the next.
#[derive(Default)]
pub(crate) struct Attempts {
    pub failed: usize,
    pub forced: Recipe,
    pub force_all: bool,
    /// No look for changes in place is put off.
    pub always_probes: bool,
    /// The package whose absence ended an attempt, unless an edit needed it.
    pub missed: Option<String>,
    /// Why each step ran that has run so far.
    pub ran: HashMap<Fingerprint, Reason>,
}

impl Attempts {
    /// An attempt has ended for want of `recipe`. One that `was_patched` may have wanted nothing but a new start.
    pub fn fail(&mut self, recipe: Recipe, was_patched: bool) {
        self.failed += 1;
        self.force_all = (recipe.is_subset(&self.forced) && !was_patched) || self.failed >= MOST_ATTEMPTS;
        self.forced.extend(recipe);
    }

    pub fn forces(&self, step: &Step) -> bool {
        self.force_all || self.forced.contains(&step.key)
    }
}

#[derive(Debug)]
pub(crate) enum Decision {
    Reuse(Arc<Trace>),
    /// With the trace that is valid all the same, if one is.
    Run(Reason, Option<Arc<Trace>>),
}

/// One step, with all that bears on it.
#[derive(Clone, Copy)]
pub(crate) struct Question<'a> {
    pub scene: Scene<'a>,
    pub orders: Orders<'a>,
    pub attempts: &'a Attempts,
    pub step: &'a Step,
}

type Rule = fn(&Question, &Trace) -> bool;

/// A valid trace runs for the reason of the first of these that applies.
const RUN_ANYWAY: &[(Rule, Reason)] = &[
    (is_forced, Reason::Needed),
    (is_distrusted, Reason::Distrusted),
    (is_never_reused, Reason::Unrestorable),
    (is_counted, Reason::Unrestorable),
    (follows_a_drawing_hook, Reason::Unrestorable),
    (changes_an_unread_alias, Reason::Unrestorable),
    (makes_an_alias_that_may_change, Reason::Unrestorable),
    (changes_a_pinned_cell, Reason::Unrestorable),
    (makes_an_unstored_setting, Reason::Unrestorable),
    (writes_a_file_that_stays_open, Reason::Unrestorable),
    (is_needed_further_on, Reason::Needed),
];

/// An earlier attempt lacked something that it makes.
fn is_forced(asked: &Question, _: &Trace) -> bool {
    asked.attempts.forces(asked.step)
}

/// `verify` has caught its reuse giving a wrong result.
fn is_distrusted(asked: &Question, _: &Trace) -> bool {
    asked.orders.distrusted.contains(&asked.step.key)
}

/// See `record/trust.rs`.
fn is_never_reused(asked: &Question, trace: &Trace) -> bool {
    trace.reuse == Reuse::Never && !absence::spares_loading(asked.scene, asked.step, trace)
}

/// A later step counts its drawing, or changes memory that it shares.
fn is_counted(asked: &Question, _: &Trace) -> bool {
    asked.orders.lessons.counted.contains(&asked.step.key)
}

/// What the hook drew is in no trace.
fn follows_a_drawing_hook(asked: &Question, _: &Trace) -> bool {
    asked.scene.chunk.must_run
}

/// Only real sharing carries the change over.
fn changes_an_unread_alias(asked: &Question, trace: &Trace) -> bool {
    asked.scene.course.sharing.reaches_unread(trace)
}

/// Values do not come back from the store sharing their memory. A slow one runs only once it has been needed.
fn makes_an_alias_that_may_change(Question { scene, orders, .. }: &Question, trace: &Trace) -> bool {
    let is_used = |name| scene.outside.mentions(name) || scene.course.mirror.packages.namespace(name).is_some();
    let may_change =
        || orders.lessons.in_place || known::packages().any(|(name, it)| it.changes_aliases && is_used(name));
    !trace.in_place && !trace.is_slow() && trace.values().any(|value| value.is_alias) && may_change()
}

/// An option, a hook or the frame of a function holds the cell too, and would keep the old one.
fn changes_a_pinned_cell(asked: &Question, trace: &Trace) -> bool {
    let variables = &asked.scene.course.mirror.variables;
    let in_frames = variables.reach([FRAMES]);
    trace.variables_written().any(|name| variables.pinned.contains(name) || in_frames.contains(name))
}

/// Such as a hook, or an option that holds a pointer.
fn makes_an_unstored_setting(_: &Question, trace: &Trace) -> bool {
    trace.settings.iter().any(|setting| setting.object.is_none())
}

/// Some file is finished only as R exits, so whatever writes to connections and devices must really do so.
fn writes_a_file_that_stays_open(asked: &Question, trace: &Trace) -> bool {
    asked.orders.lessons.eager && changes_natives(trace) && !trace.sets(CHUNK_DEVICE)
}

/// It makes something that cannot be stored, and a second attempt is likely unless it runs now.
fn is_needed_further_on(Question { scene, orders, attempts, step }: &Question, trace: &Trace) -> bool {
    let is_fetched = |name: &str| !is_hidden(name) || is_pointer(name) || name.starts_with("<state ") || is_entry(name);
    let (course, hindsight) = (scene.course, &orders.lessons.hindsight);
    let is_foreseen = || {
        // Where starting again costs more than all the document's work, a likely need is reason enough.
        let changed = (scene.outside.elapsed() > orders.history.seconds).then(|| course.changed.clone());
        hindsight.is_in_a_recipe(step.key)
            && (trace.seconds >= TRIVIAL || !trace.marks.is_empty())
            && hindsight.foresees(step, *scene, changed)
    };
    unstored(trace).any(is_fetched) && (attempts.failed >= 2 || is_foreseen())
}

fn unstored(trace: &Trace) -> impl Iterator<Item = &str> {
    let is_unstored = |value: &Option<Arc<Value>>| value.as_ref().is_some_and(|value| value.object.is_none());
    trace.writes.iter().filter(move |(_, value)| is_unstored(value)).map(|(name, _)| name.as_str())
}

fn changes_natives(trace: &Trace) -> bool {
    trace.variables_written().any(is_native) || unstored(trace).any(is_entry)
}

impl Question<'_> {
    /// Also returns why the step's pin is out of date, if it is.
    pub fn decide(&self) -> Result<(Decision, Option<Reason>)> {
        let (pinned, outdated) = self.pinned()?.unzip();
        let decision = match pinned.filter(|_| !self.attempts.forces(self.step)) {
            Some(trace) => Decision::Reuse(trace),
            None => self.decide_unpinned()?,
        };
        Ok((decision, outdated.flatten()))
    }

    /// The pinned trace, as if it had read what there is now, and why that is not so.
    fn pinned(&self) -> Result<Option<(Arc<Trace>, Option<Reason>)>> {
        let (scene, step) = (self.scene, self.step);
        let pin = self.orders.pins.iter().find(|pin| pin.key == step.key);
        let Some(trace) = pin.and_then(|pin| step.traces.iter().find(|trace| trace.id == pin.trace)) else {
            return Ok(None);
        };
        let Some(reason) = scene.staleness(step, trace)? else { return Ok(Some((trace.clone(), None))) };
        let now = |read: &Read| Ok(Read::new(read.subject.clone(), scene.fingerprint(step, &read.subject)?));
        let reads = trace.reads.iter().map(now).collect::<Result<_>>()?;
        Ok(Some((Arc::new(Trace { reads, ..Trace::clone(trace) }), Some(reason))))
    }

    fn decide_unpinned(&self) -> Result<Decision> {
        let trace = match self.find_valid()? {
            Ok(trace) => trace,
            Err(reason) => return Ok(Decision::Run(reason, None)),
        };
        if let Some(reason) = self.reason_from_policy(self.step, &trace) {
            // The trace is to be replaced, with a new date, even if the result is the same.
            return Ok(Decision::Run(reason, None));
        }
        Ok(match RUN_ANYWAY.iter().find(|(applies, _)| applies(self, &trace)) {
            Some((_, reason)) => Decision::Run(reason.clone(), Some(trace)),
            None if !self.step.is_call && self.is_cheap(&trace)? => Decision::Run(Reason::Cheap, Some(trace)),
            None => Decision::Reuse(trace),
        })
    }

    /// A valid trace, or else why the one that this unit used last is not.
    fn find_valid(&self) -> Result<Result<Arc<Trace>, Reason>> {
        let mut reason = if self.step.is_forced { Reason::Forced } else { Reason::New };
        for (rank, trace) in self.step.traces.iter().enumerate() {
            let Some(found) = self.scene.staleness(self.step, trace)? else { return Ok(Ok(trace.clone())) };
            if rank == 0 || self.orders.history.trace_of(self.step.key) == Some(trace.id) {
                reason = found;
            }
        }
        Ok(Err(reason))
    }

    /// Why the author wants the expression to run although `trace` is valid.
    fn reason_from_policy(&self, step: &Step, trace: &Trace) -> Option<Reason> {
        // A second attempt is the same weave.
        if self.attempts.ran.get(&step.key).is_some_and(|reason| *reason != Reason::Cheap) {
            None
        } else if step.policy.always {
            Some(Reason::Always)
        } else if step.policy.never || (step.shuns_marks && !trace.marks.is_empty()) {
            Some(Reason::Uncached)
        } else {
            step.policy.expiry(trace.made).filter(|expiry| *expiry <= policy::now()).map(|_| Reason::Expired)
        }
    }

    /// Whether running it costs so little that this is better than trusting that it had no hidden effect.
    fn is_cheap(&self, trace: &Trace) -> Result<bool> {
        let variables = &self.scene.course.mirror.variables;
        if trace.sets(CHUNK_DEVICE) {
            return Ok(drawing::choose(self, trace)? == Drawing::Done);
        }
        if trace.reuse == Reuse::Never || absence::spares_running(self.scene, trace) {
            return Ok(false);
        }
        let Ok(to_fetch) = variables.bytes_to_fetch(trace) else { return Ok(false) };
        if trace.sets(OWN_DEVICE) {
            let is_lazy = trace.is_slow() || self.orders.lessons.lazy.contains(&self.step.key);
            return Ok(variables.get(OWN_DEVICE).is_some() || !is_lazy);
        }
        Ok(match trace.reuse {
            _ if trace.is_slow() => false,
            _ if changes_natives(trace) || !trace.attaches.is_empty() => true,
            _ if self.is_unrepeatable(trace) => false,
            Reuse::IfSlow => to_fetch <= 8 * LARGE,
            Reuse::UnlessTrivial => trace.seconds < TRIVIAL && to_fetch <= LARGE,
            Reuse::Always | Reuse::Never => false,
        })
    }

    /// Running it again would give other numbers or names, and so make its readers stale for nothing.
    fn is_unrepeatable(&self, trace: &Trace) -> bool {
        let course = self.scene.course;
        let is_new_object = |(name, value): &(String, Option<_>)| {
            name.starts_with("<cell ") && course.mirror.variables.get(name).is_none() && value.is_some()
        };
        !trace.marks.is_empty()
            || trace.values().any(|value| value.temporary.is_some())
            // A package may give each object that it makes a new identifier.
            || (!trace.footprint.packages.is_empty() && trace.writes.iter().any(is_new_object))
            || (trace.in_place && !course.sharing.missing(trace.variables_written()).is_empty())
    }
}
