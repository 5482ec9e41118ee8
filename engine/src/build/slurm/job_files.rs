//! The files in a job's folder, through which the job and its submitter talk.

use std::collections::BTreeSet;

use orchestrate_store::{Fingerprint, Parcel};
use serde::{Deserialize, Serialize};

use super::reply::JobId;
use crate::build::stage::Task;
use crate::build::{Context, Record};
use crate::disk::Output;
use crate::model::{Detail, Diagnostic, Event, FileName, Read, Result, Tally, Trace};
use crate::source::config::{Cache, Tracer};
use crate::source::{Config, Stage, Unit};

/// From the submitter: the batch script, the [`Order`], and the job's id and name for whoever must end it.
pub(super) const SCRIPT: &str = "script";
pub(super) const ORDER: &str = "order";
pub(super) const TICKET: &str = "ticket";
/// From the job, as it goes: what it prints, each [`Message`], and what it commits to the store.
pub(super) const OUTPUT: &str = "output";
pub(super) const MESSAGES: &str = "messages";
pub(super) const CHANGES: &str = "changes";
/// From the job, last of all and by rename: the [`Report`].
pub(super) const RESULT: &str = "result";

/// One stage to run, as things stood when it was submitted. The job reads neither the config nor the database.
#[derive(Serialize, Deserialize)]
pub(super) struct Order {
    pub root: FileName,
    /// Where objects go, and the folder that is no part of the workspace. They differ with `--no-cache`.
    pub store: FileName,
    pub store_folder: FileName,
    pub no_cache: bool,
    pub stage: String,
    pub parcel: Parcel,
    ignore: Vec<String>,
    trust_metadata: Vec<String>,
    tracer: Tracer,
    remote: Option<FileName>,
    pub task: Task,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Message {
    /// The job has started, or started again.
    Started,
    Event(Box<Event>),
}

/// Lets a later build end the job.
#[derive(Serialize, Deserialize)]
pub(super) struct Ticket {
    pub id: JobId,
    pub unit: String,
    /// Where the job's papers lay when it was submitted.
    pub folder: FileName,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Report {
    /// An error with no diagnostic means that a signal stopped the job.
    pub result: Result<Record, Option<Diagnostic>>,
    pub tally: Tally,
    pub unwritten: Vec<Output>,
    #[serde(default)]
    pub touched: Vec<FileName>,
    /// What a stage that failed had read, and looked for in vain.
    pub reads: Vec<Read>,
    pub looked_for: Vec<FileName>,
}

/// All the unit's traces, and the current ones of the other units, whose code or values it may share.
fn parcel(context: &Context, unit: &Unit) -> Result<Parcel> {
    let (store, records) = (&context.store, context.store.records::<Record>()?);
    let mut ids: BTreeSet<Fingerprint> = unit.pins.iter().map(|pin| pin.trace).collect();
    let mut keys = unit.forced.clone();
    for (id, _) in &records {
        for node in store.graph::<Detail>(id)?.nodes {
            ids.extend(node.trace);
            keys.extend((id.unit == unit.name).then_some(node.body.key));
        }
    }
    // Rows and figures, which have no code, may have been made by any unit and are in no node of ours.
    let is_wanted = |trace: &Trace| {
        trace.origin.unit == unit.name
            || trace.origin.code.is_empty()
            || ids.contains(&trace.id)
            || keys.contains(&trace.key)
    };
    let traces = store.traces_where(is_wanted)?;
    let objects = traces.iter().flat_map(Trace::objects).chain(records.iter().flat_map(|(_, record)| record.objects()));
    Ok(store.parcel(&traces.iter().map(|trace| trace.id).collect(), &objects.collect())?)
}

impl Order {
    pub fn new(context: &Context, task: &Task, stage: Stage) -> Result<Self> {
        let config = context.workspace().config.clone();
        Ok(Self {
            root: FileName(context.disk.root().to_owned()),
            store: FileName(context.store.folder().to_owned()),
            store_folder: FileName(context.disk.store_folder.clone()),
            no_cache: context.options.no_cache,
            stage: task.unit.stage_name(stage),
            parcel: parcel(context, &task.unit)?,
            ignore: config.ignore,
            trust_metadata: config.trust_metadata,
            tracer: config.tracer,
            remote: config.cache.remote.map(FileName),
            task: task.clone(),
        })
    }

    /// The part of the config that a running stage obeys.
    pub fn config(&self) -> Config {
        Config {
            ignore: self.ignore.clone(),
            trust_metadata: self.trust_metadata.clone(),
            tracer: self.tracer,
            cache: Cache { remote: self.remote.clone().map(|name| name.0), ..Cache::default() },
            ..Config::default()
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use orchestrate_store::Log;

    use super::*;
    use crate::model::{OpenFiles, Place, Reason};

    #[test]
    fn a_running_expression_is_told_of_without_its_files() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(MESSAGES);
        let sent = Event::Running {
            unit: "paper.Rnw".into(),
            place: Place { file: "paper.Rnw".into(), line: 3 },
            code: "fit(x)".into(),
            reason: Reason::New,
            expected: Some(2.0),
            uses: vec!["x".into()],
            files: OpenFiles(Arc::new(|| vec![(FileName("data.csv".into()), Fingerprint::of("data"))])),
        };
        Log::publish(&path, &Message::Event(Box::new(sent.clone()))).unwrap();
        let Some(Message::Event(heard)) = Log::at(path).read().pop() else { panic!("the message is lost") };
        assert_eq!(format!("{heard:?}"), format!("{sent:?}"));
        assert!(matches!(*heard, Event::Running { files, .. } if files.names().is_empty()));
    }
}
