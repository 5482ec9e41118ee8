//! Run or reuse, and why; and what a step that ran is taken to depend on. These are functions of plain data: nothing
//! here starts a process, and what lies beyond R comes through [`Outside`].

pub(crate) mod absence;
pub(crate) mod course;
mod decide;
mod demand;
mod forecast;
pub(crate) mod forks;
pub(crate) mod inside;
pub(crate) mod mirror;
mod outline;
mod outlook;
mod overrides;
pub(crate) mod record;
mod report;
mod sharing;
mod step;
#[cfg(test)]
mod tests;
mod whole;

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

pub(crate) use course::{Course, Lessons};
pub(crate) use decide::{Attempts, Decision, Orders, Question};
pub(crate) use demand::Demand;
pub(crate) use forecast::Forecast;
pub(crate) use mirror::{Binding, Mirror, Packages, Recipe, Variables};
use orchestrate_store::Fingerprint;
pub(crate) use outline::{History, Outline};
pub(crate) use overrides::{Named, Overrides};
pub(crate) use report::{Report, Sent};
pub(crate) use step::{Chunk, Device, Drawing, Keys, Occurrences, Step};
pub(crate) use whole::Whole;

use crate::model::{CHUNK_DEVICE, OWN_DEVICE, Reason, Result, Subject, Trace};
use crate::source::Expression;

/// What a weave finds beyond R.
pub(crate) trait Outside {
    /// Of a subject that is no part of the mirror.
    fn fingerprint(&self, subject: &Subject, packages: &Packages) -> Result<Fingerprint>;

    /// Why a trace of an earlier release cannot be trusted, if it cannot. `code` is the text of its step.
    fn doubt(&self, trace: &Trace, code: &str, packages: &Packages) -> Option<Reason>;

    /// The text at `path`, if that is an R script.
    fn script(&self, path: &Path) -> Option<String>;

    /// Whether the shared library in a stored object has no variables.
    fn is_stateless(&self, object: Fingerprint) -> Option<bool>;

    /// Whether a word stands in the sources that are known so far.
    fn mentions(&self, word: &str) -> bool;

    /// Those of the documents, in order.
    fn expressions(&self) -> Vec<Expression>;

    /// The packages that must really be loaded. `None` stands for all.
    fn wanted_packages(&self) -> Option<&BTreeSet<String>>;

    fn arrival(&self, key: Fingerprint) -> Option<Arc<absence::Arrival>>;

    /// The seconds since R started.
    fn elapsed(&self) -> f64;

    fn root(&self) -> &Path;
}

/// All that a step would find at this point.
#[derive(Clone, Copy)]
pub(crate) struct Scene<'a> {
    pub course: &'a Course,
    /// The innermost open chunk.
    pub chunk: &'a Chunk,
    pub outside: &'a dyn Outside,
}

impl Scene<'_> {
    pub fn fingerprint(&self, step: &Step, subject: &Subject) -> Result<Fingerprint> {
        let mirror = &self.course.mirror;
        Ok(match subject {
            Subject::Layout => step.layout,
            Subject::Extra => step.policy.extra,
            Subject::Evaluation => self.chunk.evaluation,
            Subject::Device if self.course.is_own_device_current(self.chunk) => Fingerprint::of(OWN_DEVICE),
            Subject::Device if self.chunk.device.is_some() => Fingerprint::of(CHUNK_DEVICE),
            // Drawing would open R's default device.
            Subject::Device => Fingerprint::of("no device"),
            Subject::Variable(name) => {
                self.course.forks.fingerprint(name).unwrap_or_else(|| mirror.variables.fingerprint(name))
            }
            _ => mirror.fingerprint(subject).map_or_else(|| self.outside.fingerprint(subject, &mirror.packages), Ok)?,
        })
    }

    /// The one walk over a trace's reads, which gives both the decision and its explanation.
    pub fn staleness(&self, step: &Step, trace: &Trace) -> Result<Option<Reason>> {
        let mirror = &self.course.mirror;
        if let Some(reason) = self.outside.doubt(trace, &step.text, &mirror.packages) {
            return Ok(Some(reason));
        }
        for read in &trace.reads {
            if matches!(&read.subject, Subject::Variable(name) | Subject::Source(name) | Subject::Part(name, _) if step.policy.skips(name))
            {
                continue;
            }
            if let Some(reason) = read.against(self.fingerprint(step, &read.subject)?) {
                // A package that came or went explains less than the name that it brought.
                let is_vague = matches!(read.subject, Subject::SearchPath | Subject::Namespaces | Subject::Conflicts);
                return Ok(is_vague.then(|| mirror.ambient_change(trace)).flatten().or(Some(reason)));
            }
        }
        Ok(mirror.ambient_change(trace))
    }
}
