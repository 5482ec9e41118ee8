//! Looks again at the variables that compiled code was given, within a budget. `r/R/values-probes.R` is the other end.
//!
//! A quick expression cannot pay for a look at a large variable. So one look serves for several of them, whose traces
//! wait until then. If it shows a change, the weave starts again and looks after every expression.

use std::collections::BTreeMap;

use orchestrate_store::{Fingerprint, Store};

use crate::model::protocol::{Probing, Suspects};
use crate::model::{Result, Trace, Value};
use crate::reuse::Variables;

/// The share of a weave's time that looks may take.
const BUDGET: f64 = 0.1;
const BYTES_A_SECOND: f64 = 1e9;
/// A variable of up to this many bytes is looked at whatever the budget.
const SMALL: u64 = 4 << 20;

#[derive(Default)]
pub(super) struct Probes {
    /// What looks have taken so far.
    pub seconds: f64,
    /// The variables that are still to be looked at, with the digests that they may have.
    put_off: BTreeMap<String, [Fingerprint; 2]>,
    /// The traces that hold only if those are unchanged.
    waiting: Vec<Trace>,
}

pub(super) fn digests(value: &Value) -> [Fingerprint; 2] {
    [value.fingerprint, value.content]
}

impl Probes {
    /// Which variables R is to send, `elapsed` seconds into the weave. `temporary` is R's temporary folder.
    pub fn choose(
        &mut self,
        Suspects { read, due }: Suspects,
        variables: &Variables,
        temporary: &[u8],
        elapsed: f64,
        is_urgent: bool,
    ) -> Probing {
        let mut allowance = BUDGET * elapsed - self.seconds;
        let late = self.put_off.keys().filter(|name| is_urgent || due.contains(name)).cloned().collect();
        let (mut now, mut later) = (Vec::new(), Vec::new());
        for name in read {
            let Some(value) = variables.value(&name) else { continue };
            // Paths in it have been moved to this process's temporary folder, so it cannot be compared.
            let is_moved = value.temporary.as_ref().is_some_and(|old| old != temporary);
            let cost = value.size as f64 / BYTES_A_SECOND;
            if is_moved || (self.put_off.contains_key(&name) && !due.contains(&name)) {
            } else if is_urgent || value.size <= SMALL || cost <= allowance || due.contains(&name) {
                allowance -= cost;
                now.push(name);
            } else {
                self.put_off.insert(name.clone(), digests(value));
                later.push(name);
            }
        }
        Probing { late, now, later }
    }

    /// Whether a variable whose look was put off is unchanged. After the last such, the waiting traces are stored.
    pub fn confirm(&mut self, name: &str, digest: Fingerprint, store: &Store) -> Result<bool> {
        let is_unchanged = self.put_off.remove(name).is_none_or(|expected| expected.contains(&digest));
        for trace in self.waiting.extract_if(.., |_| is_unchanged && self.put_off.is_empty()) {
            store.put_trace(trace.id, trace.key, &trace)?;
        }
        Ok(is_unchanged)
    }

    /// The keys of the steps that may have made a change.
    pub fn doubtful(&self) -> impl Iterator<Item = Fingerprint> {
        self.waiting.iter().map(|trace| trace.key)
    }

    pub fn store(&mut self, store: &Store, trace: &Trace) -> Result<()> {
        if self.put_off.is_empty() {
            store.put_trace(trace.id, trace.key, trace)?;
        } else {
            self.waiting.push(trace.clone());
        }
        Ok(())
    }
}
