//! Stands by a running build, and stops it when a save has made that worthwhile: at once if all that runs is stale,
//! and else when the expression that is still good has ended and is in the store.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crossbeam::channel::select;
use orchestrate_store::{Fingerprint, Store};
use parking_lot::Mutex;

use super::reach::{self, Edit, Step};
use super::samples::Samples;
use super::wanted::Wanted;
use super::{Report, Request};
use crate::build::stage::note_name;
use crate::disk::{Disk, unfinished_outputs};
use crate::model::{Caller, Event, FileName, OpenFiles, Place, Subject, Trace};
use crate::source::expressions::expressions;
use crate::source::{Config, Unit, config};

const INTERVAL: Duration = Duration::from_millis(40);

/// What the build's events have told.
#[derive(Default)]
pub struct Account {
    /// The stage that each unit started and did not finish.
    pub unfinished: BTreeMap<String, String>,
    pub has_failed_as_a_whole: bool,
    /// The files other than sources that had changed when it was stopped.
    pub changed_files: BTreeSet<FileName>,
}

/// What is known of a unit before it runs.
struct Profile {
    unit: Unit,
    sources: BTreeSet<FileName>,
    /// A command tells nothing while it runs, so it is taken to read what it names and what it read last time.
    inputs: Vec<FileName>,
}

#[derive(Default)]
struct Activity {
    done: Vec<Step>,
    running: Option<(Step, OpenFiles)>,
}

pub struct Supervisor {
    disk: Arc<Disk>,
    profiles: BTreeMap<String, Profile>,
    /// A build that starts again reuses what this one has finished.
    can_resume: bool,
    cancel: Arc<AtomicBool>,
    active: BTreeMap<String, Activity>,
    samples: Samples,
    /// Each source as the build found it.
    texts: BTreeMap<FileName, Vec<u8>>,
    edits: BTreeMap<FileName, Edit>,
    /// Files whose changes do not count, above all those that the build writes.
    exempt: BTreeSet<FileName>,
    /// The config, if it has been saved with other settings.
    new_config: Option<Config>,
    account: Account,
}

impl Supervisor {
    pub fn new(wanted: &Wanted, can_resume: bool, mut exempt: BTreeSet<FileName>) -> Self {
        let roster = &wanted.roster;
        let outputs = roster.records.values().flat_map(|record| &record.outputs).map(|output| &output.name);
        exempt.extend(outputs.chain(roster.leftovers.keys()).cloned());
        let profile = |unit: &Unit| {
            let read = roster.records_of(unit).flat_map(|record| &record.reads).filter_map(|read| read.subject.file());
            let named = unit.scan.named.iter().filter(|name| !unit.scan.written.contains(name));
            let inputs = if unit.source().is_none() { read.chain(named).cloned().collect() } else { Vec::new() };
            (unit.name.clone(), Profile { unit: unit.clone(), sources: wanted.sources(unit), inputs })
        };
        Self {
            disk: roster.context().disk.clone(),
            profiles: wanted.units().map(profile).collect(),
            can_resume,
            cancel: Arc::default(),
            active: BTreeMap::new(),
            samples: Samples::default(),
            texts: BTreeMap::new(),
            edits: BTreeMap::new(),
            exempt,
            new_config: None,
            account: Account::default(),
        }
    }

    /// Calls `build` on this thread.
    pub fn run<T>(mut self, request: &Request, build: impl FnOnce(Caller) -> T) -> (T, Account) {
        // Another document that is saved meanwhile should not have to wait for the end of a long build.
        let sources = self.profiles.values().flat_map(|profile| profile.sources.iter().cloned());
        sources.chain([FileName(config::FILE.into())]).for_each(|name| self.samples.follow(name, None, &self.disk));
        let (cancel, reports) = (self.cancel.clone(), request.reports.clone());
        let supervisor = Arc::new(Mutex::new(self));
        let listener = supervisor.clone();
        let events = Arc::new(move |event: Event| {
            listener.lock().take_in(&event);
            reports(Report::Event(event));
        });
        let (building, built) = crossbeam::channel::bounded::<()>(0);
        let caller = Caller { events, cancel: cancel.clone() };
        let result = std::thread::scope(|scope| {
            scope.spawn(|| {
                let mut pause = INTERVAL;
                loop {
                    select! {
                        recv(built) -> _ => return,
                        recv(request.stop.0) -> _ => return cancel.store(true, Ordering::Relaxed),
                        default(pause) => {}
                    }
                    let start = Instant::now();
                    supervisor.lock().look();
                    pause = (start.elapsed() * 20).clamp(INTERVAL, 25 * INTERVAL);
                }
            });
            let _building = building;
            build(caller)
        });
        (result, std::mem::take(&mut supervisor.lock().account))
    }

    fn take_in(&mut self, event: &Event) {
        match event {
            Event::Started { unit, stage, .. } => {
                self.account.unfinished.insert(unit.clone(), stage.clone());
                self.active.insert(unit.clone(), Activity::default());
                let Some(profile) = self.profiles.get(unit) else { return };
                for name in profile.inputs.iter().filter(|name| name.is_in_workspace() && !self.exempt.contains(name)) {
                    self.samples.follow(name.clone(), None, &self.disk);
                }
                profile.sources.clone().iter().for_each(|source| self.add_source(source));
            }
            Event::Running { unit, place, code, uses, files, .. } => {
                self.add_source(&FileName(place.file.clone()));
                let running = (Step::running(place, code, uses), files.clone());
                self.active.entry(unit.clone()).or_default().running = Some(running);
                self.judge(None);
            }
            Event::Ran { unit, place, code, trace, .. } => {
                self.add_step(unit, place, code, trace);
                self.judge(trace.is_slow().then_some(unit));
            }
            Event::Reused { unit, place, code, trace, .. } => self.add_step(unit, place, code, trace),
            Event::Finished { unit, .. } | Event::Stopped { unit, .. } => {
                if let Event::Finished { outputs, .. } = event {
                    self.exempt.extend(outputs.iter().map(|name| FileName(name.into())));
                    self.account.unfinished.remove(unit);
                }
                self.active.remove(unit);
                self.judge(None);
            }
            Event::Failed { unit: None, .. } => self.account.has_failed_as_a_whole = true,
            _ => {}
        }
    }

    fn add_source(&mut self, name: &FileName) {
        let Entry::Vacant(entry) = self.texts.entry(name.clone()) else { return };
        let Ok(text) = std::fs::read(self.disk.path(name)) else { return };
        self.samples.follow(name.clone(), Some(Fingerprint::of(entry.insert(text))), &self.disk);
    }

    fn add_step(&mut self, unit: &str, place: &Place, code: &str, trace: &Trace) {
        self.add_source(&FileName(place.file.clone()));
        self.exempt.extend(trace.files.iter().map(|effect| effect.name.clone()));
        for read in trace.reads.iter().filter(|read| read.fingerprint != Fingerprint::ABSENT) {
            let Subject::File(name) = &read.subject else { continue };
            if is_data(name) && !self.exempt.contains(name) {
                self.samples.follow(name.clone(), Some(read.fingerprint), &self.disk);
            }
        }
        let activity = self.active.entry(unit.to_owned()).or_default();
        activity.running = None;
        activity.done.push(Step::done(place, code, trace));
    }

    /// Looks for saves.
    fn look(&mut self) {
        for (step, files) in self.active.values_mut().filter_map(|activity| activity.running.as_mut()) {
            let is_input = |name: &FileName| is_data(name) && !self.exempt.contains(name);
            for (name, content) in files.0().into_iter().filter(|(name, _)| is_input(name)) {
                step.reads.insert(Subject::File(name.clone()));
                self.samples.follow(name, Some(content), &self.disk);
            }
        }
        let saved = self.samples.look(&self.disk);
        for name in &saved {
            if let Some(old) = self.texts.get(name) {
                let new = std::fs::read(self.disk.path(name)).unwrap_or_default();
                self.edits.insert(name.clone(), Edit::between(&expressions(name, old), expressions(name, &new)));
            } else if name.path() == config::FILE {
                self.new_config = Config::load(self.disk.root()).ok().filter(|new| *new != self.disk.workspace.config);
            } else {
                self.exempt_new_outputs();
            }
        }
        if !saved.is_empty() {
            self.judge(None);
        }
    }

    /// An expression that appends to a file of its own reads it too.
    fn exempt_new_outputs(&mut self) {
        let folder = &self.disk.store_folder;
        let Some(store) = Store::exists(folder).then(|| Store::open(folder).ok()).flatten() else { return };
        for (unit, stage) in &self.account.unfinished {
            let outputs = unfinished_outputs(&store, &self.disk, &note_name(unit, stage));
            self.exempt.extend(outputs.into_iter().map(|output| output.name));
        }
    }

    /// `resting` has just stored a slow result, so that stopping it now loses nothing.
    fn judge(&mut self, resting: Option<&String>) {
        let counts = |name: &&FileName| !self.exempt.contains(name) && name.path() != config::FILE;
        let changed: BTreeSet<FileName> = self.samples.changed().filter(counts).cloned().collect();
        if (changed.is_empty() && self.new_config.is_none()) || self.active.is_empty() {
            return;
        }
        let can_stop = |(unit, activity): (&String, &Activity)| {
            (self.can_resume && resting == Some(unit)) || self.is_stale(unit, activity, &changed)
        };
        if self.active.iter().all(can_stop) {
            self.account.changed_files = changed.into_iter().filter(|name| !self.texts.contains_key(name)).collect();
            self.cancel.store(true, Ordering::Relaxed);
        }
    }

    fn is_stale(&self, unit: &str, activity: &Activity, changed: &BTreeSet<FileName>) -> bool {
        let Some(profile) = self.profiles.get(unit) else { return false };
        if let Some(step) = profile.unit.command() {
            return self.new_config.as_ref().is_some_and(|config| !config.steps.contains(step))
                || profile.inputs.iter().any(|name| changed.contains(name));
        }
        match &activity.running {
            Some((running, ..)) => reach::is_stale(&activity.done, running, &self.edits, changed),
            // R is starting, or the tools after it are at work. After an edit of prose, finishing and splicing is
            // quicker than starting again.
            None => profile.sources.iter().any(|name| self.edits.get(name).is_some_and(Edit::changes_code)),
        }
    }
}

/// Programs write to their dot folders as they please.
fn is_data(name: &FileName) -> bool {
    !name.is_temporary() && !name.is_hidden()
}
