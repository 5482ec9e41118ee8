//! The third layer of reuse: R weaves a document, and the engine says of each expression whether it runs.
//!
//! Some things exist only in a running process, such as a connection or a half-drawn plot. If the expressions that
//! make one were reused and another turns out to need it, the attempt is abandoned, and the next attempt runs them.
//! What the first attempt finished is in the store by then.

mod account;
mod arrivals;
mod chunks;
mod ends;
mod failure;
mod fetch;
mod figures;
mod guest;
mod host;
mod hosted;
mod inside;
mod knitted;
mod locate;
mod portable;
mod probes;
mod reading;
mod reports;
mod session;
mod sites;
mod steps;
mod surroundings;
mod texts;
mod typesetting;
mod wholes;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use orchestrate_store::{Fingerprint, Graph};
use serde::{Deserialize, Serialize};

pub(crate) use hosted::{Hosted, INFO};
use session::Session;

use super::gate::Gate;
use crate::disk::{Disk, SharedLedger};
use crate::model::{Caller, Detail, Diagnostic, FileName, Halt, Mark, Pin, Reason, Rule, Tally};
use crate::render::latex::auxiliaries::Auxiliaries;
use crate::reuse::{Attempts, History, Lessons, Orders, Recipe};
use crate::source::Flavour;
use crate::source::unit::Invocation;

pub(crate) struct Job<'a> {
    pub disk: &'a Arc<Disk>,
    pub caller: &'a Caller,
    pub ledger: &'a SharedLedger,
    pub unit: &'a str,
    pub source: FileName,
    pub flavour: Flavour,
    pub parameters: &'a BTreeMap<String, String>,
    pub invocation: &'a Invocation,
    /// Why the stage is stale, if that is known.
    pub cause: &'a [Reason],
    /// All that has changed is the prose of its sources.
    pub only_prose: bool,
    /// No trace made before this weave is used.
    pub always: bool,
    /// The same, for these keys only.
    pub forced: &'a BTreeSet<Fingerprint>,
    pub rules: &'a [Rule],
    pub pins: &'a [Pin],
    /// Set for a weave that starts before its build does.
    pub gate: Option<&'a Gate>,
    /// The graph of the last weave.
    pub previous: &'a Graph<Detail>,
    pub lessons: &'a Lessons,
    pub auxiliaries: &'a [Auxiliaries],
    /// The keys of expressions that are never reused.
    pub distrusted: &'a BTreeSet<Fingerprint>,
    /// Set if it is Quarto that wants R.
    pub hosted: Option<&'a Hosted<'a>>,
}

/// The topic of the store's notes on expressions that must not be reused. Each note's body is a key.
pub const DISTRUSTED: &str = "distrusted";

/// Which edits of the prose can be made in the woven output without R.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Splicing {
    #[default]
    None,
    SameLines,
    Any,
}

#[derive(Default)]
pub struct Woven {
    /// The finished documents.
    pub principal: Vec<FileName>,
    /// The files that its text and code came from, with their bytes, and whether any expression looked at them.
    pub sources: Vec<(FileName, Vec<u8>, bool)>,
    pub splicing: Splicing,
    /// The output format that rmarkdown used.
    pub format: String,
    /// The document set environment variables, which pandoc then had too.
    pub changed_environment: bool,
    pub libraries: Vec<PathBuf>,
    pub r_share: PathBuf,
    pub r_temporary: PathBuf,
    pub graph: Graph<Detail>,
    pub habits: Lessons,
    pub tally: Tally,
    /// What all its expressions take to run.
    pub seconds: f64,
    pub marks: BTreeSet<Mark>,
    /// From when on some result in it is too old.
    pub expires: Option<f64>,
    /// The fingerprint of each variable at the end, with the objects in it.
    pub variables: BTreeMap<String, Fingerprint>,
    pub auxiliaries: Vec<Auxiliaries>,
    /// The sources whose nodes in the graph are taken over from the last weave.
    pub copied: BTreeSet<FileName>,
}

impl Job<'_> {
    /// Its name in the store's notes. A Quarto unit has many weaves.
    fn name(&self) -> &str {
        self.hosted.map_or(self.unit, |hosted| &hosted.name)
    }

    /// A document is woven in its own folder. Unless it is given one, a script runs in the workspace's, as it would
    /// from a Makefile.
    fn folder(&self) -> PathBuf {
        if let Some(hosted) = self.hosted {
            return hosted.folder.clone();
        }
        let own = self.source.parent().filter(|_| self.flavour.syntax().is_some());
        self.disk.path(own.as_ref().unwrap_or(&self.invocation.folder)).components().collect()
    }

    /// The folders in which R may find a profile, the nearest first.
    fn profile_folders(&self) -> Vec<PathBuf> {
        self.folder().ancestors().take_while(|above| above.starts_with(self.disk.root())).map(Path::to_owned).collect()
    }
}

/// Why an attempt ends early.
enum Stop {
    Halt(Halt),
    /// These expressions must run next time.
    Retry(Recipe),
    /// The exchange with R broke off.
    Broken(std::io::Error),
}

type Flow<T> = Result<T, Stop>;

impl From<Diagnostic> for Stop {
    fn from(diagnostic: Diagnostic) -> Self {
        Self::Halt(Halt::Failed(diagnostic))
    }
}

impl From<orchestrate_store::Error> for Stop {
    fn from(error: orchestrate_store::Error) -> Self {
        Diagnostic::from(error).into()
    }
}

impl From<Recipe> for Stop {
    fn from(recipe: Recipe) -> Self {
        Self::Retry(recipe)
    }
}

impl From<std::io::Error> for Stop {
    fn from(error: std::io::Error) -> Self {
        Self::Broken(error)
    }
}

/// `tally` counts the work done, whether or not the weave succeeds.
pub(crate) fn weave(job: &Job, tally: &mut Tally) -> Result<Woven, Halt> {
    let (history, mut attempts) = (History::of(job.previous), Attempts::default());
    let orders = Orders { pins: job.pins, distrusted: job.distrusted, lessons: job.lessons, history: &history };
    loop {
        // A second attempt reads the document as it is by then.
        let gate = job.gate.filter(|_| attempts.failed == 0);
        let recipe = match Session::start(job, orders, &mut attempts, gate)?.attempt(tally)? {
            Ok(woven) => return Ok(woven),
            Err(recipe) => recipe,
        };
        job.ledger.lock().await_build()?;
        if attempts.force_all {
            break;
        }
        attempts.fail(recipe, gate.is_some());
        job.ledger.lock().rewind()?;
    }
    let message = format!("{} asks for a stored value although nothing was reused", job.unit);
    Err(Diagnostic::new(message).note("this is a fault in orchestrate").into())
}
