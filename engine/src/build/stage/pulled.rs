//! Puts a step's outputs in place from a trace that came from the shared cache, instead of running it.

use super::{Checker, Known, Record, Update, distrust};
use crate::build::remote;
use crate::model::diagnostic::Result;
use crate::model::file::{FileName, State};
use crate::model::subject::{Read, Subject};
use crate::model::trace::Trace;

impl Update<'_> {
    /// When a step that ran at `made` must run again by the config's rules.
    pub(super) fn expiry(&self, made: f64) -> Option<f64> {
        let rules = self.task.unit.rules.iter();
        rules.filter_map(|rule| if rule.policy.never { Some(0.0) } else { rule.policy.expiry(made) }).reduce(f64::min)
    }

    /// The record that the step would have left, if some pulled run of it holds here.
    pub(super) fn take_pulled(&mut self, recipe: &Read) -> Result<Option<Record>> {
        for trace in self.context.store.traces::<Trace>(remote::step_key(recipe))? {
            if self.holds(&trace, recipe)
                && remote::trespass(&trace, &self.context.disk)?.is_none()
                && let Some(record) = self.apply(trace)?
            {
                return Ok(Some(record));
            }
        }
        Ok(None)
    }

    fn holds(&self, trace: &Trace, recipe: &Read) -> bool {
        let (disk, mut known) = (&self.context.disk, Known::default());
        let mut checker = Checker::new(disk, &self.task.leftovers, &mut known);
        let is_written = |name: &FileName| trace.files.iter().any(|effect| effect.name == *name);
        let unlisted = |name: &FileName| self.is_unlisted(name) || is_written(name);
        let was_output = |name: &FileName| self.previous().is_some_and(|record| record.output(name).is_some());
        // A run would find neither its earlier outputs, nor an input as it has left it.
        let finds_earlier_output = trace.reads.iter().filter_map(|read| read.subject.file()).any(was_output)
            || self.previous().is_some_and(|record| record.outputs.iter().any(|output| output.before != State::Absent));
        // The step may append to a file that it finds, or leave it be.
        let meets_stranger = trace.files.iter().any(|effect| {
            let is_known = was_output(&effect.name) || self.task.leftovers.contains_key(&effect.name);
            !is_known && ![State::Absent, effect.state].contains(&disk.state(&disk.path(&effect.name)))
        });
        let differs_beside = trace.ambient.iter().any(|read| {
            read.subject.file().is_some_and(|name| disk.path(name).exists())
                && checker.file(&read.subject, &unlisted) != read.fingerprint
        });
        let record = Record { reads: trace.reads.clone(), expires: self.expiry(trace.made), ..Record::default() };
        !(finds_earlier_output || meets_stranger || differs_beside)
            && distrust(&record, &self.task.unit, disk).is_none()
            && checker.changes(&record, recipe, &unlisted).is_empty()
    }

    /// `None` if an output cannot be had. The files are then as after a run that failed.
    fn apply(&mut self, trace: Trace) -> Result<Option<Record>> {
        let ledger = self.open_ledger(self.earlier())?;
        let mut ledger = ledger.lock();
        let applied = trace.files.iter().map(|effect| ledger.apply(effect, true)).find(|done| *done != Ok(true));
        if let Some(failure) = applied {
            self.notify(ledger.roll_back()?.notices);
            return failure.map(|_| None);
        }
        let settlement = ledger.settle(&|name| self.is_unlisted(name))?;
        self.notify(settlement.notices);
        self.outcome.unwritten.extend(settlement.unwritten);
        self.context.store.touch_traces([trace.id])?;
        let root = self.context.disk.fingerprint(&Subject::Root, &[]).map(|root| Read::new(Subject::Root, root));
        Ok(Some(Record {
            reads: trace.reads.into_iter().filter(|read| read.subject != Subject::Root).chain(root).collect(),
            outputs: settlement.outputs,
            overhead: trace.seconds,
            expires: self.expiry(trace.made),
            made: trace.made,
            ..Record::default()
        }))
    }
}
