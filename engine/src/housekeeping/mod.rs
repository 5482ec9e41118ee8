//! Looks after the store: lists its entries, pins and removes them, keeps it within bounds, and checks it.
//!
//! An *entry* is the trace of an expression or of a call to `cache()`. Whatever changes the store expects a project
//! that holds the lock.

pub mod bounds;
pub mod check;
pub mod entries;
mod eviction;
mod inventory;
pub mod pins;

pub use eviction::collect_garbage;

use crate::StageId;
use crate::diagnostic::Result;
use crate::project::Project;
use crate::stage::Record;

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
fn make_stale(project: &Project, id: &StageId) -> Result<bool> {
    let Some(record) = project.records.get(id).filter(|record| record.expires != Some(RESULT_GONE)) else {
        return Ok(false);
    };
    project.site.store.put_record(id, &Record { expires: Some(RESULT_GONE), ..Record::clone(record) })?;
    Ok(true)
}
