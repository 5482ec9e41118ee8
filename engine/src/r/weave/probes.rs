//! Looks again at the variables that compiled code was given, within a budget. `r/R/probes.R` is the other end.
//!
//! A quick expression cannot pay for a look at a large variable. So one look serves for several of them, whose traces
//! wait until then. If it shows a change, the weave starts again and looks after every expression.

use std::collections::BTreeMap;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::time::Instant;

use orchestrate_store::Fingerprint;

use super::session::Session;
use super::{Flow, Stop};
use crate::language::rds::{self, Reply};
use crate::model::trace::{SLOW, Trace, Value};

/// The share of a weave's time that looks may take.
const BUDGET: f64 = 0.1;
const BYTES_A_SECOND: f64 = 1e9;
/// A variable of up to this many bytes is looked at whatever the budget.
const SMALL: u64 = 4 << 20;

#[derive(Default)]
pub(super) struct Probes {
    seconds: f64,
    /// The variables that are still to be looked at, with the digests that they may have.
    put_off: BTreeMap<String, [Fingerprint; 2]>,
    /// The traces that hold only if those are unchanged.
    waiting: Vec<Trace>,
}

fn digests(value: &Value) -> [Fingerprint; 2] {
    [value.fingerprint, value.content]
}

impl Session<'_> {
    /// Tells R which variables to send. `seconds` is how long the expression took, if the report is of one.
    pub(super) fn answer_suspects(&mut self, seconds: Option<f64>) -> Flow<()> {
        let suspects = rds::read_message(&mut self.r.pipes.requests)?;
        let (due, mut allowance) =
            (suspects.get("due").strings(), BUDGET * self.since.elapsed().as_secs_f64() - self.probes.seconds);
        // A slow result is stored at once, and so must be beyond doubt.
        let is_urgent = seconds.is_some_and(|seconds| seconds >= SLOW)
            || self.progress.always_probes
            || self.job.habits.always_probes;
        let late: Vec<String> =
            self.probes.put_off.keys().filter(|name| is_urgent || due.contains(name)).cloned().collect();
        let (mut now, mut later) = (Vec::new(), Vec::new());
        for name in suspects.get("read").strings() {
            let Some(value) = self.mirror.variables.get(&name).map(|binding| &binding.value) else { continue };
            // Paths in it have been moved to this process's temporary folder, so it cannot be compared.
            let is_moved = value.temporary.as_ref().is_some_and(|old| old != self.temporary.as_os_str().as_bytes());
            let cost = value.size as f64 / BYTES_A_SECOND;
            if is_moved || (self.probes.put_off.contains_key(&name) && !due.contains(&name)) {
            } else if is_urgent || value.size <= SMALL || cost <= allowance || due.contains(&name) {
                allowance -= cost;
                now.push(name);
            } else {
                self.probes.put_off.insert(name.clone(), digests(value));
                later.push(name);
            }
        }
        let lists = [("late", late), ("now", now), ("later", later)];
        Ok(self.r.pipes.reply(&Reply::named(lists.map(|(when, names)| (when, Reply::strings(names)))))?)
    }

    fn read_digest(&mut self) -> Flow<Fingerprint> {
        let since = Instant::now();
        let (node, _) = rds::read_value(&mut self.r.pipes.requests, &mut io::sink(), &self.landmarks, false)?;
        rds::read_message(&mut self.r.pipes.requests)?;
        self.probes.seconds += since.elapsed().as_secs_f64();
        Ok(node.digest)
    }

    /// Returns whether the variable has changed.
    pub(super) fn read_probe(&mut self, name: &str) -> Flow<bool> {
        let digest = self.read_digest()?;
        Ok(!self.is_as_before(name, digest))
    }

    pub(super) fn is_as_before(&self, name: &str, digest: Fingerprint) -> bool {
        self.mirror.variables.get(name).is_some_and(|binding| digests(&binding.value).contains(&digest))
    }

    pub(super) fn read_late_probe(&mut self, name: &str) -> Flow<()> {
        let digest = self.read_digest()?;
        if self.probes.put_off.remove(name).is_some_and(|expected| !expected.contains(&digest)) {
            self.progress.always_probes = true;
            let running = self.running_mut().map(|running| running.step.key);
            return Err(Stop::Retry(self.probes.waiting.iter().map(|trace| trace.key).chain(running).collect()));
        }
        for trace in self.probes.waiting.extract_if(.., |_| self.probes.put_off.is_empty()) {
            self.job.disk.store.put_trace(trace.id, trace.key, &trace)?;
        }
        Ok(())
    }

    pub(super) fn store_trace(&mut self, trace: &Trace) -> Flow<()> {
        if self.probes.put_off.is_empty() {
            self.job.disk.store.put_trace(trace.id, trace.key, trace)?;
        } else {
            self.probes.waiting.push(trace.clone());
        }
        Ok(())
    }
}
