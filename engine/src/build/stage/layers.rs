//! Chooses for one stage between leaving it, restoring its outputs, splicing prose and running it.

use std::sync::Arc;
use std::time::Instant;

use super::splice::{can_splice, splice};
use super::work::Work;
use super::{Afresh, CAUSES, Checker, Known, Update, distrust, pulled, recipe};
use crate::build::{Executor, Record, slurm};
use crate::disk::{Turn, close_journals};
use crate::model::{Event, FileName, Halt, How, Reason, Result, Tally};
use crate::source::Stage;

impl Update<'_> {
    /// Returns the new record, if there is one.
    pub(super) fn run(&mut self) -> Result<Option<Arc<Record>>, Halt> {
        let (Work { context, task, .. }, since) = (self.work, Instant::now());
        let recipe = recipe(&task.unit, self.work.stage, &context.disk);
        let is_forced = task.always || (!task.unit.forced.is_empty() && self.work.stage != Stage::Typeset);
        let previous = self.work.previous().filter(|_| !is_forced).cloned();
        let mut known = Known::default();
        let mut checker = Checker::new(&context.disk, &task.leftovers, &mut known);
        let mut reasons = match &previous {
            Some(record) => checker.changes(record, &recipe, &|name| self.work.is_unlisted(name)),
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
                    if let Some(spliced) = splice(self.work, record, &reasons)? {
                        self.count_as_reused(record);
                        return Ok(Some(self.finish(spliced, How::Spliced, since)?));
                    }
                }
            }
        }
        if self.work.stage == Stage::Command
            && !is_forced
            && let Some(record) = pulled::take(self.work, &recipe, &mut self.outcome.unwritten)?
        {
            self.count_as_reused(&record);
            return Ok(Some(self.conclude(record, How::Restored, &reasons, since)?));
        }
        let (unit, stage) = (task.unit.name.clone(), self.work.stage.name().to_owned());
        if self.work.previous().is_none() {
            // If it fails, this tells the views that the stage was wanted.
            context.store.put_note(CAUSES, &self.work.name(), &reasons)?;
        }
        let expected = self.work.previous().map(|record| record.seconds());
        context.caller.send(Event::Started { unit, stage, reason: reasons[0].clone(), expected });
        self.cause.clone_from(&reasons);
        let mut record = self.dispatch(since)?;
        record.reads.push(recipe);
        Ok(Some(self.conclude(record, How::Ran, &reasons, since)?))
    }

    /// Until its record is safe, only the journals tell the stage's new files and changed inputs from the author's.
    fn conclude(&self, record: Record, how: How, cause: &[Reason], since: Instant) -> Result<Arc<Record>> {
        self.work.context.store.put_note(CAUSES, &self.work.name(), &cause)?;
        let record = self.finish(record, how, since)?;
        close_journals(&self.work.context.store, &self.work.name());
        Ok(record)
    }

    /// Runs the stage in a job, in a worker that stood ready, or here.
    fn dispatch(&mut self, since: Instant) -> Result<Record, Halt> {
        let Work { context, task, stage } = self.work;
        // LaTeX takes less time than a queue does, and follows each edit of prose.
        if context.options.executor == Executor::Slurm && stage != Stage::Typeset {
            task.turn.iter().for_each(Turn::forfeit);
            return self.adopt(slurm::run(context, task, stage));
        }
        match context.options.standby.as_ref().and_then(|standby| standby.take_over(context, task, stage)) {
            Some(afresh) => {
                task.turn.iter().for_each(Turn::forfeit);
                // The worker's own time is mostly that of waiting.
                let overhead = self.work.previous().map_or(0.0, |record| record.overhead);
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
        let (disk, store) = (&self.work.context.disk, &self.work.context.store);
        let mut restored = Vec::new();
        for (output, found) in checker.damaged(record) {
            self.work.notify(output.keep_edits(found, disk, store)?);
            if !output.state.restore(&disk.path(&output.name), store)? {
                return Ok(None);
            }
            restored.extend(output.state.object().map(|_| output.name.clone()));
        }
        Ok(Some(restored))
    }

    fn announce(&self, how: How, outputs: &[FileName], since: Instant) {
        let (unit, stage) = (self.work.task.unit.name.clone(), self.work.stage.name().to_owned());
        let outputs = outputs.iter().map(ToString::to_string).collect();
        let seconds = since.elapsed().as_secs_f64();
        self.work.context.caller.send(Event::Finished { unit, stage, how, outputs, seconds });
    }

    fn finish(&self, record: Record, how: How, since: Instant) -> Result<Arc<Record>> {
        self.work.context.store.put_record(&self.work.task.unit.stage_id(self.work.stage), &record)?;
        self.work.context.store.commit()?;
        let mut shown = record.principal.clone();
        if shown.is_empty() {
            let files = record.outputs.iter().filter(|output| output.state.object().is_some());
            shown.extend(files.map(|output| output.name.clone()));
        }
        self.announce(how, &shown, since);
        Ok(Arc::new(record))
    }
}
