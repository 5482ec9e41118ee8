//! Whether a failure of `sbatch` may pass, and how long to wait for that.

use std::time::Duration;

const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
pub(super) const PATIENCE: Duration = Duration::from_secs(600);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Refusal {
    /// Too many jobs are in the queue. The controller has answered, and has not taken this one.
    Limit,
    /// No answer came, so the controller may have taken the job, or may yet.
    Silence,
    /// Any other, such as a partition that does not exist.
    Lasting,
}

/// In lower case. The controller's general words on a violated policy are not here: they also tell of too long a time.
const OF_LIMITS: &[&str] = &["maxsubmit", "grpsubmit", "maxjobcount", "temporarily unable to accept", "job queue full"];
const OF_SILENCE: &[&str] = &[
    "timed out",
    "unable to contact slurm controller",
    "zero bytes were transmitted",
    "unexpected message received",
    "communication connection failure",
    "communication shutdown failure",
    "message send failure",
    "message receive failure",
    "in standby mode",
    "connection refused",
    "connection reset",
    "transport endpoint is not connected",
    "temporarily unavailable",
    "rate limit exceeded",
];

impl Refusal {
    pub fn of(complaint: &str) -> Self {
        let complaint = complaint.to_lowercase();
        let has_any = |phrases: &[&str]| phrases.iter().any(|phrase| complaint.contains(phrase));
        if has_any(OF_SILENCE) {
            Self::Silence
        } else if has_any(OF_LIMITS) {
            Self::Limit
        } else {
            Self::Lasting
        }
    }
}

/// The pauses between attempts, which double.
#[derive(Default)]
pub(super) struct Backoff {
    last: Duration,
}

impl Backoff {
    /// `None` once nothing has moved for too long.
    pub fn next(&mut self, stalled_for: Duration) -> Option<Duration> {
        self.last = (self.last * 2).clamp(FIRST_PAUSE, LONGEST_PAUSE);
        (stalled_for < PATIENCE).then_some(self.last)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_full_queue_or_a_silent_controller_may_pass() {
        let policy = "Job violates accounting/QOS policy (job submit limit, user's size and/or time limits)";
        let of = |cause: &str, words: &str| Refusal::of(&format!("{cause}\nBatch job submission failed: {words}"));
        for limit in ["QOSMaxSubmitJobPerUserLimit", "AssocMaxSubmitJobLimit", "AssocGrpSubmitJobsLimit"] {
            assert_eq!(of(limit, policy), Refusal::Limit);
        }
        assert_eq!(of("QOSMaxWallDurationPerJobLimit", policy), Refusal::Lasting);
        assert_eq!(of("", "Invalid partition name specified"), Refusal::Lasting);
        assert_eq!(of("", "Socket timed out on send/recv operation"), Refusal::Silence);
        assert_eq!(of("", "Unable to contact slurm controller (connect failure)"), Refusal::Silence);
        // sbatch tries again by itself, and it is the last attempt that may have been taken.
        assert_eq!(of("Slurm temporarily unable to accept job", "Socket timed out"), Refusal::Silence);
    }

    #[test]
    fn the_pauses_grow_up_to_a_bound_and_come_to_an_end() {
        let (mut backoff, mut waited) = (Backoff::default(), Duration::ZERO);
        let pauses = std::iter::from_fn(|| backoff.next(waited).inspect(|pause| waited += *pause));
        let seconds: Vec<_> = pauses.map(|pause| pause.as_secs()).collect();
        assert_eq!(seconds[..7], [1, 2, 4, 8, 16, 30, 30]);
        assert!((PATIENCE..PATIENCE + LONGEST_PAUSE).contains(&waited));
    }
}
