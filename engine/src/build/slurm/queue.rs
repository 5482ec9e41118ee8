//! What Slurm last said of our jobs. Whichever worker finds a query due makes it for all, so the controller gets one
//! call however many jobs there are, and ever fewer while nothing happens.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::client;
use super::reply::{End, JobId, Status};
use crate::model::{Caller, Diagnostic};

const SHORTEST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// The author is told after so many failed queries in a row.
const PATIENCE: u32 = 3;

pub(super) static QUEUE: LazyLock<Queue> = LazyLock::new(Queue::default);

#[derive(Default)]
pub(super) struct Queue(Mutex<State>);

#[derive(Default)]
struct State {
    /// Each with whether the last answer left it out.
    jobs: BTreeMap<JobId, (Status, bool)>,
    asked: Option<Instant>,
    pause: Duration,
    failures: u32,
}

impl Queue {
    pub fn add(&self, id: &JobId) {
        self.0.lock().jobs.insert(id.clone(), (Status::Queued(None), false));
        self.hasten();
    }

    pub fn remove(&self, id: &JobId) {
        self.0.lock().jobs.remove(id);
    }

    pub fn is_empty(&self) -> bool {
        self.0.lock().jobs.is_empty()
    }

    /// A job is about to change its state.
    pub fn hasten(&self) {
        self.0.lock().pause = SHORTEST_PAUSE;
    }

    pub fn status(&self, id: &JobId, caller: &Caller) -> Status {
        let mut state = self.0.lock();
        if state.asked.is_none_or(|asked| asked.elapsed() >= state.pause) {
            if let Some(warning) = state.refresh(client::query, client::recall) {
                caller.notice(None, warning);
            }
            (state.asked, state.pause) = (Some(Instant::now()), state.pause.mul_f64(1.3).min(LONGEST_PAUSE));
        }
        state.jobs.get(id).map_or(Status::Ended(End::default()), |(status, _)| status.clone())
    }
}

impl State {
    /// A failed query leaves each job as it was. Returns a warning once that has gone on for long.
    fn refresh(
        &mut self,
        query: impl Fn(Option<&str>, &[u64]) -> Result<BTreeMap<u64, Status>, String>,
        recall: impl Fn(&JobId) -> Option<Status>,
    ) -> Option<Diagnostic> {
        let mut failure = None;
        for cluster in self.jobs.keys().map(|id| id.cluster.clone()).collect::<BTreeSet<_>>() {
            let numbers: Vec<u64> = self.jobs.keys().filter(|id| id.cluster == cluster).map(|id| id.number).collect();
            let answer = query(cluster.as_deref(), &numbers);
            let Ok(mut answer) = answer.map_err(|complaint| failure = Some(complaint)) else { continue };
            for (id, (status, was_absent)) in self.jobs.iter_mut().filter(|(id, _)| id.cluster == cluster) {
                match answer.remove(&id.number) {
                    Some(found) => (*status, *was_absent) = (found, false),
                    None if matches!(status, Status::Ended(_)) => {}
                    None if *was_absent => *status = recall(id).unwrap_or(Status::Ended(End::default())),
                    // A job that has only just been submitted may not show yet.
                    None => *was_absent = true,
                }
            }
        }
        self.failures = if failure.is_some() { self.failures + 1 } else { 0 };
        let complaint = failure.filter(|_| self.failures == PATIENCE)?;
        Some(Diagnostic::new("Slurm does not answer; the jobs are taken to go on").note(complaint))
    }
}

#[cfg(test)]
mod tests {
    use super::super::reply::Cause;
    use super::*;

    fn running(numbers: &[u64]) -> State {
        let job = |number: &u64| (JobId { number: *number, cluster: None }, (Status::Running, false));
        State { jobs: numbers.iter().map(job).collect(), ..State::default() }
    }

    fn statuses(state: &State) -> Vec<Status> {
        state.jobs.values().map(|(status, _)| status.clone()).collect()
    }

    #[test]
    fn a_failed_query_ends_no_job_and_warns_once() {
        let mut state = running(&[1]);
        let warnings = (0..9).filter_map(|_| state.refresh(|_, _| Err("timed out".into()), |_| None)).count();
        assert_eq!((warnings, statuses(&state)), (1, vec![Status::Running]));
    }

    #[test]
    fn a_job_that_is_absent_twice_is_looked_up_in_the_accounts() {
        let (mut state, timeout) =
            (running(&[1, 2, 3]), Status::Ended(End { cause: Cause::Timeout, ..End::default() }));
        let query = |_: Option<&str>, numbers: &[u64]| {
            assert_eq!(numbers, [1, 2, 3]);
            Ok([(1, Status::Queued(None))].into())
        };
        let recall = |id: &JobId| (id.number == 2).then(|| timeout.clone());
        state.refresh(query, recall);
        assert_eq!(statuses(&state), [Status::Queued(None), Status::Running, Status::Running]);
        state.refresh(query, recall);
        assert_eq!(statuses(&state), [Status::Queued(None), timeout.clone(), Status::Ended(End::default())]);
    }
}
