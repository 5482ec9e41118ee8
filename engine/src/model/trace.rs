//! A trace: what one execution of one expression read and did.
//!
//! These types are stored as arrays of their fields. A new field goes at the end, with `#[serde(default)]`.

use std::collections::BTreeSet;
use std::sync::Arc;

use orchestrate_store::{Digest, Fingerprint};
use serde::{Deserialize, Serialize};

use super::{Effect, FileName, Read};
use crate::language::Mentions;

/// From this many seconds on, package loading aside, an expression is never run just to be safe.
pub const SLOW: f64 = 0.25;

/// Which observers there are. Edition 0 looked for the state of packages only near the functions that code named.
pub(crate) const EDITION: u8 = 1;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Trace {
    pub id: Fingerprint,
    /// Of the parsed code, and which occurrence of it this is.
    pub key: Fingerprint,
    /// What it was seen to read.
    pub reads: Vec<Read>,
    /// What else it could have seen. The same footprint must give the same `ambient` reads again.
    pub footprint: Footprint,
    pub ambient: Vec<Read>,
    /// The variables that it set, or removed.
    pub writes: Vec<(String, Option<Arc<Value>>)>,
    pub settings: Vec<Setting>,
    pub files: Vec<Effect>,
    /// Namespaces to load, and then packages to attach, in order.
    pub loads: Vec<String>,
    pub attaches: Vec<String>,
    /// What the weaver shows of it: text, conditions, plots and values.
    pub output: Option<Arc<Value>>,
    /// What it wrote to R's own standard output and error.
    pub console: Option<Fingerprint>,
    pub seconds: f64,
    pub reuse: Reuse,
    pub marks: BTreeSet<Mark>,
    /// When it ran, in seconds since 1970.
    pub made: f64,
    pub origin: Origin,
    pub tags: BTreeSet<String>,
    /// Compiled code changed a variable in place.
    pub in_place: bool,
    /// Which observers there were when it was made: see `editions.rs`.
    #[serde(default)]
    pub edition: u8,
    /// It forked workers, which may be there still.
    #[serde(default)]
    pub forks: bool,
    /// It stands for a step with all the steps inside it: see `reuse/whole.rs`.
    #[serde(default)]
    pub is_whole: bool,
    /// For a whole that knits a document, if an edit of its prose can be carried into the result.
    #[serde(default)]
    pub knitted: Option<Box<Knitted>>,
    /// The variable that its code ends by assigning, if any other name would have done as well.
    #[serde(default)]
    pub result: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Knitted {
    pub input: FileName,
    /// The text of the input. It is in the store.
    pub text: Fingerprint,
    pub output: FileName,
    /// What it leaves in R is good enough for the conversion, and not for more code of the author's.
    pub must_be_last: bool,
}

/// Where a trace was made. Other units may reuse it too.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Origin {
    pub unit: String,
    pub file: FileName,
    pub line: u32,
    /// The start of its code. Empty for what is no expression, such as a figure.
    pub code: String,
}

/// How far a trace can stand in for a run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Reuse {
    /// It called only pure functions of base R.
    #[default]
    Always,
    /// It called a package, which might have had a hidden effect. Run it again if that costs next to nothing.
    UnlessTrivial,
    /// It was probably run for a side effect. Run it again unless it is slow.
    IfSlow,
    Never,
}

/// Something that a result depends on and that is no input: the result is kept, and marked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Mark {
    Unseeded,
    Clock,
    Network,
}

/// The names and kinds of thing that an expression dealt in.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Footprint {
    pub calls: BTreeSet<String>,
    pub names: BTreeSet<String>,
    /// The classes of its values, and strings that could be classes or generics.
    pub classes: BTreeSet<String>,
    pub words: BTreeSet<String>,
    /// The packages whose code it could have run.
    pub packages: BTreeSet<String>,
    /// It would have noticed a name that was not there.
    pub tolerant: bool,
    pub dynamic: bool,
    pub reads_options: bool,
    pub graphical: bool,
    pub uses_s4: bool,
    pub starts_programs: bool,
    pub has_output: bool,
    /// The names that it looked for, as strings, as far as the global environment.
    #[serde(default)]
    pub asked: BTreeSet<String>,
    /// The options that it was seen to ask for. `None` in a trace of the first edition.
    #[serde(default)]
    pub options: Option<BTreeSet<String>>,
    /// Those of R's own packages that it names, or that its packages import.
    #[serde(default)]
    pub base: BTreeSet<String>,
}

/// A value, as far as the engine knows it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Value {
    pub fingerprint: Fingerprint,
    /// Differs from `fingerprint` if it holds functions that remember their text.
    pub source: Fingerprint,
    /// `None` for a transient value, which cannot outlive its process.
    pub object: Option<Fingerprint>,
    pub size: u64,
    /// The cells that it refers to: see `r/R/values-cells.R`.
    pub refs: Vec<String>,
    pub mentions: Mentions,
    pub classes: BTreeSet<String>,
    pub packages: BTreeSet<String>,
    pub is_function: bool,
    pub has_function: bool,
    pub has_s4: bool,
    /// The temporary folder that paths in it start with.
    pub temporary: Option<Vec<u8>>,
    /// For a state of the random generator: its kind, and whether any seed lies behind it.
    pub generator: Option<(i32, bool)>,
    /// It shares its memory with a data frame, so that a change in place to either is one to both.
    pub is_alias: bool,
    /// Of what R sent, even where `fingerprint` says how it was made.
    #[serde(default)]
    pub content: Fingerprint,
    /// It holds pointers that come back empty from the store: see `r/R/values-pointers.R`.
    #[serde(default)]
    pub is_hollow: bool,
    /// It stands for compiled routines that keep nothing from one call to the next.
    #[serde(default)]
    pub is_constant: bool,
    /// Its variable is in the environment that a template is rendered in: see `r/R/values-scopes.R`.
    #[serde(default)]
    pub is_local: bool,
    #[serde(default)]
    pub parts: Option<Box<Parts>>,
}

/// The entries of a list whose `$` and `[[` are known to look at no others.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Parts {
    pub class: Vec<String>,
    pub entries: Vec<(String, Fingerprint)>,
}

impl Parts {
    /// With no exact match, `$` looks at all whose names start so.
    pub(crate) fn fingerprint(&self, name: &str) -> Fingerprint {
        let exact = self.entries.iter().any(|(other, _)| other == name);
        let found =
            self.entries.iter().filter(|(other, _)| if exact { other == name } else { other.starts_with(name) });
        found.fold(Digest::new("part").texts(&self.class), |all, (name, one)| all.text(name).part(*one)).finish()
    }
}

/// A change to an option or another setting of the process.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Setting {
    pub name: String,
    /// Absent if it went back to how the document found it.
    pub fingerprint: Fingerprint,
    pub object: Option<Fingerprint>,
    /// It holds code, which may be run without being named.
    pub has_function: bool,
}

impl Value {
    /// A value that is known only by how it was made.
    pub fn transient(fingerprint: Fingerprint) -> Self {
        Self { fingerprint, source: fingerprint, ..Self::default() }
    }
}

impl Trace {
    /// For what is kept beside the steps, such as a figure.
    pub(crate) fn of_no_step(key: Fingerprint, origin: Origin) -> Self {
        Self { id: key, key, origin, made: super::policy::now(), ..Self::default() }
    }

    pub(crate) fn sets(&self, name: &str) -> bool {
        self.variables_written().any(|written| written == name)
    }

    pub(crate) fn uses(&self, name: &str) -> bool {
        self.variables_read().any(|read| read == name)
    }

    pub fn is_slow(&self) -> bool {
        self.seconds >= SLOW
    }

    /// It is worth having for another occurrence of its code, which would come to the same result.
    pub(crate) fn is_repeatable(&self) -> bool {
        self.is_slow() && self.marks.is_empty() && !self.is_whole && self.values().all(|it| it.temporary.is_none())
    }

    pub fn variables_read(&self) -> impl Iterator<Item = &str> {
        self.reads.iter().chain(&self.ambient).filter_map(|read| read.subject.variable())
    }

    pub fn variables_written(&self) -> impl Iterator<Item = &str> {
        self.writes.iter().map(|(name, _)| name.as_str())
    }

    pub fn values(&self) -> impl Iterator<Item = &Value> {
        self.writes.iter().filter_map(|(_, value)| value.as_deref()).chain(self.output.as_deref())
    }

    /// Every object that reusing this trace may need.
    pub fn objects(&self) -> impl Iterator<Item = Fingerprint> {
        let values = self.values().filter_map(|value| value.object);
        let settings = self.settings.iter().filter_map(|setting| setting.object);
        let settings = settings.chain(self.knitted.iter().map(|knitted| knitted.text));
        values.chain(settings).chain(self.files.iter().filter_map(|effect| effect.state.object())).chain(self.console)
    }
}
