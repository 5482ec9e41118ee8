//! Runs stale units in parallel, each after those that it needs. One coordinator owns the graph and the records;
//! workers get a task and send back its outcome.
//!
//! Links that no run has shown yet are found the hard way: a unit that read, or looked for, a file that another then
//! wrote goes again, and a failure is reported only once nothing can change it.

use std::cell::LazyCell;
use std::collections::{BTreeMap, BTreeSet};

use super::assess::{Verdict, downstream_outputs, verdict};
use super::links::{self, Evidence, Link, Links};
use super::stage::{self, Checker, Failure, Known, Outcome, Task};
use super::{Roster, Summary, shared, tidy};
use crate::model::{Diagnostic, Event, FileName, Halt, Read, Subject, Tally};

/// Two units that may read any file, and whose outputs differ each time, would otherwise take turns for ever.
const MOST_RUNS_ON_SUSPICION: usize = 3;

enum Status {
    Unwanted,
    Waiting,
    Running,
    Done,
    Failed(Failure),
    /// It turned out to be part of another document.
    Absorbed,
}

struct Progress {
    status: Status,
    runs: usize,
    /// The work of its last run in this build, or all that was spared.
    tally: Tally,
    is_forced: bool,
    /// How many runs had succeeded when it last ran or was found fresh.
    successes_seen: usize,
    /// The files that it began to change in its last run.
    touched: BTreeSet<FileName>,
    /// It failed while another unit changed the same files, and from then on runs with no other.
    is_alone: bool,
}

struct Schedule<'a> {
    roster: &'a mut Roster,
    links: Links,
    units: Vec<Progress>,
    known: Known,
    /// The files that units have written in this build, and by which.
    written: BTreeMap<FileName, usize>,
    successes: usize,
    /// The pairs of units that have run at the same time in this pass.
    overlaps: Vec<(usize, usize)>,
    cancelled: bool,
}

pub(super) fn run(roster: &mut Roster, wanted: Vec<usize>, summary: &mut Summary) -> Result<(), Halt> {
    let progress = |_| Progress {
        status: Status::Unwanted,
        runs: 0,
        tally: Tally::default(),
        is_forced: false,
        successes_seen: 0,
        touched: BTreeSet::new(),
        is_alone: false,
    };
    let mut units: Vec<Progress> = (0..roster.units.len()).map(progress).collect();
    for index in wanted {
        (units[index].status, units[index].is_forced) = (Status::Waiting, roster.context().options.always);
    }
    let links = Links::of(roster, &BTreeMap::new());
    let mut schedule = Schedule {
        roster,
        links,
        units,
        known: Known::default(),
        written: BTreeMap::new(),
        successes: 0,
        overlaps: Vec::new(),
        cancelled: false,
    };
    schedule.want_upstream();
    let result = schedule.run_passes();
    schedule.report(summary, result.is_ok());
    if schedule.cancelled { Err(Halt::Cancelled) } else { result }
}

impl Schedule<'_> {
    fn run_passes(&mut self) -> Result<(), Halt> {
        loop {
            let runs_before: usize = self.units.iter().map(|unit| unit.runs).sum();
            self.run_pass()?;
            if self.cancelled {
                return Ok(());
            }
            let has_run = self.units.iter().map(|unit| unit.runs).sum::<usize>() > runs_before;
            if has_run {
                self.absorb_children();
                self.learn_links();
            }
            let must_repeat = self.part_shared_writers()?;
            let is_settled = |index: usize| matches!(self.units[index].status, Status::Done | Status::Failed(_));
            if let Some(problem) = self
                .links
                .cycle(&self.roster.units, is_settled)
                .or_else(|| links::conflict(self.roster, |index| matches!(self.units[index].status, Status::Done)))
            {
                return Err(problem.into());
            }
            if !has_run || !(self.reconsider()? || must_repeat) {
                return Ok(());
            }
        }
    }

    /// Two units that turn out to have written one file at the same time go again, one after the other. Returns
    /// whether there are any.
    fn part_shared_writers(&mut self) -> Result<bool, Diagnostic> {
        let mut again = BTreeSet::new();
        for (one, other) in std::mem::take(&mut self.overlaps) {
            let files = shared::doubtful(self.roster, one, other);
            for (unit, other) in [(one, other), (other, one)] {
                if !files.is_empty() {
                    shared::doubt(self.roster, unit, &files)?;
                    again.extend(matches!(self.units[unit].status, Status::Done).then_some(unit));
                }
                let Progress { status, touched, .. } = &self.units[unit];
                if matches!(status, Status::Failed(_)) && !touched.is_disjoint(&self.units[other].touched) {
                    self.units[unit].is_alone = true;
                    again.insert(unit);
                }
            }
        }
        again.iter().for_each(|unit| self.units[*unit].status = Status::Waiting);
        Ok(!again.is_empty())
    }

    fn learn_links(&mut self) {
        let failed = self.units.iter().enumerate().filter_map(|(index, unit)| match &unit.status {
            Status::Failed(failure) => Some((index, failure.reads.as_slice())),
            _ => None,
        });
        self.links = Links::of(self.roster, &failed.collect());
    }

    /// Returns whether any unit is newly wanted.
    fn want_upstream(&mut self) -> bool {
        let is_unwanted = |index: &usize| matches!(self.units[*index].status, Status::Unwanted);
        if !(0..self.units.len()).any(|index| is_unwanted(&index)) {
            return false;
        }
        let wanted = (0..self.units.len()).filter(|index| !is_unwanted(index));
        let needed: BTreeSet<usize> = wanted.flat_map(|index| self.links.upstream(index)).filter(is_unwanted).collect();
        needed.iter().for_each(|index| self.units[*index].status = Status::Waiting);
        !needed.is_empty()
    }

    /// Runs waiting units until none is ready.
    fn run_pass(&mut self) -> Result<(), Halt> {
        let context = self.roster.context().clone();
        let lengths = self.links.longest_paths(|index| {
            self.roster.records_of(&self.roster.units[index]).map(|record| record.seconds()).sum::<f64>().max(0.001)
        });
        let mut queue: Vec<usize> =
            (0..self.units.len()).filter(|index| matches!(self.units[*index].status, Status::Waiting)).collect();
        // A unit's path is longer than that of any unit after it, so this is a topological order too.
        queue.sort_by(|one, other| lengths[*other].total_cmp(&lengths[*one]));
        // What the portable tracer finds written, it can put down only to the one unit that was running.
        let most = LazyCell::new(|| if context.disk.has_kernel_tracer() { context.options.jobs } else { 1 });
        let (sender, receiver) = crossbeam::channel::unbounded();
        let pass = crossbeam::scope(|scope| {
            let (mut running, mut result) = (Vec::new(), Ok(()));
            loop {
                self.cancelled |= context.caller.is_cancelled();
                let is_stopping = self.cancelled || self.must_stop();
                for index in std::mem::take(&mut queue) {
                    let is_full = !running.is_empty() && running.len() >= *most;
                    let shares = |other: &usize| {
                        self.units[index].is_alone
                            || self.units[*other].is_alone
                            || shared::outputs(self.roster, index, *other).next().is_some()
                    };
                    if is_full || !self.is_ready(index) || is_stopping || result.is_err() || running.iter().any(shares)
                    {
                        queue.push(index);
                    } else if let Some(task) = self.start(index) {
                        let (context, sender) = (&context, sender.clone());
                        let work = move |_: &_| {
                            let outcome =
                                std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| stage::update(context, task)));
                            sender.send((index, outcome.unwrap_or_else(|_| crashed()))).ok();
                        };
                        match scope.builder().stack_size(stage::STACK).spawn(work) {
                            Ok(_) => {
                                self.overlaps.extend(running.iter().map(|other| (*other, index)));
                                running.push(index);
                            }
                            Err(error) => result = Err(Diagnostic::new(format!("cannot start a thread: {error}"))),
                        }
                    }
                }
                let Some((index, outcome)) = (!running.is_empty()).then(|| receiver.recv().ok()).flatten() else {
                    return result;
                };
                running.retain(|other| *other != index);
                result = result.and(self.finish(index, outcome));
            }
        });
        Ok(pass.unwrap_or_else(|_| Err(Diagnostic::new("a worker crashed")))?)
    }

    fn is_ready(&self, index: usize) -> bool {
        let is_met = |link: &Link| match &self.units[link.writer].status {
            Status::Done | Status::Absorbed => true,
            // A guess may be the wrong way round: the unit that waits may make just what the other lacks.
            Status::Failed(failure) => {
                link.evidence != Evidence::Read && !failure.looked_for.is_empty() && self.may_write(index, failure)
            }
            _ => false,
        };
        matches!(self.units[index].status, Status::Waiting) && self.links.into_unit(index).all(is_met)
    }

    /// Whether the unit, or one after it, names a file that a failed unit lacked.
    fn may_write(&self, index: usize, failure: &Failure) -> bool {
        let mut units =
            std::iter::once(index).chain(self.links.downstream(index)).map(|index| &self.roster.units[index]);
        units.any(|unit| {
            failure.looked_for.iter().any(|name| unit.scan.named.contains(name) || unit.scan.written.contains(name))
        })
    }

    /// Without `-k`, the build stops at a failure that no other unit could still mend.
    fn must_stop(&self) -> bool {
        let is_final = |index: usize, failure: &Failure| {
            let is_pending = |name: &FileName| {
                let writes = |other: usize| {
                    self.roster.records_of(&self.roster.units[other]).any(|record| record.output(name).is_some())
                };
                self.written.get(name).is_some_and(|writer| *writer != index)
                    || (0..self.units.len()).any(|other| {
                        other != index && !matches!(self.units[other].status, Status::Done) && writes(other)
                    })
            };
            let may_be_a_child = self.roster.records_of(&self.roster.units[index]).next().is_none()
                && self.roster.units.iter().any(|unit| unit.scan.computes_includes);
            // Interpreters look for files of their own as they start, which no unit will write.
            let may_come = |name: &FileName| {
                name.is_in_workspace() || self.roster.units.iter().any(|unit| unit.scan.named.contains(name))
            };
            !failure.looked_for.iter().any(may_come)
                && !failure.reads.iter().any(|read| matches!(read.subject, Subject::Stored(..) | Subject::Tree(..)))
                && !may_be_a_child
                && !failure.reads.iter().filter_map(|read| read.subject.file()).any(is_pending)
        };
        !self.roster.context().options.keep_going
            && self
                .units
                .iter()
                .enumerate()
                .any(|(index, unit)| matches!(&unit.status, Status::Failed(failure) if is_final(index, failure)))
    }

    /// The task for a unit that is ready, unless it is fresh.
    fn start(&mut self, index: usize) -> Option<Task> {
        let (roster, unit) = (&*self.roster, &self.roster.units[index]);
        let is_fresh = !self.units[index].is_forced
            && unit.forced.is_empty()
            && unit
                .stages()
                .into_iter()
                .all(|stage| verdict(roster, &self.links, &mut self.known, index, stage) == Verdict::Fresh);
        let progress = &mut self.units[index];
        if is_fresh {
            (progress.status, progress.successes_seen) = (Status::Done, self.successes);
            if progress.runs == 0 {
                let records = || roster.records_of(unit);
                progress.tally = Tally {
                    reused: records().map(|record| record.expressions).sum(),
                    saved: records().map(|record| record.seconds()).sum(),
                    ..Tally::default()
                };
            }
            return None;
        }
        progress.status = Status::Running;
        progress.runs += 1;
        roster
            .lock
            .iter()
            .for_each(|lock| lock.sign(&format!("process {}, which is building {}", std::process::id(), unit.name)));
        Some(Task { always: std::mem::take(&mut progress.is_forced), ..task(roster, &self.links, index) })
    }

    fn finish(&mut self, index: usize, outcome: Outcome) -> Result<(), Diagnostic> {
        self.known = Known::default();
        self.roster.units[index].forced.clear();
        self.cancelled |= outcome.cancelled;
        let progress = &mut self.units[index];
        self.successes += usize::from(outcome.failure.is_none());
        progress.successes_seen = self.successes;
        progress.touched = outcome.touched.into_iter().collect();
        // What an earlier run of this build has done is not saved by being reused now.
        let again = progress.tally.ran.min(outcome.tally.reused) * u32::from(progress.runs > 1);
        progress.tally = Tally {
            ran: outcome.tally.ran + again,
            reused: outcome.tally.reused - again,
            saved: if again > 0 { progress.tally.saved } else { outcome.tally.saved },
            ..outcome.tally
        };
        progress.status =
            outcome.failure.map_or(if outcome.cancelled { Status::Waiting } else { Status::Done }, Status::Failed);
        for (id, record) in outcome.records {
            record.outputs.iter().try_for_each(|output| self.roster.remove_leftover(&output.name))?;
            self.roster.records.insert(id, record);
        }
        let outputs = self.roster.records_of(&self.roster.units[index]).flat_map(|record| &record.outputs);
        self.written.extend(outputs.chain(&outcome.unwritten).map(|output| (output.name.clone(), index)));
        tidy::retire(self.roster, outcome.unwritten)
    }

    /// A document that failed by itself, and that another has been seen to include, is no unit after all.
    fn absorb_children(&mut self) {
        let records = self.roster.units.iter().flat_map(|unit| self.roster.records_of(unit));
        let included: BTreeSet<&FileName> =
            records.flat_map(|record| record.sources.iter().skip(1)).map(|source| &source.name).collect();
        for (unit, progress) in self.roster.units.iter().zip(&mut self.units) {
            if matches!(progress.status, Status::Failed(_))
                && unit.source().is_some_and(|source| included.contains(source))
            {
                progress.status = Status::Absorbed;
            }
        }
    }

    /// Whether a file that the unit read has since been written by another, and differs.
    fn is_disturbed(&mut self, index: usize) -> bool {
        let (roster, unit) = (&*self.roster, &self.roster.units[index]);
        let by_another = |subject: &Subject| match subject {
            Subject::Stored(name, _) => {
                *name != unit.name
                    && roster
                        .units
                        .iter()
                        .zip(&self.units)
                        .any(|(other, progress)| other.name == *name && progress.runs > 0)
            }
            Subject::Tree(..) => {
                let Progress { status, runs, successes_seen, .. } = &self.units[index];
                self.successes > *successes_seen
                    && (*runs < MOST_RUNS_ON_SUSPICION || matches!(status, Status::Failed(_)))
            }
            Subject::Listing(folder, _) => {
                self.written.iter().any(|(name, writer)| *writer != index && name.parent().as_ref() == Some(folder))
            }
            _ => subject.file().and_then(|name| self.written.get(name)).is_some_and(|writer| *writer != index),
        };
        match &self.units[index].status {
            Status::Failed(failure) => {
                let checker = Checker::new(&roster.context().disk, &roster.leftovers, &mut self.known);
                let is_own = |name: &FileName| {
                    roster.all_records_of(&unit.name).any(|(_, record)| record.output(name).is_some())
                };
                failure.reads.iter().any(|Read { subject, fingerprint }| {
                    by_another(subject) && checker.file(subject, &is_own) != *fingerprint
                })
            }
            Status::Done
                if roster.records_of(unit).flat_map(|record| &record.reads).any(|read| by_another(&read.subject)) =>
            {
                unit.stages().into_iter().any(|stage| {
                    let Verdict::Stale(reasons) = verdict(roster, &self.links, &mut self.known, index, stage) else {
                        return false;
                    };
                    reasons.iter().any(
                        |reason| matches!(reason, crate::model::Reason::Changed { subject, .. } if by_another(subject)),
                    )
                })
            }
            _ => false,
        }
    }

    /// Finds the units that must go (again) in the light of the last pass. Returns whether there are any.
    fn reconsider(&mut self) -> Result<bool, Diagnostic> {
        let mut again = self.want_upstream();
        for index in 0..self.units.len() {
            if self.is_disturbed(index) {
                if self.units[index].runs > self.units.len() + 1 {
                    let name = &self.roster.units[index].name;
                    return Err(Diagnostic::new(format!(
                        "{name} does not settle: each time it has run, another unit changes what it looked at"
                    )));
                }
                self.units[index].status = Status::Waiting;
                again = true;
            }
        }
        // A file that a target lacks may come from a unit that has never run, and so has no links yet.
        if !again
            && self
                .units
                .iter()
                .any(|unit| matches!(&unit.status, Status::Failed(failure) if !failure.looked_for.is_empty()))
        {
            let is_unknown = |index: &usize| {
                matches!(self.units[*index].status, Status::Unwanted)
                    && self.roster.records_of(&self.roster.units[*index]).next().is_none()
            };
            if let Some(index) = (0..self.units.len()).find(is_unknown) {
                self.units[index].status = Status::Waiting;
                again = true;
                self.want_upstream();
            }
        }
        // Those held up by a guess, or by a failure that is gone, may be free now.
        Ok(again || (0..self.units.len()).any(|index| self.is_ready(index)))
    }

    /// With `with_failures` unset, a problem of the whole graph has been found, of which they are only symptoms.
    fn report(&mut self, summary: &mut Summary, with_failures: bool) {
        for (unit, progress) in self.roster.units.iter().zip(&self.units) {
            match &progress.status {
                Status::Unwanted | Status::Absorbed => continue,
                Status::Done => summary.built += usize::from(progress.runs > 0),
                Status::Waiting | Status::Running => summary.skipped += 1,
                Status::Failed(failure) => {
                    summary.failed += 1;
                    summary.failed_reads.push((unit.name.clone(), failure.reads.clone()));
                    if with_failures || failure.looked_for.is_empty() {
                        self.roster.context().caller.send(Event::Failed {
                            unit: Some(unit.name.clone()),
                            diagnostic: failure.diagnostic.clone(),
                        });
                    }
                }
            }
            for warning in self.roster.records_of(unit).flat_map(|record| &record.outdated_pins) {
                self.roster.context().caller.notice(Some(&unit.name), warning.clone());
            }
            summary.units += 1;
            summary.tally += progress.tally;
        }
        summary.success = summary.failed + summary.skipped == 0;
    }
}

pub(super) fn task(roster: &Roster, links: &Links, index: usize) -> Task {
    let unit = &roster.units[index];
    Task {
        unit: unit.clone(),
        records: roster.all_records_of(&unit.name).map(|(id, record)| (id.stage.clone(), record.clone())).collect(),
        leftovers: roster.leftovers.clone(),
        downstream: downstream_outputs(roster, links, index),
        always: false,
    }
}

fn crashed() -> Outcome {
    let diagnostic = Diagnostic::new("the build of this unit crashed").note("this is a fault in orchestrate");
    Outcome { failure: Some(Failure { diagnostic, reads: Vec::new(), looked_for: Vec::new() }), ..Outcome::default() }
}
