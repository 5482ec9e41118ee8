//! How far a trace can stand in for a run.

use super::{Rule, Run, unseen};
use crate::language::Does;
use crate::model::protocol::Flag;
use crate::model::{Reuse, SEED, Trace, bared, is_hidden, state_of};
use crate::reuse::course::SINK;

/// The first rule that applies decides.
pub(super) const RULES: &[(Rule, Reuse)] = &[
    (is_refused_by_the_runtime, Reuse::Never),
    (counts_drawing, Reuse::Never),
    (uses_a_hidden_generator, Reuse::Never),
    (is_diverted, Reuse::Never),
    (writes_a_hidden_global, Reuse::Never),
    (changes_knitrs_tables, Reuse::Never),
    (only_loads, Reuse::Never),
    (makes_a_lazy_variable, Reuse::Never),
    (reorders_the_search_path, Reuse::Never),
    (pins_a_cell, Reuse::Never),
    (acts_at_once, Reuse::Never),
    (changes_r_itself, Reuse::Never),
    (takes_a_plot, Reuse::Always),
    (needs_real_pointers, Reuse::Always),
    (has_no_result, Reuse::IfSlow),
    (changes_a_setting, Reuse::IfSlow),
    (computes_names, Reuse::IfSlow),
    (inspects_the_process, Reuse::IfSlow),
    (is_pure, Reuse::Always),
];

pub(super) fn reuse(run: &Run, trace: &Trace) -> Reuse {
    RULES.iter().find(|(applies, _)| applies(run, trace)).map_or(Reuse::UnlessTrivial, |(_, reuse)| *reuse)
}

/// Whether it is never reused for a reason that does not end with its document. What the document leaves of variables,
/// tables and the search path is judged by itself.
pub(super) fn spills(run: &Run, trace: &Trace) -> bool {
    let lasting: [Rule; 4] = [is_refused_by_the_runtime, counts_drawing, uses_a_hidden_generator, acts_at_once];
    lasting.iter().any(|applies| applies(run, trace))
}

/// Whether it is never reused only because that would load the same packages.
pub(super) fn is_plain_loading(run: &Run, trace: &Trace) -> bool {
    let mut refusals = RULES.iter().filter(|(applies, reuse)| *reuse == Reuse::Never && applies(run, trace));
    only_loads(run, trace) && refusals.nth(1).is_none()
}

/// A template's variable has its name, so only R can put it in its place.
fn writes_a_hidden_global(_: &Run, trace: &Trace) -> bool {
    trace.variables_written().any(|name| bared(name).is_some())
}

/// Its options and hooks cannot be put back.
fn changes_knitrs_tables(run: &Run, _: &Trace) -> bool {
    run.report.has(Flag::ChangedTables)
}

/// As when it loads a package that does not come back by its name alone.
fn is_refused_by_the_runtime(run: &Run, _: &Trace) -> bool {
    run.report.has(Flag::MustRun)
}

/// What it shows depends on all drawing so far.
fn counts_drawing(run: &Run, _: &Trace) -> bool {
    run.report.has(Flag::CountsDrawing)
}

/// Box-Muller, and a generator of the user's own, keep state outside `.Random.seed`.
fn uses_a_hidden_generator(run: &Run, trace: &Trace) -> bool {
    let found = trace.uses(SEED).then(|| run.mirror.variables.generator());
    let mut kinds = run.report.values.iter().filter_map(|sent| sent.value.generator).chain(found);
    kinds.any(|(kind, _)| kind % 100 == 5 || matches!(kind / 100 % 100, 2 | 3))
}

/// Its output goes to the author's sink, and not to the trace.
fn is_diverted(run: &Run, _: &Trace) -> bool {
    run.mirror.settings.contains_key(SINK) || run.report.summary.sinks != 0.0
}

/// Reusing it would load the same packages, and lose what they say as they do.
fn only_loads(run: &Run, _: &Trace) -> bool {
    run.step.code.only_loads()
}

/// The author's own promises and active bindings must be there to be used.
fn makes_a_lazy_variable(run: &Run, _: &Trace) -> bool {
    run.report.values.iter().any(|sent| sent.is_unstored && !is_hidden(&sent.name))
}

/// A trace can only attach packages, at the front.
fn reorders_the_search_path(run: &Run, _: &Trace) -> bool {
    run.report.attached(&run.mirror.packages).is_none()
}

/// A setting shares an object with a variable, and would not if both came from the store.
fn pins_a_cell(run: &Run, _: &Trace) -> bool {
    !run.report.summary.pinned.is_empty()
}

/// Such as `quit`, which no trace can stand for.
fn acts_at_once(run: &Run, _: &Trace) -> bool {
    run.certain.does(Does::ActAtOnce)
}

/// All later code may depend on that: see `hidden.rs`.
fn changes_r_itself(_: &Run, trace: &Trace) -> bool {
    trace.sets(&state_of("base")) || trace.sets(&state_of("methods"))
}

/// It is no code of the author's.
fn takes_a_plot(run: &Run, _: &Trace) -> bool {
    run.step.is_closing
}

/// To run it again, the slow step that made them would have to run too.
fn needs_real_pointers(run: &Run, _: &Trace) -> bool {
    run.report.has(Flag::UsedPointers)
}

/// So it was probably run for an effect that we did not see.
fn has_no_result(run: &Run, trace: &Trace) -> bool {
    !unseen::has_result(run.report, trace)
}

/// It may have changed one in compiled code beside that.
fn changes_a_setting(_: &Run, trace: &Trace) -> bool {
    !trace.settings.is_empty()
}

/// Its code does not show all that it may call.
fn computes_names(run: &Run, _: &Trace) -> bool {
    run.certain.dynamic
}

/// What it shows depends on more than its reads.
fn inspects_the_process(run: &Run, _: &Trace) -> bool {
    run.certain.does(Does::InspectProcess)
}

/// It called only functions of base R that leave nothing behind.
fn is_pure(run: &Run, trace: &Trace) -> bool {
    run.forecast.is_inert && trace.footprint.packages.is_empty()
}
