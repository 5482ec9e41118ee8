//! Follows the files that a running build has read, and tells which of them have since been saved with other content.
//! It looks for itself, since they may lie in folders that nobody knew to watch.

use std::collections::BTreeMap;
use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use orchestrate_store::Fingerprint;

use crate::disk::Disk;
use crate::model::file::FileName;

/// A larger file is not hashed beside the build just to be able to tell a touch from a change later.
const LARGEST_HASHED: u64 = 16 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    size: u64,
    inode: u64,
    modified: Option<SystemTime>,
    changed: SystemTime,
}

impl From<Metadata> for Stamp {
    fn from(found: Metadata) -> Self {
        let changed = Duration::new(found.ctime().try_into().unwrap_or_default(), found.ctime_nsec() as u32);
        let changed = UNIX_EPOCH.checked_add(changed).unwrap_or(UNIX_EPOCH);
        Self { size: found.len(), inode: found.ino(), modified: found.modified().ok(), changed }
    }
}

fn stamp(path: &Path) -> Option<Stamp> {
    path.metadata().ok().filter(Metadata::is_file).map(Stamp::from)
}

/// What is known of a file as the build read it.
#[derive(Clone, Copy)]
pub enum Origin {
    Content(Fingerprint),
    /// It was read at some time since then.
    Since(SystemTime),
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
    pub fn follow(&mut self, name: FileName, origin: Origin, disk: &Disk) {
        let path = disk.path(&name);
        let first_look = || {
            let seen = stamp(&path);
            let (content, is_as_read) = match (origin, seen) {
                (Origin::Content(content), _) => (Some(content), false),
                (Origin::Since(time), Some(seen)) if seen.changed > time => (None, false),
                (Origin::Since(_), Some(seen)) if seen.size > LARGEST_HASHED => (None, true),
                (Origin::Since(_), _) => (Some(disk.content(&path)), true),
            };
            // The build has just hashed it.
            let is_as_read = is_as_read || seen.is_some_and(|seen| seen.size > LARGEST_HASHED && content.is_some());
            Sample { content, seen, compared: is_as_read.then_some(seen), is_changed: false }
        };
        self.0.entry(name).or_insert_with(first_look);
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
