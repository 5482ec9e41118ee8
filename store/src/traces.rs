//! Traces, found by key. A key keeps several, so that undoing an edit costs nothing.

use std::time::{SystemTime, UNIX_EPOCH};

use rusqlite::OptionalExtension;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Fingerprint, Result, Store, decode, encode};

fn now() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_secs() as i64)
}

impl Store {
    /// The traces of `key`, the most recently used first.
    pub fn traces<T: DeserializeOwned>(&self, key: Fingerprint) -> Result<Vec<T>> {
        let database = self.database();
        let mut query =
            database.read().prepare_cached("SELECT body FROM traces WHERE key = ? ORDER BY used DESC, rowid DESC")?;
        let bodies = query.query_map([key], |row| Ok(decode(row.get_ref(0)?.as_bytes().unwrap_or_default())))?;
        Ok(bodies.filter_map(|body| body.transpose()).collect::<rusqlite::Result<_>>()?)
    }

    pub fn trace<T: DeserializeOwned>(&self, id: Fingerprint) -> Result<Option<T>> {
        let database = self.database();
        let mut query = database.read().prepare_cached("SELECT body FROM traces WHERE id = ?")?;
        let body: Option<Vec<u8>> = query.query_row([id], |row| row.get(0)).optional()?;
        Ok(body.and_then(|body| decode(&body)))
    }

    /// Every trace that is wanted, the oldest row first.
    pub fn traces_where<T: DeserializeOwned>(&self, is_wanted: impl Fn(&T) -> bool) -> Result<Vec<T>> {
        let database = self.database();
        let mut query = database.read().prepare_cached("SELECT body FROM traces ORDER BY rowid")?;
        let bodies =
            query.query_map([], |row| Ok(decode(row.get_ref(0)?.as_bytes().unwrap_or_default()).filter(&is_wanted)))?;
        Ok(bodies.filter_map(|body| body.transpose()).collect::<rusqlite::Result<_>>()?)
    }

    /// How many seconds ago a trace was made.
    pub fn trace_age(&self, id: Fingerprint) -> Result<Option<f64>> {
        let database = self.database();
        let mut query = database.read().prepare_cached("SELECT made FROM traces WHERE id = ?")?;
        let made: Option<i64> = query.query_row([id], |row| row.get(0)).optional()?;
        Ok(made.map(|made| (now() - made).max(0) as f64))
    }

    /// Adds a trace, or replaces the one with this `id`.
    pub fn put_trace(&self, id: Fingerprint, key: Fingerprint, body: &impl Serialize) -> Result<()> {
        self.adopt_trace(id, key, now(), body)
    }

    /// As [`Store::put_trace`], for one that was `made` elsewhere, in seconds since 1970.
    pub fn adopt_trace(&self, id: Fingerprint, key: Fingerprint, made: i64, body: &impl Serialize) -> Result<()> {
        let body = encode(body)?;
        let mut database = self.database();
        let mut insert =
            database.write()?.prepare_cached("INSERT OR REPLACE INTO traces VALUES (?1, ?2, ?3, ?3, ?4)")?;
        insert.execute((id, key, made.clamp(0, now()), body))?;
        Ok(())
    }

    /// Notes that a weave used these traces just now.
    pub fn touch_traces(&self, ids: impl IntoIterator<Item = Fingerprint>) -> Result<()> {
        let mut database = self.database();
        let mut update = database.write()?.prepare_cached("UPDATE traces SET used = ? WHERE id = ?")?;
        let now = now();
        for id in ids {
            update.execute((now, id))?;
        }
        Ok(())
    }

    pub fn remove_trace(&self, id: Fingerprint) -> Result<()> {
        self.database().write()?.prepare_cached("DELETE FROM traces WHERE id = ?")?.execute([id])?;
        Ok(())
    }
}
