//! Reads everything in the store, and drops what is damaged together with what depends on it.

use std::collections::{BTreeSet, HashSet};
use std::path::PathBuf;

use crate::build::upkeep::inventory::Inventory;
use crate::build::upkeep::make_stale;
use crate::build::{Context, Roster};
use crate::model::{Diagnostic, PINS, Pin, Result};

#[derive(Default)]
pub struct Findings {
    /// How many were read.
    pub objects: usize,
    pub traces: usize,
    /// How many of those were dropped.
    pub bad_objects: usize,
    pub bad_traces: usize,
    /// The units that the next build has to run.
    pub stale: BTreeSet<String>,
    /// Pins that were dropped with their results.
    pub lost_pins: Vec<Pin>,
    /// Files that are not ours. They stay.
    pub strays: Vec<PathBuf>,
}

impl Findings {
    pub fn is_sound(&self) -> bool {
        self.bad_objects + self.bad_traces == 0 && self.stale.is_empty() && self.lost_pins.is_empty()
    }
}

/// `None` if it was interrupted.
pub fn check(roster: &Roster) -> Result<Option<Findings>> {
    let Context { store, caller, pins, .. } = &**roster.context();
    // Writing the database anew mends its indexes and free pages.
    if store.database_damage()?.is_some() && (store.vacuum().is_err() || store.database_damage()?.is_some()) {
        // The roster sets it aside as it ends.
        return Err(Diagnostic::new("the store's database is damaged beyond repair"));
    }
    let (objects, mut sound) = (store.object_sizes()?, HashSet::new());
    for id in objects.keys() {
        if caller.is_cancelled() {
            return Ok(None);
        }
        sound.extend(store.copy(*id, &mut std::io::sink())?.then_some(*id));
    }
    let mut inventory = Inventory::of(roster)?;
    let mut findings = Findings {
        objects: objects.len(),
        traces: inventory.items.len() + inventory.damaged.len(),
        bad_objects: objects.len() - sound.len(),
        strays: store.strays(),
        ..Findings::default()
    };
    // An object that was pulled from the shared cache comes when it is read.
    let is_lost = |id| !sound.contains(&id) && !store.is_promised(id).unwrap_or(false);
    let broken: Vec<_> = inventory.items.iter().filter(|item| item.trace.objects().any(is_lost)).collect();
    let doomed: HashSet<_> = broken.iter().map(|item| item.trace.id).chain(inventory.damaged.clone()).collect();
    let mut stages: BTreeSet<_> = broken.iter().flat_map(|item| item.users.iter().copied()).collect();
    stages.extend(inventory.damaged.iter().filter_map(|id| inventory.lacking.get(id)).flatten().copied());
    let incomplete = roster.records.iter().filter(|(_, record)| record.objects().any(is_lost));
    stages.extend(incomplete.map(|(id, _)| id));
    for id in stages {
        findings.stale.extend(make_stale(roster, id)?.then(|| id.unit.clone()));
    }
    findings.bad_traces = doomed.len();
    inventory.remove(&doomed)?;
    for pin in pins.iter().filter(|pin| inventory.items.iter().all(|item| item.trace.id != pin.trace)) {
        store.remove_note(PINS, &pin.name())?;
        findings.lost_pins.push(pin.clone());
    }
    if !findings.is_sound() {
        inventory.sweep()?;
    }
    store.commit()?;
    Ok(Some(findings))
}
