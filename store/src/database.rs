//! The SQLite connection: its format version, migrations and the open transaction.
//!
//! The database uses a rollback journal and never WAL. So it works on network file systems, and a reader
//! creates no file, which lets a build with nothing to do write nothing.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::{Connection, ErrorCode, OpenFlags, ffi};

use crate::error::is_damage;
use crate::{Error, Result, Store, lock, permissions};

/// Entry `n` takes a database from format `n` to format `n + 1`. Released entries never change.
const MIGRATIONS: &[&str] = &[include_str!("schema.sql")];

/// The format that this version writes.
pub const FORMAT: u32 = MIGRATIONS.len() as u32;

pub(crate) const FILE: &str = "graph.sqlite";

/// SQLite's name for its way to reach a file with no locks.
const WITHOUT_LOCKS: &str = "unix-none";

pub(crate) struct Database(Connection);

fn is_for_want_of_locks(error: &rusqlite::Error, folder: &Path) -> bool {
    error.sqlite_error().is_some_and(|error| match error.code {
        ErrorCode::DatabaseBusy => lock::has_no_locks(folder),
        _ => matches!(error.extended_code.get(), ffi::SQLITE_IOERR_LOCK | ffi::SQLITE_IOERR_RDLOCK),
    })
}

impl Database {
    /// Opens the database only so far as to know its format.
    fn connect(folder: &Path) -> Result<(Self, u32)> {
        let path = folder.join(FILE);
        let mut database = Self(Connection::open(&path)?);
        // SQLite would take a missing lock daemon for a busy writer, and wait.
        database.0.busy_timeout(Duration::ZERO)?;
        let mut found = database.format();
        if found.as_ref().is_err_and(|error| is_for_want_of_locks(error, folder)) {
            // A reader harms no one. Without locks, a writer could take a live journal for a dead one's, and undo it.
            database =
                Self(Connection::open_with_flags_and_vfs(&path, OpenFlags::SQLITE_OPEN_READ_ONLY, WITHOUT_LOCKS)?);
            found = Ok(database.format().ok().filter(|it| *it >= FORMAT).ok_or_else(|| Error::no_locks(folder))?);
        }
        database.0.busy_timeout(Duration::from_secs(60))?;
        let found = found.or_else(|_| database.format())?;
        if found > FORMAT {
            return Err(Error::NewerFormat { path, found });
        }
        Ok((database, found))
    }

    /// Any other fault shows when the store is opened.
    pub fn refuse_newer(folder: &Path) -> Result<()> {
        match Store::exists(folder).then(|| Self::connect(folder)) {
            Some(Err(error @ Error::NewerFormat { .. })) => Err(error),
            _ => Ok(()),
        }
    }

    /// The database of the store in `folder`.
    pub fn open(folder: &Path) -> Result<Self> {
        permissions::create_database(&folder.join(FILE));
        let (database, found) = Self::connect(folder)?;
        database.prepare(found)
    }

    /// A new database that no one else opens.
    pub fn private(path: &Path) -> Result<Self> {
        Self(Connection::open_with_flags_and_vfs(path, OpenFlags::default(), WITHOUT_LOCKS)?).prepare(0)
    }

    fn prepare(mut self, format: u32) -> Result<Self> {
        self.0.pragma_update(None, "synchronous", "NORMAL")?;
        // Spilling would lock readers such as `status` out until the next commit.
        self.0.pragma_update(None, "cache_spill", false)?;
        if format < FORMAT {
            self.migrate()?;
        }
        Ok(self)
    }

    fn format(&self) -> rusqlite::Result<u32> {
        self.0.pragma_query_value(None, "user_version", |row| row.get(0))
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
