//! Keeps a stage's outputs safe while it runs.
//!
//! A clean run finds none of the stage's earlier outputs, so each is moved aside when the stage first looks at it.
//! At the end, one that came out the same is moved back, and keeps its modification time. If the stage fails, all
//! are. No bytes are destroyed that the store does not hold.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use orchestrate_store::{Fingerprint, Store};
use serde::{Deserialize, Serialize};
use tempfile::TempDir;

use super::edits::Kept;
use super::heartbeat::Heartbeat;
use super::journal::{Journal, unfinished_outputs};
use super::originals::Originals;
use super::turns::Hold;
use super::{Disk, Turn};
use crate::model::{Diagnostic, FileName, Result, State};

/// A larger input that the stage changes in place, such as a database, is not copied to the store first.
pub(super) const LARGEST_BACKUP: u64 = 256 << 20;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Output {
    pub name: FileName,
    pub state: State,
    /// What a clean run finds there. Absent, unless the stage changes one of its own inputs. `Other` if it did so
    /// unseen.
    pub before: State,
    /// Written by the author's code, not by the weaver.
    pub by_author: bool,
}

#[derive(Default)]
pub(super) struct Claim {
    pub found: State,
    was_read: bool,
    pub by_author: bool,
    /// A copy of what was found, if no build is known to have written that.
    pub kept: Option<Kept>,
    /// The stage's own tool removed what was found.
    pub was_cleared: bool,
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
    pub disk: Arc<Disk>,
    pub store: Arc<Store>,
    principal: Vec<FileName>,
    /// Earlier outputs that are still in place.
    pub standing: BTreeMap<FileName, Output>,
    /// Earlier outputs that are not, with where each is kept if it was simply moved.
    pub hidden: BTreeMap<FileName, (Output, Option<PathBuf>)>,
    pub claims: BTreeMap<FileName, Claim>,
    /// Names that only an abandoned attempt wrote.
    abandoned: BTreeSet<FileName>,
    pub leftovers: BTreeSet<FileName>,
    /// Folders that the stage has removed, and that stay for the earlier outputs in them.
    pub spared: BTreeSet<FileName>,
    /// What was there before the stage and is no output of it, but was away for a time, as if removed and made again.
    pub remade: BTreeSet<FileName>,
    /// What has left its folder for the moment of a listing, and where it is.
    pub aside: Vec<(FileName, PathBuf)>,
    /// Folders of an earlier run that the weaver has found in place, and so will not make.
    pub relied_on: BTreeSet<FileName>,
    /// What earlier scripts have written, which this one may update.
    pub inherited: BTreeSet<FileName>,
    /// Set where other units run at the same time.
    pub turn: Option<Turn>,
    /// Made when first needed.
    attic: Option<TempDir>,
    pub journal: Journal,
    heartbeat: Option<Heartbeat>,
    pub originals: Originals,
    pub notices: Vec<Diagnostic>,
}

impl Outputs {
    pub fn new(disk: &Arc<Disk>, store: &Arc<Store>, stage: &str, earlier: Earlier) -> Result<Self> {
        let Earlier { outputs: previous, leftovers, principal } = earlier;
        let mut leftover_names: BTreeSet<_> = leftovers.iter().map(|output| output.name.clone()).collect();
        previous.iter().for_each(|output| _ = leftover_names.remove(&output.name));
        let mut outputs = Self {
            disk: disk.clone(),
            store: store.clone(),
            principal,
            standing: leftovers.into_iter().chain(previous).map(|output| (output.name.clone(), output)).collect(),
            hidden: BTreeMap::new(),
            claims: BTreeMap::new(),
            abandoned: BTreeSet::new(),
            leftovers: leftover_names,
            spared: BTreeSet::new(),
            remade: BTreeSet::new(),
            aside: Vec::new(),
            relied_on: BTreeSet::new(),
            inherited: BTreeSet::new(),
            turn: None,
            attic: None,
            journal: Journal::of_new_files(store, stage),
            heartbeat: None,
            originals: Originals::of(store, stage),
            notices: Vec::new(),
        };
        let unfinished = unfinished_outputs(store, disk, stage);
        for output in &unfinished {
            outputs.notices.extend(output.keep_later_edits(&outputs.journal, disk)?);
        }
        outputs.heartbeat = (!unfinished.is_empty()).then(|| Heartbeat::start(outputs.journal.path()));
        for output in unfinished.into_iter().rev() {
            let name = output.name.clone();
            if outputs.standing.insert(name.clone(), output).is_none() {
                outputs.hide(&name)?;
            }
        }
        Ok(outputs)
    }

    /// Whether a reader may be looking at this: the document, a figure, or a folder with either. The weaver's asking
    /// after such a path does not hide it, so the last good output stays whole during a long weave.
    pub fn is_on_show(&self, name: &FileName) -> bool {
        match self.standing.get(name).map(|output| output.state) {
            Some(State::Folder) => self.within(name).iter().any(|inner| self.is_on_show(inner)),
            Some(_) => self.principal.contains(name) || name.is_figure() || name.is_page(),
            None => false,
        }
    }

    pub fn within(&self, folder: &FileName) -> Vec<FileName> {
        self.standing.keys().filter(|name| name.parent().as_ref() == Some(folder)).cloned().collect()
    }

    pub fn place_in_attic(&mut self, name: &FileName) -> Result<PathBuf> {
        let scratch = self.store.scratch()?;
        let attic = self.attic.take().map_or_else(|| TempDir::new_in(&scratch), Ok);
        let attic = self.attic.insert(attic.map_err(|error| Diagnostic::io("write to", &scratch, &error))?);
        Ok(attic.path().join(Fingerprint::of(name.path().as_os_str().as_bytes()).to_string()))
    }

    /// For what the weaver does to a file.
    pub fn await_turn(&self, name: &FileName, takes: bool) {
        let Some(turn) = self.turn.as_ref().filter(|_| !name.is_temporary()) else { return };
        let hold = match takes {
            false => Hold::Nothing,
            true if self.disk.path(name).is_dir() => Hold::Folder,
            true => Hold::File,
        };
        turn.wait(name, hold);
    }

    pub fn stands(&self, name: &FileName) -> bool {
        self.standing.contains_key(name)
    }

    /// Makes a path look as it does before a clean run writes it.
    pub fn hide(&mut self, name: &FileName) -> Result<()> {
        let Some(output) = self.standing.remove(name) else { return Ok(()) };
        if output.before == State::Other {
            return Ok(()); // What a clean run finds there is not known.
        }
        if !output.by_author {
            self.await_turn(name, output.state != State::Folder);
        }
        let path = self.disk.path(name);
        let found = self.disk.state(&path);
        let mut kept = None;
        if found != output.state && (output.before != State::Absent || self.leftovers.contains(name)) {
            return Ok(()); // The author has put a new input there.
        } else if found == State::Folder {
            self.within(name).iter().try_for_each(|inner| self.hide(inner))?;
            if self.relied_on.contains(name) {
                self.standing.insert(name.clone(), output);
                return Ok(());
            }
            State::Absent.restore(&path, &self.store)?;
        } else if found.object().is_some() {
            if !self.abandoned.contains(name) {
                self.notices.extend(output.keep_edits(found, &self.disk, &self.store)?);
                found.save(&path, &self.store)?;
            }
            let aside = self.place_in_attic(name)?;
            let can_restore = output.before.object().map_or(Ok(true), |before| self.store.has(before))?;
            if !can_restore {
                return Ok(());
            } else if found == output.state && !self.hidden.contains_key(name) && fs::rename(&path, &aside).is_ok() {
                kept = Some(aside);
            } else {
                State::Absent.restore(&path, &self.store)?;
            }
        }
        if output.before != State::Absent {
            output.before.restore(&path, &self.store)?;
        }
        self.hidden.entry(name.clone()).or_insert((output, kept));
        Ok(())
    }

    /// Gives up an earlier output that is about to be replaced in one step. Returns what is there.
    pub fn release(&mut self, name: &FileName) -> Result<State> {
        let found = self.disk.state_of(name);
        let Some(output) = self.standing.remove(name) else { return Ok(found) };
        self.notices.extend(output.keep_edits(found, &self.disk, &self.store)?);
        self.hidden.entry(name.clone()).or_insert((output, None));
        Ok(State::Absent)
    }

    /// Accepts an earlier output as written again, if it is in place and already as it should be.
    pub fn confirm(&mut self, name: &FileName, state: State, by_author: bool) -> bool {
        let fits = |output: &Output| output.state == state && output.before == State::Absent;
        if !self.standing.get(name).is_some_and(fits) || self.disk.state_of(name) != state {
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
            self.claims.insert(name.clone(), Claim::default());
            self.adopt_folders_above(name);
        }
    }

    /// Claims a path that turns out to have been written, where `before` stood.
    pub fn found(&mut self, name: &FileName, before: State, by_author: bool) {
        self.adopt(name, by_author);
        self.claims.insert(name.clone(), Claim { found: before, was_read: true, by_author, ..Claim::default() });
        self.adopt_folders_above(name);
    }

    pub fn add_to_journal(&mut self, name: &FileName) -> Result<()> {
        self.journal.add(name)?;
        self.heartbeat.get_or_insert_with(|| Heartbeat::start(self.journal.path()));
        Ok(())
    }

    /// Only a run that has added to the journal may: a worker that stood by shares it with the build.
    pub fn trim_journal(&self) -> Result<()> {
        if self.heartbeat.is_some() { self.journal.drop_absent(&self.disk) } else { Ok(()) }
    }

    fn adopt(&mut self, name: &FileName, by_author: bool) {
        if let Some(output) = self.standing.remove(name) {
            self.hidden.entry(name.clone()).or_insert((output, None));
            self.claims.insert(name.clone(), Claim { by_author, ..Claim::default() });
        }
    }

    fn adopt_folders_above(&mut self, name: &FileName) {
        for folder in std::iter::successors(name.parent(), FileName::parent) {
            self.adopt(&folder, self.standing.get(&folder).is_some_and(|output| output.by_author));
        }
    }

    /// Shows a hidden output at its `path` again, for as long as its successor is a draft.
    pub fn stand_in(&self, name: &FileName, path: &Path) {
        if let Some((_, Some(kept))) = self.hidden.get(name) {
            fs::hard_link(kept, path).ok();
        }
    }

    /// Moves a hidden output back, if it is what is wanted.
    pub fn bring_back(&mut self, name: &FileName, state: State, path: &Path) -> bool {
        let Some((output, kept)) = self.hidden.get_mut(name) else { return false };
        output.state == state && kept.take().is_some_and(|kept| move_back(&kept, path))
    }

    /// Notes that the stage is about to write where `found` stands.
    pub fn claim(&mut self, name: &FileName, found: State, was_read: bool, by_author: bool) -> Result<()> {
        if self.claims.contains_key(name) || found == State::Other {
            return Ok(());
        }
        let path = self.disk.path(name);
        let mut kept = None;
        if self.hidden.contains_key(name) {
            Journal::of_rewritten_files(&self.store).add(name)?;
        } else if found == State::Absent {
            self.add_to_journal(name)?;
        } else if !was_read {
            kept = Kept::of_stranger(name, found, &self.disk, &self.store)?;
        }
        if let Some(object) = found.object()
            && (!was_read || path.metadata().is_ok_and(|metadata| metadata.len() <= LARGEST_BACKUP))
        {
            let is_new = !self.store.has(object)?;
            found.save(&path, &self.store)?;
            if is_new {
                // The only other copy is about to be overwritten.
                self.store.commit()?;
            }
            if was_read {
                self.originals.add(name, found)?;
            }
        }
        self.claims.insert(name.clone(), Claim { found, was_read, by_author, kept, was_cleared: false });
        self.adopt_folders_above(name);
        Ok(())
    }

    pub fn start_over(&mut self) {
        self.step_back();
        self.spared.clear();
        self.relied_on.clear();
        for (name, claim) in std::mem::take(&mut self.claims) {
            self.end_lingering(&name).ok();
            let (state, before) = (self.disk.state_of(&name), claim.before());
            if state != before && (state, claim.found) != (State::Folder, State::Folder) {
                self.abandoned.insert(name.clone());
                self.standing.insert(name.clone(), Output { name, state, before, by_author: claim.by_author });
            }
        }
    }

    /// Puts each hidden output that `wanted` accepts back in its place.
    pub fn put_back(&mut self, wanted: impl Fn(&FileName) -> bool) -> Result<()> {
        for (name, (output, kept)) in self.hidden.iter_mut().filter(|(name, _)| wanted(name)) {
            let path = self.disk.path(name);
            let moved = kept.take().is_some_and(|kept| {
                fs::create_dir_all(path.parent().unwrap_or(&path)).is_ok() && move_back(&kept, &path)
            });
            if !moved && self.disk.state(&path) != output.state {
                output.state.restore(&path, &self.store)?;
            }
        }
        Ok(())
    }
}

/// Where both are names of one file, a rename leaves both.
fn move_back(kept: &Path, path: &Path) -> bool {
    fs::rename(kept, path).inspect(|()| drop(fs::remove_file(kept))).is_ok()
}

impl Claim {
    pub fn before(&self) -> State {
        if self.was_read { self.found } else { State::Absent }
    }
}
