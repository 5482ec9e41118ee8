//! Enters each access in the ledger, after making its path look as it would in a clean run.

use std::fs;
use std::path::Path;

use crate::disk::frame::{Probe, identity};
use crate::disk::region::Region;
use crate::disk::{Access, Ledger, env_vars};
use crate::model::{FileName, Result, State};

impl Ledger {
    pub fn note(&mut self, access: Access) -> Result<()> {
        self.drafts.publish_before(&access, &self.regions, &self.disk)?;
        self.find_writes_before(&access)?;
        self.captures.iter_mut().for_each(|capture| capture.push(access.clone()));
        let just_read = self.frame.just_read.take();
        match access {
            Access::Read(path) => {
                // R opens each file twice, first to see whether it is compressed.
                let noted = if just_read.as_deref() == Some(path.as_os_str()) { Ok(()) } else { self.read(&path) };
                self.frame.just_read = Some(path.into_os_string());
                noted
            }
            Access::Probe(path) => self.probe(&path),
            Access::List(path) => self.list(&path),
            Access::Write { path, keeps_content } => self.write(&path, keeps_content, true),
            Access::ChangeMode(path) => self.write(&path, true, true),
            Access::MakeFolder(path) => self.probe(&path).and_then(|()| self.write(&path, true, false)),
            Access::Remove(path) => self.probe(&path).and_then(|()| self.remove(&path)),
            Access::Rename { from, to } => self.rename(&from, &to),
            Access::Execute { program, arguments, folder } => {
                self.frame.folder = Some(folder);
                self.frame.arguments.extend(arguments);
                self.execute(&program)
            }
            Access::Connect => {
                self.frame.network = true;
                Ok(())
            }
        }
    }

    /// The name of a path whose reading counts, once it looks as it would in a clean run.
    fn input(&mut self, path: &Path, thorough: bool) -> Result<Option<FileName>> {
        match self.regions.of(path, &self.disk) {
            Region::Package(name) => drop(self.frame.packages.insert(name)),
            Region::Input(name) | Region::Tracked(name) if self.device_file.as_deref() != Some(path) => {
                if thorough || self.in_expression || !self.outputs.is_on_show(&name) {
                    self.hide(&name)?;
                }
                let is_own = self.frame.writes.contains_key(&name)
                    || name.parent().is_some_and(|parent| self.made_folder(&parent));
                return Ok((!is_own).then_some(name));
            }
            _ => {}
        }
        Ok(None)
    }

    pub(super) fn made_folder(&self, name: &FileName) -> bool {
        self.frame.writes.get(name).is_some_and(|(before, _)| *before == State::Absent)
    }

    fn read(&mut self, path: &Path) -> Result<()> {
        if let Some(name) = self.input(path, true)?.filter(|name| !self.frame.reads.contains_key(name)) {
            let metadata = fs::metadata(path).ok();
            let content = self.disk.content_with(path, metadata.as_ref());
            self.frame.reads.insert(name, (content, identity(metadata.as_ref())));
        }
        Ok(())
    }

    fn probe(&mut self, path: &Path) -> Result<()> {
        // The weaver's shells search the PATH for each small tool. The programs that matter count by name.
        if !self.in_expression && path.parent().is_some_and(env_vars::is_on_path) && !path.starts_with(self.disk.root())
        {
            return Ok(());
        }
        if let Some(name) = self.input(path, false)?.filter(|_| !self.disk.root().starts_with(path)) {
            self.frame.probes.entry(name).or_insert_with(|| Probe::of(path));
        }
        Ok(())
    }

    fn list(&mut self, path: &Path) -> Result<()> {
        if self.ignores_listings {
            return Ok(());
        }
        if let Some(name) = self.input(path, false)?.filter(|name| !self.frame.listings.contains_key(name)) {
            for entry in self.outputs.within(&name) {
                if self.in_expression || !self.outputs.is_on_show(&entry) {
                    self.hide(&entry)?;
                }
            }
            let mut entries = self.disk.list(path);
            entries.retain(|entry| !self.made_folder(&name.join(entry)));
            self.frame.listings.insert(name, entries);
        }
        Ok(())
    }

    fn execute(&mut self, program: &Path) -> Result<()> {
        if matches!(self.regions.of(program, &self.disk), Region::System | Region::Input(_) | Region::Tracked(_)) {
            self.read(program)?;
            if program.is_file() {
                self.frame.programs.entry(self.disk.name(program)).or_insert_with(|| self.disk.content(program));
            }
        }
        Ok(())
    }

    fn write(&mut self, path: &Path, keeps: bool, follows_link: bool) -> Result<()> {
        let region = self.regions.of(path, &self.disk);
        if path.starts_with(self.disk.root()) || matches!(&region, Region::Tracked(name) if !name.is_temporary()) {
            self.await_build()?;
        }
        let Region::Tracked(name) = region else {
            return if keeps { self.read(path) } else { Ok(()) };
        };
        if let Some((_, kept)) = self.frame.writes.get_mut(&name) {
            *kept &= keeps;
            return Ok(());
        }
        let by_author = self.in_expression && self.device_file.as_deref() != Some(path);
        self.hide(&name)?;
        if let Some(target) = (follows_link && path.is_symlink()).then(|| path.canonicalize().ok()).flatten() {
            return self.write(&target, keeps, false);
        }
        if let Some(folder) = path.parent().filter(|_| by_author) {
            self.probe(folder)?;
        }
        if keeps && follows_link {
            self.read(path)?;
        }
        self.note_change(&name, by_author);
        let before = self.disk.state(path);
        if before == State::Absent {
            self.written.created.insert(name.clone());
        }
        if !name.is_temporary() {
            let was_read = keeps || self.frame.reads.contains_key(&name) || self.inputs.has_read(&name);
            self.outputs.claim(&name, before, was_read, by_author)?;
        }
        if by_author || !self.in_expression {
            self.frame.writes.insert(name, (before, keeps));
        }
        Ok(())
    }

    fn remove(&mut self, path: &Path) -> Result<()> {
        if path.symlink_metadata().is_ok() { self.write(path, true, false) } else { Ok(()) }
    }

    fn rename(&mut self, from: &Path, to: &Path) -> Result<()> {
        self.read(from)?;
        if from.symlink_metadata().is_err() {
            return Ok(());
        }
        self.write(to, false, false)?;
        if from.is_dir() && !from.is_symlink() {
            self.list(from)?;
            for entry in self.disk.list(from) {
                self.rename(&from.join(&entry), &to.join(&entry))?;
            }
        }
        self.remove(from)
    }

    /// `path` may be read or written. It counts as an update, which is a mere read if nothing comes of it.
    pub fn suspect(&mut self, path: &Path) -> Result<()> {
        match self.regions.of(path, &self.disk) {
            _ if path.is_dir() => Ok(()),
            Region::Tracked(name) => {
                self.written.suspected.insert(name.clone());
                self.outputs.originals.guessed.insert(name);
                self.note(Access::Write { path: path.to_owned(), keeps_content: true })
            }
            _ => self.note(Access::Read(path.to_owned())),
        }
    }

    /// `path` has been written unseen.
    pub fn adopt_written(&mut self, path: &Path) -> Result<()> {
        self.outputs.overwritten(&self.disk.name(path), self.disk.state(path));
        Ok(())
    }
}
