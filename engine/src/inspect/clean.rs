//! Finds and removes the files that builds wrote and nobody has changed. The records stay, so the next build puts
//! them back without R.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::DirEntry;

use crate::build::Roster;
use crate::disk::Output;
use crate::model::{FileName, Result, State};

#[derive(Default)]
pub struct Plan {
    /// What a folder holds comes before the folder.
    pub remove: Vec<Output>,
    pub keep: Vec<(FileName, Spared)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spared {
    /// Someone changed it after it was built.
    Edited,
    /// It was there before, and the code changed it in place.
    Input,
    Outside,
}

/// For the named units, or else for all of them and the leftovers.
pub fn plan(roster: &Roster, units: Option<&[usize]>) -> Plan {
    let disk = &roster.context().disk;
    let is_wanted = |name: &str| units.is_none_or(|units| units.iter().any(|unit| roster.units[*unit].name == name));
    let records = roster.records.iter().filter(|(id, _)| is_wanted(&id.unit)).flat_map(|(_, record)| &record.outputs);
    // Built in two ways, a unit may have left either of two versions of a file.
    let mut versions: BTreeMap<&FileName, Vec<&Output>> = BTreeMap::new();
    for output in records.chain(roster.leftovers.values().filter(|_| units.is_none())) {
        versions.entry(&output.name).or_default().push(output);
    }
    let everything = roster.records.values().flat_map(|record| &record.outputs);
    let (made, changed): (Vec<_>, Vec<_>) = everything.partition(|output| output.before == State::Absent);
    // What one script makes and another updates is no input.
    let is_input = |output: &&Output| !made.iter().any(|made| made.name == output.name);
    let inputs: BTreeSet<_> = changed.into_iter().filter(is_input).map(|output| &output.name).collect();
    let (mut plan, mut gone) = (Plan::default(), BTreeSet::new());
    for (name, versions) in versions.into_iter().rev() {
        let path = disk.path(name);
        let found = disk.state(&path);
        let is_same = |output: &&Output| {
            output.state == found || (found.object().is_some() && output.state.object() == found.object())
        };
        // Not `Disk::list`: an ignored file keeps its folder too.
        let is_gone = |entry: DirEntry| gone.contains(&name.join(entry.file_name()));
        let is_emptied = || path.read_dir().is_ok_and(|mut entries| entries.all(|entry| entry.is_ok_and(is_gone)));
        match versions.into_iter().find(is_same) {
            _ if found == State::Absent => {}
            _ if found == State::Folder && !(name.is_in_workspace() && is_emptied()) => {}
            _ if inputs.contains(name) => plan.keep.push((name.clone(), Spared::Input)),
            _ if !name.is_in_workspace() => plan.keep.push((name.clone(), Spared::Outside)),
            None => plan.keep.push((name.clone(), Spared::Edited)),
            Some(output) => {
                gone.insert(name.clone());
                plan.remove.push(output.clone());
            }
        }
    }
    plan
}

/// Removes one entry of a plan. The roster must hold the lock.
pub fn remove(roster: &mut Roster, output: &Output) -> Result<()> {
    let context = roster.context().clone();
    let path = context.disk.path(&output.name);
    // No bytes are destroyed that the store does not hold.
    if !output.state.object().map_or(Ok(true), |object| context.store.has(object))? {
        output.state.save(&path, &context.store)?;
        context.store.commit()?;
    }
    State::Absent.restore(&path, &context.store)?;
    roster.remove_leftover(&output.name)?;
    Ok(context.store.commit()?)
}
