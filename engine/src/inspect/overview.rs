//! How each stage stands, with the forecast for its expressions and the time that it should take.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use orchestrate_store::Fingerprint;

use super::forecast::{Cause, Expression, Forecast, Standing};
use crate::build::links::{Links, conflict};
use crate::build::selector::{Part, of_file};
use crate::build::{Assessment, Record, Roster, Verdict, assess};
use crate::model::{Detail, Diagnostic, FileName, Reason, Result, State, Subject};
use crate::source::Stage;

pub struct Overview<'a> {
    /// Its released name. Our own code calls [`Overview::roster`].
    #[doc(hidden)]
    pub project: &'a Roster,
    /// In an order in which they could run.
    pub stages: Vec<Prospect>,
    pub(super) links: Links,
}

pub struct Prospect {
    /// A position in [`Roster::units`].
    pub unit: usize,
    pub stage: Stage,
    pub verdict: Verdict,
    pub record: Option<Arc<Record>>,
    pub forecast: Forecast,
}

/// In seconds, from recorded times. New code counts as nothing.
#[derive(Clone, Copy, Debug, Default)]
pub struct Estimate {
    /// If all that may be stale is.
    pub expected: f64,
    /// If only what is surely stale runs.
    pub least: f64,
}

impl<'a> Overview<'a> {
    /// Of the `wanted` units and those that they need.
    pub fn of(roster: &'a Roster, wanted: &[usize]) -> Result<Self> {
        let (mut stages, mut pending) = (Vec::new(), BTreeSet::new());
        for assessment in assess(roster, wanted) {
            let forecast = Forecast::of(roster, &assessment, &pending)?;
            let Assessment { unit, stage, verdict, .. } = assessment;
            let record = roster.record(&roster.units[unit], stage).cloned();
            let prospect = Prospect { unit, stage, verdict, record, forecast };
            let outputs = prospect.record.iter().flat_map(|record| &record.outputs);
            let outputs = outputs.filter(|output| output.state != State::Folder).map(|output| &output.name);
            pending.extend(outputs.filter(|name| prospect.may_change(name)).cloned());
            stages.push(prospect);
        }
        Ok(Self { project: roster, stages, links: Links::of(roster, &BTreeMap::new()) })
    }

    pub fn roster(&self) -> &'a Roster {
        self.project
    }

    pub fn of_all(roster: &'a Roster) -> Result<Self> {
        Self::of(roster, &(0..roster.units.len()).collect::<Vec<_>>())
    }

    /// The stages of each unit.
    pub fn units(&self) -> impl Iterator<Item = &[Prospect]> {
        self.stages.chunk_by(|one, other| one.unit == other.unit)
    }

    pub fn name(&self, prospect: &Prospect) -> &'a str {
        &self.roster().units[prospect.unit].name
    }

    /// Whether a build would do nothing.
    pub fn is_fresh(&self) -> bool {
        self.stages.iter().all(|prospect| prospect.verdict == Verdict::Fresh)
    }

    /// A cycle, or a file with two writers, among units that have not been edited since. A build fails on it again.
    pub fn misfit(&self) -> Option<Diagnostic> {
        let is_built = |reason: &Reason| file_of(reason).is_some_and(|file| self.producer(file).is_some());
        let units = self.units().filter(|stages| stages.iter().flat_map(Prospect::reasons).all(is_built));
        let unedited: BTreeSet<usize> = units.map(|stages| stages[0].unit).collect();
        let counts = |unit| unedited.contains(&unit);
        self.links.cycle(&self.roster().units, counts).or_else(|| conflict(self.roster(), counts))
    }

    /// The stage that wrote a file, with its position.
    pub(super) fn producer(&self, name: &FileName) -> Option<(usize, &Prospect)> {
        self.stages.iter().enumerate().rfind(|(_, it)| it.record.iter().any(|record| record.output(name).is_some()))
    }

    /// The files that no unit writes any more, and that are still as one left them.
    pub fn leftovers(&self) -> Vec<&'a FileName> {
        let disk = &self.roster().context().disk;
        let files = self.roster().leftovers.values().filter(|output| output.state != State::Folder);
        files.filter(|output| disk.state(&disk.path(&output.name)) == output.state).map(|output| &output.name).collect()
    }
}

impl Prospect {
    pub fn standing(&self) -> Standing {
        match self.verdict {
            Verdict::Fresh => Standing::Fresh,
            Verdict::After { .. } => Standing::MayBeStale,
            _ => Standing::Stale,
        }
    }

    pub fn reasons(&self) -> &[Reason] {
        match &self.verdict {
            Verdict::Stale(reasons) | Verdict::Splice(reasons) => reasons,
            _ => &[],
        }
    }

    /// Why it is not fresh, to follow "because".
    pub fn because(&self) -> Option<String> {
        Some(match &self.verdict {
            Verdict::Fresh => return None,
            Verdict::Restore(names) => {
                let is_folder = |name: &FileName| names.iter().any(|inner| inner.parent().as_ref() == Some(name));
                let files = names.iter().filter(|name| !is_folder(name));
                format!("{} must come back from the store", listed(files.map(|name| format!("`{name}`"))))
            }
            Verdict::Splice(_) => "its prose changed".into(),
            Verdict::Stale(_) if self.record.is_none() => "it has not been built".into(),
            Verdict::Stale(reasons) => describe(reasons, self),
            Verdict::After { file, .. } => format!("`{file}` may change"),
        })
    }

    /// The expressions that wrote a file, as positions in the forecast.
    pub(super) fn writers(&self, name: &FileName) -> Vec<usize> {
        let nodes = of_file(&self.forecast.graph, &Part::Output(name.clone()));
        nodes.into_iter().filter_map(|node| self.forecast.position(node)).collect()
    }

    /// Whether the next build may give one of its outputs other bytes.
    pub(super) fn may_change(&self, name: &FileName) -> bool {
        match self.verdict {
            Verdict::Fresh | Verdict::Restore(_) => false,
            Verdict::Splice(_) => self.record.as_ref().is_some_and(|record| record.principal.contains(name)),
            _ => {
                let writers = self.writers(name);
                writers.is_empty() || writers.iter().any(|at| self.forecast.expressions[*at].cause.is_some())
            }
        }
    }

    /// Each stored expression with what the graph holds of it.
    pub fn details(&self) -> impl Iterator<Item = (&Expression, &Detail)> {
        let Forecast { expressions, graph, .. } = &self.forecast;
        expressions.iter().filter_map(|it| Some((it, &graph.nodes.get(it.node? as usize)?.body)))
    }

    /// `None` if it has never run.
    pub fn estimate(&self) -> Option<Estimate> {
        let overhead = self.record.as_ref()?.overhead;
        let work = |standing: Standing| -> f64 {
            let running = self.forecast.expressions.iter().filter(|it| it.cause != Some(Cause::Removed));
            running.filter(|it| it.standing() >= standing).filter_map(|it| it.seconds).sum()
        };
        let expected = overhead + work(Standing::MayBeStale);
        Some(match self.verdict {
            Verdict::Fresh | Verdict::Restore(_) | Verdict::Splice(_) => Estimate::default(),
            Verdict::After { .. } => Estimate { expected, least: 0.0 },
            Verdict::Stale(_) => Estimate { expected, least: overhead + work(Standing::Stale) },
        })
    }
}

impl Estimate {
    /// For running those of `stages` that have run before, one after another.
    pub fn of(stages: &[Prospect]) -> Self {
        let add = |sum: Self, one: Self| Self { expected: sum.expected + one.expected, least: sum.least + one.least };
        stages.iter().filter_map(Prospect::estimate).fold(Self::default(), add)
    }
}

pub(super) fn file_of(reason: &Reason) -> Option<&FileName> {
    if let Reason::Changed { subject, .. } = reason { subject.file() } else { None }
}

fn listed(items: impl Iterator<Item = String>) -> String {
    const SHOWN: usize = 3;
    let mut seen = BTreeSet::new();
    let items: Vec<_> = items.filter(|item| seen.insert(item.clone())).collect();
    let more = if items.len() > SHOWN { format!(" and {} more", items.len() - SHOWN) } else { String::new() };
    items[..items.len().min(SHOWN)].join(", ") + &more
}

/// A stage's reasons, to follow "because".
pub(super) fn describe(reasons: &[Reason], stage: &Prospect) -> String {
    let source = stage.record.as_ref().and_then(|record| record.sources.first()).map(|source| &source.name);
    let words = |reason: &Reason| match reason {
        Reason::New => "it had not been built".into(),
        Reason::Changed { subject: Subject::Recipe, .. } => "its command, parameters or config changed".into(),
        Reason::Changed { new, .. } if *new == Fingerprint::ABSENT => reason.to_string(),
        Reason::Changed { subject: Subject::File(name), .. } if Some(name) == source => "its source changed".into(),
        reason => reason.to_string(),
    };
    listed(reasons.iter().map(words))
}
