//! What the nodes of a weave's graph hold.

use std::collections::BTreeSet;

use orchestrate_store::Fingerprint;
use serde::{Deserialize, Serialize};

use super::{FileName, Mark, Reason};

/// The values of a node's `kind`.
pub mod kind {
    /// Its name is its label.
    pub const CHUNK: &str = "chunk";
    /// Inline code: a chunk of one expression.
    pub const INLINE: &str = "inline";
    /// Its name lists the variables that it sets.
    pub const EXPRESSION: &str = "expression";
    /// A place inside an expression that has steps of its own. It comes before that expression.
    pub const STATEMENT: &str = "statement";
    /// Its name is its path. A file that is written twice has two nodes.
    pub const FILE: &str = "file";
    pub const FIGURE: &str = "figure";
    /// A document that a script or a site renders. It has one node before its chunks, and one with its trace after.
    pub const RENDER: &str = "render";

    /// Whether such a node stands for code that has traces.
    pub fn is_step(kind: &str) -> bool {
        kind == EXPRESSION || kind == STATEMENT
    }
}

/// The body of a node.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Detail {
    /// Where a chunk or expression stood when R last wove it. Edits of prose since then may have moved it.
    pub file: FileName,
    pub line: u32,
    pub code: String,
    pub key: Fingerprint,
    pub seconds: f64,
    /// Why an expression last ran other than to be safe, whether in this weave or an earlier one.
    pub reason: Option<Reason>,
    /// If that was because its code was edited, the code before.
    pub code_before: Option<String>,
    /// It was stale in this weave.
    pub was_stale: bool,
    pub marks: BTreeSet<Mark>,
    /// The content of a file or figure.
    pub content: Option<Fingerprint>,
    /// It is pinned, and was kept although this would have made it run.
    pub outdated_pin: Option<Reason>,
    /// For a chunk, more traces that it uses: that of its last plot.
    pub more_traces: Vec<Fingerprint>,
    /// How many of the nodes just before it lie inside it.
    #[serde(default)]
    pub inner: u32,
    /// If it assigns a value, the key of the code for that alone.
    #[serde(default)]
    pub value: Option<Fingerprint>,
    /// For a statement, how many steps it stands for. All but the first have their traces in `more_traces`.
    #[serde(default)]
    pub turns: u32,
}
