//! One look at the workspace and its store, taken without the lock: which units are wanted, and what is stale.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use orchestrate_store::Digest;

use super::{Catalogue, Entry};
use crate::build::{self, Assessment, Options, Roster, Target, Verdict};
use crate::disk::{Disk, Output};
use crate::model::{FileName, Reason, Result, State, Subject};
use crate::source::{Unit, Workspace};

pub struct Wanted {
    pub roster: Roster,
    wanted: Vec<usize>,
    /// The wanted units and those that they need.
    needed: BTreeSet<usize>,
}

impl Wanted {
    pub fn take(folder: &Path, options: &Options) -> Result<Self> {
        let options = Options { between_builds: true, ..options.clone() };
        let mut roster = Roster::inspect(&Workspace::find(folder)?, options)?;
        let wanted = build::select(&mut roster)?;
        let links = build::links::Links::of(&roster, &Default::default());
        let needed = wanted.iter().flat_map(|unit| links.upstream(*unit)).collect();
        Ok(Self { roster, wanted, needed })
    }

    pub fn disk(&self) -> &Disk {
        &self.roster.context().disk
    }

    pub fn workspace(&self) -> &Workspace {
        self.roster.context().workspace()
    }

    pub fn units(&self) -> impl Iterator<Item = &Unit> {
        self.needed.iter().map(|index| &self.roster.units[*index])
    }

    pub fn position(&self, unit: &str) -> Option<usize> {
        self.roster.units.iter().position(|candidate| candidate.name == unit)
    }

    /// The unit's own source, and those that it names or was seen to include.
    pub fn sources(&self, unit: &Unit) -> BTreeSet<FileName> {
        let seen = self.roster.records_of(unit).flat_map(|record| &record.sources).map(|source| &source.name);
        unit.source().into_iter().chain(&unit.scan.includes).chain(seen).cloned().collect()
    }

    pub fn stale(&self) -> Vec<Assessment> {
        let mut assessments = build::assess(&self.roster, &self.wanted);
        assessments.retain(|assessment| assessment.verdict != Verdict::Fresh);
        assessments
    }

    /// Those of the `touched` files that are sources, and no longer what was built.
    pub fn edited_sources(&self, touched: &BTreeSet<PathBuf>) -> Vec<String> {
        let sources = self.units().flat_map(|unit| self.roster.records_of(unit)).flat_map(|record| &record.sources);
        let edited = sources.filter(|source| {
            let path = self.disk().path(&source.name);
            touched.contains(&path) && path.is_file() && self.disk().content(&path) != source.content
        });
        edited.map(|source| source.name.to_string()).collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// The units that are gone. A build must retire their outputs, which others may have read.
    pub fn removed_since(&self, earlier: &Self) -> Vec<String> {
        let gone = earlier.units().map(|unit| &unit.name).filter(|name| self.position(name).is_none());
        gone.filter(|name| self.roster.all_records_of(name).next().is_some()).cloned().collect()
    }

    /// The files, or else the unit, to name as the cause of a build.
    pub fn causes(&self, stale: &Assessment) -> Vec<String> {
        let unit = &self.roster.units[stale.unit].name;
        let cause = |reason: &Reason| match reason {
            Reason::Changed { subject: subject @ Subject::Package(_), .. } => subject.to_string(),
            Reason::Changed { subject, .. } => subject.file().map_or(unit.clone(), ToString::to_string),
            _ => unit.clone(),
        };
        match &stale.verdict {
            Verdict::Stale(reasons) | Verdict::Splice(reasons) => reasons.iter().map(cause).collect(),
            Verdict::Restore(names) => names.iter().map(ToString::to_string).collect(),
            Verdict::Fresh | Verdict::After { .. } => Vec::new(),
        }
    }

    /// The target that builds this unit as far as it is wanted. `None` if its name is not text.
    pub fn target(&self, index: usize) -> Option<Target> {
        let unit = &self.roster.units[index];
        let woven = unit.likely_documents().into_iter().next().filter(|_| unit.weave_only);
        let text = match woven.as_ref().filter(|_| !self.roster.context().options.weave_only).or(unit.source()) {
            Some(name) => name.path().to_str()?.to_owned(),
            None => unit.name.clone(),
        };
        Some(Target { text, folder: self.disk().root().to_owned() })
    }

    pub fn catalogue(&self) -> Catalogue {
        let units = self.units().map(|unit| self.entry(unit)).collect();
        Catalogue { root: self.disk().root().to_owned(), store: self.disk().store_folder.clone(), units }
    }

    fn entry(&self, unit: &Unit) -> Entry {
        let records = || self.roster.records_of(unit);
        let is_made = |output: &&Output| output.before == State::Absent && output.state.object().is_some();
        let outputs = || records().flat_map(|record| &record.outputs).filter(is_made);
        let documents = records().map(|record| &record.principal).filter(|names| !names.is_empty()).last();
        Entry {
            unit: unit.name.clone(),
            is_document: unit.kind.describe().is_document,
            sources: self.sources(unit).into_iter().collect(),
            documents: documents.cloned().unwrap_or_default(),
            outputs: outputs().map(|output| output.name.clone()).collect(),
            version: Digest::new("outputs").parts(outputs().filter_map(|output| output.state.object())).finish(),
        }
    }
}
