//! The record of each stage's last successful run, and notes that belong to no stage.

use rusqlite::OptionalExtension;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Result, Store, decode, encode};

/// One stage of one unit, such as the weave of `paper.Rnw`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StageId {
    pub unit: String,
    pub stage: String,
}

impl Store {
    pub fn records<T: DeserializeOwned>(&self) -> Result<Vec<(StageId, T)>> {
        let database = self.database();
        let mut query = database.read().prepare_cached("SELECT unit, stage, body FROM stages")?;
        let rows = query.query_map([], |row| {
            let id = StageId { unit: row.get(0)?, stage: row.get(1)? };
            Ok(decode(row.get_ref(2)?.as_bytes().unwrap_or_default()).map(|body| (id, body)))
        })?;
        Ok(rows.filter_map(|row| row.transpose()).collect::<rusqlite::Result<_>>()?)
    }

    pub fn put_record(&self, id: &StageId, body: &impl Serialize) -> Result<()> {
        let body = encode(body)?;
        self.database()
            .write()?
            .execute("INSERT OR REPLACE INTO stages VALUES (?, ?, ?)", (&id.unit, &id.stage, body))?;
        Ok(())
    }

    /// Forgets a stage and its graph. Its traces stay, for other units and for an undo.
    pub fn remove_record(&self, id: &StageId) -> Result<()> {
        let mut database = self.database();
        for table in ["stages", "nodes", "edges"] {
            database
                .write()?
                .execute(&format!("DELETE FROM {table} WHERE unit = ? AND stage = ?"), (&id.unit, &id.stage))?;
        }
        Ok(())
    }

    pub fn note<T: DeserializeOwned>(&self, topic: &str, name: &str) -> Result<Option<T>> {
        let database = self.database();
        let mut query = database.read().prepare_cached("SELECT body FROM notes WHERE topic = ? AND name = ?")?;
        let body: Option<Vec<u8>> = query.query_row((topic, name), |row| row.get(0)).optional()?;
        Ok(body.and_then(|body| decode(&body)))
    }

    /// All notes on a topic, in the order of their names.
    pub fn notes<T: DeserializeOwned>(&self, topic: &str) -> Result<Vec<(String, T)>> {
        let database = self.database();
        let mut query = database.read().prepare_cached("SELECT name, body FROM notes WHERE topic = ? ORDER BY name")?;
        let rows = query.query_map([topic], |row| {
            let name: String = row.get(0)?;
            Ok(decode(row.get_ref(1)?.as_bytes().unwrap_or_default()).map(|body| (name, body)))
        })?;
        Ok(rows.filter_map(|row| row.transpose()).collect::<rusqlite::Result<_>>()?)
    }

    pub fn put_note(&self, topic: &str, name: &str, body: &impl Serialize) -> Result<()> {
        let body = encode(body)?;
        let mut database = self.database();
        database
            .write()?
            .prepare_cached("INSERT OR REPLACE INTO notes VALUES (?, ?, ?)")?
            .execute((topic, name, body))?;
        Ok(())
    }

    pub fn remove_note(&self, topic: &str, name: &str) -> Result<()> {
        self.database()
            .write()?
            .prepare_cached("DELETE FROM notes WHERE topic = ? AND name = ?")?
            .execute((topic, name))?;
        Ok(())
    }
}
