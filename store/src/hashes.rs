//! Content hashes of files, remembered so that an unchanged file is not read again.
//!
//! Content decides. Size, mtime, ctime and inode only vouch for a known hash, and never for one taken so soon
//! after a change that a second change could have left the same timestamps.

use std::collections::HashMap;
use std::ffi::OsString;
use std::fs::{File, Metadata};
use std::io;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{SystemTime, UNIX_EPOCH};

use crate::{Error, Fingerprint, Result, Store};

/// The coarsest timestamps in use, FAT's, in nanoseconds.
const SETTLING: i64 = 2_000_000_000;

#[derive(Clone, Copy, PartialEq)]
struct Stamp {
    size: i64,
    mtime: i64,
    ctime: i64,
    inode: i64,
}

impl Stamp {
    fn of(metadata: &Metadata) -> Self {
        let nanoseconds = |seconds: i64, rest: i64| seconds.saturating_mul(1_000_000_000).saturating_add(rest);
        Self {
            size: metadata.len() as i64,
            mtime: nanoseconds(metadata.mtime(), metadata.mtime_nsec()),
            ctime: nanoseconds(metadata.ctime(), metadata.ctime_nsec()),
            inode: metadata.ino() as i64,
        }
    }

    fn settled_at(self, now: i64) -> bool {
        [self.mtime, self.ctime].iter().all(|time| now.saturating_sub(*time).saturating_abs() > SETTLING)
    }
}

struct Entry {
    stamp: Stamp,
    content: Fingerprint,
    saved: bool,
}

/// The `files` table, in memory.
#[derive(Default)]
pub struct Hashes(Mutex<HashMap<OsString, Entry>>);

impl Hashes {
    /// The hash of the regular file at `path`, whose `metadata` the caller has just taken. `name` is what the
    /// file is remembered as.
    pub fn content(&self, name: &Path, path: &Path, metadata: &Metadata) -> io::Result<Fingerprint> {
        let stamp = Stamp::of(metadata);
        if let Some(entry) = self.entries().get(name.as_os_str()).filter(|entry| entry.stamp == stamp) {
            return Ok(entry.content);
        }
        let started = SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_nanos() as i64);
        let file = File::open(path)?;
        let content = Fingerprint::of_file(&file, metadata.len())?;
        if stamp.settled_at(started) && Stamp::of(&file.metadata()?) == stamp {
            self.entries().insert(name.as_os_str().to_owned(), Entry { stamp, content, saved: false });
        }
        Ok(content)
    }

    /// How many bytes the next build would have to read again if these hashes were not saved.
    pub fn unsaved_bytes(&self) -> u64 {
        self.entries().values().filter(|entry| !entry.saved).map(|entry| entry.stamp.size as u64).sum()
    }

    fn entries(&self) -> MutexGuard<'_, HashMap<OsString, Entry>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Store {
    pub fn hashes(&self) -> Result<Hashes> {
        let database = self.database();
        let mut query = database.read().prepare_cached("SELECT path, size, mtime, ctime, inode, content FROM files")?;
        let entries = query.query_map([], |row| {
            let stamp = Stamp { size: row.get(1)?, mtime: row.get(2)?, ctime: row.get(3)?, inode: row.get(4)? };
            Ok((OsString::from_vec(row.get(0)?), Entry { stamp, content: row.get(5)?, saved: true }))
        })?;
        Ok(Hashes(Mutex::new(entries.collect::<rusqlite::Result<_>>()?)))
    }

    /// Remembering only saves time, so a store that is read-only is left as it is.
    pub fn put_hashes(&self, hashes: &Hashes) -> Result<()> {
        match self.insert_hashes(hashes) {
            Err(Error::Database(error)) if error.sqlite_error_code() == Some(rusqlite::ErrorCode::ReadOnly) => Ok(()),
            result => result,
        }
    }

    fn insert_hashes(&self, hashes: &Hashes) -> Result<()> {
        let mut database = self.database();
        for (name, entry) in hashes.entries().iter_mut().filter(|(_, entry)| !entry.saved) {
            let Stamp { size, mtime, ctime, inode } = entry.stamp;
            let mut insert =
                database.write()?.prepare_cached("INSERT OR REPLACE INTO files VALUES (?, ?, ?, ?, ?, ?)")?;
            insert.execute((name.as_bytes(), size, mtime, ctime, inode, entry.content))?;
            entry.saved = true;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn timestamps_vouch_only_once_both_have_settled() {
        let stamp = |mtime: i64, ctime: i64| Stamp { size: 1, mtime, ctime, inode: 1 };
        let now = 10 * SETTLING;
        assert!(stamp(0, 0).settled_at(now));
        assert!(!stamp(now - 1, 0).settled_at(now));
        assert!(!stamp(0, now - 1).settled_at(now));
    }
}
