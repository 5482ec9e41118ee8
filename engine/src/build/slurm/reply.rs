//! Reads what Slurm's commands print.

use std::fmt;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct JobId {
    pub number: u64,
    pub cluster: Option<String>,
}

impl fmt::Display for JobId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.number.fmt(f)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Status {
    /// With Slurm's reason, if it gives one.
    Queued(Option<String>),
    Running,
    Ended(End),
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct End {
    pub cause: Cause,
    pub code: u32,
    pub signal: u32,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) enum Cause {
    Completed,
    Failed,
    /// With the id of the user who did it.
    Cancelled(Option<String>),
    Timeout,
    OutOfMemory,
    /// The cluster's doing, by Slurm's word for it.
    Cluster(String),
    /// Slurm no longer knows the job.
    #[default]
    Forgotten,
}

/// `sbatch --parsable` prints `id` or `id;cluster`, and a site's plug-ins may print more around that.
pub(super) fn submitted(text: &str) -> Option<JobId> {
    text.lines().rev().find_map(|line| {
        let line = line.trim().trim_start_matches("Submitted batch job ");
        let (number, cluster) = line.split_once(';').or(line.split_once(" on cluster ")).unwrap_or((line, ""));
        Some(JobId { number: number.parse().ok()?, cluster: (!cluster.is_empty()).then(|| cluster.to_owned()) })
    })
}

/// `code:signal`, or the number that `wait` gives.
fn exit(text: &str) -> Option<(u32, u32)> {
    match text.split_once(':') {
        Some((code, signal)) => Some((code.parse().ok()?, signal.parse().ok()?)),
        None => text.parse().ok().map(|status: u32| (status >> 8 & 0xff, status & 0x7f)),
    }
}

fn status(state: &str, exit_code: &str, reason: &str) -> Status {
    let (word, rest) = state.split_once(' ').unwrap_or((state, ""));
    let cause = match word.trim_end_matches('+') {
        "PENDING" | "CONFIGURING" | "REQUEUED" | "REQUEUE_FED" | "REQUEUE_HOLD" | "RESV_DEL_HOLD" | "SPECIAL_EXIT" => {
            return Status::Queued((!matches!(reason, "" | "None")).then(|| reason.to_owned()));
        }
        "COMPLETED" => Cause::Completed,
        "FAILED" => Cause::Failed,
        "CANCELLED" => Cause::Cancelled(rest.strip_prefix("by ").map(str::to_owned)),
        "TIMEOUT" => Cause::Timeout,
        "OUT_OF_MEMORY" | "OUT_OF_ME" => Cause::OutOfMemory,
        word @ ("NODE_FAIL" | "BOOT_FAIL" | "PREEMPTED" | "DEADLINE" | "REVOKED") => Cause::Cluster(word.to_owned()),
        // A state that we do not know is no reason to give a job up.
        _ => return Status::Running,
    };
    let (code, signal) = exit(exit_code).unwrap_or_default();
    Status::Ended(End { cause, code, signal })
}

/// Lines of `id|state|exit code|reason`, from `squeue` or `sacct`. Headings and a job's steps are passed over.
pub(super) fn statuses(text: &str) -> impl Iterator<Item = (u64, Status)> {
    text.lines().filter_map(|line| {
        let mut fields = line.split('|').map(str::trim);
        let (number, state) = (fields.next()?.parse().ok()?, fields.next()?);
        Some((number, status(state, fields.next().unwrap_or(""), fields.next().unwrap_or(""))))
    })
}

/// Lines of `id|script`, under a heading for each cluster if several were asked.
pub(super) fn scripts(text: &str) -> Vec<(JobId, PathBuf)> {
    let mut cluster = None;
    let mut job = |line: &str| {
        cluster = line.strip_prefix("CLUSTER: ").map(|name| name.trim().to_owned()).or(cluster.take());
        let (number, script) = line.split_once('|')?;
        Some((JobId { number: number.trim().parse().ok()?, cluster: cluster.clone() }, script.trim_end().into()))
    };
    // A path may have a line break in it.
    let is_start = |line: &str| line.starts_with("CLUSTER: ") || line.split_once('|').is_some();
    let lines: Vec<&str> = text.lines().collect();
    lines.chunk_by(|_, next| !is_start(next)).map(|lines| lines.join("\n")).filter_map(|line| job(&line)).collect()
}

/// Asked about one job that it has forgotten, `squeue` fails.
pub(super) fn is_unknown_job(complaint: &str) -> bool {
    complaint.contains("Invalid job id")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_job_id_may_name_its_cluster_and_stand_among_chatter() {
        let id = |number, cluster: Option<&str>| Some(JobId { number, cluster: cluster.map(str::to_owned) });
        assert_eq!(submitted("12\n"), id(12, None));
        assert_eq!(submitted("You have 3 hours left\n12;north\nBye\n"), id(12, Some("north")));
        assert_eq!(submitted("Submitted batch job 7 on cluster south"), id(7, Some("south")));
        assert_eq!(["", "no; thanks", "-1"].map(submitted), [None, None, None]);
    }

    #[test]
    fn a_listed_script_has_the_cluster_of_its_heading() {
        let text = "CLUSTER: north\nJOBID|COMMAND\n3|/a|b/script\n\nCLUSTER: south\nJOBID|COMMAND\n3|/c\nd/script\n";
        let job = |cluster: &str, script: &str| (JobId { number: 3, cluster: Some(cluster.into()) }, script.into());
        assert_eq!(scripts(text), [job("north", "/a|b/script"), job("south", "/c\nd/script")]);
    }

    #[test]
    fn odd_states_and_exit_codes_are_understood() {
        let text = "CLUSTER: north\n1|CANCELLED by 1000|0:15\n1.batch|FAILED|1:0\n2 | FAILED | 768 |NonZeroExitCode|\n\
                    3|OUT_OF_MEMORY|0:125\n4|REQUEUED|0|BeginTime\n5|COMPLETING|0|None\n6|CANCELLED+|9\n7|NOVEL|\n\
                    8|PENDING|0|None\n9|TIMEOUT|junk\n10|NODE_FAIL|0:0\n|||\n";
        let ended = |cause, code, signal| Status::Ended(End { cause, code, signal });
        let expected = [
            ended(Cause::Cancelled(Some("1000".into())), 0, 15),
            ended(Cause::Failed, 3, 0),
            ended(Cause::OutOfMemory, 0, 125),
            Status::Queued(Some("BeginTime".into())),
            Status::Running,
            ended(Cause::Cancelled(None), 0, 9),
            Status::Running,
            Status::Queued(None),
            ended(Cause::Timeout, 0, 0),
            ended(Cause::Cluster("NODE_FAIL".into()), 0, 0),
        ];
        assert_eq!(statuses(text).collect::<Vec<_>>(), (1..).zip(expected).collect::<Vec<_>>());
    }
}
