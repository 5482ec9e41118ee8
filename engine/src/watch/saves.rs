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

pub struct Changes<'a> {
    folders: &'a mut Folders,
    interests: &'a Interests,
    stop: &'a Stop,
    /// When each path may be taken to be at rest.
    touched: HashMap<PathBuf, Instant>,
    /// When the first change was seen.
    since: Option<Instant>,
}

impl<'a> Changes<'a> {
    pub fn new(folders: &'a mut Folders, interests: &'a Interests, stop: &'a Stop) -> Self {
        Self { folders, interests, stop, touched: HashMap::new(), since: None }
    }

    /// Like [`Self::wait`], but returns soon even if nothing has changed.
    pub fn settle(mut self) -> BTreeSet<PathBuf> {
        self.since = Some(Instant::now());
        self.wait()
    }

    /// Returns the paths that were touched. Until the first of them, nothing wakes this thread but events.
    pub fn wait(mut self) -> BTreeSet<PathBuf> {
        loop {
            self.gather();
            let deadline =
                self.since.map(|since| self.touched.values().max().map_or(since, |rest| (since + LONGEST).min(*rest)));
            if deadline.is_some_and(|deadline| deadline <= Instant::now()) {
                break;
            }
            select! {
                recv(self.stop.0) -> _ => break,
                recv(self.folders.bell) -> _ => {}
                recv(deadline.map_or_else(never, at)) -> _ => {}
            }
        }
        self.touched.into_keys().collect()
    }

    fn gather(&mut self) {
        let (batch, now) = (self.folders.take(), Instant::now());
        for (path, touch) in batch.paths.into_iter().filter(|(path, _)| self.interests.covers(path)) {
            let pause = match touch {
                // A new link is never closed.
                Touch::Open if !path.is_symlink() => WHILE_OPEN,
                Touch::Gone if self.interests.is_input(&path) => WHILE_MISSING,
                _ => AFTER_SAVE,
            };
            self.touched.insert(path, now + pause);
        }
        if batch.overflowed || !self.touched.is_empty() {
            self.since.get_or_insert(now);
        }
    }
}
