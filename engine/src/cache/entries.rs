//! Lists and removes the entries that a filter matches.

use std::collections::{BTreeSet, HashSet};

use orchestrate_store::Fingerprint;

use crate::build::Roster;
use crate::build::selector::{Part, Selection};
use crate::build::upkeep::inventory::{Inventory, Item};
use crate::build::upkeep::{Freed, limits, make_stale};
use crate::model::policy::now;
use crate::model::{Place, Result};

/// An entry must meet each condition that is given.
#[derive(Default)]
pub struct Filter {
    /// It belongs to one of these.
    pub selections: Option<Vec<Selection>>,
    /// It has one of these.
    pub tags: Vec<String>,
    /// In seconds. What the current build uses is never unused, although a build with nothing to do notes no use.
    pub unused_for: Option<u64>,
}

pub struct Entry {
    pub id: Fingerprint,
    pub unit: String,
    pub place: Place,
    pub code: String,
    pub variables: Vec<String>,
    /// The bytes that it takes, with those that it shares with others.
    pub size: u64,
    pub seconds: f64,
    pub tags: BTreeSet<String>,
    /// In seconds since 1970.
    pub made: i64,
    pub used: i64,
    pub is_current: bool,
    pub is_pinned: bool,
}

/// Tells whether an item belongs to the selection, quickly enough for many look-ups.
fn matcher<'a>(roster: &'a Roster, selection: &'a Selection) -> impl Fn(&Item) -> bool + 'a {
    let (unit, is_whole) = (&roster.units[selection.unit].name, selection.part == Part::Whole);
    let with_inner = |at: &u32| {
        let inner = selection.graph.nodes.get(*at as usize).map_or(0, |node| node.body.inner);
        selection.graph.nodes.get(at.saturating_sub(inner) as usize..=*at as usize).unwrap_or_default()
    };
    let keys: HashSet<_> = selection.nodes.iter().flat_map(with_inner).map(|node| node.body.key).collect();
    // The variables that each expression sets. Its versions from before an edit set the same.
    let products: HashSet<_> = selection.expressions().map(|node| &node.name).filter(|it| !it.is_empty()).collect();
    move |item| {
        let is_earlier_version = || !item.is_current() && products.contains(&item.variables().join(", "));
        keys.contains(&item.trace.key) || (item.trace.origin.unit == *unit && (is_whole || is_earlier_version()))
    }
}

impl Filter {
    pub fn is_empty(&self) -> bool {
        self.selections.is_none() && self.tags.is_empty() && self.unused_for.is_none()
    }

    fn apply<'i, 'a>(&self, inventory: &'i Inventory<'a>) -> Vec<&'i Item<'a>> {
        let selected: Vec<_> = self.selections.iter().flatten().map(|it| matcher(inventory.roster, it)).collect();
        let last_use = self.unused_for.map(|seconds| now() - seconds as f64);
        let matches = |item: &&Item| {
            (self.selections.is_none() || selected.iter().any(|holds| holds(item)))
                && (self.tags.is_empty() || self.tags.iter().any(|tag| item.trace.tags.contains(tag)))
                && last_use.is_none_or(|time| !item.is_current() && item.recency.0 as f64 <= time)
        };
        inventory.items.iter().filter(matches).collect()
    }
}

/// In the order of their places, and the newest first in each.
pub fn list(roster: &Roster, filter: &Filter) -> Result<Vec<Entry>> {
    let (inventory, sizes) = (Inventory::of(roster)?, roster.context().store.object_sizes()?);
    let mut items = filter.apply(&inventory);
    items.retain(|item| item.is_entry());
    items.sort_by_key(|item| std::cmp::Reverse(item.recency));
    let entry = |item: &Item| {
        let (trace, origin) = (&item.trace, &item.trace.origin);
        let objects = inventory.with_pieces(trace.objects());
        Entry {
            id: trace.id,
            unit: item.users.first().map_or(&origin.unit, |user| &user.unit).clone(),
            place: item.place.clone().unwrap_or(Place { file: origin.file.0.clone(), line: origin.line as usize }),
            code: origin.code.clone(),
            variables: item.variables().into_iter().map(str::to_owned).collect(),
            size: item.bytes + objects.iter().filter_map(|id| sizes.get(id)).sum::<u64>(),
            seconds: trace.seconds,
            tags: trace.tags.clone(),
            made: trace.made as i64,
            used: item.recency.0,
            is_current: item.is_current(),
            is_pinned: item.is_pinned,
        }
    };
    let mut entries: Vec<_> = items.into_iter().map(entry).collect();
    entries.sort_by(|one, other| (&one.place.file, one.place.line).cmp(&(&other.place.file, other.place.line)));
    Ok(entries)
}

/// Removes the matching entries that are not pinned, and makes the stages that used them stale.
pub fn remove(roster: &Roster, filter: &Filter) -> Result<Freed> {
    let store = &roster.context().store;
    let (before, mut inventory) = (store.size()?, Inventory::of(roster)?);
    let mut items = filter.apply(&inventory);
    items.retain(|item| !item.is_pinned && (item.is_entry() || !item.is_current()));
    let stages: BTreeSet<_> = items.iter().flat_map(|item| item.users.iter().copied()).collect();
    let doomed = items.iter().map(|item| item.trace.id).collect();
    stages.into_iter().try_for_each(|id| make_stale(roster, id).map(drop))?;
    let entries = inventory.remove(&doomed)?;
    inventory.sweep()?;
    store.vacuum()?;
    limits::start_counting(store)?;
    store.commit()?;
    Ok(Freed { entries, before, after: store.size()? })
}
