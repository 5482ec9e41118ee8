//! Makes units that run side by side take turns at a file that both their weavers write, such as `figure/plot-1.pdf` or
//! the scripts that pages share. The first to come keeps the file until it is finished, typesetting included.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use parking_lot::{Condvar, Mutex};

use crate::model::FileName;

/// One for a build. Units are known by number.
#[derive(Clone, Default)]
pub(crate) struct Turns(Arc<(Mutex<Table>, Condvar)>);

#[derive(Default)]
struct Table {
    owners: HashMap<FileName, usize>,
    /// The names that are held only as folders.
    folders: HashSet<FileName>,
    /// Who waits for what.
    waits: HashMap<usize, FileName>,
    /// Those that have not waited their turn: that would never have ended, or they ran elsewhere.
    unruly: BTreeSet<usize>,
}

impl Table {
    /// If `unit` would wait for itself by waiting for `name`: the units in that circle, each with what it waits for.
    fn circle(&self, unit: usize, name: &FileName) -> Option<Vec<(usize, FileName)>> {
        let mut circle = vec![(unit, name.clone())];
        while circle.len() <= self.waits.len() + 1 {
            let owner = *self.owners.get(&circle.last()?.1)?;
            if owner == unit {
                return Some(circle);
            }
            circle.push((owner, self.waits.get(&owner)?.clone()));
        }
        None
    }
}

/// What a unit has of a name once it has waited for it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Hold {
    Nothing,
    File,
    Folder,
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
    /// Returns once no other unit has the file.
    pub(super) fn wait(&self, name: &FileName, hold: Hold) {
        let (mut table, freed) = (self.turns.0.0.lock(), &self.turns.0.1);
        while table.owners.get(name).is_some_and(|owner| *owner != self.unit) {
            if let Some(circle) = table.circle(self.unit, name) {
                // One that holds a folder yields to one that holds a file in it. Its own files there stay its own.
                let Some((waiter, folder)) = circle.into_iter().find(|(_, name)| table.folders.contains(name)) else {
                    table.unruly.insert(self.unit);
                    return;
                };
                table.owners.insert(folder, waiter);
                table.waits.remove(&waiter);
                freed.notify_all();
            } else {
                table.waits.insert(self.unit, name.clone());
                freed.wait(&mut table);
                table.waits.remove(&self.unit);
            }
        }
        if hold != Hold::Nothing && !table.owners.contains_key(name) {
            table.owners.insert(name.clone(), self.unit);
            _ = if hold == Hold::Folder { table.folders.insert(name.clone()) } else { table.folders.remove(name) };
        }
    }

    /// For a folder, in which others may write too. They only wait to remove it.
    pub(super) fn take_if_free(&self, name: &FileName) {
        let mut table = self.turns.0.0.lock();
        if !table.owners.contains_key(name) {
            table.owners.insert(name.clone(), self.unit);
            table.folders.insert(name.clone());
        }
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
        units.iter().zip(&names).for_each(|(turn, name)| turn.wait(name, Hold::File));
        std::thread::scope(|scope| {
            for (turn, name) in units.iter().zip(names.iter().rev()) {
                scope.spawn(|| {
                    turn.wait(name, Hold::File);
                    turns.release(turn.unit);
                });
            }
        });
        assert_ne!(turns.has_kept_to_them(0), turns.has_kept_to_them(1));
    }

    #[test]
    fn one_that_has_made_or_removed_a_folder_yields_to_one_that_has_a_file_in_it() {
        let [folder, file] = ["libs", "libs/a.js"].map(|name| FileName(name.into()));
        for (first, removes) in [(0, false), (1, false), (0, true), (1, true)] {
            let turns = Turns::default();
            let [maker, filler] = [0, 1].map(|unit| turns.of(unit));
            if removes {
                maker.wait(&folder, Hold::Folder);
            }
            maker.take_if_free(&folder);
            filler.wait(&file, Hold::File);
            let (order, mut waits) = (Mutex::new(Vec::new()), [(&maker, &file), (&filler, &folder)]);
            waits.rotate_left(first);
            std::thread::scope(|scope| {
                for (turn, name) in waits {
                    let (order, turns) = (&order, &turns);
                    scope.spawn(move || {
                        turn.wait(name, Hold::File);
                        order.lock().push(turn.unit);
                        turns.release(turn.unit);
                    });
                    while turn.unit == first && !turns.0.0.lock().waits.contains_key(&first) {
                        std::thread::yield_now();
                    }
                }
            });
            assert_eq!(*order.lock(), [1, 0]);
            assert!(turns.has_kept_to_them(0) && turns.has_kept_to_them(1));
        }
    }
}
