//! Where no stored trace matches, finds the one that comes closest, and how it differs.

use std::collections::BTreeMap;

use orchestrate_store::{Fingerprint, Store};

use crate::model::{Reason, Result, Subject, Trace};

pub struct Nearest {
    /// How many seconds ago it was made, if the store can say.
    pub age: Option<f64>,
    pub seconds: f64,
    /// The reads that keep it from matching.
    pub differences: Vec<Subject>,
    /// How many traces it is the nearest of.
    pub among: usize,
}

/// The reads of `trace` that a stage's `reasons` have overtaken.
pub(super) fn outdated<'a>(trace: &'a Trace, reasons: &'a [Reason]) -> impl Iterator<Item = Reason> + 'a {
    trace.reads.iter().chain(&trace.ambient).filter_map(|read| {
        reasons.iter().find_map(|reason| match reason {
            Reason::Changed { subject, new, .. } if *subject == read.subject => read.against(*new),
            _ => None,
        })
    })
}

/// The reads of `stored` that differ from those of `used`, once the changes in `reasons` are made.
pub(super) fn differences(stored: &Trace, used: &Trace, reasons: &[Reason]) -> Vec<Subject> {
    let mut now: BTreeMap<_, _> =
        used.reads.iter().chain(&used.ambient).map(|read| (&read.subject, read.fingerprint)).collect();
    now.extend(reasons.iter().filter_map(|reason| match reason {
        Reason::Changed { subject, new, .. } => Some((subject, *new)),
        _ => None,
    }));
    let reads = stored.reads.iter().chain(&stored.ambient);
    reads.filter(|read| now.get(&read.subject) != Some(&read.fingerprint)).map(|read| read.subject.clone()).collect()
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
