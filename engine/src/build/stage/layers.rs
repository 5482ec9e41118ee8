//! Chooses for one stage between leaving it, restoring its outputs, splicing prose and running it.

use std::sync::Arc;
use std::time::Instant;

use super::splice::can_splice;
use super::{Afresh, CAUSES, Checker, Known, Record, Update, distrust, recipe};
use crate::build::context::Executor;
use crate::build::slurm;
use crate::disk::close_journals;
use crate::model::caller::Halt;
use crate::model::diagnostic::{Diagnostic, Result};
use crate::model::event::{Event, How, Tally};
use crate::model::file::FileName;
use crate::model::subject::Reason;
use crate::source::unit::Stage;

impl Update<'_> {
    pub(super) fn previous(&self) -> Option<&Arc<Record>> {
        self.task.records.get(self.stage.name())
    }

    pub(super) fn name(&self) -> String {
        format!("{}\0{}", self.task.unit.name, self.stage.name())
    }

    pub(super) fn is_unlisted(&self, name: &FileName) -> bool {
        self.task.downstream.contains(name) || self.task.records.values().any(|record| record.output(name).is_some())
    }

    /// Returns the new record, if there is one.
    pub(super) fn run(&mut self) -> Result<Option<Arc<Record>>, Halt> {
        let (context, task, since) = (self.context, self.task, Instant::now());
        let recipe = recipe(&task.unit, self.stage, &context.disk);
        let is_forced = task.always || (!task.unit.forced.is_empty() && self.stage != Stage::Typeset);
        let previous = self.previous().filter(|_| !is_forced).cloned();
        let mut known = Known::default();
        let mut checker = Checker::new(&context.disk, &task.leftovers, &mut known);
        let mut reasons = match &previous {
            Some(record) => checker.changes(record, &recipe, &|name| self.is_unlisted(name)),
            None => vec![if is_forced { Reason::Forced } else { Reason::New }],
        };
        reasons.extend(previous.as_ref().and_then(|record| distrust(record, &task.unit, &context.disk)));
        if let Some(record) = previous.as_ref().filter(|record| reasons.is_empty() || can_splice(record, &reasons)) {
            match self.restore(record, &checker)? {
                None => reasons = vec![Reason::Lost],
                Some(restored) if reasons.is_empty() => {
                    self.count_as_reused(record);
                    if !restored.is_empty() {
                        self.announce(How::Restored, &restored, since);
                    }
                    return Ok(None);
                }
                Some(_) => {
                    if let Some(spliced) = self.splice(record, &reasons)? {
                        self.count_as_reused(record);
                        return Ok(Some(self.finish(spliced, How::Spliced, since)?));
                    }
                }
            }
        }
        if self.stage == Stage::Command
            && !is_forced
            && let Some(record) = self.take_pulled(&recipe)?
        {
            self.count_as_reused(&record);
            return Ok(Some(self.conclude(record, How::Restored, &reasons, since)?));
        }
        let (unit, stage) = (task.unit.name.clone(), self.stage.name().to_owned());
        let cause = reasons.clone();
        if self.previous().is_none() {
            // If it fails, this tells the views that the stage was wanted.
            context.store.put_note(CAUSES, &self.name(), &cause)?;
        }
        context.caller.send(Event::Started {
            unit,
            stage,
            reason: reasons.swap_remove(0),
            expected: self.previous().map(|record| record.seconds()),
        });
        let mut record = self.dispatch(since)?;
        record.reads.push(recipe);
        Ok(Some(self.conclude(record, How::Ran, &cause, since)?))
    }

    /// Until its record is safe, only the journals tell the stage's new files and changed inputs from the author's.
    fn conclude(&self, record: Record, how: How, cause: &[Reason], since: Instant) -> Result<Arc<Record>> {
        self.context.store.put_note(CAUSES, &self.name(), &cause)?;
        let record = self.finish(record, how, since)?;
        close_journals(&self.context.store, &self.name());
        Ok(record)
    }

    /// Runs the stage in a job, in a worker that stood ready, or here.
    fn dispatch(&mut self, since: Instant) -> Result<Record, Halt> {
        let (context, task, stage) = (self.context, self.task, self.stage);
        // LaTeX takes less time than a queue does, and follows each edit of prose.
        if context.options.executor == Executor::Slurm && stage != Stage::Typeset {
            return self.adopt(slurm::run(context, task, stage));
        }
        match context.options.standby.as_ref().and_then(|standby| standby.take_over(context, task, stage)) {
            Some(afresh) => {
                // The worker's own time is mostly that of waiting.
                let overhead = self.previous().map_or(0.0, |record| record.overhead);
                Ok(Record { overhead, ..self.adopt(afresh)? })
            }
            None => self.run_afresh(since),
        }
    }

    fn adopt(&mut self, Afresh { result, outcome, failed }: Afresh) -> Result<Record, Halt> {
        self.outcome.tally += outcome.tally;
        self.outcome.unwritten.extend(outcome.unwritten);
        self.outcome.touched.extend(outcome.touched);
        self.failed = failed;
        result
    }

    fn count_as_reused(&mut self, record: &Record) {
        self.outcome.tally += Tally { reused: record.expressions, saved: record.seconds(), ..Tally::default() };
    }

    /// Puts back the outputs that are missing or changed. `None` if the store has lost one.
    fn restore(&self, record: &Record, checker: &Checker) -> Result<Option<Vec<FileName>>> {
        let (disk, store) = (&self.context.disk, &self.context.store);
        let mut restored = Vec::new();
        for (output, found) in checker.damaged(record) {
            self.notify(output.keep_edits(found, disk, store)?);
            if !output.state.restore(&disk.path(&output.name), store)? {
                return Ok(None);
            }
            restored.extend(output.state.object().map(|_| output.name.clone()));
        }
        Ok(Some(restored))
    }

    pub(super) fn notify(&self, notices: impl IntoIterator<Item = Diagnostic>) {
        notices.into_iter().for_each(|notice| self.context.caller.notice(Some(&self.task.unit.name), notice));
    }

    fn announce(&self, how: How, outputs: &[FileName], since: Instant) {
        let (unit, stage) = (self.task.unit.name.clone(), self.stage.name().to_owned());
        let outputs = outputs.iter().map(ToString::to_string).collect();
        self.context.caller.send(Event::Finished { unit, stage, how, outputs, seconds: since.elapsed().as_secs_f64() });
    }

    fn finish(&self, record: Record, how: How, since: Instant) -> Result<Arc<Record>> {
        self.context.store.put_record(&self.task.unit.stage_id(self.stage), &record)?;
        self.context.store.commit()?;
        let files = || {
            record
                .outputs
                .iter()
                .filter(|output| output.state.object().is_some())
                .map(|output| output.name.clone())
                .collect()
        };
        self.announce(how, &if record.principal.is_empty() { files() } else { record.principal.clone() }, since);
        Ok(Arc::new(record))
    }
}
