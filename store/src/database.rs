//! The SQLite connection: its format version, migrations and the open transaction.
//!
//! The database uses a rollback journal and never WAL. So it works on network file systems, and a reader
//! creates no file, which lets a build with nothing to do write nothing.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::Connection;

use crate::error::is_damage;
use crate::{Error, Result, Store};

/// Entry `n` takes a database from format `n` to format `n + 1`. Released entries never change.
const MIGRATIONS: &[&str] = &[include_str!("schema.sql")];

/// The format that this version writes.
pub const FORMAT: u32 = MIGRATIONS.len() as u32;

const FILE: &str = "graph.sqlite";

pub(crate) struct Database(Connection);

impl Database {
    /// Opens the database only so far as to know its format.
    fn connect(path: &Path) -> Result<(Self, u32)> {
        let database = Self(Connection::open(path)?);
        database.0.busy_timeout(Duration::from_secs(60))?;
        let found = database.format()?;
        if found > FORMAT {
            return Err(Error::NewerFormat { path: path.to_owned(), found });
        }
        Ok((database, found))
    }

    /// Any other fault shows when the store is opened.
    pub fn refuse_newer(folder: &Path) -> Result<()> {
        match Store::exists(folder).then(|| Self::connect(&folder.join(FILE))) {
            Some(Err(error @ Error::NewerFormat { .. })) => Err(error),
            _ => Ok(()),
        }
    }

    pub fn open(path: &Path) -> Result<Self> {
        let (mut database, found) = Self::connect(path)?;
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

impl Store {
    /// What is wrong with the database of the store in `folder`, if anything. This reads all of it.
    pub fn damage(folder: &Path) -> Option<String> {
        let examine = || -> Result<String> {
            let store = Self::open(folder)?;
            store.hashes()?;
            store.records::<serde::de::IgnoredAny>()?;
            Ok(store.database().0.query_row("PRAGMA integrity_check(1)", [], |row| row.get(0))?)
        };
        let verdict = Self::exists(folder).then(examine)?;
        Error::take_suspicion();
        match verdict {
            Ok(verdict) => verdict.lines().last().filter(|line| *line != "ok").map(str::to_owned),
            Err(Error::Database(error)) if is_damage(&error) => Some(error.to_string()),
            Err(_) => None,
        }
    }

    /// Renames the database, so that the store opens empty but for its object files. Returns the new path. The
    /// [`Lock`](crate::Lock) must be held.
    pub fn set_aside(folder: &Path) -> Result<PathBuf> {
        let named = |number: u32, ending: &str| folder.join(format!("damaged-{number}.sqlite{ending}"));
        let number = (1..u32::MAX).find(|number| !named(*number, "").exists()).unwrap_or_default();
        // A journal that stayed would be played back into the next database.
        for ending in ["-journal", ""] {
            let path = folder.join(format!("{FILE}{ending}"));
            if path.exists() {
                fs::rename(&path, named(number, ending)).map_err(Error::io("set aside", &path))?;
            }
        }
        Ok(named(number, ""))
    }

    /// Forgets what was written since the last commit.
    pub fn roll_back(&self) {
        // This fails only if there is nothing to forget.
        self.database().0.execute_batch("ROLLBACK").ok();
    }
}
