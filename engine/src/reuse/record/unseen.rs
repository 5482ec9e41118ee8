//! Settings in compiled code, which no observer sees. We ask of each call what it was for: one that is given only
//! small plain values, and whose own value is dropped or is as small, may have set something.

use std::collections::{BTreeMap, BTreeSet};

use super::Run;
use crate::language::statements::{Fate, Statement, bare};
use crate::language::vocabulary::{IMPLICIT_CLASSES, is_setter};
use crate::language::{is_base, known};
use crate::model::protocol::Flag;
use crate::model::{Mark, SEED, Trace, Value, is_hidden, state_of};
use crate::reuse::Report;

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

/// A step whose calls are being judged.
struct Inquiry<'a> {
    run: &'a Run<'a>,
    report: &'a Report,
    trace: &'a Trace,
}

/// The hidden variables that stand for the compiled state which the step may have changed.
pub(super) fn changed_states(run: &Run, trace: &Trace) -> BTreeSet<String> {
    Inquiry { run, report: run.report, trace }.changed_states()
}

/// Whether the step was quick, and nothing was seen to come of it outside packages.
pub(super) fn is_idle(run: &Run, trace: &Trace) -> bool {
    !has_result(run.report, trace) && !trace.is_slow() && !run.step.code.has("stopifnot")
}

impl Inquiry<'_> {
    fn changed_states(&self) -> BTreeSet<String> {
        let mirror = self.run.mirror;
        let mut states = BTreeSet::new();
        for ((package, function), doubt) in self.doubtful_calls() {
            let mut keepers = match doubt {
                Doubt::Slight => Vec::from_iter(mirror.packages.may_keep_settings(&package).then(|| package.clone())),
                _ => mirror.packages.reach_of(&package, |conduct| conduct.keeps_settings),
            };
            keepers.extend((doubt == Doubt::Certain && mirror.packages.is_compiled(&package)).then(|| package.clone()));
            for keeper in keepers {
                let is_stranger = doubt >= Doubt::Strong && known::conduct(&keeper).is_none();
                let moves_on = is_stranger || function.to_lowercase().ends_with("seed");
                states.extend(moves_on.then(|| moving_state_of(&keeper)));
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
        let own = &self.run.step.code;
        if is_idle(self.run, self.trace) && !own.only_loads() {
            add(&mut own.statements.iter().flat_map(|statement| statement.functions.clone()), Doubt::Certain);
            // `object$field <- value` and `object$method()` name no function.
            let objects = own.names.iter().filter(|name| own.calls.contains("$") && self.value(name).is_none());
            add(&mut objects.cloned(), Doubt::Strong);
        }
        if self.deals_in_settings() && !own.only_loads() {
            let qualified = self.run.certain.qualified.iter().map(|(package, name)| format!("{package}::{name}"));
            add(&mut self.run.certain.symbols().cloned().chain(qualified), Doubt::Slight);
        }
        calls
    }

    /// Those of its own code, of its scripts, and of the author's functions that it called.
    fn statements(&self) -> Vec<Statement> {
        let is_shown = self.run.is_shown_by_r && self.trace.console.is_some();
        let is_dropped = self.report.summary.classes.is_empty() && !is_shown && !self.run.step.is_inline;
        let settle = |statement: &Statement, is_dropped: bool| match statement.fate {
            Fate::Last => Statement { fate: if is_dropped { Fate::Dropped } else { Fate::Used }, ..statement.clone() },
            _ => statement.clone(),
        };
        let has_one_effect = self.has_outward_effect() && self.run.step.code.statements.len() == 1;
        let own = self.run.step.code.statements.iter().map(|one| settle(one, is_dropped && !has_one_effect));
        let in_scripts = self.report.scripts.iter().flat_map(|script| &script.statements);
        let mut all: Vec<Statement> = own.chain(in_scripts.map(|one| settle(one, true))).collect();
        let mut functions: Vec<(&String, &Value)> =
            self.run.certain.symbols().filter_map(|name| Some((name, self.value(name)?))).collect();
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
            None => self.run.mirror.packages.is_data_set(name),
        };
        let is_named_so = statement.functions.iter().any(|function| is_setter(bare(function)));
        // What a local variable held is not known, so an effect that was seen may explain the call.
        let is_explained =
            statement.has_locals && (self.report.has(Flag::InPlace) || (self.has_outward_effect() && !is_named_so));
        if statement.names.iter().any(is_data) || is_explained {
            return None;
        }
        match &statement.fate {
            Fate::Dropped if self.report.has(Flag::InPlace) && !statement.names.is_empty() && !is_named_so => None,
            Fate::Dropped => Some(Doubt::Strong),
            Fate::Kept(name) => self.value(name).is_none_or(could_be_setting).then_some(Doubt::Slight),
            Fate::Last | Fate::Used => {
                (is_named_so && (!statement.has_locals || self.reads_no_data())).then_some(Doubt::Slight)
            }
        }
    }

    fn has_outward_effect(&self) -> bool {
        !self.trace.files.is_empty() || self.report.has(Flag::Graphical)
    }

    fn reads_no_data(&self) -> bool {
        let read = self.trace.variables_read().filter(|name| !is_hidden(name) && *name != SEED);
        read.filter_map(|name| self.run.mirror.variables.get(name)).all(|binding| could_be_setting(&binding.value))
    }

    /// Whether it is quick, and all that went in and came out could be settings.
    fn deals_in_settings(&self) -> bool {
        let mut written = self.report.values.iter().filter(|sent| !is_hidden(&sent.name));
        let is_data_set = |name: &String| self.value(name).is_none() && self.run.mirror.packages.is_data_set(name);
        !self.trace.is_slow() && !self.run.step.is_inline
            && !self.run.step.code.only_defines
            && !self.has_outward_effect()
            && self.reads_no_data()
            && !self.run.certain.names.iter().any(is_data_set)
            && !self.trace.marks.contains(&Mark::Unseeded)
            // Compiled code often starts a generator that has no seed, and draws nothing.
            && written.all(|sent| sent.value.generator.map_or(could_be_setting(&sent.value), |(_, seeded)| !seeded))
            && self.report.output.as_ref().is_none_or(|output| output.value.size < SMALL)
            && self.report.summary.classes.iter().all(|class| IMPLICIT_CLASSES.contains(&class.as_str()))
    }

    /// A variable as the expression left it.
    fn value(&self, name: &str) -> Option<&Value> {
        let written = self.report.values.iter().find(|sent| sent.name == name).map(|sent| &sent.value);
        written.or_else(|| self.run.mirror.variables.value(name))
    }

    /// The package and name of a function that is neither R's own nor the author's.
    fn resolve(&self, function: &str) -> Option<(String, String)> {
        let (package, name) = match function.split_once("::") {
            Some(qualified) => qualified,
            None if self.value(function).is_some_and(|value| value.is_function) => return None,
            None => {
                let exports = |package: &&String| self.report.exports_of(package).iter().any(|name| name == function);
                let attached = self.trace.attaches.iter().rev().find(exports).map(String::as_str);
                (attached.or_else(|| self.run.mirror.packages.providing_package(function))?, function)
            }
        };
        (!is_base(package) && package != "knitr").then(|| (package.to_owned(), name.to_owned()))
    }
}

/// Whether anything at all was seen to come of an expression, apart from changes to the state of packages.
pub(super) fn has_result(report: &Report, trace: &Trace) -> bool {
    report.sent().any(|sent| sent.name != SEED)
        || !(report.settings.is_empty() && trace.files.is_empty())
        || !(report.summary.gone.is_empty() && report.summary.devices.is_empty())
        || report.has(Flag::InPlace)
        || trace.console.is_some()
}
