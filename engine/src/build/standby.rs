//! Keeps R ready between builds, so that an edit of code pays neither for starting R nor for loading packages.
//!
//! A worker is a real weave of the document as it stands, held at a [`Gate`] before the chunk that is likely to be
//! edited next. If the next edit changes no code that the worker has come to, and nothing else that it has read has
//! changed, it is given the new text and goes on. So all that it has done is what a new weave would do first.
//! Otherwise it is ended. A worker serves one build at most.

use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::Duration;

use orchestrate_store::{Node, Store};

use super::links::Links;
use super::stage::{self, Afresh, Task};
use super::{Context, Options, Roster, Verdict, schedule};
use crate::build;
use crate::model::{Caller, Detail, Read, Reason, Result, Subject, kind};
use crate::r::gate::Gate;
use crate::r::patch::{self, Patch};
use crate::source::document::Chunk;
use crate::source::{Document, Stage, Unit, Workspace};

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
        let Ok(mut roster) = Roster::inspect(workspace, options) else { return };
        let Ok(wanted) = build::select(&mut roster) else { return };
        let (disk, units) = (roster.disk(), &roster.units);
        let saved = |index: &usize| disk.path(units[*index].source()?).metadata().ok()?.modified().ok();
        let is_woven =
            |index: &usize| units[*index].kind.describe().woven_by.is_some() && roster.has_run(&units[*index]);
        if let Some(index) = wanted.into_iter().filter(is_woven).max_by_key(saved) {
            *locked(&self.workers) = start_workers(&roster, index).unwrap_or_default();
        }
    }

    /// Lets a worker finish the weave for `task`, if there is one that can.
    pub(crate) fn take_over(&self, context: &Context, task: &Task, stage: Stage) -> Option<Afresh> {
        let Stage::Weave(flavour) = stage else { return None };
        let mut workers = {
            let mut workers = locked(&self.workers);
            let is_wanted = workers.first()?.task.unit.name == task.unit.name;
            is_wanted.then(|| std::mem::take(&mut *workers))?
        };
        let (source, recipe) = (task.unit.source()?, stage::recipe(&task.unit, stage, &context.disk));
        let text = std::fs::read(context.disk.path(source)).ok()?;
        let (at, patch) = workers.iter().enumerate().find_map(|(at, worker)| {
            let syntax = flavour.syntax()?;
            let patch = Patch::between(&worker.text, &text, syntax)
                .or_else(|| Patch::of_the_rest(&worker.text, &text, syntax))
                .filter(|_| worker.recipe == recipe && worker.task.is_like(task))?;
            let position = worker.gate.await_position(patch.first_chunk(), &context.caller)?;
            let is_unchanged = |read: &Read| {
                read.subject == Subject::File(source.clone())
                    || context.disk.fingerprint(&read.subject, &position.libraries) == Some(read.fingerprint)
            };
            (!position.has_inspected_source && position.reads.iter().all(is_unchanged)).then_some((at, patch))
        })?;
        let mut worker = workers.swap_remove(at);
        workers.iter().for_each(|other| other.gate.dismiss());
        worker.gate.open(patch, context.caller.clone());
        let thread = worker.thread.take()?;
        while !worker.gate.await_end(Duration::from_millis(20)) {
            worker.cancel.store(context.caller.is_cancelled(), Ordering::Relaxed);
        }
        thread.join().ok()
    }
}

fn start_workers(roster: &Roster, index: usize) -> Option<Vec<Worker>> {
    let (unit, context) = (&roster.units[index], roster.context());
    let stage @ Stage::Weave(flavour) = unit.stages()[0] else { return None };
    let (format, weaver) = flavour.syntax()?;
    let text = std::fs::read(context.disk.path(unit.source()?)).ok()?;
    let document = Document::parse_for(&text, format, Some(weaver)).ok().filter(|_| patch::is_patchable(&text))?;
    let is_settled = |assessment: &build::Assessment| assessment.unit == index || assessment.verdict == Verdict::Fresh;
    let can_stand_by = !context.options.no_cache && context.wants_kernel_tracer();
    if !can_stand_by || !build::assess(roster, &[index]).iter().all(is_settled) {
        return None;
    }
    let chunks = document.chunks();
    let loaders = ["library(", "require(", "source(", "p_load("];
    let loads = |chunk: &Chunk| chunk.code.iter().any(|line| loaders.iter().any(|call| line.contains(call)));
    let after_setup =
        chunks.iter().take(4).rposition(loads).map_or(0, |last| last + 1).min(chunks.len().checked_sub(1)?);
    let likely = last_edited(roster, unit, stage, &document).unwrap_or(chunks.len() - 1);
    let mut stops = vec![likely.max(after_setup), likely.min(after_setup)];
    stops.dedup();
    let task = schedule::task(roster, &Links::of(roster, &BTreeMap::new()), index);
    let start = |stop| {
        let (gate, cancel) = (Arc::new(Gate::new(chunks, stop, context.store.clone())), Arc::<AtomicBool>::default());
        let relay = gate.clone();
        let caller = Caller { events: Arc::new(move |event| relay.relay(event)), cancel: cancel.clone() };
        let options = Options { standby: None, ..context.options.clone() };
        let (disk, store) = (context.disk.clone(), context.store.clone());
        let own_context = Context { disk, store, options, caller, pins: context.pins.clone() };
        let (own_task, own_gate) = (task.clone(), gate.clone());
        let work = move || {
            let _ending = own_gate.ending();
            stage::run_here(&own_context, &own_task, stage, Some(own_gate.clone()))
        };
        let thread = std::thread::Builder::new().stack_size(stage::STACK).spawn(work).ok()?;
        let recipe = stage::recipe(unit, stage, &context.disk);
        Some(Worker { task: task.clone(), recipe, text: text.clone(), gate, cancel, thread: Some(thread) })
    };
    stops.into_iter().map(start).collect()
}

/// The chunk in which code was last changed. People go on editing where they are.
fn last_edited(roster: &Roster, unit: &Unit, stage: Stage, document: &Document) -> Option<usize> {
    let graph = roster.context().store.graph::<Detail>(&unit.stage_id(stage)).ok()?;
    let expressions = || graph.nodes.iter().filter(|node| node.kind == kind::EXPRESSION);
    let is_edited = |node: &Node<Detail>| node.body.was_stale && node.body.reason == Some(Reason::New);
    let edited = expressions().find(|node| is_edited(node)).filter(|_| !expressions().all(is_edited))?;
    let code = &graph.nodes.get(edited.parent? as usize)?.body.code;
    document.chunks().iter().position(|chunk| chunk.code.join("\n").trim() == code.trim())
}
