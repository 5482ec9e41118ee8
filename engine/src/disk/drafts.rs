//! Lets a program write an output under another name, so that the last good version stays whole meanwhile.
//!
//! The draft lies in the output's own folder, and so has the file system, group and access list that the output
//! would have had. It is renamed into place once it is closed, or before any access that could tell the difference.
//! Its writer does not notice: an open file follows its rename.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::ExitStatus;
use std::sync::Arc;
use std::time::Duration;
use std::{fs, mem, thread};

use tempfile::TempPath;

use super::file_tracer::{self, Access, Divert};
use super::region::Region;
use super::restore::DRAFT_PREFIX;
use super::{Ledger, SharedLedger};
use crate::model::diagnostic::{Diagnostic, Result};

/// People follow these while they grow.
const LOGS: &[&str] = &["err", "log", "out", "rout"];
/// Each open draft is looked at on most accesses.
const MOST_DRAFTS: usize = 32;
const PATROL: Duration = Duration::from_millis(10);

struct Draft {
    file: TempPath,
    target: PathBuf,
}

#[derive(Default)]
pub(super) struct Drafts {
    pending: Vec<Draft>,
    is_attended: bool,
}

impl Drafts {
    /// Where the bytes are that were written to `path`.
    pub fn location(&self, path: PathBuf) -> PathBuf {
        self.pending.iter().find(|draft| draft.target == path).map_or(path, |draft| draft.file.to_path_buf())
    }

    pub fn discard(&mut self) {
        self.pending.clear();
    }

    fn publish(&mut self, is_due: impl Fn(&Draft) -> bool) -> Result<()> {
        let due: Vec<_> = self.pending.extract_if(.., |draft| is_due(draft)).collect();
        due.into_iter().try_for_each(|Draft { file, target }| {
            file.persist(&target).map_err(|failure| Diagnostic::io("write", &target, &failure.error))
        })
    }
}

impl Ledger {
    /// Has the open of `path` that was just noted go to a draft, where that changes nothing for the program.
    pub(super) fn start_draft(&mut self, path: &Path, divert: &mut Divert) -> bool {
        let (Region::Tracked(name), Some(folder)) = (self.regions.of(path, &self.disk), path.parent()) else {
            return false;
        };
        let Some(claim) = self.outputs.claims.get(&name) else { return false };
        let found = path.symlink_metadata().ok();
        // The weaver goes over its own output again. Any other file may be open elsewhere, or have other names.
        let is_replaceable = found.as_ref().is_none_or(|found| {
            !self.in_expression && claim.found.object().is_none() && found.is_file() && found.nlink() == 1
        });
        if !is_replaceable || name.has_extension(LOGS) || self.drafts.pending.len() == MOST_DRAFTS {
            return false;
        }
        let Ok(draft) = tempfile::Builder::new().prefix(DRAFT_PREFIX).make_in(folder, divert) else { return false };
        match found {
            Some(found) => drop(fs::set_permissions(draft.path(), found.permissions())),
            None => self.outputs.stand_in(&name, path),
        }
        self.drafts.pending.push(Draft { file: draft.into_temp_path(), target: path.to_owned() });
        true
    }

    /// Puts in place the drafts that `access` might find, by whatever name.
    pub(super) fn publish_before(&mut self, access: &Access) -> Result<()> {
        if self.drafts.pending.is_empty() {
            return Ok(());
        }
        let (paths, changes_folders) = match access {
            Access::Read(path) | Access::Probe(path) | Access::List(path) | Access::MakeFolder(path) => {
                (vec![path], false)
            }
            Access::Write { path, .. } | Access::Execute { program: path, .. } => (vec![path], false),
            Access::Remove(path) | Access::ChangeMode(path) => (vec![path], true),
            Access::Rename { from, to } => (vec![from, to], true),
            Access::Connect => (Vec::new(), false),
        };
        let mut is_installed = matches!(access, Access::Read(_) | Access::Probe(_));
        for path in paths {
            let is_local = !matches!(self.regions.of(path, &self.disk), Region::System | Region::Package(_));
            is_installed &= !is_local;
            let reaches_any = is_local && path.is_symlink() && !path.is_dir();
            let shown = matches!(access, Access::List(_)).then(|| path.canonicalize().ok()).flatten();
            let moved = (changes_folders && path.is_dir()).then(|| path.canonicalize().ok()).flatten();
            self.drafts.publish(|Draft { target, .. }| {
                let folder = || target.parent().and_then(|folder| folder.canonicalize().ok());
                reaches_any
                    || target.file_name() == path.file_name()
                    || (shown.is_some() && folder() == shown)
                    || moved.as_ref().is_some_and(|moved| {
                        target.starts_with(path) || folder().is_none_or(|folder| folder.starts_with(moved))
                    })
            })?;
        }
        // What comes next may be a word to a process that we do not trace, such as a database server.
        if is_installed { Ok(()) } else { self.drafts.publish(|draft| file_tracer::is_closed(&draft.file)) }
    }

    pub(super) fn publish_closed(&mut self) {
        let published = self.drafts.publish(|draft| file_tracer::is_closed(&draft.file));
        self.remember(published);
    }

    /// Call before looking at a file that a running program has written.
    pub fn publish(&mut self, path: &Path) -> Result<()> {
        self.publish_before(&Access::Probe(path.to_owned()))
    }

    /// Call when the program has ended. One that a signal ended may have been cut short.
    pub(crate) fn conclude_drafts(&mut self, status: ExitStatus) {
        if status.code().is_some() {
            let published = self.publish_drafts();
            self.remember(published);
        }
        self.drafts.discard();
    }

    pub(super) fn publish_drafts(&mut self) -> Result<()> {
        self.drafts.publish(|_| true)
    }

    /// Call before killing the programs: what they still have open will never be whole.
    pub(crate) fn abandon_drafts(&mut self) {
        self.publish_closed();
        self.drafts.discard();
    }
}

impl SharedLedger {
    /// Closing a file is not traced, so while there are drafts a thread looks for the closed ones.
    pub(super) fn attend_drafts(&self, ledger: &mut Ledger) {
        if mem::replace(&mut ledger.drafts.is_attended, true) {
            return;
        }
        let weak = Arc::downgrade(&self.0);
        let patrol = move || {
            loop {
                thread::sleep(PATROL);
                let Some(shared) = weak.upgrade().map(Self) else { return };
                let mut ledger = shared.lock();
                ledger.publish_closed();
                if ledger.drafts.pending.is_empty() {
                    ledger.drafts.is_attended = false;
                    return;
                }
            }
        };
        ledger.drafts.is_attended = thread::Builder::new().name("drafts".to_owned()).spawn(patrol).is_ok();
    }
}
