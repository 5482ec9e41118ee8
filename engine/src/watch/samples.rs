//! Follows the files that a running build has read, and tells which of them have since been saved with other content.
//! It looks for itself, since they may lie in folders that nobody knew to watch.

use std::collections::BTreeMap;
use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::SystemTime;

use orchestrate_store::Fingerprint;

use crate::disk::Disk;
use crate::model::FileName;

/// A larger file is not hashed beside the build just to be able to tell a touch from a change later.
const LARGEST_HASHED: u64 = 16 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    size: u64,
    inode: u64,
    modified: Option<SystemTime>,
    changed: (i64, i64),
}

impl From<Metadata> for Stamp {
    fn from(found: Metadata) -> Self {
        let changed = (found.ctime(), found.ctime_nsec());
        Self { size: found.len(), inode: found.ino(), modified: found.modified().ok(), changed }
    }
}

fn stamp(path: &Path) -> Option<Stamp> {
    path.metadata().ok().filter(Metadata::is_file).map(Stamp::from)
}

struct Sample {
    /// `None` if there is no telling, so that any save counts.
    content: Option<Fingerprint>,
    /// As at the last look, and as when it was last compared.
    seen: Option<Stamp>,
    compared: Option<Option<Stamp>>,
    is_changed: bool,
}

#[derive(Default)]
pub struct Samples(BTreeMap<FileName, Sample>);

impl Samples {
    /// `read` is what the build found in the file, or `None` if it is yet to read it. Times are only ever compared
    /// with each other, since those of files lag behind the clock.
    pub fn follow(&mut self, name: FileName, read: Option<Fingerprint>, disk: &Disk) {
        let path = disk.path(&name);
        self.0.entry(name).or_insert_with(|| {
            let seen = stamp(&path);
            let is_large = seen.is_some_and(|seen| seen.size > LARGEST_HASHED);
            let content = read.or_else(|| (!is_large).then(|| disk.content(&path)));
            Sample { content, seen, compared: (read.is_none() || is_large).then_some(seen), is_changed: false }
        });
    }

    /// Returns the files that were saved. One counts only when it is the same at two looks in a row, so that half a
    /// save is not taken for an edit.
    pub fn look(&mut self, disk: &Disk) -> Vec<FileName> {
        let mut saved = Vec::new();
        for (name, sample) in &mut self.0 {
            let path = disk.path(name);
            let now = stamp(&path);
            if std::mem::replace(&mut sample.seen, now) == now && sample.compared.replace(now) != Some(now) {
                let was_changed = sample.is_changed;
                sample.is_changed = sample.content.is_none_or(|content| content != disk.content(&path));
                saved.extend((was_changed || sample.is_changed).then(|| name.clone()));
            }
        }
        saved
    }

    pub fn changed(&self) -> impl Iterator<Item = &FileName> {
        self.0.iter().filter(|(_, sample)| sample.is_changed).map(|(name, _)| name)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::build::{Options, Roster};
    use crate::disk::{Access, Earlier, SharedLedger};
    use crate::source::{Config, Workspace};

    #[test]
    fn a_save_in_the_tick_of_the_read_is_found_and_a_held_ledger_holds_nobody_up() {
        let folder = tempfile::tempdir().unwrap();
        let workspace = Workspace::new(folder.path(), Config::default()).unwrap();
        let roster = Roster::inspect(&workspace, Options::default()).unwrap();
        let (disk, path) = (&roster.context().disk, workspace.root.join("a.csv"));
        let ledger = SharedLedger::new(disk.clone(), disk.store.clone(), "stage", Earlier::default()).unwrap();
        std::fs::write(&path, "old").unwrap();
        let (files, mut held) = (ledger.open_files(), ledger.lock());
        held.note(Access::Read(path.clone())).unwrap();
        std::fs::write(&path, "new").unwrap();
        assert_eq!(files.names(), []);
        drop(held);
        let mut samples = Samples::default();
        files.0().into_iter().for_each(|(name, content)| samples.follow(name, Some(content), disk));
        assert_eq!(samples.look(disk), [FileName("a.csv".into())]);
    }
}
