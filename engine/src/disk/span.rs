//! What a stretch of many frames, such as the rendering of one page, comes to as a whole: the files that it found at
//! its start, and what it left of those that it wrote.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;

use orchestrate_store::Fingerprint;

use super::{FileUse, Ledger, listings};
use crate::model::{Effect, FileName, Read, Result, State, Subject};

#[derive(Default)]
pub(super) struct Span {
    reads: BTreeMap<Subject, Fingerprint>,
    /// What stood at each path before the span first wrote there.
    befores: BTreeMap<FileName, State>,
    packages: BTreeSet<String>,
}

impl Span {
    pub fn into_befores(self) -> BTreeMap<FileName, State> {
        self.befores
    }

    pub fn take_in(&mut self, befores: &BTreeMap<FileName, State>, packages: &BTreeSet<String>) {
        befores.iter().for_each(|(name, before)| _ = self.befores.entry(name.clone()).or_insert(*before));
        self.packages.extend(packages.iter().cloned());
    }
}

/// The ledger's part in them.
pub(crate) struct Spans<'a>(pub &'a mut Ledger);

impl Spans<'_> {
    /// It starts with the current frame.
    pub fn open(self) {
        self.0.spans.push(Span::default());
    }

    /// Ends the innermost, which nobody needs after all.
    pub fn forget(self) {
        self.0.spans.pop();
    }

    /// `unfinished` are the writes of the frame that the reads belong to, or come after.
    pub(super) fn note(self, reads: &[&Read], unfinished: &BTreeMap<FileName, State>, are_later: bool) {
        let mut spans = std::mem::take(&mut self.0.spans);
        for span in &mut spans {
            for Read { subject, fingerprint } in
                reads.iter().filter(|read| !span.reads.contains_key(&read.subject)).copied().collect::<Vec<_>>()
            {
                let before = |name: &FileName| span.befores.get(name).or(unfinished.get(name)).copied();
                let is_own = |name: &FileName| span.befores.contains_key(name) || (are_later && before(name).is_some());
                let fingerprint = match subject {
                    _ if subject.file().is_some_and(is_own) && !matches!(subject, Subject::Listing(..)) => continue,
                    Subject::Listing(folder, _) if before(folder) == Some(State::Absent) => continue,
                    Subject::Listing(folder, pattern) => {
                        let mut entries: BTreeSet<OsString> = self.0.entries(folder).into_iter().collect();
                        for name in span.befores.keys().chain(unfinished.keys()) {
                            if let Some(entry) =
                                name.path().file_name().filter(|_| name.parent().as_ref() == Some(folder))
                            {
                                match before(name) {
                                    Some(State::Absent) => entries.remove(entry),
                                    _ => entries.insert(entry.to_owned()),
                                };
                            }
                        }
                        listings::hash(&self.0.path(folder), &entries, pattern)
                    }
                    Subject::Environment(_) | Subject::Tool(_) | Subject::Day | Subject::Stored(..) => *fingerprint,
                    _ if subject.file().is_some() => *fingerprint,
                    _ => continue,
                };
                span.reads.insert(subject.clone(), fingerprint);
            }
        }
        self.0.spans = spans;
    }

    /// Call once its last frame has ended.
    pub fn close(self) -> Result<FileUse> {
        let Span { mut reads, befores, packages } = self.0.spans.pop().unwrap_or_default();
        let (mut effects, mut scratch) = (Vec::new(), BTreeSet::new());
        for (name, before) in befores {
            let path = self.0.path(&name);
            self.0.publish(&path)?;
            let state = self.0.state_in_clean_run(&name);
            if (before, state) == (State::Absent, State::Absent) {
                scratch.insert(name);
            } else {
                effects.push(Effect { name, state: state.save(&path, &self.0.disk().store)? });
            }
        }
        // The name of a scratch file may be random, and that it was free tells nothing.
        reads.retain(|subject, _| !subject.file().is_some_and(|name| scratch.contains(name)));
        sort_effects(&mut effects);
        let reads = reads.into_iter().map(|(subject, fingerprint)| Read::new(subject, fingerprint)).collect();
        Ok(FileUse { reads, effects, packages, ..FileUse::default() })
    }
}

/// Removals come first, and what a folder held goes before the folder does.
pub(crate) fn sort_effects(effects: &mut [Effect]) {
    effects.sort_by_key(|effect| match effect.state {
        State::Absent => (false, Some(Reverse(effect.name.clone()))),
        _ => (true, None),
    });
}
