//! Puts a step's outputs in place from a trace that came from the shared cache, instead of running it.

use super::work::Work;
use super::{Checker, Known, distrust};
use crate::build::{Record, remote};
use crate::disk::Output;
use crate::model::{FileName, Read, Result, State, Subject, Trace};

/// The record that the step would have left, if some pulled run of it holds here.
pub(super) fn take(work: Work, recipe: &Read, unwritten: &mut Vec<Output>) -> Result<Option<Record>> {
    for trace in work.context.store.traces::<Trace>(remote::step_key(recipe))? {
        if holds(work, &trace, recipe)
            && remote::trespass(&trace, &work.context.disk)?.is_none()
            && let Some(record) = apply(work, trace, unwritten)?
        {
            return Ok(Some(record));
        }
    }
    Ok(None)
}

fn holds(work: Work, trace: &Trace, recipe: &Read) -> bool {
    let (disk, mut known) = (&work.context.disk, Known::default());
    let mut checker = Checker::new(disk, &work.task.leftovers, &mut known);
    let is_written = |name: &FileName| trace.files.iter().any(|effect| effect.name == *name);
    let unlisted = |name: &FileName| work.is_unlisted(name) || is_written(name);
    let was_output = |name: &FileName| work.previous().is_some_and(|record| record.output(name).is_some());
    // A run would find neither its earlier outputs, nor an input as it has left it.
    let finds_earlier_output = trace.reads.iter().filter_map(|read| read.subject.file()).any(was_output)
        || work.previous().is_some_and(|record| record.outputs.iter().any(|output| output.before != State::Absent));
    // The step may append to a file that it finds, or leave it be.
    let meets_stranger = trace.files.iter().any(|effect| {
        let is_known = was_output(&effect.name) || work.task.leftovers.contains_key(&effect.name);
        !is_known && ![State::Absent, effect.state].contains(&disk.state_of(&effect.name))
    });
    let differs_beside = trace.ambient.iter().any(|read| {
        read.subject.file().is_some_and(|name| disk.path(name).exists())
            && checker.file(&read.subject, &unlisted) != read.fingerprint
    });
    let record = Record { reads: trace.reads.clone(), expires: work.expiry(trace.made), ..Record::default() };
    !(finds_earlier_output || meets_stranger || differs_beside)
        && distrust(&record, &work.task.unit, disk).is_none()
        && checker.changes(&record, recipe, &unlisted).is_empty()
}

/// `None` if an output cannot be had. The files are then as after a run that failed.
fn apply(work: Work, trace: Trace, unwritten: &mut Vec<Output>) -> Result<Option<Record>> {
    let ledger = work.open_ledger(work.earlier())?;
    let mut ledger = ledger.lock();
    let applied = trace.files.iter().map(|effect| ledger.apply(effect, true)).find(|done| *done != Ok(true));
    if let Some(failure) = applied {
        work.notify(ledger.roll_back()?.notices);
        return failure.map(|_| None);
    }
    let settlement = ledger.settle(&|name| work.is_unlisted(name))?;
    work.notify(settlement.notices);
    unwritten.extend(settlement.unwritten);
    work.context.store.touch_traces([trace.id])?;
    let root = work.context.disk.read(Subject::Root, &[]);
    Ok(Some(Record {
        reads: trace.reads.into_iter().filter(|read| read.subject != Subject::Root).chain(root).collect(),
        outputs: settlement.outputs,
        overhead: trace.seconds,
        expires: work.expiry(trace.made),
        made: trace.made,
        ..Record::default()
    }))
}
