//! The right to change a store and its workspace. The lock is the kernel's, so it cannot go stale.

use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::os::unix::fs::FileExt;
use std::path::Path;

use crate::database::Database;
use crate::{Error, Result, Store, create_folder};

pub struct Lock(File);

impl Lock {
    /// Takes the lock of the store in `folder`. If another process has it, returns what that one said of itself.
    pub fn try_take(folder: &Path) -> Result<std::result::Result<Self, String>> {
        create_folder(folder)?;
        let path = folder.join("lock");
        if !path.exists() {
            Database::refuse_newer(folder)?;
        }
        let open = File::options().read(true).write(true).create(true).truncate(false).open(&path);
        // A store that cannot be written can still tell that all is up to date.
        let open = open.or_else(|error| match error.kind() {
            ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem if Store::exists(folder) => {
                File::open(&path).or_else(|_| File::open(folder))
            }
            _ => Err(error),
        });
        let file = open.map_err(Error::io("open", &path))?;
        match file.try_lock() {
            Ok(()) => Ok(Ok(Self(file))),
            Err(TryLockError::WouldBlock) => Ok(Err(fs::read_to_string(&path).unwrap_or_default())),
            Err(TryLockError::Error(error)) => Err(Error::io("lock", &path)(error)),
        }
    }

    /// Whether the last holder died at work, and so never took its name off. Ask before signing.
    pub fn was_abandoned(&self) -> bool {
        self.0.metadata().is_ok_and(|metadata| metadata.is_file() && metadata.len() > 0)
    }

    /// Tells those who wait who has the lock. Kept apart from taking it, so that a build with nothing to do
    /// writes nothing.
    pub fn sign(&self, holder: &str) {
        // The name is a courtesy: a full disk is reported by whatever needs the space.
        let _ = self.0.set_len(0).and_then(|()| self.0.write_all_at(holder.as_bytes(), 0));
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        if self.0.metadata().is_ok_and(|metadata| metadata.len() > 0) {
            self.sign("");
        }
        // Explicit, since a child between fork and exec still shares the descriptor.
        let _ = self.0.unlock();
    }
}
