//! Units: the documents, scripts and command steps of a workspace, and the stages that each goes through.

pub(crate) mod header;
mod kinds;

use std::collections::{BTreeMap, BTreeSet};

pub use kinds::{Flavour, Kind, Stage};
use orchestrate_store::{Fingerprint, StageId};
use serde::{Deserialize, Serialize};

use super::Weaver;
use super::config::Step;
use crate::model::{FileName, Pin, Rule};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Unit {
    /// The path of its source, or the name of a step.
    pub name: String,
    pub kind: Kind,
    pub scan: Scan,
    /// It stops at the `.tex` or `.md`.
    pub weave_only: bool,
    /// Values for the parameters in its header.
    pub parameters: BTreeMap<String, String>,
    /// The rules of the config that may be about it, and its pins.
    pub rules: Vec<Rule>,
    pub pins: Vec<Pin>,
    /// The keys of the expressions that `build -B` names.
    pub forced: BTreeSet<Fingerprint>,
}

/// What can be told of a unit from its text alone.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Scan {
    /// Of the text that was scanned.
    pub content: Fingerprint,
    pub weaver: Option<Weaver>,
    pub includes: Vec<FileName>,
    /// The files that its code names, and those of them that it seems to write. Only guesses, for a first build.
    pub named: Vec<FileName>,
    pub written: Vec<FileName>,
    /// The parameters that its header declares.
    pub parameters: Vec<String>,
    /// Its header makes it the index of a bookdown book.
    pub is_book_index: bool,
    /// It may include documents whose names it computes.
    pub computes_includes: bool,
    /// It names our R package.
    pub names_package: bool,
    /// For a document: its `weaver` is knitr only where R is older than 4.6. Version 0.1.0 did not say.
    #[serde(default)]
    pub suits_new_sweave: Option<bool>,
}

impl Unit {
    pub fn source(&self) -> Option<&FileName> {
        self.kind.describe().source
    }

    pub fn stages(&self) -> Vec<Stage> {
        let described = self.kind.describe();
        let Some(flavour) = described.woven_by.filter(|_| self.weave_only).or(described.built_by) else {
            return vec![Stage::Command];
        };
        let typesets = flavour.woven_extension() == Some("tex") && !self.weave_only;
        std::iter::once(Stage::Weave(flavour)).chain(typesets.then_some(Stage::Typeset)).collect()
    }

    /// The folder that its code's relative paths start from.
    pub fn folder(&self) -> FileName {
        self.source().filter(|_| self.kind.describe().is_document).and_then(FileName::parent).unwrap_or_default()
    }

    /// The files that a document may become.
    pub fn likely_documents(&self) -> Vec<FileName> {
        let with = |extension| Some(FileName(self.source()?.path().with_extension(extension)));
        self.kind.describe().extensions.iter().filter_map(with).collect()
    }

    /// The config's entry, if it is a command.
    pub(crate) fn command(&self) -> Option<&Step> {
        if let Kind::Step(step) = &self.kind { Some(step) } else { None }
    }

    pub fn stage_id(&self, stage: Stage) -> StageId {
        StageId { unit: self.name.clone(), stage: stage.name().to_owned() }
    }
}
