//! The job's side: runs the stage that its folder orders, and reports there.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use orchestrate_store::{Log, Store};
use parking_lot::Mutex;

use super::job_files::{CHANGES, MESSAGES, Message, ORDER, Order, RESULT, Report, TICKET, Ticket};
use super::reply::JobId;
use crate::build::stage::{self, Afresh, note_name};
use crate::build::{Context, Options};
use crate::disk::restore_inputs;
use crate::model::{Caller, Diagnostic, FileName, Halt, Result};
use crate::source::Workspace;

/// How long the order may take to show on this node.
const LATENCY: Duration = Duration::from_secs(60);

fn read_order(folder: &Path, caller: &Caller) -> Result<Order> {
    let (path, since) = (folder.join(ORDER), Instant::now());
    let is_job = std::env::var_os("SLURM_JOB_ID").is_some();
    while is_job && !path.exists() && since.elapsed() < LATENCY && !caller.is_cancelled() {
        std::thread::sleep(Duration::from_millis(500));
    }
    Log::at(path.clone()).read().pop().ok_or_else(|| {
        Diagnostic::new(format!("cannot read the job's order, {}", path.display()))
            .hint("the nodes must see the workspace and its store at the same paths, and run the same orchestrate")
    })
}

/// The submitter may have been killed before it could write the ticket, without which no one can end this job.
fn ensure_ticket(folder: &Path, unit: &str) -> Result<()> {
    let number = std::env::var("SLURM_JOB_ID").ok().and_then(|number| number.parse().ok());
    let Some(number) = number.filter(|_| !folder.join(TICKET).exists()) else { return Ok(()) };
    let (id, unit) = (JobId { number, cluster: None }, unit.to_owned());
    Log::publish(&folder.join(TICKET), &Ticket { id, unit, folder: FileName(folder.to_owned()) })?;
    let withdrawn = || Diagnostic::new("a later build has withdrawn the job's order");
    folder.join(ORDER).exists().then_some(()).ok_or_else(withdrawn)
}

/// Returns whether the stage succeeded.
pub fn run(folder: &Path, cancel: Arc<AtomicBool>) -> Result<bool> {
    // A job that Slurm has requeued finds what it wrote before.
    if Log::at(folder.join(RESULT)).read::<Report>().pop().is_some_and(|report| report.result.is_ok()) {
        return Ok(true);
    }
    std::fs::remove_file(folder.join(RESULT)).ok();
    let order = read_order(folder, &Caller { cancel: cancel.clone(), ..Caller::silent() })?;
    ensure_ticket(folder, &order.task.unit.name)?;
    let mut messages = Log::at(folder.join(MESSAGES));
    messages.read::<serde::de::IgnoredAny>();
    messages.append(&Message::Started)?;
    let messages = Mutex::new(messages);
    let events = Arc::new(move |event| {
        // Progress is a courtesy: a full disk is reported by whatever needs the space.
        messages.lock().append(&Message::Event(Box::new(event))).ok();
    });

    let store = Store::borrow(order.store.path(), &order.parcel, folder.join(CHANGES))?;
    let workspace = Workspace::new(order.root.path(), order.config())?;
    let cache_dir = Some(order.store_folder.0.clone());
    let options = Options { cache_dir, no_cache: order.no_cache, ..Options::default() };
    let context = Context::over(&workspace, Arc::new(store), options, Caller { events, cancel })?;
    let Order { stage: name, task, .. } = order;
    let stage = task.unit.stages().into_iter().find(|stage| task.unit.stage_name(*stage) == name);
    let stage = stage.ok_or_else(|| Diagnostic::new(format!("{} has no stage `{name}`", task.unit.name)))?;
    let notices = restore_inputs(&context.disk, Some(&note_name(&task.unit.name, &name)))?;
    notices.into_iter().for_each(|notice| context.caller.notice(Some(&task.unit.name), notice));

    let Afresh { result, outcome, failed } = std::thread::scope(|scope| {
        let worker = std::thread::Builder::new().stack_size(stage::STACK);
        let worker = worker.spawn_scoped(scope, || stage::run_here(&context, &task, stage, None));
        let worker = worker.map_err(|error| Diagnostic::new(format!("cannot start a thread: {error}")))?;
        worker.join().map_err(|_| Diagnostic::new("the job crashed").note("this is a fault in orchestrate"))
    })?;
    context.store.put_hashes(&context.disk.hashes)?;
    context.store.commit()?;
    let result = result.map_err(|halt| match halt {
        Halt::Failed(diagnostic) if !context.caller.is_cancelled() => Some(diagnostic),
        _ => None,
    });
    let (tally, unwritten, touched) = (outcome.tally, outcome.unwritten, outcome.touched);
    let report = Report { result, tally, unwritten, touched, reads: failed.reads, looked_for: failed.looked_for };
    Log::publish(&folder.join(RESULT), &report)?;
    Ok(report.result.is_ok())
}
