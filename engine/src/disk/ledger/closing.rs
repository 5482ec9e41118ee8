//! Ends a frame, and ends the stage.

use orchestrate_store::Fingerprint;

use super::Ledger;
use crate::disk::{FileUse, Scrutiny, Settlement, Spans, env_vars};
use crate::model::{FileName, Read, Result, Sight, State, Subject};

impl Ledger {
    /// Ends the current frame. Effects are gathered, and their files stored, only for an expression.
    pub fn end_frame(&mut self, scrutiny: &Scrutiny) -> Result<FileUse> {
        self.outputs.step_back();
        let found = self.find_writes();
        self.remember(found);
        let mut frame = std::mem::take(&mut self.frame);
        let in_expression = std::mem::take(&mut self.in_expression);
        self.publish_closed();
        if let Some(problem) = self.problem.take() {
            return Err(problem);
        }
        let location = |name: &FileName| self.drafts.location(self.regions.path(name, &self.disk));
        let effects =
            if in_expression { self.written.effects(&mut frame, scrutiny, &self.disk, location)? } else { Vec::new() };
        let mut reads = frame.reads(scrutiny, in_expression, &mut self.inputs, &self.regions, &self.disk);
        reads.retain(|read| !read.subject.file().is_some_and(|name| self.written.incidental.contains(name)));
        let started_programs = !frame.programs.is_empty();
        reads.extend(frame.trees.into_iter().map(|(subject, fingerprint)| Read::new(subject, fingerprint)));
        reads.extend((self.portable && in_expression).then(|| Sight::Portable.read()));
        for what in frame.unseen {
            // Unlike that of any other run, since values that cannot be stored are known by what their maker read.
            reads.push(Read::new(Subject::Unseen(what), Fingerprint::of(crate::model::policy::now().to_ne_bytes())));
            self.doubt(None);
        }
        Spans(self).note(&Vec::from_iter(&reads), &frame.befores, false);
        self.spans.iter_mut().for_each(|span| span.take_in(&frame.befores, &frame.packages));
        self.count_inputs(&reads);
        if self.writes_between {
            self.expect_writes()?;
        }
        self.packages.extend(frame.packages.iter().cloned());
        Ok(FileUse { reads, effects, packages: frame.packages, started_programs, network: frame.network })
    }

    /// The files that the stage has begun to change, whatever it leaves in them. Call before it ends.
    pub(crate) fn touched(&self) -> Vec<FileName> {
        self.outputs.claims.keys().filter(|name| !self.disk.path(name).is_dir()).cloned().collect()
    }

    /// The paths at which the stage has made something where nothing was, each folder before what it holds.
    pub(crate) fn made(&self) -> Vec<FileName> {
        let claims = self.outputs.claims.iter().filter(|(_, claim)| claim.found == State::Absent);
        claims.map(|(name, _)| name.clone()).collect()
    }

    /// Ends a stage that succeeded. `unlisted` are names that do not count in its listings of folders.
    pub fn commit(&mut self, unlisted: &dyn Fn(&FileName) -> bool) -> Result<Settlement> {
        let settlement = self.settle(unlisted)?;
        self.outputs.journal.clear();
        self.outputs.originals.release();
        Ok(settlement)
    }

    /// As [`Ledger::commit`], but the journals stay until [`close_journals`](crate::disk::close_journals).
    pub fn settle(&mut self, unlisted: &dyn Fn(&FileName) -> bool) -> Result<Settlement> {
        self.drafts.publish_all()?;
        let (settlement, written) = self.outputs.settle()?;
        Ok(Settlement { reads: self.external_reads(&|name| written.contains(name), unlisted), ..settlement })
    }

    /// Ends a stage that failed: the outputs of the last good run come back. New files stay, and stay in the journal.
    pub fn roll_back(&mut self) -> Result<Settlement> {
        let disk = self.disk.clone();
        self.drafts.discard();
        self.outputs.step_back();
        self.writes_between = false;
        // The failure itself is what matters.
        self.find_writes().ok();
        self.frame.watched.clear();
        let mut claims = std::mem::take(&mut self.outputs.claims);
        claims.retain(|name, claim| !self.written.suspected.contains(name) || disk.state_of(name) != claim.found);
        let seen = self.seen_at_error.take();
        let is_to_blame =
            |name: &FileName| !claims.contains_key(name) && seen.as_ref().is_none_or(|it| it.contains(name));
        let was_sought = |name: &FileName| self.frame.reads.contains_key(name) || self.frame.probes.contains_key(name);
        let earlier = self.outputs.hidden.keys().chain(self.outputs.standing.keys());
        let missed = earlier.filter(|name| is_to_blame(name) && was_sought(name)).cloned().collect();
        self.in_expression = false;
        self.problem = None;
        let last_reads = self.end_frame(&Scrutiny::default())?.reads;
        let absent = last_reads.iter().filter(|read| read.fingerprint == Fingerprint::ABSENT);
        let is_incidental = |name: &FileName| {
            name.is_temporary() || name.is_hidden() || name.path().parent().is_some_and(env_vars::is_on_path)
        };
        let absent = absent.filter_map(|read| read.subject.file());
        let looked_for = absent.filter(|name| !is_incidental(name) && is_to_blame(name)).cloned().collect();
        self.outputs.roll_back(&claims, &self.written.suspected)?;
        let mut reads = self.external_reads(&|name| claims.contains_key(name), &|_| false);
        // A package that was looked for in vain may be installed next.
        let libraries = &self.regions.libraries;
        let missing = self.packages.iter().filter(|name| disk.package(name, libraries) == Fingerprint::ABSENT);
        let places =
            missing.flat_map(|name| libraries.iter().map(move |library| library.join(name).join("DESCRIPTION")));
        reads.extend(places.map(|path| Read::new(Subject::File(disk.name(&path)), Fingerprint::ABSENT)));
        let notices = std::mem::take(&mut self.outputs.notices);
        Ok(Settlement { reads, missed, looked_for, notices, ..Settlement::default() })
    }

    fn external_reads(&self, is_own: &dyn Fn(&FileName) -> bool, unlisted: &dyn Fn(&FileName) -> bool) -> Vec<Read> {
        let is_own = &|name: &FileName| is_own(name) || self.written.incidental.contains(name);
        [
            self.inputs.external(&self.disk, is_own, unlisted, &self.outputs.remade),
            self.trees.reads(&|name| is_own(name) || unlisted(name)),
        ]
        .concat()
    }
}
