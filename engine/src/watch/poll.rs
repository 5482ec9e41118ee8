//! Finds changes by looking, for file systems that send no events. notify's own poller compares only modification
//! times, which a synced folder keeps and a quick second save may share.

use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::folders::{Inbox, Touch};
use super::samples::Stamp;

const INTERVAL: Duration = Duration::from_millis(250);

type Listing = HashMap<PathBuf, Option<Stamp>>;

/// Its thread ends once it is dropped.
pub struct Poller(Arc<Mutex<HashMap<PathBuf, Listing>>>);

/// A folder's own times change with whatever is written in it, so only its presence counts.
fn list(folder: &Path) -> Listing {
    let entries = folder.read_dir().into_iter().flatten().flatten();
    let stamp = |entry: &std::fs::DirEntry| entry.metadata().ok().filter(|found| !found.is_dir()).map(Stamp::from);
    entries.map(|entry| (entry.path(), stamp(&entry))).collect()
}

impl Poller {
    pub fn start(inbox: &Inbox) -> Self {
        let poller = Self(Arc::default());
        let (folders, inbox) = (Arc::downgrade(&poller.0), inbox.clone());
        std::thread::spawn(move || {
            while let Some(folders) = folders.upgrade() {
                let since = Instant::now();
                for (folder, old) in folders.lock().iter_mut() {
                    let new = list(folder);
                    let changed = new.iter().filter(|(path, stamp)| old.get(*path) != Some(stamp));
                    changed.for_each(|(path, _)| inbox.put(path.clone(), Touch::Done));
                    let gone = old.keys().filter(|path| !new.contains_key(*path));
                    gone.for_each(|path| inbox.put(path.clone(), Touch::Gone));
                    *old = new;
                }
                // A large or distant folder is looked at less often.
                std::thread::sleep(INTERVAL.max(since.elapsed() * 10));
            }
        });
        poller
    }

    pub fn watch(&self, wanted: &BTreeSet<PathBuf>) {
        let mut folders = self.0.lock();
        folders.retain(|folder, _| wanted.contains(folder));
        for folder in wanted {
            folders.entry(folder.clone()).or_insert_with(|| list(folder));
        }
    }
}
