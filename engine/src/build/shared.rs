//! Units that write the same file. They may, while they agree on its bytes, but never at the same time: each hides its
//! earlier outputs as it runs, and could record the other's bytes as its own.

use std::sync::Arc;

use orchestrate_store::Fingerprint;

use super::Roster;
use crate::disk::Output;
use crate::model::{Detail, FileName, Read, Result, State, Subject, Trace};

/// The files of unit `one` that `other` has written too.
pub(super) fn outputs(roster: &Roster, one: usize, other: usize) -> impl Iterator<Item = &Output> {
    let records = move |unit: usize| roster.records_of(&roster.units[unit]);
    let files = records(one).flat_map(|record| &record.outputs);
    files.filter(move |output| {
        ![output.state, output.before].contains(&State::Other)
            && output.state != State::Folder
            && records(other).any(|record| record.output(&output.name).is_some())
    })
}

/// Those of the files of two units that have run at once whose records cannot be trusted. A weaver's own files are the
/// same whoever copies them, but may have been missing while the other weaver replaced them.
pub(super) fn doubtful(roster: &Roster, one: usize, other: usize) -> Vec<FileName> {
    let both = outputs(roster, one, other).chain(outputs(roster, other, one));
    both.filter(|output| output.by_author || output.state == State::Absent).map(|output| output.name.clone()).collect()
}

/// Makes a unit run again, and with it the expressions that wrote `files`.
pub(super) fn doubt(roster: &mut Roster, unit: usize, files: &[FileName]) -> Result<()> {
    let (store, name) = (roster.context().store.clone(), &roster.units[unit].name);
    for (id, record) in roster.records.iter_mut().filter(|(id, _)| id.unit == *name) {
        let Some(file) = files.iter().find(|file| record.output(file).is_some()) else { continue };
        for trace in store.graph::<Detail>(id)?.nodes.iter().filter_map(|node| node.trace) {
            let wrote = |trace: Trace| trace.files.iter().any(|effect| files.contains(&effect.name));
            if store.trace(trace)?.is_some_and(wrote) {
                store.remove_trace(trace)?;
            }
        }
        let never = Read::new(Subject::Stamp(file.clone()), Fingerprint::of("shared"));
        Arc::make_mut(record).reads.push(never);
        store.put_record(id, record)?;
    }
    Ok(())
}
