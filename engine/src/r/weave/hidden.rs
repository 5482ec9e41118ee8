//! The safe defaults for what no observer sees: state that an expression may have changed out of sight, and how far
//! its trace can be trusted.

use std::collections::BTreeSet;

use super::loading::only_loads;
use super::report::{Report, SINK};
use super::session::{Running, Session};
use super::unseen::{Inquiry, has_result};
use crate::language::{Mentions, vocabulary};
use crate::model::subject::Subject;
use crate::model::trace::{Reuse, Trace};
use crate::model::variable::{OWN_DEVICE, SEED, is_hidden, state_of};

/// Stands for lattice's memory of its last plot.
const LAST_LATTICE: &str = "<lattice last.object>";
/// Stands for R's memory of the last error that was caught.
const LAST_ERROR: &str = "<base last.error>";
/// Stands for data.table's count of the rows that it changed last.
const LAST_UPDATE: &str = "<data.table last.updated>";
/// Stands for forked workers that have not been waited for.
pub(super) const WORKERS: &str = "<state parallel>";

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
        let inquiry = Inquiry { session: self, running, code, report, trace };
        let (mut states, is_idle) = (inquiry.changed_states(), inquiry.is_idle());
        let reads_generator = trace
            .variables_read()
            .filter_map(|name| self.mirror.variables.get(name))
            .any(|binding| binding.value.is_function && binding.value.has_s4 && binding.value.object.is_none());
        if report.flag("classes") || (is_idle && reads_generator) {
            states.insert(state_of("methods"));
        }
        let patches_package = code.calls_any(&["assign"]) && code.calls_any(vocabulary::FIND_NAMESPACE);
        if report.flag("unloaded")
            || report.flag("changed_r")
            || patches_package
            || code.calls_any(vocabulary::CHANGE_PROCESS)
        {
            states.insert(state_of("base"));
        }
        // Code that can reach a native object through a package's state is taken to use it, as with a registered cluster.
        let held = trace.ambient.iter().filter_map(|read| match &read.subject {
            Subject::Variable(name) if name.starts_with("<native ") => Some(name),
            _ => None,
        });
        states.extend(held.filter(|name| report.values.iter().all(|sent| sent.name != **name)).cloned());
        let uses_workers = report.flag("forked") || trace.variables_read().any(|name| name == WORKERS);
        states.extend((uses_workers && report.flag("has_workers")).then(|| WORKERS.to_owned()));
        if trace.footprint.graphical && trace.footprint.packages.contains("lattice") {
            states.insert(LAST_LATTICE.into());
        }
        states.extend(report.flag("caught_error").then(|| LAST_ERROR.to_owned()));
        states.extend(report.flag("in_place").then(|| LAST_UPDATE.to_owned()));
        states
    }

    /// The packages that the expression attached, in order; `None` if it changed the search path in any other way.
    pub(super) fn attached_by(&self, report: &Report) -> Option<Vec<String>> {
        let (before, after): (Vec<_>, Vec<_>) = (
            self.mirror.packages.search_path().collect(),
            report.summary.get("search").items().map(|entry| entry.get("name").string()).collect(),
        );
        let (new, rest) = after.split_at(after.len().saturating_sub(before.len()));
        let packages = new.iter().rev().map(|entry| entry.strip_prefix("package:").map(str::to_owned));
        (after.is_empty() || rest == before).then(|| packages.collect()).flatten()
    }

    pub(super) fn reuse(&self, running: &Running, code: &Mentions, report: &Report, trace: &Trace) -> Reuse {
        let is_diverted = self.mirror.settings.contains_key(SINK) || report.summary.get("sinks").number() != 0.0;
        // The author's own promises and active bindings must be there to be used.
        let has_unstored = report.values.iter().any(|sent| sent.is_unstored && !is_hidden(&sent.name));
        // Box-Muller, and a generator of the user's own, keep state outside `.Random.seed`.
        let kinds = report
            .values
            .iter()
            .filter_map(|sent| sent.value.generator)
            .chain(trace.variables_read().any(|name| name == SEED).then(|| self.mirror.variables.generator()));
        let has_hidden_generator =
            kinds.into_iter().any(|(kind, _)| kind % 100 == 5 || matches!(kind / 100 % 100, 2 | 3));
        if report.flag("must_run")
            || report.flag("counts_drawing")
            || has_hidden_generator
            || is_diverted
            || only_loads(&running.step.code)
            || has_unstored
            || self.attached_by(report).is_none()
            || !report.list("pinned").is_empty()
            || code.calls_any(vocabulary::ACT_AT_ONCE)
            || trace.variables_written().any(|name| name == state_of("base") || name == state_of("methods"))
        {
            Reuse::Never
        } else if running.step.is_closing || report.flag("used_pointers") {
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
