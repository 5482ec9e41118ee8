//! Runs a build for its failures, and turns each into a finding.

use std::collections::BTreeMap;
use std::sync::Arc;

use orchestrate_store::Fingerprint;
use parking_lot::Mutex;

use super::cause::names_network;
use super::copy::Replica;
use super::{Baseline, Cause, Finding, Place};
use crate::build::{self, Options, Roster};
use crate::model::diagnostic::Span;
use crate::model::{Caller, Diagnostic, Event, FileName, Halt, Read};
use crate::source::Workspace;

pub struct Failure {
    /// `None` if the units do not fit together.
    pub unit: Option<String>,
    diagnostic: Diagnostic,
    pub reads: Vec<Read>,
}

/// The caller gets every event but the failures, which the report will show.
pub fn build(workspace: &Workspace, options: Options, caller: &Caller) -> Result<Vec<Failure>, Halt> {
    let failures = Arc::new(Mutex::new(Vec::new()));
    let (gathered, outer) = (failures.clone(), caller.clone());
    let events = Arc::new(move |event| match event {
        Event::Failed { unit, diagnostic } => gathered.lock().push((unit, diagnostic)),
        event => outer.send(event),
    });
    let summary = build::build(workspace, options, Caller { events, cancel: caller.cancel.clone() })?;
    if summary.interrupted || caller.is_cancelled() {
        return Err(Halt::Cancelled);
    }
    let mut failures = std::mem::take(&mut *failures.lock());
    if !summary.success && failures.is_empty() {
        failures.push((None, Diagnostic::new("the build did not finish")));
    }
    let mut reads = BTreeMap::from_iter(summary.failed_reads);
    let mut reads_of = |unit: &Option<String>| unit.as_ref().and_then(|unit| reads.remove(unit)).unwrap_or_default();
    Ok(failures.into_iter().map(|(unit, diagnostic)| Failure { reads: reads_of(&unit), unit, diagnostic }).collect())
}

impl Failure {
    /// `roster` is the real workspace, and `replica` the copy that failed, if it was a copy.
    pub fn finding(&self, roster: &Roster, replica: Option<&Replica>) -> Finding {
        let span = self.diagnostic.span.as_deref().cloned();
        let place = span.map(|Span { file, line, code }| Place { file: file.display().to_string(), line, code });
        let cause = self.cause(roster, replica, place.as_ref().map_or("", |place| &place.code));
        let finding = Finding::new(self.unit.as_deref().unwrap_or_default(), place, cause, Baseline::Records);
        Finding { error: Some(self.diagnostic.clone()), ..finding }
    }

    fn cause(&self, roster: &Roster, replica: Option<&Replica>, code: &str) -> Cause {
        let Diagnostic { message, notes, .. } = &self.diagnostic;
        let said = [message.as_str(), code, &notes.join("\n")].join("\n");
        let disk = &roster.context().disk;
        let absent = self.reads.iter().filter(|read| read.fingerprint == Fingerprint::ABSENT);
        let real_name = |name: &FileName| replica.map_or_else(|| name.clone(), |replica| replica.real_name(name));
        let absent: Vec<FileName> = absent.filter_map(|read| read.subject.file()).map(real_name).collect();
        let is_said =
            |name: &&FileName| name.path().file_name().is_some_and(|end| said.contains(&*end.to_string_lossy()));
        let records = || roster.records.values();
        let is_leftover = |name: &&FileName| {
            let was_written = roster.leftovers.contains_key(*name) || records().any(|old| old.output(name).is_some());
            // A weaver looks for its own document, whatever the error is.
            let is_document = records().any(|old| old.principal.contains(name));
            was_written && !is_document && disk.path(name).exists()
        };
        let leftovers = || absent.iter().filter(is_leftover);
        // If the workspace builds and the copy does not, a file that only the workspace has is the reason.
        if let Some(name) = leftovers().find(is_said).or(leftovers().next().filter(|_| replica.is_some())) {
            Cause::Leftover(name.to_string())
        } else if let Some(name) = absent.iter().filter(is_said).find(|name| !name.is_in_workspace()) {
            let is_spelt_out = code.contains(&format!("\"{name}")) || code.contains(&format!("'{name}"));
            if is_spelt_out { Cause::AbsolutePath(name.to_string()) } else { Cause::Outside(name.to_string()) }
        } else if let Some((_, rest)) = said.split_once("there is no package called ") {
            let name = rest.chars().skip(1).take_while(|letter| letter.is_alphanumeric() || *letter == '.');
            Cause::Package(name.collect())
        } else if names_network(&said) {
            Cause::Network
        } else if code.contains("setwd(") {
            Cause::AbsolutePath("the working folder".into())
        } else {
            Cause::Error
        }
    }
}
