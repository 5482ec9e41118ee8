//! Units that write the same file may not do so at the same time: each hides its earlier outputs as it runs, and could
//! record the other's bytes as its own. Weavers take turns as they come to it. For other writers it must be known
//! beforehand, or is found out afterwards.

use std::cell::LazyCell;
use std::collections::BTreeSet;
use std::sync::Arc;

use orchestrate_store::Fingerprint;

use super::{Executor, Roster};
use crate::disk::{Output, Turns};
use crate::model::{Detail, FileName, Read, Result, State, Subject, Trace};

/// What a build has seen of units that run side by side.
pub(super) struct Sharing {
    /// The pairs of units that have run at the same time in this pass.
    pub overlaps: Vec<(usize, usize)>,
    /// For each unit, the files that it began to change in its last run.
    pub touched: Vec<BTreeSet<FileName>>,
    /// Those that failed while another unit changed the same files, and from then on run with no other.
    alone: BTreeSet<usize>,
    pub turns: Turns,
    /// Those that have met another at a file although they should have taken turns.
    parted: BTreeSet<usize>,
}

impl Sharing {
    pub fn new(units: usize) -> Self {
        let (overlaps, alone, turns, parted) = Default::default();
        Self { overlaps, touched: vec![BTreeSet::new(); units], alone, turns, parted }
    }

    /// Whether `unit` may not start beside those that are `running`.
    pub fn must_wait(&self, roster: &Roster, unit: usize, running: &[usize]) -> bool {
        let options = &roster.context().options;
        let takes_turns =
            options.executor == Executor::Local && options.standby.is_none() && !self.parted.contains(&unit);
        let own = LazyCell::new(|| Vec::from_iter(files(roster, unit).filter(|it| it.by_author || !takes_turns)));
        let shares = |other: usize| own.iter().any(|output| writes(roster, other, &output.name));
        running.iter().any(|other| self.alone.contains(&unit) || self.alone.contains(other) || shares(*other))
    }

    /// Two units that turn out to have written one file at the same time go again, one after the other. Returns them.
    pub fn part(&mut self, roster: &mut Roster, done: &[usize], failed: &[usize]) -> Result<BTreeSet<usize>> {
        let mut again = BTreeSet::new();
        for (one, other) in std::mem::take(&mut self.overlaps) {
            let took_turns = [one, other].into_iter().all(|unit| self.turns.has_kept_to_them(unit));
            let files = doubtful(roster, one, other, took_turns);
            for unit in [one, other] {
                if !files.is_empty() {
                    doubt(roster, unit, &files)?;
                    self.parted.insert(unit);
                    again.extend(done.contains(&unit).then_some(unit));
                }
                if failed.contains(&unit) && !self.touched[one].is_disjoint(&self.touched[other]) {
                    self.alone.insert(unit);
                    again.insert(unit);
                }
            }
        }
        Ok(again)
    }
}

/// Whether the file is an output of one of the stages that the unit goes through.
pub(super) fn writes(roster: &Roster, unit: usize, name: &FileName) -> bool {
    roster.outputs_of(&roster.units[unit]).any(|output| output.name == *name)
}

/// The outputs of a unit that are files, and that it was seen to write.
fn files(roster: &Roster, unit: usize) -> impl Iterator<Item = &Output> {
    let outputs = roster.outputs_of(&roster.units[unit]);
    outputs.filter(|output| ![output.state, output.before].contains(&State::Other) && output.state != State::Folder)
}

/// Those of the files of two units that have run at once whose records cannot be trusted.
fn doubtful(roster: &Roster, one: usize, other: usize, took_turns: bool) -> Vec<FileName> {
    let shared = |one, other| files(roster, one).filter(move |output| writes(roster, other, &output.name));
    let both = shared(one, other).chain(shared(other, one));
    both.filter(|output| output.by_author || !took_turns).map(|output| output.name.clone()).collect()
}

/// Makes a unit run again, and with it the expressions that wrote `files`.
fn doubt(roster: &mut Roster, unit: usize, files: &[FileName]) -> Result<()> {
    let (store, name) = (roster.context().store.clone(), &roster.units[unit].name);
    for (id, record) in roster.records.iter_mut().filter(|(id, _)| id.unit == *name) {
        let Some(file) = files.iter().find(|file| record.output(file).is_some()) else { continue };
        for trace in store.graph::<Detail>(id)?.nodes.iter().filter_map(|node| node.trace) {
            let wrote = |trace: Trace| trace.files.iter().any(|effect| files.contains(&effect.name));
            if store.trace(trace)?.is_some_and(wrote) {
                store.remove_trace(trace)?;
            }
        }
        let never = Read::new(Subject::Stamp(file.clone()), Fingerprint::of("shared"));
        Arc::make_mut(record).reads.push(never);
        store.put_record(id, record)?;
    }
    Ok(())
}
