//! What code that we cannot watch may have read: all the files of a folder, as a clean run has them at that point.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use orchestrate_store::Fingerprint;

use super::Disk;
use super::census::{Census, Contents, hash_contents};
use super::outputs::Outputs;
use super::region::Regions;
use crate::model::{FileName, Reach, Read, State, Subject};

/// A census serves for this many times as long as it took, unless the stage writes. That bounds their share of a build.
const SERVICE: u32 = 20;

#[derive(Default)]
pub(crate) struct Trees {
    /// The outputs of the units after this one, which a clean run has not made yet.
    pub downstream: BTreeSet<FileName>,
    /// The stage's script, which reaches an expression only as its code.
    pub source: Option<FileName>,
    /// What the stage found in each, when it first looked.
    first: BTreeMap<(FileName, Reach), Contents>,
    /// The temporary files that expressions have written.
    pub(super) temporary: BTreeSet<FileName>,
    recent: BTreeMap<PathBuf, (Option<Arc<Census>>, Instant)>,
}

impl Trees {
    pub(super) fn forget_censuses(&mut self) {
        self.recent.clear();
    }

    pub(super) fn start_over(&mut self) {
        *self =
            Self { downstream: std::mem::take(&mut self.downstream), source: self.source.take(), ..Self::default() };
    }

    pub(super) fn census(&mut self, folder: &Path, disk: &Disk) -> Option<Arc<Census>> {
        let since = Instant::now();
        if let Some((census, _)) = self.recent.get(folder).filter(|(_, until)| since < *until) {
            return census.clone();
        }
        let census = Census::of(folder, &Reach::Data, disk).map(Arc::new);
        self.recent.insert(folder.to_owned(), (census.clone(), Instant::now() + since.elapsed() * SERVICE));
        census
    }

    /// The files as the frame found them, without earlier outputs and the weaver's. `None` if there are too many.
    fn contents(&mut self, folder: &FileName, reach: &Reach, view: &View) -> Option<Contents> {
        let top = view.path(folder);
        let census = match reach {
            Reach::Matching(_) => Census::of(&top, reach, view.disk).map(Arc::new),
            _ => self.census(&top, view.disk),
        };
        let mut files = census?.files(view.disk);
        files.iter_mut().for_each(|(name, content)| *content = view.steady(name, *content));
        for (name, original) in view.originals {
            let path = view.path(name);
            let is_within =
                if matches!(reach, Reach::Matching(_)) { path.parent() == Some(&top) } else { path.starts_with(&top) };
            match original.filter(|_| is_within && !name.is_temporary()) {
                Some(content) => files.insert(name.clone(), content),
                None => files.remove(name),
            };
        }
        let (outputs, woven) = (view.outputs, view.disk.woven());
        let is_earlier = |name: &FileName| {
            outputs.standing.get(name).is_some_and(|output| {
                !outputs.leftovers.contains(name) || view.disk.state(&view.path(name)) == output.state
            })
        };
        files.retain(|name, _| {
            reach.includes(name, &woven) && !is_earlier(name) && outputs.claims.get(name).is_none_or(|it| it.by_author)
        });
        Some(files.into_iter().collect())
    }

    /// As an expression finds it. With the workspace go the temporary files, whose names are random.
    pub(super) fn fingerprint(&mut self, folder: &FileName, reach: &Reach, view: &View) -> Option<Fingerprint> {
        let contents = self.contents(folder, reach, view)?;
        let is_code = |name: &FileName| self.source.as_ref() == Some(name) && *reach == Reach::DataAndScripts;
        let files = contents.iter().filter(|(name, _)| !self.downstream.contains(name) && !is_code(name));
        let temporary = self.temporary.iter().filter(|_| *folder == FileName::default()).filter_map(|name| {
            view.originals.get(name).copied().unwrap_or_else(|| view.disk.state(&view.path(name)).object())
        });
        let mut temporary: Vec<_> = temporary.collect();
        temporary.sort();
        Some(hash_contents(files).parts(temporary).finish())
    }

    /// Counts it among the stage's inputs, unless it has too many files.
    pub(super) fn note(&mut self, folder: &FileName, reach: &Reach, view: &View) -> bool {
        let contents = self.contents(folder, reach, view);
        contents.map(|contents| self.first.insert((folder.clone(), reach.clone()), contents)).is_some()
    }

    pub(super) fn has(&self, folder: &FileName, reach: &Reach) -> bool {
        self.first.contains_key(&(folder.clone(), reach.clone()))
    }

    /// For the stage's record, in which the files that are `unlisted` do not count.
    pub(super) fn reads(&self, unlisted: &dyn Fn(&FileName) -> bool) -> Vec<Read> {
        let read = |((folder, reach), contents): (&(FileName, Reach), &Contents)| {
            let fingerprint = hash_contents(contents.iter().filter(|(name, _)| !unlisted(name))).finish();
            Read::new(Subject::Tree(folder.clone(), reach.clone()), fingerprint)
        };
        self.first.iter().map(read).collect()
    }
}

/// What tells the files of a clean run from those that are there.
pub(super) struct View<'a> {
    pub disk: &'a Disk,
    pub regions: &'a Regions,
    pub outputs: &'a Outputs,
    /// What the files that the frame has changed counted as, before it did.
    pub originals: &'a BTreeMap<FileName, Option<Fingerprint>>,
}

impl View<'_> {
    fn path(&self, name: &FileName) -> PathBuf {
        self.regions.path(name, self.disk)
    }

    /// What the stage has made itself gets new times whenever it is put back, so it counts by content however large.
    pub fn steady(&self, name: &FileName, content: Fingerprint) -> Fingerprint {
        let is_made = self.outputs.claims.get(name).is_some_and(|claim| claim.found == State::Absent);
        let hashed = (is_made || name.is_temporary()).then(|| self.disk.state(&self.path(name)).object());
        hashed.flatten().unwrap_or(content)
    }
}
