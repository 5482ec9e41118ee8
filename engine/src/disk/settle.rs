//! Ends a stage: its new outputs are stored, or those of its last good run come back.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use super::edits::{Kept, note_personal, some_of};
use super::outputs::{Claim, LARGEST_BACKUP, Outputs};
use super::{FOUND, Output};
use crate::model::{Diagnostic, FileName, Read, Result, State};

/// How a stage left the files.
#[derive(Default)]
pub struct Settlement {
    pub reads: Vec<Read>,
    pub outputs: Vec<Output>,
    /// Earlier outputs that it did not write again. They are still in place.
    pub unwritten: Vec<Output>,
    /// Earlier outputs that it looked for and did not find.
    pub missed: Vec<FileName>,
    /// Files that it looked for in vain just before it failed.
    pub looked_for: Vec<FileName>,
    pub notices: Vec<Diagnostic>,
}

impl Outputs {
    /// After a stage that succeeded. Also returns the names that it has written.
    pub fn settle(&mut self) -> Result<(Settlement, BTreeSet<FileName>)> {
        let mut settlement = Settlement { notices: std::mem::take(&mut self.notices), ..Settlement::default() };
        let (disk, store) = (self.disk.clone(), self.store.clone());
        let (mut written, mut changed_inputs) = (BTreeSet::new(), Vec::new());
        for (name, claim) in std::mem::take(&mut self.claims) {
            let (path, before) = (disk.path(&name), claim.before());
            let state = disk.state(&path);
            if let Some(kept) = &claim.kept {
                kept.conclude(state == claim.found, &name, &store)?;
                note_personal(claim.found, false, &store)?;
            }
            let was_ours = self.hidden.contains_key(&name);
            if state == State::Folder && claim.found == State::Folder && !was_ours
                || (state == before && state != State::Absent && !was_ours)
            {
                self.remade.insert(name);
                continue; // Opened for writing, and left as it was: only an input.
            }
            written.insert(name.clone());
            if claim.found.object().is_some() && before == State::Absent && !was_ours && !claim.was_cleared {
                store.put_note(FOUND, &name.to_string(), &true)?;
            }
            let before = if state == State::Folder { State::Absent } else { before };
            if state != before {
                let is_huge =
                    before != State::Absent && path.metadata().is_ok_and(|metadata| metadata.len() > LARGEST_BACKUP);
                let state = if is_huge { state } else { state.save(&path, &store)? };
                self.bring_back(&name, state, &path);
                if before.object().is_some() && !was_ours && !self.inherited.contains(&name) {
                    changed_inputs.push(name.clone());
                }
                settlement.outputs.push(Output { name, state, before, by_author: claim.by_author });
            }
        }
        settlement.notices.extend(own_inputs_notice(&changed_inputs));
        // An input that is no longer changed stays as a clean run leaves it.
        let idle =
            self.hidden.iter().filter(|(name, (output, _))| !written.contains(*name) && output.before == State::Absent);
        let restored: BTreeSet<_> = idle.map(|(name, _)| name.clone()).collect();
        self.put_back(|name| restored.contains(name))?;
        let unwritten = restored.iter().filter_map(|name| self.hidden.get(name)).map(|(output, _)| output);
        let unwritten = unwritten.chain(self.standing.values());
        settlement.unwritten = unwritten.filter(|output| !self.leftovers.contains(&output.name)).cloned().collect();
        Ok((settlement, written))
    }

    /// After a stage that failed, having made these `claims`. It was only `suspected` of writing some of them.
    pub fn roll_back(&mut self, claims: &BTreeMap<FileName, Claim>, suspected: &HashSet<FileName>) -> Result<()> {
        self.put_back(|_| true)?;
        let (disk, store) = (&self.disk, &self.store);
        let replaced = claims.iter().filter(|(_, claim)| claim.found.object().is_some());
        for (name, claim) in replaced.filter(|(name, _)| !self.hidden.contains_key(*name)) {
            let found = disk.state_of(name);
            if found != claim.found {
                if suspected.contains(name) {
                    // Nothing was seen to write it, so this may be the author's save.
                    let message = format!("{name} changed during a build that did not finish, and is put back");
                    let kept = Kept::of_file(name, found, disk)?;
                    self.notices.extend(kept.map(|kept| kept.notice(message, "changed", disk)));
                }
                claim.found.restore(&disk.path(name), store)?;
            }
            let is_back = disk.state_of(name) == claim.found;
            claim.kept.iter().try_for_each(|kept| kept.conclude(is_back, name, store))?;
            if is_back && claim.kept.is_some() {
                note_personal(claim.found, true, store)?;
            }
        }
        self.originals.release();
        self.trim_journal()
    }
}

fn own_inputs_notice(names: &[FileName]) -> Option<Diagnostic> {
    let message = match names {
        [] => return None,
        [name] => format!("{name} is an input, and the code changes it"),
        _ => format!("{} are inputs, and the code changes them", some_of(names)),
    };
    let note = "each build starts again from the version that was there before, as a clean run would";
    Some(Diagnostic::new(message).note(note).hint("write the result to another file"))
}
