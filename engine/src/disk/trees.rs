//! What code that we cannot watch may have read: all the files of a folder, as a clean run has them at that point.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use orchestrate_store::Fingerprint;

use super::Ledger;
use super::census::{Census, Contents, Entry, MOST_ENTRIES, hash_contents};
use crate::model::diagnostic::{Diagnostic, Result};
use crate::model::file::{FileName, Reach, State};
use crate::model::subject::{Read, Subject};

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
    temporary: BTreeSet<FileName>,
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
}

impl Ledger {
    pub(super) fn census(&mut self, folder: &Path) -> Option<Arc<Census>> {
        let since = Instant::now();
        if let Some((census, _)) = self.trees.recent.get(folder).filter(|(_, until)| since < *until) {
            return census.clone();
        }
        let census = Census::of(folder, &Reach::Data, &self.disk).map(Arc::new);
        self.trees.recent.insert(folder.to_owned(), (census.clone(), Instant::now() + since.elapsed() * SERVICE));
        census
    }

    /// Call before the stage writes to `name`, once that looks as in a clean run.
    pub(super) fn note_change(&mut self, name: &FileName, by_author: bool) {
        self.trees.forget_censuses();
        if !self.portable || !by_author {
            return;
        }
        if self.in_expression && !self.frame.originals.contains_key(name) {
            let found = Entry::at(&self.path(name), &self.disk).and_then(|entry| entry.content);
            self.frame.originals.insert(name.clone(), found.map(|found| self.steady(name, found)));
        }
        self.trees.temporary.extend(name.is_temporary().then(|| name.clone()));
    }

    /// What the stage has made itself gets new times whenever it is put back, so it counts by content however large.
    fn steady(&self, name: &FileName, content: Fingerprint) -> Fingerprint {
        let is_made = self.outputs.claims.get(name).is_some_and(|claim| claim.found == State::Absent);
        let hashed = (is_made || name.is_temporary()).then(|| self.disk.state(&self.path(name)).object());
        hashed.flatten().unwrap_or(content)
    }

    /// The files as the frame found them, without earlier outputs and the weaver's. `None` if there are too many.
    fn contents(&mut self, folder: &FileName, reach: &Reach) -> Result<Option<Contents>> {
        let changed_inputs = self.outputs.standing.values().filter(|output| output.before != State::Absent);
        for name in changed_inputs.map(|output| output.name.clone()).collect::<Vec<_>>() {
            self.hide(&name)?;
        }
        let top = self.path(folder);
        let census = match reach {
            Reach::Matching(_) => Census::of(&top, reach, &self.disk).map(Arc::new),
            _ => self.census(&top),
        };
        let Some(mut files) = census.map(|census| census.files(&self.disk)) else { return Ok(None) };
        files.iter_mut().for_each(|(name, content)| *content = self.steady(name, *content));
        for (name, original) in &self.frame.originals {
            let path = self.path(name);
            let is_within =
                if matches!(reach, Reach::Matching(_)) { path.parent() == Some(&top) } else { path.starts_with(&top) };
            match original.filter(|_| is_within && !name.is_temporary()) {
                Some(content) => files.insert(name.clone(), content),
                None => files.remove(name),
            };
        }
        let (outputs, woven) = (&self.outputs, self.disk.woven());
        let is_earlier = |name: &FileName| {
            outputs.standing.get(name).is_some_and(|output| {
                !outputs.leftovers.contains(name) || self.disk.state(&self.path(name)) == output.state
            })
        };
        files.retain(|name, _| {
            reach.includes(name, &woven) && !is_earlier(name) && outputs.claims.get(name).is_none_or(|it| it.by_author)
        });
        Ok(Some(files.into_iter().collect()))
    }

    /// As an expression finds it. With the workspace go the temporary files, whose names are random.
    pub(super) fn tree(&mut self, folder: &FileName, reach: &Reach) -> Result<Option<Fingerprint>> {
        let Some(contents) = self.contents(folder, reach)? else { return Ok(None) };
        let is_code = |name: &FileName| self.trees.source.as_ref() == Some(name) && *reach == Reach::DataAndScripts;
        let files = contents.iter().filter(|(name, _)| !self.trees.downstream.contains(name) && !is_code(name));
        let temporary = self.trees.temporary.iter().filter(|_| *folder == FileName::default()).filter_map(|name| {
            self.frame.originals.get(name).copied().unwrap_or_else(|| self.disk.state(&self.path(name)).object())
        });
        let mut temporary: Vec<_> = temporary.collect();
        temporary.sort();
        Ok(Some(hash_contents(files).parts(temporary).finish()))
    }

    /// The current frame may read any of these files.
    pub(crate) fn read_tree(&mut self, folder: FileName, reach: Reach) -> Result<()> {
        let subject = Subject::Tree(folder.clone(), reach.clone());
        if !self.frame.trees.contains_key(&subject) {
            self.note_tree(&folder, &reach)?;
            let fingerprint = self.tree(&folder, &reach)?;
            self.frame.trees.extend(fingerprint.map(|fingerprint| (subject, fingerprint)));
            if fingerprint.is_none() {
                self.frame.unseen.insert(format!("what it reads in `{folder}`"));
            }
        }
        Ok(())
    }

    /// Counts it among the stage's inputs.
    pub(crate) fn note_tree(&mut self, folder: &FileName, reach: &Reach) -> Result<()> {
        let key = (folder.clone(), reach.clone());
        if !self.trees.first.contains_key(&key) {
            match self.contents(folder, reach)? {
                Some(contents) => _ = self.trees.first.insert(key, contents),
                None => self.doubt(Some(too_many_files(folder))),
            }
        }
        Ok(())
    }

    /// For the stage's record, in which the files that are `unlisted` do not count.
    pub(super) fn trees_read(&self, unlisted: &dyn Fn(&FileName) -> bool) -> Vec<Read> {
        let read = |((folder, reach), contents): (&(FileName, Reach), &Contents)| {
            let fingerprint = hash_contents(contents.iter().filter(|(name, _)| !unlisted(name))).finish();
            Read::new(Subject::Tree(folder.clone(), reach.clone()), fingerprint)
        };
        self.trees.first.iter().map(read).collect()
    }
}

fn too_many_files(folder: &FileName) -> Diagnostic {
    Diagnostic::new(format!("the portable tracer cannot follow `{folder}`, which holds over {MOST_ENTRIES} files"))
        .note("so code that calls a package or starts a program runs in every build")
        .hint("list under `ignore` in the config the folders that never change or that no code reads")
}
