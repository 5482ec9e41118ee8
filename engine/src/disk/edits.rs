//! Keeps a plain copy of each file that a build replaces and that may be a person's work.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use orchestrate_store::{Fingerprint, Store};

use super::heartbeat::{AFTERMATH, changed_after};
use super::journal::Journal;
use super::{Disk, Output};
use crate::model::{Diagnostic, FileName, Result, State};

const KEPT: &str = "kept";
/// The topic of the notes on objects that are a person's files, stored only so that they could be put back.
const PERSONAL: &str = "personal";

/// A notice names so many files.
const FEW: usize = 4;

/// A copy in the store's `kept` folder.
pub(super) struct Kept(PathBuf);

impl Kept {
    fn place(name: &FileName, content: Fingerprint) -> PathBuf {
        Path::new(KEPT).join(&content.to_string()[..8]).join(name.path().file_name().unwrap_or_default())
    }

    fn copy(name: &FileName, content: Fingerprint, disk: &Disk, store: &Store) -> Result<Self> {
        let (path, place) = (disk.path(name), Self::place(name, content));
        let kept = store.folder().join(&place);
        // An earlier copy may be read-only, as its original was.
        fs::remove_file(&kept).ok();
        let copied = fs::create_dir_all(kept.parent().unwrap_or(&kept)).and_then(|()| fs::copy(&path, &kept));
        copied.map_err(|error| Diagnostic::io("keep a copy of", &path, &error))?;
        Journal::of_kept_files(store).add(&FileName(place))?;
        Ok(Self(kept))
    }

    /// Copies what is `found` at `name`, if that is a file.
    pub fn of_file(name: &FileName, found: State, disk: &Disk) -> Result<Option<Self>> {
        let State::File { content, .. } = found else { return Ok(None) };
        Self::copy(name, content, disk, &disk.store).map(Some)
    }

    /// For a version that only the store still has.
    pub fn from_store(name: &FileName, state: State, store: &Store) -> Result<Option<Self>> {
        let State::File { content, .. } = state else { return Ok(None) };
        let kept = store.folder().join(Self::place(name, content));
        Ok(state.restore(&kept, store)?.then_some(Self(kept)))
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

    /// Leaves a stranger's copy for [`replaced_files`] to tell of, or drops it if the file has ended up as it was.
    pub fn conclude(&self, is_unchanged: bool, name: &FileName, store: &Store) -> Result<()> {
        if is_unchanged {
            fs::remove_file(&self.0).ok();
            self.0.parent().map(fs::remove_dir);
            return Ok(());
        }
        let place = FileName(self.0.strip_prefix(store.folder()).unwrap_or(&self.0).to_owned());
        [name, &place].into_iter().try_for_each(|entry| Journal::of_replaced_files(store).add(entry))
    }

    pub fn notice(&self, message: String, version: &str, disk: &Disk) -> Diagnostic {
        let kept = disk.workspace.relative(&self.0);
        Diagnostic::new(message).hint(format!("the {version} version is kept as {}", kept.display()))
    }
}

/// What the store holds already is some build's work, unless it is noted as a person's.
fn is_built(content: Fingerprint, store: &Store) -> Result<bool> {
    Ok(store.has(content)? && store.note::<bool>(PERSONAL, &content.to_string())?.is_none())
}

/// Notes whether the `state` in which a stranger was found is still to be taken for a person's work.
pub(super) fn note_personal(state: State, is_personal: bool, store: &Store) -> Result<()> {
    let Some(name) = state.object().map(|content| content.to_string()) else { return Ok(()) };
    Ok(if is_personal { store.put_note(PERSONAL, &name, &true) } else { store.remove_note(PERSONAL, &name) }?)
}

/// The first few, and how many more there are.
pub(super) fn some_of(names: &[FileName]) -> String {
    let shown = if names.len() > FEW { FEW - 1 } else { FEW };
    let mut words: Vec<_> = names.iter().take(shown).map(FileName::to_string).collect();
    words.extend((names.len() > FEW).then(|| format!("{} more files", names.len() - shown)));
    let last = words.pop().unwrap_or_default();
    format!("{} and {last}", words.join(", "))
}

/// One notice for all the files that a build has replaced and no build had written, as in a clone with its outputs.
pub(crate) fn replaced_files(disk: &Disk) -> Option<Diagnostic> {
    let journal = Journal::of_replaced_files(&disk.store);
    let entries = journal.names();
    journal.clear();
    let kept = |place: &Path| Kept(disk.store.folder().join(place));
    match entries.as_slice() {
        [] | [_] => None,
        [name, place] => {
            let message = format!("{name} is replaced, and no build is known to have written it");
            Some(kept(place.path()).notice(message, "earlier", disk))
        }
        _ => {
            let mut pairs: Vec<_> = entries.chunks_exact(2).collect();
            pairs.sort_by_key(|pair| (!pair[0].is_page(), pair[0].path().iter().count()));
            let names: Vec<_> = pairs.iter().map(|pair| pair[0].clone()).collect();
            let message = format!("{} are replaced, and no build is known to have written them", some_of(&names));
            let shown = |place: &Path| disk.workspace.relative(&kept(place).0).display().to_string();
            if pairs.len() > FEW {
                return Some(
                    Diagnostic::new(message).hint(format!("the earlier versions are in {}", shown(KEPT.as_ref()))),
                );
            }
            let notes =
                pairs.iter().map(|pair| format!("the earlier {} is kept as {}", pair[0], shown(pair[1].path())));
            Some(notes.fold(Diagnostic::new(message), Diagnostic::note))
        }
    }
}

/// Tells of the copies that a killed build made.
pub fn untold_copies(disk: &Disk) -> Vec<Diagnostic> {
    let journal = Journal::of_kept_files(&disk.store);
    let copies: BTreeSet<_> = journal.names().iter().map(|place| disk.store.folder().join(place.path())).collect();
    journal.clear();
    Journal::of_replaced_files(&disk.store).clear();
    let tell = |copy: PathBuf| {
        let name = copy.file_name().unwrap_or_default().display();
        let message = format!("a build that was killed had begun to replace {name}, which no build had written so");
        Kept(copy).notice(message, "earlier", disk)
    };
    copies.into_iter().filter(|copy| copy.exists()).map(tell).collect()
}

impl Output {
    /// For a file that an unfinished run made: copies it if someone has worked on it since.
    pub(super) fn keep_later_edits(&self, journal: &Journal, disk: &Disk) -> Result<Option<Diagnostic>> {
        let (State::File { content, .. }, name) = (self.state, &self.name) else { return Ok(None) };
        if !changed_after(&disk.path(name), journal.path(), AFTERMATH) || is_built(content, &disk.store)? {
            return Ok(None);
        }
        let message = format!("{name} has changed since an unfinished build wrote it, and is replaced");
        Ok(Some(Kept::copy(name, content, disk, &disk.store)?.notice(message, "changed", disk)))
    }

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
