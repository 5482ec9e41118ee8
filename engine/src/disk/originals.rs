//! The inputs that a stage changes, as they were before. The list outlives a kill, after which they are put back: the
//! next build would otherwise take what the stage left, perhaps half written, for the input.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};

use orchestrate_store::{Fingerprint, Log, Store};
use serde::{Deserialize, Serialize};

use super::Disk;
use super::edits::Kept;
use super::heartbeat::{AFTERMATH, Heartbeat, changed_after};
use crate::model::{Diagnostic, FileName, Result, State};

const ORIGINALS: &str = "originals";

#[derive(Serialize, Deserialize)]
struct Original {
    name: FileName,
    /// The store holds it.
    state: State,
    /// The code only names the file, and most likely just reads it.
    is_guess: bool,
}

pub(super) struct Originals {
    path: PathBuf,
    log: Log,
    heartbeat: Option<Heartbeat>,
    pub guessed: HashSet<FileName>,
}

impl Originals {
    pub fn of(store: &Store, stage: &str) -> Self {
        let path = store.folder().join(ORIGINALS).join(Fingerprint::of(stage).to_string());
        Self { log: Log::at(path.clone()), path, heartbeat: None, guessed: HashSet::new() }
    }

    pub fn add(&mut self, name: &FileName, state: State) -> Result<()> {
        let folder = self.path.parent().unwrap_or(&self.path);
        fs::create_dir_all(folder).map_err(|error| Diagnostic::io("create", folder, &error))?;
        self.heartbeat.get_or_insert_with(|| Heartbeat::start(&self.path));
        self.log.read::<Original>();
        Ok(self.log.append(&Original { name: name.clone(), state, is_guess: self.guessed.contains(name) })?)
    }

    /// Only a run that has added to the list may drop it: a worker that stood by knows nothing of a killed build's.
    pub fn release(&mut self) {
        if self.heartbeat.take().is_some() {
            self.clear();
        }
    }

    pub fn clear(&mut self) {
        self.log = Log::at(self.path.clone());
        fs::remove_file(&self.path).ok();
    }
}

/// Puts back the inputs that killed runs of `stage`, or of any, had changed. None of those may still be running.
pub fn restore_inputs(disk: &Disk, stage: Option<&str>) -> Result<Vec<Diagnostic>> {
    let lists = fs::read_dir(disk.store.folder().join(ORIGINALS)).into_iter().flatten().flatten();
    // A sync tool's copy of a list is none.
    let lists = lists.filter(|entry| entry.file_name().to_string_lossy().parse::<Fingerprint>().is_ok());
    let wanted = stage.map(|stage| Originals::of(&disk.store, stage).path);
    let mut notices = Vec::new();
    for list in lists.map(|entry| entry.path()).filter(|list| wanted.as_ref().is_none_or(|wanted| wanted == list)) {
        let mut seen = HashSet::new();
        for original in Log::at(list.clone()).read::<Original>() {
            if seen.insert(original.name.clone()) {
                notices.extend(restore(&original, &list, disk)?);
            }
        }
        fs::remove_file(&list).ok();
    }
    Ok(notices)
}

/// Whichever version does not stay is kept, since only the time tells whose change this is.
fn restore(Original { name, state, is_guess }: &Original, list: &Path, disk: &Disk) -> Result<Option<Diagnostic>> {
    let (path, store) = (disk.path(name), &disk.store);
    let found = disk.state(&path);
    if found.object() == state.object() {
        return Ok(None);
    }
    let is_newer = match found {
        State::Absent => *is_guess,
        State::Folder | State::Other => true,
        _ => changed_after(&path, list, if *is_guess { 0.0 } else { AFTERMATH }),
    };
    if is_newer {
        let message = format!("{name} has changed since a build was killed, and is taken as it is now");
        return Ok(Kept::from_store(name, *state, store)?.map(|kept| kept.notice(message, "earlier", disk)));
    }
    let kept = Kept::of_file(name, found, disk)?;
    let message = match state.restore(&path, store)? {
        true => format!("{name} is an input that a killed build had changed, and is put back"),
        false => format!("{name} is an input that a killed build had changed, and the store has lost what it was"),
    };
    Ok(Some(match kept {
        Some(kept) => kept.notice(message, "changed", disk),
        None => Diagnostic::new(message),
    }))
}
