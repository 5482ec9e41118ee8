//! Who may use a store. Its files get what the umask and their folder's access list give to any new file, so a group
//! that shares a workspace shares its store.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;

use rustix::fs::Access;
use tempfile::NamedTempFile;

use crate::database;
use crate::sweep::children;

const ANYONE: u32 = 0o666;
/// What SQLite gives a database that it makes, and `tempfile` a file, however generous the umask is.
const OF_SQLITE: u32 = 0o644;
const PRIVATE: u32 = 0o600;

/// A file that is to be renamed into place.
pub(crate) fn draft_in(folder: &Path) -> io::Result<NamedTempFile> {
    tempfile::Builder::new().permissions(Permissions::from_mode(ANYONE)).tempfile_in(folder)
}

/// SQLite takes an empty file for a new database, and gives each journal its permissions. It also reports whatever
/// keeps the file from being made.
pub(crate) fn create_database(path: &Path) {
    if !path.exists() {
        File::create_new(path).ok();
    }
}

/// A file that another user keeps from us counts as absent, so that it is made again.
pub(crate) fn is_usable(path: &Path) -> bool {
    path.is_file() && rustix::fs::access(path, Access::READ_OK).is_ok()
}

pub(crate) fn may_write(path: &Path) -> bool {
    rustix::fs::access(path, Access::WRITE_OK).is_ok()
}

/// Version 0.1.0 kept the group out of the database and the objects. Its lock did follow the umask, and so tells what
/// they should have had. Only their owner can mend that, and whoever else needs it is told how when a write fails.
pub(crate) fn widen_to_lock(folder: &Path, lock: &File) {
    let Ok(wanted) = lock.metadata().map(|found| found.mode() & ANYONE) else { return };
    let is_narrowed = |path: &Path, to: u32| {
        let is_ours = |found: &fs::Metadata| found.is_file() && found.uid() == rustix::process::geteuid().as_raw();
        wanted & to != wanted
            && path.symlink_metadata().is_ok_and(|it| is_ours(&it) && it.mode() & ANYONE == wanted & to)
    };
    let database = folder.join(database::FILE);
    if !is_narrowed(&database, OF_SQLITE) {
        return;
    }
    let objects = children(&folder.join("objects")).flat_map(|part| children(&part.path())).map(|entry| entry.path());
    // The database comes last, since it stands for all.
    for path in objects.filter(|path| is_narrowed(path, PRIVATE)).chain([database]) {
        fs::set_permissions(path, Permissions::from_mode(wanted)).ok();
    }
}
