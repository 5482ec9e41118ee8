//! Deals with the files that no unit writes any more.

use std::collections::HashSet;
use std::fs;

use super::stage::note_name;
use super::{Roster, pages};
use crate::disk::{FOUND, Output, WOVEN};
use crate::model::{Result, State};

/// What the weaver made, and figures, are removed. Data that the author's code wrote may have cost hours, so it stays
/// on disk as a leftover, which no unit finds. So does a file that a person may have put there, and one that a page
/// among the leftovers shows. A file that someone has changed since is theirs.
pub(super) fn retire(roster: &mut Roster, mut outputs: Vec<Output>) -> Result<()> {
    outputs.retain(|output| roster.outputs().all(|other| other.name != output.name) || output.before != State::Absent);
    let context = roster.context().clone();
    let (disk, store, mut doomed) = (&context.disk, &context.store, Vec::new());
    for output in outputs.into_iter().filter(|output| disk.state_of(&output.name) == output.state) {
        if output.before != State::Absent {
            output.before.restore(&disk.path(&output.name), store)?;
        } else if output.name.is_in_workspace()
            && store.note::<bool>(FOUND, &output.name.to_string())?.is_none()
            && (!output.by_author || output.name.is_figure() || output.state == State::Folder)
        {
            doomed.push(output);
        } else {
            roster.add_leftover(output)?;
        }
    }
    let kept = roster.leftovers.keys().filter(|name| !doomed.is_empty() && pages::may_show(name));
    let kept: Vec<_> = kept.filter_map(|name| Some((name.clone(), fs::read(disk.path(name)).ok()?))).collect();
    // What a folder holds goes before the folder does.
    doomed.sort_by(|one, other| other.name.cmp(&one.name));
    for output in doomed {
        let path = disk.path(&output.name);
        if output.state == State::Folder || !kept.iter().any(|(page, text)| pages::shows(page, text, &output.name)) {
            output.state.save(&path, store)?;
            State::Absent.restore(&path, store)?;
        }
        let holds_leftovers = || roster.leftovers.keys().any(|name| name.path().starts_with(output.name.path()));
        if path.is_file() || (path.is_dir() && (output.by_author || holds_leftovers())) {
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
