//! The steps that are under way with other steps inside them, each of which will get one trace for it all.

use std::time::Instant;

use orchestrate_store::Fingerprint;

use super::account::Account;
use super::inside::Pieces;
use super::session::out_of_turn;
use super::{Flow, Job};
use crate::disk::{Console, Spans};
use crate::model::Trace;
use crate::reuse::{Mirror, Orders, Report, Scene, Step, Whole};

/// From the outermost in.
#[derive(Default)]
pub(super) struct Wholes(Vec<Open>);

struct Open {
    whole: Whole,
    /// Where it began: in the graph, on the console, in time, and in the seconds that reuse had saved.
    first_node: u32,
    console: usize,
    since: Instant,
    saved: f64,
    /// How many times packages had come.
    arrivals: usize,
}

/// A whole that has just run.
pub(super) struct Ended {
    pub trace: Trace,
    pub first_node: u32,
    pub can_come_last: bool,
    /// The mirror at its start, and how many times packages had come by then.
    pub arrivals: (Mirror, usize),
}

/// The graph must be able to show the steps inside it, and nobody may have asked anything of one of those.
pub(super) fn may_reuse(job: &Job, orders: Orders, trace: &Trace) -> bool {
    let is_left_alone =
        job.forced.is_empty() && job.rules.is_empty() && job.pins.is_empty() && job.distrusted.is_empty();
    is_left_alone && orders.history.has_whole(trace.id)
}

impl Wholes {
    /// The step has been running `since` then, and `mirror` is still as it found it.
    pub fn begin(
        &mut self,
        job: &Job,
        mirror: &Mirror,
        account: &Account,
        (console, arrivals): (usize, usize),
        since: Instant,
        pieces: &mut Pieces,
    ) {
        if !std::mem::take(&mut pieces.has_span) {
            Spans(&mut job.ledger.lock()).open();
        }
        let (first_node, saved) = (pieces.first_node, account.tally.saved - pieces.saved);
        let mirror = pieces.sum.as_ref().map_or(mirror, |sum| &sum.start);
        self.0.push(Open { whole: Whole::new(mirror), first_node, console, since, saved, arrivals });
    }

    /// Stands for all that has happened in the innermost so far.
    pub fn history(&self) -> Fingerprint {
        self.0.last().map(|open| open.whole.history).unwrap_or_default()
    }

    pub fn add_step(&mut self, step: &Step, trace: &Trace) {
        self.0.iter_mut().for_each(|open| open.whole.add_step(step, trace));
    }

    pub fn add_between(&mut self, report: &Report, mirror: &Mirror) {
        self.0.iter_mut().for_each(|open| open.whole.add_between(report, mirror));
    }

    /// Something has happened in them that no trace can stand for.
    pub fn spoil(&mut self) {
        self.0.iter_mut().for_each(|open| open.whole.is_sound = false);
    }

    pub fn spoil_innermost(&mut self) {
        self.0.last_mut().into_iter().for_each(|open| open.whole.is_sound = false);
    }

    pub fn refuse(&mut self) {
        self.0.iter_mut().for_each(|open| open.whole.is_refused = true);
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// An error has left a step.
    pub fn abandon(&mut self, job: &Job, is_whole: bool) -> Flow<()> {
        if is_whole {
            self.0.pop();
            Spans(&mut job.ledger.lock()).close()?;
        }
        self.spoil();
        Ok(())
    }

    /// Ends the innermost.
    pub fn end(
        &mut self,
        job: &Job,
        scene: Scene,
        step: &Step,
        account: &Account,
        console: &mut Console,
    ) -> Flow<Ended> {
        let mut open = self.0.pop().ok_or_else(out_of_turn)?;
        let files = Spans(&mut job.ledger.lock()).close()?;
        let seconds = open.since.elapsed().as_secs_f64() + account.tally.saved - open.saved;
        let (trace, can_come_last) = open.whole.conclude(scene, step, files, seconds)?;
        let text = console.since(open.console);
        let console = (!text.is_empty()).then(|| job.disk.store.put(&text)).transpose()?;
        let arrivals = (open.whole.into_start(), open.arrivals);
        Ok(Ended { trace: Trace { console, ..trace }, first_node: open.first_node, can_come_last, arrivals })
    }
}
