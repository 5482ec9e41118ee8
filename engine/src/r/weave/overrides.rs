//! Applies the author's chunk options, rules and pins to the expressions of a weave.

use std::sync::Arc;

use orchestrate_store::Fingerprint;

use super::Flow;
use super::chunk::Step;
use super::session::Session;
use crate::language::Mentions;
use crate::language::rds::Node;
use crate::model::diagnostic::{Diagnostic, Result};
use crate::model::event::Place;
use crate::model::policy::{self, Policy};
use crate::model::subject::{Read, Reason};
use crate::model::trace::Trace;

/// A chunk as a rule can name it.
pub(super) struct Named<'a> {
    pub label: &'a str,
    pub start: &'a Place,
    pub policy: Policy,
}

impl Session<'_> {
    /// The policy in a chunk's options, as `chunk_policy` in `r/R/policy.R` gives it.
    pub(super) fn chunk_policy(&self, options: &Node, start: &Place) -> Result<Policy> {
        let at_header = |message: String| {
            let above = (1..=start.line).rev().map(|line| Place { line, ..start.clone() });
            let mut lines = above.filter_map(|place| Some((self.locator.line(&place)?, place))).take(30);
            let (code, place) = lines
                .find(|(line, _)| line.contains("cache"))
                .unwrap_or_else(|| (self.locator.line(start).unwrap_or_default(), start.clone()));
            Diagnostic::new(message).at(place.file, place.line, code)
        };
        if let Some(problem) = options.get("problem").strings().pop() {
            return Err(at_header(problem));
        }
        let max_age = options.get("max_age").strings().pop().map(|text| policy::parse_duration(&text));
        Ok(Policy {
            never: options.get("never").is_true(),
            always: options.get("always").is_true(),
            extra: options.get("extra").digest,
            skip: options.get("skip").strings().into_iter().collect(),
            max_age: max_age.transpose().map_err(|problem| at_header(format!("cache.max.age: {problem}")))?,
            tags: options.get("tags").strings().into_iter().collect(),
        })
    }

    /// The chunk's policy, and that of each rule that names the expression.
    pub(super) fn step_policy(&mut self, chunk: &Named, code: &Mentions, text: &str, place: &Place) -> Policy {
        let mut policy = chunk.policy.clone();
        for (index, rule) in self.job.rules.iter().enumerate() {
            let in_file = rule.part_of(&place.file.to_string_lossy());
            let names_line = |line: usize| {
                (place.line..place.line + text.lines().count().max(1)).contains(&line) || line + 1 == chunk.start.line
            };
            let applies = |part: &str| match part.parse() {
                Ok(line) => in_file.is_some() && names_line(line),
                Err(_) => part.is_empty() || part == chunk.label || code.targets.contains(part),
            };
            if in_file.or(rule.part_of(self.job.unit)).is_some_and(applies) {
                policy.add(&rule.policy);
                self.applied_rules.insert(index);
            }
        }
        policy
    }

    /// Why the author wants the expression to run although `trace` is valid.
    pub(super) fn reason_from_policy(&self, step: &Step, trace: &Trace) -> Option<Reason> {
        // A second attempt is the same weave.
        if self.progress.ran.get(&step.key).is_some_and(|reason| *reason != Reason::Cheap) {
            None
        } else if step.policy.always {
            Some(Reason::Always)
        } else if step.policy.never {
            Some(Reason::Uncached)
        } else {
            step.policy.expiry(trace.made).filter(|expiry| *expiry <= policy::now()).map(|_| Reason::Expired)
        }
    }

    /// The pinned trace, as if it had read what there is now. The weave notes it if that is not so.
    pub(super) fn pinned_trace(&mut self, step: &Step) -> Flow<Option<Arc<Trace>>> {
        let pin = self.job.pins.iter().find(|pin| pin.key == step.key);
        let Some(trace) = pin.and_then(|pin| step.traces.iter().find(|trace| trace.id == pin.trace)) else {
            return Ok(None);
        };
        let Some(reason) = self.staleness(step, trace)? else { return Ok(Some(trace.clone())) };
        self.outdated_pins.insert(step.key, reason);
        let mut reads = Vec::new();
        for Read { subject, .. } in &trace.reads {
            reads.push(Read::new(subject.clone(), self.fingerprint(step, subject)?));
        }
        Ok(Some(Arc::new(Trace { reads, ..Trace::clone(trace) })))
    }

    /// Keeps a trace's tags in step with the document, and notes when the weave's result will be too old.
    pub(super) fn note_policy(&mut self, step: &Step, trace: &Trace) -> Flow<()> {
        if trace.tags != step.policy.tags && !self.outdated_pins.contains_key(&step.key) {
            self.job.disk.store.put_trace(
                trace.id,
                trace.key,
                &Trace { tags: step.policy.tags.clone(), ..trace.clone() },
            )?;
        }
        if self.job.pins.iter().all(|pin| pin.key != step.key) {
            self.expires = self.expires.into_iter().chain(step.policy.expiry(trace.made)).reduce(f64::min);
        }
        Ok(())
    }

    /// A rule or pin that matches nothing is probably a slip, or left from an edit.
    pub(super) fn report_unused_overrides(&self, keys: impl Fn(Fingerprint) -> bool) {
        let notify = |diagnostic| self.job.caller.notice(Some(self.job.unit), diagnostic);
        for (_, rule) in self
            .job
            .rules
            .iter()
            .enumerate()
            .filter(|(index, rule)| rule.part_of(self.job.unit).is_some() && !self.applied_rules.contains(index))
        {
            notify(Diagnostic::new(format!("the rule for `{}` matches no expression", rule.selector)).hint(
                "after the colon, write a line number, a chunk's label or a variable that an expression assigns",
            ));
        }
        for pin in self.job.pins.iter().filter(|pin| !keys(pin.key)) {
            notify(
                Diagnostic::new("this code was pinned, and is no longer in the document")
                    .at(pin.file.path(), pin.line as usize, &pin.code)
                    .hint(format!(
                        "a pin does not follow an edit of its code; `orchestrate unpin {}` drops the document's pins",
                        pin.unit
                    )),
            );
        }
    }
}
