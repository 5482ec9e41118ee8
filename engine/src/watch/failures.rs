//! Remembers what failed and what it had read, so that it is tried again only when that has changed.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use orchestrate_store::{Digest, Fingerprint};

use super::interests::libraries;
use super::supervisor::Account;
use super::wanted::Wanted;
use crate::build::links::Links;
use crate::build::stage::{Checker, Known, recipe};
use crate::build::{Assessment, Summary, Verdict};
use crate::model::{FileName, Read, Subject};
use crate::source::{Config, Unit, config};

/// After so many failures in a row that each left an input changed, the unit is taken to change that itself.
const MOST_RETRIES: usize = 2;

#[derive(Default)]
pub struct Failures {
    units: BTreeMap<String, Failure>,
    /// The units that are to be tried again.
    released: BTreeSet<String>,
    /// How many times in a row each was let go at the first check after it had failed.
    retries: BTreeMap<String, usize>,
    whole: Option<Whole>,
    /// The config that they failed under.
    config: Config,
}

struct Failure {
    /// `None` if it failed before a stage had started.
    stage: Option<String>,
    reads: Vec<Read>,
    /// Of what no read covers. It is taken at the first check after the failure.
    setting: Option<Fingerprint>,
}

/// A failure of no one unit, such as a cycle.
struct Whole {
    sources: Vec<(String, Fingerprint)>,
    /// What it left stale.
    verdicts: Option<Vec<Verdict>>,
}

fn sources(wanted: &Wanted) -> Vec<(String, Fingerprint)> {
    wanted.units().map(|unit| (unit.name.clone(), unit.scan.content)).collect()
}

impl Failures {
    pub fn is_empty(&self) -> bool {
        self.units.is_empty() && self.whole.is_none()
    }

    pub fn units(&self) -> Vec<String> {
        self.units.keys().cloned().collect()
    }

    pub fn reads(&self) -> impl Iterator<Item = &Read> {
        self.units.values().flat_map(|failure| &failure.reads)
    }

    /// Takes in a build. `wanted` is from before it.
    pub fn learn(&mut self, wanted: &Wanted, summary: &Summary, account: &Account, has_tried_all: bool) {
        let Account { unfinished, has_failed_as_a_whole, .. } = account;
        self.units.retain(|unit, _| !has_tried_all && !unfinished.contains_key(unit));
        self.released.clear();
        self.config = wanted.workspace().config.clone();
        self.whole = has_failed_as_a_whole.then(|| Whole { sources: sources(wanted), verdicts: None });
        for (name, reads) in &summary.failed_reads {
            let mut reads = reads.clone();
            // It may have failed before it could read its own source.
            if let Some(unit) = wanted.position(name).filter(|_| reads.is_empty()).map(|at| &wanted.roster.units[at]) {
                let source = unit.source().filter(|_| unit.scan.content != Fingerprint::ABSENT);
                reads.extend(source.map(|source| Read::new(Subject::File(source.clone()), unit.scan.content)));
            }
            self.units.insert(name.clone(), Failure { stage: unfinished.get(name).cloned(), reads, setting: None });
        }
    }

    /// Lets go of each failure that may be mended now. Returns the causes.
    pub fn review(&mut self, wanted: &Wanted, stale: &[Assessment]) -> Vec<String> {
        let is_reconfigured = !self.is_empty() && self.config != wanted.workspace().config;
        let mut causes = Vec::from_iter(is_reconfigured.then(|| config::FILE.to_owned()));
        let verdicts = || stale.iter().map(|stale| stale.verdict.clone()).collect::<Vec<_>>();
        let now = self.whole.as_ref().map(|_| sources(wanted)).unwrap_or_default();
        let is_past = |whole: &mut Whole| {
            is_reconfigured || whole.sources != now || *whole.verdicts.get_or_insert_with(verdicts) != verdicts()
        };
        if let Some(Whole { sources: before, .. }) = self.whole.take_if(is_past) {
            let edited = now.iter().chain(&before).filter(|one| now.contains(one) != before.contains(one));
            causes.extend(edited.map(|(name, _)| name.clone()));
        }
        self.units.retain(|name, failure| {
            let Some(index) = wanted.position(name) else {
                causes.push(name.clone());
                return false;
            };
            let unit = &wanted.roster.units[index];
            let first = unit.stages()[0];
            let has_failed_later = failure.stage.as_ref().is_some_and(|failed| first.name() != failed);
            let is_earlier = |stale: &&Assessment| has_failed_later && stale.unit == index && stale.stage == first;
            let mut changes: Vec<_> = stale.iter().filter(is_earlier).flat_map(|stale| wanted.causes(stale)).collect();
            let (retries, is_first_check) = (self.retries.entry(name.clone()).or_default(), failure.setting.is_none());
            changes.extend(failure.changes(wanted, unit, *retries >= MOST_RETRIES));
            let stands = changes.is_empty() && !is_reconfigured;
            *retries = if is_first_check && !stands { *retries + 1 } else { 0 };
            self.released.extend((!stands).then(|| name.clone()));
            causes.extend(changes);
            stands
        });
        causes
    }

    pub fn released<'a>(&'a self, wanted: &'a Wanted) -> impl Iterator<Item = usize> {
        self.released.iter().filter_map(|unit| wanted.position(unit))
    }

    /// The units that would fail again, and those that wait for them.
    pub fn held(&self, wanted: &Wanted) -> BTreeSet<usize> {
        let failed: BTreeSet<usize> = self.units.keys().filter_map(|unit| wanted.position(unit)).collect();
        if failed.is_empty() {
            return failed;
        }
        let links = Links::of(&wanted.roster, &BTreeMap::new());
        failed.iter().flat_map(|unit| links.downstream(*unit).chain([*unit])).collect()
    }

    /// Whether a stage is stale only because of a failure that stands.
    pub fn explains(&self, stale: &Assessment, held: &BTreeSet<usize>) -> bool {
        self.whole.is_some() || held.contains(&stale.unit)
    }
}

impl Failure {
    fn changes(&mut self, wanted: &Wanted, unit: &Unit, is_restless: bool) -> Vec<String> {
        let (roster, disk, mut known) = (&wanted.roster, wanted.disk(), Known::default());
        let checker = Checker::new(disk, &roster.leftovers, &mut known);
        // Its own outputs were out of sight while it ran, and have come back since.
        let is_own = |name: &FileName| roster.all_records_of(&unit.name).any(|(_, old)| old.output(name).is_some());
        let (is_first_check, sources) = (self.setting.is_none(), wanted.sources(unit));
        let mut changes = Vec::new();
        for read in &mut self.reads {
            let now = match read.subject.file() {
                Some(name) if is_own(name) => continue,
                Some(_) => checker.file(&read.subject, &is_own),
                None => disk.fingerprint(&read.subject, &[]).unwrap_or(read.fingerprint),
            };
            // The new files of a failed run stay, and are not in the listing that it saw.
            let is_its_doing = matches!(read.subject, Subject::Listing(..) | Subject::Tree(..))
                || (is_restless && read.subject.file().is_none_or(|name| !sources.contains(name)));
            if is_first_check && is_its_doing {
                read.fingerprint = now;
            } else if now != read.fingerprint {
                changes.push(read.subject.file().map_or_else(|| read.subject.to_string(), ToString::to_string));
            }
        }
        // A failed run does not say which packages it wanted, so any that is installed may be the one.
        let packages = libraries(wanted).into_iter().flat_map(|it| it.read_dir().into_iter().flatten().flatten());
        let built = |package: &Path| package.join("DESCRIPTION").metadata().ok()?.modified().ok();
        let installed: BTreeSet<_> = packages.filter_map(|it| Some((it.path(), built(&it.path())?))).collect();
        let recipes = unit.stages().into_iter().map(|stage| recipe(unit, stage, disk).fingerprint);
        let setting = Digest::new("setting").parts(recipes).text(format!("{installed:?}")).finish();
        if *self.setting.get_or_insert(setting) != setting && changes.is_empty() {
            changes.push(unit.name.clone());
        }
        changes
    }
}
