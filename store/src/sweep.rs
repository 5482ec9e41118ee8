//! Lists all that a store holds, with times and sizes, and gives freed space back to the file system.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;

use crate::{Error, Fingerprint, Result, Store, decode};

/// A trace, with what the database knows about it.
pub struct TraceRow<T> {
    pub id: Fingerprint,
    /// Later additions have higher numbers. [`Store::vacuum`] may renumber them.
    pub order: i64,
    /// In seconds since 1970.
    pub used: i64,
    pub bytes: u64,
    /// `None` if it is damaged.
    pub body: Option<T>,
}

pub(crate) fn children(folder: &Path) -> impl Iterator<Item = fs::DirEntry> + use<> {
    fs::read_dir(folder).into_iter().flatten().flatten()
}

impl Store {
    /// The traces whose [`TraceRow::order`] is above `order`: all of them for 0.
    pub fn traces_after<T: DeserializeOwned>(&self, order: i64) -> Result<Vec<TraceRow<T>>> {
        let database = self.database();
        let mut query = database.read().prepare_cached("SELECT id, rowid, used, body FROM traces WHERE rowid > ?")?;
        let rows = query.query_map([order], |row| {
            let (Ok(id), body) = (row.get(0), row.get_ref(3)?.as_bytes().unwrap_or_default()) else { return Ok(None) };
            let used = row.get(2).unwrap_or_default();
            Ok(Some(TraceRow { id, order: row.get(1)?, used, bytes: body.len() as u64, body: decode(body) }))
        })?;
        Ok(rows.filter_map(|row| row.transpose()).collect::<rusqlite::Result<_>>()?)
    }

    /// How many traces there are, and the highest [`TraceRow::order`]. It reads none of them.
    pub fn count_traces(&self) -> Result<(i64, i64)> {
        let query = "SELECT (SELECT count(*) FROM traces), coalesce((SELECT max(rowid) FROM traces), 0)";
        Ok(self.database().read().query_row(query, [], |row| Ok((row.get(0)?, row.get(1)?)))?)
    }

    /// The bytes that each object and piece takes by itself.
    pub fn object_sizes(&self) -> Result<HashMap<Fingerprint, u64>> {
        let mut sizes: HashMap<_, _> = self.object_files().flatten().collect();
        let database = self.database();
        let mut query = database.read().prepare_cached("SELECT id, length(data) FROM objects")?;
        for row in query.query_map([], |row| Ok(row.get(0).ok().zip(row.get::<_, u32>(1).ok())))? {
            sizes.extend(row?.map(|(id, bytes)| (id, u64::from(bytes))));
        }
        Ok(sizes)
    }

    /// The bytes that an object takes outside the database, with its pieces.
    pub fn size_in_files(&self, id: Fingerprint) -> u64 {
        let files = self.pieces(id).into_iter().chain([id]);
        files.filter_map(|id| fs::metadata(self.object_path(id)).ok()).map(|metadata| metadata.len()).sum()
    }

    /// The bytes that the database and the objects would take after [`Store::vacuum`], or a little more.
    pub fn size(&self) -> Result<u64> {
        let query = "SELECT (page_count - freelist_count) * page_size \
                     FROM pragma_page_count, pragma_freelist_count, pragma_page_size";
        let database: i64 = self.database().read().query_row(query, [], |row| row.get(0))?;
        Ok(database as u64 + self.object_files().flatten().map(|(_, bytes)| bytes).sum::<u64>())
    }

    /// Files that lie among ours and are not ours, such as a sync tool's copies.
    pub fn strays(&self) -> Vec<PathBuf> {
        let is_copy = |name: &str| name.contains("graph") && !["graph.sqlite", "graph.sqlite-journal"].contains(&name);
        let copies = children(&self.folder).filter(|entry| is_copy(&entry.file_name().to_string_lossy()));
        let mut strays: Vec<_> = self.object_files().filter_map(|file| file.err()).collect();
        strays.extend(copies.map(|entry| entry.path()));
        strays.sort();
        strays
    }

    /// What SQLite finds wrong with the database, if anything.
    pub fn database_damage(&self) -> Result<Option<String>> {
        let finding: String = self.database().read().query_row("PRAGMA integrity_check(1)", [], |row| row.get(0))?;
        Ok((finding != "ok").then_some(finding).inspect(|_| Error::raise_suspicion()))
    }

    /// Commits, and then shrinks the database to what it holds.
    pub fn vacuum(&self) -> Result<()> {
        let mut database = self.database();
        database.commit()?;
        Ok(database.read().execute_batch("VACUUM")?)
    }

    /// Each object under `objects/` with its size, or else the path of what is no object.
    fn object_files(&self) -> impl Iterator<Item = std::result::Result<(Fingerprint, u64), PathBuf>> {
        let entries = children(&self.folder.join("objects")).flat_map(|entry| match entry.file_type() {
            Ok(kind) if kind.is_dir() => children(&entry.path()).collect(),
            _ => vec![entry],
        });
        entries.map(|entry| {
            let path = entry.path();
            let folder = path.parent().and_then(Path::file_name).unwrap_or_default();
            let id = format!("{}{}", folder.display(), entry.file_name().display()).parse().ok();
            let size = entry.metadata().ok().filter(fs::Metadata::is_file).map(|metadata| metadata.len());
            id.filter(|id| self.object_path(*id) == path).zip(size).ok_or(path)
        })
    }
}
