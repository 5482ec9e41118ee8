//! What `orchestrate` remembers between builds: the graph, traces and fingerprints in SQLite, and
//! content-addressed objects beside it. This crate knows nothing of R or of documents.

mod database;
mod error;
mod fingerprint;
mod graph;
mod hashes;
mod lock;
mod objects;
mod records;
mod sweep;
mod traces;
mod writer;

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU32;
use std::sync::{Mutex, MutexGuard, PoisonError};

pub use database::FORMAT;
pub use error::{Error, Result};
pub use fingerprint::{Digest, Fingerprint};
pub use graph::{Edge, Graph, Node};
pub use hashes::Hashes;
pub use lock::Lock;
pub use records::StageId;
pub use sweep::TraceRow;
pub use writer::ObjectWriter;

use database::Database;

/// An open store. Threads may share it; processes take turns through [`Lock`].
pub struct Store {
    folder: PathBuf,
    database: Mutex<Database>,
    losses: AtomicU32,
}

impl Store {
    /// Opens the store in `folder`, and creates it if need be. Opening an existing store writes nothing.
    pub fn open(folder: &Path) -> Result<Self> {
        create_folder(folder)?;
        let database = Database::open(&folder.join("graph.sqlite"))?;
        Ok(Self { folder: folder.to_owned(), database: Mutex::new(database), losses: AtomicU32::new(0) })
    }

    /// Whether `folder` holds a store.
    pub fn exists(folder: &Path) -> bool {
        folder.join("graph.sqlite").is_file()
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Makes everything written so far durable. Writes gather in one transaction until then.
    pub fn commit(&self) -> Result<()> {
        self.database().commit()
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
/// leaves older bodies readable.
fn encode(body: &impl serde::Serialize) -> Result<Vec<u8>> {
    Ok(rmp_serde::to_vec(body)?)
}

/// A body that does not decode is a miss, like any other damage.
fn decode<T: serde::de::DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    rmp_serde::from_slice(bytes).ok()
}
