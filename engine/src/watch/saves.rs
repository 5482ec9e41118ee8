//! Waits for a change of interest, and then just long enough for the save to be whole.

use std::collections::{BTreeSet, HashMap};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use crossbeam::channel::{at, never, select};

use super::Stop;
use super::folders::{Folders, Touch};
use super::interests::Interests;

/// After a file was closed or renamed into place. It joins the steps of one save.
const AFTER_SAVE: Duration = Duration::from_millis(3);
/// Some editors move the old file away before they write the new one.
const WHILE_MISSING: Duration = Duration::from_millis(200);
/// A writer may also keep its file open for good.
const WHILE_OPEN: Duration = Duration::from_millis(500);
/// A file that never rests does not put off the check for longer than this.
const LONGEST: Duration = Duration::from_secs(3);

/// Returns the paths that were touched. If `is_idle`, nothing but events wakes this thread until the first of them.
/// Otherwise it returns soon even if nothing has changed.
pub fn wait(folders: &mut Folders, interests: &Interests, stop: &Stop, is_idle: bool) -> BTreeSet<PathBuf> {
    // When the first change was seen.
    let mut since = (!is_idle).then(Instant::now);
    // When each path may be taken to be at rest.
    let mut touched: HashMap<PathBuf, Instant> = HashMap::new();
    loop {
        let (batch, now) = (folders.take(), Instant::now());
        for (path, touch) in batch.paths.into_iter().filter(|(path, _)| interests.covers(path)) {
            let pause = match touch {
                // A new link is never closed.
                Touch::Open if !path.is_symlink() => WHILE_OPEN,
                Touch::Gone if interests.inputs.contains(&path) => WHILE_MISSING,
                _ => AFTER_SAVE,
            };
            touched.insert(path, now + pause);
        }
        if batch.overflowed || !touched.is_empty() {
            since.get_or_insert(now);
        }
        let deadline = since.map(|since| touched.values().max().map_or(since, |rest| (since + LONGEST).min(*rest)));
        if deadline.is_some_and(|deadline| deadline <= Instant::now()) {
            break;
        }
        select! {
            recv(stop.0) -> _ => break,
            recv(folders.bell) -> _ => {}
            recv(deadline.map_or_else(never, at)) -> _ => {}
        }
    }
    touched.into_keys().collect()
}
