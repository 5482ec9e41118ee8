//! Deals with the files that no unit writes any more.

use crate::diagnostic::Result;
use crate::files::{FOUND, Output, State, WOVEN};
use crate::project::Project;
use crate::unit::Kind;

/// What the weaver made, and figures, are removed. Data that the author's code wrote may have cost hours, so it stays
/// on disk as a leftover, which no unit finds. So does a file that was only found to be new, which a person may
/// have saved. A file that someone has changed since is theirs.
pub(super) fn retire(project: &mut Project, mut outputs: Vec<Output>) -> Result<()> {
    outputs.retain(|output| !project.records.values().any(|record| record.output(&output.name).is_some()));
    // What a folder holds goes before the folder does.
    outputs.sort_by(|one, other| other.name.cmp(&one.name));
    let site = project.site.clone();
    for output in outputs {
        let path = site.disk.path(&output.name);
        if site.disk.state(&path) != output.state {
        } else if output.before != State::Absent {
            output.before.restore(&path, &site.store)?;
        } else if output.name.is_in_workspace()
            && site.store.note::<bool>(FOUND, &output.name.to_string())?.is_none()
            && (!output.by_author || output.name.is_figure() || output.state == State::Folder)
        {
            output.state.save(&path, &site.store)?;
            State::Absent.restore(&path, &site.store)?;
            if output.by_author && path.is_dir() {
                project.add_leftover(output)?;
            }
        } else {
            project.add_leftover(output)?;
        }
    }
    Ok(())
}

/// Drops the records of sources that are gone and of steps that the config no longer has. Their files stay.
pub(super) fn forget_removed_units(project: &mut Project) -> Result<()> {
    let site = project.site.clone();
    let is_gone = |unit: &str, record: &crate::stage::Record| match record.sources.first() {
        Some(source) => !site.disk.path(&source.name).exists(),
        None => {
            !site.disk.root().join(unit).is_file()
                && !project.units.iter().any(|other| other.name == unit && matches!(other.kind, Kind::Step(_)))
        }
    };
    let names: std::collections::HashSet<&str> = project.units.iter().map(|unit| unit.name.as_str()).collect();
    let gone: Vec<_> = project
        .records
        .iter()
        .filter(|(id, record)| !names.contains(id.unit.as_str()) && is_gone(&id.unit, record))
        .map(|(id, _)| id.clone())
        .collect();
    for id in gone {
        site.store.remove_record(&id)?;
        site.store.remove_note(WOVEN, &format!("{}\0{}", id.unit, id.stage))?;
        let outputs = project.records.remove(&id).map(|record| record.outputs.clone()).unwrap_or_default();
        for output in outputs.into_iter().filter(|output| output.before == State::Absent) {
            if !project.records.values().any(|record| record.output(&output.name).is_some()) {
                project.add_leftover(output)?;
            }
        }
    }
    Ok(())
}
