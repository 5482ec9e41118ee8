//! Keeps what came of loading packages, and has R leave those absent that the weave can do without.

use std::cell::{OnceCell, RefCell};
use std::collections::{BTreeSet, HashMap};
use std::fs;
use std::sync::Arc;

use orchestrate_store::Fingerprint;

use super::locate::Locator;
use super::session::Session;
use super::{Flow, Job};
use crate::disk::env_vars;
use crate::language::{Reply, ToR};
use crate::model::protocol::{Absent, Exports};
use crate::model::{CHUNK_DEVICE, OWN_DEVICE, Reason, Result, Reuse, Subject, Trace};
use crate::reuse::absence::{Arrival, Spared, arrival_key, brings_packages};
use crate::reuse::{Demand, Mirror, Packages, Recipe, Report, Scene, Step};

/// The topic of the store's notes on what each unit's expressions need.
const DEMAND: &str = "demand";

#[derive(Default)]
pub(super) struct Arrivals {
    /// No package is left absent.
    is_off: bool,
    earlier: OnceCell<Option<Demand>>,
    wanted: OnceCell<Option<BTreeSet<String>>>,
    found: RefCell<HashMap<Fingerprint, Option<Arc<Arrival>>>>,
    demand: Demand,
    /// All so far, in order.
    log: Vec<Arc<Arrival>>,
    /// Some step has loaded or attached a package.
    has_begun: bool,
    /// R is loading what a reused trace brings: the key for that, if it is news, and what it attaches.
    pending: Option<(Option<Fingerprint>, Vec<String>)>,
}

impl Arrivals {
    pub fn new(is_off: bool) -> Self {
        Self { is_off, ..Self::default() }
    }

    fn earlier(&self, job: &Job) -> Option<&Demand> {
        self.earlier.get_or_init(|| job.disk.store.note(DEMAND, job.name()).ok().flatten()).as_ref()
    }

    pub fn wanted(&self, job: &Job, locator: &Locator) -> Option<&BTreeSet<String>> {
        let foresee = || {
            let file = |reason: &'_ Reason| match reason {
                Reason::Changed { subject, .. } => {
                    subject.file().filter(|name| name.is_in_workspace()).cloned().map(Some)
                }
                Reason::Always | Reason::Lost => Some(None),
                _ => None,
            };
            let files = job.cause.iter().map(file).collect::<Option<Vec<_>>>().filter(|_| !job.cause.is_empty())?;
            self.earlier(job)?.foresee(&locator.expressions(), &Vec::from_iter(files.iter().flatten()), job.only_prose)
        };
        self.wanted.get_or_init(|| (!self.is_off).then(foresee).flatten()).as_ref()
    }

    pub fn find(&self, job: &Job, key: Fingerprint) -> Option<Arc<Arrival>> {
        let store = &job.disk.store;
        let read = || store.body(store.trace::<Trace>(key).ok()??.console?).ok()?;
        self.found.borrow_mut().entry(key).or_insert_with(|| read().map(Arc::new)).clone()
    }

    pub fn count(&self) -> usize {
        self.log.len()
    }

    pub fn note_packages(&mut self, mirror: &Mirror) {
        self.demand.note_packages(mirror);
    }

    /// With `has_gaps`, some steps were not seen, since the wholes around them were reused.
    pub fn conclude(&mut self, job: &Job, locator: &Locator, missed: Option<&String>, has_gaps: bool) -> Result<()> {
        if self.has_begun {
            let mut demand = std::mem::take(&mut self.demand);
            self.earlier(job).iter().filter(|_| has_gaps).for_each(|earlier| demand.keep(earlier));
            demand.conclude(&locator.expressions(), self.earlier(job), missed);
            job.disk.store.put_note(DEMAND, job.name(), &demand)?;
        }
        Ok(())
    }
}

/// Ends the attempt for want of `package`. Returns what stands for that among the things that must run.
pub(super) fn miss(session: &mut Session, package: String, is_for_edit: bool) -> Recipe {
    session.attempts.missed = (!is_for_edit).then_some(package);
    Recipe::from([Fingerprint::of("packages")])
}

/// As [`miss`], if R has ended in a trap.
pub(super) fn after_trap(session: &mut Session) -> Option<Recipe> {
    let package = fs::read_to_string(session.r.file("missed")).ok()?.trim_end().to_owned();
    let is_for_edit = session.chunks.running().is_some_and(|it| !it.step.is_render && it.valid.is_none());
    Some(miss(session, package, is_for_edit))
}

/// Notes what came with the packages in a report.
pub(super) fn log(session: &mut Session, report: &Report, attaches: &[String], is_plain: bool) -> Flow<Arc<Arrival>> {
    let arrival = Arc::new(Arrival::of(session.scene()?, report, attaches, is_plain)?);
    session.surroundings.arrivals.log.push(arrival.clone());
    Ok(arrival)
}

fn keep(session: &mut Session, key: Fingerprint, arrival: &Arrival) -> Flow<()> {
    let store = &session.job.disk.store;
    let console = Some(store.put_body(arrival)?);
    store.put_trace(key, key, &Trace { console, ..Trace::of_no_step(key, session.surroundings.origin(None)) })?;
    session.account.use_beside(session.chunks.innermost()?.node, key);
    Ok(())
}

/// A whole has run. It began with `start`, after `count` arrivals.
pub(super) fn take_whole(session: &mut Session, trace: &Trace, (start, count): &(Mirror, usize)) -> Flow<()> {
    let arrivals = &mut session.surroundings.arrivals;
    arrivals.demand.note_whole(trace.reuse == Reuse::Always);
    if trace.reuse != Reuse::Always || !brings_packages(trace, &start.packages) {
        return Ok(());
    }
    let sum = Arrival::sum(arrivals.log[*count..].iter().map(Arc::as_ref));
    keep(session, arrival_key(start, trace, |_| false), &sum)
}

/// A step has run, and is not yet entered.
pub(super) fn take_run(session: &mut Session, trace: &Trace, report: &Report, is_plain: bool) -> Flow<()> {
    if is_plain || !trace.attaches.is_empty() || !report.summary.namespaces.is_empty() {
        session.surroundings.arrivals.has_begun = true;
        let key = arrival_key(&session.course.mirror, trace, |name| report.has_loaded(name));
        let arrival = log(session, report, &trace.attaches, is_plain)?;
        keep(session, key, &arrival)?;
    }
    Ok(())
}

/// For a report on what happened outside steps.
pub(super) fn take_between(session: &mut Session, report: &Report) -> Flow<()> {
    let arrivals = &mut session.surroundings.arrivals;
    match arrivals.pending.take() {
        Some((Some(key), attaches)) => log(session, report, &attaches, false).and_then(|it| keep(session, key, &it))?,
        None if !report.summary.namespaces.is_empty() => {
            let packages = &session.course.mirror.packages;
            let loaded = report.summary.namespaces.iter().flat_map(|loaded| packages.with_all_imports(&loaded.name));
            arrivals.demand.note_weavers(loaded.filter(|_| arrivals.has_begun || !session.wholes.is_empty()));
            (!session.wholes.is_empty()).then(|| log(session, report, &[], false)).transpose()?;
        }
        _ => {}
    }
    Ok(())
}

/// What reusing `trace` leaves absent, if it brings packages. Call before it is entered.
pub(super) fn plan(session: &mut Session, step: &Step, trace: &Trace) -> Flow<Option<Spared>> {
    let mirror = &session.course.mirror;
    let is_bringing = brings_packages(trace, &mirror.packages);
    if !is_bringing && !step.code.only_loads() {
        return Ok(None);
    }
    let spared = Spared::of(session.scene()?, trace);
    let key = spared.is_none().then(|| arrival_key(mirror, trace, |_| false));
    if let Some(spared) = &spared {
        session.account.use_beside(session.chunks.innermost()?.node, spared.key);
    }
    let arrivals = &mut session.surroundings.arrivals;
    arrivals.log.extend(spared.as_ref().map(|spared| spared.arrival.clone()));
    (arrivals.has_begun, arrivals.pending) = (true, is_bringing.then(|| (key, trace.attaches.clone())));
    Ok(spared.filter(|_| is_bringing))
}

/// Enters packages in the mirror alone, once their trace is. Returns what R must know of them.
pub(super) fn leave_absent(session: &mut Session, spared: &Spared) -> Absent {
    let (mut report, course) = (spared.report(), &mut session.course);
    session.surroundings.take_namespaces(&mut course.mirror.packages, &mut report);
    course.take_loading(&report.summary, env_vars::fingerprint);
    course.mirror.packages.absent.extend(spared.names.iter().cloned());
    session
        .job
        .ledger
        .lock()
        .note_inputs(spared.arrival.reads.iter().filter(|it| matches!(it.subject, Subject::Package(_))));
    instructions(spared, &report, &session.course.mirror.packages)
}

fn instructions(Spared { arrival, .. }: &Spared, report: &Report, packages: &Packages) -> Absent {
    let namespaces = &report.summary.namespaces;
    let mut columns: [Vec<String>; 3] = Default::default();
    for words in arrival.methods.iter().map(|line| Vec::from_iter(line.splitn(3, ' '))) {
        if words.get(1).is_some_and(|home| !packages.absent.contains(*home)) {
            columns.iter_mut().zip(words).for_each(|(column, word)| column.push(word.to_owned()));
        }
    }
    let attached =
        arrival.exports.iter().filter(|(name, _)| packages.absent.contains(name)).filter_map(|(name, names)| {
            Some((name.clone(), Exports { path: packages.namespace(name)?.path.clone(), names: names.clone() }.to_r()))
        });
    let [owners, homes, methods] = columns;
    Absent {
        packages: namespaces.iter().map(|loaded| loaded.name.clone()).collect(),
        brought: Reply::List(namespaces.iter().map(|loaded| loaded.brought.clone().to_r()).collect()),
        attached: Reply::Named(attached.collect()),
        methods,
        owners,
        homes,
    }
}

/// Notes what an entered step needs. `ran` is why it has just run, if it has.
pub(super) fn note_demand(session: &mut Session, step: &Step, trace: &Trace, ran: Option<&Reason>) -> Flow<()> {
    let Scene { chunk, .. } = session.scene()?;
    let must_draw = trace.sets(CHUNK_DEVICE) && !chunk.device.as_ref().is_some_and(|device| device.reusable);
    let is_refused = trace.reuse == Reuse::Never
        || ran == Some(&Reason::Unrestorable)
        || trace.settings.iter().any(|setting| setting.object.is_none());
    let always_runs = (is_refused && !step.code.only_loads() && !trace.is_whole)
        || step.policy.always
        || step.policy.never
        || must_draw
        || (trace.sets(OWN_DEVICE) && !trace.is_slow());
    session.surroundings.arrivals.demand.note(step, trace, &session.course.mirror, always_runs);
    Ok(())
}
