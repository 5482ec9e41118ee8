//! Brings one unit up to date, stage by stage, by the cheapest layer of reuse that applies.

mod afresh;
mod command;
mod freshness;
mod layers;
mod legacy;
mod pulled;
mod record;
mod splice;
mod typeset;
mod weaving;
mod work;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Instant;

pub use freshness::{Checker, Known, output_names, recipe};
pub(crate) use legacy::distrust;
use orchestrate_store::StageId;
pub use record::{Record, Source};
use serde::{Deserialize, Serialize};
pub use splice::is_prose_edit;

use super::Context;
use super::stage::work::Work;
use crate::disk::{Output, Settlement, Turn};
use crate::model::{Diagnostic, Event, FileName, Halt, Read, Reason, Result, State, Tally};
use crate::r::gate::Gate;
use crate::source::{Stage, Unit};

/// The topic of the store's notes on why each stage last ran.
pub const CAUSES: &str = "cause";

/// The name of the store's notes and journals about a stage.
pub(crate) fn note_name(unit: &str, stage: &str) -> String {
    format!("{unit}\0{stage}")
}

/// All that a worker needs to update a unit. It never sees the graph.
#[derive(Clone, Serialize, Deserialize)]
pub struct Task {
    pub unit: Unit,
    /// The unit's own records, by stage.
    pub records: BTreeMap<String, Arc<Record>>,
    pub leftovers: BTreeMap<FileName, Output>,
    /// The outputs of the units that come after it, which a clean run has not yet made.
    pub downstream: BTreeSet<FileName>,
    /// Reuse nothing.
    pub always: bool,
    /// For a script: the files that those before it in the list have left.
    #[serde(default)]
    pub inherited: BTreeMap<FileName, State>,
    #[doc(hidden)]
    #[serde(skip)]
    pub turn: Option<Turn>,
}

impl Task {
    /// Whether a weave for either would find the same files of earlier builds, and be asked to run the same.
    pub(crate) fn is_like(&self, other: &Self) -> bool {
        let outputs = |task: &Self| {
            task.records.iter().map(|(stage, record)| (stage.clone(), record.outputs.clone())).collect::<Vec<_>>()
        };
        (self.always, &self.unit.forced, &self.leftovers, &self.downstream)
            == (other.always, &other.unit.forced, &other.leftovers, &other.downstream)
            && outputs(self) == outputs(other)
    }
}

/// Reading a value takes a frame for each level of its nesting, as writing it does in R.
pub(crate) const STACK: usize = 256 << 20;

/// What came of running a stage on another thread, or in a job.
pub(crate) struct Afresh {
    pub result: Result<Record, Halt>,
    pub outcome: Outcome,
    pub failed: Settlement,
}

/// Runs a stage in this process, whatever its record says. With a `gate`, it waits there for its build.
pub(crate) fn run_here(context: &Context, task: &Task, stage: Stage, gate: Option<Arc<Gate>>) -> Afresh {
    context.store.fetch_when_asked();
    let mut outcome = Outcome::default();
    let mut update = Update {
        work: Work { context, task, stage },
        outcome: &mut outcome,
        failed: Settlement::default(),
        gate,
        cause: Vec::new(),
    };
    let result = update.run_afresh(Instant::now());
    Afresh { result, failed: update.failed, outcome }
}

#[derive(Default)]
pub struct Outcome {
    /// The records that are new. They are in the store already.
    pub records: Vec<(StageId, Arc<Record>)>,
    /// Earlier outputs that were not written again.
    pub unwritten: Vec<Output>,
    /// The files that it began to change, also if it then failed or left them as they were.
    pub touched: Vec<FileName>,
    pub tally: Tally,
    pub failure: Option<Failure>,
    pub cancelled: bool,
}

pub struct Failure {
    pub diagnostic: Diagnostic,
    /// What the stage had read, and what it looked for in vain at the end. Another unit may yet write those.
    pub reads: Vec<Read>,
    pub looked_for: Vec<FileName>,
}

pub fn update(context: &Context, mut task: Task) -> Outcome {
    context.store.fetch_when_asked();
    let mut outcome = Outcome::default();
    for stage in task.unit.stages() {
        let work = Work { context, task: &task, stage };
        let mut update =
            Update { work, outcome: &mut outcome, failed: Settlement::default(), gate: None, cause: Vec::new() };
        match update.run() {
            Ok(Some(record)) => {
                task.records.insert(task.unit.stage_name(stage), record.clone());
                outcome.records.push((task.unit.stage_id(stage), record));
            }
            Ok(None) => {}
            Err(halt) => {
                let Settlement { reads, looked_for, .. } = update.failed;
                context.caller.send(Event::Stopped { unit: task.unit.name.clone() });
                match halt {
                    Halt::Failed(diagnostic) => outcome.failure = Some(Failure { diagnostic, reads, looked_for }),
                    Halt::Cancelled => outcome.cancelled = true,
                }
                break;
            }
        }
    }
    outcome
}

/// Brings one stage up to date, and gathers what came of that.
struct Update<'a> {
    work: Work<'a>,
    outcome: &'a mut Outcome,
    /// How the files were left, if the stage failed.
    failed: Settlement,
    gate: Option<Arc<Gate>>,
    /// Why the stage is stale, once that is known.
    cause: Vec<Reason>,
}
