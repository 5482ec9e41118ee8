//! Lets a document that was only ever woven count as finished, for the commands that look at a workspace.

use orchestrate_store::StageId;

use super::Roster;
use super::stage::note_name;
use crate::model::Reason;

/// Has each document that was only ever built with `--weave-only` stop there.
pub fn take_all_as_built(roster: &mut Roster) {
    (0..roster.units.len()).for_each(|index| take_as_built(roster, index));
}

pub(crate) fn take_as_built(roster: &mut Roster, index: usize) {
    let unit = &roster.units[index];
    let id = |stage: &str| StageId { unit: unit.name.clone(), stage: stage.to_owned() };
    // A stage that failed has a cause and no record.
    let was_tried = |stage| roster.records.contains_key(&id(stage)) || last_cause(roster, &id(stage)).is_some();
    let is_only_woven = unit.kind.describe().woven_by.is_some()
        && roster.records.contains_key(&id("weave"))
        && !["render", "typeset"].into_iter().any(was_tried);
    roster.units[index].weave_only |= is_only_woven;
}

/// Why a stage last ran.
pub(crate) fn last_cause(roster: &Roster, id: &StageId) -> Option<Vec<Reason>> {
    roster.context().store.note(super::stage::CAUSES, &note_name(&id.unit, &id.stage)).ok().flatten()
}
