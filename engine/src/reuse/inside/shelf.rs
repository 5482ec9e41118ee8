//! The traces of one site. A loop may leave thousands, so they are found by the variables that they read.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use orchestrate_store::{Digest, Fingerprint};

use crate::model::{Policy, Read, Subject, Trace};
use crate::reuse::Mirror;

#[derive(Default)]
pub(crate) struct Shelf {
    /// Each list of variables that some trace has read.
    shapes: BTreeSet<Vec<Subject>>,
    by_reads: HashMap<Fingerprint, Vec<Arc<Trace>>>,
    /// One to explain a miss by.
    first: Option<Arc<Trace>>,
    /// What its steps have taken, and how many those were.
    seconds: (f64, u32),
}

fn digest<'a>(reads: impl Iterator<Item = (&'a Subject, Fingerprint)>) -> Fingerprint {
    let add = |all: Digest, (subject, one): (&Subject, _)| all.text(subject.variable().unwrap_or_default()).part(one);
    reads.fold(Digest::new("shelf"), add).finish()
}

impl Shelf {
    /// Of `traces` that fit alike, the earlier is offered first.
    pub fn new(traces: Vec<Trace>, policy: &Policy) -> Self {
        let mut shelf = Self::default();
        traces.into_iter().for_each(|trace| shelf.add(Arc::new(trace), policy));
        shelf
    }

    /// It takes the place of any with the same id.
    pub fn add(&mut self, trace: Arc<Trace>, policy: &Policy) {
        let counts = |read: &&Read| read.subject.variable().is_some_and(|name| !policy.skips(name));
        let reads = || trace.reads.iter().filter(counts);
        self.shapes.insert(reads().map(|read| read.subject.clone()).collect());
        let alike = self.by_reads.entry(digest(reads().map(|read| (&read.subject, read.fingerprint)))).or_default();
        alike.retain(|other| other.id != trace.id);
        alike.push(trace.clone());
        self.seconds = (self.seconds.0 + trace.seconds, self.seconds.1 + 1);
        self.first.get_or_insert(trace);
    }

    pub fn is_empty(&self) -> bool {
        self.first.is_none()
    }

    pub fn variables(&self) -> impl Iterator<Item = &str> {
        self.shapes.iter().flatten().filter_map(Subject::variable)
    }

    /// Those that `are_free` and whose variables are as they are now; or else one that tells why there are none.
    pub fn find(&self, mirror: &Mirror, is_free: impl Fn(&Trace) -> bool) -> Vec<Arc<Trace>> {
        let now = |subject| (subject, mirror.fingerprint(subject).unwrap_or_default());
        let fitting = self.shapes.iter().filter_map(|shape| self.by_reads.get(&digest(shape.iter().map(now))));
        let found: Vec<_> = fitting.flatten().filter(|trace| is_free(trace)).cloned().collect();
        if found.is_empty() { self.first.iter().filter(|trace| is_free(trace)).cloned().collect() } else { found }
    }

    /// What one of its steps is likely to take.
    pub fn expected(&self) -> Option<f64> {
        (self.seconds.1 > 0).then(|| self.seconds.0 / f64::from(self.seconds.1))
    }
}
