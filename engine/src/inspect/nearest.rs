//! Where no stored trace matches, finds the one that comes closest, and how it differs.

use std::collections::BTreeMap;

use orchestrate_store::{Fingerprint, Store};

use crate::model::{Read, Reason, Result, Subject, Trace};

pub struct Nearest {
    /// How many seconds ago it was made, if the store can say.
    pub age: Option<f64>,
    pub seconds: f64,
    /// The reads that keep it from matching.
    pub differences: Vec<Subject>,
    /// How many traces it is the nearest of.
    pub among: usize,
}

/// All that it read, seen or not.
pub(super) fn all_reads(trace: &Trace) -> impl Iterator<Item = &Read> {
    trace.reads.iter().chain(&trace.ambient)
}

/// Each subject that has changed, with its fingerprint now.
pub(super) fn changes(reasons: &[Reason]) -> impl Iterator<Item = (&Subject, Fingerprint)> {
    reasons.iter().filter_map(|reason| match reason {
        Reason::Changed { subject, new, .. } => Some((subject, *new)),
        _ => None,
    })
}

/// The reads of `stored` that differ from those of `used`, once the changes in `reasons` are made.
pub(super) fn differences(stored: &Trace, used: &Trace, reasons: &[Reason]) -> Vec<Subject> {
    let mut now: BTreeMap<_, _> = all_reads(used).map(|read| (&read.subject, read.fingerprint)).collect();
    now.extend(changes(reasons));
    let differing = all_reads(stored).filter(|read| now.get(&read.subject) != Some(&read.fingerprint));
    differing.map(|read| read.subject.clone()).collect()
}

/// Of the traces with the key of `used`, the nearest that did not match, or will not after `reasons`.
pub(super) fn find(store: &Store, used: Fingerprint, reasons: &[Reason]) -> Result<Option<Nearest>> {
    let Some(used) = store.trace::<Trace>(used)? else { return Ok(None) };
    let stored: Vec<Trace> = store.traces(used.key)?;
    let compared = stored.iter().map(|trace| (trace, differences(trace, &used, reasons)));
    let missed: Vec<_> = compared.filter(|(_, differences)| !differences.is_empty()).collect();
    let among = missed.len();
    let Some((trace, differences)) = missed.into_iter().min_by_key(|(_, found)| found.len()) else { return Ok(None) };
    Ok(Some(Nearest { age: store.trace_age(trace.id)?, seconds: trace.seconds, differences, among }))
}
