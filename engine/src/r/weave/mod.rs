//! The third layer of reuse: R weaves a document, and the engine says of each expression whether it runs.
//!
//! Some things exist only in a running process, such as a connection or a half-drawn plot. If the expressions that
//! make one were reused and another turns out to need it, the attempt is abandoned, and the next attempt runs them.
//! What the first attempt finished is in the store by then.

mod chunk;
mod decide;
mod dependencies;
mod failure;
mod fetch;
mod figures;
mod footprint;
mod forks;
mod hidden;
mod host;
mod job;
mod loading;
mod locate;
mod natives;
mod observe;
mod opening;
mod outline;
mod outlook;
mod outside;
mod overrides;
mod portable;
mod probes;
mod replay;
mod report;
mod session;
mod sharing;
mod unseen;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::PathBuf;
use std::sync::Arc;

use orchestrate_store::{Fingerprint, Graph};
use outline::History;
use serde::{Deserialize, Serialize};
use session::Session;

use super::gate::Gate;
use crate::disk::{Disk, SharedLedger};
use crate::model::caller::{Caller, Halt};
use crate::model::diagnostic::Diagnostic;
use crate::model::event::{Event, Tally};
use crate::model::file::FileName;
use crate::model::graph::Detail;
use crate::model::policy::{Pin, Rule};
use crate::model::subject::Reason;
use crate::model::trace::Mark;
use crate::reuse::mirror::Recipe;
use crate::source::unit::Flavour;

pub struct Job<'a> {
    pub disk: &'a Arc<Disk>,
    pub caller: &'a Caller,
    pub ledger: &'a SharedLedger,
    pub unit: &'a str,
    pub source: FileName,
    pub flavour: Flavour,
    pub parameters: &'a BTreeMap<String, String>,
    /// No trace made before this weave is used.
    pub always: bool,
    /// The same, for these keys only.
    pub forced: &'a BTreeSet<Fingerprint>,
    pub rules: &'a [Rule],
    pub pins: &'a [Pin],
    /// Set for a weave that starts before its build does.
    pub(crate) gate: Option<&'a Gate>,
    /// The graph of the last weave.
    pub previous: &'a Graph<Detail>,
    pub habits: &'a Lessons,
    /// The keys of expressions that are never reused.
    pub distrusted: &'a BTreeSet<Fingerprint>,
}

/// The topic of the store's notes on expressions that must not be reused. Each note's body is a key.
pub const DISTRUSTED: &str = "distrusted";

/// What one weave learns that lets the next avoid a second attempt.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Lessons {
    /// Expressions that share a device of the author's with a slow one. They are reused although they are quick.
    lazy: BTreeSet<Fingerprint>,
    /// A file is finished only as R exits, so whatever writes to connections and devices must run.
    eager: bool,
    /// Some expression changes a variable in place.
    in_place: bool,
    /// Expressions that must really run: a later one counts their drawing, or changes memory that they share.
    #[serde(default)]
    counted: BTreeSet<Fingerprint>,
    #[serde(default)]
    hindsight: outlook::Hindsight,
    /// A look for changes in place that was put off has shown one.
    #[serde(default)]
    always_probes: bool,
}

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
}

/// What carries over from one attempt to the next.
#[derive(Default)]
struct Progress {
    forced: Recipe,
    /// Whatever makes something that cannot be stored runs.
    force_unstored: bool,
    force_all: bool,
    /// No look for changes in place is put off.
    always_probes: bool,
    /// Why each expression ran that has run so far.
    ran: HashMap<Fingerprint, Reason>,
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

impl From<std::io::Error> for Stop {
    fn from(error: std::io::Error) -> Self {
        Self::Broken(error)
    }
}

/// Each attempt starts R again, so past this many, running everything is likely to be quicker than finding out what is
/// needed.
const MOST_ATTEMPTS: usize = 6;

/// `tally` counts the work done, whether or not the weave succeeds.
pub fn weave(job: &Job, tally: &mut Tally) -> Result<Woven, Halt> {
    let (history, mut progress) = (History::of(job.previous), Progress::default());
    for attempt in 1.. {
        let mut session = Session::start(job, &history, &mut progress)?;
        // A second attempt reads the document as it is by then.
        session.gate = job.gate.filter(|_| attempt == 1);
        session.gate.inspect(|gate| gate.watch(Some(session.r.id())));
        let result = session.run();
        session.gate.inspect(|gate| gate.watch(None));
        let ending = match result {
            Ok(woven) => Ok(Ok(woven)),
            Err(Stop::Retry(recipe)) => Err(recipe),
            Err(Stop::Halt(halt)) => Ok(Err(halt)),
            Err(Stop::Broken(error)) => match session.recipe_after_break(&error) {
                Some(recipe) => Err(recipe),
                None => Ok(Err(session.explain_break(&error))),
            },
        };
        session.r.kill();
        job.disk.store.commit()?;
        let recipe = match ending {
            Ok(result) => {
                *tally += session.tally;
                let text = session.r.console.text();
                if !text.trim().is_empty() {
                    job.caller.send(Event::Output { unit: job.unit.to_owned(), text });
                }
                return result;
            }
            Err(recipe) => recipe,
        };
        drop(session);
        job.ledger.lock().await_build()?;
        if progress.force_all {
            break;
        }
        let was_patched = attempt == 1 && job.gate.is_some();
        progress.force_all = (recipe.is_subset(&progress.forced) && !was_patched) || attempt >= MOST_ATTEMPTS;
        progress.force_unstored = attempt >= 2;
        progress.forced.extend(recipe);
        job.ledger.lock().start_over();
    }
    Err(Diagnostic::new(format!("{} asks for a stored value although nothing was reused", job.unit))
        .note("this is a fault in orchestrate")
        .into())
}
