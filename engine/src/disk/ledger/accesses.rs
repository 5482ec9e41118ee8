//! Enters each access in the ledger, after making its path look as it would in a clean run.

use std::fs;
use std::path::Path;

use crate::disk::file_tracer::Answer;
use crate::disk::frame::{Probe, identity};
use crate::disk::region::Region;
use crate::disk::{Access, Ledger, env_vars};
use crate::model::{FileName, Result, State};

/// What is about to be done to a path.
#[derive(Clone, Copy, PartialEq)]
enum Change {
    Update,
    Overwrite,
    /// By a rename, which leaves no moment without a file.
    Replace,
    MakeFolder,
    Remove,
}

impl Ledger {
    pub fn note(&mut self, access: Access) -> Result<()> {
        self.drafts.publish_before(&access, &self.regions, &self.disk)?;
        self.find_writes_before(&access)?;
        self.captures.iter_mut().for_each(|capture| capture.push(access.clone()));
        let just_read = self.frame.just_read.take();
        let just_probed = self.frame.just_probed.take();
        match access {
            Access::Read(path) => {
                // R opens each file twice, first to see whether it is compressed.
                let noted = if just_read.as_deref() == Some(path.as_os_str()) { Ok(()) } else { self.read(&path) };
                self.frame.just_read = Some(path.into_os_string());
                noted
            }
            Access::Probe(path) => self.probe(&path).map(|()| self.frame.just_probed = Some(path)),
            Access::List(path) => {
                // The kernel shows a listing in pieces, of which the first comes as soon as the folder is open.
                let is_new = self.portable || just_probed.as_ref() == Some(&path);
                *self.frame.times_listed.entry(path.clone()).or_default() += usize::from(is_new);
                self.list(&path)
            }
            Access::Write { path, keeps_content } => {
                self.write(&path, if keeps_content { Change::Update } else { Change::Overwrite })
            }
            Access::ChangeMode(path) => self.write(&path, Change::Update),
            Access::MakeFolder(path) => self.probe(&path).and_then(|()| self.write(&path, Change::MakeFolder)),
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
                if thorough && !self.in_expression && !path.is_dir() {
                    self.outputs.await_turn(&name, false);
                }
                if self.is_answering {
                    // It is told that nothing is there.
                } else if thorough || self.in_expression || !self.outputs.is_on_show(&name) {
                    self.outputs.end_lingering(&name)?;
                    self.hide(&name)?;
                } else if path.is_dir() {
                    self.outputs.relied_on.insert(name.clone());
                }
                let is_own = self.frame.writes.contains_key(&name)
                    || (!self.in_expression && self.frame.befores.contains_key(&name))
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
            let metadata = fs::metadata(path).ok().filter(|_| !self.is_answering);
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
            let find = || if self.outputs.is_only_shown(&name) { Probe::default() } else { Probe::of(path) };
            self.frame.probes.entry(name.clone()).or_insert_with(find);
        }
        Ok(())
    }

    fn list(&mut self, path: &Path) -> Result<()> {
        if self.ignores_listings {
            return Ok(());
        }
        let folder = self.disk.name(path);
        if !self.in_expression {
            // Another unit may be filling it.
            self.outputs.await_turn(&folder, false);
        }
        let counts = self.input(path, false)?.filter(|name| !self.frame.listings.contains_key(name));
        for entry in self.outputs.shown_within(&folder) {
            let is_on_show = self.outputs.is_on_show(&entry) || self.outputs.lingers(&entry);
            // The weaver lists a folder to clear it, or to look for sources.
            if is_on_show && !self.in_expression && !self.trusts_listings {
                continue;
            }
            self.await_build()?;
            if self.portable || !is_on_show || !self.outputs.step_aside(&entry)? {
                self.outputs.end_lingering(&entry)?;
                self.hide(&entry)?;
            }
        }
        if let Some(name) = counts {
            let mut entries = self.entries(&name);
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

    fn write(&mut self, path: &Path, change: Change) -> Result<()> {
        // What the weaver clears away, such as a site that was committed, is an earlier output and no input.
        let is_clearing = change == Change::Remove && !self.in_expression;
        let keeps = !is_clearing && !matches!(change, Change::Overwrite | Change::Replace);
        let follows_link = matches!(change, Change::Update | Change::Overwrite);
        let region = self.regions.of(path, &self.disk);
        if path.starts_with(self.disk.root()) || matches!(&region, Region::Tracked(name) if !name.is_temporary()) {
            self.await_build()?;
        }
        let Region::Tracked(name) = region else {
            if let Region::Input(name) = region
                && (path.symlink_metadata().is_err() || self.regions.is_cache(path, &self.disk))
            {
                self.written.incidental.insert(name);
            }
            return if keeps { self.read(path) } else { Ok(()) };
        };
        let by_author = self.in_expression && self.device_file.as_deref() != Some(path);
        match &self.outputs.turn {
            Some(turn) if change == Change::MakeFolder && !by_author => turn.take_if_free(&name),
            _ if !by_author => self.outputs.await_turn(&name, true),
            _ => {}
        }
        let may_linger = change == Change::Replace || (change == Change::Overwrite && self.is_drafting);
        let lingers = may_linger && self.outputs.linger(&name)?;
        if !lingers {
            self.outputs.end_lingering(&name)?;
        }
        if let Some((_, kept)) = self.frame.writes.get_mut(&name) {
            *kept &= keeps;
            return Ok(());
        }
        self.hide(&name)?;
        if let Some(target) = (follows_link && path.is_symlink()).then(|| path.canonicalize().ok()).flatten() {
            return self.write(&target, change);
        }
        if let Some(folder) = path.parent().filter(|_| by_author) {
            self.probe(folder)?;
        }
        if keeps && follows_link {
            self.read(path)?;
        }
        self.note_change(&name, by_author);
        let before = if lingers { State::Absent } else { self.disk.state(path) };
        self.keep_for_visit(&name, before, path)?;
        self.frame.befores.entry(name.clone()).or_insert(before);
        if before == State::Absent {
            self.written.created.insert(name.clone());
        }
        if !name.is_temporary() {
            let was_read = keeps || self.frame.reads.contains_key(&name) || self.inputs.has_read(&name);
            self.outputs.claim(&name, before, was_read, by_author)?;
            self.outputs.claims.entry(name.clone()).and_modify(|claim| claim.was_cleared |= is_clearing);
        }
        if by_author || !self.in_expression {
            self.frame.writes.insert(name, (before, keeps));
        }
        Ok(())
    }

    fn remove(&mut self, path: &Path) -> Result<()> {
        if path.symlink_metadata().is_ok() { self.write(path, Change::Remove) } else { Ok(()) }
    }

    fn rename(&mut self, from: &Path, to: &Path) -> Result<()> {
        self.read(from)?;
        if from.symlink_metadata().is_err() {
            return Ok(());
        }
        self.write(to, Change::Replace)?;
        if from.is_dir() && !from.is_symlink() {
            self.list(from)?;
            for entry in self.disk.list(from) {
                self.rename(&from.join(&entry), &to.join(&entry))?;
            }
        }
        self.remove(from)
    }

    /// What to tell the caller in place of making its call, if that is about an earlier output which is to stay.
    pub(super) fn answer(&mut self, access: &Access) -> Result<Option<Answer>> {
        let (Access::Read(path) | Access::Probe(path) | Access::Remove(path) | Access::MakeFolder(path)) = access
        else {
            return Ok(None);
        };
        let Region::Tracked(name) = self.regions.of(path, &self.disk) else { return Ok(None) };
        let is_known = self.outputs.stands(&name) || self.outputs.hidden.contains_key(&name);
        if !is_known && !matches!(access, Access::Remove(_)) && !self.outputs.spared.contains(&name) {
            return Ok(None);
        }
        self.drafts.publish_before(access, &self.regions, &self.disk)?;
        // From now on a listing may show it in a clean run too.
        self.outputs.step_back_if(|aside| *aside == name && matches!(access, Access::MakeFolder(_)));
        // The author's code may hand a path to a process that we do not trace, so its data are really moved.
        let may_stay = !self.in_expression || (self.outputs.is_on_show(&name) && !path.is_dir());
        if !may_stay || !self.outputs.is_only_shown(&name) {
            let is_spared = !self.in_expression && matches!(access, Access::Remove(_)) && self.outputs.spare(&name);
            if is_spared {
                self.frame.befores.entry(name).or_insert(State::Folder);
            }
            return Ok(is_spared.then_some(Answer::Done));
        }
        let makes_folder = matches!(access, Access::MakeFolder(_));
        if makes_folder && !path.is_dir() {
            return Ok(None);
        }
        self.is_answering = true;
        let noted =
            self.note(if matches!(access, Access::Read(_)) { access.clone() } else { Access::Probe(path.clone()) });
        self.is_answering = false;
        if makes_folder {
            self.await_build()?;
            self.outputs.turn.iter().for_each(|turn| turn.take_if_free(&name));
            self.outputs.revive(&name);
            self.frame.befores.entry(name.clone()).or_insert(State::Absent);
            self.frame.writes.insert(name, (State::Absent, true));
        }
        noted.map(|()| Some(if makes_folder { Answer::Done } else { Answer::Absent }))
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
