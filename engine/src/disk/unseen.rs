//! Finds afterwards what was written by code that we could not watch.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::Ledger;
use super::census::{Census, Entry, is_document, is_passed_over};
use super::file_tracer::Access;
use super::region::Region;
use crate::model::diagnostic::{Diagnostic, Result};
use crate::model::file::{FileName, State};

/// The topic of the store's notes on the outputs that nothing was seen to write. A person may have saved one meanwhile.
pub(crate) const FOUND: &str = "found";

/// Folders as they were before such code began.
pub(super) type Watched = Vec<(PathBuf, Arc<Census>)>;

impl Ledger {
    /// The stage must run again in the next build, whatever its record says.
    pub(crate) fn doubt(&mut self, notice: Option<Diagnostic>) {
        self.is_doubted = true;
        let is_new = |notice: &Diagnostic| self.outputs.notices.iter().all(|told| told.message != notice.message);
        self.outputs.notices.extend(notice.filter(is_new));
    }

    /// Until the frame ends, anything in the workspace may be written unseen.
    pub(crate) fn expect_writes(&mut self) -> Result<()> {
        if std::mem::replace(&mut self.frame.expects_writes, true) {
            return Ok(());
        }
        // There will be no later moment at which to take an earlier output out of sight.
        let outputs = &self.outputs;
        let is_in_the_way = |name: &&FileName| {
            let is_authors = outputs.standing[*name].by_author && !outputs.leftovers.contains(*name);
            !outputs.is_on_show(name) || (self.in_expression && is_authors && name.is_figure())
        };
        for name in outputs.standing.keys().filter(is_in_the_way).cloned().collect::<Vec<_>>() {
            self.hide(&name)?;
        }
        let temporary = self.regions.temporary.clone().filter(|_| self.in_expression);
        temporary.into_iter().chain([self.disk.root().to_owned()]).for_each(|folder| self.watch(folder));
        Ok(())
    }

    pub(super) fn watch(&mut self, folder: PathBuf) {
        if self.frame.watched.iter().all(|(watched, _)| *watched != folder) {
            let census = self.census(&folder);
            self.frame.watched.extend(census.map(|census| (folder, census)));
        }
    }

    /// Enters all that has been written unseen so far.
    pub(super) fn find_writes(&mut self) -> Result<()> {
        let mut changed = Vec::new();
        // An expression may also have written through a connection that was open already.
        if self.in_expression || !self.frame.watched.is_empty() {
            self.trees.forget_censuses();
        }
        for (folder, before) in self.frame.watched.clone() {
            let Some(after) = self.census(&folder) else {
                self.lose_track(&self.disk.name(&folder));
                continue;
            };
            let gone = before.entries.keys().filter(|path| !after.entries.contains_key(*path));
            let others = after.entries.iter().filter(|(path, entry)| before.entries.get(*path) != Some(entry));
            changed.extend(gone.chain(others.map(|(path, _)| path)).cloned());
        }
        changed.iter().try_for_each(|path| self.find_write(path))
    }

    /// Code that we do see must not take what the frame has written for an input.
    pub(super) fn find_writes_before(&mut self, access: &Access) -> Result<()> {
        match access {
            _ if self.frame.watched.is_empty() => Ok(()),
            Access::List(path) if !self.frame.watched.iter().any(|(top, _)| path.starts_with(top)) => Ok(()),
            Access::List(_) | Access::Rename { .. } => self.find_writes(),
            Access::Read(path) | Access::Probe(path) | Access::Write { path, .. } => self.find_write(path),
            Access::ChangeMode(path) | Access::MakeFolder(path) | Access::Remove(path) => self.find_write(path),
            Access::Execute { .. } | Access::Connect => Ok(()),
        }
    }

    fn find_write(&mut self, path: &Path) -> Result<()> {
        let mut watched = self.frame.watched.iter();
        let Some((_, census)) = watched.find(|(top, _)| path.starts_with(top) && path != top).cloned() else {
            return Ok(());
        };
        let (Region::Tracked(name), Some(folder)) = (self.regions.of(path, &self.disk), path.parent()) else {
            return Ok(());
        };
        if self.frame.writes.contains_key(&name) || self.is_weavers(&name, path) || is_passed_over(path, &self.disk) {
            return Ok(());
        }
        let (before, after) = (census.entries.get(path).copied(), Entry::at(path, &self.disk));
        if before == after || (after.is_none() && self.outputs.hidden.contains_key(&name) && !self.is_claimed(&name)) {
            return Ok(());
        }
        if !census.entered.contains(folder) {
            self.find_write(folder)?;
            // What lies behind a new link is not new.
            if folder.is_symlink() || !name.parent().is_some_and(|folder| self.made_folder(&folder)) {
                return Ok(());
            }
        }
        let is_changed = before.map(|entry| entry.content) != after.map(|entry| entry.content);
        if name.path().is_absolute() && !self.is_claimed(&name) {
            // Others may be at work out there, so nothing is taken for ours.
            if is_changed {
                self.lose_track(&name);
            }
        } else if before.is_none() || self.is_claimed(&name) || self.outputs.stands(&name) {
            self.adopt_found(&name, before)?;
        } else if !is_document(&name) {
            // What it held is lost, and it may be the author's save. So it is never moved or put back.
            if after.is_some() {
                self.outputs.found(&name, State::Other, self.in_expression);
            }
            if is_changed {
                self.lose_track(&name);
                self.doubt(Some(changed_unseen(&name)));
            }
        }
        Ok(())
    }

    fn is_claimed(&self, name: &FileName) -> bool {
        name.is_temporary() || self.outputs.claims.contains_key(name)
    }

    fn is_weavers(&self, name: &FileName, path: &Path) -> bool {
        self.device_file.as_deref() == Some(path)
            || self.outputs.claims.get(name).is_some_and(|claim| !claim.by_author || !self.in_expression)
    }

    fn adopt_found(&mut self, name: &FileName, before: Option<Entry>) -> Result<()> {
        let is_new = before.is_none() || self.outputs.stands(name);
        if !self.is_claimed(name) {
            if is_document(name) && self.disk.path(name).is_file() && !self.frame.started_unseen {
                return Ok(()); // Far more likely a person's new document.
            } else if !self.outputs.hidden.contains_key(name) && !self.outputs.stands(name) {
                self.outputs.add_to_journal(name)?;
                self.store.put_note(FOUND, &name.to_string(), &true)?;
            }
            self.outputs.found(name, State::Absent, self.in_expression);
        }
        let original = before.and_then(|entry| entry.content).filter(|_| !is_new);
        self.frame.originals.entry(name.clone()).or_insert(original);
        self.note_change(name, self.in_expression);
        self.created.extend(is_new.then(|| name.clone()));
        self.frame.writes.insert(name.clone(), (if is_new { State::Absent } else { State::Other }, false));
        Ok(())
    }

    /// The frame has changed something in a way that cannot be done again from the store.
    fn lose_track(&mut self, name: &FileName) {
        self.frame.unseen.insert(format!("who changed `{name}`"));
    }
}

fn changed_unseen(name: &FileName) -> Diagnostic {
    Diagnostic::new(format!("{name} changed while code ran that the portable tracer cannot watch"))
        .note("it stays as it is now, and that code runs again in the next build")
        .hint("if the code uses it, name it in the command; if not, list it under `ignore` in the config")
}
