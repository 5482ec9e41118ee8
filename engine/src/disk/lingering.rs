//! Lets an earlier output stay in its place until its successor is whole, although the stage takes it to be gone.
//!
//! The kernel's tracer can answer a call itself. So a stage that asks after such a file is told that there is none, and
//! one that makes such a folder is told that it has. Only a listing cannot be answered: the file steps aside for that.

use std::fs;
use std::os::unix::fs::MetadataExt;

use super::outputs::Outputs;
use crate::model::{FileName, Result, State};

impl Outputs {
    /// As [`Outputs::hide`], without taking the file away. Returns `false` if that cannot be done.
    pub fn linger(&mut self, name: &FileName) -> Result<bool> {
        let is_intact = |output: &&super::Output| {
            matches!(output.state, State::File { .. })
                && output.before == State::Absent
                && self.disk.state_of(name) == output.state
        };
        let Some(output) = self.standing.get(name).filter(is_intact).cloned() else { return Ok(self.lingers(name)) };
        let (path, aside) = (self.disk.path(name), self.place_in_attic(name)?);
        if self.hidden.contains_key(name) || fs::hard_link(&path, &aside).is_err() {
            return Ok(false);
        }
        output.state.save(&path, &self.store)?;
        self.standing.remove(name);
        self.hidden.insert(name.clone(), (output, Some(aside)));
        Ok(true)
    }

    /// Whether what stands at `name` is the hidden output itself.
    pub fn lingers(&self, name: &FileName) -> bool {
        let Some((_, Some(aside))) = self.hidden.get(name) else { return false };
        let identity = |path: &std::path::Path| path.symlink_metadata().ok().map(|found| (found.dev(), found.ino()));
        identity(&self.disk.path(name)).is_some_and(|found| Some(found) == identity(aside))
    }

    /// Takes away what lingers at `name`, since the stage is about to find out.
    pub fn end_lingering(&mut self, name: &FileName) -> Result<()> {
        let path = self.disk.path(name);
        if self.lingers(name) {
            fs::remove_file(path).ok();
        } else if self.spared.remove(name) {
            for inner in self.disk.list(&path).iter().map(|entry| name.join(entry)) {
                self.end_lingering(&inner)?;
                self.hide(&inner)?;
            }
            fs::remove_dir(path).ok();
        }
        Ok(())
    }

    /// Whether a clean run would find nothing at `name`, where something of an earlier run still is.
    pub fn is_only_shown(&self, name: &FileName) -> bool {
        let output = self.standing.get(name).filter(|output| output.before == State::Absent);
        let is_gone = output.is_some_and(|output| match self.disk.state_of(name) {
            State::Folder => output.state == State::Folder && self.holds_nothing_real(name),
            found => found == output.state,
        });
        is_gone || self.lingers(name) || self.spared.contains(name)
    }

    /// The earlier outputs that are in a folder still.
    pub fn shown_within(&self, folder: &FileName) -> Vec<FileName> {
        let hidden = self.hidden.keys().filter(|name| name.path().parent() == Some(folder.path()));
        let mut names = self.within(folder);
        names.extend(hidden.filter(|name| self.lingers(name)).cloned());
        names.retain(|name| self.aside.iter().all(|(other, _)| other != name));
        names
    }

    fn holds_nothing_real(&self, folder: &FileName) -> bool {
        self.disk.list(&self.disk.path(folder)).iter().all(|entry| self.is_only_shown(&folder.join(entry)))
    }

    /// The stage makes a folder that is only shown. From now on it is really there.
    pub fn revive(&mut self, folder: &FileName) {
        if self.spared.remove(folder) {
            self.remade.insert(folder.clone());
        } else {
            self.found(folder, State::Absent, false);
        }
    }

    /// The stage removes a folder. Returns whether that is to stay for the earlier outputs in it.
    pub fn spare(&mut self, folder: &FileName) -> bool {
        let path = self.disk.path(folder);
        if path.is_symlink() || self.disk.list(&path).is_empty() || !self.holds_nothing_real(folder) {
            return false;
        }
        match self.hidden.remove(folder) {
            Some((output, _)) => {
                self.claims.remove(folder);
                self.standing.insert(folder.clone(), output);
            }
            None => drop(self.spared.insert(folder.clone())),
        }
        true
    }

    /// Moves an earlier output out of a folder that is being listed. Returns `false` if that cannot be done.
    pub fn step_aside(&mut self, name: &FileName) -> Result<bool> {
        let aside = self.place_in_attic(name)?.with_extension("listed");
        let is_moved = self.is_only_shown(name) && fs::rename(self.disk.path(name), &aside).is_ok();
        self.aside.extend(is_moved.then(|| (name.clone(), aside)));
        Ok(is_moved)
    }

    /// No listing is under way any more.
    pub fn step_back(&mut self) {
        self.step_back_if(|_| true);
    }

    pub fn step_back_if(&mut self, is_due: impl Fn(&FileName) -> bool) {
        for (name, aside) in self.aside.extract_if(.., |(name, _)| is_due(name)) {
            let path = self.disk.path(&name);
            if path.symlink_metadata().is_err() {
                fs::rename(aside, path).ok();
            }
        }
    }
}
