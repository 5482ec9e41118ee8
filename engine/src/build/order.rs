//! The order of the config's `scripts`, which decides where no link between units does.

use super::links::{self, Links};
use super::{Executor, Roster};

/// Whether `unit` is to wait although all that it is known to need is done. `is_waiting` units have yet to start, and
/// `is_under_way` ones are running or could start now.
pub(super) fn must_wait(
    roster: &Roster,
    links: &Links,
    unit: usize,
    is_waiting: impl Fn(usize) -> bool,
    is_under_way: impl Fn(usize) -> bool,
) -> bool {
    let (units, own) = (&roster.units, &roster.units[unit]);
    let scripts = || (0..units.len()).filter(|other| *other != unit && units[*other].is_script());
    // One that is held up by a failure, or by a later script, is not waited for.
    let will_come = |script: usize| {
        let comes_first = |other: &usize| *other != unit && (*other <= script || !units[*other].is_script());
        is_under_way(script) || (is_waiting(script) && links.upstream(script).filter(comes_first).any(&is_under_way))
    };
    if !own.is_script() {
        // A document that has never been built may turn out to be a template, whose name a script computes.
        let may_render = |script: &usize| units[*script].scan.computes_includes && !roster.has_run(&units[*script]);
        return own.kind.describe().is_document
            && !roster.has_run(own)
            && scripts().filter(may_render).any(will_come)
            && !links.downstream(unit).any(|later| units[later].is_script());
    }
    // Two scripts run side by side once both have shown that neither needs the other.
    let is_known_beside = |other: usize| {
        let both = [own, &units[other]];
        let has_shown =
            |it: &&_| if own.source() == both[1].source() { roster.has_run(it) } else { links::is_current(roster, it) };
        both.iter().all(has_shown) || roster.context().options.executor == Executor::Slurm
    };
    scripts()
        .filter(|other| *other < unit)
        .any(|other| will_come(other) && (is_waiting(other) || !is_known_beside(other)))
}
