//! Keeps R ready between builds, so that an edit of code pays neither for starting R nor for loading packages.
//!
//! A worker is a real weave of the document as it stands, held at a [`Gate`] before the chunk that is likely to be
//! edited next. If the next edit changes only code that the worker has not come to, and nothing that it has read has
//! changed, it is given the new code and goes on. So all that it has done is what a new weave would do first.
//! Otherwise it is ended. A worker serves one build at most.

mod gate;
mod patch;

use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::Duration;

pub(crate) use gate::{Gate, Position};
use orchestrate_store::Store;
pub(crate) use patch::Patch;

use crate::build::{self, Verdict};
use crate::diagnostic::Result;
use crate::document::Document;
use crate::project::Project;
use crate::site::{Caller, Options, Site};
use crate::stage::{self, Afresh, Task};
use crate::subject::{Read, Reason, Subject};
use crate::unit::{Kind, Stage, Unit};
use crate::weave::outline::{Detail, kind};
use crate::workspace::Workspace;

/// Give one to [`Options::standby`] for a series of builds, and call [`Standby::prepare`] between them.
#[derive(Default)]
pub struct Standby {
    /// The furthest advanced first.
    workers: Mutex<Vec<Worker>>,
    /// Workers and builds share a connection, or each would wait for the other's transaction. With its file's inode.
    store: Mutex<Option<(Arc<Store>, u64)>>,
}

impl std::fmt::Debug for Standby {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Standby")
    }
}

struct Worker {
    /// What it was started on.
    task: Task,
    recipe: Read,
    text: Vec<u8>,
    gate: Arc<Gate>,
    cancel: Arc<AtomicBool>,
    thread: Option<JoinHandle<Afresh>>,
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.cancel.store(true, Ordering::Relaxed);
        self.gate.dismiss();
        self.thread.take().map(JoinHandle::join);
    }
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Standby {
    pub(crate) fn store(&self, folder: &Path) -> Result<Arc<Store>> {
        let inode = || folder.join("graph.sqlite").metadata().map_or(0, |found| found.ino());
        let mut kept = locked(&self.store);
        let store = match kept.take().filter(|(store, known)| store.folder() == folder && *known == inode()) {
            Some((store, _)) => store,
            None => Arc::new(Store::open(folder)?),
        };
        *kept = Some((store.clone(), inode()));
        Ok(store)
    }

    /// Ends all workers.
    pub fn dismiss(&self) {
        locked(&self.workers).clear();
    }

    /// Starts workers on the wanted document that was saved last, and returns at once. Being ready is only a
    /// convenience, so whatever goes wrong here is left for the next build to find.
    pub fn prepare(self: &Arc<Self>, workspace: &Workspace, options: &Options) {
        self.dismiss();
        let options = Options { standby: Some(self.clone()), always: false, between_builds: true, ..options.clone() };
        let Ok(mut project) = Project::inspect(workspace, options) else { return };
        let Ok(wanted) = build::select(&mut project) else { return };
        let disk = &project.site.disk;
        let saved = |index: &usize| {
            project.units[*index].source().and_then(|source| disk.path(source).metadata().ok()?.modified().ok())
        };
        let is_woven = |index: &usize| {
            matches!(project.units[*index].kind, Kind::Document { .. })
                && project.records_of(&project.units[*index]).next().is_some()
        };
        if let Some(index) = wanted.into_iter().filter(is_woven).max_by_key(saved) {
            *locked(&self.workers) = start_workers(&project, index).unwrap_or_default();
        }
    }

    /// Lets a worker finish the weave for `task`, if there is one that can.
    pub(crate) fn take_over(&self, site: &Site, task: &Task, stage: Stage) -> Option<Afresh> {
        let Stage::Weave(flavour) = stage else { return None };
        let mut workers = {
            let mut workers = locked(&self.workers);
            workers
                .first()
                .is_some_and(|worker| worker.task.unit.name == task.unit.name)
                .then(|| std::mem::take(&mut *workers))?
        };
        let (source, recipe) = (task.unit.source()?, stage::recipe(&task.unit, stage, &site.disk));
        let text = std::fs::read(site.disk.path(source)).ok()?;
        let (at, patch) = workers.iter().enumerate().find_map(|(at, worker)| {
            let patch = Patch::between(&worker.text, &text, flavour.syntax()?)
                .filter(|_| worker.recipe == recipe && worker.task.is_like(task))?;
            let position = worker.gate.await_position(patch.first_chunk(), &site.caller)?;
            let is_unchanged = |read: &Read| {
                read.subject == Subject::File(source.clone())
                    || site.disk.fingerprint(&read.subject, &position.libraries) == Some(read.fingerprint)
            };
            (!position.has_inspected_source && position.reads.iter().all(is_unchanged)).then_some((at, patch))
        })?;
        let mut worker = workers.swap_remove(at);
        workers.iter().for_each(|other| other.gate.dismiss());
        worker.gate.open(patch, site.caller.clone());
        let thread = worker.thread.take()?;
        while !worker.gate.await_end(Duration::from_millis(20)) {
            worker.cancel.store(site.caller.is_cancelled(), Ordering::Relaxed);
        }
        thread.join().ok()
    }
}

fn start_workers(project: &Project, index: usize) -> Option<Vec<Worker>> {
    let (unit, site) = (&project.units[index], &project.site);
    let stage @ Stage::Weave(flavour) = unit.stages()[0] else { return None };
    let (format, weaver) = flavour.syntax()?;
    let text = std::fs::read(site.disk.path(unit.source()?)).ok()?;
    let document = Document::parse_for(&text, format, Some(weaver)).ok().filter(|_| patch::is_patchable(&text))?;
    let is_settled = |assessment: &build::Assessment| assessment.unit == index || assessment.verdict == Verdict::Fresh;
    if site.options.no_cache || !site.wants_kernel_tracer() || !build::assess(project, &[index]).iter().all(is_settled)
    {
        return None;
    }
    let chunks = document.chunks();
    let loads = |chunk: &crate::document::Chunk| {
        chunk
            .code
            .iter()
            .any(|line| ["library(", "require(", "source(", "p_load("].iter().any(|call| line.contains(call)))
    };
    let after_setup =
        chunks.iter().take(4).rposition(loads).map_or(0, |last| last + 1).min(chunks.len().checked_sub(1)?);
    let likely = last_edited(project, unit, stage, &document).unwrap_or(chunks.len() - 1);
    let mut stops = vec![likely.max(after_setup), likely.min(after_setup)];
    stops.dedup();
    let start = |stop| {
        let (gate, cancel) = (Arc::new(Gate::new(chunks, stop, site.store.clone())), Arc::<AtomicBool>::default());
        let relay = gate.clone();
        let caller = Caller { events: Arc::new(move |event| relay.relay(event)), cancel: cancel.clone() };
        let options = Options { standby: None, ..site.options.clone() };
        let own_site =
            Site { disk: site.disk.clone(), store: site.store.clone(), options, caller, pins: site.pins.clone() };
        let (task, own_gate) = (build::task(project, index), gate.clone());
        let own_task = task.clone();
        let work = move || {
            let _ending = own_gate.ending();
            stage::run_behind(&own_site, &own_task, stage, own_gate.clone())
        };
        let thread = std::thread::Builder::new().stack_size(stage::STACK).spawn(work).ok()?;
        Some(Worker {
            task,
            recipe: stage::recipe(unit, stage, &site.disk),
            text: text.clone(),
            gate,
            cancel,
            thread: Some(thread),
        })
    };
    stops.into_iter().map(start).collect()
}

/// The chunk in which code was last changed. People go on editing where they are.
fn last_edited(project: &Project, unit: &Unit, stage: Stage, document: &Document) -> Option<usize> {
    let graph = project.site.store.graph::<Detail>(&unit.stage_id(stage)).ok()?;
    let expressions = || graph.nodes.iter().filter(|node| node.kind == kind::EXPRESSION);
    let is_edited = |detail: &Detail| detail.was_stale && detail.reason == Some(Reason::New);
    let edited = expressions()
        .find(|node| is_edited(&node.body))
        .filter(|_| !expressions().all(|node| is_edited(&node.body)))?;
    let code = &graph.nodes.get(edited.parent? as usize)?.body.code;
    document.chunks().iter().position(|chunk| chunk.code.join("\n").trim() == code.trim())
}
