//! Chooses the traces that go when there are too many versions of an expression, or too many bytes.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};

use orchestrate_store::Fingerprint;

use super::Freed;
use super::inventory::{Inventory, Item};
use crate::build::Roster;
use crate::model::Result;
use crate::model::policy::now;

/// Drops what the current build does not use: all of it, or enough to get down to `max_size` bytes.
pub fn collect_garbage(roster: &Roster, max_size: Option<u64>) -> Result<Freed> {
    let store = &roster.context().store;
    let (before, mut inventory) = (store.size()?, Inventory::of(roster)?);
    inventory.damaged.iter().try_for_each(|id| store.remove_trace(*id))?;
    let entries = shrink(&mut inventory, max_size.unwrap_or(0))?;
    super::limits::start_counting(store)?;
    store.commit()?;
    Ok(Freed { entries, before, after: store.size()? })
}

/// An edit gives an expression a new key, so its versions are known by their unit and by what they make.
fn family<'a>(item: &'a Item) -> (&'a str, String) {
    let (trace, variables) = (&item.trace, item.variables());
    let product = match trace.files.first() {
        _ if !variables.is_empty() => variables.join(" "),
        Some(effect) => format!("file {}", effect.name),
        None => format!("call {}", trace.origin.code.split('(').next().unwrap_or_default()),
    };
    (&trace.origin.unit, product)
}

/// The traces that are more than `keep - 1` versions behind the current ones.
pub(crate) fn surplus(inventory: &Inventory, keep: u32) -> HashSet<Fingerprint> {
    let spares = keep.saturating_sub(1) as usize;
    let (mut families, mut latest) = (HashMap::<_, Vec<&Item>>::new(), HashMap::new());
    // One call to `cache()` in a loop has many results, and none is a version of another.
    for item in inventory.items.iter().filter(|item| !item.is_call()) {
        families.entry(family(item)).or_default().push(item);
        for user in &item.users {
            let recency = latest.entry(user.unit.as_str()).or_insert(item.recency);
            *recency = item.recency.max(*recency);
        }
    }
    let mut surplus = HashSet::new();
    for ((unit, _), mut members) in families {
        // A unit may set one variable many times, and each of those has its own versions.
        let width = members.iter().filter(|item| item.is_current()).count();
        // What is newer than the unit's last success comes from a failed build, and the next one will want it.
        members.retain(|item| !item.is_current() && latest.get(unit).is_some_and(|latest| item.recency < *latest));
        members.sort_by_key(|item| Reverse(item.recency));
        // The traces of one weave have the same time of last use.
        let weaves = members.chunk_by(|one, other| one.recency.0 == other.recency.0);
        let recent: usize = weaves.take(spares).map(<[_]>::len).sum();
        let kept = if width == 0 { recent } else { recent.min(spares.saturating_mul(width)) };
        surplus.extend(members.iter().skip(kept).map(|item| item.trace.id));
    }
    surplus
}

/// The time that a trace saves for each byte that it takes, fading with each hour that it goes unused.
fn worth(seconds: f64, bytes: u64, idle: f64) -> f64 {
    (seconds + 0.01) / (bytes as f64 + 1.0) / (1.0 + idle.max(0.0) / 3600.0)
}

/// Gets the store down to `limit` bytes, as far as the current build allows. Returns how many entries went.
pub(crate) fn shrink(inventory: &mut Inventory, limit: u64) -> Result<usize> {
    let (store, mut entries) = (&inventory.roster.context().store, 0);
    inventory.sweep()?;
    // What a row frees in the database is known only roughly, so this may take a second round.
    loop {
        let doomed = least_worth(inventory, store.size()?.saturating_sub(limit))?;
        entries += inventory.remove(&doomed)?;
        if !doomed.is_empty() {
            inventory.sweep()?;
        }
        store.vacuum()?;
        if doomed.is_empty() || store.size()? <= limit {
            return Ok(entries);
        }
    }
}

/// The spare traces of least worth that together free `excess` bytes.
fn least_worth(inventory: &Inventory, mut excess: u64) -> Result<HashSet<Fingerprint>> {
    let (current, spare): (Vec<_>, Vec<_>) = inventory.items.iter().partition(|item| item.is_current());
    if excess == 0 || spare.is_empty() {
        return Ok(HashSet::new());
    }
    let sizes = inventory.roster.context().store.object_sizes()?;
    let size = |id: &Fingerprint| sizes.get(id).copied().unwrap_or_default();
    let fixed = inventory.with_pieces(current.iter().flat_map(|item| item.trace.objects()).chain(inventory.roots()));
    let (mut holders, mut candidates, now) = (HashMap::<Fingerprint, u32>::new(), Vec::new(), now());
    for item in spare {
        let mut objects = inventory.with_pieces(item.trace.objects());
        objects.retain(|id| !fixed.contains(id));
        objects.iter().for_each(|id| *holders.entry(*id).or_default() += 1);
        let bytes = item.bytes + objects.iter().map(size).sum::<u64>();
        candidates.push((worth(item.trace.seconds, bytes, now - item.recency.0 as f64), item, objects));
    }
    candidates.sort_by(|one, other| one.0.total_cmp(&other.0));
    let mut doomed = HashSet::new();
    for (_, item, objects) in candidates {
        let is_last_holder = |id: &&Fingerprint| *holders.entry(**id).and_modify(|count| *count -= 1).or_default() == 0;
        excess = excess.saturating_sub(item.bytes + objects.iter().filter(is_last_holder).map(size).sum::<u64>());
        doomed.insert(item.trace.id);
        if excess == 0 {
            break;
        }
    }
    Ok(doomed)
}

#[cfg(test)]
mod tests {
    use super::worth;

    #[test]
    fn what_is_old_large_or_cheap_is_worth_less() {
        let others = [worth(10.0, 1000, 86_400.0), worth(10.0, 1_000_000, 0.0), worth(0.0, 1000, 0.0)];
        assert!(others.iter().all(|other| *other < worth(10.0, 1000, 0.0)));
    }
}
