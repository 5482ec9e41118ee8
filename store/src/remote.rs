//! A folder that many stores share. Its files never change and appear by rename, so writers need no lock.
//!
//! Under a folder for the format, `objects/` is laid out as in a store, and `traces/` has a file for each trace. That
//! is named by the trace's id and the hash of the file, since an id does not cover the results.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::permissions::draft_in;
use crate::{Error, FORMAT, Fingerprint, Result, decode, encode};

/// No sound file is larger.
const LARGEST: u64 = 1 << 30;

#[derive(Clone)]
pub struct Remote {
    folder: PathBuf,
}

/// A trace in a remote.
pub struct Listed {
    pub id: Fingerprint,
    hash: Fingerprint,
}

/// Writes a file that others may read, as far as the umask allows.
pub(crate) fn publish(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut draft = draft_in(path.parent().unwrap_or(path))?;
    draft.write_all(bytes)?;
    draft.as_file().sync_all()?;
    draft.persist(path)?;
    Ok(())
}

pub(crate) fn read(path: &Path) -> io::Result<Vec<u8>> {
    let metadata = fs::metadata(path)?;
    if metadata.is_file() && metadata.len() <= LARGEST { fs::read(path) } else { Err(damaged()) }
}

pub(crate) fn damaged() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "it does not match its hash")
}

/// Returns how many bytes were written: none if the file was there.
pub(crate) fn add(path: &Path, bytes: &[u8]) -> Result<u64> {
    if path.is_file() {
        return Ok(0);
    }
    match fs::create_dir_all(path.parent().unwrap_or(path)).and_then(|()| publish(path, bytes)) {
        // Another writer was first, in a folder where only a file's owner may replace it.
        Err(_) if path.is_file() => Ok(0),
        written => written.map(|()| bytes.len() as u64).map_err(Error::io("write", path)),
    }
}

impl Remote {
    pub fn at(folder: PathBuf) -> Self {
        Self { folder }
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Checks that the folder is there. `create` makes it, but no folder above it: that may be a mount that is absent.
    pub fn reach(&self, create: bool) -> Result<()> {
        if create && !self.folder.exists() {
            fs::create_dir(&self.folder)
                .or_else(|error| if self.folder.is_dir() { Ok(()) } else { Err(error) })
                .map_err(Error::io("reach", &self.folder))?;
        }
        fs::read_dir(&self.folder).map(drop).map_err(Error::io("reach", &self.folder))
    }

    fn part(&self, part: &str) -> PathBuf {
        self.folder.join(format!("format-{FORMAT}")).join(part)
    }

    pub(crate) fn object_path(&self, id: Fingerprint) -> PathBuf {
        let name = id.to_string();
        self.part("objects").join(&name[..2]).join(&name[2..])
    }

    fn trace_path(&self, Listed { id, hash }: &Listed) -> PathBuf {
        self.part("traces").join(&id.to_string()[..2]).join(format!("{id}-{hash}"))
    }

    pub fn has(&self, object: Fingerprint) -> bool {
        self.object_path(object).is_file()
    }

    /// Returns how many bytes were written.
    pub fn put_trace(&self, id: Fingerprint, body: &impl Serialize) -> Result<u64> {
        let bytes = encode(body)?;
        add(&self.trace_path(&Listed { id, hash: Fingerprint::of(&bytes) }), &bytes)
    }

    /// Drafts and strangers' files are passed over.
    pub fn traces(&self) -> Result<Vec<Listed>> {
        let (top, mut listed) = (self.part("traces"), Vec::new());
        if !top.exists() {
            return Ok(listed);
        }
        let parse = |name: &str| {
            let (id, hash) = name.split_once('-')?;
            Some(Listed { id: id.parse().ok()?, hash: hash.parse().ok()? })
        };
        let folders = fs::read_dir(&top).map_err(Error::io("list", &top))?.flatten().map(|entry| entry.path());
        for folder in folders.filter(|path| path.is_dir()) {
            let entries = fs::read_dir(&folder).map_err(Error::io("list", &folder))?.flatten();
            listed.extend(entries.filter_map(|entry| parse(entry.file_name().to_str()?)));
        }
        Ok(listed)
    }

    pub fn trace<T: DeserializeOwned>(&self, listed: &Listed) -> Result<T> {
        let path = self.trace_path(listed);
        let check = |bytes: Vec<u8>| (Fingerprint::of(&bytes) == listed.hash).then(|| decode(&bytes)).flatten();
        read(&path).and_then(|bytes| check(bytes).ok_or_else(damaged)).map_err(Error::io("use", &path))
    }
}
