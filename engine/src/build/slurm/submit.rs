//! The submitter's side: hands one stage to Slurm, and follows the job until its result is in.

use std::fs;
use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant};

use orchestrate_store::Log;
use tempfile::TempDir;

use super::ending::Ending;
use super::job_files::{CHANGES, MESSAGES, Message, ORDER, OUTPUT, Order, RESULT, Report, SCRIPT, TICKET, Ticket};
use super::queue::QUEUE;
use super::reply::{Cause, End, JobId, Status};
use super::{JOBS, client, handover, script};
use crate::build::stage::{Afresh, Outcome, Task};
use crate::build::{Context, Record};
use crate::disk::Settlement;
use crate::model::{Diagnostic, Event, FileName, Halt, JobState, Result, Subject, Tally};
use crate::source::Stage;

/// The pause between two looks at a job's files.
const GLANCE: Duration = Duration::from_millis(200);
/// The default of `slurm.latency`, in seconds: NFS trusts what it knows of a folder for that long.
const LATENCY: u64 = 60;
/// Slurm gives a cancelled job 30 s before it kills it.
const FAREWELL: Duration = Duration::from_secs(45);

pub(crate) fn run(context: &Context, task: &Task, stage: Stage) -> Afresh {
    let mut account = Account::default();
    let result = submit_and_follow(context, task, stage, &mut account);
    Afresh { result, outcome: account.outcome, failed: account.failed }
}

/// What a job has done, whether or not it succeeds.
#[derive(Default)]
struct Account {
    outcome: Outcome,
    failed: Settlement,
}

/// Makes a job's folder, with its script and its order.
fn prepare(context: &Context, task: &Task, stage: Stage, preamble: &[String]) -> Result<TempDir, Halt> {
    let jobs = context.store.folder().join(JOBS);
    let unwritable = |error| Diagnostic::io("write to", &jobs, &error);
    let folder = fs::create_dir_all(&jobs).and_then(|()| tempfile::Builder::new().prefix("job-").tempdir_in(&jobs));
    let folder = folder.map_err(unwritable)?;
    let path = folder.path();
    let program = std::env::current_exe().map_err(|error| Diagnostic::new(format!("cannot find myself: {error}")))?;
    fs::write(path.join(SCRIPT), script::text(preamble, context.disk.root(), &program, path)).map_err(unwritable)?;
    Log::publish(&path.join(ORDER), &Order::new(context, task, stage)?)?;
    // Others may read the database while the job waits.
    context.store.commit()?;
    context.check_cancel().map(|()| folder)
}

fn submit_and_follow(context: &Context, task: &Task, stage: Stage, account: &mut Account) -> Result<Record, Halt> {
    let unit = task.unit.name.as_str();
    let resources = context.workspace().config.slurm.resources(unit);
    let prepare = || prepare(context, task, stage, &resources.preamble);
    let (mut folder, id) = handover::submit(context, unit, &resources, prepare)?;
    let path = folder.path().to_owned();
    let mut job = Job::new(context, unit, &path, id);
    let ticket = Ticket { id: job.id.clone(), unit: unit.to_owned(), folder: FileName(path.clone()) };
    let followed = Log::publish(&path.join(TICKET), &ticket).map_err(Halt::from).and_then(|()| job.follow());
    if followed.is_err() {
        // A job that may still be running is left for the next build to end.
        folder.disable_cleanup(!job.cancel());
    }
    job.catch_up()?;
    account.outcome.tally = job.tally;
    let (report, end) = followed?;
    job.conclude(report, end, account)
}

pub(super) struct Job<'a> {
    context: &'a Context,
    unit: &'a str,
    folder: &'a Path,
    id: JobId,
    messages: Log,
    changes: Log,
    /// What the caller was last told.
    shown: Option<JobState>,
    /// The work seen so far, for a job that never reports.
    tally: Tally,
}

impl<'a> Job<'a> {
    pub fn new(context: &'a Context, unit: &'a str, folder: &'a Path, id: JobId) -> Self {
        QUEUE.add(&id);
        let (messages, changes) = (Log::at(folder.join(MESSAGES)), Log::at(folder.join(CHANGES)));
        Self { context, unit, folder, id, messages, changes, shown: None, tally: Tally::default() }
    }

    fn status(&self) -> Status {
        QUEUE.status(&self.id, &self.context.caller)
    }

    fn report(&self) -> Option<Report> {
        Log::at(self.folder.join(RESULT)).read().pop()
    }

    fn latency(&self) -> Duration {
        Duration::from_secs(self.context.workspace().config.slurm.latency.unwrap_or(LATENCY))
    }

    fn show(&mut self, state: JobState) {
        if self.shown.replace(state.clone()).as_ref() != Some(&state) {
            self.context.caller.send(Event::Job { unit: self.unit.to_owned(), id: self.id.to_string(), state });
        }
    }

    /// Stores what the job has committed since the last look, and passes its events on.
    fn catch_up(&mut self) -> Result<()> {
        let context = self.context;
        for parcel in self.changes.read() {
            context.store.take_in(&parcel)?;
            context.store.commit()?;
        }
        for message in self.messages.read() {
            match message {
                Message::Started => self.show(JobState::Running),
                Message::Event(event) => {
                    self.tally.ran += u32::from(matches!(&*event, Event::Ran { reason, .. } if reason.is_stale()));
                    self.tally.reused += u32::from(matches!(*event, Event::Reused { .. }));
                    context.caller.send(*event);
                }
            }
        }
        Ok(())
    }

    /// Success needs the result file and nothing else. A failure waits for Slurm's word, since the job may have met a
    /// limit, or be requeued.
    fn follow(&mut self) -> Result<(Option<Report>, End), Halt> {
        self.show(JobState::Queued { reason: None });
        let (mut last, mut since, mut had_report) = (Status::Queued(None), Instant::now(), false);
        while !self.context.caller.is_cancelled() {
            let (status, report) = (self.status(), self.report());
            self.catch_up()?;
            if std::mem::replace(&mut had_report, report.is_some()) != had_report {
                QUEUE.hasten();
            }
            let is_news = status != last;
            if is_news {
                since = Instant::now();
            }
            match &status {
                _ if report.as_ref().is_some_and(|report| report.result.is_ok()) => {
                    return Ok((report, End::default()));
                }
                // The job's own word that it has started may be newer than Slurm's that it waits.
                Status::Queued(reason)
                    if is_news && (last == Status::Running || self.shown != Some(JobState::Running)) =>
                {
                    self.show(JobState::Queued { reason: reason.clone() });
                }
                Status::Running => self.show(JobState::Running),
                Status::Ended(end) => {
                    let may_have_reported = matches!(end.cause, Cause::Completed | Cause::Forgotten)
                        || (end.cause == Cause::Failed && end.code == 1 && self.folder.join(MESSAGES).exists());
                    let patience = if may_have_reported { self.latency() } else { self.latency().min(GLANCE * 10) };
                    if report.is_some() || since.elapsed() >= patience {
                        return Ok((report, end.clone()));
                    }
                }
                Status::Queued(_) => {}
            }
            last = status;
            sleep(GLANCE);
        }
        Err(Halt::Cancelled)
    }

    /// Returns whether the job is known to have stopped.
    pub fn cancel(&self) -> bool {
        let (cancelled, since) = (client::cancel(&self.id, &script::job_name(self.unit)), Instant::now());
        QUEUE.hasten();
        while !matches!(self.status(), Status::Ended(_)) {
            if since.elapsed() > if cancelled.is_ok() { FAREWELL } else { GLANCE * 10 } {
                let mut warning = Diagnostic::new(format!("job {} for {} may still be running", self.id, self.unit));
                warning.notes.extend(cancelled.err());
                let hint =
                    format!("end it with `scancel {}`; if it has ended, delete {}", self.id, self.folder.display());
                self.context.caller.notice(None, warning.hint(hint));
                return false;
            }
            sleep(GLANCE);
        }
        true
    }

    fn conclude(&self, report: Option<Report>, end: End, account: &mut Account) -> Result<Record, Halt> {
        let Account { outcome, failed } = account;
        let mut reported = None;
        if let Some(report) = report {
            (outcome.tally, outcome.unwritten, outcome.touched) = (report.tally, report.unwritten, report.touched);
            (failed.reads, failed.looked_for) = (report.reads, report.looked_for);
            match report.result {
                Ok(record) => return self.receive(record),
                Err(diagnostic) => reported = diagnostic,
            }
        }
        let output = fs::read(self.folder.join(OUTPUT)).unwrap_or_default();
        let output = &String::from_utf8_lossy(&output);
        let resources = &self.context.workspace().config.slurm.resources(self.unit);
        let ending = Ending { unit: self.unit, id: &self.id, resources, end, output, reported };
        if ending.was_stopped() {
            // No file that another unit writes would mend this.
            *failed = Settlement::default();
        }
        Err(ending.explain().into())
    }

    /// Waits until the job's outputs show here, and makes its record one that this machine can check.
    fn receive(&self, mut record: Record) -> Result<Record, Halt> {
        let (disk, since) = (&self.context.disk, Instant::now());
        for output in &record.outputs {
            // Only files in the workspace are sure to be shared.
            while output.name.is_in_workspace() && disk.state_of(&output.name) != output.state {
                self.context.check_cancel()?;
                if since.elapsed() > self.latency() {
                    let message = format!("{} is not here as job {} wrote it", output.name, self.id);
                    return Err(Diagnostic::new(message).hint("if files show late, raise `slurm.latency`").into());
                }
                sleep(GLANCE);
            }
        }
        // The job's environment is ours, as Slurm and the preamble changed it. Ours is what the next build compares.
        for read in &mut record.reads {
            if matches!(read.subject, Subject::Environment(_) | Subject::Tool(_)) {
                read.fingerprint = disk.fingerprint(&read.subject, &[]).unwrap_or(read.fingerprint);
            }
        }
        Ok(record)
    }
}

impl Drop for Job<'_> {
    fn drop(&mut self) {
        QUEUE.remove(&self.id);
    }
}
