//! What all the stages of one build share: the disk, the store, the options and the way out to the caller.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use orchestrate_store::Store;

use crate::diagnostic::{Diagnostic, Result};
use crate::event::Event;
use crate::files::Disk;
use crate::policy::{PINS, Pin};
use crate::slurm;
use crate::standby::Standby;
use crate::workspace::{STORE, Workspace};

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

/// The caller's side of a build.
#[derive(Clone)]
pub struct Caller {
    pub events: Arc<dyn Fn(Event) + Send + Sync>,
    /// Once set, the build stops as soon as it can.
    pub cancel: Arc<AtomicBool>,
}

impl Caller {
    pub fn silent() -> Self {
        Self { events: Arc::new(|_| ()), cancel: Arc::default() }
    }

    pub fn send(&self, event: Event) {
        (self.events)(event);
    }

    pub fn notice(&self, unit: Option<&str>, diagnostic: Diagnostic) {
        self.send(Event::Notice { unit: unit.map(str::to_owned), diagnostic });
    }

    pub fn is_cancelled(&self) -> bool {
        self.cancel.load(Ordering::Relaxed)
    }
}

pub struct Site {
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

impl Site {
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
        crate::remote::connect(&store, workspace, &caller);
        let pins = store.notes(PINS)?.into_iter().map(|(_, pin)| pin).collect();
        let store_folder = store_folder(workspace, &options);
        let disk = Disk { workspace: workspace.clone(), hashes: store.hashes()?, store_folder, store: store.clone() };
        Ok(Self { disk: Arc::new(disk), store, options, caller, pins })
    }

    pub fn workspace(&self) -> &Workspace {
        &self.disk.workspace
    }

    /// Whether to try the kernel's tracer.
    pub fn wants_kernel_tracer(&self) -> bool {
        self.disk.wants_kernel_tracer()
    }

    /// Tells that the portable tracer stands in for the kernel's, unless that is known from an earlier build.
    pub(crate) fn announce_tracer(&self, obstacle: Option<String>) -> Result<()> {
        const NOTE: (&str, &str) = ("tracer", "obstacle");
        if self.store.note::<String>(NOTE.0, NOTE.1)? == obstacle {
            return Ok(());
        }
        let Some(obstacle) = obstacle else { return Ok(self.store.remove_note(NOTE.0, NOTE.1)?) };
        let notice = Diagnostic::new(format!("the portable file tracer takes over, since {obstacle}"))
            .note("units run one at a time, and code that calls a package or a program depends on all the data files");
        self.caller.notice(None, notice);
        Ok(self.store.put_note(NOTE.0, NOTE.1, &obstacle)?)
    }
}

/// Why a stage ended early.
#[derive(Debug)]
pub enum Halt {
    Failed(Diagnostic),
    Cancelled,
}

impl<E: Into<Diagnostic>> From<E> for Halt {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}
