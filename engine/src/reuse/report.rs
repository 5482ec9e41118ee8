//! What R says that an expression did, or that happened between two. Its values are in the store by now.

use std::collections::BTreeSet;

use orchestrate_store::{Digest, Fingerprint};

use super::mirror::unseeded;
use super::{Packages, Step, Variables};
use crate::language::{Contents, Mentions, Node};
use crate::model::protocol::{Flag, ForkTopic, Summary};
use crate::model::{Diagnostic, Entry, SEED, Setting, Trace, Value, is_cell, is_hidden, outer};

#[derive(Default)]
pub(crate) struct Report {
    /// Variables and cells that were set or changed.
    pub values: Vec<Sent>,
    /// Those that R looked at again, changed or not.
    pub rechecked: Vec<String>,
    pub settings: Vec<(Setting, Contents)>,
    /// The code that it parsed for the author, as `source` does.
    pub scripts: Vec<Mentions>,
    /// Large cells with no promise in them: R can tell a change to one from its bindings, without sending it.
    pub settled: Vec<String>,
    /// The values that cost more to store than to compute.
    pub costly: Vec<String>,
    pub output: Option<Sent>,
    /// knitr's tables that changed.
    pub tables: Vec<(String, Node)>,
    pub summary: Summary,
    /// The footprints, loads and marks of the steps inside it that were reused.
    pub reused: Trace,
    /// It is the sum of the reports on the steps inside it.
    pub has_pieces: bool,
}

#[derive(Clone, Default)]
pub(crate) struct Sent {
    pub name: String,
    /// Its fingerprint is absent if it is transient, and is then taken from how it was made.
    pub value: Value,
    pub contents: Contents,
    /// R did not try to send it: it is a promise, an active binding, or part of a package's state.
    pub is_unstored: bool,
    /// It is an entry of a package's state that was empty before.
    pub is_first: bool,
    /// It comes from a trace, and its fingerprints are settled.
    pub is_complete: bool,
}

impl Sent {
    /// Fills in what depends on how the value was made. `origin` stands for the expression and its reads, and
    /// `source` for the text of the functions that it had to do with.
    pub fn complete(&self, origin: Fingerprint, source: Fingerprint) -> Value {
        let mut value = self.value.clone();
        if self.is_complete {
            return value;
        }
        if value.fingerprint == Fingerprint::ABSENT {
            value.fingerprint = Digest::new("transient").part(origin).text(&self.name).finish();
        }
        if value.is_local {
            value.fingerprint = Digest::new("local").part(value.fingerprint).finish();
        }
        let with_text = || Digest::new("source").parts([value.fingerprint, source]).finish();
        value.source = if self.contents.has_source { with_text() } else { value.fingerprint };
        value
    }
}

impl Report {
    pub fn has(&self, flag: Flag) -> bool {
        self.summary.flags.contains(&flag)
    }

    /// The names that a package brought, if the expression attached it.
    pub fn exports_of(&self, package: &str) -> &[String] {
        let mut entries = self.summary.search.iter().flatten();
        let entry = entries.find(|entry| entry.name.strip_prefix("package:") == Some(package));
        entry.and_then(|entry| entry.names.as_deref()).unwrap_or_default()
    }

    pub fn sent(&self) -> impl Iterator<Item = &Sent> {
        self.values.iter().chain(&self.output)
    }

    pub fn has_loaded(&self, package: &str) -> bool {
        self.summary.namespaces.iter().any(|loaded| loaded.name == package)
    }

    /// The packages that the expression attached, in order; `None` if it changed the search path in any other way.
    pub fn attached(&self, packages: &Packages) -> Option<Vec<String>> {
        let Some(after) = &self.summary.search else { return Some(Vec::new()) };
        let (new, rest) = after.split_at(after.len().saturating_sub(packages.search_path().count()));
        let attached = new.iter().rev().map(|entry| entry.name.strip_prefix("package:").map(str::to_owned));
        rest.iter().map(|entry| &entry.name).eq(packages.search_path()).then(|| attached.collect()).flatten()
    }

    pub fn add_from_forks(&mut self, notes: Vec<(ForkTopic, String)>) {
        for (topic, name) in notes {
            match topic {
                ForkTopic::Reads => self.summary.reads.push(name),
                ForkTopic::Environment => self.summary.environment.push(name),
                ForkTopic::Context => self.summary.context.push(name),
                ForkTopic::Options => self.summary.options.push(name),
                ForkTopic::Asked => self.summary.asked.push(name),
                ForkTopic::Computed => self.summary.computed.push(name),
                // What a worker shows is no output of the step.
                ForkTopic::Classes | ForkTopic::Fetch => {}
            }
        }
    }

    /// The methods that a package registers as it is attached are its own, like those of its NAMESPACE file.
    pub fn adopt_methods(&mut self, packages: &mut Packages) {
        let is_method = |sent: &Sent| Entry::of(&sent.name).is_some_and(|entry| entry.is_method());
        for sent in self.values.extract_if(.., |sent| is_method(sent) && sent.value.refs.is_empty()) {
            let methods = sent.value.packages.iter().zip(Entry::of(&sent.name));
            for (package, entry) in methods {
                packages.add_method(package, entry.name);
                self.summary.registered.push(format!("{package} {}", entry.name));
                self.summary.methods.push(format!("{package} {} {}", entry.package, entry.name));
            }
        }
    }

    /// One for each of the author's variables that was not worth storing. The step took `seconds`.
    pub fn warnings(&self, step: &Step, seconds: f64) -> impl Iterator<Item = Diagnostic> {
        self.values.iter().filter(|sent| self.costly.contains(&sent.name) && !is_hidden(&sent.name)).map(move |sent| {
            let (name, megabytes) = (&sent.name, sent.value.size / 1_000_000);
            Diagnostic::new(format!("`{name}` ({megabytes} MB) costs more to store than to compute ({seconds:.2} s)"))
                .at(&step.place.file, step.place.line, &step.text)
                .note("it is not stored, and is computed again when code that must run reads it")
        })
    }

    /// The variables that were read, with the cells behind them.
    pub fn variables_read(&self, variables: &Variables) -> BTreeSet<String> {
        let mut names: Vec<&str> = self.summary.reads.iter().chain(&self.rechecked).map(String::as_str).collect();
        // To write a cell is to change it, or to take a name that must have been free.
        names.extend(self.values.iter().map(|sent| sent.name.as_str()).filter(|name| is_cell(name)));
        // With no state yet, no binding could fire.
        let uses_generator = self.values.iter().any(|sent| sent.name == SEED)
            || self.has(Flag::AskedGenerator)
            || self.has(Flag::Removed);
        names.extend((variables.get(SEED).is_none() && uses_generator && !self.has(Flag::SeededFirst)).then_some(SEED));
        names.extend(self.summary.devices.iter().map(|canvas| canvas.variable()));
        let mut read: BTreeSet<_> = variables.reach(names).into_iter().map(str::to_owned).collect();
        if self.summary.in_scope {
            // Which variable a name stands for there depends on which others there are.
            let globals =
                self.values.iter().filter(|sent| !sent.value.is_local && sent.name != SEED).map(|it| &it.name);
            let names = globals.chain(&self.summary.gone).filter(|name| !is_hidden(name));
            read.extend(names.flat_map(|name| [name.clone(), outer(name)]));
        }
        read
    }

    /// Settles the fingerprint of a new state of the generator. Returns whether numbers were drawn with no seed.
    pub fn settle_generator(&mut self, variables: &Variables, names_seed: bool) -> bool {
        let seeded = variables.generator().1 || names_seed || self.has(Flag::Seeded);
        let Some(seed) = self.values.iter_mut().find(|sent| sent.name == SEED) else { return false };
        let [kind, position] = self.summary.seed.as_slice() else { return false };
        seed.value.generator = Some((*kind as i32, seeded));
        if !seeded {
            seed.value.fingerprint = unseeded(*kind as i32);
        }
        // Compiled code often starts the generator and draws nothing, which leaves the position at its end.
        !seeded && *position != 624.0
    }
}
