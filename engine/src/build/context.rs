//! What all the stages of one build share: the disk, the store, the options and the way out to the caller.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use orchestrate_store::Store;

use super::slurm;
use super::standby::Standby;
use crate::disk::Disk;
use crate::model::{Caller, Halt, PINS, Pin, Result};
use crate::source::Workspace;
use crate::source::workspace::STORE;

#[derive(Clone, Debug, Default)]
pub struct Options {
    /// Sources or outputs, as absolute paths or names of steps. None means all.
    pub targets: Vec<Target>,
    /// How many units may run at once.
    pub jobs: usize,
    pub keep_going: bool,
    /// Runs the targets again, and replaces their records.
    pub always: bool,
    pub no_cache: bool,
    pub weave_only: bool,
    pub parameters: BTreeMap<String, String>,
    pub cache_dir: Option<PathBuf>,
    /// What runs in every build does not count as stale, since it calls for no build by itself.
    pub between_builds: bool,
    /// Workers that were made ready for this build.
    pub standby: Option<Arc<Standby>>,
    pub executor: Executor,
    /// The output formats to build, in place of those in the config.
    pub formats: Vec<String>,
}

/// Where stale stages run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Executor {
    #[default]
    Local,
    Slurm,
}

/// A target as typed, and the folder that it was typed in.
#[derive(Clone, Debug)]
pub struct Target {
    pub text: String,
    pub folder: PathBuf,
}

pub struct Context {
    pub disk: Arc<Disk>,
    pub store: Arc<Store>,
    pub options: Options,
    pub caller: Caller,
    pub pins: Vec<Pin>,
}

/// Where the workspace's store lies, whether or not it exists.
pub fn store_folder(workspace: &Workspace, options: &Options) -> PathBuf {
    let chosen = options.cache_dir.as_deref().or(workspace.config.cache.dir.as_deref());
    let folder = workspace.root.join(chosen.unwrap_or(Path::new(STORE)));
    folder.canonicalize().unwrap_or(folder)
}

impl Context {
    pub fn open(workspace: &Workspace, store: &Path, options: Options, caller: Caller) -> Result<Self> {
        let store = match &options.standby {
            Some(standby) => standby.store(store)?,
            // Even a store that is thrown away must lie where jobs can see it.
            None if options.no_cache && options.executor == Executor::Slurm => {
                Arc::new(Store::temporary(slurm::shared_folder(workspace, &workspace.root)?)?)
            }
            None => Arc::new(Store::open(store)?),
        };
        Self::over(workspace, store, options, caller)
    }

    pub(crate) fn over(workspace: &Workspace, store: Arc<Store>, options: Options, caller: Caller) -> Result<Self> {
        super::remote::connect(&store, workspace, &caller);
        let pins = store.notes(PINS)?.into_iter().map(|(_, pin)| pin).collect();
        let store_folder = store_folder(workspace, &options);
        let disk = Disk { workspace: workspace.clone(), hashes: store.hashes()?, store_folder, store: store.clone() };
        Ok(Self { disk: Arc::new(disk), store, options, caller, pins })
    }

    pub fn workspace(&self) -> &Workspace {
        &self.disk.workspace
    }

    pub(crate) fn check_cancel(&self) -> Result<(), Halt> {
        if self.caller.is_cancelled() { Err(Halt::Cancelled) } else { Ok(()) }
    }

    /// Whether to try the kernel's tracer.
    pub fn wants_kernel_tracer(&self) -> bool {
        self.disk.wants_kernel_tracer()
    }
}
