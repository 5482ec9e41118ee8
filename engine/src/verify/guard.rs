//! Protects real files from a scratch build whose code writes to an absolute path. Nothing can stop that write, so
//! the files at risk are saved before, and those that the build wrote are put back after.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use orchestrate_store::Store;

use super::io_failure;
use super::plan::Plan;
use crate::build::{Context, Roster};
use crate::model::{Result, State};
use crate::source::config;

/// How many bytes are saved only because the code names their folder.
const BUDGET: u64 = 256 << 20;

pub struct Guard<'a> {
    context: &'a Context,
    /// Holds what the workspace's store does not.
    spare: Store,
    saved: BTreeMap<PathBuf, (State, Option<SystemTime>)>,
    budget: u64,
    /// By the file system's clock, which lags behind the process's.
    since: Option<SystemTime>,
}

impl<'a> Guard<'a> {
    pub fn raise(roster: &'a Roster, plan: &Plan, folder: &Path) -> Result<Self> {
        let (context, spare) = (roster.context(), Store::open(folder)?);
        let since = folder.metadata().and_then(|metadata| metadata.created()).ok();
        let mut guard = Self { context, spare, saved: BTreeMap::new(), budget: BUDGET, since };
        let disk = &context.disk;
        // The store holds these already, so this copies nothing.
        let mut outputs = roster.records.values().flat_map(|record| &record.outputs);
        outputs.try_for_each(|output| guard.save(&disk.path(&output.name)))?;
        for unit in plan.units.iter().filter(|_| !plan.has_records) {
            unit.scan.written.iter().try_for_each(|name| guard.save(&disk.path(name)))?;
            for name in unit.scan.named.iter().filter(|name| !name.is_in_workspace()) {
                guard.save_within_budget(name.path(), 1)?;
            }
            let source = unit.source().map_or(Path::new(config::FILE), |name| name.path());
            let text = fs::read(disk.root().join(source)).unwrap_or_default();
            let holds = |part: &[u8]| memchr::memmem::find(&text, part).is_some();
            if holds(disk.root().as_os_str().as_bytes()) || holds(b"setwd") || holds(b"~/") {
                guard.save_within_budget(disk.root(), usize::MAX)?;
            }
        }
        Ok(guard)
    }

    fn save(&mut self, path: &Path) -> Result<()> {
        let path = real_path(path);
        if !self.saved.contains_key(&path) {
            let state = self.context.disk.state(&path);
            let is_held = state.object().map_or(Ok(true), |object| self.context.store.has(object))?;
            let state = if is_held { state } else { state.save(&path, &self.spare)? };
            let modified = path.metadata().and_then(|metadata| metadata.modified()).ok();
            self.saved.insert(path, (state, modified));
        }
        Ok(())
    }

    fn save_within_budget(&mut self, path: &Path, depth: usize) -> Result<()> {
        match path.symlink_metadata() {
            Ok(metadata) if metadata.is_dir() && depth > 0 && !path.ends_with(".git") => {
                let entries = self.context.disk.list(path);
                entries.iter().try_for_each(|entry| self.save_within_budget(&path.join(entry), depth - 1))
            }
            Ok(metadata) if metadata.len() > self.budget || self.saved.contains_key(path) => Ok(()),
            found => {
                self.budget -= found.map_or(0, |metadata| metadata.len());
                self.save(path)
            }
        }
    }

    /// Undoes what the scratch build did at these real paths. Returns a note on each file.
    pub fn restore(&self, mut written: Vec<PathBuf>) -> Result<Vec<String>> {
        // What a folder holds goes before the folder does.
        written.sort_by(|one, other| other.cmp(one));
        written.dedup();
        let mut notes = Vec::new();
        for path in written {
            let created = path.symlink_metadata().and_then(|metadata| metadata.created()).ok();
            let is_new = created.zip(self.since).is_some_and(|(created, since)| created >= since);
            let saved = self.saved.get(&path).copied().or(is_new.then_some((State::Absent, None)));
            let (name, is_folder) = (self.context.disk.name(&path), path.is_dir());
            let is_back = saved.map_or(Ok(false), |(state, modified)| self.put_back(&path, state, modified))?;
            let outcome = if is_back { "and that was undone" } else { "and what was there could not be put back" };
            notes.extend((!is_folder).then(|| format!("the scratch build wrote the real {name}, {outcome}")));
        }
        Ok(notes)
    }

    fn put_back(&self, path: &Path, state: State, modified: Option<SystemTime>) -> Result<bool> {
        let is_back = self.context.disk.state(path) == state
            || state.restore(path, &self.spare)?
            || state.restore(path, &self.context.store)?;
        if let (true, State::File { .. }, Some(modified)) = (is_back, state, modified) {
            File::open(path).and_then(|file| file.set_modified(modified)).map_err(io_failure("restore", path))?;
        }
        Ok(is_back)
    }
}

/// With the links among its folders resolved.
pub fn real_path(path: &Path) -> PathBuf {
    let parts = path.parent().and_then(|folder| folder.canonicalize().ok()).zip(path.file_name());
    parts.map_or_else(|| path.to_owned(), |(folder, name)| folder.join(name))
}
