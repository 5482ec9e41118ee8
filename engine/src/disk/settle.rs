//! Ends a stage: its new outputs are stored, or those of its last good run come back.

use std::collections::BTreeSet;

use orchestrate_store::Fingerprint;

use super::edits::{Kept, note_personal};
use super::outputs::LARGEST_BACKUP;
use super::{Ledger, Output, hash_listing};
use crate::model::diagnostic::{Diagnostic, Result};
use crate::model::file::{FileName, State};
use crate::model::subject::{Read, Subject};

/// How a stage left the files.
#[derive(Default)]
pub struct Settlement {
    pub reads: Vec<Read>,
    pub outputs: Vec<Output>,
    /// Earlier outputs that it did not write again. They are still in place.
    pub unwritten: Vec<Output>,
    /// Earlier outputs that it looked for and did not find.
    pub missed: Vec<FileName>,
    /// Files that it looked for in vain just before it failed.
    pub looked_for: Vec<FileName>,
    pub notices: Vec<Diagnostic>,
}

impl Ledger {
    /// The files that the stage has begun to change, whatever it leaves in them. Call before it ends.
    pub(crate) fn touched(&self) -> Vec<FileName> {
        self.outputs.claims.keys().filter(|name| !self.disk.path(name).is_dir()).cloned().collect()
    }

    /// Ends a stage that succeeded. `unlisted` are names that do not count in its listings of folders.
    pub fn commit(&mut self, unlisted: &dyn Fn(&FileName) -> bool) -> Result<Settlement> {
        let settlement = self.settle(unlisted)?;
        self.outputs.journal.clear();
        self.outputs.originals.release();
        Ok(settlement)
    }

    /// As [`Ledger::commit`], but the journals stay until [`close_journals`](super::close_journals).
    pub fn settle(&mut self, unlisted: &dyn Fn(&FileName) -> bool) -> Result<Settlement> {
        let (disk, store) = (self.disk.clone(), self.store.clone());
        self.publish_drafts()?;
        let mut settlement = Settlement { notices: std::mem::take(&mut self.outputs.notices), ..Settlement::default() };
        let mut written = BTreeSet::new();
        for (name, claim) in std::mem::take(&mut self.outputs.claims) {
            let (path, before) = (disk.path(&name), claim.before());
            let state = disk.state(&path);
            if let Some(kept) = &claim.kept {
                settlement.notices.extend(kept.conclude(state == claim.found, &name, &disk));
                note_personal(claim.found, false, &store)?;
            }
            let was_ours = self.outputs.hidden.contains_key(&name);
            if state == State::Folder && claim.found == State::Folder && !was_ours
                || (state == before && state != State::Absent && !was_ours)
            {
                continue; // Opened for writing, and left as it was: only an input.
            }
            written.insert(name.clone());
            let before = if state == State::Folder { State::Absent } else { before };
            if state != before {
                let is_huge =
                    before != State::Absent && path.metadata().is_ok_and(|metadata| metadata.len() > LARGEST_BACKUP);
                let state = if is_huge { state } else { state.save(&path, &store)? };
                self.outputs.bring_back(&name, state, &path);
                if before.object().is_some() && !was_ours {
                    settlement.notices.push(own_input_notice(&name));
                }
                settlement.outputs.push(Output { name, state, before, by_author: claim.by_author });
            }
        }
        // An input that is no longer changed stays as a clean run leaves it.
        let restored: BTreeSet<_> = self
            .outputs
            .hidden
            .iter()
            .filter(|(name, (output, _))| !written.contains(*name) && output.before == State::Absent)
            .map(|(name, _)| name.clone())
            .collect();
        self.outputs.put_back(|name| restored.contains(name), &disk, &store)?;
        let unwritten = restored.iter().filter_map(|name| self.outputs.hidden.get(name)).map(|(output, _)| output);
        settlement.unwritten = unwritten
            .chain(self.outputs.standing.values())
            .filter(|output| !self.outputs.leftovers.contains(&output.name))
            .cloned()
            .collect();
        settlement.reads = self.external_reads(&|name| written.contains(name), unlisted);
        Ok(settlement)
    }

    /// Ends a stage that failed: the outputs of the last good run come back. New files stay, and stay in the journal.
    pub fn roll_back(&mut self) -> Result<Settlement> {
        let (disk, store) = (self.disk.clone(), self.store.clone());
        self.drafts.discard();
        self.writes_between = false;
        // The failure itself is what matters.
        self.find_writes().ok();
        self.frame.watched.clear();
        let mut claims = std::mem::take(&mut self.outputs.claims);
        claims.retain(|name, claim| !self.suspected.contains(name) || disk.state(&disk.path(name)) != claim.found);
        let was_missed = |name: &&FileName| {
            !claims.contains_key(*name) && self.frame.reads.contains_key(*name) | self.frame.probes.contains_key(*name)
        };
        let missed = self.outputs.hidden.keys().filter(was_missed).cloned().collect();
        self.in_expression = false;
        self.problem = None;
        let last_reads = self.end_frame(&super::Scrutiny::default())?.reads;
        let absent = last_reads
            .iter()
            .filter(|read| read.fingerprint == Fingerprint::ABSENT)
            .filter_map(|read| read.subject.file());
        let looked_for = absent
            .filter(|name| {
                !name.is_temporary()
                    && !name.is_hidden()
                    && !name.path().parent().is_some_and(super::env_vars::is_on_path)
                    && !claims.contains_key(*name)
            })
            .cloned()
            .collect();
        self.outputs.put_back(|_| true, &disk, &store)?;
        for (name, claim) in claims
            .iter()
            .filter(|(name, claim)| claim.found.object().is_some() && !self.outputs.hidden.contains_key(*name))
        {
            let found = disk.state(&disk.path(name));
            if found != claim.found {
                if self.suspected.contains(name) {
                    // Nothing was seen to write it, so this may be the author's save.
                    let message = format!("{name} changed during a build that did not finish, and is put back");
                    let kept = Kept::of_file(name, found, &disk)?;
                    self.outputs.notices.extend(kept.map(|kept| kept.notice(message, "changed", &disk)));
                }
                claim.found.restore(&disk.path(name), &store)?;
            }
            let is_back = disk.state(&disk.path(name)) == claim.found;
            self.outputs.notices.extend(claim.kept.as_ref().and_then(|kept| kept.conclude(is_back, name, &disk)));
            if is_back && claim.kept.is_some() {
                note_personal(claim.found, true, &store)?;
            }
        }
        self.outputs.originals.release();
        self.outputs.trim_journal(&disk)?;
        let mut reads = self.external_reads(&|name| claims.contains_key(name), &|_| false);
        // A package that was looked for in vain may be installed next.
        let libraries = &self.regions.libraries;
        let missing = self.packages.iter().filter(|name| disk.package(name, libraries) == Fingerprint::ABSENT);
        let places =
            missing.flat_map(|name| libraries.iter().map(move |library| library.join(name).join("DESCRIPTION")));
        reads.extend(places.map(|path| Read::new(Subject::File(disk.name(&path)), Fingerprint::ABSENT)));
        Ok(Settlement {
            reads,
            missed,
            looked_for,
            notices: std::mem::take(&mut self.outputs.notices),
            ..Settlement::default()
        })
    }

    /// A stage's own outputs never make it stale.
    fn external_reads(&self, is_own: &dyn Fn(&FileName) -> bool, unlisted: &dyn Fn(&FileName) -> bool) -> Vec<Read> {
        let inputs = self.inputs.iter().filter(|(subject, _)| !subject.file().is_some_and(is_own));
        let inputs = inputs.map(|(subject, fingerprint)| Read::new(subject.clone(), *fingerprint));
        let listings =
            self.listings.iter().filter(|((folder, _), _)| !is_own(folder)).map(|((folder, pattern), entries)| {
                let entries =
                    entries.iter().filter(|entry| !is_own(&folder.join(entry)) && !unlisted(&folder.join(entry)));
                Read::new(Subject::Listing(folder.clone(), pattern.clone()), hash_listing(entries, pattern))
            });
        inputs.chain(listings).chain(self.trees_read(&|name| is_own(name) || unlisted(name))).collect()
    }
}

fn own_input_notice(name: &FileName) -> Diagnostic {
    Diagnostic::new(format!("{name} is an input, and the code changes it"))
        .note("each build starts again from the version that was there before, as a clean run would")
        .hint("write the result to another file")
}
