//! Code that we cannot watch: it may have read whole folders, and what it wrote is found afterwards.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use orchestrate_store::Fingerprint;

use super::FOUND;
use crate::disk::census::{Entry, MOST_ENTRIES, is_document, is_passed_over};
use crate::disk::region::Region;
use crate::disk::trees::{Trees, View};
use crate::disk::{Access, Ledger, programs};
use crate::model::{Diagnostic, FileName, Reach, Result, State, Subject};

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

    pub(crate) fn watch(&mut self, folder: PathBuf) {
        if self.frame.watched.iter().all(|(watched, _)| *watched != folder) {
            let census = self.trees.census(&folder, &self.disk);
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
            let Some(after) = self.trees.census(&folder, &self.disk) else {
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
        self.written.created.extend(is_new.then(|| name.clone()));
        self.frame.writes.insert(name.clone(), (if is_new { State::Absent } else { State::Other }, false));
        Ok(())
    }

    /// The frame has changed something in a way that cannot be done again from the store.
    fn lose_track(&mut self, name: &FileName) {
        self.frame.unseen.insert(format!("who changed `{name}`"));
    }

    /// Call before the stage writes to `name`, once that looks as in a clean run.
    pub(super) fn note_change(&mut self, name: &FileName, by_author: bool) {
        self.trees.forget_censuses();
        if !self.portable || !by_author {
            return;
        }
        if self.in_expression && !self.frame.originals.contains_key(name) {
            let found = Entry::at(&self.path(name), &self.disk).and_then(|entry| entry.content);
            let found = found.map(|found| self.view().1.steady(name, found));
            self.frame.originals.insert(name.clone(), found);
        }
        self.trees.temporary.extend(name.is_temporary().then(|| name.clone()));
    }

    fn view(&mut self) -> (&mut Trees, View<'_>) {
        let Self { trees, disk, regions, outputs, frame, .. } = self;
        (trees, View { disk, regions, outputs, originals: &frame.originals })
    }

    /// An input that the stage changes counts as it was before.
    fn view_afresh(&mut self) -> Result<(&mut Trees, View<'_>)> {
        let changed_inputs = self.outputs.standing.values().filter(|output| output.before != State::Absent);
        for name in changed_inputs.map(|output| output.name.clone()).collect::<Vec<_>>() {
            self.hide(&name)?;
        }
        Ok(self.view())
    }

    pub(super) fn tree(&mut self, folder: &FileName, reach: &Reach) -> Result<Option<Fingerprint>> {
        self.view_afresh().map(|(trees, view)| trees.fingerprint(folder, reach, &view))
    }

    /// The current frame may read any of these files.
    pub(crate) fn read_tree(&mut self, folder: FileName, reach: Reach) -> Result<()> {
        let subject = Subject::Tree(folder.clone(), reach.clone());
        if !self.frame.trees.contains_key(&subject) {
            self.note_tree(&folder, &reach)?;
            let fingerprint = self.tree(&folder, &reach)?;
            self.frame.trees.extend(fingerprint.map(|fingerprint| (subject, fingerprint)));
            if fingerprint.is_none() {
                self.frame.unseen.insert(format!("what it reads in `{folder}`"));
            }
        }
        Ok(())
    }

    /// Counts it among the stage's inputs.
    pub(crate) fn note_tree(&mut self, folder: &FileName, reach: &Reach) -> Result<()> {
        if !self.trees.has(folder, reach)
            && !self.view_afresh().map(|(trees, view)| trees.note(folder, reach, &view))?
        {
            self.doubt(Some(too_many_files(folder)));
        }
        Ok(())
    }

    /// The kernel's tracer has met a process into which it may not look.
    pub(super) fn note_closed(&mut self, arguments: &[OsString]) -> Result<()> {
        let name = arguments.first().and_then(|program| Path::new(program).file_name());
        let name = name.map_or("a program".to_owned(), |name| format!("`{}`", name.display()));
        if self.frame.unseen.insert(format!("what {name} reads")) {
            let notice =
                Diagnostic::new(format!("{name} cannot be looked into, so the files that it reads are unknown"))
                    .note("the step or expression that starts it runs in every build")
                    .hint("a program can be traced if you may read its file, and it does not shut out debuggers");
            self.doubt(Some(notice));
        }
        let Some(folder) = self.frame.folder.clone().filter(|_| self.frame.closed.insert(arguments.to_vec())) else {
            return Ok(());
        };
        let texts: Vec<_> = arguments.iter().skip(1).map(|word| word.to_string_lossy().into_owned()).collect();
        programs::give_files(self, &texts, &folder)
    }

    /// Code is about to run whose accesses we do not see. With `is_program`, in a process of its own.
    pub(crate) fn begin_unseen(&mut self, is_program: bool) -> Result<()> {
        *if is_program { &mut self.frame.started_unseen } else { &mut self.frame.calls_unseen } = true;
        self.expect_writes()
    }

    /// Whether the running expression has called such code.
    pub(crate) fn calls_unseen(&self) -> bool {
        self.frame.calls_unseen && self.in_expression
    }
}

fn changed_unseen(name: &FileName) -> Diagnostic {
    Diagnostic::new(format!("{name} changed while code ran that the portable tracer cannot watch"))
        .note("it stays as it is now, and that code runs again in the next build")
        .hint("if the code uses it, name it in the command; if not, list it under `ignore` in the config")
}

fn too_many_files(folder: &FileName) -> Diagnostic {
    Diagnostic::new(format!("the portable tracer cannot follow `{folder}`, which holds over {MOST_ENTRIES} files"))
        .note("so code that calls a package or starts a program runs in every build")
        .hint("list under `ignore` in the config the folders that never change or that no code reads")
}
