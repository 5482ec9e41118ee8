//! Files that several units leave differently, and may: a later script updates an earlier one's file, or two papers
//! draw under one name and each takes its figure into its PDF.
//!
//! While a unit runs, such a file is as that unit would find it in a clean run. Otherwise it is as the last left it.

use std::collections::{BTreeMap, HashMap};

use super::{Roster, pages};
use crate::disk::Output;
use crate::model::{Diagnostic, FileName, Result, State};

#[derive(Default)]
pub(crate) struct Versions(BTreeMap<FileName, Series>);

struct Series {
    /// Each writer with what it left, in the order of the units.
    writers: Vec<(usize, Output)>,
    /// They are scripts, and each finds what the one before it left.
    is_chain: bool,
}

/// The files that the units which `counts` accepts leave differently.
fn contested(roster: &Roster, counts: impl Fn(usize) -> bool) -> BTreeMap<&FileName, Vec<(usize, &Output)>> {
    let mut writers: HashMap<&FileName, Vec<(usize, &Output)>> = HashMap::new();
    for (index, unit) in roster.units.iter().enumerate().filter(|(index, _)| counts(*index)) {
        // What only changed while a unit ran is not its own.
        for output in roster.outputs_of(unit).filter(|it| it.state != State::Folder && it.before != State::Other) {
            writers.entry(&output.name).or_default().push((index, output));
        }
    }
    let differ = |all: &[(usize, &Output)]| {
        all.iter().any(|(unit, output)| *unit != all[0].0 && output.state.object() != all[0].1.state.object())
    };
    writers.into_iter().filter(|(_, all)| differ(all)).collect()
}

fn is_chain(roster: &Roster, writers: &[(usize, &Output)]) -> bool {
    writers.iter().all(|(unit, _)| roster.units[*unit].is_script())
}

/// Whether the unit needs the file only until it is finished.
fn is_passing(roster: &Roster, (unit, output): &(usize, &Output)) -> bool {
    let mut records = roster.records_of(&roster.units[*unit]).collect::<Vec<_>>();
    // Without LaTeX, the woven text is all there is.
    records.retain(|record| !record.principal.is_empty());
    let Some(last) = records.last().filter(|last| !output.by_author && !last.principal.contains(&output.name)) else {
        return false;
    };
    // A paper that has yet to be typeset will take the figure in.
    let is_unfinished = roster.records_of(&roster.units[*unit]).count() < roster.units[*unit].stages().len();
    let shows = |page: &Output| {
        let text = page.state.object().and_then(|content| roster.context().store.get(content).ok().flatten());
        text.is_none_or(|text| pages::shows(&page.name, &text, &output.name))
    };
    is_unfinished || !last.outputs.iter().filter(|page| pages::may_show(&page.name)).any(shows)
}

fn is_allowed(roster: &Roster, writers: &[(usize, &Output)]) -> bool {
    is_chain(roster, writers) || writers.iter().all(|writer| is_passing(roster, writer))
}

/// Two units among those that `counts` accepts which leave different bytes in one file, and both need it so.
pub fn conflict(roster: &Roster, counts: impl Fn(usize) -> bool) -> Option<Diagnostic> {
    let (name, writers) = contested(roster, counts).into_iter().find(|(_, writers)| !is_allowed(roster, writers))?;
    let (one, first) = writers[0];
    let (other, output) =
        *writers.iter().find(|(unit, it)| *unit != one && it.state.object() != first.state.object())?;
    let (one, other) = (&roster.units[one], &roster.units[other]);
    let is_figure = !output.by_author
        && name.is_figure()
        && !roster.records_of(other).any(|record| record.principal.contains(name));
    let hint = if is_figure {
        "give their chunks different labels, or each document a `fig.path` of its own"
    } else {
        "let each write a file of its own"
    };
    Some(Diagnostic::new(format!("{} and {} both write {name}", one.name, other.name)).hint(hint))
}

impl Series {
    fn last(&self) -> State {
        self.writers.last().map(|(_, output)| output.state).unwrap_or_default()
    }

    /// `None` if it is all the same to the unit.
    fn state_for(&self, roster: &Roster, unit: usize) -> Option<State> {
        let own = self.writers.iter().find(|(writer, _)| *writer == unit).map(|(_, output)| output);
        let is_listed = self.is_chain && roster.units[unit].is_script();
        let before = self.writers.iter().rfind(|(writer, _)| is_listed && *writer < unit).map(|(_, it)| it.state);
        match own {
            // What it has updated is no longer what the script before it leaves.
            Some(own) => before.filter(|state| ![State::Absent, *state].contains(&own.before)).or(Some(own.state)),
            None => before.or(self.is_chain.then(|| self.last())),
        }
    }

    /// Anything else is a person's doing, and is dealt with as any changed output is.
    fn has(&self, found: State) -> bool {
        self.writers.iter().any(|(_, output)| output.state == found)
    }
}

impl Versions {
    pub fn of(roster: &Roster) -> Self {
        let allowed = contested(roster, |_| true).into_iter().filter(|(_, writers)| is_allowed(roster, writers));
        let series = |writers: Vec<(usize, &Output)>| Series {
            is_chain: is_chain(roster, &writers),
            writers: writers.into_iter().map(|(unit, output)| (unit, output.clone())).collect(),
        };
        Self(allowed.map(|(name, writers)| (name.clone(), series(writers))).collect())
    }

    /// Each script that goes over an earlier one's file: the earlier, the later, and what the later left.
    pub fn updates(&self) -> impl Iterator<Item = (usize, usize, &Output)> {
        let pairs = self.0.values().filter(|series| series.is_chain).flat_map(|series| series.writers.windows(2));
        pairs.map(|pair| (pair[0].0, pair[1].0, &pair[1].1))
    }

    /// The files as they will be put in place for the unit.
    pub fn view(&self, roster: &Roster, unit: usize) -> BTreeMap<FileName, State> {
        let known = self.0.iter().filter(|(name, series)| series.has(roster.disk().state_of(name)));
        known.filter_map(|(name, series)| Some((name.clone(), series.state_for(roster, unit)?))).collect()
    }

    /// Whether the two need some file to be different.
    pub fn keeps_apart(&self, roster: &Roster, one: usize, other: usize) -> bool {
        self.0.values().any(|series| {
            series.state_for(roster, one).zip(series.state_for(roster, other)).is_some_and(|(one, other)| one != other)
        })
    }

    /// Puts each file as those units that are `running` need it, or else as it is to stay.
    pub fn put_in_place(&self, roster: &Roster, running: &[usize], starting: Option<usize>) -> Result<()> {
        for (name, series) in &self.0 {
            let is_in_use = running.iter().any(|unit| series.state_for(roster, *unit).is_some());
            let wanted = starting.map_or(Some(series.last()), |unit| series.state_for(roster, unit));
            let found = roster.disk().state_of(name);
            if let Some(wanted) = wanted.filter(|wanted| !is_in_use && *wanted != found && series.has(found)) {
                wanted.restore(&roster.disk().path(name), &roster.context().store)?;
            }
        }
        Ok(())
    }
}

/// For a script: the files that those before it in the list have left.
pub(super) fn inherited(roster: &Roster, unit: usize) -> BTreeMap<FileName, State> {
    let earlier = roster.units[..unit].iter().filter(|other| other.is_script() && roster.units[unit].is_script());
    let outputs = earlier.flat_map(|other| roster.outputs_of(other)).filter(|output| output.state != State::Folder);
    outputs.map(|output| (output.name.clone(), output.state)).collect()
}
