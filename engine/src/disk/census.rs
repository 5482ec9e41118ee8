//! All the files below a folder at one moment. What cannot be watched is taken to read them all, and what it wrote
//! shows in the difference between two censuses.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::fs::{self, Metadata};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use orchestrate_store::{Digest, Fingerprint};

use super::{Disk, is_listed};
use crate::model::{FileName, Reach};
use crate::source::config;

/// A folder with more is not counted.
pub(super) const MOST_ENTRIES: usize = 50_000;
/// A larger file counts by its size and times, so that no archive is read only because it lies there.
const LARGEST_HASHED: u64 = 4 << 20;

/// What version control, editors and package managers keep for themselves.
const PASSED_OVER: &str = ".DS_Store .Rhistory .Rproj.user .git .hg .ipynb_checkpoints .orchestrate .quarto .svn \
                           .venv node_modules packrat renv";

/// The topic of the store's notes on what the weaver or LaTeX wrote in each stage.
pub(crate) const WOVEN: &str = "woven";

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Entry {
    stamp: Fingerprint,
    /// `None` for a folder.
    pub content: Option<Fingerprint>,
}

pub(super) struct Census {
    pub entries: BTreeMap<PathBuf, Entry>,
    /// The folders whose entries those are.
    pub entered: HashSet<PathBuf>,
}

/// Files with their contents, sorted by name.
pub(super) type Contents = Vec<(FileName, Fingerprint)>;

pub(super) fn is_document(name: &FileName) -> bool {
    name.has_extension(&["qmd", "quarto_ipynb", "rmd", "rnw", "snw"]) || name.path() == Path::new(config::FILE)
}

pub(super) fn is_passed_over(path: &Path, disk: &Disk) -> bool {
    let name = path.file_name().unwrap_or_default().as_bytes();
    matches!(name, [b'.', b'#', ..] | [b'#', .., b'#'] | [.., b'~'] | [b'.', .., b'.', b's', b'w', _])
        || PASSED_OVER.split_whitespace().any(|known| known.as_bytes() == name)
        || disk.is_untracked(path)
}

impl Entry {
    /// Links are followed.
    pub fn at(path: &Path, disk: &Disk) -> Option<Self> {
        fs::metadata(path).or_else(|_| fs::symlink_metadata(path)).ok().map(|found| Self::of(path, &found, disk))
    }

    fn of(path: &Path, found: &Metadata, disk: &Disk) -> Self {
        if found.is_dir() {
            return Self { stamp: Fingerprint::ABSENT, content: None };
        }
        let times = [found.mtime(), found.mtime_nsec(), found.ctime(), found.ctime_nsec()].map(|time| time as u64);
        let stamp = times.into_iter().fold(Digest::new("entry").number(found.len()), Digest::number).finish();
        let is_large = found.len() > LARGEST_HASHED;
        Self { stamp, content: Some(if is_large { stamp } else { disk.content_with(path, Some(found)) }) }
    }
}

impl Census {
    /// `None` if there is too much. Libraries of R packages are left out: packages count by their identity.
    pub fn of(top: &Path, reach: &Reach, disk: &Disk) -> Option<Self> {
        let (mut found, mut entered, mut identities) = (Vec::new(), HashSet::new(), HashSet::new());
        let (mut folders, mut links) = (vec![top.to_owned()], BTreeSet::new());
        // A folder with several names is entered by its real one, if that lies here.
        while let Some(folder) = folders.pop().or_else(|| links.pop_first()) {
            let is_new = fs::metadata(&folder).is_ok_and(|it| identities.insert((it.dev(), it.ino())));
            if !is_new || folder.join("Meta/package.rds").exists() {
                continue;
            }
            for entry in fs::read_dir(&folder).into_iter().flatten().flatten() {
                let path = entry.path();
                if is_passed_over(&path, disk) {
                    continue;
                }
                let Ok(metadata) = fs::metadata(&path).or_else(|_| entry.metadata()) else { continue };
                match reach {
                    Reach::Matching(pattern) if !is_listed(&FileName(path.clone()), pattern) => continue,
                    Reach::Matching(_) => {}
                    _ if !metadata.is_dir() => {}
                    _ if entry.file_type().is_ok_and(|kind| kind.is_symlink()) => _ = links.insert(path.clone()),
                    _ => folders.push(path.clone()),
                }
                found.push((path, metadata));
                if found.len() > MOST_ENTRIES {
                    return None;
                }
            }
            entered.insert(folder);
        }
        let entries = found.into_iter().map(|(path, metadata)| (Entry::of(&path, &metadata, disk), path));
        Some(Self { entries: entries.map(|(entry, path)| (path, entry)).collect(), entered })
    }

    pub fn files(&self, disk: &Disk) -> BTreeMap<FileName, Fingerprint> {
        self.entries.iter().filter_map(|(path, entry)| Some((disk.name(path), entry.content?))).collect()
    }
}

impl Reach {
    /// `woven` is as [`Disk::woven`] gives it.
    pub(super) fn includes(&self, name: &FileName, woven: &BTreeSet<FileName>) -> bool {
        match self {
            Self::Matching(pattern) => is_listed(name, pattern),
            Self::Data if name.has_extension(&["r"]) => false,
            _ => !is_document(name) && !woven.contains(name),
        }
    }
}

pub(super) fn hash_contents<'a>(contents: impl IntoIterator<Item = &'a (FileName, Fingerprint)>) -> Digest {
    let add = |digest: Digest, (name, content): &(FileName, _)| {
        digest.text(name.path().as_os_str().as_bytes()).part(*content)
    };
    contents.into_iter().fold(Digest::new("tree"), add)
}

impl Disk {
    /// The documents and figures that builds have made, as opposed to what the author's code wrote.
    pub(super) fn woven(&self) -> BTreeSet<FileName> {
        let notes = self.store.notes::<Vec<FileName>>(WOVEN).unwrap_or_default();
        notes.into_iter().flat_map(|(_, names)| names).collect()
    }

    /// Those in which a change may change a tree.
    pub(crate) fn folders_of_tree(&self, folder: &Path, reach: &Reach) -> HashSet<PathBuf> {
        Census::of(folder, reach, self).map(|census| census.entered).unwrap_or_default()
    }

    /// The fingerprint of a [`Subject::Tree`](crate::model::Subject::Tree), without the files that are `unlisted`.
    pub(crate) fn tree(&self, folder: &Path, reach: &Reach, unlisted: &dyn Fn(&FileName) -> bool) -> Fingerprint {
        let Some(census) = Census::of(folder, reach, self) else { return Fingerprint::of("too many files") };
        let (woven, mut contents) = (self.woven(), Contents::from_iter(census.files(self)));
        contents.retain(|(name, _)| reach.includes(name, &woven) && !unlisted(name));
        hash_contents(&contents).finish()
    }
}
