//! A *visit* is a stretch of a stage in which its tool waits for a process that we have started in its place, as Quarto
//! does for each page. It is accounted for by itself, and can begin again while the tool goes on waiting.

use std::collections::{BTreeMap, BTreeSet};
use std::mem::take;
use std::path::{Path, PathBuf};

use super::Ledger;
use crate::disk::span::Span;
use crate::disk::{FileUse, Output, Scrutiny, Spans, env_vars, sort_effects};
use crate::model::{Diagnostic, Effect, FileName, Result, State, Subject};

/// What the ledger held of the stage as a visit began.
pub(super) struct Visit {
    packages: BTreeSet<String>,
    is_doubted: bool,
    private: Vec<PathBuf>,
    caches: &'static [&'static str],
}

/// What came of a visit.
pub(crate) struct Visited {
    pub files: FileUse,
    /// Those of its effects that are the doing of the author's code.
    pub by_author: BTreeSet<FileName>,
    /// Something that it did could not be seen.
    pub is_doubted: bool,
}

impl Ledger {
    /// `caches` are those of the visitor: see [`Regions::caches`](crate::disk::region::Regions::caches).
    pub(crate) fn begin_visit(&mut self, caches: &'static [&'static str]) -> Result<()> {
        self.leave_visit();
        self.end_frame(&Scrutiny::default())?;
        self.visit = Some(Visit {
            packages: take(&mut self.packages),
            is_doubted: take(&mut self.is_doubted),
            private: self.regions.private.clone(),
            caches: std::mem::replace(&mut self.regions.caches, caches),
        });
        Spans(self).open();
        Ok(())
    }

    pub(crate) fn end_visit(&mut self) -> Result<Visited> {
        self.end_frame(&Scrutiny::default())?;
        self.spans.truncate(1);
        let mut files = Spans(self).close()?;
        files.packages.extend(self.packages.iter().cloned());
        files.effects.retain(|effect| !effect.name.is_temporary());
        let is_authors = |name: &&FileName| self.outputs.claims.get(*name).is_some_and(|claim| claim.by_author);
        let by_author = files.effects.iter().map(|effect| &effect.name).filter(is_authors).cloned().collect();
        let is_doubted = self.is_doubted;
        self.leave_visit();
        Ok(Visited { files, by_author, is_doubted })
    }

    /// Gives the ledger back to the tool, whether or not the visit has succeeded.
    pub(crate) fn leave_visit(&mut self) {
        let Some(Visit { packages, is_doubted, private, caches }) = self.visit.take() else { return };
        self.packages.extend(packages);
        self.is_doubted |= is_doubted;
        (self.regions.private, self.regions.caches) = (private, caches);
        self.forget_process();
    }

    fn forget_process(&mut self) {
        (self.regions.temporary, self.device_file, self.writes_between) = (None, None, false);
        self.written.held.clear();
        self.captures.clear();
        self.spans.clear();
    }

    /// Call before a write to `name`. The visit may have to put back what the tool has left there.
    pub(super) fn keep_for_visit(&self, name: &FileName, found: State, path: &Path) -> Result<()> {
        let is_at_risk = self.visit.is_some() && self.outputs.claims.contains_key(name);
        if is_at_risk { found.save(path, &self.store).map(drop) } else { Ok(()) }
    }

    /// Readies the files for another attempt: as the visit found them, or else as the stage did.
    pub(crate) fn rewind(&mut self) -> Result<()> {
        if self.visit.is_none() {
            self.start_over();
            return Ok(());
        }
        self.drafts.discard();
        self.outputs.step_back();
        self.find_writes()?;
        let frame = take(&mut self.frame);
        let unseen = frame.writes.into_iter().map(|(name, (before, _))| (name, before));
        let mut befores: BTreeMap<_, _> = unseen.chain(frame.befores).collect();
        befores.extend(take(&mut self.spans).into_iter().rev().flat_map(Span::into_befores));
        let mut effects = Vec::from_iter(befores.into_iter().map(|(name, state)| Effect { name, state }));
        effects.retain(|effect| !effect.name.is_temporary());
        sort_effects(&mut effects);
        for Effect { name, state } in effects {
            if state == State::Absent {
                // A folder that was only said to be made still holds what earlier builds left in it.
                for inner in self.outputs.shown_within(&name) {
                    self.outputs.end_lingering(&inner)?;
                    self.hide(&inner)?;
                }
            }
            let path = self.path(&name);
            if self.disk.state(&path) != state && !state.restore(&path, &self.store)? {
                return Err(Diagnostic::new(format!("cannot put {name} back as it was, to run the code again")));
            }
        }
        self.in_expression = false;
        self.packages.clear();
        self.trees.forget_censuses();
        self.forget_process();
        Spans(self).open();
        Ok(())
    }

    /// Takes files that no build of ours has written for an earlier build's: the stage does not find them, and they
    /// stay unless it writes them anew.
    pub(crate) fn disregard(&mut self, names: impl IntoIterator<Item = FileName>) -> Result<()> {
        for name in names {
            let state = self.disk.state_of(&name);
            if let Some(output) = self.outputs.standing.get_mut(&name) {
                // Another copy of the tool may have written it since.
                output.state = if state.object().is_some() { state } else { output.state };
            } else if !self.outputs.hidden.contains_key(&name) {
                self.store.put_note(super::FOUND, &name.to_string(), &true)?;
                self.outputs.leftovers.insert(name.clone());
                self.outputs.remade.insert(name.clone());
                let output = Output { name: name.clone(), state, before: State::Absent, by_author: false };
                self.outputs.standing.insert(name, output);
            }
        }
        Ok(())
    }

    /// Visitors have the tool's environment. The stage as a whole depends on ours, from which that was made.
    pub(crate) fn count_own_environment(&mut self) {
        for (subject, fingerprint) in &mut self.inputs.reads {
            if let Subject::Environment(name) = subject {
                *fingerprint = env_vars::fingerprint(name);
            }
        }
    }

    /// The files that the weaver has written so far, and that are still there.
    pub(crate) fn woven(&self) -> Vec<FileName> {
        let claims = self.outputs.claims.iter().filter(|(name, it)| !it.by_author && self.disk.path(name).is_file());
        claims.map(|(name, _)| name.clone()).collect()
    }
}
