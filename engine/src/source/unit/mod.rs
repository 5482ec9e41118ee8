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
    /// The path of its source, with a script's arguments; or the name of a step.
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
    #[serde(default)]
    pub invocation: Invocation,
}

/// How a unit's own tool is called, where that is not the usual way.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Invocation {
    /// A script's working folder and arguments.
    pub folder: FileName,
    pub arguments: Vec<String>,
    /// The output formats, as they were asked for.
    pub formats: Vec<String>,
}

/// What can be told of a unit from its text alone.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Scan {
    /// Of the text that was scanned.
    pub content: Fingerprint,
    pub weaver: Option<Weaver>,
    /// The documents that it includes, or that a script renders.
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
    /// Its header names the generator of a site.
    #[serde(default)]
    pub names_generator: bool,
    /// Of the scanner. A scan by an earlier one is made again.
    #[serde(default)]
    pub edition: u8,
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
        let own = self.source().filter(|_| self.kind.describe().is_document).and_then(FileName::parent);
        own.unwrap_or_else(|| self.invocation.folder.clone())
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
        StageId { unit: self.name.clone(), stage: self.stage_name(stage) }
    }

    /// Each choice of formats has a record of its own, so that asking for one does not take another's outputs away.
    pub(crate) fn stage_name(&self, stage: Stage) -> String {
        let formats = self.invocation.formats.iter().filter(|_| stage.uses_pandoc());
        formats.fold(stage.name().to_owned(), |name, format| name + " " + format)
    }

    pub(crate) fn is_script(&self) -> bool {
        matches!(self.kind, Kind::Script(_))
    }
}
