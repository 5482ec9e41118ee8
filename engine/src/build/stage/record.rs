//! What is remembered of a stage's last successful run.
//!
//! These types are stored as arrays of their fields. A new field goes at the end, with `#[serde(default)]`.

use std::collections::BTreeSet;

use orchestrate_store::Fingerprint;
use serde::{Deserialize, Serialize};

use crate::disk::Output;
use crate::model::{Diagnostic, FileName, Mark, Read};
use crate::r::weave::Splicing;
use crate::render::latex::auxiliaries::Auxiliaries;
use crate::render::pandoc::Conversion;
use crate::reuse::Lessons;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Record {
    /// All that it read outside R. While these hold, so do its outputs.
    pub reads: Vec<Read>,
    pub outputs: Vec<Output>,
    /// The finished documents among the outputs.
    pub principal: Vec<FileName>,
    /// The document, then those that it included.
    pub sources: Vec<Source>,
    /// Where R looked for packages.
    pub libraries: Vec<FileName>,
    /// R's `share` folder, which holds `Sweave.sty`.
    pub r_share: Option<FileName>,
    pub splicing: Splicing,
    pub conversion: Option<Conversion>,
    pub habits: Lessons,
    /// How long the run took, apart from its expressions.
    pub overhead: f64,
    /// How long all its expressions take to run, and how many there are.
    pub work: f64,
    pub expressions: u32,
    pub marks: BTreeSet<Mark>,
    /// From when on it must run again although nothing has changed, in seconds since 1970. Zero for every build.
    pub expires: Option<f64>,
    /// A warning for each pinned expression whose inputs have changed. Every build repeats them.
    pub outdated_pins: Vec<Diagnostic>,
    /// When a step ran, in seconds since 1970.
    #[serde(default)]
    pub made: f64,
    /// For each document that it has typeset.
    #[serde(default)]
    pub auxiliaries: Vec<Auxiliaries>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Source {
    pub name: FileName,
    /// The text that the outputs were made from. It is in the store.
    pub content: Fingerprint,
    /// The text that R last wove, to which the lines in the graph refer. It is in the store too.
    pub woven_content: Fingerprint,
    /// An expression looked at the file, so any edit may change a result.
    pub inspected: bool,
}

impl Record {
    /// How long the stage takes with nothing reused.
    pub fn seconds(&self) -> f64 {
        self.overhead + self.work
    }

    pub fn output(&self, name: &FileName) -> Option<&Output> {
        self.outputs.iter().find(|output| output.name == *name)
    }

    /// Every object that it refers to.
    pub fn objects(&self) -> impl Iterator<Item = Fingerprint> {
        let outputs = self.outputs.iter().flat_map(|output| [output.state.object(), output.before.object()]).flatten();
        let sources = self.sources.iter().flat_map(|source| [source.content, source.woven_content]);
        let auxiliaries = self.auxiliaries.iter().flat_map(Auxiliaries::objects);
        outputs.chain(sources).chain(auxiliaries).chain(self.conversion.iter().flat_map(Conversion::objects))
    }
}
