//! What a stage has read, as it was when first read.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;

use orchestrate_store::Fingerprint;

use super::{Disk, listings};
use crate::model::{FileName, Read, Subject};

#[derive(Default)]
pub(super) struct Inputs {
    pub reads: BTreeMap<Subject, Fingerprint>,
    /// The names in each folder that was listed, by the pattern that they had to match.
    pub listings: BTreeMap<(FileName, String), Vec<OsString>>,
}

impl Inputs {
    /// Counts a read, if it is of something outside R.
    pub fn note(&mut self, Read { subject, fingerprint }: &Read) {
        let is_outside =
            matches!(subject, Subject::Environment(_) | Subject::Tool(_) | Subject::Day | Subject::Stored(..));
        if subject.file().map_or(is_outside, |name| !name.is_temporary()) && !self.reads.contains_key(subject) {
            self.reads.insert(subject.clone(), *fingerprint);
        }
    }

    pub fn note_listing(&mut self, name: &FileName, pattern: &str, entries: impl FnOnce() -> Vec<OsString>) {
        if !name.is_temporary() {
            self.listings.entry((name.clone(), pattern.to_owned())).or_insert_with(entries);
        }
    }

    pub fn has_read(&self, name: &FileName) -> bool {
        self.reads.contains_key(&Subject::File(name.clone()))
    }

    /// For the stage's record. Its own outputs never make it stale, and those that are `unlisted` count in no listing.
    /// What it has `remade` counts as there, although it may have been away just then.
    pub fn external(
        &self,
        disk: &Disk,
        is_own: &dyn Fn(&FileName) -> bool,
        unlisted: &dyn Fn(&FileName) -> bool,
        remade: &BTreeSet<FileName>,
    ) -> Vec<Read> {
        let reads = self.reads.iter().filter(|(subject, _)| !subject.file().is_some_and(is_own));
        let listings =
            self.listings.iter().filter(|((folder, _), _)| !is_own(folder)).map(|((folder, pattern), entries)| {
                let inside = remade.iter().filter(|name| name.parent().as_ref() == Some(folder));
                let inside = inside.filter_map(|name| name.path().file_name().map(OsString::from));
                let entries: BTreeSet<_> = entries.iter().cloned().chain(inside).collect();
                let entries =
                    entries.iter().filter(|entry| !is_own(&folder.join(entry)) && !unlisted(&folder.join(entry)));
                Read::new(
                    Subject::Listing(folder.clone(), pattern.clone()),
                    listings::hash(&disk.path(folder), entries, pattern),
                )
            });
        let as_found = |(subject, fingerprint): (&Subject, &Fingerprint)| {
            let was_away = *fingerprint == Fingerprint::ABSENT && subject.file().is_some_and(|it| remade.contains(it));
            Read::new(
                subject.clone(),
                was_away.then(|| disk.fingerprint(subject, &[])).flatten().unwrap_or(*fingerprint),
            )
        };
        reads.map(as_found).chain(listings).collect()
    }
}
