//! Settings in compiled code, which no observer sees. We ask of each call what it was for: one that is given only
//! small plain values, and whose own value is dropped or is as small, may have set something.

use std::collections::{BTreeMap, BTreeSet};

use super::loading::only_loads;
use super::report::Report;
use super::session::{Running, Session};
use crate::language::statements::{Fate, Statement, bare};
use crate::language::vocabulary::{IMPLICIT_CLASSES, is_base, is_setter};
use crate::language::{Mentions, known};
use crate::model::trace::{Mark, Trace, Value};
use crate::model::variable::{SEED, is_hidden, state_of};
use crate::source::unit::Flavour;

/// A setting takes no more bytes than this.
const SMALL: u64 = 2000;

/// How sure we are that a call was made for an effect on its package.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Doubt {
    /// Its value is used, and may be the old setting.
    Slight,
    /// Its value is dropped.
    Strong,
    /// Nothing at all came of it.
    Certain,
}

fn could_be_setting(value: &Value) -> bool {
    value.is_function || (value.size < SMALL && value.classes.is_empty() && value.refs.is_empty())
}

/// Marks a package whose state each later use moves on, as a generator's or an interpreter's.
fn moving_state_of(package: &str) -> String {
    state_of(&format!("{package} generator"))
}

/// A finished expression, with what is needed to judge its calls.
pub(super) struct Inquiry<'a> {
    pub session: &'a Session<'a>,
    pub running: &'a Running,
    /// The code that it ran for certain.
    pub code: &'a Mentions,
    pub report: &'a Report,
    pub trace: &'a Trace,
}

impl Inquiry<'_> {
    /// The hidden variables that stand for the compiled state which it may have changed.
    pub fn changed_states(&self) -> BTreeSet<String> {
        let mirror = &self.session.mirror;
        let mut states = BTreeSet::new();
        for ((package, function), doubt) in self.doubtful_calls() {
            let mut keepers = match doubt {
                Doubt::Slight => Vec::from_iter(mirror.packages.may_keep_settings(&package).then(|| package.clone())),
                _ => mirror.packages.reach_of(&package, |conduct| conduct.keeps_settings),
            };
            keepers.extend((doubt == Doubt::Certain && mirror.packages.is_compiled(&package)).then(|| package.clone()));
            for keeper in keepers {
                let is_stranger = doubt >= Doubt::Strong && known::conduct(&keeper).is_none();
                states.extend(
                    (is_stranger || function.to_lowercase().ends_with("seed")).then(|| moving_state_of(&keeper)),
                );
                states.insert(state_of(&keeper));
            }
        }
        for package in &self.trace.footprint.packages {
            let interprets = known::conduct(package).is_some_and(|conduct| conduct.interprets);
            if interprets || mirror.variables.get(&moving_state_of(package)).is_some() {
                states.insert(state_of(package));
            }
        }
        states
    }

    fn doubtful_calls(&self) -> BTreeMap<(String, String), Doubt> {
        let mut calls = BTreeMap::new();
        let mut add = |functions: &mut dyn Iterator<Item = String>, doubt: Doubt| {
            for call in functions.filter_map(|function| self.resolve(&function)) {
                calls.entry(call).and_modify(|known: &mut Doubt| *known = doubt.max(*known)).or_insert(doubt);
            }
        };
        for statement in self.statements() {
            if let Some(doubt) = self.judge(&statement) {
                add(&mut statement.functions.into_iter(), doubt);
            }
        }
        let own = &self.running.step.code;
        if self.is_idle() && !only_loads(own) {
            add(&mut own.statements.iter().flat_map(|statement| statement.functions.clone()), Doubt::Certain);
            // `object$field <- value` and `object$method()` name no function.
            let objects = own.names.iter().filter(|name| own.calls.contains("$") && self.value(name).is_none());
            add(&mut objects.cloned(), Doubt::Strong);
        }
        if self.deals_in_settings() && !only_loads(own) {
            let qualified = self.code.qualified.iter().map(|(package, name)| format!("{package}::{name}"));
            add(&mut self.code.symbols().cloned().chain(qualified), Doubt::Slight);
        }
        calls
    }

    /// Those of its own code, of its scripts, and of the author's functions that it called.
    fn statements(&self) -> Vec<Statement> {
        // R itself shows the values of a script, on the console.
        let is_shown = self.session.job.flavour == Flavour::Script && self.trace.console.is_some();
        let is_dropped = self.report.list("classes").is_empty() && !is_shown && !self.running.step.is_inline;
        let settle = |statement: &Statement, is_dropped: bool| match statement.fate {
            Fate::Last => Statement { fate: if is_dropped { Fate::Dropped } else { Fate::Used }, ..statement.clone() },
            _ => statement.clone(),
        };
        let has_one_effect = self.has_outward_effect() && self.running.step.code.statements.len() == 1;
        let own = self.running.step.code.statements.iter().map(|one| settle(one, is_dropped && !has_one_effect));
        let in_scripts = self.report.scripts.iter().flat_map(|script| &script.statements);
        let mut all: Vec<Statement> = own.chain(in_scripts.map(|one| settle(one, true))).collect();
        let mut functions: Vec<(&String, &Value)> =
            self.code.symbols().filter_map(|name| Some((name, self.value(name)?))).collect();
        functions.retain(|(_, value)| value.is_function);
        functions.dedup_by_key(|(name, _)| *name);
        all.extend(functions.iter().flat_map(|(_, value)| &value.mentions.statements).map(|one| settle(one, false)));
        // The last call of a function is dropped where the call to that function is.
        while let Some(at) = functions.iter().position(|(name, _)| {
            all.iter().any(|statement| statement.fate == Fate::Dropped && statement.functions.contains(*name))
        }) {
            all.extend(functions.swap_remove(at).1.mentions.statements.iter().map(|one| settle(one, true)));
        }
        all
    }

    fn judge(&self, statement: &Statement) -> Option<Doubt> {
        let is_data = |name: &String| match self.value(name) {
            Some(value) => !could_be_setting(value),
            None => self.session.mirror.packages.is_data_set(name),
        };
        let is_named_so = statement.functions.iter().any(|function| is_setter(bare(function)));
        // What a local variable held is not known, so an effect that was seen may explain the call.
        let is_explained =
            statement.has_locals && (self.report.flag("in_place") || (self.has_outward_effect() && !is_named_so));
        if statement.names.iter().any(is_data) || is_explained {
            return None;
        }
        match &statement.fate {
            Fate::Dropped if self.report.flag("in_place") && !statement.names.is_empty() && !is_named_so => None,
            Fate::Dropped => Some(Doubt::Strong),
            Fate::Kept(name) => self.value(name).is_none_or(could_be_setting).then_some(Doubt::Slight),
            Fate::Last | Fate::Used => {
                (is_named_so && (!statement.has_locals || self.reads_no_data())).then_some(Doubt::Slight)
            }
        }
    }

    fn has_outward_effect(&self) -> bool {
        !self.trace.files.is_empty() || self.report.flag("graphical")
    }

    /// Whether it was quick, and nothing was seen to come of it outside packages.
    pub fn is_idle(&self) -> bool {
        !has_result(self.report, self.trace) && !self.trace.is_slow() && !self.running.step.code.has("stopifnot")
    }

    fn reads_no_data(&self) -> bool {
        let read = self.trace.variables_read().filter(|name| !is_hidden(name) && *name != SEED);
        read.filter_map(|name| self.session.mirror.variables.get(name)).all(|binding| could_be_setting(&binding.value))
    }

    /// Whether it is quick, and all that went in and came out could be settings.
    fn deals_in_settings(&self) -> bool {
        let mut written = self.report.values.iter().filter(|sent| !is_hidden(&sent.name));
        !self.trace.is_slow()
            && !self.running.step.is_inline
            && !self.running.step.code.only_defines
            && !self.has_outward_effect()
            && self.reads_no_data()
            && !self.code.names.iter().any(|name| {
                self.value(name).is_none() && self.session.mirror.packages.is_data_set(name)
            })
            && !self.trace.marks.contains(&Mark::Unseeded)
            // Compiled code often starts a generator that has no seed, and draws nothing.
            && written.all(|sent| sent.value.generator.map_or(could_be_setting(&sent.value), |(_, seeded)| !seeded))
            && self.report.output.as_ref().is_none_or(|output| output.value.size < SMALL)
            && self.report.list("classes").iter().all(|class| IMPLICIT_CLASSES.contains(&class.as_str()))
    }

    /// A variable as the expression left it.
    fn value(&self, name: &str) -> Option<&Value> {
        let written = self.report.values.iter().find(|sent| sent.name == name).map(|sent| &sent.value);
        written.or_else(|| self.session.mirror.variables.get(name).map(|binding| &*binding.value))
    }

    /// The package and name of a function that is neither R's own nor the author's.
    fn resolve(&self, function: &str) -> Option<(String, String)> {
        let (package, name) = match function.split_once("::") {
            Some(qualified) => qualified,
            None if self.value(function).is_some_and(|value| value.is_function) => return None,
            None => {
                let exports = |package: &&String| self.report.exports_of(package).iter().any(|name| name == function);
                let attached = self.trace.attaches.iter().rev().find(exports).map(String::as_str);
                (attached.or_else(|| self.session.mirror.packages.providing_package(function))?, function)
            }
        };
        (!is_base(package) && package != "knitr").then(|| (package.to_owned(), name.to_owned()))
    }
}

/// Whether anything at all was seen to come of an expression, apart from changes to the state of packages.
pub(super) fn has_result(report: &Report, trace: &Trace) -> bool {
    report.sent().any(|sent| sent.name != SEED)
        || !(report.settings.is_empty()
            && trace.files.is_empty()
            && report.list("gone").is_empty()
            && report.list("devices").is_empty())
        || report.flag("in_place")
        || trace.console.is_some()
}
