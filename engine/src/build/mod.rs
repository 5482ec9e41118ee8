//! A build: which units are wanted, in what order they go, and running the stale ones.

mod assess;
pub mod links;
mod schedule;
mod shared;
mod targets;
mod tidy;

use std::sync::Arc;
use std::time::Instant;

pub use assess::{Assessment, Verdict, assess};
use crossbeam::channel::Receiver;
use serde::Serialize;
pub use targets::{nearest, select};

use crate::diagnostic::Diagnostic;
use crate::event::{Event, Tally};
use crate::housekeeping::bounds;
use crate::project::Project;
use crate::site::{Caller, Halt, Options};
use crate::subject::Read;
use crate::workspace::Workspace;

/// Below this many bytes, hashing files again next time is cheaper than a write in a build that changed nothing.
const WORTH_REMEMBERING: u64 = 4 << 20;
const MANY_UNITS: usize = 10;

#[derive(Clone, Debug, Default, Serialize)]
pub struct Summary {
    /// Units that were wanted, and of those the ones that had work done, failed, or were not reached.
    pub units: usize,
    pub built: usize,
    pub failed: usize,
    pub skipped: usize,
    #[serde(flatten)]
    pub tally: Tally,
    pub seconds: f64,
    /// No unit failed, and their files fit together.
    pub success: bool,
    pub interrupted: bool,
    /// What the units that failed had read, by unit. No record holds that.
    #[serde(skip)]
    pub failed_reads: Vec<(String, Vec<Read>)>,
}

/// Builds the targets in `options`. Failures are sent as events; the error is for a call or config that is wrong.
pub fn build(workspace: &Workspace, options: Options, caller: Caller) -> Result<Summary, Diagnostic> {
    attempt(workspace, options, caller, true)
}

/// A build whose database turns out to be damaged starts again, once, with a new one.
fn attempt(
    workspace: &Workspace,
    options: Options,
    caller: Caller,
    may_start_again: bool,
) -> Result<Summary, Diagnostic> {
    let since = Instant::now();
    let mut summary = Summary::default();
    let (cautious, symptoms) = withholding_symptoms(&caller);
    let result = match Project::acquire(workspace, options.clone(), cautious) {
        Ok(mut project) => {
            let result = select(&mut project).map(|wanted| run(&mut project, wanted, &mut summary));
            if may_start_again && project.set_aside_damage()? {
                drop(project);
                return attempt(workspace, options, caller, false);
            }
            symptoms.try_iter().for_each(|event| caller.send(event));
            result?
        }
        Err(halt) => Err(halt),
    };
    match result {
        Ok(()) => {}
        Err(Halt::Cancelled) => summary.interrupted = true,
        Err(Halt::Failed(diagnostic)) => {
            summary.success = false;
            caller.send(Event::Failed { unit: None, diagnostic });
        }
    }
    summary.success &= !summary.interrupted;
    summary.seconds = since.elapsed().as_secs_f64();
    Ok(summary)
}

/// A caller that holds failures back once the database has looked damaged, since they may be only symptoms of that.
fn withholding_symptoms(caller: &Caller) -> (Caller, Receiver<Event>) {
    let ((hold, held), events) = (crossbeam::channel::unbounded(), caller.events.clone());
    let events = Arc::new(move |event| match event {
        Event::Failed { .. } if orchestrate_store::Error::has_suspicion() => drop(hold.send(event)),
        event => events(event),
    });
    (Caller { events, cancel: caller.cancel.clone() }, held)
}

/// What a worker needs to update one unit.
pub(crate) fn task(project: &Project, unit: usize) -> crate::stage::Task {
    schedule::task(project, &links::Links::of(project, &std::collections::BTreeMap::new()), unit)
}

fn run(project: &mut Project, wanted: Vec<usize>, summary: &mut Summary) -> Result<(), Halt> {
    if project.site.options.targets.is_empty() {
        tidy::forget_removed_units(project)?;
    }
    let result = schedule::run(project, wanted, summary);
    let (store, hashes) = (&project.site.store, &project.site.disk.hashes);
    if summary.built >= MANY_UNITS {
        // An output is too new to be vouched for when it is written. By now most have settled.
        let disk = &project.site.disk;
        let paths = project.records.values().flat_map(|record| &record.outputs).map(|output| disk.path(&output.name));
        paths
            .filter(|path| path.metadata().is_ok_and(|found| found.len() < WORTH_REMEMBERING))
            .for_each(|path| _ = disk.state(&path));
    }
    if summary.built + summary.failed > 0 || hashes.unsaved_bytes() > WORTH_REMEMBERING {
        store.put_hashes(hashes)?;
    }
    // After a failure the graphs are out of date, and cannot tell which results the next build will want.
    if result.is_ok()
        && summary.success
        && summary.built > 0
        && project.lock.is_some()
        && let Err(problem) = bounds::enforce(project)
    {
        project.site.caller.notice(None, problem.note("this came up while old results were dropped from the store"));
    }
    store.commit()?;
    result
}
