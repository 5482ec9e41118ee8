//! The safe defaults for state that a step may have changed where no observer sees.

use std::collections::BTreeSet;

use super::{Rule, Run, unseen};
use crate::language::{Does, known};
use crate::model::protocol::Flag;
use crate::model::{GRID_PAGE, LAST_ERROR, LAST_PLOT, LAST_UPDATE, Trace, WORKERS, is_pointer};

/// The step is taken to have changed each hidden variable whose rule applies.
pub(super) const RULES: &[(Rule, &str)] = &[
    (defines_classes, "<state methods>"),
    (may_add_methods_to_a_class, "<state methods>"),
    (unloads_a_package, "<state base>"),
    (changes_rs_own_data, "<state base>"),
    (patches_a_package, "<state base>"),
    (changes_the_process, "<state base>"),
    (leaves_workers, WORKERS),
    (draws_a_remembered_plot, LAST_PLOT),
    (draws_with_grid_by_default, GRID_PAGE),
    (catches_an_error, LAST_ERROR),
    (updates_in_place, LAST_UPDATE),
];

/// The tables of the methods package cannot be put back.
fn defines_classes(run: &Run, _: &Trace) -> bool {
    run.report.has(Flag::Classes)
}

/// A generator of a reference class changes that class, as in `Account$methods(...)`, and nothing shows.
fn may_add_methods_to_a_class(run: &Run, trace: &Trace) -> bool {
    let mut values = trace.variables_read().filter_map(|name| run.mirror.variables.value(name));
    values.any(|value| value.is_function && value.has_s4 && value.object.is_none()) && unseen::is_idle(run, trace)
}

/// A trace can only load one.
fn unloads_a_package(run: &Run, _: &Trace) -> bool {
    run.report.has(Flag::Unloaded)
}

/// Such as a package's own copy of a data set, or the methods of the author's own generics.
fn changes_rs_own_data(run: &Run, _: &Trace) -> bool {
    run.report.has(Flag::ChangedR)
}

/// A namespace is compared only where it was unlocked.
fn patches_a_package(run: &Run, _: &Trace) -> bool {
    run.certain.calls_any(&["assign"]) && run.certain.does(Does::FindNamespace)
}

/// R offers no way to read what these functions set.
fn changes_the_process(run: &Run, _: &Trace) -> bool {
    run.certain.does(Does::ChangeProcess)
}

/// Forked workers are still there, and later code may collect from them.
fn leaves_workers(run: &Run, trace: &Trace) -> bool {
    (run.report.has(Flag::Forked) || trace.uses(WORKERS)) && run.report.has(Flag::HasWorkers)
}

/// That memory is left out of the package's state, since each plot replaces it.
fn draws_a_remembered_plot(_: &Run, trace: &Trace) -> bool {
    let remembers = |name: &String| known::package(name).is_some_and(|package| package.remembers_plot);
    trace.footprint.graphical && trace.footprint.packages.iter().any(remembers)
}

/// Of R's default device, only what base graphics need is put back.
fn draws_with_grid_by_default(run: &Run, _: &Trace) -> bool {
    run.report.has(Flag::DrewWithGrid)
}

/// `geterrmessage` shows it later.
fn catches_an_error(run: &Run, _: &Trace) -> bool {
    run.report.has(Flag::CaughtError)
}

/// `.Last.updated` counts the rows later.
fn updates_in_place(run: &Run, _: &Trace) -> bool {
    run.report.has(Flag::InPlace)
}

/// The hidden variables that the step is taken to have changed.
pub(super) fn writes(run: &Run, trace: &Trace) -> BTreeSet<String> {
    let mut names = unseen::changed_states(run, trace);
    names.extend(RULES.iter().filter(|(applies, _)| applies(run, trace)).map(|(_, name)| (*name).to_owned()));
    // Code that can reach a native object through a package's state is taken to use it, as with a registered cluster.
    let held = trace.ambient.iter().filter_map(|read| read.subject.variable()).filter(|name| is_pointer(name));
    names.extend(held.filter(|name| run.report.values.iter().all(|sent| sent.name != *name)).map(str::to_owned));
    names
}
