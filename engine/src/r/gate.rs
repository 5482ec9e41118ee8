//! Where a worker waits. It stops before its target chunk, or sooner at the first thing that only a build may do:
//! changing a file, or running an expression that is stale or slow.

use std::sync::Arc;
use std::time::Duration;

use orchestrate_store::Store;
use parking_lot::{Condvar, Mutex};
use rustix::process::{Pid, Signal, kill_process_group};

use super::patch::Patch;
use crate::disk::{Hold, Position};
use crate::model::{Caller, Diagnostic, Event, Result};
use crate::source::document::Chunk;

pub struct Gate {
    /// The code of each chunk of the document.
    chunks: Vec<Vec<String>>,
    store: Arc<Store>,
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    /// The chunk to stop before, and how many chunks the worker has begun.
    target: usize,
    begun: usize,
    waiting: Option<Position>,
    has_inspected_source: bool,
    process: Option<Pid>,
    /// What the worker has had to tell, until there is a build to hear it.
    events: Vec<Event>,
    build: Option<(Arc<Patch>, Caller)>,
    is_dismissed: bool,
    has_ended: bool,
}

/// Marks the worker as ended when dropped, however it ends.
pub struct Ending(Arc<Gate>);

impl Drop for Ending {
    fn drop(&mut self) {
        self.0.change(|state| (state.has_ended, state.process) = (true, None));
    }
}

impl Gate {
    pub fn new(chunks: &[Chunk], target: usize, store: Arc<Store>) -> Self {
        let state = Mutex::new(State { target, ..State::default() });
        Self { chunks: chunks.iter().map(|chunk| chunk.code.clone()).collect(), store, state, changed: Condvar::new() }
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        change(&mut self.state.lock());
        self.changed.notify_all();
    }

    pub fn ending(self: &Arc<Self>) -> Ending {
        Ending(self.clone())
    }

    /// The worker's R, for as long as it has not been waited for.
    pub fn watch(&self, process: Option<u32>) {
        self.change(|state| state.process = process.and_then(|id| Pid::from_raw(id as i32)));
    }

    pub fn note_source_inspected(&self) {
        self.change(|state| state.has_inspected_source = true);
    }

    pub fn relay(&self, event: Event) {
        let mut state = self.state.lock();
        let Some((_, caller)) = state.build.clone() else { return state.events.push(event) };
        drop(state);
        caller.send(event);
    }

    /// The edit, once a build has taken the worker over.
    pub fn patch(&self) -> Option<Arc<Patch>> {
        self.state.lock().build.as_ref().map(|(patch, _)| patch.clone())
    }

    /// R is about to begin a chunk with this code. One that is not the document's own, such as a child's, has no number.
    pub fn begin_chunk(&self, code: &[String], position: &dyn Fn() -> Position) -> Result<()> {
        let mut state = self.state.lock();
        let number = (state.begun..self.chunks.len()).find(|number| self.chunks[*number] == code);
        if number.is_none_or(|number| number < state.target) {
            state.begun = number.map_or(state.begun, |number| number + 1);
            state.has_inspected_source |=
                number.is_none() && !code.is_empty() && self.chunks.iter().any(|own| own == code);
            return Ok(());
        }
        drop(state);
        self.change(|state| state.begun = number.unwrap_or(state.begun));
        self.wait(position)
    }

    /// As [`Gate::begin_chunk`], before the text that leads up to that chunk.
    pub(crate) fn approach_chunk(&self, code: &[String], position: &dyn Fn() -> Position) -> Result<()> {
        let state = self.state.lock();
        let number = (state.begun..self.chunks.len()).find(|number| self.chunks[*number] == code);
        let must_wait = number.is_some_and(|number| number >= state.target);
        drop(state);
        if must_wait { self.wait(position) } else { Ok(()) }
    }

    /// Waits until the worker does. `None` if it has begun `chunk`, or has ended.
    pub fn await_position(&self, chunk: usize, caller: &Caller) -> Option<Position> {
        let mut state = self.state.lock();
        state.target = state.target.min(chunk);
        while state.begun <= chunk && !state.has_ended && !caller.is_cancelled() {
            if let Some(position) = &state.waiting {
                return Some(position.clone());
            }
            self.changed.wait_for(&mut state, Duration::from_millis(20));
        }
        None
    }

    pub fn open(&self, patch: Patch, caller: Caller) {
        let events = std::mem::take(&mut self.state.lock().events);
        events.into_iter().for_each(|event| caller.send(event));
        self.change(|state| state.build = Some((Arc::new(patch), caller)));
    }

    /// Returns whether the worker has ended.
    pub fn await_end(&self, patience: Duration) -> bool {
        let mut state = self.state.lock();
        self.changed.wait_while_for(&mut state, |state| !state.has_ended, patience);
        state.has_ended
    }

    /// R is killed first: it may be held in a system call that must never go through.
    pub fn dismiss(&self) {
        self.change(|state| {
            state.process.take().map(|process| kill_process_group(process, Signal::KILL));
            state.is_dismissed = true;
        });
    }
}

impl Hold for Gate {
    fn wait(&self, position: &dyn Fn() -> Position) -> Result<()> {
        if self.patch().is_some() {
            return Ok(());
        }
        // A build in another terminal must find the database free.
        self.store.commit()?;
        let position = position();
        self.change(|state| {
            state.waiting = Some(Position { has_inspected_source: state.has_inspected_source, ..position })
        });
        let mut state = self.state.lock();
        self.changed.wait_while(&mut state, |state| state.build.is_none() && !state.is_dismissed);
        if state.build.is_some() { Ok(()) } else { Err(Diagnostic::new("the waiting worker is no longer wanted")) }
    }
}
