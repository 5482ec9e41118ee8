//! The right to change a store and its workspace. The lock is the kernel's, so it cannot go stale.
//!
//! A file system that has no locks gets no substitute: SQLite needs them too, and a lock of our own making would not
//! keep out a machine that mounts the same folder with them. A store there can be read, and not changed.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::Path;

use rustix::io::Errno;

use crate::database::{self, Database};
use crate::{Error, Result, Store, create_folder, permissions};

const FILE: &str = "lock";

pub struct Lock {
    file: File,
    is_read_only: bool,
}

/// Lustre that is mounted without locks gives the first, and NFS with no lock daemon the second.
fn means_no_locks(error: &io::Error) -> bool {
    Errno::from_io_error(error)
        .is_some_and(|it| [Errno::NOSYS, Errno::NOLCK, Errno::OPNOTSUPP, Errno::NOTSUP].contains(&it))
}

fn refuses_locks(file: &File) -> bool {
    matches!(file.try_lock_shared(), Err(TryLockError::Error(error)) if means_no_locks(&error))
}

/// Whether the file system of the store in `folder` refuses all locks.
pub(crate) fn has_no_locks(folder: &Path) -> bool {
    // Never the database: closing it would drop SQLite's locks in this whole process.
    [".gitignore", FILE].iter().find_map(|name| File::open(folder.join(name)).ok()).is_some_and(|it| refuses_locks(&it))
}

impl Store {
    /// What would keep a build from changing the store in `folder`, or from making one there, though it may write to
    /// that folder. It waits for no one, and leaves nothing behind.
    pub fn obstacle(folder: &Path) -> Option<Error> {
        let probe = tempfile::tempfile_in(folder.ancestors().find(|folder| folder.is_dir())?);
        if probe.is_ok_and(|file| refuses_locks(&file)) {
            return Some(Error::no_locks(folder));
        }
        let mut files = [FILE, database::FILE].into_iter().map(|name| folder.join(name));
        let closed = files.find(|path| path.exists() && !permissions::may_write(path))?;
        Some(Error::io("write to", &closed)(Errno::ACCESS.into()))
    }
}

/// Who we are, and on which machine.
fn signature() -> String {
    let user = std::env::var("USER").unwrap_or_else(|_| format!("user {}", rustix::process::geteuid().as_raw()));
    format!("{user} on {}", rustix::system::uname().nodename().to_string_lossy())
}

/// The number of a process is of little use without its user and machine, unless those are ours.
fn holder(path: &Path) -> String {
    let text = fs::read_to_string(path).unwrap_or_default();
    match text.rsplit_once('\n') {
        Some((holder, signed)) if signed == signature() => holder.to_owned(),
        Some((holder, signed)) => format!("{holder} ({signed})"),
        None => text,
    }
}

impl Lock {
    /// Takes the lock of the store in `folder`. If another process has it, returns what that one said of itself.
    pub fn try_take(folder: &Path) -> Result<std::result::Result<Self, String>> {
        create_folder(folder)?;
        let path = folder.join(FILE);
        if !path.exists() {
            Database::refuse_newer(folder)?;
        }
        let is_refusal =
            |error: &io::Error| matches!(error.kind(), ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem);
        let (file, is_read_only) = match File::options().read(true).write(true).create(true).truncate(false).open(&path)
        {
            // A store that cannot be written can still tell that all is up to date.
            Err(error) if is_refusal(&error) && Store::exists(folder) => {
                let file = File::open(&path).or_else(|_| File::open(folder));
                (file, !permissions::may_write(&folder.join(database::FILE)))
            }
            file => (file, false),
        };
        let file = file.map_err(Error::io("open", &path))?;
        // Readers need only keep writers out. On NFS they could do no more, with a file that is not open for writing.
        match if is_read_only { file.try_lock_shared() } else { file.try_lock() } {
            Ok(()) if is_read_only => {}
            Ok(()) => permissions::widen_to_lock(folder, &file),
            Err(TryLockError::WouldBlock) => return Ok(Err(holder(&path))),
            Err(TryLockError::Error(error)) if means_no_locks(&error) && is_read_only => {}
            Err(TryLockError::Error(error)) if means_no_locks(&error) => return Err(Error::no_locks(folder)),
            Err(TryLockError::Error(error)) if Errno::from_io_error(&error) == Some(Errno::BADF) => {
                return Err(Error::io("open", &path)(Errno::ACCESS.into()));
            }
            Err(TryLockError::Error(error)) => return Err(Error::io("lock", &path)(error)),
        }
        Ok(Ok(Self { file, is_read_only }))
    }

    /// Whether the store cannot be written. Others who can only read it may then hold the lock too.
    pub fn is_read_only(&self) -> bool {
        self.is_read_only
    }

    /// Whether the last holder died at work, and so never took its name off. Ask before signing.
    pub fn was_abandoned(&self) -> bool {
        self.file.metadata().is_ok_and(|metadata| metadata.is_file() && metadata.len() > 0)
    }

    /// Tells those who wait who has the lock. Kept apart from taking it, so that a build with nothing to do
    /// writes nothing.
    pub fn sign(&self, holder: &str) {
        let text = if holder.is_empty() { String::new() } else { format!("{holder}\n{}", signature()) };
        // The name is a courtesy: a full disk is reported by whatever needs the space.
        let _ = self.file.set_len(0).and_then(|()| self.file.write_all_at(text.as_bytes(), 0));
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        if self.file.metadata().is_ok_and(|metadata| metadata.len() > 0) {
            self.sign("");
        }
        // Explicit, since a child between fork and exec still shares the descriptor.
        let _ = self.file.unlock();
    }
}
