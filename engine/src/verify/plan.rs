//! Which units are verified, how far each is built, and which are stale.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use super::Stale;
use super::cause::from_outside;
use crate::build::links::Links;
use crate::build::{self, Options, Roster, Target, Verdict};
use crate::model::{Diagnostic, Reason, Result, Subject};
use crate::source::Unit;

#[derive(Default)]
pub struct Plan {
    options: Options,
    /// Each comes after those that it needs.
    pub units: Vec<Unit>,
    /// Those that failed in the workspace, or need a unit that did.
    pub given_up: BTreeSet<String>,
    pub has_records: bool,
    /// Empty if there are no records: then nothing is built in the workspace.
    pub stale: Vec<Stale>,
    /// A package, a program or a file outside the workspace has changed.
    pub is_stale_from_outside: bool,
    /// The units that have outputs although there are no records.
    pub committed: BTreeSet<String>,
}

pub fn stops_early(unit: &Unit) -> bool {
    unit.weave_only && unit.kind.describe().woven_by.is_some()
}

impl Plan {
    pub fn of(roster: &mut Roster) -> Result<Self> {
        let wanted = build::select(roster)?;
        if wanted.is_empty() {
            return Err(Diagnostic::new("there is nothing to verify")
                .note("there is no .Rnw, .Rmd or .qmd here, and no script or step in orchestrate.yaml"));
        }
        // A document that was only ever woven is verified that far.
        for index in 0..roster.units.len() {
            let stages: Vec<_> = roster.all_records_of(&roster.units[index].name).map(|(id, _)| &id.stage).collect();
            roster.units[index].weave_only |= stages == ["weave"];
        }
        let options = Options { keep_going: true, ..roster.context().options.clone() };
        let mut plan = Self { options, ..Self::default() };
        for assessment in build::assess(roster, &wanted) {
            let unit = &roster.units[assessment.unit];
            plan.add(unit);
            plan.has_records |= roster.all_records_of(&unit.name).next().is_some();
            if let Verdict::Stale(reasons) = &assessment.verdict {
                plan.is_stale_from_outside |= reasons.iter().any(is_from_outside);
            }
            if plan.stale.last().is_none_or(|stale| stale.unit != unit.name) {
                plan.stale.extend(explain(&assessment.verdict).map(|reason| Stale { unit: unit.name.clone(), reason }));
            }
        }
        plan.stale.retain(|_| plan.has_records);
        Ok(plan)
    }

    fn add(&mut self, unit: &Unit) {
        if self.find(&unit.name).is_none() {
            self.units.push(unit.clone());
        }
    }

    pub fn find(&self, name: &str) -> Option<&Unit> {
        self.units.iter().find(|unit| unit.name == name)
    }

    /// Takes in what bringing the workspace up to date has shown: which units need which others.
    pub fn settle(&mut self, roster: &mut Roster) -> Result<()> {
        if self.has_work() {
            let wanted = build::select(roster)?;
            build::assess(roster, &wanted).iter().for_each(|assessment| self.add(&roster.units[assessment.unit]));
        }
        Ok(())
    }

    /// Leaves out a unit that failed, with all that need it. `None` stands for the whole build.
    pub fn give_up(&mut self, failed: Option<&str>, roster: &Roster) {
        let links = Links::of(roster, &BTreeMap::new());
        let position = roster.units.iter().position(|unit| Some(unit.name.as_str()) == failed);
        let later = position.into_iter().flat_map(|position| links.downstream(position));
        let names: BTreeSet<&str> = later.map(|index| roster.units[index].name.as_str()).chain(failed).collect();
        let lost = self.units.iter().filter(|unit| failed.is_none() || names.contains(unit.name.as_str()));
        self.given_up.extend(lost.map(|unit| unit.name.clone()));
    }

    pub fn has_work(&self) -> bool {
        self.units.iter().any(|unit| !self.given_up.contains(&unit.name))
    }

    /// The options that build just these units, each as far as planned, in the workspace or a copy at `root`.
    pub fn options(&self, root: &Path) -> Options {
        let is_usual = |unit: &Unit| unit.weave_only == self.options.weave_only;
        let is_all = self.options.targets.is_empty() && self.given_up.is_empty() && self.units.iter().all(is_usual);
        let named = self.units.iter().filter(|unit| !is_all && !self.given_up.contains(&unit.name));
        let targets = named.map(|unit| {
            let woven = unit.likely_documents().into_iter().next().filter(|_| stops_early(unit));
            Target { text: woven.map_or_else(|| unit.name.clone(), |name| name.to_string()), folder: root.to_owned() }
        });
        Options { targets: targets.collect(), ..self.options.clone() }
    }
}

/// The environment counts too, since it sets R's locale and time zone.
fn is_from_outside(reason: &Reason) -> bool {
    let Reason::Changed { subject, .. } = reason else { return false };
    from_outside(subject).is_some() || matches!(subject, Subject::Environment(_))
}

fn explain(verdict: &Verdict) -> Option<String> {
    match verdict {
        Verdict::Fresh => None,
        Verdict::Restore(names) => names.first().map(|name| format!("{name} is missing or was changed")),
        Verdict::Splice(_) => Some("its prose changed".into()),
        Verdict::Stale(reasons) => reasons.first().map(Reason::to_string),
        Verdict::After { unit, file } => Some(format!("{unit} may change {file}")),
    }
}
