//! Keeps a stage's outputs safe while it runs.
//!
//! A clean run finds none of the stage's earlier outputs, so each is moved aside when the stage first looks at it.
//! At the end, one that came out the same is moved back, and keeps its modification time. If the stage fails, all
//! are. No bytes are destroyed that the store does not hold.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use orchestrate_store::{Fingerprint, Store};
use serde::{Deserialize, Serialize};
use tempfile::TempDir;

use super::{Disk, FileName, Ledger, State, hash_listing};
use crate::diagnostic::{Diagnostic, Result};
use crate::subject::{Read, Subject};

/// A larger input that the stage changes in place, such as a database, is not copied to the store first.
const LARGEST_BACKUP: u64 = 256 << 20;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Output {
    pub name: FileName,
    pub state: State,
    /// What a clean run finds there. Absent, unless the stage changes one of its own inputs.
    pub before: State,
    /// Written by the author's code, not by the weaver.
    pub by_author: bool,
}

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

struct Claim {
    found: State,
    was_read: bool,
    by_author: bool,
}

/// What a stage must not find, because a clean run would not.
#[derive(Default)]
pub struct Earlier {
    /// What its unit wrote before.
    pub outputs: Vec<Output>,
    /// What some unit once wrote, and none does now.
    pub leftovers: Vec<Output>,
    /// The finished documents among the outputs.
    pub principal: Vec<FileName>,
}

pub(super) struct Outputs {
    principal: Vec<FileName>,
    /// Earlier outputs that are still in place.
    standing: BTreeMap<FileName, Output>,
    /// Earlier outputs that are not, with where each is kept if it was simply moved.
    hidden: BTreeMap<FileName, (Output, Option<PathBuf>)>,
    claims: BTreeMap<FileName, Claim>,
    /// Names that only an abandoned attempt wrote.
    abandoned: BTreeSet<FileName>,
    leftovers: BTreeSet<FileName>,
    /// Made when first needed.
    attic: Option<TempDir>,
    journal: PathBuf,
    notices: Vec<Diagnostic>,
}

/// Lists the new files of a stage as it makes them, so that even after a kill they are not taken for inputs.
fn journal(store: &Store, stage: &str) -> PathBuf {
    store.folder().join("unfinished").join(Fingerprint::of(stage).to_string())
}

/// What a run of `stage` that failed or was killed has left behind.
pub fn unfinished_outputs(store: &Store, disk: &Disk, stage: &str) -> Vec<Output> {
    let bytes = fs::read(journal(store, stage)).unwrap_or_default();
    let names = bytes.split_inclusive(|byte| *byte == 0).filter_map(|name| name.strip_suffix(&[0]));
    let outputs = names.map(|name| FileName(OsStr::from_bytes(name).into())).map(|name| Output {
        state: disk.state(&disk.path(&name)),
        name,
        before: State::Absent,
        by_author: true,
    });
    outputs.filter(|output| output.state != State::Absent).collect()
}

pub fn edited_notice(name: &FileName, kept: &Path) -> Diagnostic {
    Diagnostic::new(format!("{name} was changed after it was built, and is replaced"))
        .hint(format!("the changed version is kept as {}", kept.display()))
}

impl Output {
    /// Copies what stands in this output's place to the store's `kept` folder, if it is not the output.
    pub fn keep_edits(&self, found: State, disk: &Disk, store: &Store) -> Result<Option<Diagnostic>> {
        let State::File { content, .. } = found else { return Ok(None) };
        // What the store holds already is some build's work, not a person's.
        if Some(content) == self.state.object() || store.has(content)? {
            return Ok(None);
        }
        let (path, file_name) = (disk.path(&self.name), self.name.path().file_name().unwrap_or_default());
        let kept = store.folder().join("kept").join(&content.to_string()[..8]).join(file_name);
        let copied = fs::create_dir_all(kept.parent().unwrap_or(&kept)).and_then(|()| fs::copy(&path, &kept));
        copied.map_err(|error| Diagnostic::io("keep a copy of", &path, &error))?;
        Ok(Some(edited_notice(&self.name, &disk.workspace.relative(&kept))))
    }
}

impl Outputs {
    pub fn new(disk: &Disk, store: &Store, stage: &str, earlier: Earlier) -> Result<Self> {
        let Earlier { outputs: previous, leftovers, principal } = earlier;
        let mut leftover_names: BTreeSet<_> = leftovers.iter().map(|output| output.name.clone()).collect();
        previous.iter().for_each(|output| _ = leftover_names.remove(&output.name));
        let mut outputs = Self {
            principal,
            standing: leftovers.into_iter().chain(previous).map(|output| (output.name.clone(), output)).collect(),
            hidden: BTreeMap::new(),
            claims: BTreeMap::new(),
            abandoned: BTreeSet::new(),
            leftovers: leftover_names,
            attic: None,
            journal: journal(store, stage),
            notices: Vec::new(),
        };
        for output in unfinished_outputs(store, disk, stage).into_iter().rev() {
            let name = output.name.clone();
            if outputs.standing.insert(name.clone(), output).is_none() {
                outputs.hide(&name, disk, store)?;
            }
        }
        Ok(outputs)
    }

    /// Whether a reader may be looking at this: the document, a figure, or a folder with either. The weaver's asking
    /// after such a path does not hide it, so the last good output stays whole during a long weave.
    pub fn is_on_show(&self, name: &FileName) -> bool {
        let shows = |name: &FileName| self.principal.contains(name) || name.is_figure();
        match self.standing.get(name).map(|output| output.state) {
            Some(State::Folder) => self.within(name).iter().any(|inner| self.is_on_show(inner)),
            Some(_) => shows(name),
            None => false,
        }
    }

    pub fn within(&self, folder: &FileName) -> Vec<FileName> {
        self.standing.keys().filter(|name| name.parent().as_ref() == Some(folder)).cloned().collect()
    }

    fn attic(&mut self, store: &Store) -> Result<&Path> {
        let scratch = store.scratch()?;
        let attic = self.attic.take().map_or_else(|| TempDir::new_in(&scratch), Ok);
        Ok(self.attic.insert(attic.map_err(|error| Diagnostic::io("write to", &scratch, &error))?).path())
    }

    pub fn stands(&self, name: &FileName) -> bool {
        self.standing.contains_key(name)
    }

    /// Makes a path look as it does before a clean run writes it.
    pub fn hide(&mut self, name: &FileName, disk: &Disk, store: &Store) -> Result<()> {
        let Some(output) = self.standing.remove(name) else { return Ok(()) };
        let path = disk.path(name);
        let found = disk.state(&path);
        let mut kept = None;
        if found != output.state && (output.before != State::Absent || self.leftovers.contains(name)) {
            return Ok(()); // The author has put a new input there.
        } else if found == State::Folder {
            self.hide_within(name, disk, store)?;
            State::Absent.restore(&path, store)?;
        } else if found.object().is_some() {
            if !self.abandoned.contains(name) {
                self.notices.extend(output.keep_edits(found, disk, store)?);
                found.save(&path, store)?;
            }
            let aside = self.attic(store)?.join(Fingerprint::of(name.path().as_os_str().as_bytes()).to_string());
            let can_restore = output.before.object().map_or(Ok(true), |before| store.has(before))?;
            if !can_restore {
                return Ok(());
            } else if found == output.state && !self.hidden.contains_key(name) && fs::rename(&path, &aside).is_ok() {
                kept = Some(aside);
            } else {
                State::Absent.restore(&path, store)?;
            }
        }
        if output.before != State::Absent {
            output.before.restore(&path, store)?;
        }
        self.hidden.entry(name.clone()).or_insert((output, kept));
        Ok(())
    }

    pub fn hide_within(&mut self, folder: &FileName, disk: &Disk, store: &Store) -> Result<()> {
        self.within(folder).iter().try_for_each(|name| self.hide(name, disk, store))
    }

    /// Gives up an earlier output that is about to be replaced in one step. Returns what is there.
    pub fn release(&mut self, name: &FileName, disk: &Disk, store: &Store) -> Result<State> {
        let found = disk.state(&disk.path(name));
        let Some(output) = self.standing.remove(name) else { return Ok(found) };
        self.notices.extend(output.keep_edits(found, disk, store)?);
        self.hidden.entry(name.clone()).or_insert((output, None));
        Ok(State::Absent)
    }

    /// Accepts an earlier output as written again, if it is in place and already as it should be.
    pub fn confirm(&mut self, name: &FileName, state: State, by_author: bool, disk: &Disk) -> bool {
        let fits = |output: &Output| output.state == state && output.before == State::Absent;
        if !self.standing.get(name).is_some_and(fits) || disk.state(&disk.path(name)) != state {
            return false;
        }
        self.adopt(name, by_author);
        self.adopt_folders_above(name);
        true
    }

    /// Claims a path after the fact.
    pub fn overwritten(&mut self, name: &FileName, state: State) {
        self.adopt(name, false);
        if state != State::Absent {
            self.claims.insert(name.clone(), Claim { found: State::Absent, was_read: false, by_author: false });
            self.adopt_folders_above(name);
        }
    }

    fn adopt(&mut self, name: &FileName, by_author: bool) {
        if let Some(output) = self.standing.remove(name) {
            self.hidden.entry(name.clone()).or_insert((output, None));
            self.claims.insert(name.clone(), Claim { found: State::Absent, was_read: false, by_author });
        }
    }

    fn adopt_folders_above(&mut self, name: &FileName) {
        for folder in std::iter::successors(name.parent(), FileName::parent) {
            self.adopt(&folder, self.standing.get(&folder).is_some_and(|output| output.by_author));
        }
    }

    /// Moves a hidden output back, if it is what is wanted.
    pub fn bring_back(&mut self, name: &FileName, state: State, path: &Path) -> bool {
        let Some((output, kept)) = self.hidden.get_mut(name) else { return false };
        output.state == state && kept.take().is_some_and(|kept| fs::rename(kept, path).is_ok())
    }

    /// Notes that the stage is about to write where `found` stands.
    pub fn claim(
        &mut self,
        name: &FileName,
        found: State,
        was_read: bool,
        by_author: bool,
        disk: &Disk,
        store: &Store,
    ) -> Result<()> {
        if self.claims.contains_key(name) || found == State::Other {
            return Ok(());
        }
        let path = disk.path(name);
        if found == State::Absent && !self.hidden.contains_key(name) {
            self.write_journal(name).map_err(|error| Diagnostic::io("write", &self.journal, &error))?;
        } else if !was_read || path.metadata().is_ok_and(|metadata| metadata.len() <= LARGEST_BACKUP) {
            found.save(&path, store)?;
        }
        self.claims.insert(name.clone(), Claim { found, was_read, by_author });
        self.adopt_folders_above(name);
        Ok(())
    }

    fn write_journal(&self, name: &FileName) -> std::io::Result<()> {
        fs::create_dir_all(self.journal.parent().unwrap_or(&self.journal))?;
        File::options()
            .append(true)
            .create(true)
            .open(&self.journal)?
            .write_all(&[name.path().as_os_str().as_bytes(), &[0]].concat())
    }

    pub fn start_over(&mut self, disk: &Disk) {
        for (name, claim) in std::mem::take(&mut self.claims) {
            let (state, before) = (disk.state(&disk.path(&name)), claim.before());
            if state != before && (state, claim.found) != (State::Folder, State::Folder) {
                self.abandoned.insert(name.clone());
                self.standing.insert(name.clone(), Output { name, state, before, by_author: claim.by_author });
            }
        }
    }

    /// Puts each hidden output that `wanted` accepts back in its place.
    fn put_back(&mut self, wanted: impl Fn(&FileName) -> bool, disk: &Disk, store: &Store) -> Result<()> {
        for (name, (output, kept)) in self.hidden.iter_mut().filter(|(name, _)| wanted(name)) {
            let path = disk.path(name);
            let moved = kept.take().is_some_and(|kept| {
                fs::create_dir_all(path.parent().unwrap_or(&path)).and_then(|()| fs::rename(kept, &path)).is_ok()
            });
            if !moved && disk.state(&path) != output.state {
                output.state.restore(&path, store)?;
            }
        }
        Ok(())
    }
}

impl Claim {
    fn before(&self) -> State {
        if self.was_read { self.found } else { State::Absent }
    }
}

impl Ledger {
    /// Ends a stage that succeeded. `unlisted` are names that do not count in its listings of folders.
    pub fn commit(&mut self, unlisted: &dyn Fn(&FileName) -> bool) -> Result<Settlement> {
        let (disk, store) = (self.disk.clone(), self.store.clone());
        let mut settlement = Settlement { notices: std::mem::take(&mut self.outputs.notices), ..Settlement::default() };
        let mut written = BTreeSet::new();
        for (name, claim) in std::mem::take(&mut self.outputs.claims) {
            let (path, before) = (disk.path(&name), claim.before());
            let state = disk.state(&path);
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
        fs::remove_file(&self.outputs.journal).ok();
        Ok(settlement)
    }

    /// Ends a stage that failed: the outputs of the last good run come back. New files stay, and stay in the journal.
    pub fn roll_back(&mut self) -> Result<Settlement> {
        let (disk, store) = (self.disk.clone(), self.store.clone());
        let claims = std::mem::take(&mut self.outputs.claims);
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
                    && !name.path().parent().is_some_and(crate::environment::is_on_path)
                    && !claims.contains_key(*name)
            })
            .cloned()
            .collect();
        self.outputs.put_back(|_| true, &disk, &store)?;
        for (name, claim) in claims
            .iter()
            .filter(|(name, claim)| claim.found.object().is_some() && !self.outputs.hidden.contains_key(*name))
        {
            if disk.state(&disk.path(name)) != claim.found {
                claim.found.restore(&disk.path(name), &store)?;
            }
        }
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
        inputs.chain(listings).collect()
    }
}

fn own_input_notice(name: &FileName) -> Diagnostic {
    Diagnostic::new(format!("{name} is an input, and the code changes it"))
        .note("each build starts again from the version that was there before, as a clean run would")
        .hint("write the result to another file")
}
