//! What the preview's pages are told: the documents, what is running, and what has failed.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use orchestrate_engine::model::{Event, FileName};
use orchestrate_engine::watch::{Catalogue, Entry, Report};
use serde_json::{Value, json};

use super::access::Access;
use crate::output::{json, words};

/// A page that has been closed holds a thread for this long.
const LONGEST_WAIT: Duration = Duration::from_secs(120);

#[derive(Default)]
pub struct Board {
    state: Mutex<State>,
    news: Condvar,
}

#[derive(Default)]
struct State {
    /// Changes with anything here. It follows the clock, so that a page can outlive the server.
    revision: u64,
    catalogue: Catalogue,
    access: Arc<Access>,
    /// The revision at which each unit's outputs last changed.
    versions: BTreeMap<String, u64>,
    /// The units whose new outputs the pages know of, although the catalogue does not yet.
    announced: BTreeSet<String>,
    is_building: bool,
    running: BTreeMap<String, Value>,
    /// By unit; `None` for the config or the build as a whole.
    errors: BTreeMap<Option<String>, Value>,
}

fn milliseconds() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_millis() as u64)
}

impl Board {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn take_in(&self, report: &Report) {
        let mut state = self.state();
        let revision = milliseconds().max(state.revision + 1);
        if state.take_in(report, revision) {
            state.revision = revision;
            self.news.notify_all();
        }
    }

    pub fn access(&self) -> Arc<Access> {
        self.state().access.clone()
    }

    /// The state, once its revision is no longer the one that was `seen`.
    pub fn news(&self, seen: Option<u64>) -> Value {
        let waited = self.news.wait_timeout_while(self.state(), LONGEST_WAIT, |state| Some(state.revision) == seen);
        let (state, _) = waited.unwrap_or_else(PoisonError::into_inner);
        let document = |entry: &Entry| json!({ "unit": entry.unit, "files": entry.documents, "version": state.versions.get(&entry.unit) });
        json!({
            "revision": state.revision,
            "workspace": state.catalogue.root.file_name().map(|name| name.to_string_lossy()),
            "documents": state.catalogue.units.iter().filter(|entry| entry.is_document).map(document).collect::<Vec<_>>(),
            "building": state.is_building,
            "running": state.running.values().collect::<Vec<_>>(),
            "errors": state.errors.values().collect::<Vec<_>>(),
        })
    }
}

impl State {
    /// Returns whether the pages should hear of it.
    fn take_in(&mut self, report: &Report, revision: u64) -> bool {
        match report {
            Report::Catalogue(catalogue) => return self.set_catalogue(catalogue, revision),
            Report::Building { .. } => {
                self.is_building = true;
                self.errors.remove(&None);
            }
            Report::Event(event) => return self.take_in_event(event, revision),
            Report::Built { .. } => self.running.clear(),
            Report::Problem(diagnostic) => self.errors = BTreeMap::from([(None, json::diagnostic(diagnostic))]),
            Report::Idle { failing } => {
                self.is_building = false;
                self.errors.retain(|unit, _| unit.as_ref().is_none_or(|unit| failing.contains(unit)));
            }
        }
        true
    }

    fn take_in_event(&mut self, event: &Event, revision: u64) -> bool {
        match event {
            Event::Started { unit, stage, .. } => {
                self.errors.remove(&Some(unit.clone()));
                self.set_running(unit, format!("{unit}: {stage}"), None);
            }
            Event::Running { unit, place, code, expected, .. } => {
                self.set_running(unit, format!("{place}  {}", words::excerpt(code, 80)), *expected);
            }
            Event::Ran { unit, .. } => self.set_running(unit, unit.clone(), None),
            Event::Stopped { unit, .. } => drop(self.running.remove(unit)),
            Event::Finished { unit, outputs, .. } => {
                self.running.remove(unit);
                self.errors.remove(&Some(unit.clone()));
                self.announce(unit, outputs, revision);
            }
            Event::Failed { unit, diagnostic } => {
                let mut error = json::diagnostic(diagnostic);
                error["unit"] = json!(unit);
                self.errors.insert(unit.clone(), error);
            }
            _ => return false,
        }
        true
    }

    fn set_running(&mut self, unit: &str, text: String, expected: Option<f64>) {
        let expected = expected.filter(|seconds| *seconds >= 1.0).map(words::duration);
        let running = json!({ "unit": unit, "text": text, "since": milliseconds(), "expected": expected });
        self.running.insert(unit.to_owned(), running);
    }

    /// Shows a finished document without waiting for the rest of the build.
    fn announce(&mut self, unit: &str, outputs: &[String], revision: u64) {
        let Some(entry) = self.catalogue.units.iter_mut().find(|entry| entry.unit == unit) else { return };
        let outputs: Vec<_> = outputs.iter().map(|name| FileName(name.into())).collect();
        if entry.documents.is_empty() && outputs.iter().any(|name| name.has_extension(&["html", "pdf"])) {
            entry.documents.clone_from(&outputs);
            entry.outputs.extend(outputs.iter().cloned());
        }
        if outputs.iter().any(|name| entry.documents.contains(name)) {
            self.versions.insert(unit.to_owned(), revision);
            self.announced.insert(unit.to_owned());
            self.access = Arc::new(Access::new(&self.catalogue));
        }
    }

    fn set_catalogue(&mut self, catalogue: &Catalogue, revision: u64) -> bool {
        let announced = std::mem::take(&mut self.announced);
        if *catalogue == self.catalogue {
            return false;
        }
        self.versions.retain(|unit, _| catalogue.units.iter().any(|entry| entry.unit == *unit));
        for entry in catalogue.units.iter().filter(|entry| !announced.contains(&entry.unit)) {
            if !self.catalogue.units.contains(entry) {
                self.versions.insert(entry.unit.clone(), revision);
            }
        }
        self.access = Arc::new(Access::new(catalogue));
        self.catalogue = catalogue.clone();
        true
    }
}
