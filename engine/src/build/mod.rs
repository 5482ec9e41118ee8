//! A build: which units are wanted, in what order they go, and running the stale ones.

pub mod as_built;
mod assess;
pub(crate) mod context;
pub(crate) mod discover;
#[doc(hidden)] // Released.
pub mod links;
pub mod makers;
mod order;
mod pages;
pub mod r_console;
pub mod r_result;
pub mod remote;
pub(crate) mod revision;
pub(crate) mod roster;
mod schedule;
pub mod selector;
mod shared;
pub mod slurm;
pub(crate) mod stage;
pub(crate) mod standby;
mod targets;
mod tidy;
pub mod upkeep;
mod versions;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

pub use assess::{Assessment, Verdict, assess};
pub use context::{Context, Executor, Options, Target, store_folder};
use crossbeam::channel::Receiver;
pub use roster::Roster;
use serde::Serialize;
pub use stage::Record;
pub use targets::{nearest, select};

use crate::build::upkeep::limits;
use crate::disk::replaced_files;
use crate::model::{Caller, Diagnostic, Event, Halt, Read, Tally};
use crate::source::Workspace;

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
fn attempt(workspace: &Workspace, options: Options, caller: Caller, may_retry: bool) -> Result<Summary, Diagnostic> {
    let since = Instant::now();
    let mut summary = Summary::default();
    let (cautious, symptoms) = withholding_symptoms(&caller);
    let result = match Roster::acquire(workspace, options.clone(), cautious) {
        Ok(mut roster) => {
            let result = select(&mut roster).map(|wanted| run(&mut roster, wanted, &mut summary));
            if may_retry && roster.set_aside_damage()? {
                drop(roster);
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

fn run(roster: &mut Roster, wanted: Vec<usize>, summary: &mut Summary) -> Result<(), Halt> {
    if roster.context().options.targets.is_empty() {
        tidy::forget_removed_units(roster)?;
    }
    let result = schedule::run(roster, wanted, summary);
    let Context { store, disk, caller, .. } = &**roster.context();
    replaced_files(disk).into_iter().for_each(|notice| caller.notice(None, notice));
    if summary.built >= MANY_UNITS {
        // An output is too new to be vouched for when it is written. By now most have settled.
        let is_small = |path: &PathBuf| path.metadata().is_ok_and(|found| found.len() < WORTH_REMEMBERING);
        roster.outputs().map(|output| disk.path(&output.name)).filter(is_small).for_each(|path| _ = disk.state(&path));
    }
    if summary.built + summary.failed > 0 || disk.hashes.unsaved_bytes() > WORTH_REMEMBERING {
        store.put_hashes(&disk.hashes)?;
    }
    // After a failure the graphs are out of date, and cannot tell which results the next build will want.
    let has_built = result.is_ok() && summary.success && summary.built > 0 && roster.lock.is_some();
    if has_built && let Err(problem) = limits::enforce(roster) {
        caller.notice(None, problem.note("this came up while old results were dropped from the store"));
    }
    store.commit()?;
    result
}
