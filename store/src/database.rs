//! The SQLite connection: its format version, migrations and the open transaction.
//!
//! The database uses a rollback journal and never WAL. So it works on network file systems, and a reader
//! creates no file, which lets a build with nothing to do write nothing.

use std::path::Path;
use std::time::Duration;

use rusqlite::Connection;

use crate::{Error, Result};

/// Entry `n` takes a database from format `n` to format `n + 1`. Released entries never change.
const MIGRATIONS: &[&str] = &[include_str!("schema.sql")];

/// The format that this version writes.
pub const FORMAT: u32 = MIGRATIONS.len() as u32;

pub(crate) struct Database(Connection);

impl Database {
    pub fn open(path: &Path) -> Result<Self> {
        let mut database = Self(Connection::open(path)?);
        database.0.busy_timeout(Duration::from_secs(60))?;
        let found = database.format()?;
        if found > FORMAT {
            return Err(Error::NewerFormat { path: path.to_owned(), found });
        }
        database.0.pragma_update(None, "synchronous", "NORMAL")?;
        // Spilling would lock readers such as `status` out until the next commit.
        database.0.pragma_update(None, "cache_spill", false)?;
        if found < FORMAT {
            database.migrate()?;
        }
        Ok(database)
    }

    fn format(&self) -> Result<u32> {
        Ok(self.0.pragma_query_value(None, "user_version", |row| row.get(0))?)
    }

    fn migrate(&mut self) -> Result<()> {
        self.write()?;
        // Asked again inside the transaction: another process may have been first.
        for migration in MIGRATIONS.iter().skip(self.format()? as usize) {
            self.0.execute_batch(migration)?;
        }
        self.0.pragma_update(None, "user_version", FORMAT)?;
        self.commit()
    }

    pub fn read(&self) -> &Connection {
        &self.0
    }

    /// The connection, inside a transaction that lasts until [`Database::commit`].
    pub fn write(&mut self) -> Result<&Connection> {
        if self.0.is_autocommit() {
            self.0.execute_batch("BEGIN IMMEDIATE")?;
        }
        Ok(&self.0)
    }

    pub fn commit(&mut self) -> Result<()> {
        if !self.0.is_autocommit() {
            self.0.execute_batch("COMMIT")?;
        }
        Ok(())
    }
}
