//! Saves what stands at a path, and puts it there again from the store.

use std::ffi::OsStr;
use std::fs::{self, Permissions};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;

use orchestrate_store::Store;

use crate::model::{Diagnostic, Result, State};

impl State {
    /// Makes sure that the store holds what is at `path`. Returns the state as stored, which differs if the file
    /// changed meanwhile.
    pub fn save(self, path: &Path, store: &Store) -> Result<Self> {
        Ok(match self {
            Self::File { content, executable } if !store.has(content)? => {
                Self::File { content: store.put_file(path)?, executable }
            }
            Self::Link(_) => {
                let target = fs::read_link(path).map_err(|error| Diagnostic::io("read", path, &error))?;
                Self::Link(store.put(target.as_os_str().as_bytes())?)
            }
            _ => self,
        })
    }

    /// Puts this at `path`; a file appears by rename. Returns `false` if the store has lost it. A folder that is
    /// not empty stays.
    pub fn restore(self, path: &Path, store: &Store) -> Result<bool> {
        let failed = |error: io::Error| Diagnostic::io("write", path, &error);
        let folder = path.parent().unwrap_or(path);
        match self {
            Self::Other => {}
            Self::Absent if path.is_dir() && !path.is_symlink() => drop(fs::remove_dir(path)),
            Self::Absent => remove_file(path).map_err(failed)?,
            Self::Folder => fs::create_dir_all(path).map_err(failed)?,
            Self::Link(id) => {
                let Some(target) = store.get(id)? else { return Ok(false) };
                fs::create_dir_all(folder).and_then(|()| remove_file(path)).map_err(failed)?;
                symlink(OsStr::from_bytes(&target), path).map_err(failed)?;
            }
            Self::File { content, executable } => {
                fs::create_dir_all(folder).map_err(failed)?;
                let mode = Permissions::from_mode(if executable { 0o777 } else { 0o666 });
                let draft = tempfile::Builder::new().prefix(DRAFT_PREFIX).permissions(mode).tempfile_in(folder);
                let mut draft = draft.map_err(failed)?;
                if !store.copy(content, &mut draft)? {
                    return Ok(false);
                }
                draft.persist(path).map_err(|error| failed(error.error))?;
            }
        }
        Ok(true)
    }
}

/// Starts the name of a file that is about to be renamed into place.
pub(super) const DRAFT_PREFIX: &str = ".orchestrate-draft-";

fn remove_file(path: &Path) -> io::Result<()> {
    match fs::remove_file(path) {
        Err(error) if !matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) => Err(error),
        _ => Ok(()),
    }
}
