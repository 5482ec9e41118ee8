//! Runs stale units in parallel, each after those that it needs. One coordinator owns the graph and the records;
//! workers get a task and send back its outcome.
//!
//! Links that no run has shown yet are found the hard way: a unit that read, or looked for, a file that another then
//! wrote goes again, and a failure is reported only once nothing can change it.

use std::cell::LazyCell;
use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::assess::{Verdict, downstream_outputs, find_fresh, is_fresh, verdict};
use super::links::{self, Evidence, Link, Links};
use super::shared::Sharing;
use super::stage::{self, Checker, Failure, Known, Outcome, Task};
use super::versions::{self, Versions};
use super::{Roster, Summary, order, shared, tidy};
use crate::model::{Diagnostic, Event, FileName, Halt, Read, Reason, State, Subject, Tally};
use crate::source::Unit;

/// Two units that may read any file, and whose outputs differ each time, would otherwise take turns for ever.
const MOST_RUNS_ON_SUSPICION: usize = 3;

#[derive(Default)]
enum Status {
    #[default]
    Unwanted,
    Waiting,
    Running,
    Done,
    Failed(Failure),
    /// It turned out to be part of another document.
    Absorbed,
}

#[derive(Default)]
struct Progress {
    status: Status,
    runs: usize,
    /// The work of its last run in this build, or all that was spared.
    tally: Tally,
    is_forced: bool,
    /// How many runs had succeeded when it last ran or was found fresh.
    successes_seen: usize,
}

struct Schedule<'a> {
    roster: &'a mut Roster,
    links: Links,
    units: Vec<Progress>,
    known: Known,
    /// The units that were found fresh at the start. Like `known`, it holds until a unit has run.
    fresh: BTreeSet<usize>,
    /// The files that units have written in this build, and by which.
    written: BTreeMap<FileName, usize>,
    successes: usize,
    sharing: Sharing,
    cancelled: bool,
}

pub(super) fn run(roster: &mut Roster, wanted: Vec<usize>, summary: &mut Summary) -> Result<(), Halt> {
    let mut units: Vec<_> = roster.units.iter().map(|_| Progress::default()).collect();
    for index in wanted {
        (units[index].status, units[index].is_forced) = (Status::Waiting, roster.context().options.always);
    }
    let (links, sharing) = (Links::of(roster, &BTreeMap::new()), Sharing::new(units.len()));
    let (known, fresh, written) = Default::default();
    let mut schedule =
        Schedule { roster, links, units, known, fresh, written, successes: 0, sharing, cancelled: false };
    schedule.want_upstream();
    let placed = schedule.links.versions.put_in_place(schedule.roster, &[], None);
    let result = placed.map_err(Halt::from).and_then(|()| schedule.run_passes());
    schedule.report(summary, result.is_ok());
    if schedule.cancelled { Err(Halt::Cancelled) } else { result }
}

impl Schedule<'_> {
    fn run_passes(&mut self) -> Result<(), Halt> {
        let is_asked = |index: &usize| matches!(self.units[*index].status, Status::Waiting);
        self.fresh = find_fresh(self.roster, &self.links, &Vec::from_iter((0..self.units.len()).filter(is_asked)));
        loop {
            let runs_before: usize = self.units.iter().map(|unit| unit.runs).sum();
            self.run_pass()?;
            if self.cancelled {
                return Ok(());
            }
            let has_run = self.units.iter().map(|unit| unit.runs).sum::<usize>() > runs_before;
            if has_run {
                self.absorb_children();
                let failed = self.failures().map(|(index, failure)| (index, failure.reads.as_slice()));
                self.links = Links::of(self.roster, &failed.collect());
            }
            let must_repeat = self.part_shared_writers()?;
            let is_settled = |index: usize| matches!(self.units[index].status, Status::Done | Status::Failed(_));
            let cycle = self.links.cycle(&self.roster.units, is_settled);
            if let Some(problem) = cycle.or_else(|| links::conflict(self.roster, |index| self.is_done(index))) {
                return Err(problem.into());
            }
            if !has_run || !(self.reconsider()? || must_repeat) {
                return Ok(());
            }
        }
    }

    fn is_done(&self, index: usize) -> bool {
        matches!(self.units[index].status, Status::Done)
    }

    fn failures(&self) -> impl Iterator<Item = (usize, &Failure)> {
        self.units.iter().enumerate().filter_map(|(index, unit)| match &unit.status {
            Status::Failed(failure) => Some((index, failure)),
            _ => None,
        })
    }

    /// Returns whether any unit must go again, having run beside another that wrote the same file.
    fn part_shared_writers(&mut self) -> Result<bool, Diagnostic> {
        let done: Vec<_> = (0..self.units.len()).filter(|index| self.is_done(*index)).collect();
        let failed: Vec<_> = self.failures().map(|(index, _)| index).collect();
        let again = self.sharing.part(self.roster, &done, &failed)?;
        again.iter().for_each(|unit| self.units[*unit].status = Status::Waiting);
        Ok(!again.is_empty())
    }

    /// Returns whether any unit is newly wanted.
    fn want_upstream(&mut self) -> bool {
        let is_unwanted = |index: &usize| matches!(self.units[*index].status, Status::Unwanted);
        if !(0..self.units.len()).any(|index| is_unwanted(&index)) {
            return false;
        }
        let wanted = (0..self.units.len()).filter(|index| !is_unwanted(index));
        let needed: BTreeSet<usize> =
            wanted.flat_map(|index| self.links.needs(self.roster, index)).filter(is_unwanted).collect();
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
                let waiting = queue.len();
                for index in std::mem::take(&mut queue) {
                    let is_full = !running.is_empty() && running.len() >= *most;
                    if is_full || is_stopping || result.is_err() || !self.may_start(index, &running) {
                        queue.push(index);
                    } else if let Some(task) = self.start(index) {
                        result = self.links.versions.put_in_place(self.roster, &running, Some(index));
                        let (context, sender) = (&context, sender.clone());
                        let work = move |_: &_| {
                            let outcome = catch_unwind(AssertUnwindSafe(|| stage::update(context, task)));
                            sender.send((index, outcome.unwrap_or_else(|_| crashed()))).ok();
                        };
                        match scope.builder().stack_size(stage::STACK).spawn(work) {
                            Ok(_) => {
                                self.sharing.overlaps.extend(running.iter().map(|other| (*other, index)));
                                running.push(index);
                            }
                            Err(error) => result = Err(Diagnostic::new(format!("cannot start a thread: {error}"))),
                        }
                    }
                }
                if queue.len() < waiting && !queue.is_empty() {
                    continue; // One that was fresh may have held up another.
                }
                let Some((index, outcome)) = (!running.is_empty()).then(|| receiver.recv().ok()).flatten() else {
                    return result;
                };
                running.retain(|other| *other != index);
                let finished = self.finish(index, outcome);
                let placed = self.links.versions.put_in_place(self.roster, &running, None);
                self.sharing.turns.release(index);
                result = result.and(finished).and(placed);
            }
        });
        Ok(pass.unwrap_or_else(|_| Err(Diagnostic::new("a worker crashed")))?)
    }

    fn may_start(&self, index: usize, running: &[usize]) -> bool {
        let is_waiting = |unit: usize| matches!(self.units[unit].status, Status::Waiting);
        let is_under_way = |unit: usize| running.contains(&unit) || self.is_ready(unit);
        self.is_ready(index)
            && !order::must_wait(self.roster, &self.links, index, is_waiting, is_under_way)
            && !self.sharing.must_wait(self.roster, index, running)
            && !running.iter().any(|other| self.links.versions.keeps_apart(self.roster, index, *other))
    }

    fn is_ready(&self, index: usize) -> bool {
        let is_met = |link: &Link| match &self.units[link.writer].status {
            Status::Done | Status::Absorbed => true,
            Status::Unwanted | Status::Failed(_) if link.evidence == Evidence::Beside => true,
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
        let names = |unit: &Unit, name| unit.scan.named.contains(name) || unit.scan.written.contains(name);
        let mut units = std::iter::once(index).chain(self.links.downstream(index));
        units.any(|unit| failure.looked_for.iter().any(|name| names(&self.roster.units[unit], name)))
    }

    /// Without `-k`, the build stops at a failure that no other unit could still mend.
    fn must_stop(&self) -> bool {
        // That Quarto is missing says nothing of the other units.
        let lacks_quarto = |failure: &Failure| failure.diagnostic == crate::disk::missing::missing_quarto();
        !self.roster.context().options.keep_going
            && self.failures().any(|(index, failure)| !lacks_quarto(failure) && self.is_final(index, failure))
    }

    fn is_final(&self, index: usize, failure: &Failure) -> bool {
        let (roster, units) = (&*self.roster, &self.roster.units);
        let is_pending = |name: &FileName| {
            let will_write = |other| other != index && !self.is_done(other) && shared::writes(roster, other, name);
            self.written.get(name).is_some_and(|writer| *writer != index) || (0..units.len()).any(will_write)
        };
        let may_be_a_child = !roster.has_run(&units[index]) && units.iter().any(|unit| unit.scan.computes_includes);
        // Interpreters look for files of their own as they start, which no unit will write.
        let may_come = |name: &FileName| name.is_in_workspace() || units.iter().any(|it| it.scan.named.contains(name));
        !failure.looked_for.iter().any(may_come)
            && !failure.reads.iter().any(|read| matches!(read.subject, Subject::Stored(..) | Subject::Tree(..)))
            && !may_be_a_child
            && !failure.reads.iter().filter_map(|read| read.subject.file()).any(is_pending)
    }

    /// The task for a unit that is ready, unless it is fresh.
    fn start(&mut self, index: usize) -> Option<Task> {
        let (roster, unit) = (&*self.roster, &self.roster.units[index]);
        let progress = &mut self.units[index];
        let is_forced = progress.is_forced || !unit.forced.is_empty();
        if !is_forced && (self.fresh.remove(&index) || is_fresh(roster, &self.links, &mut self.known, index)) {
            (progress.status, progress.successes_seen) = (Status::Done, self.successes);
            if progress.runs == 0 {
                let reused = roster.records_of(unit).map(|record| record.expressions).sum();
                let saved = roster.records_of(unit).map(|record| record.seconds()).sum();
                progress.tally = Tally { reused, saved, ..Tally::default() };
            }
            return None;
        }
        progress.status = Status::Running;
        progress.runs += 1;
        if let Some(lock) = &roster.lock {
            lock.sign(&format!("process {}, which is building {}", std::process::id(), unit.name));
        }
        let turn = Some(self.sharing.turns.of(index));
        Some(Task { always: std::mem::take(&mut progress.is_forced), turn, ..task(roster, &self.links, index) })
    }

    fn finish(&mut self, index: usize, outcome: Outcome) -> Result<(), Diagnostic> {
        (self.known, self.fresh) = Default::default();
        self.roster.units[index].forced.clear();
        self.cancelled |= outcome.cancelled;
        let progress = &mut self.units[index];
        self.successes += usize::from(outcome.failure.is_none());
        progress.successes_seen = self.successes;
        self.sharing.touched[index] = outcome.touched.into_iter().collect();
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
        let outputs = self.roster.outputs_of(&self.roster.units[index]);
        self.written.extend(outputs.chain(&outcome.unwritten).map(|output| (output.name.clone(), index)));
        if self.roster.units[index].scan.computes_includes {
            self.absorb_children();
        }
        let known: Vec<_> = self.links.versions.updates().map(|(_, unit, it)| (unit, it.name.clone())).collect();
        self.links.versions = Versions::of(self.roster);
        for (earlier, later, output) in self.links.versions.updates() {
            if output.before == State::Absent && !known.contains(&(later, output.name.clone())) {
                let [earlier, later] = [earlier, later].map(|unit| &self.roster.units[unit].name);
                let notice = Diagnostic::new(format!("{later} replaces {}, which {earlier} wrote", output.name));
                self.roster.context().caller.notice(Some(later), notice.note("the order of `scripts` decides"));
            }
        }
        tidy::retire(self.roster, outcome.unwritten)
    }

    /// A document that failed by itself or was never built, and that another unit has been seen to include, is no unit after all.
    fn absorb_children(&mut self) {
        let records = self.roster.units.iter().flat_map(|unit| self.roster.records_of(unit));
        let included: BTreeSet<&FileName> =
            records.flat_map(|record| record.sources.iter().skip(1)).map(|source| &source.name).collect();
        for (unit, progress) in self.roster.units.iter().zip(&mut self.units) {
            let is_included = unit.source().is_some_and(|source| included.contains(source));
            let is_unbuilt = matches!(progress.status, Status::Waiting)
                && self.roster.context().options.targets.is_empty()
                && !unit.is_script()
                && !self.roster.has_run(unit);
            if is_included && (is_unbuilt || matches!(progress.status, Status::Failed(_))) {
                progress.status = Status::Absorbed;
            }
        }
    }

    /// Whether a file that the unit read has since been written by another, and differs.
    fn is_disturbed(&mut self, index: usize) -> bool {
        let (roster, unit) = (&*self.roster, &self.roster.units[index]);
        let by_another = |subject: &Subject| match subject {
            Subject::Stored(name, _) => {
                let mut units = roster.units.iter().zip(&self.units);
                *name != unit.name && units.any(|(other, progress)| other.name == *name && progress.runs > 0)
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
        if let Status::Failed(failure) = &self.units[index].status {
            let checker = Checker::new(roster.disk(), &roster.leftovers, &mut self.known);
            let is_own = |name: &FileName| roster.has_ever_written(unit, name);
            let differs = |read: &Read| checker.file(&read.subject, &is_own) != read.fingerprint;
            return failure.reads.iter().any(|read| by_another(&read.subject) && differs(read));
        }
        let mut reads = roster.records_of(unit).flat_map(|record| &record.reads);
        let is_cause = |reason: &Reason| matches!(reason, Reason::Changed { subject, .. } if by_another(subject));
        self.is_done(index)
            && reads.any(|read| by_another(&read.subject))
            && unit.stages().into_iter().any(|stage| {
                let verdict = verdict(roster, &self.links, &mut self.known, index, stage);
                matches!(verdict, Verdict::Stale(reasons) if reasons.iter().any(is_cause))
            })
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
        if !again && self.failures().any(|(_, failure)| !failure.looked_for.is_empty()) {
            let is_unknown = |index: &usize| {
                matches!(self.units[*index].status, Status::Unwanted)
                    && !self.roster.has_run(&self.roster.units[*index])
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
    fn report(&self, summary: &mut Summary, with_failures: bool) {
        let caller = &self.roster.context().caller;
        for (unit, progress) in self.roster.units.iter().zip(&self.units) {
            match &progress.status {
                Status::Unwanted | Status::Absorbed => continue,
                Status::Done => summary.built += usize::from(progress.runs > 0),
                Status::Waiting | Status::Running => summary.skipped += 1,
                Status::Failed(failure) => {
                    summary.failed += 1;
                    summary.failed_reads.push((unit.name.clone(), failure.reads.clone()));
                    if with_failures || failure.looked_for.is_empty() {
                        let diagnostic = failure.diagnostic.clone();
                        caller.send(Event::Failed { unit: Some(unit.name.clone()), diagnostic });
                    }
                }
            }
            for warning in self.roster.records_of(unit).flat_map(|record| &record.outdated_pins) {
                caller.notice(Some(&unit.name), warning.clone());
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
        inherited: versions::inherited(roster, index),
        turn: None,
    }
}

fn crashed() -> Outcome {
    let diagnostic = Diagnostic::new("the build of this unit crashed").note("this is a fault in orchestrate");
    Outcome { failure: Some(Failure { diagnostic, reads: Vec::new(), looked_for: Vec::new() }), ..Outcome::default() }
}
