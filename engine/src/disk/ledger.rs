//! The account of all that one stage does to files. The tracer calls it before each access, while the caller waits:
//! so an input is hashed as it is when read, and an earlier output can be moved out of sight in time.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use orchestrate_store::{Fingerprint, Store};

use super::Disk;
use super::drafts::Drafts;
use super::file_tracer::{Access, Divert, Observer};
use super::frame::Frame;
use super::outputs::{Earlier, Outputs};
use super::region::{Region, Regions};
use super::trees::Trees;
use crate::model::diagnostic::{Diagnostic, Result};
use crate::model::event::OpenFiles;
use crate::model::file::{Effect, FileName, State};
use crate::model::subject::{Read, Subject};

/// What a waiting worker has relied on.
#[derive(Clone, Default)]
pub struct Position {
    pub reads: Vec<Read>,
    pub libraries: Vec<PathBuf>,
    pub has_inspected_source: bool,
}

/// Keeps a worker that has no build yet from changing any file.
pub(crate) trait Hold: Send + Sync {
    /// Returns when a build takes the worker over. It is an error if none will.
    fn wait(&self, position: &dyn Fn() -> Position) -> Result<()>;
}

pub struct Ledger {
    pub(super) disk: Arc<Disk>,
    pub(super) store: Arc<Store>,
    pub regions: Regions,
    pub(super) outputs: Outputs,
    pub(super) drafts: Drafts,
    pub(super) frame: Frame,
    pub(super) in_expression: bool,
    /// What the stage read, as it was when first read.
    pub(super) inputs: BTreeMap<Subject, Fingerprint>,
    pub(super) listings: BTreeMap<(FileName, String), Vec<OsString>>,
    pub packages: BTreeSet<String>,
    /// Files that may still be open for writing, as last seen.
    pub(super) held: BTreeMap<FileName, State>,
    /// Paths at which the stage itself made something.
    pub(super) created: HashSet<FileName>,
    /// Paths that were only guessed to be used.
    pub(super) suspected: HashSet<FileName>,
    /// The file of the weaver's device, which is no effect of the expression that happens to open it.
    pub device_file: Option<PathBuf>,
    /// LaTeX lists a folder whenever it fails to find a file there.
    pub ignores_listings: bool,
    /// Sees each access by the weaver, for those who need more than the account.
    pub witness: Option<Arc<dyn Observer>>,
    pub(crate) gate: Option<Arc<dyn Hold>>,
    /// One list for each open call of `orchestrate::cache`, of the accesses made during it.
    pub captures: Vec<Vec<Access>>,
    pub(super) problem: Option<Diagnostic>,
    /// The kernel's tracer is not in use, so compiled code and other programs work unseen.
    pub(crate) portable: bool,
    /// Such code also runs between expressions, as chunks in other languages do.
    pub(crate) writes_between: bool,
    pub(crate) trees: Trees,
    /// Something that the stage did could not be seen.
    pub(crate) is_doubted: bool,
}

/// The ledger, shared between the tracer's thread and the stage's.
#[derive(Clone)]
pub struct SharedLedger(pub(super) Arc<Mutex<Ledger>>);

impl SharedLedger {
    pub fn new(disk: Arc<Disk>, store: Arc<Store>, stage: &str, earlier: Earlier) -> Result<Self> {
        let outputs = Outputs::new(&disk, &store, stage, earlier)?;
        Ok(Self(Arc::new(Mutex::new(Ledger {
            disk,
            store,
            regions: Regions::default(),
            outputs,
            drafts: Drafts::default(),
            frame: Frame::default(),
            in_expression: false,
            inputs: BTreeMap::new(),
            listings: BTreeMap::new(),
            packages: BTreeSet::new(),
            held: BTreeMap::new(),
            created: HashSet::new(),
            suspected: HashSet::new(),
            device_file: None,
            ignores_listings: false,
            witness: None,
            gate: None,
            captures: Vec::new(),
            problem: None,
            portable: false,
            writes_between: false,
            trees: Trees::default(),
            is_doubted: false,
        }))))
    }

    pub(crate) fn open_files(&self) -> OpenFiles {
        let ledger = self.clone();
        OpenFiles(Arc::new(move || ledger.lock().inputs_read_now().cloned().collect()))
    }

    pub fn lock(&self) -> MutexGuard<'_, Ledger> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Observer for SharedLedger {
    fn observe(&self, access: Access) {
        self.lock().observe(access);
    }

    fn observe_creation(&self, path: PathBuf, divert: &mut Divert) {
        let mut ledger = self.lock();
        ledger.observe(Access::Write { path: path.clone(), keeps_content: false });
        if ledger.problem.is_none() && ledger.start_draft(&path, divert) {
            self.attend_drafts(&mut ledger);
        }
    }

    fn observe_closed(&self, arguments: Vec<OsString>) {
        let mut ledger = self.lock();
        let noted = ledger.note_closed(&arguments);
        ledger.remember(noted);
    }
}

impl Ledger {
    fn observe(&mut self, access: Access) {
        if let Some(witness) = self.witness.clone().filter(|_| !self.in_expression) {
            // The witness looks at the files itself.
            let published = self.publish_before(&access);
            self.remember(published);
            witness.observe(access.clone());
        }
        let noted = self.note(access);
        self.remember(noted);
    }

    /// Keeps a failure for the end of the frame, where someone can act on it.
    pub(super) fn remember(&mut self, result: Result<()>) {
        self.problem = self.problem.take().or(result.err());
    }

    pub(super) fn path(&self, name: &FileName) -> PathBuf {
        self.regions.path(name, &self.disk)
    }

    /// Whether a file is the author's, not some program's own.
    pub fn is_ordinary(&self, name: &FileName) -> bool {
        matches!(self.regions.of(&self.path(name), &self.disk), Region::Tracked(_))
    }

    /// From here until [`Ledger::end_frame`], what happens is the author's code's doing.
    pub fn begin_expression(&mut self) {
        self.in_expression = true;
        if self.frame.expects_writes {
            self.frame = Frame::default();
            let expected = self.expect_writes();
            self.remember(expected);
        }
    }

    /// All that has been read so far.
    pub(crate) fn position(&self) -> Position {
        let libraries = self.regions.libraries.clone();
        let packages = self
            .packages
            .iter()
            .chain(&self.frame.packages)
            .map(|name| Read::new(Subject::Package(name.clone()), self.disk.package(name, &libraries)));
        let inputs = self.inputs.iter().map(|(subject, fingerprint)| Read::new(subject.clone(), *fingerprint));
        let listings = self
            .listings
            .keys()
            .map(|(name, _)| name)
            .chain(self.frame.listings.keys())
            .map(|name| Subject::Listing(name.clone(), String::new()));
        let probes = self.frame.probes.keys().map(|name| Subject::Stamp(name.clone()));
        let asked = listings.chain(probes).filter_map(|subject| self.disk.read(subject, &[]));
        let current =
            self.frame.reads.iter().map(|(name, (content, _))| Read::new(Subject::File(name.clone()), *content));
        let reads = packages
            .chain(inputs)
            .chain(asked)
            .chain(current)
            .filter(|read| !read.subject.file().is_some_and(FileName::is_temporary));
        Position { reads: reads.collect(), libraries: libraries.clone(), has_inspected_source: false }
    }

    /// Call before anything that only a build may do.
    pub(crate) fn await_build(&self) -> Result<()> {
        self.gate.as_ref().map_or(Ok(()), |gate| gate.wait(&|| self.position()))
    }

    pub(super) fn hide(&mut self, name: &FileName) -> Result<()> {
        if self.outputs.stands(name) {
            self.await_build()?;
            self.trees.forget_censuses();
        }
        self.outputs.hide(name, &self.disk, &self.store)
    }

    /// The weaver has been given `content` in place of what it read of a file.
    pub(crate) fn replace_input(&mut self, name: &FileName, content: Fingerprint) {
        self.inputs.insert(Subject::File(name.clone()), content);
    }

    /// The fingerprint that an expression would find for a file subject now.
    pub fn current(&mut self, subject: &Subject) -> Result<Fingerprint> {
        let Some(name) = subject.file() else { return Ok(Fingerprint::ABSENT) };
        if let Subject::Tree(_, reach) = subject {
            return Ok(self.tree(name, reach)?.unwrap_or_default());
        }
        let ask = if matches!(subject, Subject::Listing(..)) { Access::List } else { Access::Probe };
        self.publish_before(&ask(self.path(name)))?;
        self.hide(name)?;
        if matches!(subject, Subject::Listing(..)) {
            self.outputs.within(name).iter().try_for_each(|entry| self.hide(entry))?;
        }
        Ok(self.disk.file_fingerprint(subject, &self.path(name)))
    }

    /// Counts reads among the stage's inputs, if they are of things outside R.
    pub fn note_inputs<'a>(&mut self, reads: impl IntoIterator<Item = &'a Read>) {
        for Read { subject, fingerprint } in reads {
            match subject {
                Subject::Listing(name, pattern) if !self.listings.contains_key(&(name.clone(), pattern.clone())) => {
                    self.note_listing(name, pattern, &self.disk.list(&self.path(name)));
                }
                Subject::Tree(folder, reach) => {
                    let noted = self.note_tree(folder, reach);
                    self.remember(noted);
                }
                Subject::Package(name) => drop(self.packages.insert(name.clone())),
                Subject::Listing(..) => {}
                _ if subject.file().is_some_and(FileName::is_temporary) || self.inputs.contains_key(subject) => {}
                _ if subject.file().is_some()
                    || matches!(
                        subject,
                        Subject::Environment(_) | Subject::Tool(_) | Subject::Day | Subject::Stored(..)
                    ) =>
                {
                    self.inputs.insert(subject.clone(), *fingerprint);
                }
                _ => {}
            }
        }
    }

    pub(super) fn note_listing(&mut self, name: &FileName, pattern: &str, entries: &[OsString]) {
        if !name.is_temporary() {
            self.listings.entry((name.clone(), pattern.to_owned())).or_insert_with(|| entries.to_vec());
        }
    }

    /// Does again what an expression, or the weaver, did to a file. Returns `false` if the store has lost it.
    pub fn apply(&mut self, effect: &Effect, by_author: bool) -> Result<bool> {
        let Effect { name, state } = effect;
        let path = self.path(name);
        self.publish_before(&Access::Remove(path.clone()))?;
        self.note_change(name, by_author);
        self.held.entry(name.clone()).and_modify(|held| *held = *state);
        if !name.is_temporary() {
            if self.outputs.confirm(name, *state, by_author, &self.disk) {
                return Ok(true);
            }
            self.await_build()?;
            self.hide(name)?;
            let was_read = *state == State::Absent || self.inputs.contains_key(&Subject::File(name.clone()));
            self.outputs.claim(name, self.disk.state(&path), was_read, by_author, &self.disk, &self.store)?;
        }
        Ok(self.disk.state(&path) == *state
            || self.outputs.bring_back(name, *state, &path)
            || state.restore(&path, &self.store)?)
    }

    /// Puts a file that was written elsewhere into place, as the weaver's output.
    pub fn deliver(&mut self, draft: &Path, path: &Path) -> Result<Fingerprint> {
        self.await_build()?;
        let content = self.store.put_file(draft)?;
        let path =
            if path.is_symlink() { path.canonicalize().unwrap_or_else(|_| path.to_owned()) } else { path.to_owned() };
        let (name, state) = (self.disk.name(&path), State::File { content, executable: false });
        // Replaced in one step, so that a viewer never finds it missing.
        let before = self.outputs.release(&name, &self.disk, &self.store)?;
        self.outputs.claim(&name, before, false, false, &self.disk, &self.store)?;
        if self.disk.state(&path) != state && !state.restore(&path, &self.store)? {
            return Err(Diagnostic::new(format!("cannot write {name}: the store lost it at once")));
        }
        Ok(content)
    }

    /// The files that were opened by reused or finished expressions, and written after the last of them.
    pub fn has_unclosed_files(&self) -> bool {
        let mut held = self.held.iter().filter(|(name, _)| !name.is_temporary());
        held.any(|(name, state)| ![*state, State::Absent].contains(&self.disk.state(&self.path(name))))
    }

    /// The files that the stage has read so far.
    pub fn files_read(&self) -> impl Iterator<Item = &FileName> {
        let earlier = self.inputs.iter().filter_map(|(subject, content)| match subject {
            Subject::File(name) if *content != Fingerprint::ABSENT => Some(name),
            _ => None,
        });
        earlier.chain(self.files_read_now())
    }

    /// Those of the current frame that it has not written too.
    pub fn inputs_read_now(&self) -> impl Iterator<Item = &FileName> {
        self.files_read_now().filter(|name| !self.frame.writes.contains_key(*name))
    }

    /// Those of the current frame.
    pub fn files_read_now(&self) -> impl Iterator<Item = &FileName> {
        self.frame.reads.keys()
    }

    /// Forgets an abandoned attempt. What it wrote becomes an earlier output, to be hidden like the others.
    pub fn start_over(&mut self) {
        self.drafts.discard();
        self.outputs.start_over(&self.disk);
        self.frame = Frame::default();
        self.in_expression = false;
        self.device_file = None;
        self.inputs.clear();
        self.listings.clear();
        self.packages.clear();
        self.held.clear();
        self.created.clear();
        self.captures.clear();
        self.trees.start_over();
        self.writes_between = false;
    }
}
