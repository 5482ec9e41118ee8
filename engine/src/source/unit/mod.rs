//! Units: the documents, scripts and command steps of a workspace, and the stages that each goes through.

mod flavour;
pub(crate) mod header;

use std::collections::{BTreeMap, BTreeSet};

pub use flavour::Flavour;
use orchestrate_store::{Fingerprint, StageId};
use serde::{Deserialize, Serialize};

use super::config::Step;
use super::document::{Format, Weaver};
use crate::model::file::FileName;
use crate::model::policy::{Pin, Rule};

#[derive(Clone, Debug)]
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

#[derive(Clone, Debug)]
pub enum Kind {
    Document {
        source: FileName,
        format: Format,
        weaver: Weaver,
    },
    /// A bookdown folder, by its index.
    Book(FileName),
    Script(FileName),
    Step(Step),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// R weaves a document or runs a script.
    Weave(Flavour),
    /// LaTeX makes the PDF.
    Typeset,
    Command,
}

impl Stage {
    /// Its name in the store and in events.
    pub fn name(self) -> &'static str {
        match self {
            Self::Weave(Flavour::Sweave | Flavour::Knitr(_)) => "weave",
            Self::Weave(Flavour::Render | Flavour::Book) => "render",
            Self::Weave(Flavour::Script) | Self::Command => "run",
            Self::Typeset => "typeset",
        }
    }
}

impl Unit {
    pub fn source(&self) -> Option<&FileName> {
        match &self.kind {
            Kind::Document { source, .. } | Kind::Book(source) | Kind::Script(source) => Some(source),
            Kind::Step(_) => None,
        }
    }

    pub fn stages(&self) -> Vec<Stage> {
        let flavour = match self.kind {
            Kind::Step(_) => return vec![Stage::Command],
            Kind::Script(_) => Flavour::Script,
            Kind::Book(_) => Flavour::Book,
            Kind::Document { format: Format::Rmd, .. } if !self.weave_only => Flavour::Render,
            Kind::Document { format: Format::Rnw, weaver: Weaver::Sweave, .. } => Flavour::Sweave,
            Kind::Document { format, .. } => Flavour::Knitr(format),
        };
        let typesets = flavour.woven_extension() == Some("tex") && !self.weave_only;
        std::iter::once(Stage::Weave(flavour)).chain(typesets.then_some(Stage::Typeset)).collect()
    }

    pub fn stage_id(&self, stage: Stage) -> StageId {
        StageId { unit: self.name.clone(), stage: stage.name().to_owned() }
    }

    /// The folder that its code's relative paths start from.
    pub fn folder(&self) -> FileName {
        match &self.kind {
            Kind::Document { source, .. } | Kind::Book(source) => source.parent().unwrap_or_default(),
            Kind::Script(_) | Kind::Step(_) => FileName::default(),
        }
    }

    /// The files that a document may become.
    pub fn likely_documents(&self) -> Vec<FileName> {
        let (source, extensions): (_, &[&str]) = match &self.kind {
            Kind::Document { source, format: Format::Rnw, .. } => (source, &["tex", "pdf"]),
            Kind::Document { source, format: Format::Rmd, .. } => {
                (source, &["md", "html", "pdf", "docx", "pptx", "odt"])
            }
            _ => return Vec::new(),
        };
        extensions.iter().map(|extension| FileName(source.path().with_extension(extension))).collect()
    }
}
