//! What can go wrong with a store.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use rusqlite::ErrorCode;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot {action} {}: {source}", path.display())]
    Io { action: &'static str, path: PathBuf, source: io::Error },
    #[error("{}", explain(.0))]
    Database(#[source] rusqlite::Error),
    #[error("cannot encode a record: {0}")]
    Encode(#[from] rmp_serde::encode::Error),
    #[error("{} has format {found}, and this version reads formats up to {}", path.display(), crate::FORMAT)]
    NewerFormat { path: PathBuf, found: u32 },
}

pub type Result<T> = std::result::Result<T, Error>;

/// Errors become messages long before they reach whoever could replace a database, so this is how that one hears.
static SUSPICION: AtomicBool = AtomicBool::new(false);

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        SUSPICION.fetch_or(is_damage(&error), Ordering::Relaxed);
        Self::Database(error)
    }
}

/// Whether the fault lies in the file, and not in its circumstances.
pub(crate) fn is_damage(error: &rusqlite::Error) -> bool {
    use ErrorCode::{CannotOpen, DatabaseCorrupt, NotADatabase, Unknown};
    error.sqlite_error_code().is_none_or(|code| matches!(code, CannotOpen | DatabaseCorrupt | NotADatabase | Unknown))
}

fn explain(error: &rusqlite::Error) -> String {
    match error.sqlite_error_code() {
        Some(ErrorCode::DiskFull) => "cannot write to the store: no space is left on its disk".to_owned(),
        Some(ErrorCode::ReadOnly) => "cannot write to the store: it is read-only".to_owned(),
        Some(ErrorCode::SystemIoFailure) => format!("the store's disk failed, or is full: {error}"),
        _ => format!("the store's database failed: {error}"),
    }
}

impl Error {
    /// Whether any database has looked damaged since the last call. [`Store::damage`](crate::Store::damage) tells for
    /// sure, but reads a whole database to do so.
    pub fn take_suspicion() -> bool {
        SUSPICION.swap(false, Ordering::Relaxed)
    }

    /// As [`Error::take_suspicion`], but it stays.
    pub fn has_suspicion() -> bool {
        SUSPICION.load(Ordering::Relaxed)
    }

    pub(crate) fn raise_suspicion() {
        SUSPICION.store(true, Ordering::Relaxed);
    }

    /// Whether this may come from a damaged database.
    pub fn suggests_damage(&self) -> bool {
        matches!(self, Self::Database(error) if is_damage(error))
    }

    /// The way out, where the store cannot be changed in its place or by this user.
    pub fn advice(&self) -> Option<&'static str> {
        let is_refused = match self {
            Self::Io { action: "lock", source, .. } if source.kind() == io::ErrorKind::Unsupported => {
                return Some(
                    "keep the store on a disk that has locks, such as your home: pass `--cache-dir DIR`, or set \
                     `cache: { dir: DIR }` in orchestrate.yaml",
                );
            }
            Self::Io { action: "create" | "open" | "write to", source, .. } => {
                matches!(source.kind(), io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem)
            }
            Self::Database(error) => error.sqlite_error_code() == Some(ErrorCode::ReadOnly),
            _ => false,
        };
        is_refused.then_some(
            "use a store of your own with `--cache-dir DIR`; to share this one, its owner can run `chmod -R g+rwX` on it",
        )
    }

    pub(crate) fn no_locks(folder: &Path) -> Self {
        Self::io("lock", folder)(io::Error::new(io::ErrorKind::Unsupported, "its file system has no file locks"))
    }

    pub(crate) fn io(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |source| Self::Io { action, path: path.to_owned(), source }
    }
}
