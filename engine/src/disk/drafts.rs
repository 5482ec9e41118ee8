//! Lets a program write an output under another name, so that the last good version stays whole meanwhile.
//!
//! The draft lies in the output's own folder, and so has the file system, group and access list that the output
//! would have had. It is renamed into place once it is closed, or before any access that could tell the difference.
//! Its writer does not notice: an open file follows its rename.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use super::file_tracer::{self, Divert};
use super::outputs::Outputs;
use super::region::{Region, Regions};
use super::restore::DRAFT_PREFIX;
use super::{Access, Disk};
use crate::model::{Diagnostic, FileName, Result, State};

/// People follow these while they grow.
const LOGS: &[&str] = &["err", "log", "out", "rout"];
/// Each open draft is looked at on most accesses.
const MOST_DRAFTS: usize = 32;

struct Draft {
    file: TempPath,
    target: PathBuf,
}

#[derive(Default)]
pub(super) struct Drafts {
    pending: Vec<Draft>,
    pub is_attended: bool,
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

    /// Has the open of `path` that was just noted go to a draft, where that changes nothing for the program.
    pub fn start(
        &mut self,
        path: &Path,
        name: &FileName,
        outputs: &Outputs,
        by_weaver: bool,
        divert: &mut Divert,
    ) -> bool {
        let (Some(claim), Some(folder)) = (outputs.claims.get(name), path.parent()) else { return false };
        let found = path.symlink_metadata().ok();
        // The weaver goes over its own output again. Any other file may be open elsewhere, or have other names.
        let is_weavers = |found: &fs::Metadata| {
            by_weaver && claim.before() == State::Absent && found.is_file() && found.nlink() == 1
        };
        let is_replaceable = found.as_ref().is_none_or(is_weavers) || outputs.lingers(name);
        if !is_replaceable || name.has_extension(LOGS) || self.pending.len() == MOST_DRAFTS {
            return false;
        }
        let Ok(draft) = tempfile::Builder::new().prefix(DRAFT_PREFIX).make_in(folder, divert) else { return false };
        match found {
            Some(found) => drop(fs::set_permissions(draft.path(), found.permissions())),
            None => outputs.stand_in(name, path),
        }
        self.pending.push(Draft { file: draft.into_temp_path(), target: path.to_owned() });
        true
    }

    /// Puts in place the drafts that `access` might find, by whatever name.
    pub fn publish_before(&mut self, access: &Access, regions: &Regions, disk: &Disk) -> Result<()> {
        if self.pending.is_empty() {
            return Ok(());
        }
        let paths = match access {
            Access::Read(path) | Access::Probe(path) | Access::List(path) | Access::MakeFolder(path) => vec![path],
            Access::Write { path, .. } | Access::Execute { program: path, .. } => vec![path],
            Access::Remove(path) | Access::ChangeMode(path) => vec![path],
            Access::Rename { from, to } => vec![from, to],
            Access::Connect => Vec::new(),
        };
        let changes_folders = matches!(access, Access::Remove(_) | Access::ChangeMode(_) | Access::Rename { .. });
        let mut is_installed = matches!(access, Access::Read(_) | Access::Probe(_));
        for path in paths {
            let is_local = !matches!(regions.of(path, disk), Region::System | Region::Package(_));
            is_installed &= !is_local;
            let reaches_any = is_local && path.is_symlink() && !path.is_dir();
            let shown = matches!(access, Access::List(_)).then(|| path.canonicalize().ok()).flatten();
            let moved = (changes_folders && path.is_dir()).then(|| path.canonicalize().ok()).flatten();
            self.publish(|Draft { target, .. }| {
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
        if is_installed { Ok(()) } else { self.publish_closed() }
    }

    pub fn publish_closed(&mut self) -> Result<()> {
        self.publish(|draft| file_tracer::is_closed(&draft.file))
    }

    pub fn publish_all(&mut self) -> Result<()> {
        self.publish(|_| true)
    }

    /// Closing a file is not traced, so while there are drafts a thread looks for the closed ones.
    pub fn keeps_attendant(&mut self) -> bool {
        self.is_attended = !self.pending.is_empty();
        self.is_attended
    }
}
