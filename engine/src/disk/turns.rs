//! Makes units that run side by side take turns at a file that both their weavers write, such as `figure/plot-1.pdf` or
//! the scripts that pages share. The first to come keeps the file until it is finished, typesetting included.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use parking_lot::{Condvar, Mutex};

use crate::model::FileName;

/// One for a build. Units are known by number.
#[derive(Clone, Default)]
pub(crate) struct Turns(Arc<(Mutex<Table>, Condvar)>);

#[derive(Default)]
struct Table {
    owners: HashMap<FileName, usize>,
    /// Who waits for whom.
    waits: HashMap<usize, usize>,
    /// Those that have not waited their turn: that would never have ended, or they ran elsewhere.
    unruly: BTreeSet<usize>,
}

/// One unit's part in them.
#[derive(Clone)]
pub struct Turn {
    turns: Turns,
    unit: usize,
}

impl Turns {
    pub fn of(&self, unit: usize) -> Turn {
        self.0.0.lock().unruly.remove(&unit);
        Turn { turns: self.clone(), unit }
    }

    /// The unit is finished.
    pub fn release(&self, unit: usize) {
        self.0.0.lock().owners.retain(|_, owner| *owner != unit);
        self.0.1.notify_all();
    }

    pub fn has_kept_to_them(&self, unit: usize) -> bool {
        !self.0.0.lock().unruly.contains(&unit)
    }
}

impl Turn {
    /// Returns once no other unit has the file. With `takes`, this one has it from then on.
    pub(super) fn wait(&self, name: &FileName, takes: bool) {
        let (mut table, freed) = (self.turns.0.0.lock(), &self.turns.0.1);
        while let Some(owner) = table.owners.get(name).copied().filter(|owner| *owner != self.unit) {
            if std::iter::successors(Some(owner), |unit| table.waits.get(unit).copied()).any(|unit| unit == self.unit) {
                table.unruly.insert(self.unit);
                return;
            }
            table.waits.insert(self.unit, owner);
            freed.wait(&mut table);
            table.waits.remove(&self.unit);
        }
        if takes && !table.owners.contains_key(name) {
            table.owners.insert(name.clone(), self.unit);
        }
    }

    /// For a folder, in which others may write too. They only wait to remove it.
    pub(super) fn take_if_free(&self, name: &FileName) {
        self.turns.0.0.lock().owners.entry(name.clone()).or_insert(self.unit);
    }

    /// The unit runs where it cannot be made to wait.
    pub(crate) fn forfeit(&self) {
        self.turns.0.0.lock().unruly.insert(self.unit);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn of_two_units_that_wait_for_each_other_one_goes_on_and_is_marked() {
        let (turns, names) = (Turns::default(), ["a", "b"].map(|name| FileName(name.into())));
        let units = [0, 1].map(|unit| turns.of(unit));
        units.iter().zip(&names).for_each(|(turn, name)| turn.wait(name, true));
        std::thread::scope(|scope| {
            for (turn, name) in units.iter().zip(names.iter().rev()) {
                scope.spawn(|| {
                    turn.wait(name, true);
                    turns.release(turn.unit);
                });
            }
        });
        assert_ne!(turns.has_kept_to_them(0), turns.has_kept_to_them(1));
    }
}
