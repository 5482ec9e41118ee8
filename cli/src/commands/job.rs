//! `orchestrate job`, which a Slurm job runs.

use std::path::PathBuf;

use clap::Args;
use orchestrate_engine::build::slurm;
use orchestrate_engine::model::Result;

use super::build::interruption;
use super::{Call, Exit};

/// Run one stage for `build --executor slurm`
#[derive(Args)]
#[command(hide = true)]
pub struct Arguments {
    /// The folder that holds the job's order
    papers: PathBuf,
}

pub fn run(call: &Call, arguments: &Arguments) -> Result<Exit> {
    let succeeded = slurm::run_job(&call.folder.join(&arguments.papers), interruption()?)?;
    Ok(if succeeded { Exit::Success } else { Exit::Failure })
}
