//! Lists of the files that a build is writing, kept outside the database so that they outlive a kill.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use orchestrate_store::{Fingerprint, Store};

use super::originals::Originals;
use super::{Disk, Output};
use crate::model::{Diagnostic, FileName, Result, State};

const UNFINISHED: &str = "unfinished";

/// A file of names, each ended by a NUL.
pub(super) struct Journal(PathBuf);

impl Journal {
    /// The files that a stage made anew, which must not be taken for inputs.
    pub fn of_new_files(store: &Store, stage: &str) -> Self {
        Self(store.folder().join(UNFINISHED).join(Fingerprint::of(stage).to_string()))
    }

    /// The earlier outputs that a build began to replace, whose changes must not be taken for a person's.
    pub fn of_rewritten_files(store: &Store) -> Self {
        Self(store.folder().join(UNFINISHED).join("rewritten"))
    }

    /// The copies that a build has made of a person's files, in case it is killed before it says so.
    pub fn of_kept_files(store: &Store) -> Self {
        Self(store.folder().join(UNFINISHED).join("kept"))
    }

    /// The files of a person's that this build has replaced, each followed by the place of its copy.
    pub fn of_replaced_files(store: &Store) -> Self {
        Self(store.folder().join(UNFINISHED).join("replaced"))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn all(store: &Store) -> impl Iterator<Item = Self> {
        fs::read_dir(store.folder().join(UNFINISHED)).into_iter().flatten().flatten().map(|entry| Self(entry.path()))
    }

    pub fn add(&self, name: &FileName) -> Result<()> {
        fs::create_dir_all(self.0.parent().unwrap_or(&self.0))
            .and_then(|()| File::options().append(true).create(true).open(&self.0))
            .and_then(|mut file| file.write_all(&[name.path().as_os_str().as_bytes(), &[0]].concat()))
            .map_err(|error| Diagnostic::io("write", &self.0, &error))
    }

    pub fn names(&self) -> Vec<FileName> {
        let bytes = fs::read(&self.0).unwrap_or_default();
        let names = bytes.split_inclusive(|byte| *byte == 0).filter_map(|name| name.strip_suffix(&[0]));
        names.map(|name| FileName(OsStr::from_bytes(name).into())).collect()
    }

    /// Drops the names at which nothing has come to stand. What a person puts there later is theirs.
    pub fn drop_absent(&self, disk: &Disk) -> Result<()> {
        let (there, absent): (Vec<_>, Vec<_>) =
            self.names().into_iter().partition(|name| disk.path(name).symlink_metadata().is_ok());
        if absent.is_empty() {
            return Ok(());
        }
        self.clear();
        there.iter().try_for_each(|name| self.add(name))
    }

    pub fn clear(&self) {
        if self.0.exists() {
            fs::remove_file(&self.0).ok();
        }
    }
}

/// No output is being replaced any more: from here on, a change to one is somebody else's.
pub fn end_rewriting(store: &Store) {
    Journal::of_rewritten_files(store).clear();
    Journal::of_kept_files(store).clear();
}

/// A record now tells of all that `stage` wrote.
pub fn close_journals(store: &Store, stage: &str) {
    Journal::of_new_files(store, stage).clear();
    Originals::of(store, stage).clear();
}

/// What a run of `stage` that failed or was killed has left behind.
pub fn unfinished_outputs(store: &Store, disk: &Disk, stage: &str) -> Vec<Output> {
    let output = |name| Output { state: disk.state_of(&name), name, before: State::Absent, by_author: true };
    let outputs = Journal::of_new_files(store, stage).names().into_iter().map(output);
    outputs.filter(|output| output.state != State::Absent).collect()
}

/// Removes the drafts and scratch files of a build that was killed. `known` are the sources and recorded outputs,
/// beside which it may have written. The store's lock must be held.
pub fn sweep(disk: &Disk, known: impl IntoIterator<Item = FileName>) {
    let names = Journal::all(&disk.store).flat_map(|journal| journal.names()).chain(known);
    let folders: BTreeSet<_> = names.filter_map(|name| name.parent()).collect();
    let entries = |folder: PathBuf| fs::read_dir(folder).into_iter().flatten().flatten();
    for entry in folders.iter().flat_map(|folder| entries(disk.path(folder))) {
        if entry.file_name().as_bytes().starts_with(super::restore::DRAFT_PREFIX.as_bytes()) {
            fs::remove_file(entry.path()).ok();
        }
    }
    for entry in disk.store.scratch().into_iter().flat_map(entries) {
        fs::remove_file(entry.path()).or_else(|_| fs::remove_dir_all(entry.path())).ok();
    }
}
