//! Brings one unit up to date, stage by stage, by the cheapest layer of reuse that applies.

mod command;
mod conversion;
mod freshness;
mod record;
mod splice;
mod typeset;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Instant;

pub use freshness::{Checker, Known, output_names, recipe};
use orchestrate_store::StageId;
pub use record::{Record, Source};
use splice::can_splice;
pub use splice::is_prose_edit;

use crate::diagnostic::{Diagnostic, Result};
use crate::event::{Event, How, Tally};
use crate::files::{Earlier, FileName, Output, Settlement, SharedLedger, unfinished_outputs};
use crate::site::{Halt, Site};
use crate::standby::Gate;
use crate::subject::{Read, Reason, Subject};
use crate::unit::{Kind, Scan, Stage, Unit};
use crate::weave::{self, Flavour, Splicing};

/// The topic of the store's notes on why each stage last ran. A note's name is the unit, a NUL and the stage.
pub const CAUSES: &str = "cause";

/// All that a worker needs to update a unit. It never sees the graph.
#[derive(Clone)]
pub struct Task {
    pub unit: Unit,
    /// The unit's own records, by stage.
    pub records: BTreeMap<String, Arc<Record>>,
    pub leftovers: BTreeMap<FileName, Output>,
    /// The outputs of the units that come after it, which a clean run has not yet made.
    pub downstream: BTreeSet<FileName>,
    /// Reuse nothing.
    pub always: bool,
}

impl Task {
    /// Whether a weave for either would find the same files of earlier builds, and be asked to run the same.
    pub(crate) fn is_like(&self, other: &Self) -> bool {
        let outputs = |task: &Self| {
            task.records.iter().map(|(stage, record)| (stage.clone(), record.outputs.clone())).collect::<Vec<_>>()
        };
        (self.always, &self.unit.forced, &self.leftovers, &self.downstream)
            == (other.always, &other.unit.forced, &other.leftovers, &other.downstream)
            && outputs(self) == outputs(other)
    }
}

/// Reading a value takes a frame for each level of its nesting, as writing it does in R.
pub(crate) const STACK: usize = 256 << 20;

/// What came of running a stage on another thread.
pub(crate) struct Afresh {
    result: Result<Record, Halt>,
    outcome: Outcome,
    failed: Settlement,
}

/// Runs a stage that waits at `gate` for its build.
pub(crate) fn run_behind(site: &Site, task: &Task, stage: Stage, gate: Arc<Gate>) -> Afresh {
    let mut outcome = Outcome::default();
    let mut update =
        Update { site, task, stage, outcome: &mut outcome, failed: Settlement::default(), gate: Some(gate) };
    let result = update.run_afresh(Instant::now());
    Afresh { result, failed: update.failed, outcome }
}

#[derive(Default)]
pub struct Outcome {
    /// The records that are new. They are in the store already.
    pub records: Vec<(StageId, Arc<Record>)>,
    /// Earlier outputs that were not written again.
    pub unwritten: Vec<Output>,
    pub tally: Tally,
    pub failure: Option<Failure>,
    pub cancelled: bool,
}

pub struct Failure {
    pub diagnostic: Diagnostic,
    /// What the stage had read, and what it looked for in vain at the end. Another unit may yet write those.
    pub reads: Vec<Read>,
    pub looked_for: Vec<FileName>,
}

pub fn update(site: &Site, mut task: Task) -> Outcome {
    let mut outcome = Outcome::default();
    for stage in task.unit.stages() {
        let mut update =
            Update { site, task: &task, stage, outcome: &mut outcome, failed: Settlement::default(), gate: None };
        match update.run() {
            Ok(Some(record)) => {
                task.records.insert(stage.name().to_owned(), record.clone());
                outcome.records.push((task.unit.stage_id(stage), record));
            }
            Ok(None) => {}
            Err(halt) => {
                let Settlement { reads, looked_for, .. } = update.failed;
                site.caller.send(Event::Stopped { unit: task.unit.name.clone() });
                match halt {
                    Halt::Failed(diagnostic) => outcome.failure = Some(Failure { diagnostic, reads, looked_for }),
                    Halt::Cancelled => outcome.cancelled = true,
                }
                break;
            }
        }
    }
    outcome
}

struct Update<'a> {
    site: &'a Site,
    task: &'a Task,
    stage: Stage,
    outcome: &'a mut Outcome,
    /// How the files were left, if the stage failed.
    failed: Settlement,
    gate: Option<Arc<Gate>>,
}

impl Update<'_> {
    fn previous(&self) -> Option<&Arc<Record>> {
        self.task.records.get(self.stage.name())
    }

    fn name(&self) -> String {
        format!("{}\0{}", self.task.unit.name, self.stage.name())
    }

    fn is_unlisted(&self, name: &FileName) -> bool {
        self.task.downstream.contains(name) || self.task.records.values().any(|record| record.output(name).is_some())
    }

    /// Returns the new record, if there is one.
    fn run(&mut self) -> Result<Option<Arc<Record>>, Halt> {
        let (site, task, since) = (self.site, self.task, Instant::now());
        let recipe = recipe(&task.unit, self.stage, &site.disk);
        let is_forced = task.always || (!task.unit.forced.is_empty() && self.stage != Stage::Typeset);
        let previous = self.previous().filter(|_| !is_forced).cloned();
        let mut known = Known::default();
        let mut checker = Checker::new(&site.disk, &task.leftovers, &mut known);
        let mut reasons = match &previous {
            Some(record) => checker.changes(record, &recipe, &|name| self.is_unlisted(name)),
            None => vec![if is_forced { Reason::Forced } else { Reason::New }],
        };
        if let Some(record) = previous.as_ref().filter(|record| reasons.is_empty() || can_splice(record, &reasons)) {
            match self.restore(record, &checker)? {
                None => reasons = vec![Reason::Lost],
                Some(restored) if reasons.is_empty() => {
                    self.count_as_reused(record);
                    if !restored.is_empty() {
                        self.announce(How::Restored, &restored, since);
                    }
                    return Ok(None);
                }
                Some(_) => {
                    if let Some(spliced) = self.splice(record, &reasons)? {
                        self.count_as_reused(record);
                        return Ok(Some(self.finish(spliced, How::Spliced, since)?));
                    }
                }
            }
        }
        let (unit, stage) = (task.unit.name.clone(), self.stage.name().to_owned());
        let cause = reasons.clone();
        if self.previous().is_none() {
            // If it fails, this tells the views that the stage was wanted.
            site.store.put_note(CAUSES, &self.name(), &cause)?;
        }
        site.caller.send(Event::Started {
            unit,
            stage,
            reason: reasons.swap_remove(0),
            expected: self.previous().map(|record| record.seconds()),
        });
        let mut record =
            match site.options.standby.as_ref().and_then(|standby| standby.take_over(site, task, self.stage)) {
                Some(Afresh { result, outcome, failed }) => {
                    self.outcome.tally += outcome.tally;
                    self.outcome.unwritten.extend(outcome.unwritten);
                    self.failed = failed;
                    // The worker's own time is mostly that of waiting.
                    Record { overhead: self.previous().map_or(0.0, |record| record.overhead), ..result? }
                }
                None => self.run_afresh(since)?,
            };
        record.reads.push(recipe);
        site.store.put_note(CAUSES, &self.name(), &cause)?;
        Ok(Some(self.finish(record, How::Ran, since)?))
    }

    fn count_as_reused(&mut self, record: &Record) {
        self.outcome.tally += Tally { reused: record.expressions, saved: record.seconds(), ..Tally::default() };
    }

    /// Puts back the outputs that are missing or changed. `None` if the store has lost one.
    fn restore(&self, record: &Record, checker: &Checker) -> Result<Option<Vec<FileName>>> {
        let (disk, store) = (&self.site.disk, &self.site.store);
        let mut restored = Vec::new();
        for (output, found) in checker.damaged(record) {
            self.notify(output.keep_edits(found, disk, store)?);
            if !output.state.restore(&disk.path(&output.name), store)? {
                return Ok(None);
            }
            restored.extend(output.state.object().map(|_| output.name.clone()));
        }
        Ok(Some(restored))
    }

    fn notify(&self, notices: impl IntoIterator<Item = Diagnostic>) {
        notices.into_iter().for_each(|notice| self.site.caller.notice(Some(&self.task.unit.name), notice));
    }

    fn announce(&self, how: How, outputs: &[FileName], since: Instant) {
        let (unit, stage) = (self.task.unit.name.clone(), self.stage.name().to_owned());
        let outputs = outputs.iter().map(ToString::to_string).collect();
        self.site.caller.send(Event::Finished { unit, stage, how, outputs, seconds: since.elapsed().as_secs_f64() });
    }

    fn finish(&self, record: Record, how: How, since: Instant) -> Result<Arc<Record>> {
        self.site.store.put_record(&self.task.unit.stage_id(self.stage), &record)?;
        self.site.store.commit()?;
        let files = || {
            record
                .outputs
                .iter()
                .filter(|output| output.state.object().is_some())
                .map(|output| output.name.clone())
                .collect()
        };
        self.announce(how, &if record.principal.is_empty() { files() } else { record.principal.clone() }, since);
        Ok(Arc::new(record))
    }

    fn open_ledger(&self, earlier: Earlier) -> Result<SharedLedger> {
        SharedLedger::new(self.site.disk.clone(), self.site.store.clone(), &self.name(), earlier)
    }

    fn earlier(&self) -> Earlier {
        // LaTeX reads what the weave wrote. A weave finds nothing of any other stage of its unit.
        let is_sibling = |stage: &str| self.stage != Stage::Typeset && stage != self.stage.name();
        let siblings =
            self.task.records.iter().filter(|(stage, _)| is_sibling(stage)).flat_map(|(_, record)| &record.outputs);
        Earlier {
            outputs: self.previous().map(|record| record.outputs.clone()).unwrap_or_default(),
            leftovers: self.task.leftovers.values().chain(siblings).cloned().collect(),
            principal: self.task.records.values().flat_map(|record| record.principal.clone()).collect(),
        }
    }

    fn run_afresh(&mut self, since: Instant) -> Result<Record, Halt> {
        if self.gate.is_some() && !unfinished_outputs(&self.site.store, &self.site.disk, &self.name()).is_empty() {
            return Err(Halt::Cancelled); // They would have to be moved aside at once.
        }
        let (disk, ledger) = (&self.site.disk, self.open_ledger(self.earlier())?);
        ledger.lock().gate = self.gate.clone();
        let result = match (self.stage, &self.task.unit.kind) {
            (Stage::Weave(flavour), _) => self.weave(flavour, &ledger),
            (_, Kind::Step(step)) => command::run(self.site, &ledger, step).map(|record| {
                let expiries = self.task.unit.rules.iter().filter_map(|rule| {
                    if rule.policy.never { Some(0.0) } else { rule.policy.expiry(crate::policy::now()) }
                });
                Record { expires: expiries.reduce(f64::min), ..record }
            }),
            _ => {
                typeset::run(self.site, &ledger, &self.task.unit.name, self.task.records.get("weave").map(Arc::as_ref))
            }
        };
        let mut record = result.map_err(|halt| self.roll_back(&ledger, halt))?;
        let mut ledger = ledger.lock();
        let settlement = ledger.commit(&|name| self.is_unlisted(name))?;
        self.notify(settlement.notices);
        self.outcome.unwritten.extend(settlement.unwritten);
        let libraries: Vec<_> = record.libraries.iter().map(|name| disk.path(name)).collect();
        let others = ledger.packages.iter().map(|name| Subject::Package(name.clone())).chain([Subject::Root]);
        let others =
            others.filter_map(|subject| Some(Read { fingerprint: disk.fingerprint(&subject, &libraries)?, subject }));
        record.reads = settlement.reads.into_iter().chain(others).collect();
        record.outputs = settlement.outputs;
        // A source that was saved again meanwhile is not the one that was woven.
        if !record
            .sources
            .iter()
            .all(|source| record.reads.contains(&Read::new(Subject::File(source.name.clone()), source.content)))
        {
            record.splicing = Splicing::None;
        }
        record.overhead = (since.elapsed().as_secs_f64() - (record.work - self.outcome.tally.saved).max(0.0)).max(0.0);
        Ok(record)
    }

    /// Brings back the last good outputs, and says what the failure may have to do with files.
    fn roll_back(&mut self, ledger: &SharedLedger, halt: Halt) -> Halt {
        match ledger.lock().roll_back() {
            Ok(settlement) => self.failed = settlement,
            Err(problem) => self.notify([problem]),
        }
        let notices = std::mem::take(&mut self.failed.notices);
        self.notify(notices);
        let Halt::Failed(mut diagnostic) = halt else { return halt };
        if self.stage == Stage::Typeset {
            // LaTeX looks for each of its own files in the folder first.
            self.failed.looked_for.retain(|name| {
                name.path().file_stem().is_some_and(|stem| diagnostic.message.contains(&*stem.to_string_lossy()))
            });
        } else if let Some(name) = self.failed.missed.iter().find(|name| {
            self.failed.looked_for.contains(name)
                && !self.task.records.values().any(|record| record.principal.contains(name))
        }) {
            diagnostic = diagnostic
                .note(format!("{name} is left from an earlier build, and nothing before this point writes it, so a clean run would not find it"))
                .hint("write it before it is read, or copy it to another name to keep it as data");
        } else if let [name] = self.failed.looked_for.as_slice()
            && diagnostic.span.is_some()
            && !diagnostic.message.contains(&name.to_string())
        {
            diagnostic = diagnostic.note(format!("it looked for {name}, which does not exist"));
        }
        Halt::Failed(diagnostic)
    }

    fn weave(&mut self, flavour: Flavour, ledger: &SharedLedger) -> Result<Record, Halt> {
        let (site, unit) = (self.site, &self.task.unit);
        let (id, source) = (unit.stage_id(self.stage), unit.source().cloned().unwrap_or_default());
        if unit.scan.content == orchestrate_store::Fingerprint::ABSENT {
            ledger.lock().note(crate::tracer::Access::Read(site.disk.path(&source)))?;
            Scan::of(&source, &site.disk)?;
        }
        let witness = (flavour == Flavour::Render).then(|| Arc::new(conversion::Witness::new(site)));
        ledger.lock().witness = witness.clone().map(|witness| witness as _);
        let habits = self.previous().map(|record| record.habits.clone()).unwrap_or_default();
        let (previous, parameters) = (&site.store.graph(&id)?, &unit.parameters);
        let distrusted: BTreeSet<_> = site.store.notes(weave::DISTRUSTED)?.into_iter().map(|(_, key)| key).collect();
        let job = weave::Job {
            site,
            ledger,
            unit: &unit.name,
            source,
            flavour,
            parameters,
            always: self.task.always,
            previous,
            habits: &habits,
            gate: self.gate.as_deref(),
            forced: &unit.forced,
            rules: &unit.rules,
            pins: &unit.pins,
            distrusted: &distrusted,
        };
        let woven = weave::weave(&job, &mut self.outcome.tally)?;
        site.store.put_graph(&id, &woven.graph)?;
        site.store.put_note(crate::files::VARIABLES, &unit.name, &woven.variables)?;
        let outdated_pins = woven.graph.nodes.iter().filter_map(|node| {
            let (detail, reason) = (&node.body, node.body.outdated_pin.as_ref()?);
            let warning = Diagnostic::new(format!("a pinned result is out of date: {reason}")).at(
                detail.file.path(),
                detail.line as usize,
                &detail.code,
            );
            Some(warning.hint(format!("`orchestrate unpin {}:{}` lets it run again", detail.file, detail.line)))
        });
        let outdated_pins = outdated_pins.collect();
        let mut sources = Vec::new();
        for (name, bytes, inspected) in &woven.sources {
            let content = site.store.put(bytes)?;
            sources.push(Source { name: name.clone(), content, woven_content: content, inspected: *inspected });
        }
        let conversion = witness.map(|witness| witness.conclude(&woven)).transpose()?.flatten();
        Ok(Record {
            sources,
            libraries: woven.libraries.iter().map(|path| site.disk.name(path)).collect(),
            r_share: Some(FileName(woven.r_share)),
            splicing: if flavour.woven_extension().is_some() || conversion.is_some() {
                woven.splicing
            } else {
                Splicing::None
            },
            conversion,
            principal: woven.principal,
            habits: woven.habits,
            work: woven.seconds,
            expressions: woven.tally.ran + woven.tally.repeated + woven.tally.reused,
            marks: woven.marks,
            // Something that it depends on is out of our sight, so no build may take it for fresh.
            expires: woven
                .graph
                .nodes
                .iter()
                .any(|node| distrusted.contains(&node.body.key))
                .then_some(0.0)
                .or(woven.expires),
            outdated_pins,
            ..Record::default()
        })
    }
}
