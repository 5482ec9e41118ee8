//! Runs stages as Slurm jobs, on a file system that the nodes share with us.
//!
//! Only the submitting process opens the database. It and a job talk through the files of one folder: see `job_files`.

mod client;
mod ending;
mod handover;
mod job;
mod job_files;
mod orphans;
mod queue;
mod refusal;
mod reply;
mod script;
mod submit;

use std::path::Path;

pub use job::run as run_job;
pub(crate) use orphans::{Orphans, settle as settle_orphans};
pub(crate) use submit::run;
use tempfile::TempDir;

use crate::disk::env_vars::find_program;
use crate::model::{Diagnostic, Result};
use crate::source::Workspace;
use crate::source::config::is_glob;
use crate::source::workspace::STORE;

/// The folder in the store that has a folder for each job.
const JOBS: &str = "jobs";

/// Fails unless jobs can be submitted from here. Returns warnings about the config.
pub fn check(workspace: &Workspace) -> Result<Vec<Diagnostic>> {
    if let Some(missing) = ["sbatch", "squeue", "scancel"].into_iter().find(|name| find_program(name).is_none()) {
        return Err(Diagnostic::new(format!("`--executor slurm` needs {missing}, which is not on the PATH"))
            .hint("run this on the cluster's login node, or build here with `--executor local`"));
    }
    let config = &workspace.config;
    let is_step = |key: &str| config.steps.iter().any(|step| step.name == key);
    let is_known = |key: &str| is_glob(key) || workspace.root.join(key).exists() || is_step(key);
    let unknown = config.slurm.units.keys().filter(|key| !is_known(key));
    Ok(unknown.map(|key| Diagnostic::new(format!("`slurm.units` names `{key}`, which is no source or step"))).collect())
}

/// A temporary folder that jobs can see, which the system's own is not. It lies in `slurm.scratch`, else in `fallback`.
pub(crate) fn shared_folder(workspace: &Workspace, fallback: &Path) -> Result<TempDir> {
    let parent = workspace.root.join(workspace.config.slurm.scratch.as_deref().unwrap_or(fallback));
    std::fs::create_dir_all(&parent)
        .and_then(|()| tempfile::Builder::new().prefix(&format!("{STORE}-")).tempdir_in(parent.canonicalize()?))
        .map_err(|error| Diagnostic::io("make a temporary folder in", &parent, &error))
}
