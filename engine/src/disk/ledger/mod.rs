//! The account of all that one stage does to files. The tracer calls it before each access, while the caller waits:
//! so an input is hashed as it is when read, and an earlier output can be moved out of sight in time.

mod accesses;
mod closing;
mod unseen;
mod visits;

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::ExitStatus;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::thread;
use std::time::Duration;

use orchestrate_store::{Fingerprint, Store};

pub(crate) use self::visits::Visited;
use super::drafts::Drafts;
use super::file_tracer::{Answer, Divert, Observer};
use super::frame::{Frame, Written};
use super::inputs::Inputs;
use super::outputs::{Earlier, Outputs};
use super::region::{Region, Regions};
use super::span::{Span, Spans};
use super::trees::Trees;
use super::{Access, Disk, Turn, listings};
use crate::model::{Diagnostic, Effect, FileName, OpenFiles, Read, Result, State, Subject};

/// The topic of the store's notes on outputs that may be a person's: they were there before a build first wrote them,
/// or nothing was seen to write them.
pub(crate) const FOUND: &str = "found";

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
    disk: Arc<Disk>,
    store: Arc<Store>,
    pub regions: Regions,
    outputs: Outputs,
    drafts: Drafts,
    frame: Frame,
    in_expression: bool,
    /// The write that is being noted may go to a draft.
    is_drafting: bool,
    /// The access that is being noted will be told that nothing is there.
    is_answering: bool,
    /// What the frame had looked at when an error left its expression.
    seen_at_error: Option<BTreeSet<FileName>>,
    inputs: Inputs,
    pub packages: BTreeSet<String>,
    written: Written,
    /// The file of the weaver's device, which is no effect of the expression that happens to open it.
    pub device_file: Option<PathBuf>,
    /// LaTeX lists a folder whenever it fails to find a file there.
    pub ignores_listings: bool,
    /// Quarto copies what it finds in a folder, and takes it for pages. So it must not find earlier outputs there.
    pub(crate) trusts_listings: bool,
    visit: Option<visits::Visit>,
    /// Sees each access by the weaver, for those who need more than the account.
    pub witness: Option<Arc<dyn Observer>>,
    pub(crate) gate: Option<Arc<dyn Hold>>,
    /// One list for each open call of `orchestrate::cache`, of the accesses made during it.
    pub captures: Vec<Vec<Access>>,
    pub(super) spans: Vec<Span>,
    problem: Option<Diagnostic>,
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
pub struct SharedLedger(Arc<Mutex<Ledger>>);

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
            is_drafting: false,
            is_answering: false,
            seen_at_error: None,
            inputs: Inputs::default(),
            packages: BTreeSet::new(),
            written: Written::default(),
            device_file: None,
            ignores_listings: false,
            trusts_listings: false,
            visit: None,
            witness: None,
            gate: None,
            captures: Vec::new(),
            spans: Vec::new(),
            problem: None,
            portable: false,
            writes_between: false,
            trees: Trees::default(),
            is_doubted: false,
        }))))
    }

    pub(crate) fn open_files(&self) -> OpenFiles {
        let ledger = self.clone();
        OpenFiles(Arc::new(move || {
            // A worker that waits for a build holds the ledger all the while. Whoever asks will ask again.
            let Ok(ledger) = ledger.0.try_lock() else { return Vec::new() };
            ledger.inputs_read_now().map(|name| (name.clone(), ledger.frame.reads[name].0)).collect()
        }))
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
        ledger.is_drafting = true;
        ledger.observe(Access::Write { path: path.clone(), keeps_content: false });
        ledger.is_drafting = false;
        let Ledger { regions, disk, drafts, outputs, in_expression, problem, .. } = &mut *ledger;
        let Region::Tracked(name) = regions.of(&path, disk) else { return };
        if problem.is_some() || !drafts.start(&path, &name, outputs, !*in_expression, divert) {
            let ended = outputs.end_lingering(&name);
            ledger.remember(ended);
        } else if !drafts.is_attended {
            let weak = Arc::downgrade(&self.0);
            drafts.is_attended = thread::Builder::new().name("drafts".to_owned()).spawn(move || attend(&weak)).is_ok();
        }
    }

    /// pandoc opens its output so, and then empties it.
    fn observe_update(&self, path: PathBuf, divert: &mut Divert) {
        let mut ledger = self.lock();
        let name = ledger.disk.name(&path);
        let is_unwritten = !ledger.in_expression && !ledger.outputs.claims.contains_key(&name);
        if is_unwritten
            && (ledger.outputs.is_only_shown(&name)
                || (name.is_page() && !ledger.outputs.stands(&name) && !path.exists()))
        {
            drop(ledger);
            return self.observe_creation(path, divert);
        }
        // A document that was committed is replaced, and nothing of it is used.
        let is_document = name.is_page() || name.has_extension(&["md"]);
        let is_replaced = is_unwritten && is_document && !ledger.outputs.stands(&name);
        ledger.observe(Access::Write { path, keeps_content: !is_replaced });
    }

    fn observe_alone(&self, access: Access) -> Option<Answer> {
        let mut ledger = self.lock();
        let answer = ledger.answer(&access);
        let given = answer.clone().ok().flatten();
        ledger.remember(answer.map(drop));
        if given.is_none() {
            ledger.observe(access);
        }
        given
    }

    fn observe_end_of_listings(&self) {
        self.lock().outputs.step_back();
    }

    fn observe_closed(&self, arguments: Vec<OsString>) {
        let mut ledger = self.lock();
        let noted = ledger.note_closed(&arguments);
        ledger.remember(noted);
    }
}

fn attend(ledger: &Weak<Mutex<Ledger>>) {
    loop {
        thread::sleep(Duration::from_millis(10));
        let Some(shared) = ledger.upgrade().map(SharedLedger) else { return };
        let mut ledger = shared.lock();
        ledger.publish_closed();
        if !ledger.drafts.keeps_attendant() {
            return;
        }
    }
}

impl Ledger {
    fn observe(&mut self, access: Access) {
        if let Some(witness) = self.witness.clone().filter(|_| !self.in_expression) {
            // The witness looks at the files itself.
            let published = self.drafts.publish_before(&access, &self.regions, &self.disk);
            self.remember(published);
            witness.observe(access.clone());
        }
        let noted = self.note(access);
        self.remember(noted);
    }

    /// Keeps a failure for the end of the frame, where someone can act on it.
    fn remember(&mut self, result: Result<()>) {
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
        (self.in_expression, self.seen_at_error) = (true, None);
        if self.frame.expects_writes {
            self.frame = Frame::default();
            let expected = self.expect_writes();
            self.remember(expected);
        }
    }

    /// An error has left the expression. What is looked at as R unwinds cannot have caused it.
    pub(crate) fn note_error(&mut self) {
        let seen = self.frame.reads.keys().chain(self.frame.probes.keys());
        self.seen_at_error.get_or_insert_with(|| seen.cloned().collect());
    }

    /// The stage shares the workspace with other units. `inherited` are the outputs of the scripts before it.
    pub(crate) fn join(&mut self, turn: Option<Turn>, inherited: BTreeSet<FileName>) {
        (self.outputs.turn, self.outputs.inherited) = (turn, inherited);
    }

    /// All that has been read so far.
    pub(crate) fn position(&self) -> Position {
        let libraries = self.regions.libraries.clone();
        let packages = self.packages.iter().chain(&self.frame.packages).map(|name| Subject::Package(name.clone()));
        let packages = packages.filter_map(|subject| self.disk.read(subject, &libraries));
        let inputs = self.inputs.reads.iter().map(|(subject, fingerprint)| Read::new(subject.clone(), *fingerprint));
        let folders = self.inputs.listings.keys().map(|(name, _)| name).chain(self.frame.listings.keys());
        let listings = folders.map(|name| Subject::Listing(name.clone(), String::new()));
        let probes = self.frame.probes.keys().map(|name| Subject::Stamp(name.clone()));
        let asked = listings.chain(probes).filter_map(|subject| self.disk.read(subject, &[]));
        let current =
            self.frame.reads.iter().map(|(name, (content, _))| Read::new(Subject::File(name.clone()), *content));
        let reads = packages.chain(inputs).chain(asked).chain(current);
        let is_own = |name: &FileName| name.is_temporary() || self.outputs.stands(name);
        let reads = reads.filter(|read| !read.subject.file().is_some_and(is_own)).collect();
        Position { reads, libraries, has_inspected_source: false }
    }

    /// Call before anything that only a build may do.
    pub(crate) fn await_build(&self) -> Result<()> {
        self.gate.as_ref().map_or(Ok(()), |gate| gate.wait(&|| self.position()))
    }

    fn hide(&mut self, name: &FileName) -> Result<()> {
        if self.outputs.stands(name) {
            self.await_build()?;
            self.trees.forget_censuses();
        }
        self.outputs.hide(name)
    }

    /// The weaver has been given `content` in place of what it read of a file.
    pub(crate) fn replace_input(&mut self, name: &FileName, content: Fingerprint) {
        self.inputs.reads.insert(Subject::File(name.clone()), content);
    }

    /// The fingerprint that an expression would find for a file subject now.
    pub fn current(&mut self, subject: &Subject) -> Result<Fingerprint> {
        let Some(name) = subject.file() else { return Ok(Fingerprint::ABSENT) };
        if let Subject::Tree(_, reach) = subject {
            return Ok(self.tree(name, reach)?.unwrap_or_default());
        }
        let ask = if matches!(subject, Subject::Listing(..)) { Access::List } else { Access::Probe };
        self.drafts.publish_before(&ask(self.path(name)), &self.regions, &self.disk)?;
        if self.is_kept_on_show(name) && !matches!(subject, Subject::Listing(..)) {
            return Ok(Fingerprint::ABSENT);
        }
        let Subject::Listing(_, pattern) = subject else {
            self.hide(name)?;
            return Ok(self.disk.file_fingerprint(subject, &self.path(name)));
        };
        for entry in self.outputs.within(name).iter().chain([name]) {
            if !self.is_kept_on_show(entry) {
                self.hide(entry)?;
            }
        }
        Ok(listings::hash(&self.path(name), &self.entries(name), pattern))
    }

    /// A step that is reused need not move what a reader may be looking at.
    fn is_kept_on_show(&self, name: &FileName) -> bool {
        let is_authors_data =
            self.outputs.standing.get(name).is_some_and(|it| it.by_author) && !self.outputs.is_on_show(name);
        !is_authors_data && self.outputs.is_only_shown(name)
    }

    pub(super) fn state_in_clean_run(&self, name: &FileName) -> State {
        if self.outputs.is_only_shown(name) { State::Absent } else { self.disk.state(&self.path(name)) }
    }

    /// Whether the author's code wrote this last time, if it was written.
    pub(crate) fn was_by_author(&self, name: &FileName) -> Option<bool> {
        let earlier = self.outputs.standing.get(name).or(self.outputs.hidden.get(name).map(|(output, _)| output));
        earlier.map(|output| output.by_author)
    }

    /// The names in a folder, without the earlier outputs that are still on show.
    pub(super) fn entries(&self, folder: &FileName) -> Vec<OsString> {
        let mut entries = self.disk.list(&self.path(folder));
        entries.retain(|entry| !self.outputs.is_only_shown(&folder.join(entry)));
        entries
    }

    /// Counts reads among the stage's inputs, if they are of things outside R.
    pub fn note_inputs<'a>(&mut self, reads: impl IntoIterator<Item = &'a Read>) {
        let (reads, unfinished) = (Vec::from_iter(reads), std::mem::take(&mut self.frame.befores));
        Spans(self).note(&reads, &unfinished, true);
        self.frame.befores = unfinished;
        self.count_inputs(reads);
    }

    fn count_inputs<'a>(&mut self, reads: impl IntoIterator<Item = &'a Read>) {
        for read in reads {
            match &read.subject {
                Subject::Listing(name, pattern) => {
                    let entries = self.entries(name);
                    self.inputs.note_listing(name, pattern, || entries);
                }
                Subject::Tree(folder, reach) => {
                    let noted = self.note_tree(folder, reach);
                    self.remember(noted);
                }
                Subject::Package(name) => drop(self.packages.insert(name.clone())),
                _ => self.inputs.note(read),
            }
        }
    }

    /// Does again what an expression, or the weaver, did to a file. Returns `false` if the store has lost it.
    pub fn apply(&mut self, effect: &Effect, by_author: bool) -> Result<bool> {
        let Effect { name, state } = effect;
        let path = self.path(name);
        self.drafts.publish_before(&Access::Remove(path.clone()), &self.regions, &self.disk)?;
        if !self.spans.is_empty() {
            let before = self.state_in_clean_run(name);
            self.keep_for_visit(name, before, &path)?;
            self.frame.befores.entry(name.clone()).or_insert(before);
        }
        self.note_change(name, by_author);
        self.written.held.entry(name.clone()).and_modify(|held| *held = *state);
        if !name.is_temporary() {
            if !by_author && *state != State::Folder {
                self.outputs.await_turn(name, true);
            }
            if self.outputs.confirm(name, *state, by_author) {
                return Ok(true);
            }
            self.await_build()?;
            let lingers = state.object().is_some() && self.outputs.linger(name)?;
            if !lingers && (*state != State::Folder || !self.outputs.is_on_show(name)) {
                self.outputs.end_lingering(name)?;
                self.hide(name)?;
            }
            let was_read = (*state == State::Absent && by_author) || self.inputs.has_read(name);
            let found = if lingers { State::Absent } else { self.disk.state(&path) };
            self.outputs.claim(name, found, was_read, by_author)?;
            if lingers && self.outputs.bring_back(name, *state, &path) {
                return Ok(true);
            }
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
        let before = self.outputs.release(&name)?;
        self.outputs.claim(&name, before, false, false)?;
        if self.disk.state(&path) != state && !state.restore(&path, &self.store)? {
            return Err(Diagnostic::new(format!("cannot write {name}: the store lost it at once")));
        }
        Ok(content)
    }

    /// The files that were opened by reused or finished expressions, and written after the last of them.
    pub fn has_unclosed_files(&self) -> bool {
        let mut held = self.written.held.iter().filter(|(name, _)| !name.is_temporary());
        held.any(|(name, state)| ![*state, State::Absent].contains(&self.disk.state(&self.path(name))))
    }

    /// The files that the stage has read so far.
    pub fn files_read(&self) -> impl Iterator<Item = &FileName> {
        let earlier = self.inputs.reads.iter().filter_map(|(subject, content)| match subject {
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
        self.outputs.start_over();
        self.frame = Frame::default();
        self.in_expression = false;
        self.device_file = None;
        self.inputs = Inputs::default();
        self.packages.clear();
        self.written.held.clear();
        self.written.created.clear();
        self.captures.clear();
        self.spans.clear();
        self.trees.start_over();
        self.writes_between = false;
    }

    fn publish_closed(&mut self) {
        let published = self.drafts.publish_closed();
        self.remember(published);
    }

    /// Call before looking at a file that a running program has written.
    pub fn publish(&mut self, path: &Path) -> Result<()> {
        self.drafts.publish_before(&Access::Probe(path.to_owned()), &self.regions, &self.disk)
    }

    /// Call when the program has ended. One that a signal ended may have been cut short.
    pub(crate) fn conclude_drafts(&mut self, status: ExitStatus) {
        if status.code().is_some() {
            let published = self.drafts.publish_all();
            self.remember(published);
        }
        self.drafts.discard();
    }

    /// Call before killing the programs: what they still have open will never be whole.
    pub(crate) fn abandon_drafts(&mut self) {
        self.publish_closed();
        self.drafts.discard();
    }

    pub(super) fn disk(&self) -> &Disk {
        &self.disk
    }

    pub(super) fn is_in_expression(&self) -> bool {
        self.in_expression
    }

    pub(super) fn is_earlier_output(&self, path: &Path) -> bool {
        self.outputs.stands(&self.disk.name(path))
    }
}
