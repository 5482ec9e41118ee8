//! Gets a job into Slurm's queue, through failures of `sbatch` that pass, and only once.
//!
//! A failure does not show that the job was not taken: the answer may be what was lost. So the next attempt waits until
//! the controller has said twice, a pause apart, that it lacks the job. Even then the request may be on its way. Each
//! attempt therefore has a folder of its own, which goes before the next is made, and a job that arrives late finds no
//! order.

use std::path::{Path, PathBuf};
use std::thread::sleep;
use std::time::{Duration, Instant};

use orchestrate_store::Log;
use tempfile::TempDir;

use super::job_files::{OUTPUT, SCRIPT, TICKET, Ticket};
use super::queue::QUEUE;
use super::refusal::{Backoff, PATIENCE, Refusal};
use super::reply::JobId;
use super::{client, script};
use crate::build::Context;
use crate::model::{Diagnostic, Halt};
use crate::source::config::Resources;

/// How soon a pause gives way to a request to cancel.
const NAP: Duration = Duration::from_millis(50);

/// Returns the job, with its folder. `prepare` makes a new folder with a script and an order.
pub(super) fn submit(
    context: &Context,
    unit: &str,
    resources: &Resources,
    prepare: impl Fn() -> Result<TempDir, Halt>,
) -> Result<(TempDir, JobId), Halt> {
    let (backoff, moved) = (Backoff::default(), Instant::now());
    let mut handover = Handover { context, unit, resources, backoff, moved, told: None, withdrawn: Vec::new() };
    let job = loop {
        if let Some(job) = prepare().and_then(|folder| handover.attempt(folder)).transpose() {
            break job;
        }
    };
    handover.cancel_late_arrivals();
    job
}

struct Handover<'a> {
    context: &'a Context,
    unit: &'a str,
    resources: &'a Resources,
    backoff: Backoff,
    /// When there was last a reason to hope.
    moved: Instant,
    told: Option<Refusal>,
    /// The folders of attempts that may still reach the controller.
    withdrawn: Vec<PathBuf>,
}

impl Handover<'_> {
    /// `None` if it is time for another.
    fn attempt(&mut self, folder: TempDir) -> Result<Option<(TempDir, JobId)>, Halt> {
        let complaint = match client::submit(&script::arguments(self.unit, self.resources, folder.path())) {
            Ok(id) => return Ok(Some((folder, id))),
            Err(complaint) => complaint,
        };
        let refusal = Refusal::of(&complaint);
        if refusal == Refusal::Limit {
            return self.pause(refusal, &complaint).map(|()| None);
        }
        let mut was_absent = false;
        loop {
            // Words that we do not know, as from a site's wrapper, may hide a job too.
            let paused = self.pause(refusal, &complaint);
            match self.find(folder.path()) {
                Ok(Some(id)) => return Ok(Some((folder, id))),
                Ok(None) if folder.path().join(OUTPUT).exists() => return Err(self.forgotten(folder.path()).into()),
                // A controller that has just come back works off its backlog in any order.
                Ok(None) if paused.is_ok() && !was_absent => was_absent = true,
                Ok(None) => {
                    self.withdrawn.extend((refusal == Refusal::Silence).then(|| folder.path().to_owned()));
                    return paused.map(|()| None);
                }
                Err(_) => paused.map(|()| was_absent = false)?,
            }
        }
    }

    /// The job of an attempt. One that has started has left its id, and Slurm need not remember it.
    fn find(&self, folder: &Path) -> Result<Option<JobId>, String> {
        let listed = self.listed(folder).map(|jobs| jobs.into_iter().next());
        let started = || Log::at(folder.join(TICKET)).read::<Ticket>().pop().map(|ticket| ticket.id);
        if matches!(listed, Ok(Some(_))) { listed } else { started().map_or(listed, |id| Ok(Some(id))) }
    }

    fn listed(&self, folder: &Path) -> Result<Vec<JobId>, String> {
        // Slurm may spell the start of the path otherwise. The folder's own name is drawn at random.
        let ending = Path::new(folder.file_name().unwrap_or_default()).join(SCRIPT);
        let jobs = client::named(&script::job_name(self.unit), script::clusters(self.resources).as_deref())?;
        Ok(jobs.into_iter().filter(|(_, script)| script.ends_with(&ending)).map(|(id, _)| id).collect())
    }

    /// They would do no work, but would hold a place in the queue.
    fn cancel_late_arrivals(&self) {
        for id in self.withdrawn.iter().flat_map(|folder| self.listed(folder).unwrap_or_default()) {
            client::cancel(&id, &script::job_name(self.unit)).ok();
        }
    }

    /// Fails if there is to be no further attempt.
    fn pause(&mut self, refusal: Refusal, complaint: &str) -> Result<(), Halt> {
        // Each of our own jobs makes room when it ends, however long that takes.
        if refusal == Refusal::Limit && !QUEUE.is_empty() {
            self.moved = Instant::now();
        }
        let pause = self.backoff.next(self.moved.elapsed()).filter(|_| refusal != Refusal::Lasting);
        let until = Instant::now() + pause.ok_or_else(|| self.failure(refusal, complaint))?;
        if self.told.replace(refusal) != Some(refusal) {
            let cause = if refusal == Refusal::Limit { "takes no more jobs for now" } else { "does not answer" };
            let notice = Diagnostic::new(format!("Slurm {cause}; trying again with the job for {}", self.unit));
            self.context.caller.notice(None, notice.note(complaint));
        }
        while Instant::now() < until {
            self.context.check_cancel()?;
            sleep(NAP);
        }
        Ok(())
    }

    /// For a job that has come and gone while the controller was silent, and never got as far as our program.
    fn forgotten(&self, folder: &Path) -> Diagnostic {
        let output = std::fs::read(folder.join(OUTPUT)).unwrap_or_default();
        Diagnostic::new(format!("the job for {} has ended and left no result", self.unit))
            .note(format!("it printed: {}", String::from_utf8_lossy(&output).trim()))
    }

    fn failure(&self, refusal: Refusal, complaint: &str) -> Diagnostic {
        let failure = Diagnostic::new(format!("Slurm did not take the job for {}", self.unit)).note(complaint);
        let waited = format!("this has gone on for {} minutes", PATIENCE.as_secs() / 60);
        match refusal {
            Refusal::Limit => failure.note(waited).hint("build again when fewer of your jobs are in the queue"),
            Refusal::Silence => failure.note(waited).hint("build again when `scontrol ping` finds the controller up"),
            Refusal::Lasting => failure.hint("see whether `slurm:` in orchestrate.yaml fits this cluster"),
        }
    }
}
