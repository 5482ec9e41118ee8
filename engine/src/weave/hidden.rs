//! The safe defaults for what no observer sees: state that an expression may have changed out of sight, and how far
//! its trace can be trusted.

use std::collections::BTreeSet;

use super::loading::only_loads;
use super::report::{Report, SINK};
use super::session::{Running, Session};
use crate::code::Mentions;
use crate::code::vocabulary::{self, is_base, is_setter};
use crate::trace::{Reuse, Trace};
use crate::world::{OWN_DEVICE, SEED, is_hidden, is_native, state_of};

/// Stands for lattice's memory of its last plot.
const LAST_LATTICE: &str = "<lattice last.object>";
/// Stands for R's memory of the last error that was caught.
const LAST_ERROR: &str = "<base last.error>";
/// Stands for data.table's count of the rows that it changed last.
const LAST_UPDATE: &str = "<data.table last.updated>";

/// Whether anything at all was seen to come of an expression.
fn has_result(report: &Report, trace: &Trace) -> bool {
    report.sent().any(|sent| sent.name != SEED)
        || !(report.settings.is_empty()
            && trace.files.is_empty()
            && report.list("gone").is_empty()
            && report.list("devices").is_empty())
        || report.flag("in_place")
        || trace.console.is_some()
}

impl Session<'_> {
    /// The hidden variables that the expression is taken to have read, beyond its ambient ones.
    pub(super) fn hidden_reads(&self, code: &Mentions) -> Vec<String> {
        let readers = [
            (vocabulary::READ_DEVICES, OWN_DEVICE),
            (vocabulary::READ_LAST_LATTICE, LAST_LATTICE),
            (&["geterrmessage"], LAST_ERROR),
            (&[".Last.updated"], LAST_UPDATE),
        ];
        readers.iter().filter(|(functions, _)| code.has_any(functions)).map(|(_, name)| (*name).to_owned()).collect()
    }

    /// The hidden variables that it is taken to have changed.
    pub(super) fn hidden_writes(
        &self,
        running: &Running,
        code: &Mentions,
        report: &Report,
        trace: &Trace,
    ) -> BTreeSet<String> {
        let mut states = BTreeSet::new();
        let is_idle = !has_result(report, trace) && !trace.is_slow() && !running.step.code.has("stopifnot");
        let reads_generator = trace
            .variables_read()
            .filter_map(|name| self.world.variables.get(name))
            .any(|binding| binding.value.is_function && binding.value.has_s4 && binding.value.object.is_none());
        if report.flag("classes") || (is_idle && reads_generator) {
            states.insert(state_of("methods"));
        }
        let patches_package = code.calls_any(&["assign"]) && code.calls_any(vocabulary::FIND_NAMESPACE);
        if report.flag("unloaded") || patches_package || code.calls_any(vocabulary::CHANGE_PROCESS) {
            states.insert(state_of("base"));
        }
        let is_small = |name: &str| self.world.variables.get(name).is_none_or(|binding| binding.value.size < 1000);
        let keeps_old_setting = running.step.code.targets.iter().any(|name| vocabulary::is_name_of_old_setting(name))
            && trace.variables_read().all(is_small)
            && report.values.iter().all(|sent| sent.value.size < 1000);
        let (native_calls, rebinding_calls) = (report.list("native_calls"), report.list("rebinding_calls"));
        let packages = &self.world.packages;
        let called = code.calls.iter().filter_map(|name| Some((packages.providing_package(name)?, name.as_str())));
        let watched = running
            .forecast
            .package_calls
            .iter()
            .chain(&code.qualified)
            .map(|(package, name)| (package.as_str(), name.as_str()));
        let attached = trace
            .attaches
            .iter()
            .flat_map(|package| code.calls.iter().map(move |name| (package.as_str(), name.as_str())));
        let newly_found =
            attached.filter(|(package, name)| self.new_exports(report, package).iter().any(|export| export == name));
        for (package, function) in called.chain(watched).chain(newly_found) {
            let is_foreign = !is_base(package) && package != "knitr" && trace.footprint.packages.contains(package);
            let was_watched = running.forecast.package_calls.iter().any(|(_, watched)| watched == function);
            let is_out_of_sight = native_calls.contains(&format!("{package} {function}"))
                || !was_watched
                || function.ends_with("efaults");
            let is_seen_elsewhere = (package == "ggplot2" && function.contains("theme"))
                || (package == "data.table" && report.flag("in_place"));
            let rebinds =
                rebinding_calls.contains(&format!("{package} {function}")) && (is_setter(function) || !trace.is_slow());
            let is_direct = running.step.code.has(function);
            let looks_like_setter = is_setter(function) || (keeps_old_setting && is_direct && !trace.is_slow());
            if is_foreign
                && !is_seen_elsewhere
                && (rebinds || (looks_like_setter && is_out_of_sight) || (is_idle && is_direct))
            {
                states.insert(state_of(package));
                // A package that has been given a seed has a generator of its own, which each later use moves on.
                if function.to_lowercase().ends_with("seed") {
                    states.insert(state_of(&format!("{package} generator")));
                }
            }
        }
        for package in &trace.footprint.packages {
            let is_called = || called_package(code, package, self);
            if self.world.variables.get(&state_of(&format!("{package} generator"))).is_some() && is_called() {
                states.insert(state_of(package));
            }
        }
        if trace.footprint.graphical && trace.footprint.packages.contains("lattice") {
            states.insert(LAST_LATTICE.into());
        }
        states.extend(report.flag("caught_error").then(|| LAST_ERROR.to_owned()));
        states.extend(report.flag("in_place").then(|| LAST_UPDATE.to_owned()));
        states
    }

    /// Whether the expression only queried the databases that it used. Any other use of a native object counts as
    /// a change to it.
    pub(super) fn only_queries(&self, code: &Mentions, read: &BTreeSet<String>) -> bool {
        let (variables, packages) = (&self.world.variables, &self.world.packages);
        let called = code.calls.iter().filter_map(|name| Some((packages.providing_package(name)?, name.as_str())));
        let called = called.chain(code.qualified.iter().map(|(package, name)| (package.as_str(), name.as_str())));
        let called: Vec<_> = called.filter(|(package, _)| !is_base(package)).collect();
        let is_query = |(package, name): &(&str, &str)| match *package {
            "DBI" | "RSQLite" => vocabulary::READ_DATABASE.contains(name) && (*name != "dbGetQuery" || code.has_query),
            "dplyr" | "dbplyr" => {
                !name.starts_with("rows_") && !name.starts_with("db_") && !matches!(*name, "compute" | "copy_to")
            }
            _ => matches!(*package, "glue" | "magrittr"),
        };
        let holders = read.iter().filter(|name| !is_hidden(name)).filter_map(|name| variables.get(name));
        let mut holders = holders.filter(|binding| binding.value.refs.iter().any(|cell| is_native(cell)));
        let is_connection = |class: &String| class.ends_with("Connection") || class == "duckdb_connection";
        !called.is_empty()
            && !code.has_statement
            && !code.dynamic
            && called.iter().all(is_query)
            && holders.all(|binding| binding.value.classes.iter().any(is_connection))
    }

    /// The names that a package brought, if the expression attached it.
    pub(super) fn new_exports(&self, report: &Report, package: &str) -> Vec<String> {
        let mut entries = report.summary.get("search").items();
        entries
            .find(|entry| entry.get("name").string().strip_prefix("package:") == Some(package))
            .map(|entry| entry.get("names").strings())
            .unwrap_or_default()
    }

    /// The packages that the expression attached, in order; `None` if it changed the search path in any other way.
    pub(super) fn attached_by(&self, report: &Report) -> Option<Vec<String>> {
        let (before, after): (Vec<_>, Vec<_>) = (
            self.world.packages.search_path().collect(),
            report.summary.get("search").items().map(|entry| entry.get("name").string()).collect(),
        );
        let (new, rest) = after.split_at(after.len().saturating_sub(before.len()));
        let packages = new.iter().rev().map(|entry| entry.strip_prefix("package:").map(str::to_owned));
        (after.is_empty() || rest == before).then(|| packages.collect()).flatten()
    }

    pub(super) fn reuse(&self, running: &Running, code: &Mentions, report: &Report, trace: &Trace) -> Reuse {
        let is_diverted = self.world.settings.contains_key(SINK) || report.summary.get("sinks").number() != 0.0;
        let shares_interpreter = vocabulary::INTERPRETERS
            .iter()
            .any(|(engine, package)| trace.footprint.packages.contains(*package) && self.locator.has_engine(engine));
        // The author's own promises and active bindings must be there to be used.
        let has_unstored = report.values.iter().any(|sent| sent.is_unstored && !is_hidden(&sent.name));
        // Box-Muller, and a generator of the user's own, keep state outside `.Random.seed`.
        let kinds = report
            .values
            .iter()
            .filter_map(|sent| sent.value.generator)
            .chain(trace.variables_read().any(|name| name == SEED).then(|| self.world.variables.generator()));
        let has_hidden_generator =
            kinds.into_iter().any(|(kind, _)| kind % 100 == 5 || matches!(kind / 100 % 100, 2 | 3));
        if report.flag("must_run")
            || report.flag("counts_drawing")
            || has_hidden_generator
            || is_diverted
            || only_loads(&running.step.code)
            || shares_interpreter
            || has_unstored
            || self.attached_by(report).is_none()
            || !report.list("pinned").is_empty()
            || code.calls_any(vocabulary::ACT_AT_ONCE)
            || trace.variables_written().any(|name| name == state_of("base") || name == state_of("methods"))
        {
            Reuse::Never
        } else if running.step.is_closing {
            Reuse::Always
        } else if !has_result(report, trace)
            || !trace.settings.is_empty()
            || code.dynamic
            || code.calls_any(vocabulary::INSPECT_PROCESS)
        {
            Reuse::IfSlow
        } else if running.forecast.is_inert && trace.footprint.packages.is_empty() {
            Reuse::Always
        } else {
            Reuse::UnlessTrivial
        }
    }
}

fn called_package(code: &Mentions, package: &str, session: &Session) -> bool {
    code.qualified.iter().any(|(named, _)| named == package)
        || code.symbols().any(|name| session.world.packages.providing_package(name) == Some(package))
}
