//! Says what a build would do, without doing any of it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicUsize, Ordering};

use super::Roster;
use super::links::Links;
use super::stage::{self, Checker, Known, recipe};
use crate::model::{FileName, Reason};
use crate::source::Stage;

const UNITS_FOR_A_THREAD: usize = 32;

pub struct Assessment {
    /// A position in [`Roster::units`].
    pub unit: usize,
    pub stage: Stage,
    pub verdict: Verdict,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Verdict {
    Fresh,
    /// These outputs are missing or changed, and come back from the store.
    Restore(Vec<FileName>),
    /// Only prose has changed.
    Splice(Vec<Reason>),
    Stale(Vec<Reason>),
    /// It is stale if `file` comes out differently from `unit`, which runs first.
    After {
        unit: String,
        file: FileName,
    },
}

/// The outputs that a clean run has not made yet when it comes to `unit`, apart from its own.
pub(super) fn downstream_outputs(roster: &Roster, links: &Links, unit: usize) -> BTreeSet<FileName> {
    let outputs = links.downstream(unit).flat_map(|later| roster.outputs_of(&roster.units[later]));
    outputs.map(|output| output.name.clone()).collect()
}

/// How one stage stands by itself, whatever those before it may yet do.
pub(super) fn verdict(roster: &Roster, links: &Links, known: &mut Known, index: usize, stage: Stage) -> Verdict {
    let (unit, disk) = (&roster.units[index], roster.disk());
    let Some(record) = roster.record(unit, stage) else { return Verdict::Stale(vec![Reason::New]) };
    let downstream = std::cell::LazyCell::new(|| downstream_outputs(roster, links, index));
    let unlisted = |name: &FileName| roster.has_ever_written(unit, name) || downstream.contains(name);
    let mut checker = Checker::new(disk, &roster.leftovers, known);
    checker.view = links.versions.view(roster, index);
    let mut reasons = checker.changes(record, &recipe(unit, stage, disk), &unlisted);
    reasons.extend(stage::distrust(record, unit, disk));
    reasons.retain(|reason| *reason != Reason::Always || !roster.context().options.between_builds);
    if !reasons.is_empty() {
        return Verdict::Stale(reasons);
    }
    let damaged: Vec<_> = checker.damaged(record).into_iter().map(|(output, _)| output.name.clone()).collect();
    if damaged.is_empty() { Verdict::Fresh } else { Verdict::Restore(damaged) }
}

pub(super) fn is_fresh(roster: &Roster, links: &Links, known: &mut Known, index: usize) -> bool {
    let is_fresh = |stage| verdict(roster, links, known, index, stage) == Verdict::Fresh;
    roster.units[index].stages().into_iter().all(is_fresh)
}

/// Those of `units` that are found fresh, on several threads. It finds none among too few to pay for a thread.
pub(super) fn find_fresh(roster: &Roster, links: &Links, units: &[usize]) -> BTreeSet<usize> {
    let threads = roster.context().options.jobs.min(units.len() / UNITS_FOR_A_THREAD);
    if threads < 2 {
        return BTreeSet::new();
    }
    let next = AtomicUsize::new(0);
    let look = || {
        let mut known = Known::default();
        let taken = std::iter::from_fn(|| units.get(next.fetch_add(1, Ordering::Relaxed)).copied());
        Vec::from_iter(taken.filter(|index| is_fresh(roster, links, &mut known, *index)))
    };
    std::thread::scope(|scope| {
        let others = Vec::from_iter((1..threads).flat_map(|_| std::thread::Builder::new().spawn_scoped(scope, look)));
        look().into_iter().chain(others.into_iter().flat_map(|other| other.join().unwrap_or_default())).collect()
    })
}

/// Each stage of the `wanted` units and of those that they need, in an order in which they could run.
pub fn assess(roster: &Roster, wanted: &[usize]) -> Vec<Assessment> {
    let links = Links::of(roster, &BTreeMap::new());
    let needed: BTreeSet<usize> = wanted.iter().flat_map(|unit| links.needs(roster, *unit)).collect();
    let (mut known, mut assessments) = (Known::default(), Vec::<Assessment>::new());
    let (mut changing, mut restored) = (BTreeSet::new(), BTreeMap::new());
    for index in links.sorted().into_iter().filter(|unit| needed.contains(unit)) {
        let unit = &roster.units[index];
        let changing_input = links.into_unit(index).find(|link| changing.contains(&link.writer));
        let mut cause = changing_input.map(|link| (link.writer, link.file.clone()));
        for stage in unit.stages() {
            let record = roster.record(unit, stage);
            let is_forced = (roster.context().options.always && wanted.contains(&index))
                || (!unit.forced.is_empty() && stage != Stage::Typeset);
            let mut verdict = if is_forced {
                Verdict::Stale(vec![Reason::Forced])
            } else {
                verdict(roster, &links, &mut known, index, stage)
            };
            if let Verdict::Stale(reasons) = &mut verdict {
                // An input that is about to come back from the store has not changed.
                reasons.retain(|reason| !matches!(reason, Reason::Changed { subject, .. } if subject.file().is_some_and(|name| restored.contains_key(name))));
            }
            let is_prose_edit = |reasons: &[Reason]| {
                record.is_some_and(|record| stage::is_prose_edit(roster.context(), stage, record, reasons))
            };
            verdict = match (verdict, &cause) {
                (Verdict::Stale(reasons), None) if reasons.is_empty() => Verdict::Fresh,
                (Verdict::Stale(reasons), None) if is_prose_edit(&reasons) => Verdict::Splice(reasons),
                (Verdict::Stale(reasons), _) if !reasons.is_empty() => Verdict::Stale(reasons),
                (_, Some((writer, file))) => {
                    Verdict::After { unit: roster.units[*writer].name.clone(), file: file.clone() }
                }
                (verdict, None) => verdict,
            };
            match &verdict {
                Verdict::Fresh => {}
                Verdict::Restore(names) => restored.extend(names.iter().map(|name| (name.clone(), index))),
                _ => {
                    changing.insert(index);
                    cause = record.and_then(|record| record.principal.first()).map(|file| (index, file.clone()));
                }
            }
            assessments.push(Assessment { unit: index, stage, verdict });
        }
    }
    assessments
}
