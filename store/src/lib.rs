//! What `orchestrate` remembers between builds: the graph, traces and fingerprints in SQLite, and
//! content-addressed objects beside it. This crate knows nothing of R or of documents.

mod database;
mod error;
mod fingerprint;
mod graph;
mod hasher;
mod hashes;
mod lock;
mod log;
mod objects;
mod parcel;
mod permissions;
mod records;
mod remote;
mod sweep;
mod traces;
mod transfer;
mod writer;

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub use database::FORMAT;
pub use error::{Error, Result};
pub use fingerprint::{Digest, Fingerprint};
pub use graph::{Edge, Graph, Node};
pub use hashes::Hashes;
pub use lock::Lock;
pub use log::Log;
pub use parcel::Parcel;
pub use records::StageId;
pub use remote::{Listed, Remote};
pub use sweep::TraceRow;
pub use writer::ObjectWriter;

use database::Database;

static BAD_ROWS: AtomicBool = AtomicBool::new(false);

/// An open store. Threads may share it; processes take turns through [`Lock`].
pub struct Store {
    folder: PathBuf,
    database: Mutex<Database>,
    losses: AtomicU32,
    supply: Mutex<Option<Arc<transfer::Supply>>>,
    fetches_when_asked: AtomicBool,
    /// Where a borrowed store reports its changes.
    log: Option<Mutex<Log>>,
    /// Dropped last, when the database is closed.
    _temporary: Option<tempfile::TempDir>,
}

impl Store {
    /// Opens the store in `folder`, and creates it if need be. Opening an existing store writes nothing.
    pub fn open(folder: &Path) -> Result<Self> {
        create_folder(folder)?;
        Ok(Self::with(folder, Database::open(folder)?))
    }

    /// A new store that goes, with its folder, when it is dropped. No one else may open it, so it needs no locks.
    pub fn temporary(folder: tempfile::TempDir) -> Result<Self> {
        create_folder(folder.path())?;
        let store = Self::with(folder.path(), Database::private(&folder.path().join(database::FILE))?);
        Ok(Self { _temporary: Some(folder), ..store })
    }

    fn with(folder: &Path, database: Database) -> Self {
        Self {
            folder: folder.to_owned(),
            database: Mutex::new(database),
            losses: AtomicU32::new(0),
            supply: Mutex::default(),
            fetches_when_asked: AtomicBool::new(false),
            log: None,
            _temporary: None,
        }
    }

    /// Whether `folder` holds a store.
    pub fn exists(folder: &Path) -> bool {
        folder.join(database::FILE).is_file()
    }

    /// Whether a record, trace or note of any store has failed its checksum since the last call.
    pub fn take_bad_rows() -> bool {
        BAD_ROWS.swap(false, Ordering::Relaxed)
    }

    /// Stores plain data as an object.
    pub fn put_body(&self, body: &impl serde::Serialize) -> Result<Fingerprint> {
        self.put(&encode(body)?)
    }

    pub fn body<T: serde::de::DeserializeOwned>(&self, id: Fingerprint) -> Result<Option<T>> {
        Ok(self.get(id)?.and_then(|bytes| decode(&bytes)))
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Makes everything written so far durable. Writes gather in one transaction until then.
    pub fn commit(&self) -> Result<()> {
        let mut database = self.database();
        if let Some(log) = &self.log {
            parcel::report_changes(&mut database, &mut log.lock().unwrap_or_else(PoisonError::into_inner))?;
        }
        database.commit()
    }

    /// A folder for files on their way in or out, on the store's file system. Its content is disposable
    /// whenever the lock is free.
    pub fn scratch(&self) -> Result<PathBuf> {
        let path = self.folder.join("scratch");
        fs::create_dir_all(&path).map_err(Error::io("create", &path))?;
        Ok(path)
    }

    fn database(&self) -> MutexGuard<'_, Database> {
        self.database.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn create_folder(folder: &Path) -> Result<()> {
    if !folder.is_dir() {
        fs::create_dir_all(folder).map_err(Error::io("create", folder))?;
    }
    let ignore = folder.join(".gitignore");
    if !ignore.exists() && !Store::exists(folder) {
        fs::write(&ignore, "*\n").map_err(Error::io("write", &ignore))?;
    }
    Ok(())
}

/// Bodies are MessagePack with structs as arrays: compact, and a field added at the end with a default
/// leaves older bodies readable. Their fingerprint follows, since SQLite does not notice a flipped bit.
fn encode(body: &impl serde::Serialize) -> Result<Vec<u8>> {
    let mut bytes = rmp_serde::to_vec(body)?;
    bytes.extend(Fingerprint::of(&bytes).to_bytes());
    Ok(bytes)
}

/// A body that does not decode is a miss, like any other damage.
fn decode<T: serde::de::DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    let sound = bytes.split_last_chunk().filter(|(body, sum)| Fingerprint::of(body).to_bytes() == **sum);
    BAD_ROWS.fetch_or(sound.is_none(), Ordering::Relaxed);
    rmp_serde::from_slice(sound?.0).ok()
}
