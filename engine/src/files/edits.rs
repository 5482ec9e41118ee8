//! Keeps a plain copy of each file that a build replaces and that may be a person's work.

use std::fs;
use std::path::PathBuf;

use orchestrate_store::{Fingerprint, Store};

use super::journal::Journal;
use super::{Disk, FileName, Output, State};
use crate::diagnostic::{Diagnostic, Result};

/// A copy in the store's `kept` folder.
pub(super) struct Kept(PathBuf);

impl Kept {
    fn copy(name: &FileName, content: Fingerprint, disk: &Disk, store: &Store) -> Result<Self> {
        let (path, folder) = (disk.path(name), store.folder().join("kept").join(&content.to_string()[..8]));
        let kept = folder.join(name.path().file_name().unwrap_or_default());
        // An earlier copy may be read-only, as its original was.
        fs::remove_file(&kept).ok();
        let copied = fs::create_dir_all(&folder).and_then(|()| fs::copy(&path, &kept));
        copied.map_err(|error| Diagnostic::io("keep a copy of", &path, &error))?;
        Ok(Self(kept))
    }

    /// For a file that is about to be overwritten, and that no record tells of.
    pub fn of_stranger(name: &FileName, found: State, disk: &Disk, store: &Store) -> Result<Option<Self>> {
        let is_thrown_away = store.folder() != disk.store_folder;
        match found {
            State::File { content, .. } if !is_thrown_away && !is_built(content, store)? => {
                Self::copy(name, content, disk, store).map(Some)
            }
            _ => Ok(None),
        }
    }

    /// Tells of a stranger's copy, or drops it if the file has ended up as it was.
    pub fn conclude(&self, is_unchanged: bool, name: &FileName, disk: &Disk) -> Option<Diagnostic> {
        if is_unchanged {
            fs::remove_file(&self.0).ok();
            self.0.parent().map(fs::remove_dir);
            return None;
        }
        Some(self.notice(format!("{name} is replaced, and no build is known to have written it"), "earlier", disk))
    }

    fn notice(&self, message: String, version: &str, disk: &Disk) -> Diagnostic {
        let kept = disk.workspace.relative(&self.0);
        Diagnostic::new(message).hint(format!("the {version} version is kept as {}", kept.display()))
    }
}

/// What the store holds already is some build's work, not a person's.
fn is_built(content: Fingerprint, store: &Store) -> Result<bool> {
    Ok(store.has(content)?)
}

impl Output {
    /// Copies what stands in this output's place to the store's `kept` folder, if it is not the output.
    pub fn keep_edits(&self, found: State, disk: &Disk, store: &Store) -> Result<Option<Diagnostic>> {
        let (State::File { content, .. }, name) = (found, &self.name) else { return Ok(None) };
        if Some(content) == self.state.object() || is_built(content, store)? {
            return Ok(None);
        }
        // Copied in either case: someone may have worked on what a killed build left.
        let kept = Kept::copy(name, content, disk, store)?;
        Ok(Some(if Journal::of_rewritten_files(store).names().contains(name) {
            kept.notice(format!("{name} is left from a build that was killed, and is replaced"), "earlier", disk)
        } else {
            kept.notice(format!("{name} was changed after it was built, and is replaced"), "changed", disk)
        }))
    }
}
