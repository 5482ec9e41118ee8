//! Holds the store to the config's `keep` and `max_size` after a build.
//!
//! A review reads every trace, which would slow a small edit of a large document. So a large store counts what
//! builds add to it, and is reviewed once that amounts to something.

use orchestrate_store::Store;
use serde::{Deserialize, Serialize};

use super::eviction::{shrink, surplus};
use super::inventory::Inventory;
use crate::build::Roster;
use crate::model::{Result, Trace};

const DEFAULT_KEEP: u32 = 5;
const TOPIC: &str = "housekeeping";
const NAME: &str = "growth";
/// Up to this many traces, a review takes too little time to put off.
const FEW_TRACES: i64 = 300;
/// A review is due after this many builds, or this many bytes of new values.
const MOST_BUILDS: u32 = 32;
const MOST_BYTES: u64 = 16 << 20;

/// What has been added since the last review.
#[derive(Default, Serialize, Deserialize)]
struct Growth {
    builds: u32,
    traces: i64,
    bytes: u64,
    /// The order of the last trace that has been counted.
    counted: i64,
    /// The store's size, if the last review could not get it under `max_size`.
    floor: u64,
}

/// For after a review by other means, which may have renumbered the traces.
pub(crate) fn start_counting(store: &Store) -> Result<()> {
    Ok(store.put_note(TOPIC, NAME, &Growth { counted: store.count_traces()?.1, ..Growth::default() })?)
}

/// For after a build that did work. The caller commits.
pub fn enforce(roster: &Roster) -> Result<()> {
    let (store, config) = (&roster.context().store, &roster.context().workspace().config.cache);
    let (count, last) = store.count_traces()?;
    let earlier: Option<Growth> = store.note(TOPIC, NAME)?;
    let is_first = earlier.is_none();
    let mut growth = earlier.unwrap_or(Growth { counted: last, ..Growth::default() });
    let added = (last - growth.counted).max(0);
    growth.builds += 1;
    growth.traces += added;
    if added <= FEW_TRACES {
        let new = store.traces_after::<Trace>(growth.counted)?;
        let objects = new.iter().flat_map(|row| &row.body).flat_map(Trace::objects);
        growth.bytes += objects.map(|id| store.size_in_files(id)).sum::<u64>();
    }
    let size = config.max_size.map(|_| store.size()).transpose()?.unwrap_or_default();
    // Where the current build alone is over the bound, trying again helps only once there is more.
    let is_over = config.max_size.is_some_and(|limit| size > limit.max(growth.floor + growth.floor / 20));
    let wants_sweep = is_over || growth.builds >= MOST_BUILDS;
    let has_grown = added > FEW_TRACES || growth.traces > count / 4 || growth.bytes > MOST_BYTES;
    if wants_sweep || has_grown || ((added > 0 || is_first) && count <= FEW_TRACES) {
        let mut inventory = Inventory::of(roster)?;
        let doomed = surplus(&inventory, config.keep.unwrap_or(DEFAULT_KEEP));
        inventory.remove(&doomed)?;
        let mut next = Growth { floor: growth.floor, ..Growth::default() };
        if let Some(limit) = config.max_size.filter(|_| is_over) {
            // Some room is left, so that the next build need not do this again.
            shrink(&mut inventory, limit - limit / 10)?;
            next.floor = Some(store.size()?).filter(|size| *size > limit).unwrap_or_default();
        } else if wants_sweep || !doomed.is_empty() || growth.bytes > MOST_BYTES {
            inventory.sweep()?;
        } else {
            (next.builds, next.bytes) = (growth.builds, growth.bytes);
        }
        growth = next;
    }
    growth.counted = store.count_traces()?.1;
    Ok(store.put_note(TOPIC, NAME, &growth)?)
}
