//! What the engine tells its caller during a build. Progress, `--json` and the log are all views of these.

use std::path::PathBuf;
use std::sync::Arc;

use orchestrate_store::Fingerprint;
use serde::{Deserialize, Serialize};

use super::{Diagnostic, FileName, Reason, Trace};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Event {
    /// Another process has the store.
    Waiting {
        holder: String,
    },
    /// A stale stage starts. `expected` is how long it took last time.
    Started {
        unit: String,
        stage: String,
        reason: Reason,
        expected: Option<f64>,
    },
    /// The Slurm job of a stage has come to this state.
    Job {
        unit: String,
        id: String,
        state: JobState,
    },
    /// An expression starts. `expected` is how long it took last time.
    Running {
        unit: String,
        place: Place,
        code: String,
        reason: Reason,
        expected: Option<f64>,
        /// The variables that its code names, also through functions.
        uses: Vec<String>,
        /// They are known only in the process that runs it.
        #[serde(skip, default = "OpenFiles::none")]
        files: OpenFiles,
    },
    Ran {
        unit: String,
        place: Place,
        code: String,
        reason: Reason,
        seconds: f64,
        trace: Arc<Trace>,
    },
    Reused {
        unit: String,
        place: Place,
        code: String,
        seconds: f64,
        trace: Arc<Trace>,
    },
    /// A step inside the running expression starts. In a loop, this is its `turn`, `of` so many if that is known, and
    /// the loop is expected to take the seconds that are `left`.
    Turn {
        unit: String,
        place: Place,
        code: String,
        turn: Option<usize>,
        of: Option<usize>,
        left: Option<f64>,
    },
    /// R read a stored value, which had to be loaded.
    Fetched {
        unit: String,
        name: String,
        bytes: u64,
    },
    /// All that a stage wrote to the terminal, once it has ended.
    Output {
        unit: String,
        text: String,
    },
    Notice {
        unit: Option<String>,
        diagnostic: Diagnostic,
    },
    Finished {
        unit: String,
        stage: String,
        how: How,
        outputs: Vec<String>,
        seconds: f64,
    },
    /// A stage ended without a result. If that is final, [`Event::Failed`] follows.
    Stopped {
        unit: String,
    },
    Failed {
        unit: Option<String>,
        diagnostic: Diagnostic,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum JobState {
    /// `reason` is Slurm's word for why it waits.
    Queued {
        reason: Option<String>,
    },
    Running,
}

/// Tells, while an expression runs, which files it has read so far, and what they held.
#[derive(Clone)]
pub struct OpenFiles(pub(crate) Arc<dyn Fn() -> Vec<(FileName, Fingerprint)> + Send + Sync>);

impl OpenFiles {
    fn none() -> Self {
        Self(Arc::new(Vec::new))
    }

    pub fn names(&self) -> Vec<FileName> {
        (self.0)().into_iter().map(|(name, _)| name).collect()
    }
}

impl std::fmt::Debug for OpenFiles {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("OpenFiles")
    }
}

/// How a stage was brought up to date.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum How {
    Ran,
    /// New prose was put into the stored output, with no R.
    Spliced,
    /// Its inputs were unchanged, and its outputs came back from the store.
    Restored,
}

/// A line of a source file.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Place {
    pub file: PathBuf,
    pub line: usize,
}

impl std::fmt::Display for Place {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if self.line == 0 { self.file.display().fmt(f) } else { write!(f, "{}:{}", self.file.display(), self.line) }
    }
}

/// How much of a build's work was done, and how much was spared.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Tally {
    /// Expressions that were stale.
    pub ran: u32,
    /// Expressions that were valid, and ran all the same to be safe.
    pub repeated: u32,
    pub reused: u32,
    /// The recorded time of what was reused, in seconds.
    pub saved: f64,
}

impl std::ops::AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.ran += other.ran;
        self.repeated += other.repeated;
        self.reused += other.reused;
        self.saved += other.saved;
    }
}
