//! Calls Slurm's commands. Each value is one argument, and no shell sees it.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use super::reply::{self, JobId, Status};

fn command(program: &str, cluster: Option<&str>) -> Command {
    let mut command = Command::new(program);
    // Ctrl-C must not end `sbatch` between its making a job and its telling us which.
    command.process_group(0).stdin(Stdio::null()).args(cluster.map(|name| format!("--clusters={name}")));
    if program != "sbatch" {
        // A user's default filters would hide our jobs.
        for (name, _) in std::env::vars_os() {
            if name.as_bytes().starts_with(b"SQUEUE_") || name.as_bytes().starts_with(b"SCANCEL_") {
                command.env_remove(name);
            }
        }
    }
    command
}

/// What it printed, or else its complaint.
fn call(command: &mut Command) -> Result<String, String> {
    let program = command.get_program().display().to_string();
    let output = command.output().map_err(|error| format!("cannot run {program}: {error}"))?;
    match String::from_utf8_lossy(&output.stderr).trim() {
        _ if output.status.success() => Ok(String::from_utf8_lossy(&output.stdout).into_owned()),
        "" => Err(format!("{program} ended with {}", output.status)),
        complaint => Err(complaint.to_owned()),
    }
}

pub(super) fn submit(arguments: &[OsString]) -> Result<JobId, String> {
    // This variable would make `sbatch` hold us until the job has ended.
    let text = call(command("sbatch", None).env_remove("SBATCH_WAIT").arg("--parsable").args(arguments))?;
    reply::submitted(&text).ok_or_else(|| format!("sbatch named no job; it said: {}", text.trim()))
}

/// Our jobs of this name that the controllers of `clusters` know, ended or not, each with the path of its script.
pub(super) fn named(name: &str, clusters: Option<&str>) -> Result<Vec<(JobId, PathBuf)>, String> {
    let filters = [format!("--name={name}"), format!("--user={}", rustix::process::getuid().as_raw())];
    // With its headings, since some versions name the cluster only there.
    let text = call(command("squeue", clusters).args(["--all", "--states=all", "--format=%i|%o"]).args(filters))?;
    Ok(reply::scripts(&text))
}

/// The statuses of jobs of one cluster. Those that the controller has forgotten are absent.
pub(super) fn query(cluster: Option<&str>, numbers: &[u64]) -> Result<BTreeMap<u64, Status>, String> {
    let jobs = format!("--jobs={}", numbers.iter().map(u64::to_string).collect::<Vec<_>>().join(","));
    let format = "--Format=JobID:24|,State:24|,exit_code:16|,Reason:80|";
    match call(command("squeue", cluster).args(["--noheader", "--all", "--states=all", format, &jobs])) {
        Ok(text) => Ok(reply::statuses(&text).collect()),
        Err(complaint) if reply::is_unknown_job(&complaint) => Ok(BTreeMap::new()),
        Err(complaint) => Err(complaint),
    }
}

/// How a forgotten job ended, where the cluster keeps accounts.
pub(super) fn recall(id: &JobId) -> Option<Status> {
    let arguments = ["--noheader", "--parsable2", "--allocations", "--format=JobID,State,ExitCode"];
    let text = call(command("sacct", id.cluster.as_deref()).args(arguments).arg(format!("--jobs={id}"))).ok()?;
    let last = reply::statuses(&text).filter(|(number, _)| *number == id.number).last();
    last.map(|(_, status)| status).filter(|status| matches!(status, Status::Ended(_)))
}

/// The name makes sure that a number which Slurm has used again means no other job.
pub(super) fn cancel(id: &JobId, name: &str) -> Result<(), String> {
    call(command("scancel", id.cluster.as_deref()).arg(format!("--name={name}")).arg(id.to_string())).map(drop)
}
