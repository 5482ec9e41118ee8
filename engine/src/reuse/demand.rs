//! Foresees which packages an edit will need, from what each expression used in the last weave. The others may stay
//! absent. A wrong guess costs a second start of R, and never changes a result.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use orchestrate_store::{Digest, Fingerprint};
use serde::{Deserialize, Serialize};

use super::absence::{LONG, SEES_ALL, sees_all};
use super::forecast::named_packages;
use super::mirror::is_default;
use super::outlook::{first_text, text_of};
use super::{Mirror, Step};
use crate::language::{Does, is_base};
use crate::model::{FileName, Subject, Trace, Value, is_hidden};
use crate::source::Expression;

/// Among packages, stands for all.
const ALL: &str = "*";

/// Chunk options that no expression's result depends on.
const COSMETIC: &[&str] =
    &["echo", "fig.align", "fig.alt", "fig.cap", "fig.pos", "fig.scap", "out.height", "out.width"];

type Names = BTreeSet<String>;

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Demand {
    /// Each expression of the documents, with its chunk's options.
    known: HashSet<Fingerprint>,
    /// By its text, for each that used a package or a file: one of `sets`, and the files.
    uses: HashMap<Fingerprint, (usize, Vec<FileName>)>,
    sets: Vec<Names>,
    /// The packages that any use of a variable, or of a name on the search path, may call for.
    holders: BTreeMap<String, Names>,
    exports: BTreeMap<String, Vec<String>>,
    /// What comes with each package.
    companions: BTreeMap<String, Names>,
    /// What the weaver needs, and what the steps need that run in every weave.
    weavers: Names,
    lasting: Names,
    /// Whether there are wholes, and an edit of prose leaves the steps in each unseen.
    skips_steps: Option<bool>,
    /// What they turned out to need beyond that.
    missed: Names,
    /// What steps have loaded without attaching anything.
    loaded_in_passing: Names,
}

fn identity(expression: &Expression) -> Fingerprint {
    let name = |option: &str| option.split(['=', ':']).next().unwrap_or_default().replace('-', ".");
    let options = expression.options.split(',').filter(|option| !COSMETIC.contains(&name(option).as_str()));
    Digest::new("expression").part(text_of(&expression.tokens)).texts(options.filter(|it| !it.is_empty())).finish()
}

fn packages_of(value: &Value, mirror: &Mirror) -> Names {
    let providers = value.classes.iter().flat_map(|class| mirror.packages.method_providers(class, &|_| false));
    let all = providers.map(str::to_owned).chain(named_packages(mirror, &value.mentions));
    let all = all.chain(value.packages.iter().cloned()).filter(|name| !is_default(name));
    all.chain(value.has_s4.then(|| ALL.to_owned())).collect()
}

impl Demand {
    /// Call once `trace` has been entered in `mirror`.
    pub fn note(&mut self, step: &Step, trace: &Trace, mirror: &Mirror, always_runs: bool) {
        let footprint = &trace.footprint;
        let mut used = if step.code.only_defines { Names::new() } else { &footprint.packages | &footprint.base };
        used.retain(|name| !is_default(name));
        for name in &trace.attaches {
            self.companions.entry(name.clone()).or_default().extend(used.iter().cloned());
        }
        self.loaded_in_passing.extend(trace.loads.iter().filter(|_| trace.attaches.is_empty()).cloned());
        let is_long = trace.seconds >= LONG;
        used.extend((sees_all(trace) || footprint.uses_s4 || is_long).then(|| ALL.to_owned()));
        if always_runs || (sees_all(trace) && !trace.is_slow()) {
            self.lasting.extend(used.iter().cloned());
        }
        // The weaver goes over what it shows.
        self.lasting.extend(trace.output.iter().flat_map(|output| packages_of(output, mirror)));
        for (name, value) in trace.writes.iter().filter(|(name, _)| !is_hidden(name)) {
            let held = value.iter().flat_map(|_| mirror.variables.values_behind([name.as_str()].into_iter()));
            let packages: Names = held.flat_map(|value| packages_of(value, mirror)).collect();
            if !packages.is_empty() {
                self.holders.entry(name.clone()).or_default().extend(packages);
            }
        }
        let files = trace.reads.iter().filter_map(|read| read.subject.file());
        let files: Vec<_> = files.filter(|name| name.is_in_workspace()).cloned().collect();
        if !step.is_closing && !trace.is_whole && (!used.is_empty() || !files.is_empty()) {
            self.add_use(first_text(&step.text), &used, files);
        }
    }

    fn add_use(&mut self, text: Fingerprint, used: &Names, files: Vec<FileName>) {
        let set = self.sets.iter().position(|set| set == used).unwrap_or(self.sets.len());
        self.sets.extend((set == self.sets.len()).then(|| used.clone()));
        self.uses.insert(text, (set, files));
    }

    pub fn note_whole(&mut self, is_reusable: bool) {
        *self.skips_steps.get_or_insert(true) &= is_reusable;
    }

    /// Takes over what is known of the steps that this weave has not seen.
    pub fn keep(&mut self, earlier: &Self) {
        for (text, (set, files)) in &earlier.uses {
            if !self.uses.contains_key(text) {
                self.add_use(*text, &earlier.sets[*set], files.clone());
            }
        }
        for (own, others) in [(&mut self.holders, &earlier.holders), (&mut self.companions, &earlier.companions)] {
            others
                .iter()
                .for_each(|(name, packages)| own.entry(name.clone()).or_default().extend(packages.iter().cloned()));
        }
        self.weavers.extend(earlier.weavers.iter().cloned());
        self.lasting.extend(earlier.lasting.iter().cloned());
        self.note_whole(true);
    }

    /// The weaver has loaded these by itself.
    pub fn note_weavers(&mut self, packages: impl Iterator<Item = String>) {
        self.weavers.extend(packages);
    }

    /// Notes how the packages stand as a process ends.
    pub fn note_packages(&mut self, Mirror { packages, .. }: &Mirror) {
        for name in packages.loaded().filter(|name| !is_default(name)) {
            let is_used = |other: &&String| self.loaded_in_passing.contains(*other) && !self.weavers.contains(name);
            let suggested = packages.suggested_by(name).filter(is_used).cloned();
            let companions = packages.with_all_imports(name).into_iter().chain(suggested);
            self.companions.entry(name.to_owned()).or_default().extend(companions);
        }
        for name in packages.attached().filter(|name| !is_default(name) || *name == "methods") {
            let holder = if is_default(name) { ALL } else { name };
            self.exports.entry(holder.to_owned()).or_insert_with(|| packages.exports(name).cloned().collect());
        }
    }

    /// `missed` is what this weave lacked, other than for an edit.
    pub fn conclude(&mut self, document: &[Expression], earlier: Option<&Self>, missed: Option<&String>) {
        self.known = document.iter().map(identity).collect();
        let texts: HashSet<_> = document.iter().map(|expression| text_of(&expression.tokens)).collect();
        self.uses.retain(|text, _| texts.contains(text));
        let missed = earlier.iter().flat_map(|earlier| &earlier.missed).chain(missed);
        self.missed = missed.filter(|name| *name == ALL || self.companions.contains_key(*name)).cloned().collect();
    }

    /// The packages to load, or `None` for all, given the documents as they are now and the `files` that have changed.
    pub fn foresee(&self, document: &[Expression], files: &[&FileName], only_prose: bool) -> Option<Names> {
        let (mut wanted, mut changed) = (&self.weavers | &self.missed, BTreeSet::<&Subject>::new());
        wanted.extend(self.lasting.iter().filter(|_| !only_prose || self.skips_steps != Some(true)).cloned());
        let mut changed_names = HashSet::new();
        for expression in document {
            let (tokens, known) = (&expression.tokens, self.uses.get(&text_of(&expression.tokens)));
            let is_reached = tokens.iter().any(|token| changed_names.contains(token.as_str()))
                || expression.reads.iter().any(|subject| changed.contains(subject))
                || known.is_some_and(|(_, read)| read.iter().any(|name| files.contains(&name)));
            let is_new = !self.known.contains(&identity(expression));
            if is_new {
                wanted.extend(self.named_in(tokens));
            }
            if is_new || is_reached {
                wanted.extend(known.iter().flat_map(|(set, _)| &self.sets[*set]).cloned());
                changed_names.extend(expression.writes.iter().filter_map(Subject::variable));
                changed.extend(&expression.writes);
            }
        }
        let mut queue = Vec::from_iter(wanted.iter().cloned());
        while let Some(name) = queue.pop() {
            let companions = self.companions.get(&name).into_iter().flatten();
            queue.extend(companions.filter(|other| wanted.insert((*other).clone())).cloned());
        }
        (!wanted.contains(ALL)).then_some(wanted)
    }

    fn named_in(&self, tokens: &[String]) -> Names {
        let mut named = Names::new();
        for (at, token) in tokens.iter().enumerate() {
            let (before, after) =
                (at.checked_sub(1).map(|at| tokens[at].as_str()), tokens.get(at + 1).map(String::as_str));
            let is_open =
                || SEES_ALL.iter().chain(&[Does::Attach, Does::ComputeNames]).any(|does| does.includes(token));
            match (before, after) {
                (_, Some("::" | ":::")) if is_base(token) || self.companions.contains_key(token) => {
                    _ = named.insert(token.clone())
                }
                (_, Some("::" | ":::")) => _ = named.insert(ALL.to_owned()),
                (_, Some("(")) if is_open() => _ = named.insert(ALL.to_owned()),
                (Some("$" | "@" | "::" | ":::"), _) | (_, Some("=")) => {}
                _ => {
                    let providers = self.exports.iter().filter(|(_, names)| names.contains(token));
                    named.extend(
                        providers
                            .map(|(package, _)| package)
                            .chain(self.holders.get(token).into_iter().flatten())
                            .cloned(),
                    );
                }
            }
        }
        named
    }
}
