//! Lends part of a store to a process that must not open its database, such as a job on another machine.
//!
//! That process works on a copy in memory and on the real `objects/` folder. Triggers note each row that it changes,
//! each commit appends those rows to a log, and the database's owner takes them in.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use rusqlite::types::Value;
use rusqlite::{Connection, params_from_iter};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::database::Database;
use crate::{Fingerprint, Log, Result, Store};

/// Each table, and the columns that name one of its rows.
const TABLES: &[(&str, &[&str])] = &[
    ("stages", &["unit", "stage"]),
    ("nodes", &["unit", "stage", "node"]),
    ("edges", &["unit", "stage", "source", "target", "name"]),
    ("traces", &["id"]),
    ("objects", &["id"]),
    ("files", &["path"]),
    ("notes", &["topic", "name"]),
];
/// No table has more columns.
const WIDTH: usize = 16;

/// Rows to put or to delete, in order.
#[derive(Default, Serialize, Deserialize)]
pub struct Parcel(Vec<Change>);

#[derive(Serialize, Deserialize)]
struct Change {
    table: String,
    /// Then `cells` are only the row's name.
    deletes: bool,
    cells: Vec<Cell>,
}

impl Parcel {
    /// Only its traces and objects, which hold whatever became of their stage.
    pub fn results_only(mut self) -> Self {
        self.0.retain(|change| matches!(change.table.as_str(), "traces" | "objects"));
        self
    }
}

struct Cell(Value);

impl Serialize for Cell {
    fn serialize<S: Serializer>(&self, to: S) -> std::result::Result<S::Ok, S::Error> {
        match &self.0 {
            Value::Null => to.serialize_unit(),
            Value::Integer(number) => to.serialize_i64(*number),
            Value::Real(number) => to.serialize_f64(*number),
            Value::Text(text) => to.serialize_str(text),
            Value::Blob(bytes) => to.serialize_bytes(bytes),
        }
    }
}

impl<'de> Deserialize<'de> for Cell {
    fn deserialize<D: Deserializer<'de>>(from: D) -> std::result::Result<Self, D::Error> {
        struct Visitor;
        macro_rules! visit {
            ($($method:ident($($name:ident: $kind:ty)?) => $value:expr;)*) => {
                $(fn $method<E: de::Error>(self $(, $name: $kind)?) -> std::result::Result<Cell, E> {
                    Ok(Cell($value))
                })*
            };
        }
        impl de::Visitor<'_> for Visitor {
            type Value = Cell;

            fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str("a cell of a row")
            }

            visit! {
                visit_unit() => Value::Null;
                visit_i64(number: i64) => Value::Integer(number);
                visit_u64(number: u64) => Value::Integer(number as i64);
                visit_f64(number: f64) => Value::Real(number);
                visit_str(text: &str) => Value::Text(text.into());
                visit_bytes(bytes: &[u8]) => Value::Blob(bytes.into());
            }
        }
        from.deserialize_any(Visitor)
    }
}

fn cells(row: &rusqlite::Row, columns: std::ops::Range<usize>) -> rusqlite::Result<Vec<Cell>> {
    columns.map(|column| row.get(column).map(Cell)).collect()
}

fn columns(connection: &Connection, table: &str) -> Result<Vec<String>> {
    let mut query = connection.prepare_cached("SELECT name FROM pragma_table_info(?) ORDER BY cid")?;
    Ok(query.query_map([table], |row| row.get(0))?.collect::<rusqlite::Result<_>>()?)
}

fn note_changes(connection: &Connection) -> Result<()> {
    let slots = |count: usize| (0..count).map(|slot| format!(", c{slot}")).collect::<String>();
    connection.execute_batch(&format!("CREATE TEMP TABLE changes (name, deletes, count {})", slots(WIDTH)))?;
    for (table, key) in TABLES {
        let (all, key) = (columns(connection, table)?, key.iter().map(ToString::to_string).collect::<Vec<_>>());
        for (event, row, names) in [("INSERT", "NEW", &all), ("UPDATE", "NEW", &all), ("DELETE", "OLD", &key)] {
            let values: String = names.iter().map(|name| format!(", {row}.\"{name}\"")).collect();
            let (deletes, count, slots) = (event == "DELETE", names.len(), slots(names.len()));
            connection.execute_batch(&format!(
                "CREATE TEMP TRIGGER {table}_{event} AFTER {event} ON main.{table} BEGIN
                 INSERT INTO changes (name, deletes, count {slots}) VALUES ('{table}', {deletes}, {count} {values}); END"
            ))?;
        }
    }
    Ok(())
}

/// Moves the changes that have been noted to `log`.
pub(crate) fn report_changes(database: &mut Database, log: &mut Log) -> Result<()> {
    let change = |row: &rusqlite::Row| {
        let count: u32 = row.get(2)?;
        Ok(Change { table: row.get(0)?, deletes: row.get(1)?, cells: cells(row, 3..3 + count as usize)? })
    };
    let changes: Vec<Change> = {
        let mut query = database.read().prepare_cached("SELECT * FROM changes ORDER BY rowid")?;
        query.query_map([], change)?.collect::<rusqlite::Result<_>>()?
    };
    if !changes.is_empty() {
        log.append(&Parcel(changes))?;
        database.write()?.execute("DELETE FROM changes", [])?;
    }
    Ok(())
}

impl Store {
    /// These traces and small objects, with all records, graphs, notes and hashes of files.
    pub fn parcel(&self, traces: &BTreeSet<Fingerprint>, objects: &BTreeSet<Fingerprint>) -> Result<Parcel> {
        let (database, mut changes) = (self.database(), Vec::new());
        for (table, _) in TABLES {
            let width = columns(database.read(), table)?.len();
            let wanted = [("traces", traces), ("objects", objects)].into_iter().find(|(name, _)| name == table);
            // The order of rows breaks ties between traces.
            let order = if wanted.is_some() { "ORDER BY rowid" } else { "" };
            let mut query = database.read().prepare(&format!("SELECT * FROM {table} {order}"))?;
            let mut rows = query.query([])?;
            while let Some(row) = rows.next()? {
                if wanted.is_none_or(|(_, ids)| row.get(0).is_ok_and(|id| ids.contains(&id))) {
                    changes.push(Change { table: (*table).to_owned(), deletes: false, cells: cells(row, 0..width)? });
                }
            }
        }
        Ok(Parcel(changes))
    }

    pub fn take_in(&self, parcel: &Parcel) -> Result<()> {
        let mut database = self.database();
        for change in &parcel.0 {
            let Some((table, key)) = TABLES.iter().find(|(table, _)| *table == change.table) else { continue };
            let statement = if change.deletes {
                format!("DELETE FROM {table} WHERE {} = ?", key.join(" = ? AND "))
            } else {
                format!("INSERT OR REPLACE INTO {table} VALUES ({})", vec!["?"; change.cells.len()].join(", "))
            };
            let cells = params_from_iter(change.cells.iter().map(|cell| &cell.0));
            database.write()?.prepare_cached(&statement)?.execute(cells)?;
        }
        Ok(())
    }

    /// The store in `folder`, with `parcel` in place of its database. Each commit appends a [`Parcel`] to `log`.
    /// It goes on from what an earlier process has left there.
    pub fn borrow(folder: &Path, parcel: &Parcel, log: PathBuf) -> Result<Self> {
        let (mut store, mut log) = (Self::with(folder, Database::private(Path::new(":memory:"))?), Log::at(log));
        store.take_in(parcel)?;
        log.read().iter().try_for_each(|earlier| store.take_in(earlier))?;
        store.commit()?;
        note_changes(store.database().read())?;
        store.log = Some(log.into());
        Ok(store)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_a_borrower_commits_reaches_the_owner_and_the_next_borrower() {
        let folder = tempfile::tempdir().unwrap();
        let (owner, log) = (Store::open(folder.path()).unwrap(), folder.path().join("changes"));
        let [lent, kept, new] = ["lent", "kept", "new"].map(Fingerprint::of);
        [lent, kept].iter().for_each(|id| owner.put_trace(*id, *id, &1).unwrap());
        let parcel = owner.parcel(&[lent].into(), &BTreeSet::new()).unwrap();

        let borrower = Store::borrow(folder.path(), &parcel, log.clone()).unwrap();
        assert_eq!([lent, kept].map(|id| borrower.trace(id).unwrap()), [Some(1), None]);
        borrower.remove_trace(lent).unwrap();
        borrower.put_trace(new, new, &2).unwrap();
        let object = borrower.put(b"small").unwrap();
        borrower.commit().unwrap();
        borrower.put_trace(new, new, &3).unwrap();

        assert_eq!(Store::borrow(folder.path(), &parcel, log.clone()).unwrap().trace(new).unwrap(), Some(2));
        Log::at(log).read().iter().for_each(|parcel| owner.take_in(parcel).unwrap());
        assert_eq!([lent, kept, new].map(|id| owner.trace(id).unwrap()), [None, Some(1), Some(2)]);
        assert_eq!(owner.get(object).unwrap().unwrap(), b"small");
    }
}
