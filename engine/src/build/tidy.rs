//! Deals with the files that no unit writes any more.

use std::collections::HashSet;

use super::Roster;
use super::stage::note_name;
use crate::disk::{FOUND, Output, WOVEN};
use crate::model::{Result, State};

/// What the weaver made, and figures, are removed. Data that the author's code wrote may have cost hours, so it stays
/// on disk as a leftover, which no unit finds. So does a file that was only found to be new, which a person may
/// have saved. A file that someone has changed since is theirs.
pub(super) fn retire(roster: &mut Roster, mut outputs: Vec<Output>) -> Result<()> {
    outputs.retain(|output| roster.outputs().all(|other| other.name != output.name));
    // What a folder holds goes before the folder does.
    outputs.sort_by(|one, other| other.name.cmp(&one.name));
    let context = roster.context().clone();
    for output in outputs {
        let path = context.disk.path(&output.name);
        if context.disk.state(&path) != output.state {
        } else if output.before != State::Absent {
            output.before.restore(&path, &context.store)?;
        } else if output.name.is_in_workspace()
            && context.store.note::<bool>(FOUND, &output.name.to_string())?.is_none()
            && (!output.by_author || output.name.is_figure() || output.state == State::Folder)
        {
            output.state.save(&path, &context.store)?;
            State::Absent.restore(&path, &context.store)?;
            if output.by_author && path.is_dir() {
                roster.add_leftover(output)?;
            }
        } else {
            roster.add_leftover(output)?;
        }
    }
    Ok(())
}

/// Drops the records of sources that are gone and of steps that the config no longer has. Their files stay.
pub(super) fn forget_removed_units(roster: &mut Roster) -> Result<()> {
    let context = roster.context().clone();
    let is_gone = |unit: &str, record: &super::Record| match record.sources.first() {
        Some(source) => !context.disk.path(&source.name).exists(),
        None => {
            !context.disk.root().join(unit).is_file()
                && !roster.units.iter().any(|other| other.name == unit && other.command().is_some())
        }
    };
    let names: HashSet<&str> = roster.units.iter().map(|unit| unit.name.as_str()).collect();
    let gone = roster.records.iter().filter(|(id, record)| !names.contains(&*id.unit) && is_gone(&id.unit, record));
    for id in gone.map(|(id, _)| id.clone()).collect::<Vec<_>>() {
        context.store.remove_record(&id)?;
        context.store.remove_note(WOVEN, &note_name(&id.unit, &id.stage))?;
        let outputs = roster.records.remove(&id).map(|record| record.outputs.clone()).unwrap_or_default();
        for output in outputs.into_iter().filter(|output| output.before == State::Absent) {
            if roster.outputs().all(|other| other.name != output.name) {
                roster.add_leftover(output)?;
            }
        }
    }
    Ok(())
}
