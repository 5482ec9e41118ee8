//! Keeps the store within its limits. Whatever changes it expects a roster that holds the lock.

pub(crate) mod eviction;
pub(crate) mod inventory;
pub(crate) mod limits;

pub use eviction::collect_garbage;
use orchestrate_store::StageId;

use super::{Record, Roster};
use crate::model::Result;

/// As [`Record::expires`], it says that a result which the stage used has left the store.
pub const RESULT_GONE: f64 = -1.0;

/// What came of dropping entries.
#[derive(Clone, Copy, Debug, Default)]
pub struct Freed {
    pub entries: usize,
    /// The store's size in bytes.
    pub before: u64,
    pub after: u64,
}

/// Makes the next build run a stage. Its record stays, since that tells our outputs from the author's files.
/// Returns whether this is news.
pub(crate) fn make_stale(roster: &Roster, id: &StageId) -> Result<bool> {
    let Some(record) = roster.records.get(id).filter(|record| record.expires != Some(RESULT_GONE)) else {
        return Ok(false);
    };
    roster.context().store.put_record(id, &Record { expires: Some(RESULT_GONE), ..Record::clone(record) })?;
    Ok(true)
}
