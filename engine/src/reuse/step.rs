//! Steps, which are what has a trace, and the chunks that hold them.
//!
//! A step that is running may open a chunk of its own, as one that knits a child does. So the open chunks are a stack,
//! and a step's key says nothing of where it stands.

use std::collections::HashMap;
use std::sync::Arc;

use orchestrate_store::{Digest, Fingerprint};

use super::Recipe;
use crate::language::{Mentions, Node};
use crate::model::{FileName, Place, Policy, Trace};

#[derive(Default)]
pub struct Chunk {
    /// Counts the chunks of a weave.
    pub number: u32,
    pub node: u32,
    pub steps: Vec<Arc<Step>>,
    pub evaluation: Fingerprint,
    pub device: Option<Device>,
    pub has_closing_step: bool,
    /// The key under which evaluate's way of splitting it into rows is kept.
    pub rows: Option<Fingerprint>,
    /// A hook has drawn on its device, so nothing in it can be reused.
    pub must_run: bool,
    /// R itself shows its values, on the console.
    pub is_script: bool,
    /// Stands for its code, and for what its steps so far have shown and drawn.
    pub shown: Fingerprint,
}

/// The weaver's device. Its drawing is either all done or all reused.
#[derive(Default)]
pub struct Device {
    /// Its figures can be stored.
    pub reusable: bool,
    pub drawing: Option<Drawing>,
    /// Its fingerprint after each step that drew, which identifies the figures made there.
    pub after: Vec<(usize, Fingerprint)>,
    pub recipe: Arc<Recipe>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Drawing {
    Done,
    Reused,
}

/// One expression.
#[derive(Clone, Default)]
pub struct Step {
    pub index: usize,
    pub key: Fingerprint,
    /// The key under which its traces are kept, if that is the one that it has in its document's first format.
    pub home: Option<Fingerprint>,
    /// In a document that is one of several in a weave, the key that it would have by itself. All that have this key
    /// share those results which anyone would get again.
    pub common: Option<Fingerprint>,
    /// As `key`, without the calls around the code that only decide what is shown and under which name it is kept.
    pub core: Fingerprint,
    /// If it is `name <- value`: the key that the value would have as a step of its own, and the name.
    pub value: Option<(Fingerprint, String)>,
    pub code: Mentions,
    pub text: String,
    pub layout: Fingerprint,
    pub place: Place,
    /// It is no code of the author's, but the moment at which knitr takes the plot from an unfinished page.
    pub is_closing: bool,
    pub is_inline: bool,
    /// It is a call of `cache()`: it is reused however quick it is, and as often as it is made.
    pub is_call: bool,
    /// It is a weaver's work on a whole document.
    pub is_render: bool,
    /// The input and the output, if that work is only to knit it.
    pub knits: Option<[FileName; 2]>,
    pub policy: Policy,
    /// The document has turned the cache off, which holds for results that depend on more than their inputs.
    pub shuns_marks: bool,
    /// It is to run whatever the store holds.
    pub is_forced: bool,
    /// Its traces, the most recently used first.
    pub traces: Vec<Arc<Trace>>,
}

/// Counts how often each piece of code has occurred, since its second occurrence has a key of its own.
#[derive(Default)]
pub struct Occurrences {
    codes: HashMap<Fingerprint, u64>,
    cores: HashMap<Fingerprint, u64>,
    /// The key of the step that renders the document, and how many formats of it have begun.
    render: Option<Fingerprint>,
    formats: u64,
}

/// See the fields of a [`Step`].
pub struct Keys {
    pub key: Fingerprint,
    pub home: Option<Fingerprint>,
    pub common: Option<Fingerprint>,
    /// The key that the next occurrence would have.
    pub next: Fingerprint,
}

fn count(counts: &mut HashMap<Fingerprint, u64>, kind: &str, code: &Node) -> [Fingerprint; 2] {
    let code = Digest::new(kind).part(code.digest).finish();
    let count = counts.entry(code).or_default();
    *count += 1;
    [*count, *count + 1].map(|number| Digest::new("key").part(code).number(number).finish())
}

fn core_of(code: &Node) -> &Node {
    const SHOW: &[&str] = &["{", "(", "invisible", "suppressMessages", "suppressWarnings"];
    let assigns = |head: &Node| matches!(head.symbol(), Some("<-" | "="));
    match code.cells() {
        [(_, head), (_, inner)] if head.symbol().is_some_and(|name| SHOW.contains(&name)) => core_of(inner),
        [(_, head), (_, target), (_, value)] if assigns(head) && target.symbol().is_some() => core_of(value),
        _ => code,
    }
}

impl Occurrences {
    pub fn within(render: Fingerprint) -> Self {
        Self { render: Some(render), ..Self::default() }
    }

    /// The document starts, for the first time or for another format.
    pub fn begin_format(&mut self) {
        *self = Self { render: self.render, formats: self.formats + 1, ..Self::default() };
    }

    pub fn keys(&mut self, kind: &str, code: &Node) -> Keys {
        let own = count(&mut self.codes, kind, code);
        let homes =
            own.map(|own| self.render.map_or(own, |render| Digest::new("within").parts([render, own]).finish()));
        let is_later = self.formats > 1;
        let in_format = |home| Digest::new("format").part(home).number(self.formats).finish();
        let [key, next] = if is_later { homes.map(in_format) } else { homes };
        Keys { key, next, home: is_later.then_some(homes[0]), common: self.render.map(|_| own[0]) }
    }

    pub fn core(&mut self, kind: &str, code: &Node) -> Fingerprint {
        count(&mut self.cores, kind, core_of(code))[0]
    }
}

impl Step {
    /// The key under which a trace of it is kept.
    pub fn key_for(&self, trace: &Trace) -> Fingerprint {
        self.common.filter(|_| trace.is_repeatable()).or(self.home).unwrap_or(self.key)
    }
}

impl Chunk {
    /// The step after its expressions, without its traces, if the chunk drew. What it yields depends only on the
    /// `device`.
    pub fn closing_step(&self, device: Fingerprint) -> Option<Step> {
        let key = Digest::new("closing").part(device).finish();
        let place = self.steps.last().map(|step| step.place.clone()).unwrap_or_default();
        let drew = self.must_run || self.device.as_ref().is_some_and(|device| device.drawing.is_some());
        drew.then(|| Step { index: self.steps.len(), key, core: key, place, is_closing: true, ..Step::default() })
    }
}
